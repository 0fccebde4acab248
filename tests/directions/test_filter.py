"""The learned filter: what it gains on fields, and that it costs little elsewhere."""

import subprocess
import sys
from contextlib import suppress
from functools import reduce

import numpy as np
import pytest
from embedding_support import bits, failing_at
from fields import Membrane, laplacian
from numpy.testing import assert_allclose
from scipy import fft, optimize

from cgcore import Bounds, Solver, minimize, minimize_many, scipy_method
from cgcore._checkpoint.records import state_of
from cgcore._core.engine import switch_off

pytestmark = pytest.mark.on_each_device

BASES = ("free", "clamped", "periodic", "free-clamped", "clamped-free")
FREE, CLAMPED, JOINED = (("free",) * 2, ("clamped",) * 2, ("periodic",) * 2)


def solve(problem, **options):
    result = minimize(problem.fg, problem.x0, jac=True, **{"gtol_rel": 1e-7} | options)
    assert result.success, result.message
    assert_allclose(result.x, problem.solution, atol=2e-3)
    return result


def fit_of(solver, name):
    """A table of the first field's, which lasts as long as the solver does not go on."""
    return state_of(solver._solve.machine)[f"metric.field0.{name}"]


def matrix_of(solver, x0):
    units = np.eye(x0.size, dtype=x0.dtype).reshape(-1, *x0.shape)
    return np.array([solver._solve.machine.in_metric(unit.copy()).ravel() for unit in units], float)


def basis_matrix(basis, n):
    """With a row for each coefficient, in the order of their frequency."""
    if basis == "periodic":
        angles = 2 * np.pi * np.outer((np.arange(n) + 1) // 2, np.arange(n)) / n
        rows = np.where(
            (np.arange(n) % 2 == 1)[:, None] | (angles == 0).all(1)[:, None], np.cos(angles), np.sin(angles)
        )
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)
    transform = fft.dct if basis.startswith("free") else fft.dst
    return transform(np.eye(n), 4 if "-" in basis else 2, axis=0, norm="ortho")


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("shape", [(2,), (3,), (17,), (2, 16), (9, 12), (11, 2, 10), (9, 10, 9)])
def test_it_is_diagonal_in_each_basis_with_gains_that_follow_the_frequency(shape, basis, dtype):
    axes, x0 = [axis for axis, n in enumerate(shape) if n > 2 or len(shape) == 1], np.zeros(shape, dtype)
    solver = Solver(x0, precond="spectral", maxiter=2, gtol=0)
    solver.run(lambda x: uncoupled(x - 1), jac=True)
    fit_of(solver, "mismatch").reshape(-1, 5)[:] = np.array(BASES) != basis
    fit_of(solver, "changes")[:] = 1
    fit_of(solver, "steps")[:] = np.arange(1, fit_of(solver, "steps").size + 1)
    whole = reduce(np.kron, [basis_matrix(basis, n) if k in axes else np.eye(n) for k, n in enumerate(shape)])
    found = whole @ matrix_of(solver, x0) @ whole.T
    gains, atol = np.diag(found), 100 * np.finfo(dtype).eps * found.max()
    assert_allclose(found, np.diag(gains), atol=atol)
    assert gains[0] == pytest.approx(1, rel=1e-4)
    assert all((np.diff(gains.reshape(shape), axis=axis) > -atol).all() for axis in axes)
    assert gains.max() > 1.3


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
    assert tuple(BASES[best] for best in fit_of(solver, "mismatch").reshape(-1, 5).argmin(1)) == bases
    assert result.nfev < 50


@pytest.mark.parametrize("shape", [(30,), (9, 12), (10, 9, 2)])
@pytest.mark.parametrize("seed", range(3))
def test_whatever_it_has_learned_it_is_symmetric_and_positive_definite(seed, shape):
    ends = [[FREE, CLAMPED, JOINED][seed] if length > 8 else None for length in shape]
    stiffness, x0 = np.geomspace(1, 30, np.prod(shape)).reshape(shape), np.zeros(shape)
    load = np.random.default_rng(seed).normal(size=shape)

    def fg(x):
        g = stiffness * (laplacian(stiffness * x, ends) + 0.01 * stiffness * x) - load
        return np.vdot(x, g - load) / 2, g

    switch_off("score")
    try:
        (solver := Solver(x0, precond="spectral", gtol=0, maxiter=20)).run(fg, jac=True)
    finally:
        switch_off()
    matrix = matrix_of(solver, x0)
    assert_allclose(matrix, matrix.T, atol=1e-12 * abs(matrix).max())
    assert np.linalg.eigvalsh(matrix)[0] > 0
    assert np.ptp(fit_of(solver, "log_weights")) > 0.5  # so the weights have had their part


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


@pytest.mark.parametrize(
    ("problem", "table", "fixed"),
    [(Rock((48, 48)), "log_weights", 0), (Membrane((96, 96)), "mismatch", [0, 1e6, 1e6, 1e6, 1e6] * 2)],
)
def test_the_weights_in_space_and_the_choice_of_ends_earn_their_place(problem, table, fixed):
    def undo(x):
        with suppress(KeyError):  # it has no fit yet
            fit_of(solver, table)[:] = fixed

    solver = Solver(problem.x0, gtol_rel=1e-9, callback=undo)
    assert solve(problem, gtol_rel=1e-9).nfev < solver.run(problem.fg, jac=True).nfev / 1.3


def test_a_shape_that_is_no_grid_costs_no_transform_and_no_call(monkeypatch):
    rng = np.random.default_rng(0)
    features, targets = rng.normal(size=(90, 60)), rng.normal(size=(90, 40))

    def fg(w):
        miss = np.tanh(features @ w - targets)
        return np.log(np.cosh(features @ w - targets)).sum() + np.vdot(w, w) / 2, features.T @ miss + w

    plain = minimize(fg, np.zeros((60, 40)), jac=True, precond="pairs")
    with monkeypatch.context() as patched:
        patched.setattr(np.fft, "fft", None)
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


@pytest.mark.parametrize("precond", [None, "spectral"])
def test_a_transform_that_fails_changes_no_bit(precond, monkeypatch):
    problem, transform = Rock((24, 30)), np.fft.fft
    whole = minimize(problem.fg, problem.x0, jac=True, precond=precond)
    for call in range(0, 150, 7):
        monkeypatch.setattr(np.fft, "fft", failing_at(call, transform))
        solver = Solver(problem.x0, precond=precond)
        with pytest.raises(ZeroDivisionError):
            solver.run(problem.fg, jac=True)
        assert bits(solver.run(problem.fg, jac=True)) == bits(whole)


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
    problem = Membrane((700, 401))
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
