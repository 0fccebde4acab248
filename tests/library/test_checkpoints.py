"""cgcore_save and cgcore_load, and the same files in Python."""

from ctypes import byref, c_double, c_void_p
from typing import NamedTuple

import numpy as np
import pytest
from checkpoint_bytes import edit, full_disk, records_in
from checkpoint_samples import content_of
from embedding_support import OBJECTIVE, START, drive, python_precond, python_rule, quiet_rosenbrock, value
from fields import Membrane
from library_support import (
    ERROR,
    PRECONDITION,
    RUNNING,
    CSolver,
    findings,
    needs_library,
    numpy_transform,
    view,
)

from cgcore import Bounds, LineSearch, Method, Solver
from cgcore.manifolds import Sphere, Stiefel

pytestmark = needs_library

FIELD, LARGE_FIELD = Membrane((12, 13)), Membrane((16, 32))
WEIGHTS, LOWER = np.linspace(0.002, 0.01, START.size), np.linspace(-1.5, 0.9, START.size)
MASK = (np.arange(156) % 11 != 3).reshape(12, 13)


class Case(NamedTuple):
    x0: np.ndarray
    fg: object
    options: dict  # for Python
    calls: tuple = ()  # the same for C


def in_floats(x):
    f, g = quiet_rosenbrock(x.astype(float))
    return f, g.astype(np.float32)


def flat(fg, shape):
    return lambda x: ((returned := fg(x.reshape(shape)))[0], returned[1].reshape(x.shape))


def masked(x):
    (whole := np.zeros(MASK.shape))[MASK] = x
    f, g = FIELD.fg(whole)
    return f, g[MASK]


def tuned(**options):
    return tuple(
        ("set_name" if isinstance(given, str) else "set_number", name.replace("__", "."), given)
        for name, given in options.items()
    )


CASES = {
    "default": Case(START, quiet_rosenbrock, {}),
    "tuned": Case(
        START,
        quiet_rosenbrock,
        {
            "method": Method("mn", mu=3),
            "line_search": LineSearch("strong-wolfe", c2=0.3, first_step="quadratic"),
        }
        | {"restart": 7, "gtol": 1e-4, "norm": 2, "max_step": 0.5, "maxiter": 30},
        tuned(method="mn", method__mu=3.0, line_search="strong-wolfe", line_search__c2=0.3)
        + tuned(
            line_search__first_step="quadratic", restart=7.0, gtol=1e-4, norm=2.0, max_step=0.5, maxiter=30.0
        ),
    ),
    "dense": Case(START, quiet_rosenbrock, {"precond": "dense"}, tuned(precond="dense")),
    "budget": Case(
        START, quiet_rosenbrock, {"maxfev": 17, "expensive": True}, tuned(maxfev=17.0, expensive=1.0)
    ),
    "bounds": Case(
        START, quiet_rosenbrock, {"bounds": Bounds(LOWER, 2)}, (("set_bounds", LOWER, np.full(6, 2.0)),)
    ),
    "floats": Case(
        START.astype(np.float32),
        in_floats,
        {"bounds": Bounds(LOWER, np.inf), "precond": WEIGHTS, "norm": "metric"},
        (("set_bounds", LOWER, None), ("set_weights", WEIGHTS), *tuned(norm="metric")),
    ),
    "function": Case(
        START, quiet_rosenbrock, {"precond": python_precond}, (("set_preconditioner", None, None),)
    ),
    "spheres": Case(
        np.eye(3)[:, :2].copy(),
        flat(quiet_rosenbrock, 6),
        {"manifold": Sphere(0)},
        (("set_sphere", 3, 2),),
    ),
    "filter": Case(
        FIELD.x0.ravel(),
        flat(FIELD.fg, (12, 13)),
        {"grid": (12, 13), "precond": "spectral"},
        (("set_grid", 2, np.array([12, 13], np.intp)), *tuned(precond="spectral")),
    ),
    "mask": Case(
        FIELD.x0[MASK],
        masked,
        {"grid": MASK, "expensive": True},
        (("add_field", 2, np.array([12, 13], np.intp), MASK), *tuned(expensive=1.0)),
    ),
    "shaped": Case(LARGE_FIELD.x0, LARGE_FIELD.fg, {}, (("set_grid", 2, np.array([16, 32], np.intp)),)),
}
every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "solve.ckpt"


def suffix(case):
    return "_float" * (case.x0.dtype == np.float32)


def fresh(case):
    """It has only the code that a checkpoint cannot hold."""
    solver = CSolver(case.x0.size)
    solver.set_transform(numpy_transform, None)
    if callable(case.options.get("precond")):
        solver.set_preconditioner(None, None)
    return solver


def started(case):
    solver = fresh(case)
    for name, *arguments in case.calls:
        assert getattr(solver, name)(*arguments) == 0
    assert getattr(solver, "start" + suffix(case))(case.x0) == RUNNING
    return solver


def loaded(case, path):
    status = (solver := fresh(case)).load(str(path))
    assert status != ERROR, solver.message()
    return solver, status


def ask(solver, case):
    x, g = c_void_p(), c_void_p()
    request = getattr(solver, "ask" + suffix(case))(byref(x), byref(g))
    return request, *(view(each.value, case.x0.size, case.x0.dtype).reshape(case.x0.shape) for each in (x, g))


def answer(solver, case):
    request, x, g = ask(solver, case)
    f, g[...] = (0, case.options["precond"](x.copy())) if request == PRECONDITION else case.fg(x.copy())
    return solver.tell(float(f))


def finished(solver, case, status=RUNNING):
    while status == RUNNING:
        status = answer(solver, case)
    x, g, f = np.empty_like(case.x0), np.empty_like(case.x0), c_double()
    assert getattr(solver, "result" + suffix(case))(x, byref(f), g) == status
    return status, f.value, solver.count("nfev"), x.tobytes(), g.tobytes()


