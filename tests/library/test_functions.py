"""What the library adds to the released C interface gives the bits of Python, or a reason why not."""

import ctypes
import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from embedding_support import START, python_precond, quiet_rosenbrock
from library_support import (
    ERROR,
    EXCHANGE,
    MAXIMA,
    PRECONDITIONER,
    REDUCE,
    RUNNING,
    TRANSFORM,
    CSolver,
    findings,
    needs_library,
    numpy_transform,
    view,
)

import cgcore
from cgcore.manifolds import Sphere

pytestmark = needs_library
both_precisions = pytest.mark.parametrize("dtype", [np.float64, np.float32])
SHAPE = (30, 40)


def expected(fg, x0, **options):
    return findings(cgcore.minimize(fg, x0, jac=True, **options))


def membrane(u):
    framed = np.pad(u, 1)
    flux = 4 * u - framed[:-2, 1:-1] - framed[2:, 1:-1] - framed[1:-1, :-2] - framed[1:-1, 2:]
    load = np.linspace(0, 0.01, u.size, dtype=u.dtype).reshape(u.shape)
    return float(np.sum(u * (flux / 2 - load), dtype=float)), flux - load


def with_grid(solver, shape, transform=numpy_transform):
    assert solver.set_grid(len(shape), np.array(shape, np.intp)) == solver.set_transform(transform, None) == 0
    return solver


@both_precisions
@pytest.mark.parametrize("options", [{}, {"method": "dk"}, {"ftarget": 1.0}, {"expensive": True}], ids=str)
def test_options_bounds_and_weights(dtype, options):
    x0, solver = np.resize(START, 60).astype(dtype), CSolver(60, **options)
    assert solver.solve(quiet_rosenbrock, x0) == expected(quiet_rosenbrock, x0, **options)
    for lower, upper in (np.linspace(-1, 0.3, 60), np.full(60, 0.8)), (np.full(60, -0.1), np.full(60, 0.7)):
        assert solver.set_bounds(lower, upper) == 0
        options = options | {"bounds": cgcore.Bounds(lower, upper)}
        assert solver.solve(quiet_rosenbrock, x0) == expected(quiet_rosenbrock, x0, **options)
    weights = np.linspace(0.1, 2, 60)
    assert solver.set_weights(weights) == 0
    assert solver.solve(quiet_rosenbrock, x0) == expected(quiet_rosenbrock, x0, precond=weights, **options)
    assert solver.set_weights(None) == 0
    assert solver.solve(quiet_rosenbrock, x0) == expected(quiet_rosenbrock, x0, **options)


@both_precisions
@pytest.mark.parametrize("options", [{}, {"method": "dk"}, {"norm": "metric", "gtol": 1e-3}], ids=str)
def test_a_preconditioner_by_callback_and_by_request(dtype, options):
    @PRECONDITIONER
    def callback(n, v, z, data):
        view(z, n, dtype)[:] = python_precond(view(v, n, dtype))

    x0, solver = START.astype(dtype), CSolver(START.size, **options)
    wanted = expected(quiet_rosenbrock, x0, precond=python_precond, **options)
    solver.set_preconditioner(callback, None)
    assert solver.solve(quiet_rosenbrock, x0) == wanted
    solver.set_preconditioner(None, None)
    assert solver.solve(quiet_rosenbrock, x0, python_precond) == wanted


@both_precisions
@pytest.mark.parametrize(("axis", "length", "stride"), [(1, 3, 1), (0, 20, 3)])
def test_the_sphere(dtype, axis, length, stride):
    x0, solver = np.random.default_rng(0).normal(size=(20, 3)).astype(dtype), CSolver(60)
    assert solver.set_sphere(length, stride) == 0
    assert solver.solve(membrane, x0) == expected(membrane, x0, manifold=Sphere(axis))


@both_precisions
def test_a_restart_keeps_the_lessons_and_takes_new_tolerances(dtype):
    def steeper(x):
        f, g = quiet_rosenbrock(x)
        return f + 0.01 * float(x @ x), g + 0.02 * x

    x0, solver = START.astype(dtype), CSolver(START.size)
    assert "needs a solve before it" in solver.solve(steeper, x0, start="restart")
    python = cgcore.Solver(x0)
    assert solver.solve(quiet_rosenbrock, x0) == findings(python.run(quiet_rosenbrock, jac=True))
    python.restart(-x0)
    assert solver.solve(steeper, -x0, start="restart") == findings(python.run(steeper, jac=True))
    python.restart()
    assert solver.restart(None) == cgcore.Status.RUNNING
    assert solver.go_on(quiet_rosenbrock, x0) == findings(python.run(quiet_rosenbrock, jac=True))
    solver.set_number("maxfev", 3.0)
    status, _, calls, *_ = solver.solve(steeper, x0, start="restart")
    assert (status, calls) == (cgcore.Status.MAXFEV, 3)


