"""When `cgcore.jax.minimize` compiles anew, and that it never uses a stale program or stale data."""

import functools
import gc
import importlib
import os
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from types import ModuleType

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cgcore

jax = pytest.importorskip("jax", reason="needs the extra `jax`")
jnp, minimize = jax.numpy, cgcore.jax.minimize
enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64  # it has moved
programs = importlib.import_module("cgcore._frameworks.jax_programs")


@pytest.fixture
def compilations(monkeypatch):
    """It grows with each, from an empty cache."""
    done, compile_ = [], jax.stages.Lowered.compile
    monkeypatch.setattr(programs, "_kept", {})
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda lowered: done.append(1) or compile_(lowered))
    return done


@pytest.fixture
def no_collector():
    """A trace that only the collector frees would give stale data in between."""
    gc.disable()
    yield
    gc.enable()


def minima(fun, change, values, args=()):
    """Where fun is least after each change."""
    found = []
    for value in values:
        change(value)
        result = minimize(fun, 0.0, args)
        assert result.success
        found.append(float(result.x))
    return pytest.approx(found, rel=1e-4)


def test_each_solve_calls_fun_once(compilations):
    centres = iter([2.0, 7.0, 2.0])

    def fun(x):
        centre = next(centres)
        return (x - centre) ** 2, centre

    results = [minimize(fun, 0.0, has_aux=True) for _ in range(3)]
    assert_allclose([(each.x, each.aux) for each in results], [(2, 2), (7, 7), (2, 2)], 1e-5)
    assert len(compilations) == 2


def test_a_bootstrap_compiles_once_and_its_function_can_die(compilations):
    rng = np.random.default_rng(0)

    def spread(centre, sample):
        return ((sample - centre) ** 2).mean(), sample.max() - centre

    for _ in range(5):
        sample = rng.choice(np.arange(20.0), 20)
        result = minimize(spread, 0.0, (sample,), has_aux=True)
        assert (result.x, result.aux) == pytest.approx(
            (sample.mean(), sample.max() - sample.mean()), rel=1e-4
        )
    assert len(compilations) == 1

    reference = weakref.ref(spread)
    del spread
    gc.collect()
    assert reference() is None


def as_it_is(fun):
    return fun


def in_a_loop(fun):
    return lambda x: jax.lax.fori_loop(0, 2, lambda _, total: total + fun(x), 0.0)


def in_a_branch(fun):
    return lambda x: jax.lax.cond(x < 99, lambda y: fun(y), jnp.square, x)


def in_a_new_jit(fun):
    return lambda x: jax.jit(lambda y: fun(y))(x)


def in_two_new_jits(fun):
    return in_a_new_jit(in_a_new_jit(fun))


def recomputed(fun):
    return lambda x: jax.checkpoint(lambda y: fun(y))(x)


ways = pytest.mark.parametrize(
    "way", [as_it_is, in_a_loop, in_a_branch, in_a_new_jit, in_two_new_jits, recomputed]
)


@ways
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_data_that_is_overwritten_is_seen_and_not_compiled_again(way, dtype, compilations, no_collector):
    data = np.zeros(3000, dtype)
    assert minima(way(lambda x: ((x - data) ** 2).mean()), data.fill, [3, 8, 3]) == [3, 8, 3]
    assert len(compilations) == 1


@pytest.mark.parametrize("way", [as_it_is, in_a_new_jit])
def test_a_short_array_that_is_overwritten_is_seen(way, no_collector):
    data = np.zeros(3)
    assert minima(way(lambda x: ((x - data) ** 2).mean()), data.fill, [3, 8, 3]) == [3, 8, 3]


@ways
@pytest.mark.parametrize("library", [np, jnp], ids=["numpy", "jax"])
def test_new_functions_share_a_program_which_keeps_none_of_their_data(way, library, compilations):
    def solved(centre):
        data = library.full(3000, centre, np.float32)
        assert minimize(way(lambda x: ((x - data) ** 2).mean()), 0.0).x == pytest.approx(centre, rel=1e-4)
        return weakref.ref(data)

    references = [solved(3), solved(8)]
    gc.collect()
    assert [each() is None for each in references] == [True, True]
    assert len(compilations) == 1


