"""Checkpoints: a solve goes on from any of them as it would have. test_checkpoint_files.py has bad files."""

import signal
from functools import partial

import numpy as np
import pytest
from embedding_support import (
    FORMS,
    START,
    bits,
    c_objective,
    drive,
    failing_at,
    gradient,
    python_precond,
    python_rule,
    quiet_rosenbrock,
    value,
)

import cgcore
from cgcore import LineSearch, Method, Solver, Status
from cgcore._methods import SEARCHES

pytestmark = pytest.mark.on_each_device

fg = quiet_rosenbrock
WEIGHTS = np.linspace(0.002, 0.01, START.size)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "solve.ckpt"


def label(method):
    return getattr(method, "__name__", str(method))


def code_in(options):
    return {name: options[name] for name in ("method", "precond") if callable(options.get(name))}


def check_at_every_call(folder, fun, jac, x0=START, **options):
    """Save from inside each call of each of the user's functions, and finish from each of those files."""
    options = {"maxiter": 6, "trace": True} | options
    expected, paths = cgcore.minimize(fun, x0, jac=jac, **options), []

    def saving(function):
        def call(*args):
            paths.append(folder / str(len(paths)))
            solver.save(paths[-1])
            return function(*args)

        return call

    watched = {name: saving(function) for name, function in code_in(options).items()}
    solver = Solver(x0, callback=saving(np.shape), **options | watched)
    assert bits(solver.run(saving(fun), jac=saving(jac) if callable(jac) else jac)) == bits(expected)
    assert len(paths) >= expected.nfev + expected.nit
    for path in paths:
        loaded = Solver.load(path, **code_in(options))
        # Where the save came after the budget's end, run() would grant it anew.
        is_running = loaded._solve.machine.findings()[0] == Status.RUNNING
        result = loaded.run(fun, jac=jac) if is_running else drive(loaded).result
        assert bits(result) == bits(expected), path.name
    return expected


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", ["auto", Method("auto", memory=2), "dk", "ttdl2", python_rule], ids=label)
def test_every_form_of_gradient(tmp_path, form, method):
    check_at_every_call(tmp_path, *FORMS[form], method=method)


@pytest.mark.parametrize("form", ["pair", "separate"])
@pytest.mark.parametrize("search", [*SEARCHES, LineSearch("wolfe", c2=0.4, first_step="quadratic")], ids=str)
def test_every_search(tmp_path, form, search):
    check_at_every_call(tmp_path, *FORMS[form], method="prp+", line_search=search, maxiter=3)


@pytest.mark.parametrize("precond", [WEIGHTS, python_precond], ids=["vector", "function"])
@pytest.mark.parametrize(
    "options", [{}, {"method": "hz"}, {"method": python_rule, "line_search": "grippo-lucidi"}], ids=len
)
def test_preconditioners(tmp_path, precond, options):
    check_at_every_call(tmp_path, value, gradient, precond=precond, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"method": Method("MN", mu=3), "restart": np.int64(2), "norm": -np.inf, "gtol": 0},
        {"method": "FR", "restart": "Never", "max_step": 0.05, "norm": 3},
        {"gtol_rel": np.float32(0.01), "gtol_fun": 1e-3, "maxiter": np.inf, "maxtime": 1e6},
        {"maxfev": 9, "trace": False},
    ],
    ids=",".join,
)
def test_options_are_kept(tmp_path, options):
    check_at_every_call(tmp_path, fg, True, **options)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
@pytest.mark.parametrize(("shape", "is_weighted"), [((), False), ((3, 2), True), ((4099,), False)])
def test_every_kind_of_x(tmp_path, dtype, shape, is_weighted):
    """From 4096 variables on, `auto` holds its pairs in float32."""
    rng = np.random.default_rng(0)
    scales = rng.uniform(1, 30, shape).astype(np.float32) if shape else 3

    def quartic(x):
        return np.sum(abs(x - 1) ** 4 + scales * abs(x) ** 2), 4 * abs(x - 1) ** 2 * (x - 1) + 2 * scales * x

    x0 = np.asarray(rng.normal(size=shape) * (1 + 2j if np.dtype(dtype).kind == "c" else 1), dtype)
    check_at_every_call(tmp_path, quartic, True, x0, precond=1 / scales if is_weighted else None, maxiter=4)


@pytest.mark.parametrize("form", ["pair", "separate"])
@pytest.mark.parametrize("n", [3, 40])
def test_the_verdict(tmp_path, form, n):
    """From a saddle, which a model leaves by Newton's step, or else a nudge."""

    def f(x):
        return 1 + (x[0] ** 2 - 1) ** 2 + np.sum((x[1:-1] - 1) ** 2)

    def g(x):
        return np.r_[4 * x[0] * (x[0] ** 2 - 1), 2 * (x[1:-1] - 1), 0]

    fun, jac = (f, g) if form == "separate" else (lambda x: (f(x), g(x)), True)
    assert check_at_every_call(tmp_path, fun, jac, np.zeros(n), maxiter=100).fun == pytest.approx(1)


def walled(x):
    return (np.nan, x) if x[0] > -1.1 else fg(x)


