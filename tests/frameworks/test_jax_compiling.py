"""When `cgcore.jax.minimize` traces and compiles anew, and that it never uses a stale program."""

import functools
import gc
import os
import weakref
from dataclasses import dataclass
from types import ModuleType

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cgcore

jax = pytest.importorskip("jax", reason="needs the extra `jax`")
jnp, minimize = jax.numpy, cgcore.jax.minimize
enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64  # it has moved


@pytest.fixture
def compilations(monkeypatch):
    done, compile_ = [], jax.stages.Lowered.compile
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda lowered: done.append(1) or compile_(lowered))
    return done


def test_it_is_traced_again_only_if_what_it_reads_has_changed():
    traces, shift = [], np.zeros(2)

    def fun(x, y):
        traces.append(1)
        return jnp.sum((x - y - shift) ** 2), x

    for y, moved, count in (1.0, 0, 1), (2.0, 0, 1), (2.0, 1, 2):
        shift[:] = moved
        assert_allclose(minimize(fun, np.zeros(2), (np.full(2, y),), has_aux=True).aux, shift + y, 1e-5)
        assert len(traces) == count


def test_a_bootstrap_compiles_once_and_its_function_can_die():
    rng, traces = np.random.default_rng(0), []

    def spread(centre, sample):
        traces.append(None)
        return ((sample - centre) ** 2).mean(), sample.max() - centre

    for _ in range(5):
        sample = rng.choice(np.arange(20.0), 20)
        result = minimize(spread, 0.0, (sample,), has_aux=True)
        assert (result.x, result.aux) == pytest.approx(
            (sample.mean(), sample.max() - sample.mean()), rel=1e-4
        )
    assert len(traces) == 1

    reference = weakref.ref(spread)
    del spread
    gc.collect()
    assert reference() is None


@pytest.mark.parametrize("number", [float, np.float64])
@pytest.mark.parametrize("has_x64", [False, True])
def test_indices_labels_masks_and_weights_in_args_are_compiled_once(has_x64, number, compilations):
    rng, sample = np.random.default_rng(0), np.arange(20.0)

    def fun(centre, sample, chosen, labels, mask, weight):
        kept = jnp.where(mask, sample[chosen] * (1 - labels), 0)
        return ((kept - centre) ** 2).mean() + (weight**2) ** 0.5 / 2 * centre**2

    for weight in map(number, (2, 4, 6, 1)):
        chosen, labels, mask = rng.integers(20, size=20), rng.integers(2, size=20), rng.random(20) < 0.8
        with enable_x64(has_x64):
            result = minimize(fun, 0.0, (sample, chosen, labels, mask, weight))
        assert result.x == pytest.approx((chosen * (1 - labels) * mask).mean() / (1 + weight / 2), rel=1e-4)
    assert len(compilations) == 1


@pytest.mark.parametrize(
    ("given", "centre_of"),
    [
        (np.array([2020, 2021]), lambda years: (years**3).mean() / 1e9),
        (np.array([2**40, 2**41]), lambda ticks: ticks[0] / 2**40),
        (1 - 2e-9, lambda share: (1 - share) * 1e9),
        (1.05e-34, lambda hbar: hbar * hbar * 1e68),
        (3.0, lambda size: 1 if size > 2 else 5),
        (3.0, lambda size: 1 if isinstance(size, float) else 5),
        (0.3, lambda cut: (np.linspace(0, 1, 11) <= cut).sum()),
        (np.array([3, 4], ">i4"), lambda swapped: int(swapped[0])),
        (np.array([True, False]), lambda mask: np.arange(1, 3)[mask].sum()),
        (np.array([2, 3]), lambda shape: jnp.ones(shape).sum()),
    ],
)
def test_what_fun_works_out_from_args_before_jax_sees_it_stays_exact(given, centre_of):
    result = minimize(lambda x, given: (x - centre_of(given)) ** 2, 0.0, (given,))
    assert result.x == pytest.approx(float(centre_of(given)), rel=1e-5)


def test_indices_that_are_overwritten_leave_no_trace_in_a_kept_program():
    def fun(x, chosen):
        return ((x - jnp.asarray(chosen)) ** 2).mean()

    first = np.full(4096, 3, np.int32)
    minimize(fun, 0.0, (first,))
    again = first.copy()
    first[:] = 7
    assert [minimize(fun, 0.0, (each,)).x for each in (again, first)] == pytest.approx([3, 7], rel=1e-4)


def test_32_bit_integers_are_not_divided_in_32_bits():
    with enable_x64():
        result = minimize(
            lambda x, counts: (x - (counts / 3)[0]) ** 2, 0.0, (np.ones(1, np.int32),), gtol=1e-12
        )
    assert float(result.x) == pytest.approx(1 / 3, rel=1e-11)


class Forgetful:
    def __getstate__(self):
        return {}


def through_a_module(_, __):
    settings = ModuleType("settings")
    return lambda: getattr(settings, "centre", 0), lambda value: setattr(settings, "centre", value)


def through_the_environment(_, monkeypatch):
    return lambda: float(os.environ["CENTRE"]), lambda value: monkeypatch.setenv("CENTRE", str(value))


def through_a_file(folder, _):
    path = str(folder / "centre.npy")
    return lambda: np.load(path), lambda value: np.save(path, value)


def through_a_cache(_, __):
    values = []
    read = functools.cache(lambda: values.pop())
    return read, lambda value: (values.append(value), read.cache_clear())


def through_an_object_that_pickles_as_nothing(_, __):
    holder = Forgetful()
    return lambda: holder.centre, lambda value: setattr(holder, "centre", value)


def through_a_long_array(_, __):
    table = np.zeros(10**5)
    return lambda: (jnp.ones(10**5) * table).sum() + 0 * len(os.sep), lambda value: table.put(54321, value)


@pytest.mark.parametrize(
    "route",
    [
        through_a_module, through_the_environment, through_a_file, through_a_cache,
        through_an_object_that_pickles_as_nothing, through_a_long_array,
    ],
)  # fmt: skip
def test_a_change_is_seen_by_any_route(route, tmp_path, monkeypatch, compilations):
    read, write = route(tmp_path, monkeypatch)

    def fun(x):
        return (x - read()) ** 2

    for centre in 1.0, 5.0, 5.0, 1.0:
        write(centre)
        assert minimize(fun, 0.0).x == pytest.approx(centre, rel=1e-5)
    assert len(compilations) == 2


@dataclass
class Fit:
    centre: float
    x: object = None

    def loss(self, x):
        return (x - self.centre) ** 2

    def note(self, x):
        self.x = x

    def noting_loss(self, x):
        jax.debug.callback(self.note, x)
        return self.loss(x)


def test_an_object_that_stores_its_result_compiles_once(compilations):
    fit = Fit(2.0)
    for _ in range(3):
        fit.x = minimize(fit.loss, 0.0).x
    assert (fit.x, len(compilations)) == (pytest.approx(2), 1)


def test_a_callback_into_python_keeps_nothing_alive():
    reference = weakref.ref(fit := Fit(2.0))
    assert minimize(fit.noting_loss, 0.0).x == pytest.approx(2)
    del fit
    gc.collect()
    assert reference() is None


def test_aux_must_be_numbers():
    with pytest.raises(TypeError, match=r"aux .* holds 'done'"):
        minimize(lambda x: (x * x, {"state": "done"}), 1.0, has_aux=True)
