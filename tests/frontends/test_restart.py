"""`Solver.restart`: a new objective, with what the last has taught."""

import numpy as np
import pytest
import stiff
from embedding_support import bits, failing_at
from fields import Membrane, Smoothing
from numpy.testing import assert_allclose
from scipy import ndimage

from cgcore import Bounds, Solver, Status, minimize
from cgcore.manifolds import Sphere

pytestmark = pytest.mark.on_each_device

BLUR = Smoothing()
COOLED = [(BLUR.data, weight) for weight in (30, 10, 3, 1, 0.3)]


def share_of_calls(fg, x0, stages, **options):
    """Of the later stages, beside a new solve for each. Both end at the same f."""
    options = {"gtol_rel": 1e-4, "expensive": True} | options
    x, solver, counts = x0, Solver(x0, **options), []
    for args in stages:
        kept, new = solver.run(fg, args, jac=True), minimize(fg, x, args, jac=True, **options)
        assert (kept.success, new.success) == (True, True)
        assert kept.fun == pytest.approx(new.fun, rel=1e-3)
        x = new.x
        counts.append((kept.nfev, new.nfev))
        solver.restart()
    return np.divide(*np.sum(counts[1:], axis=0))


@pytest.mark.parametrize("options", [{}, {"bounds": Bounds(-1.2, 1.2)}, {"gtol_rel": 0}], ids=str)
def test_a_cooled_penalty_takes_fewer_calls(options):
    assert share_of_calls(BLUR.fg, BLUR.x0, COOLED, **options) < 0.8


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_new_data_take_far_fewer(dtype):
    blur, random = Smoothing(dtype), np.random.default_rng(0)
    stages = [((blur.data + random.normal(size=blur.data.size)).astype(dtype), 1) for _ in range(5)]
    assert share_of_calls(blur.fg, blur.x0, stages) < 0.5


def test_lessons_that_no_longer_predict_are_dropped():
    def shuffled(x, order):
        f, g = BLUR.fg(x[order], BLUR.data, 1)
        return f, g[np.argsort(order)]

    stages = [(np.random.default_rng(seed).permutation(BLUR.x0.size),) for seed in range(4)]
    assert share_of_calls(shuffled, BLUR.x0, stages, gtol_rel=0) < 1.3


@pytest.mark.parametrize("factor", [1e-8, 1e8])
def test_so_are_those_in_other_units_of_f(factor):
    def scaled(x, size):
        return tuple(size * part for part in BLUR.fg(x - size**0.01, BLUR.data, 1))

    assert share_of_calls(scaled, BLUR.x0, [(1,), (factor,)], precond="dense") < 1.3


def test_the_progress_bar_begins_anew(capsys):
    solver = Solver(BLUR.x0, gtol=1e-4, progress=True)
    solver.run(BLUR.fg, jac=True)
    solver.restart(BLUR.x0)
    capsys.readouterr()
    solver.run(BLUR.fg, jac=True)
    assert capsys.readouterr().err.startswith("cgcore   0%")


@pytest.mark.parametrize("seed", range(3))
def test_stale_pairs_do_not_overrule_a_filter_that_is_nearly_exact(seed):
    picture = np.random.default_rng(seed).normal(size=(48, 48))

    def fg(x, weight):
        miss = ndimage.gaussian_filter(x - picture, 2, mode="wrap")
        pull = -weight * ndimage.laplace(x, mode="wrap")
        return np.sum(miss**2 + x * pull) / 2, ndimage.gaussian_filter(miss, 2, mode="wrap") + pull

    assert share_of_calls(fg, 0 * picture, [(3.0**-k,) for k in range(7)]) < 1.3


@pytest.mark.parametrize("metric", ["band", "sparse", "hess"])
def test_a_hessian_follows_the_objective(metric):
    chain = stiff.band(400, 1).matrix

    def fg(x, stiffness, load):
        g = stiffness * (chain @ x) - load
        return x @ (g - load) / 2, g

    options = {"band": {}, "sparse": {"hess_sparsity": chain}, "hess": {"hess": lambda x, k, load: k * chain}}
    solver = Solver(np.zeros(400), gtol_rel=1e-8, **options[metric])
    first = solver.run(fg, (1, np.ones(400)), jac=True)
    for stiffness, most_calls in (1, 9), (50, 20), (0.1, 20):
        solver.restart(np.zeros(400))
        result = solver.run(fg, (stiffness, np.random.default_rng(0).normal(size=400)), jac=True)
        assert (result.success, result.metric, first.metric) == (True, metric, metric)
        assert result.nfev <= most_calls


