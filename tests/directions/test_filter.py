"""The learned filter: what it gains on fields, and that it costs little elsewhere."""

import subprocess
import sys

import numpy as np
import pytest
from embedding_support import bits, failing_at
from fields import Membrane, laplacian
from numpy.testing import assert_allclose
from scipy import fft, optimize

from cgcore import Bounds, Solver, minimize, minimize_many, scipy_method
from cgcore._metrics import fit
from cgcore._metrics.bases import BASES
from cgcore._metrics.filter import Filter
from cgcore._metrics.grid import Grid

FREE, CLAMPED, JOINED = (("free",) * 2, ("clamped",) * 2, ("periodic",) * 2)


def solve(problem, **options):
    result = minimize(problem.fg, problem.x0, jac=True, **{"gtol_rel": 1e-7} | options)
    assert result.success, result.message
    assert_allclose(result.x, problem.solution, atol=2e-3)
    return result


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("shape", [(1, 2, 1), (5, 3, 1), (2, 16, 3), (9, 17, 1), (2, 6, 128), (130, 131, 2)])
def test_the_transforms_are_orthonormal_and_scipys(shape, basis, dtype):
    v, grid = np.random.default_rng(0).normal(size=shape).astype(dtype), Grid(shape, [1], np.dtype(dtype), 0)
    found, atol = grid.along(np.empty_like(v), v, 1, basis), 100 * np.finfo(dtype).eps
    if basis == "periodic":
        assert_allclose((found[:, :1] ** 2, (found**2).sum(1, keepdims=True)), (
            v.sum(1, keepdims=True) ** 2 / shape[1], (v**2).sum(1, keepdims=True)
        ), rtol=atol, atol=atol)  # fmt: skip
    else:
        transform = fft.dct if basis.startswith("free") else fft.dst
        assert_allclose(
            abs(found), abs(transform(v, 4 if "-" in basis else 2, axis=1, norm="ortho")), atol=atol
        )
    assert_allclose(grid.along(found, found, 1, basis, is_back=True), v, atol=atol)


@pytest.mark.parametrize("shape", [(40,), (30, 21), (2, 200, 3, 90)])
def test_summing_over_bands_is_the_transpose_of_spreading(shape):
    rng = np.random.default_rng(0)
    grid = Grid(shape, [axis for axis, length in enumerate(shape) if length > 8], np.dtype(float), 0)
    for hats in grid.bands(["periodic", "free"][: len(grid.axes)]), grid.patches():
        v, table = rng.normal(size=shape), rng.normal(size=grid.table_shape(hats))
        spread = np.log(grid.exponential(np.empty(shape), table, hats))
        assert np.vdot(grid.energies(v, hats), table) == pytest.approx(np.vdot(v * v, spread))
        assert grid.energies(v, hats).sum() == pytest.approx(np.vdot(v, v))
    assert grid.roughness(v) == pytest.approx(
        sum((np.diff(v, axis=a) ** 2).sum() for a in grid.axes) / np.vdot(v, v)
    )


@pytest.mark.parametrize(
    ("shape", "ends", "bases"),
    [
        ((64, 64), [CLAMPED, CLAMPED], ("clamped", "clamped")),
        ((45, 70), [FREE, CLAMPED], ("free", "clamped")),
        ((64, 37), [JOINED, ("clamped", "free")], ("periodic", "clamped-free")),
        ((2, 50, 40), [None, ("free", "clamped"), FREE], ("free-clamped", "free")),
        ((40, 50, 3), [JOINED, JOINED, None], ("periodic", "periodic")),
        ((20, 24, 17), [CLAMPED, FREE, JOINED], ("clamped", "free", "periodic")),
        ((3001,), [JOINED], ("periodic",)),
    ],
)
def test_it_finds_the_ends_and_takes_few_calls(shape, ends, bases):
    problem = Membrane(shape, ends)
    result = (solver := Solver(problem.x0, gtol_rel=1e-8, grid=shape)).run(problem.fg, jac=True)
    assert (result.success, result.metric) == (True, "spectral")
    assert solver._solve.machine.for_metric.fit[0].bases == bases
    assert result.nfev < 50


@pytest.mark.parametrize("shape", [(30,), (9, 12), (10, 9, 2)])
@pytest.mark.parametrize("seed", range(3))
def test_whatever_it_has_learned_it_is_symmetric_and_positive_definite(seed, shape):
    rng, axes = np.random.default_rng(seed), [axis for axis, length in enumerate(shape) if length > 8]
    fitter = fit.Fitter(Grid(shape, axes, np.dtype(float), 0))
    known, size = fit.blank_fit(fitter.grid), np.prod(shape)
    ends = [[FREE, CLAMPED, JOINED][seed] if axis in axes else None for axis in range(len(shape))]
    stiffness = np.geomspace(1, 30, size).reshape(shape)
    for _ in range(20):
        s = rng.normal(size=shape)
        y = stiffness * (laplacian(stiffness * s, ends) + 0.1 * stiffness * s)
        known = fitter.learn(fitter.sight(known, s, y), np.vdot(s, y), 1)[0]
        matrix = np.array([fitter.apply(known, unit.reshape(shape)).flatten() for unit in np.eye(size)])
        assert_allclose(matrix, matrix.T, atol=1e-12 * abs(matrix).max())
        assert np.linalg.eigvalsh(matrix)[0] > 0
    assert np.ptp(known.log_weights) > 0.5  # so the weights have had their part


