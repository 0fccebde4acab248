"""`Solver`: ask and tell, and going on after whatever stopped a run."""

import copy
import gc
import pickle
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from embedding_support import (
    FORMS,
    START,
    bits,
    ctrl_c_once,
    drive,
    failing_at,
    gradient,
    python_precond,
    python_rule,
    quiet_rosenbrock,
    value,
)

import cgcore
from cgcore import Solver, Status
from cgcore._methods import METHODS, SEARCHES

fg = quiet_rosenbrock
OPTIONS = (
    [{"method": name} for name in METHODS]
    + [{"method": method, "line_search": name} for method in ("auto", "dk") for name in SEARCHES]
    + [
        {"method": python_rule},
        {"precond": python_precond},
        {"precond": np.linspace(0.002, 0.01, START.size), "method": "hz"},
        {"max_step": 0.1, "norm": 3},
        {"maxfev": 17},
        {"gtol": 0},
    ]
)


def whole_run(**options):
    return cgcore.minimize(fg, START, jac=True, **options)


@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: ",".join(options))
def test_ask_and_tell_give_the_bits_of_minimize(options):
    options = {"maxiter": 60, "trace": True} | options
    assert bits(drive(Solver(START, **options)).result) == bits(whole_run(**options))


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
@pytest.mark.parametrize("shape", [(), (3, 2), (5001,)])
def test_any_shape_and_kind_of_start(shape, dtype):
    def quartic(x):
        assert (x.shape, x.dtype) == (shape, dtype)
        return np.sum(abs(x - 1) ** 4 + abs(x) ** 2), 4 * abs(x - 1) ** 2 * (x - 1) + 2 * x

    x0 = np.random.default_rng(0).normal(size=shape) * (1 + 2j if np.dtype(dtype).kind == "c" else 1)
    x0 = np.asarray(x0, dtype)
    result = drive(Solver(x0, gtol=1e-3), quartic).result
    assert result.success
    assert bits(result) == bits(cgcore.minimize(quartic, x0, jac=True, gtol=1e-3))


@pytest.mark.parametrize("method", ["auto", "dk", "ttdl"])
@pytest.mark.parametrize("n", [6, 5002])
def test_asking_again_looking_and_spoiling_arrays_change_nothing(method, n):
    x0 = np.resize(START, n)
    solver, g, kept = Solver(x0, method=method, maxiter=40), np.empty(n), []
    while not solver.done:
        x = solver.ask()
        first = x.copy()
        x[:] = np.nan
        kept.append((solver.ask(), first))
        f, g[:] = fg(first)
        solver.tell(f, g)
        g[:] = solver.result.x[:] = solver.result.jac[:] = np.nan
    assert all(np.array_equal(*pair) for pair in kept)
    assert bits(solver.result) == bits(cgcore.minimize(fg, x0, jac=True, method=method, maxiter=40))


def test_the_result_on_the_way_is_the_best_point_so_far():
    solver, seen = Solver(START), []
    for _ in range(12):
        f, g = fg(solver.ask())
        solver.tell(f, g)
        seen.append(f)
        result = solver.result
        assert (result.status, result.success, result.fun) == (Status.RUNNING, False, min(seen))
        assert result.fun == value(result.x)
        assert np.array_equal(result.jac, gradient(result.x))
    assert repr(solver) == f"<Solver, running: {result.nit} iterations, 12 calls>"


def test_telling_nan_makes_the_search_back_off():
    solver = drive(Solver(START), calls=1)
    too_far = solver.ask()
    solver.tell(np.nan, np.full(START.size, np.nan))
    assert np.linalg.norm(solver.ask() - START) < np.linalg.norm(too_far - START)
    assert drive(solver).result.success


def test_calls_out_of_order_are_refused_and_harmless():
    solver = Solver(START)
    with pytest.raises(RuntimeError, match="no result before the first evaluation"):
        _ = solver.result
    while not solver.done:
        with pytest.raises(RuntimeError, match=r"needs an ask\(\) before it"):
            solver.tell(*fg(START))
        drive(solver, calls=1)
    with pytest.raises(RuntimeError, match="after the solve has ended"):
        solver.ask()
    with pytest.raises(RuntimeError, match=r"needs an ask\(\) before it"):
        solver.tell(*fg(START))
    assert bits(solver.result) == bits(solver.run(fg, jac=True)) == bits(whole_run())