def test_counts_budgets_tolerances_and_the_trace_begin_anew():
    solver = Solver(BLUR.x0, maxfev=7, trace=True, gtol_rel=1e-3)
    end = solver.run(BLUR.fg, COOLED[0], jac=True)
    solver.restart()
    with pytest.raises(RuntimeError, match="no result"):
        _ = solver.result
    assert (solver.done, solver.ask().tobytes()) == (False, end.x.tobytes())
    result = solver.run(BLUR.fg, COOLED[-1], jac=True)
    assert (result.status, result.nfev, len(result.trace.f)) == (Status.MAXFEV, 7, result.nit + 1)
    f, g = BLUR.fg(end.x, *COOLED[-1])
    assert result.trace.f[0] == f
    assert f"tolerance {1e-3 * abs(g).max():.3g}" in result.message


MESH = stiff.grid(9)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "dk"},
        {"precond": "dense"},
        {"precond": "sparse"},
        {"precond": lambda g: g / 2, "method": "hz"},
        {"hess": lambda x: MESH.matrix},
        {"grid": (9, 9), "expensive": True},
        {"grid": (9, 9), "bounds": Bounds(-1e3, 1e3)},
    ],
    ids=lambda options: "-".join(options),
)
def test_at_any_call_and_through_a_checkpoint(options, tmp_path):
    def other(x):
        g = MESH.matrix @ (x - 2) + x - 2
        return (x - 2) @ g / 2, g

    code = {name: value for name, value in options.items() if callable(value)}
    for calls in range(0, 40, 3):
        solver = Solver(MESH.x0, **options)
        while calls and not solver.done:
            solver.tell(*MESH.fg(solver.ask()))
            calls -= 1
        solver.restart()
        solver.save(tmp_path / "saved")
        result = solver.run(other, jac=True)
        assert result.success, result.message
        assert_allclose(result.x, 2, atol=1e-4)
        assert bits(Solver.load(tmp_path / "saved", **code).run(other, jac=True)) == bits(result)


def test_after_an_exception_in_the_metric():
    field = Membrane((12, 12))
    for call in range(6):
        solver = Solver(field.x0, precond=failing_at(call, lambda g: g))
        with pytest.raises(ZeroDivisionError):
            solver.run(field.fg, jac=True)
        solver.restart()
        assert_allclose(solver.run(field.fg, jac=True).x, field.solution, atol=1e-4)


def test_a_new_start_is_brought_into_the_domain_and_the_type():
    boxed, round_ = Solver(np.zeros(2, "f4"), bounds=Bounds(0, 1)), Solver([1.0, 0], manifold=Sphere())
    for solver in boxed, round_:
        solver.restart(start := np.array([3, -4]))
    assert (boxed.ask().tolist(), boxed.ask().dtype, start.tolist()) == ([1, 0], "f4", [3, -4])
    assert_allclose(round_.ask(), [0.6, -0.8])


@pytest.mark.parametrize(
    ("x0", "error", "words"),
    [
        (np.zeros(3), ValueError, r"x0 has shape \(3,\)"),
        ([np.nan, 0], ValueError, "finite"),
        ([1e300, 0], ValueError, "finite"),
        ([1j, 0], TypeError, "complex"),
    ],
)
def test_a_bad_start_leaves_the_solver_as_it_was(x0, error, words):
    solver = Solver(np.ones(2, "f4"))
    before = solver.run(lambda x: (x @ x, 2 * x), jac=True)
    with pytest.raises(error, match=words):
        solver.restart(x0)
    assert bits(solver.result) == bits(before)


def test_a_callback_cannot_restart():
    solver = Solver(np.ones(2), callback=lambda x: solver.restart())
    with pytest.raises(RuntimeError, match="is running"):
        solver.run(lambda x: (x @ x, 2 * x), jac=True)
