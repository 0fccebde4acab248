"""What test_mpi.py runs under mpiexec: python mpi_scenarios.py FOLDER

Each scenario runs on every rank, and leaves its outcome in FOLDER. They share one launch, which is slow.
"""

import sys
import time
import traceback
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from checkpoint_samples import content_of, rank_samples, stored
from embedding_support import bits, c_objective, drive, failing_at, python_rule
from fields import Island, Membrane, Several

import cgcore
from cgcore import Solver, Status

N = 7
SCALES, CENTRES = np.linspace(1, 4, N), np.linspace(-1, 1, N)
SCENARIOS = {}


def scenario(function):
    SCENARIOS[function.__name__] = function
    return function


class Part:
    """One rank's part of a sum of quartics. `cuts` says where the ranks' slices begin and end."""

    def __init__(self, comm, cuts=None, folder=None):
        self.comm, self.folder = comm, folder
        self.rank, self.ranks = (comm.Get_rank(), comm.Get_size()) if comm else (0, 1)
        self.is_last = self.rank == self.ranks - 1
        cuts = cuts or [N * rank // self.ranks for rank in range(self.ranks + 1)]
        self.own = slice(*cuts[self.rank : self.rank + 2])
        self.scales, self.centres = SCALES[self.own], CENTRES[self.own]
        self.x0 = np.full(self.scales.size, 2.0)

    def f(self, x):
        squares = abs(x - self.centres) ** 2
        return np.sum(self.scales * squares + squares**2 / 10)

    def g(self, x):
        return (x - self.centres) * (2 * self.scales + 0.4 * abs(x - self.centres) ** 2)

    def fg(self, x):
        return self.f(x), self.g(x)

    def in_place(self, x, g):
        g[:] = self.g(x)
        return self.f(x)

    def precond(self, g):
        return g / self.scales

    def minimize(self, fun=None, x0=None, jac=True, **options):
        result = cgcore.minimize(
            fun or self.fg, self.x0 if x0 is None else x0, jac=jac, comm=self.comm, **options
        )
        return self.agreed(result)

    def solver(self, **options):
        return Solver(self.x0, comm=self.comm, **options)

    def agreed(self, result):
        shared = [result[name] for name in ("message", "status", "nit", "nfev", "njev", "nrestart")]
        reports = self.comm.allgather(repr([result.fun, *shared])) if self.comm else [""]
        assert len(set(reports)) == 1, reports
        return result

    def on_last(self, there, elsewhere=None):
        return there if self.is_last else elsewhere

    def fails(self, error=ZeroDivisionError, text="planned"):
        """The last rank raises its own exception, and the others name that rank."""
        return pytest.raises(
            self.on_last(error, RuntimeError), match=self.on_last(text, f"every rank.*rank {self.ranks - 1}")
        )

    def assert_as_serial(self, options=lambda part: {}):
        serial = Part(None)
        result, expected = (part.minimize(**{"gtol": 1e-4} | options(part)) for part in (self, serial))
        assert (result.status, result.nit, result.nfev) == (expected.status, expected.nit, expected.nfev)
        np.testing.assert_allclose(result.x, expected.x[self.own], atol=1e-8)
        np.testing.assert_allclose(result.jac, expected.jac[self.own], atol=1e-7)
        assert result.fun == pytest.approx(expected.fun, abs=1e-10)
        assert self.ranks > 1 or bits(result) == bits(expected)
        return result


@scenario
def auto_and_plain_rules_follow_the_serial_path(part):
    for method in "auto", "dk", python_rule:
        assert part.assert_as_serial(lambda p, method=method: {"method": method}).success


@scenario
def the_verdict_with_no_tolerance_is_that_of_one_process(part):
    """With too many variables for one process to measure a model."""
    n = 48
    weights, centres = np.geomspace(1, 30, n), np.linspace(-1, 2, n)

    def both(x0, is_well, constant):
        def solve(comm, own):
            def fg(x):
                u = x - centres[own]
                bends = np.where(is_well[own], -1, weights[own])
                return np.sum(constant + bends * u**2 / 2 + u**4 / 4), bends * u + u**3

            return cgcore.minimize(fg, x0[own], jac=True, comm=comm)

        own = slice(n * part.rank // part.ranks, n * (part.rank + 1) // part.ranks)
        result, expected = part.agreed(solve(part.comm, own)), solve(None, slice(n))
        assert result.success
        assert expected.success
        np.testing.assert_allclose(result.x, expected.x[own], atol=1e-3)
        assert result.fun == pytest.approx(n * constant - is_well.sum() / 4, abs=1e-6)
        return result, expected

    nowhere = np.zeros(n, bool)
    for constant in 0, 1:
        both(centres + 1, nowhere, constant)
        result, expected = both(centres, nowhere, constant)  # a start at the answer
        assert (result.nit, result.nfev, result.message) == (0, expected.nfev, expected.message)
        for index in 0, n - 1:  # a saddle whose way down is on one rank: at the start, or after a descent
            is_well = np.arange(n) == index
            both(centres, is_well, constant)
            both(centres + ~is_well, is_well, constant)


@scenario
def every_form_of_gradient(part):
    part.assert_as_serial(lambda p: {"fun": p.f, "jac": p.g, "maxiter": 3})
    part.assert_as_serial(lambda p: {"fun": p.f, "jac": p.g, "maxfev": 2, "method": "dk"})
    part.assert_as_serial(lambda p: {"fun": p.in_place, "jac": "inplace", "maxiter": 3})
    compiled, x0 = cgcore.Compiled(c_objective("rosenbrock")), np.array([-1.2, 1.0])
    result = part.minimize(compiled, x0, method="dk", maxiter=3)
    serial = cgcore.minimize(compiled, np.tile(x0, part.ranks), method="dk", maxiter=3)
    assert result.fun == pytest.approx(serial.fun)


@scenario
def preconditioners(part):
    part.assert_as_serial(lambda p: {"precond": 1 / p.scales, "maxiter": 3})
    part.assert_as_serial(lambda p: {"precond": p.precond, "method": "hz", "maxiter": 3})


@scenario
def bounds_on_all_ranks_or_on_one(part):
    for method in "auto", "dk":
        result = part.minimize(bounds=cgcore.Bounds(0.1), method=method)
        np.testing.assert_allclose(result.x, part.centres.clip(0.1), atol=1e-5)
        result = part.minimize(bounds=part.on_last(cgcore.Bounds(1.5)), method=method)
        np.testing.assert_allclose(result.x, part.on_last(1.5, part.centres), atol=1e-5)
    with part.fails(ValueError, "lower bound is above"):
        part.minimize(bounds=cgcore.Bounds(0, part.on_last(-1, 1)))


@scenario
def metrics_that_need_all_of_x_are_refused(part):
    for name in ("dense", "sparse") * (part.ranks > 1):
        with pytest.raises(ValueError, match="one process"):
            part.minimize(precond=name)


@scenario
def empty_slices(part):
    for holder in {0, part.ranks - 1}:
        lopsided = Part(part.comm, [0 if rank <= holder else N for rank in range(part.ranks + 1)])
        lopsided.assert_as_serial(lambda p: {"maxiter": 4})
    lopsided.assert_as_serial(lambda p: {"method": "dk", "precond": 1 / p.scales, "maxiter": 2})
    for norm in 3, -np.inf:
        lopsided.assert_as_serial(
            lambda p, norm=norm: {"method": "dk", "norm": norm, "gtol": 0.5, "max_step": 3}
        )
    lopsided.assert_as_serial(lambda p: {"x0": p.x0 * (1 + 1j) if p.x0.size else [], "maxiter": 2})
    result = lopsided.minimize(x0=np.float32(lopsided.x0) if lopsided.x0.size else [], gtol=0.1)
    assert (result.success, result.x.dtype) == (True, np.float32)


@scenario
def values_that_are_not_finite_on_one_rank(part):
    for spoil in (lambda f, g: (np.nan, g)), (lambda f, g: (f, g * np.nan)), (lambda f, g: (f, g * np.inf)):
        calls = []

        def fg(x, spoil=spoil, calls=calls):
            calls.append(x)
            return spoil(*part.fg(x)) if part.is_last and len(calls) == 3 else part.fg(x)

        assert part.minimize(fg, gtol=1).success
    assert part.minimize(lambda x: (0.0, x * part.on_last(np.nan, 1))).status == Status.NOT_FINITE


@scenario
def one_ranks_clock_stops_all(part):
    solver = part.solver(maxtime=0.3, gtol=1e-3)
    # The others read their clocks, with time to spare, before they wait for the last.
    result = part.agreed(solver.run(lambda x: (time.sleep(part.on_last(0.3, 0)), part.fg(x))[1], jac=True))
    assert (result.status, result.nfev) == (Status.MAXTIME, 1)
    solver.resume(maxtime=np.inf, maxiter=2)
    assert part.agreed(drive(solver, part.fg).result).nit == 2


@scenario
def a_callback_or_a_trace_on_one_rank(part):
    result = part.minimize(callback=part.on_last(failing_at(1, len, StopIteration)), trace=part.rank == 0)
    assert (result.status, result.nit) == (Status.CALLBACK, 2)
    result = part.minimize(trace=part.is_last, maxiter=2)
    assert result.trace.f[-1] == result.fun if part.is_last else result.trace is None


@scenario
def an_exception_on_one_rank_ends_the_run_on_all_and_they_can_go_on(part):
    sound = {"fun": part.f, "jac": part.g, "precond": part.precond, "method": python_rule, "callback": len}

    def start(fun, jac, **options):
        return partial(part.solver(maxiter=2, **options).run, fun, jac=jac)

    expected = bits(start(**sound)())
    for culprit, function in sound.items():
        for call in range(1 if culprit == "method" else 2):
            run = start(**sound | {culprit: part.on_last(failing_at(call, function), function)})
            with part.fails():
                run()
            assert bits(run()) == expected, (culprit, call)


@scenario
def an_exception_in_auto_at_each_call(part):
    expected = part.minimize(maxiter=3)
    for call in range(expected.nfev):
        solver = part.solver(maxiter=3)
        with part.fails(KeyboardInterrupt):
            solver.run(part.on_last(failing_at(call, part.fg, KeyboardInterrupt), part.fg), jac=True)
        assert bits(solver.run(part.fg, jac=True)) == bits(expected)


@scenario
def a_wrong_answer_on_one_rank(part):
    with part.fails(ValueError, "the gradient has shape"):
        part.minimize(part.on_last(lambda x: (1.0, np.ones(9)), part.fg))
    solver = drive(part.solver(maxiter=2), part.fg, calls=2)
    f, g = part.fg(solver.ask())
    with part.fails(TypeError, "f must be a real number"):
        solver.tell(part.on_last(None, f), g)
    assert bits(drive(solver, part.fg).result) == bits(part.minimize(maxiter=2))


@scenario
def a_bad_argument_on_one_rank(part):
    for name, bad, error in [
        ("x0", part.x0 * np.nan, ValueError), ("gtol", -1, ValueError), ("method", "dkk", ValueError),
        ("precond", np.ones(9), ValueError), ("fun", 1, TypeError), ("jac", None, ValueError),
        ("progress", np.ones(2), TypeError),
    ]:  # fmt: skip
        with part.fails(error, name):
            part.minimize(**part.on_last({name: bad}, {}))
    with part.fails(TypeError, "gtoll"):
        part.solver(**part.on_last({"gtoll": 1}, {}))
    with part.fails(ValueError, "maxfev"):
        part.solver().resume(maxfev=part.on_last(0, 1))
    with pytest.raises(ValueError, match="x0 is empty on every rank"):
        part.minimize(x0=[])
    with pytest.raises(TypeError, match="comm must be an mpi4py intracommunicator"):
        cgcore.minimize(part.fg, part.x0, jac=True, comm="world")


@scenario
def arguments_must_be_alike(part):
    spelled_otherwise = {"method": cgcore.Method("DK"), "restart": 5.0, "threads": 1}
    assert (
        part.minimize(maxiter=1, **part.on_last(spelled_otherwise, {"method": "dk", "restart": 5})).nit == 1
    )
    if part.ranks > 1:
        for odd in {"gtol": 1}, {"method": "dk"}, {"precond": part.precond}, {"jac": part.g}:
            with pytest.raises(ValueError, match=f"{next(iter(odd))} .*must be the same on every rank"):
                part.minimize(**part.on_last(odd, {}))
        with pytest.raises(ValueError, match="x0 must have one type on all ranks"):
            part.minimize(x0=part.x0.astype(part.on_last(np.float32, float)))
        with pytest.raises(ValueError, match="maxiter must be the same on every rank"):
            part.solver().resume(maxiter=part.on_last(1, 2))


@scenario
def a_checkpoint_for_each_rank(part):
    def path(name, rank=part.rank):
        return part.folder / f"{name}-{rank}.ckpt"

    lopsided = Part(part.comm, [0, *[0, 3, N][-part.ranks :]])  # of three ranks, the first has nothing
    solver = drive(lopsided.solver(maxiter=4), lopsided.fg, calls=3)
    solver.save(path("early"))
    drive(solver, lopsided.fg, calls=1).save(path("late"))
    expected = bits(drive(solver, lopsided.fg).result)
    watched = lopsided.solver(maxiter=4, callback=lambda x: watched.save(path(watched.result.nit)))
    watched.run(lopsided.fg, jac=True)
    for name in "early", "late", 1, 4:
        assert bits(Solver.load(path(name), comm=part.comm).run(lopsided.fg, jac=True)) == expected

    with part.fails(FileNotFoundError, "missing"):
        Solver.load(path(part.on_last("missing", "late")), comm=part.comm)
    if part.ranks > 1:
        with pytest.raises(ValueError, match="the moment of the checkpoint must be the same on every rank"):
            Solver.load(path(part.on_last("early", "late")), comm=part.comm)
        with part.fails(ValueError, "load each rank's own file"):
            Solver.load(path("late", part.on_last(0, part.rank)), comm=part.comm)
        with pytest.raises(ValueError, match="with a comm of the same size"):
            Solver.load(path("late"))


@scenario
def released_checkpoints_of_two_ranks(part):
    rank = min(part.rank, 1)
    for file, sample in [(f, sample) for name, sample in rank_samples(rank).items() for f in stored(name)]:
        path = part.folder / f"{file}-on-{part.rank}"
        path.write_bytes(content_of(file))
        if part.ranks != 2:
            with pytest.raises(ValueError, match="with a comm of the same size"):
                Solver.load(path, comm=part.comm, **sample.code)
            continue
        solver = Solver.load(path, comm=part.comm, **sample.code)
        saved = solver.result
        assert saved.nit == 12
        assert saved.fun == pytest.approx(part.comm.allreduce(sample.fun(saved.x)[0]))
        result = part.agreed(solver.run(sample.fun, jac=True))
        assert result.success
        assert result.x == pytest.approx(sample.solution, abs=1e-4)


@scenario
def the_count_of_collectives(part):
    """As docs/embedding.md states it."""
    seen = Counter()

    class Counting(type(part.comm)):
        def __getattribute__(self, name):
            seen[name] += not name.startswith(("Get_", "_"))
            return super().__getattribute__(name)

    def count(fun=part.fg, jac=True, **options):
        comm = Counting(part.comm)
        seen.clear()
        result = cgcore.minimize(fun, part.x0, jac=jac, comm=comm, maxiter=4, gtol=0, maxtime=1e6, **options)
        assert ((+seen).keys() - {"Allreduce"}, seen["allgather"]) == ({"allgather"}, 6), seen
        assert result.nit == 4
        return seen["Allreduce"], result

    calls, result = count(method="dk")
    if part.ranks == 1:
        assert calls == 0
        return
    assert result.nfev < calls <= result.nfev + 3 + 2 * result.nit
    calls, result = count()
    assert result.nfev < calls <= result.nfev + 3 + 5 * result.nit

    # With a search that keeps no radius the count is exact, and so it is while steps are short beside it.
    def beyond_the_start(*objective, **options):
        calls, result = count(*objective, **{"method": "prp+"} | options)
        return calls - 3, result

    calls, result = beyond_the_start()
    assert calls == result.nfev
    calls, result = beyond_the_start(norm=2, callback=part.on_last(len))
    assert calls == result.nfev + result.nit + 1
    calls, result = beyond_the_start(precond=part.precond)
    assert calls == result.nfev + result.nit - 1
    calls, result = beyond_the_start(part.f, part.g)
    assert calls == result.nfev + result.njev
    calls, result = beyond_the_start(method=python_rule, max_step=9)
    assert calls == result.nfev + 2 * result.nit - 1
    calls, result = beyond_the_start(norm=3)
    assert calls == 2 * result.nfev

    solver = Solver(part.x0, method="dk", comm=Counting(part.comm), maxiter=4, gtol=0)
    before = solver.run(part.fg, jac=True).nfev
    seen.clear()
    assert solver.run(part.fg, jac=True).nfev - before == seen["Allreduce"]


@scenario
def the_norm_in_a_metric_is_over_all_ranks(part):
    result = cgcore.minimize(
        part.fg, part.x0, jac=True, comm=part.comm, precond=part.precond, norm="metric", gtol=1e-6, trace=True
    )
    squares = part.comm.allreduce(np.vdot(result.jac, part.precond(result.jac)).real)
    assert result.success
    assert np.isclose(result.trace.gnorm[-1] ** 2, squares, rtol=1e-9, atol=0)


@scenario
def what_needs_all_of_x_is_refused(part):
    asked = [{"precond": "spectral"}, {"grid": part.x0.shape}, {"hess": np.eye(part.x0.size)}] * (
        part.ranks > 1
    )
    for options in [*asked, {"manifold": cgcore.manifolds.Sphere()}]:
        with pytest.raises(ValueError, match="with comm"):
            part.solver(**options)


class Slab:
    """One rank's rows of a field's problem. `shares` says where the ranks' slabs end."""

    def __init__(self, comm, problem, shares):
        cuts = [
            0,
            *(round(share * len(problem.x0)) for share in shares[: comm.Get_size() - 1]),
            len(problem.x0),
        ]
        self.comm, self.problem, self.own = comm, problem, slice(*cuts[comm.Get_rank() :][:2])
        self.x0 = problem.x0[self.own]

    def fg(self, x):
        f, g = self.problem.fg(np.concatenate(self.comm.allgather(x.reshape(self.x0.shape))))
        return f * (self.comm.Get_rank() == 0), g[self.own].reshape(x.shape)


@scenario
def the_filter_over_slabs_is_that_of_the_whole_field(part):
    joined, mixed = ("periodic",) * 2, ("free", "clamped")
    for problem in (
        Membrane((40, 31)),
        Membrane((25, 2, 22), [joined, None, mixed], "f4"),
        Membrane((12, 11, 10), [mixed, joined, joined], "c16"),
    ):
        options = {"jac": True, "gtol_rel": 1e-5, "trace": True, "expensive": True}
        alone = cgcore.minimize(problem.fg, problem.x0, **options)
        for shares in (1 / 3, 2 / 3), (0, 0.9), (1, 1), (0.03, 0.03):
            slab = Slab(part.comm, problem, shares)
            result = cgcore.minimize(slab.fg, slab.x0 if slab.x0.size else [], comm=part.comm, **options)
            assert (result.success, result.metric) == (True, "spectral")
            assert np.allclose(result.trace.f[:6], alone.trace.f[:6], rtol=1e-3)
            assert (
                cgcore.minimize(slab.fg, slab.x0, jac=True, gtol_rel=1e-5, comm=part.comm).nfev
                <= 1.5 * alone.nfev
            )


@scenario
def masks_and_several_fields_go_by_slabs_and_through_checkpoints(part):
    disc = np.hypot(*np.mgrid[-1:1:30j, -1:1:26j]) < 0.9
    problem = Several([Island(disc), Membrane((30, 20))], [1, 100])
    low, high = [0, 1, 17][part.rank], 30 if part.is_last else [1, 17][part.rank]
    rows = np.r_[np.nonzero(disc)[0], np.repeat(np.arange(30), 20)]
    is_own = (low <= rows) & (rows < high)

    def fg(x):
        whole = np.zeros(is_own.size)
        whole[is_own] = x
        f, g = problem.fg(part.comm.allreduce(whole))
        return f * part.is_last, g[is_own]

    options = {"grid": [disc[low:high], (high - low, 20)], "expensive": True, "gtol": 1e-8, "comm": part.comm}
    whole, solver = (
        cgcore.minimize(fg, problem.x0[is_own], jac=True, **options),
        Solver(problem.x0[is_own], **options),
    )
    while not solver.done:
        solver.save(path := part.folder / f"fields{part.rank}")
        solver = Solver.load(path, comm=part.comm)
        solver.tell(*fg(solver.ask()))
    assert (bits(solver.result), whole.success, whole.nfev < 80) == (bits(whole), True, True)


@scenario
def a_transform_that_fails_on_one_rank_ends_it_on_all_and_changes_no_bit(part):
    slab, transform = Slab(part.comm, Membrane((30, 24)), (1 / 3, 2 / 3)), np.fft.fft
    whole = cgcore.minimize(slab.fg, slab.x0, jac=True, comm=part.comm)
    for call in range(0, 60, 7):
        np.fft.fft = part.on_last(failing_at(call, transform), transform)
        solver, np.fft.fft = Solver(slab.x0, comm=part.comm), transform
        with part.fails():
            solver.run(slab.fg, jac=True)
        assert bits(solver.run(slab.fg, jac=True)) == bits(whole)


@scenario
def blocks_that_are_no_slabs_get_no_filter(part):
    x0 = np.ones((30, 30 + part.rank))
    assert cgcore.minimize(lambda x: (np.vdot(x, x), 2 * x), x0, jac=True, comm=part.comm).success
    if part.ranks > 1:
        with pytest.raises(ValueError, match="slab of the first axis"):
            Solver(x0, precond="spectral", comm=part.comm)
        with pytest.raises(ValueError, match="second long axis"):
            Solver(np.ones((30, 3)), precond="spectral", comm=part.comm)


@scenario
def one_rank_fails_while_another_asks_to_stop(part):
    stops = failing_at(0, len, StopIteration)
    solver = part.solver(callback=part.on_last(failing_at(0, len), stops), maxiter=3)
    with part.fails():
        solver.run(part.fg, jac=True)
    part.agreed(solver.result)
    assert part.agreed(solver.run(part.fg, jac=True)).nit >= 3


if __name__ == "__main__":
    from mpi4py import MPI

    warnings.simplefilter("error")
    world, folder = MPI.COMM_WORLD, Path(sys.argv[1])
    for name, function in SCENARIOS.items():
        try:
            function(Part(world, folder=folder))
        except BaseException:
            # The other ranks may be waiting for this one.
            (folder / f"{name}.{world.Get_rank()}").write_text(traceback.format_exc())
            world.Abort(1)
            raise  # Abort may return before the process is ended
        (folder / f"{name}.{world.Get_rank()}").write_text("passed")