@pytest.mark.parametrize(
    "objective",
    [
        lambda x: tuple(1e150 * part for part in fg(x)),
        lambda x: (value(x), -gradient(x)),
        lambda x: (x.sum(), np.ones_like(x)),
        lambda x: (np.nan, x),
        walled,
    ],
    ids=["rescaled", "wrong gradient", "unbounded", "bad start", "walled"],
)
def test_solves_in_trouble(tmp_path, objective):
    check_at_every_call(tmp_path, objective, True, maxiter=3)


@pytest.mark.parametrize("method", ["auto", "dk"])
def test_a_solve_by_ask_and_tell_with_a_new_solver_at_each_step(path, method):
    """On a quadratic too, where `auto` may step without a call."""
    scales = np.linspace(1, 50, START.size)
    for objective in fg, lambda x: (x @ (scales * x) / 2, scales * x):
        solver = Solver(START, method=method, trace=True, maxiter=15)
        while not solver.done:
            solver.save(path)
            solver = Solver.load(path)
            x = solver.ask()
            solver.save(str(path))
            solver = Solver.load(str(path), threads=1)
            solver.tell(*objective(x))
        solver.save(path)
        expected = cgcore.minimize(objective, START, jac=True, method=method, trace=True, maxiter=15)
        assert Solver.load(path).done
        assert bits(Solver.load(path).result) == bits(expected)


@pytest.mark.parametrize("scheme", [None, "3-point", "cs"])
@pytest.mark.on_host_alone
def test_differences(tmp_path, scheme):
    """A gradient that was cut short goes on from the call in hand."""

    def f(x):
        return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2

    def saving(x):
        calls.append(x)
        if len(calls) % 7 == 1:
            solver.save(tmp_path / f"call {len(calls)}")
        return f(x)

    options, calls = {"gtol": 1e-7}, []
    expected = cgcore.minimize(f, START[:2], jac=scheme, **options)
    solver = Solver(
        START[:2], callback=lambda x: solver.save(tmp_path / f"iteration {len(calls)}"), **options
    )
    assert bits(solver.run(saving, jac=scheme)) == bits(expected)
    for path in tmp_path.iterdir():
        assert bits(Solver.load(path).run(f, jac=scheme)) == bits(expected), path.name


def test_ask_and_tell_from_a_save_in_each_callback(tmp_path):
    solver = Solver(START, gtol=1, callback=lambda x: solver.save(tmp_path / str(solver.result.nit)))
    expected = solver.run(fg, jac=True)
    for nit in range(1, expected.nit + 1):
        seen = []
        assert bits(drive(Solver.load(tmp_path / str(nit), callback=seen.append)).result) == bits(expected)
        assert len(seen) == expected.nit - nit


@pytest.mark.parametrize("form", FORMS)
def test_a_save_after_an_exception(path, form):
    fun, jac = FORMS[form]
    solver = Solver(START)
    with pytest.raises(ZeroDivisionError):
        solver.run(failing_at(8, fun), jac=jac)
    solver.save(path)
    assert bits(Solver.load(path).run(fun, jac=jac)) == bits(cgcore.minimize(fun, START, jac=jac))


@pytest.mark.on_host_alone
def test_a_save_from_a_signal_handler_during_a_compiled_run(path):
    watch = np.array([0, 0, 5000, 0, 0])
    objective, solver = cgcore.Compiled(c_objective("watched"), watch), Solver(START)

    def save(*_):
        if watch[0] == 0:
            signal.setitimer(signal.ITIMER_REAL, 0.01)
        else:
            solver.save(path)
            watch[2] = 0

    previous = signal.signal(signal.SIGALRM, save)
    try:
        save()
        expected = solver.run(objective)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    loaded = Solver.load(path)
    assert not loaded.done
    assert bits(loaded.run(objective)) == bits(expected)


def test_a_spent_budget_is_granted_anew_after_loading(path):
    solver = drive(Solver(START, maxiter=3))
    solver.resume(maxiter=5)
    drive(solver).save(path)
    loaded = Solver.load(path)
    assert (loaded.done, loaded.result.status, loaded.result.nit) == (True, Status.MAXITER, 8)
    assert loaded.run(fg, jac=True).nit == 13


def test_time_that_was_spent_stays_spent(path):
    solver = drive(Solver(START), calls=3)
    solver.resume(maxtime=0)
    solver.save(path)
    assert drive(Solver.load(path), calls=2).result.status == Status.MAXTIME


def test_code_must_be_given_again_and_nothing_may_change(path):
    load = partial(Solver.load, path)
    Solver(START, method=python_rule, precond=python_precond).save(path)
    with pytest.raises(ValueError, match=r"pass it again: load\(path, method=\.\.\.\)"):
        load(precond=python_precond)
    with pytest.raises(ValueError, match=r"pass it again: load\(path, precond=\.\.\.\)"):
        load(method=python_rule, precond=WEIGHTS)

    Solver(START, method="dk", precond=WEIGHTS).save(path)
    assert not load(method="DK", precond=list(WEIGHTS)).done
    for change in (
        {"method": "hz"},
        {"method": python_rule},
        {"precond": 2 * WEIGHTS},
        {"precond": python_precond},
    ):
        with pytest.raises(ValueError, match=f"{next(iter(change))} cannot change"):
            load(**change)
    with pytest.raises(ValueError, match=r"^threads must be"):
        load(threads=0)