def test_a_pass_refuses_an_empty_field():
    with pytest.raises(TypeError, match="size"):
        Grid((4,), [0], np.dtype(float), 0).passes.roughness(np.empty((1, 0, 12)))


def test_the_calls_stay_level_as_the_grid_is_refined():
    coarse, fine = (solve(Membrane((side, side))).nfev for side in (32, 256))
    assert fine < 1.5 * coarse < solve(Membrane((32, 32)), precond="pairs").nfev


@pytest.mark.parametrize(("dtype", "gtol_rel"), [("f4", 1e-6), ("c8", 1e-6), ("c16", 1e-7)])
def test_other_types(dtype, gtol_rel):
    result = solve(Membrane((60, 50), dtype=dtype), gtol_rel=gtol_rel)
    assert (result.metric, result.x.dtype) == ("spectral", dtype)
    assert result.nfev < 50


def test_a_flat_start_takes_a_grid_in_scipy_too():
    problem = Membrane((48, 40))

    def flat(x):
        f, g = problem.fg(x.reshape(48, 40))
        return f, g.ravel()

    options = {"grid": (48, 40), "gtol_rel": 1e-7}
    ours = minimize(flat, problem.x0.ravel(), jac=True, **options)
    theirs = optimize.minimize(flat, problem.x0.ravel(), jac=True, method=scipy_method, options=options)
    assert ours.x.tobytes() == theirs.x.tobytes() == solve(problem).x.tobytes()


def test_in_a_box():
    problem = Membrane((64, 64))
    filtered, plain = (
        minimize(problem.fg, problem.x0, jac=True, bounds=Bounds(0, 0.8), gtol_rel=1e-7, precond=precond)
        for precond in (None, "pairs")
    )
    assert filtered.success
    assert_allclose(filtered.x, plain.x, atol=1e-4)
    assert filtered.nfev < plain.nfev / 2


class Blur:
    """Its Hessian is full, and its soft modes are the fine ones."""

    x0, solution = np.zeros((48, 48)), np.random.default_rng(0).normal(size=(48, 48))
    gains = 1e-4 + np.exp(-40 * np.add.outer(*[fft.fftfreq(48) ** 2] * 2))

    def fg(self, u):
        g = fft.ifft2(self.gains * fft.fft2(u - self.solution)).real
        return np.vdot(g, u - self.solution) / 2, g


class Rock(Membrane):
    """Its stiffness varies in space, by a factor of 400."""

    def fg(self, u):
        size = np.exp(1.5 * np.sin(np.linspace(0, 5, len(u))))[:, None]
        g = size * laplacian(size * (u - self.solution), self.ends)
        return np.vdot(g, u - self.solution) / 2, g


def test_a_full_hessian():
    assert solve(Blur()).nfev < solve(Blur(), precond="pairs").nfev / 5


def test_the_weights_in_space_earn_their_place(monkeypatch):
    whole = solve(Rock((48, 48)), gtol_rel=1e-9).nfev
    monkeypatch.setattr(fit, "_WEIGHT_STEP", 0)
    assert whole < solve(Rock((48, 48)), gtol_rel=1e-9).nfev / 1.5


def test_choosing_the_ends_earns_its_place(monkeypatch):
    whole = solve(Membrane((96, 96))).nfev
    monkeypatch.setattr(fit.Fitter, "_with_ends_judged", lambda self, fit, spectra: fit)
    assert whole < solve(Membrane((96, 96))).nfev / 1.5


def test_a_shape_that_is_no_grid_costs_no_transform_and_no_call(monkeypatch):
    rng = np.random.default_rng(0)
    features, targets = rng.normal(size=(90, 60)), rng.normal(size=(90, 40))

    def fg(w):
        miss = np.tanh(features @ w - targets)
        return np.log(np.cosh(features @ w - targets)).sum() + np.vdot(w, w) / 2, features.T @ miss + w

    plain = minimize(fg, np.zeros((60, 40)), jac=True, precond="pairs")
    with monkeypatch.context() as patched:
        patched.setattr(Grid, "along", None)
        assert minimize(fg, np.zeros((60, 40)), jac=True).x.tobytes() == plain.x.tobytes()
    asked = minimize(fg, np.zeros((60, 40)), jac=True, precond="spectral")
    assert (asked.success, asked.metric) == (True, "pairs")
    assert asked.nfev < 1.15 * plain.nfev