def in_python(case, path):
    precond = case.options.get("precond")
    return Solver.load(path, precond=precond if callable(precond) else None)


@every_case
@pytest.mark.parametrize("has_asked", [False, True])
def test_a_solver_for_each_gradient_gives_the_bits_of_one(case, path, has_asked):
    solver, status = started(case), RUNNING
    while status == RUNNING:
        if has_asked:
            ask(solver, case)
        assert solver.save(str(path)) == 0
        solver, _ = loaded(case, path)
        status = answer(solver, case)
    assert solver.save(str(path)) == 0
    solver, status = loaded(case, path)
    assert finished(solver, case, status) == finished(started(case), case)


@every_case
def test_from_c_to_python_and_back(case, path):
    solver = started(case)
    for _ in range(5):
        answer(solver, case)
    assert solver.save(str(path)) == 0
    drive(in_python(case, path), flat(case.fg, case.x0.shape), calls=2).save(path)
    assert finished(*loaded(case, path)[:1], case) == finished(solver, case)


@every_case
def test_from_python_to_c_and_back(case, path):
    python = drive(Solver(case.x0, trace=True, **case.options), case.fg, calls=4)
    python.save(path)
    solver, _ = loaded(case, path)
    for _ in range(3):
        answer(solver, case)
    assert solver.save(str(path)) == 0
    result = drive(in_python(case, path), case.fg).result
    assert (result.x.shape, findings(result)) == (case.x0.shape, findings(drive(python, case.fg).result))


def test_an_objective_may_save(path):
    case, solver, x = CASES["default"], CSolver(START.size), START.copy()

    @OBJECTIVE
    def objective(n, x, g, data):
        assert solver.count("nfev") != 9 or solver.save(str(path)) == 0
        f, np.ctypeslib.as_array(g, (n,))[:] = case.fg(np.ctypeslib.as_array(x, (n,)))
        return f

    solver.minimize(objective, None, x)
    assert finished(loaded(case, path)[0], case)[3] == x.tobytes()


def flipped(path, position):
    content = bytearray(path.read_bytes())
    content[position] ^= 4
    path.write_bytes(content)


def by_differences(path):
    (solver := Solver(START, maxiter=2)).run(value)
    solver.save(path)


REFUSALS = {
    "No such file": lambda path: path.unlink(),
    "not a regular file": lambda path: (path.unlink(), path.mkdir()),
    "not a cgcore checkpoint": lambda path: path.write_text("x,f\n1,2\n"),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-1]),
    "index does not match its checksum": lambda path: flipped(path, 100),
    "array python.trace.shape does not match": lambda path: flipped(path, -10),
    "load it in Python and save it again": lambda path: path.write_bytes(content_of("v3-trace")),
    "has 4 variables, but this solver has n = 6": lambda path: Solver(START[:4]).save(path),
    "rank 1 of 2": lambda path: edit(path, rank=1, ranks=2),
    "a complex x, which only Python": lambda path: Solver(START[:3] * 1j).save(path),
    "a method in Python": lambda path: Solver(START, method=python_rule).save(path),
    "hess, which only Python": lambda path: Solver(START, hess=np.eye(6)).save(path),
    "a sparse Hessian": lambda path: Solver(START, precond="sparse").save(path),
    "such a manifold": lambda path: Solver(START.reshape(3, 2), manifold=Stiefel()).save(path),
    "differences, which only Python": by_differences,
    "call cgcore_set_preconditioner": lambda path: Solver(START, precond=python_precond).save(path),
    "the filter, which needs a transform": lambda path: Solver(START, grid=(2, 3)).save(path),
    "xtol": lambda path: edit(path, options__xtol=0.1),
    "driver.bend, which this cgcore": lambda path: edit(path, driver__bend=0.1),
    "outside its bounds": lambda path: edit(path, options__lower=50.0, projected=START),
    "spare does not fit": lambda path: edit(path, driver__spare="previous_gradient"),
}


@pytest.mark.parametrize("text", REFUSALS)
def test_a_refused_file_leaves_the_solver_as_it_was_set(path, text):
    drive(Solver(START, trace=True), calls=9).save(path)
    REFUSALS[text](path)
    solver, other = CSolver(START.size, method="dk"), CSolver(START.size, method="dk")
    assert solver.set_weights(WEIGHTS) == other.set_weights(WEIGHTS) == 0
    assert solver.start(START) == RUNNING
    assert solver.load(str(path)) == ERROR
    assert text in solver.message().decode()
    assert solver.solve(quiet_rosenbrock, START) == other.solve(quiet_rosenbrock, START)


def test_a_failed_save_leaves_the_old_file_and_the_solve(path):
    assert (solver := CSolver(START.size)).save(str(path)) == ERROR  # there is no solve yet
    solver = started(case := CASES["default"])
    assert (solver.save(str(path)), solver.save(None), solver.load(None)) == (0, ERROR, ERROR)
    before = path.read_bytes()
    answer(solver, case)
    with full_disk(len(before) // 2):
        assert solver.save(str(path)) == ERROR
    assert b"cannot save to" in solver.message()
    assert (list(path.parent.iterdir()), path.read_bytes()) == ([path], before)
    assert finished(solver, case) == finished(started(case), case)


def test_no_stale_memory_gets_into_the_file(path):
    for _ in range(3):
        CSolver(START.size).solve(quiet_rosenbrock, START)
    started(CASES["default"]).save(str(path))
    assert not any(records_in(path.read_bytes())[name].any() for name in ("g", "d", "x_best", "g_best"))