def test_a_refused_answer_can_be_given_again():
    solver = drive(Solver(START), calls=5)
    f, g = fg(solver.ask())
    with pytest.raises(ValueError, match=r"g has shape \(5,\), but x has shape \(6,\)"):
        solver.tell(f, g[1:])
    with pytest.raises(ValueError, match="f must be one number"):
        solver.tell(g, f)
    with pytest.raises(TypeError, match="g must be an array of numbers"):
        solver.tell(f, None)
    solver.tell(f, list(g))
    assert bits(drive(solver).result) == bits(whole_run())


@pytest.mark.parametrize(
    ("options", "error", "text"),
    [
        ({"jac": True}, TypeError, r"pass them to run\(\)"),
        ({"gtoll": 1}, TypeError, "Did you mean 'gtol'"),
        ({"maxiter": -1}, ValueError, "maxiter must be"),
        ({"method": "dkk"}, ValueError, "Did you mean 'dk'"),
    ],
)
def test_bad_options_are_refused_at_once(options, error, text):
    with pytest.raises(error, match=text):
        Solver(START, **options)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, pickle.dumps])
def test_copying_points_to_checkpoints(duplicate):
    with pytest.raises(TypeError, match=r"use save\(\)"):
        duplicate(Solver(START))


def test_a_solver_that_its_own_callback_refers_to_is_collected():
    holder = []
    holder.append(Solver(START, callback=holder.append))
    watcher = weakref.ref(drive(holder[0], calls=9))
    del holder
    gc.collect()
    assert watcher() is None


USES = [
    lambda solver: solver.ask(),
    lambda solver: solver.tell(*fg(START)),
    lambda solver: solver.run(fg, jac=True),
    lambda solver: solver.resume(),
]


def test_the_objective_cannot_drive_its_own_solver():
    def meddling(x):
        for use in USES:
            with pytest.raises(RuntimeError, match="this Solver is running"):
                use(solver)
        assert not solver.done
        return fg(x)

    solver = Solver(START)
    assert bits(solver.run(meddling, jac=True)) == bits(whole_run())


def test_a_second_thread_is_refused_during_a_run(tmp_path):
    solver, calls = Solver(START), []

    def visited(x):
        calls.append(x)
        for use in [*USES, lambda s: s.result, lambda s: s.save(tmp_path / "c")] if len(calls) == 4 else ():
            with pytest.raises(RuntimeError, match="in use by another thread"):
                other.submit(use, solver).result()
        return fg(x)

    with ThreadPoolExecutor(1) as other:
        assert bits(solver.run(visited, jac=True)) == bits(whole_run())


def test_a_point_that_is_out_is_not_given_to_a_second_thread():
    solver = Solver(START)
    x = solver.ask()
    with ThreadPoolExecutor(1) as other:
        with pytest.raises(RuntimeError, match="in use by another thread"):
            other.submit(solver.ask).result()
        other.submit(solver.tell, *fg(x)).result()  # handing over is allowed
        other.submit(solver.ask).result()
    assert bits(drive(solver).result) == bits(whole_run())  # and so is taking over from a thread that ended