@pytest.mark.parametrize("short_arrays", [0, 210])
@pytest.mark.parametrize("way", [as_it_is, jax.jit])
def test_large_data_stays_out_of_the_code(way, short_arrays, compilations):
    data, others = np.linspace(1, 3, 10**6), [np.zeros(1) for _ in range(short_arrays)]
    fun = way(lambda x: ((x - data) ** 2).mean() + jnp.stack([x[None], *others]).sum())
    assert [minimize(fun, start).x for start in (0.0, 9.0)] == pytest.approx([1.5, 1.5], rel=1e-2)
    assert len(compilations) == 1
    assert all(each.code_length < data.size / 10 for each in programs._kept.values())


def test_data_in_a_jit_with_shardings_is_not_mistaken_for_other_data():
    data, here = np.zeros(3000), jnp.zeros(()).sharding

    def fun(x):
        return jax.jit(lambda y: ((y - data) ** 2).mean(), out_shardings=here)(x)

    assert minima(fun, data.fill, [3, 8]) == [3, 8]


def test_a_jitted_fun_follows_its_own_cache():
    settings = {"centre": 3.0}
    fun = jax.jit(lambda x: (x - settings["centre"]) ** 2)
    minimize(fun, 0.0)
    settings["centre"] = 8.0
    assert fun(minimize(fun, 0.0).x) == pytest.approx(0, abs=1e-8)
    fun.clear_cache()
    assert minimize(fun, 0.0).x == pytest.approx(8, rel=1e-5)


def test_args_are_read_afresh_while_a_trace_of_the_callers_holds_them():
    data = np.zeros(4)
    elsewhere = jax.jit(lambda x: x - data)
    elsewhere(0.0)
    assert minima(lambda x, data: ((x - data) ** 2).sum(), data.fill, [3, 8], (data,)) == [3, 8]


def test_a_solve_within_a_solve_sees_new_data_and_leaves_the_outer_its_own():
    data, inner = np.full(3000, 3.0), []

    def fun(x):
        return jnp.cosh(x - data).mean()

    def meanwhile(_):
        data.fill(4)
        inner.append(minimize(fun, 0.0).x)

    assert (minimize(fun, 0.0, callback=meanwhile).x, inner[0]) == pytest.approx((3, 4), rel=1e-2)


def test_equal_code_that_reads_another_argument_is_another_program():
    choice = {}
    found = minima(
        lambda x, *centres: (x - centres[choice["index"]]) ** 2,
        lambda index: choice.update(index=index),
        [0, 1, 0],
        (np.array(3.0), np.array(8.0)),
    )
    assert found == [3, 8, 3]


def test_equal_code_gives_each_fun_the_tree_of_its_own_aux():
    assert minimize(lambda x: (x * x, {"a": x}), 1.0, has_aux=True).aux.keys() == {"a"}
    assert minimize(lambda x: (x * x, {"b": x}), 1.0, has_aux=True).aux.keys() == {"b"}


def by_a_callback(centre):
    def fun(x):
        kind = jax.ShapeDtypeStruct((), x.dtype)
        return (x - jax.pure_callback(lambda: np.array(centre, kind.dtype), kind)) ** 2

    return fun


def by_a_custom_jvp(centre):
    fun = jax.custom_jvp(lambda x: (x - centre) ** 2)
    fun.defjvps(lambda tangent, _, x: 2 * (x - centre) * tangent)
    return fun


def by_a_custom_vjp_that_calls_back(centre):
    def outside(function, x):
        return jax.pure_callback(lambda y: np.asarray(function(y), y.dtype), x, x)

    fun = jax.custom_vjp(lambda x: outside(lambda y: (y - centre) ** 2, x))
    fun.defvjp(lambda x: (fun(x), x), lambda x, weight: (weight * outside(lambda y: 2 * (y - centre), x),))
    return fun


@pytest.mark.parametrize("made", [by_a_callback, by_a_custom_jvp, by_a_custom_vjp_that_calls_back])
def test_functions_that_differ_only_in_python_are_told_apart(made):
    assert [minimize(made(centre), 0.0).x for centre in (3.0, 8.0)] == pytest.approx([3, 8], rel=1e-4)