@both_precisions
@pytest.mark.parametrize("options", [{}, {"precond": "spectral"}, {"expensive": True}], ids=str)
def test_the_filter_under_the_same_transform(dtype, options):
    x0 = np.zeros(SHAPE, dtype)
    result = cgcore.minimize(membrane, x0, jac=True, grid=SHAPE, **options)
    assert result.metric == "spectral"
    solver = with_grid(CSolver(x0.size, **options), SHAPE)
    assert solver.solve(membrane, x0) == solver.solve(membrane, x0) == findings(result)


def test_masks_and_several_fields():
    mask = np.hypot(*np.ogrid[-1:1:30j, -1:1:40j]) < 0.9
    held = mask.sum()

    def both(x):
        first = np.zeros(SHAPE)
        first[mask] = x[:held]
        (f, g), (other_f, other_g) = membrane(first), membrane(x[held:].reshape(20, 20))
        return f + 9 * other_f, np.concatenate([g[mask], 9 * other_g.ravel()])

    x0 = np.zeros(held + 400)
    solver = CSolver(x0.size)
    assert solver.set_transform(numpy_transform, None) == solver.add_field(2, np.array(SHAPE), mask) == 0
    assert solver.solve(both, x0) == f"the grid has {held} cells, but n is {x0.size}"
    assert solver.add_field(2, np.array([20, 20]), None) == 0
    assert solver.solve(both, x0) == expected(both, x0, grid=[mask, (20, 20)])


def test_without_a_transform_the_default_does_without_and_the_filter_is_refused():
    x0 = np.zeros(SHAPE)
    solver = with_grid(CSolver(x0.size), SHAPE, None)
    assert solver.solve(membrane, x0) == CSolver(x0.size).solve(membrane, x0)
    solver.set_name("precond", "spectral")
    assert "needs a transform: build with `cgcore config --fftw`" in solver.solve(membrane, x0)
    failing = TRANSFORM(lambda *_: 1)
    assert with_grid(solver, SHAPE, failing).solve(membrane, x0) == "the transform has failed"
    solver.set_grid(0, None)
    assert "needs a grid" in solver.solve(membrane, x0)


@pytest.mark.parametrize("call", [0, 30, 45])
def test_a_solve_outlives_a_transform_that_fails(call):
    x0, calls = np.zeros(SHAPE), itertools.count()
    flaky = TRANSFORM(lambda *given: next(calls) == call or numpy_transform(*given))
    solver = with_grid(CSolver(x0.size), SHAPE, flaky)
    assert solver.solve(membrane, x0) == "the transform has failed"
    assert solver.go_on(membrane, x0) == expected(membrane, x0)


def test_refusals_say_why_and_do_no_harm():
    solver, pointer = CSolver(6), ctypes.byref(ctypes.c_void_p())
    wanted = solver.solve(quiet_rosenbrock, START)
    for name, arguments, text in [
        ("set_weights", [np.arange(6.0)], "weight of variable 0, 0, must be positive"),
        ("set_sphere", [4, 1], "length 4 and stride 1 does not fit 6 variables"),
        ("set_sphere", [3, 0], "does not fit"),
        ("set_grid", [2, np.array([2, 2])], "the grid has 4 cells, but n is 6"),
        ("set_grid", [2, np.array([-2, -3])], "shape cannot be -2 along axis 0"),
        ("set_grid", [3, np.array([2**30] * 3)], "shape cannot be"),
        ("set_grid", [-1, np.array([6])], "ndim must be from 1"),
        ("set_grid", [1, None], "shape is NULL"),
        ("add_field", [1, np.array([6]), np.zeros(6, bool)], "the mask has no cells"),
        ("ask_float", [pointer, pointer], "this solve is in double precision"),
        ("result_float", [np.empty(6, "f4"), None, None], "this solve is in double precision"),
        ("restart_float", [np.ones(6, "f4")], "this solve is in double precision"),
    ]:
        assert getattr(solver, name)(*arguments) == ERROR
        assert text in solver.message().decode()
        assert getattr(CSolver(0), name)(*arguments) == ERROR
    assert solver.solve(quiet_rosenbrock, START) == wanted

    solver.set_bounds(np.full(6, 1e39), None)
    assert "hold no finite float" in solver.solve(quiet_rosenbrock, START.astype("f4"))
    solver.set_sphere(3, 1)
    assert "a sphere cannot be combined with bounds" in solver.solve(quiet_rosenbrock, START)
    assert "begins at x0[3] is zero" in solver.solve(quiet_rosenbrock, np.array([1.0, 0, 0, 0, 0, 0]))