def uncoupled(x):
    weights = 10 ** np.random.default_rng(0).uniform(-2, 2, x.shape)
    return np.sum(weights * x * x), 2 * weights * x


def test_one_that_does_not_pay_is_given_up():
    asked, plain = (
        minimize(uncoupled, np.ones((40, 40)), jac=True, precond=p, gtol=1e-6) for p in ("spectral", "pairs")
    )
    assert (asked.success, asked.metric) == (True, "pairs")
    assert asked.nfev < 3 * plain.nfev


@pytest.mark.parametrize(
    ("method", "precond"), [("promise", None), ("learn", "spectral"), ("release", "spectral")]
)
def test_an_interruption_while_it_is_tried_or_given_up_changes_no_bit(method, precond, monkeypatch):
    x0, options = np.ones((40, 40)), {"precond": precond, "gtol": 1e-12}
    whole, solver = minimize(uncoupled, x0, jac=True, **options), Solver(x0, **options)
    monkeypatch.setattr(Filter, method, failing_at(0, getattr(Filter, method)))
    with pytest.raises(ZeroDivisionError):
        solver.run(uncoupled, jac=True)
    assert bits(solver.run(uncoupled, jac=True)) == bits(whole)


@pytest.mark.parametrize(
    "options", [{}, {"precond": "spectral"}, {"bounds": Bounds(0, 0.8), "grid": (24, 30)}]
)
def test_ask_and_tell_and_checkpoints_give_the_same_bits(options, tmp_path):
    problem, options = Rock((24, 30)), {"gtol_rel": 1e-8} | options
    whole, solver = minimize(problem.fg, problem.x0, jac=True, **options), Solver(problem.x0, **options)
    while not solver.done:
        solver.save(tmp_path / "saved")
        solver = Solver.load(tmp_path / "saved")
        solver.tell(*problem.fg(solver.ask()))
    assert (bits(solver.result), solver.result.metric) == (bits(whole), "spectral")


def test_threads_change_no_bit():
    problem = Membrane((384, 401))
    one, two = (minimize(problem.fg, problem.x0, jac=True, maxiter=14, gtol=0, threads=t) for t in (1, 2))
    assert (bits(one), one.metric) == (bits(two), "spectral")


def test_it_needs_no_scipy():
    code = (
        "import sys, numpy as np, cgcore; from numpy import diff, pad\n"
        "def fg(u): g = -diff(pad(u, 1)[:, 1:-1], 2, 0) - diff(pad(u, 1)[1:-1], 2, 1); "
        "return (u * (g / 2 - 1)).sum(), g - 1\n"
        "assert cgcore.minimize(fg, np.zeros((40, 40)), jac=True).metric == 'spectral'\n"
        "assert cgcore.minimize(lambda x: x @ x, [1.0], hess=[[2]]).metric == 'hess'\n"
        "assert 'scipy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-P", "-c", code], check=True, timeout=60)


def test_a_batch_does_without_and_refuses_it():
    problem = Membrane((30, 30))
    assert minimize_many(problem.fg, [problem.x0], jac=True).metric[0] != "spectral"
    for option in {"precond": "spectral"}, {"grid": (30, 30)}, {"hess": np.eye(900)}:
        with pytest.raises(ValueError, match=f"a batch cannot use {next(iter(option))}"):
            minimize_many(problem.fg, [problem.x0], jac=True, **option)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"grid": (5, 3)}, ValueError, r"grid \(5, 3\) does not fit x0, which has 12"),
        ({"grid": (-3, -4)}, ValueError, "does not fit"),
        ({"grid": (3.0, 4)}, TypeError, "grid must be a shape"),
        ({"grid": "3x4"}, TypeError, "grid must be a shape"),
        ({"grid": (3, 4), "precond": "dense"}, ValueError, "grid is for the filter"),
        ({"grid": (3, 4), "method": "dk"}, ValueError, "grid .* needs the method 'auto'"),
        ({"precond": "spectral", "method": "dk"}, ValueError, "needs the method 'auto'"),
    ],
)
def test_bad_input(options, error, words):
    with pytest.raises(error, match=words):
        minimize(pytest.fail, np.zeros(12), **options)


@pytest.mark.parametrize("shape", [(100, 10), (10, 10, 10)])
def test_a_last_axis_of_short_records_is_left_alone(shape):
    def fg(x):
        a, b = x.reshape(-1, 2).T
        height = b - a * a
        return (100 * height**2 + (1 - a) ** 2).sum(), np.c_[
            2 * (a - 1) - 400 * a * height, 200 * height
        ].ravel()

    default, plain = (minimize(fg, -np.ones(shape), jac=True, precond=p) for p in (None, "pairs"))
    assert bits(default) == bits(plain)