def test_threads_that_race_for_one_solver_never_corrupt_it():
    x0 = np.resize(START, 5002)  # long enough for the core to release the GIL
    solver, refusals = Solver(x0, maxiter=30), []

    def persistently(function, *args):
        while not solver.done:
            try:
                return function(*args)
            except RuntimeError as error:
                refusals.append(str(error))
                time.sleep(1e-4)
        return None

    def work():
        while (x := persistently(solver.ask)) is not None:
            time.sleep(1e-4)
            persistently(solver.tell, *fg(x))

    threads = [threading.Thread(target=work) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert any("another thread" in refusal for refusal in refusals)
    assert bits(solver.result) == bits(cgcore.minimize(fg, x0, jac=True, maxiter=30))


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
@pytest.mark.parametrize("method", ["auto", "dk"])
@pytest.mark.parametrize("culprit", [*FORMS, "jac"])
def test_a_run_goes_on_after_an_exception_at_any_call(culprit, method, error):
    fun, jac = FORMS.get(culprit, FORMS["separate"])
    options = {"method": method, "maxiter": 8, "trace": True}
    expected = cgcore.minimize(fun, START, jac=jac, **options)
    for call in range(expected.njev if culprit == "jac" else expected.nfev):
        solver = Solver(START, **options)
        given = (
            (fun, failing_at(call, jac, error)) if culprit == "jac" else (failing_at(call, fun, error), jac)
        )
        with pytest.raises(error, match="planned"):
            solver.run(given[0], jac=given[1])
        assert bits(solver.run(fun, jac=jac)) == bits(expected), call


@pytest.mark.parametrize(
    ("option", "function"), [("method", python_rule), ("precond", python_precond), ("callback", len)]
)
def test_ask_and_tell_go_on_after_an_exception_in_any_other_function(option, function):
    calls = []
    expected = whole_run(gtol=0.5, **{option: lambda given: (calls.append(1), function(given))[1]})
    assert calls
    for call in range(len(calls)):
        solver = Solver(START, gtol=0.5, **{option: failing_at(call, function)})
        with pytest.raises(ZeroDivisionError):
            drive(solver)
        assert bits(drive(solver).result) == bits(expected), call


def test_a_run_goes_on_after_ctrl_c():
    calls = []

    def stuck_once(x):
        calls.append(x)
        if len(calls) == 10:
            time.sleep(30)
        return fg(x)

    solver = Solver(START)
    with ctrl_c_once(lambda: len(calls) == 10):
        solver.run(stuck_once, jac=True)
    assert solver.result.nfev == 9
    assert bits(solver.run(stuck_once, jac=True)) == bits(whole_run())


def test_run_and_ask_can_take_turns():
    solver = drive(Solver(START), calls=7)
    solver.ask()
    with pytest.raises(ZeroDivisionError):
        solver.run(failing_at(5, fg), jac=True)
    with pytest.raises(RuntimeError, match=r"needs an ask\(\)"):
        solver.tell(*fg(START))
    assert bits(drive(solver).result) == bits(whole_run())


@pytest.mark.parametrize("method", ["auto", "dk"])
@pytest.mark.parametrize(("budget", "counter"), [("maxiter", "nit"), ("maxfev", "nfev")])
@pytest.mark.parametrize("size", [1, 7])
def test_each_run_gets_the_budget_anew_and_the_path_is_the_same(method, budget, counter, size):
    solver, runs = Solver(START, method=method, gtol=1e-6, trace=True, **{budget: size}), 1
    while not (result := solver.run(fg, jac=True)).success:
        assert (solver.done, result.status, result[counter]) == (True, Status[budget.upper()], runs * size)
        runs += 1
    assert runs > 1
    # A budget may end on a trial that is good enough, where the whole run finishes its search.
    assert np.array_equal(
        result.trace.f, whole_run(method=method, gtol=1e-6, trace=True).trace.f[: result.nit + 1]
    )


@pytest.mark.parametrize("jac", [gradient, None, "3-point"])
def test_small_budgets_get_there_with_any_gradient(jac):
    solver, size = Solver(START, maxfev=40 if jac is not gradient else 1, gtol=1e-4), 40
    for runs in range(1, 500):
        result = solver.run(value, jac=jac)
        assert result.nfev <= runs * size
        assert result.fun == value(result.x)
        if result.status != Status.MAXFEV:
            break
    assert result.success
    assert runs > 1


def test_resume_changes_budgets_for_ask_and_tell():
    solver = drive(Solver(START, maxtime=0, gtol=1e-6))
    assert solver.result.status == Status.MAXTIME
    with pytest.raises(ValueError, match="maxfev must be"):
        solver.resume(maxfev=0)
    solver.resume(maxtime=np.inf, maxiter=3)
    assert (drive(solver).result.status, solver.result.nit) == (Status.MAXITER, 3)
    solver.resume(maxiter=0)
    assert solver.done
    solver.resume(maxiter=np.inf)
    assert bits(drive(solver).result) == bits(whole_run(gtol=1e-6))


def test_a_run_goes_on_after_the_callback_stopped_it():
    solver = Solver(START, callback=failing_at(2, len, StopIteration))
    stopped = solver.run(fg, jac=True)
    assert (stopped.status, stopped.nit) == (Status.CALLBACK, 3)
    assert bits(solver.run(fg, jac=True)) == bits(whole_run())


def test_the_progress_bar_is_closed_by_the_last_tell(capsys):
    solver = drive(Solver(START, progress=True))
    last_drawing = capsys.readouterr().err.splitlines(keepends=True)[-1]
    assert "100%" in last_drawing
    assert last_drawing.endswith(f"nfev={solver.result.nfev}\n")


def test_run_passes_args():
    result = Solver([0.0, 0.0]).run(lambda x, c: ((x - c) @ (x - c), 2 * (x - c)), np.array([1.0, 2.0]), True)
    assert result.x == pytest.approx([1, 2])