class Threads:
    """Ranks as threads, which need no MPI. One that waits in vain fails the test."""

    def __init__(self, rows):
        self.starts, self.slots = np.cumsum([0, *rows]), [None] * len(rows)
        self.barrier = threading.Barrier(len(rows), timeout=20)

    def gather(self, rank, value):
        self.slots[rank] = value
        self.barrier.wait()
        gathered = list(self.slots)
        self.barrier.wait()
        return gathered

    def solve(self, prepare=lambda rank, solver, x0: None):
        with ThreadPoolExecutor(len(self.slots)) as pool:
            return list(pool.map(lambda rank: self._solve(rank, prepare), range(len(self.slots))))

    def _solve(self, rank, prepare):
        @REDUCE
        def reduce(address, count, data):
            values = view(address, count, float)
            everyone = np.array(self.gather(rank, values.copy()))
            values[:MAXIMA], values[MAXIMA:] = everyone[:, :MAXIMA].max(0), everyone[:, MAXIMA:].sum(0)
            return 0

        @EXCHANGE
        def exchange(sent, sent_bytes, received, received_bytes, data):
            ends = np.cumsum(sent_bytes[: len(self.slots)])
            blocks = np.split(view(sent, int(ends[-1]), "u1").copy(), ends[:-1])
            mine = np.concatenate([theirs[rank] for theirs in self.gather(rank, blocks)])
            ctypes.memmove(received, mine.ctypes.data, mine.size)
            return 0

        def share(u):
            f, g = membrane(np.vstack(self.gather(rank, u)))
            return f * (rank == 0), g[first:end]

        first, end = self.starts[rank : rank + 2]
        x0 = np.zeros((end - first, SHAPE[1]))
        solver = with_grid(
            CSolver(x0.size, rank, len(self.slots), reduce, exchange, None, gtol=1e-8), x0.shape
        )
        prepare(rank, solver, x0)
        return solver.solve(share, x0)


@pytest.mark.parametrize("rows", [(11, 19), (0, 29, 0, 1), (30, 0)], ids=str)
def test_uneven_and_empty_ranks_have_the_filter(rows):
    alone = cgcore.minimize(membrane, np.zeros(SHAPE), jac=True, gtol=1e-8)
    found = Threads(rows).solve()
    ((status, f, calls),) = {each[:3] for each in found}
    assert (status, f) == (0, pytest.approx(alone.fun))
    assert calls <= 1.2 * alone.nfev + 2


def test_each_rank_goes_on_from_its_own_checkpoint(tmp_path):
    def load_before_each_ask(rank, solver, x0):
        path, ask = str(tmp_path / f"{rank}.ckpt"), solver.ask
        solver.ask = lambda x, g: (solver.save(path), solver.load(path)) == (0, RUNNING) and ask(x, g)

    def load_the_first_ranks(rank, solver, x0):
        assert solver.load(str(tmp_path / "0.ckpt")) == ERROR
        assert (b"that of rank 0 of 3" if rank else b"a failure on rank") in solver.message()

    unbroken = Threads((11, 0, 19)).solve()
    assert Threads((11, 0, 19)).solve(load_before_each_ask) == unbroken
    assert Threads((11, 0, 19)).solve(load_the_first_ranks) == unbroken


def test_bounds_on_one_rank_alone():
    def bound(rank, solver, x0):
        return rank == 1 and solver.set_bounds(None, np.full(x0.size, 0.1))

    upper = np.full(SHAPE, np.inf)
    upper[11:] = 0.1
    alone = cgcore.minimize(membrane, np.zeros(SHAPE), jac=True, gtol=1e-8, bounds=cgcore.Bounds(ub=upper))
    assert [each[:2] for each in Threads((11, 19, 0)).solve(bound)] == 3 * [(0, pytest.approx(alone.fun))]


FAILING = TRANSFORM(lambda *_: 1)


@pytest.mark.parametrize(
    ("spoil", "there", "elsewhere"),
    [
        (lambda solver, x0: x0.fill(np.nan), "x0 must be finite", "a failure on rank 1"),
        (lambda solver, x0: solver.set_number("gtol", 1.0), "the ranks differ", "the ranks differ"),
        (lambda solver, x0: solver.set_transform(None, None), "the ranks differ", "the ranks differ"),
        (
            lambda solver, x0: solver.set_transform(FAILING, None),
            "transform has failed",
            "a failure on rank 1",
        ),
    ],
)
def test_a_refusal_on_one_rank_stops_all(spoil, there, elsewhere):
    messages = Threads((11, 19, 0)).solve(lambda rank, solver, x0: rank == 1 and spoil(solver, x0))
    assert there in messages[1]
    assert elsewhere in messages[0] == messages[2]