@pytest.mark.parametrize("size", [2, 3000])
def test_precision_may_change_between_solves(size, compilations, no_collector):
    data = np.full(size, 1 / 3)

    def fun(x):
        return ((x - data) ** 2).mean()

    for has_x64, dtype in [(False, np.float32), (True, np.float64)] * 2:
        with enable_x64(has_x64):
            x = minimize(fun, 0.0).x
        assert (x.dtype, float(x)) == (dtype, pytest.approx(1 / 3, rel=1e-12 if has_x64 else 1e-4))
    assert len(compilations) == 2


def test_what_fun_computes_in_64_bits_is_not_rounded():
    data = np.full(3000, 1 + 2**-30)

    def fun(x, weight):
        with enable_x64():
            centre = ((jnp.asarray(data) - 1) * 2.0**30 * weight).mean().astype(np.float32)
        return (x - centre) ** 2

    assert minimize(fun, 0.0, (3.0,)).x == pytest.approx(3, rel=1e-5)


ON_TWO_DEVICES = """
import jax, cgcore

def fun(x, *centres):
    return sum(((x - centre) ** 2).sum() for centre in centres), 2 * x

def device_of(fun, *args):
    result = cgcore.jax.minimize(fun, 0.0, args, has_aux=True)
    assert abs(result.x - 3) < 1e-4
    return result.aux.device

data = [jax.device_put(jax.numpy.full(4, 3.0), device) for device in jax.devices()]
for device, there in [*zip(jax.devices(), data)] * 2:
    assert device_of(fun, there) == device_of(lambda x: fun(x, there)) == device
    with jax.default_device(device):
        assert device_of(lambda x: fun(x, 3.0)) == device
assert device_of(lambda x, first: fun(x, first, data[1]), data[0]) == jax.devices()[0]
"""


def test_a_program_runs_on_the_device_of_its_data():
    devices = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2", "JAX_PLATFORMS": "cpu"}
    ended = subprocess.run(
        [sys.executable, "-c", ON_TWO_DEVICES], env=os.environ | devices, capture_output=True, text=True
    )
    assert ended.returncode == 0, ended.stderr


def with_centre(centre):
    """A program for each integer."""
    return float(minimize(lambda x: (x - centre) ** 2, 0.0).x)


def test_the_program_that_was_used_longest_ago_is_dropped(compilations, monkeypatch):
    monkeypatch.setattr(programs, "_MOST_PROGRAMS", 2)
    counts = [with_centre(centre) and len(compilations) for centre in (1, 2, 1, 3, 1, 2)]
    assert counts == [1, 2, 2, 3, 3, 4]


def test_long_code_is_kept_only_until_the_next_program(compilations, monkeypatch):
    monkeypatch.setattr(programs, "_MOST_CODE", 1)
    counts = [with_centre(centre) and len(compilations) for centre in (1, 1, 2, 1)]
    assert counts == [1, 1, 2, 3]


def test_threads_share_programs_but_not_data(compilations, monkeypatch):
    monkeypatch.setattr(programs, "_MOST_PROGRAMS", 2)

    def solve(index):
        data = np.full(2 + index % 3, index)
        return float(minimize(lambda x: ((x - data) ** 2).sum(), -1.0).x)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(solve, range(24))) == pytest.approx(range(24), abs=1e-3)
    assert len(programs._kept) == 2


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


def through_a_metaclass(_, __):
    class Settings(metaclass=type("Holder", (type,), {})):
        pass

    return lambda: Settings.centre, lambda value: setattr(type(Settings), "centre", value)


def through_a_long_array(_, __):
    table = np.zeros(10**5)
    return lambda: (jnp.ones(10**5) * table).sum(), lambda value: table.put(54321, value)


@pytest.mark.parametrize(
    "route",
    [
        through_a_module, through_the_environment, through_a_file, through_a_cache,
        through_an_object_that_pickles_as_nothing, through_a_metaclass, through_a_long_array,
    ],
)  # fmt: skip
def test_a_change_is_seen_by_any_route(route, tmp_path, monkeypatch, compilations):
    read, write = route(tmp_path, monkeypatch)

    def fun(x):
        return (x - read()) ** 2

    for centre in 1.0, 5.0, 5.0, 1.0:
        write(centre)
        assert minimize(fun, 0.0).x == pytest.approx(centre, rel=1e-5)
    assert len(compilations) <= 2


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
