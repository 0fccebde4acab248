"""The C and Cython interfaces: each function of the header, and the two example projects."""

import ctypes
import json
import os
import re
import shlex
import shutil
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from ctypes import byref, c_char_p, c_double, c_int, c_int64, c_ssize_t, c_void_p
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from embedding_support import (
    DOUBLES,
    EXAMPLES,
    OBJECTIVE,
    START,
    TESTS,
    c_library,
    c_objective,
    compile_c,
    quiet_rosenbrock,
    run,
)

import cgcore
from cgcore import LineSearch, Method, Status
from cgcore._methods import METHODS, SEARCHES

ERROR = -2
HEADER = Path(cgcore.get_include()) / "cgcore.h"
VECTOR = c_void_p
PROTOTYPES = {
    "api_version": [c_int],
    "create": [c_void_p, c_ssize_t],
    "destroy": [None, c_void_p],
    "set_number": [c_int, c_void_p, c_char_p, c_double],
    "set_name": [c_int, c_void_p, c_char_p, c_char_p],
    "set_bounds": [c_int, c_void_p, VECTOR, VECTOR],
    "minimize": [c_int, c_void_p, c_void_p, c_void_p, VECTOR],
    "start": [c_int, c_void_p, VECTOR],
    "ask": [c_int, c_void_p, c_void_p, c_void_p],
    "tell": [c_int, c_void_p, c_double],
    "result": [c_int, c_void_p, VECTOR, c_void_p, VECTOR],
    "count": [c_int64, c_void_p, c_char_p],
    "message": [c_char_p, c_void_p],
}
COUNTS = ("nit", "nfev", "njev", "nrestart")


@pytest.fixture
def c():
    return functions_of(c_library("interface"))


def functions_of(library):
    """The header's functions. ctypes releases the GIL around each but `load`."""

    def address(name):
        return c_void_p.in_dll(library, f"address_of_{name}").value

    known = {name: types for name, types in PROTOTYPES.items() if hasattr(library, f"address_of_{name}")}
    functions = {name: ctypes.CFUNCTYPE(*types)(address(name)) for name, types in known.items()}
    c = SimpleNamespace(
        load=ctypes.PYFUNCTYPE(c_int)(address("import")), forget=library.forget_import, **functions
    )
    assert c.load() == 0
    return c


@pytest.fixture
def solver(c):
    handle = c.create(START.size)
    yield handle
    c.destroy(handle)


def outcome(c, solver, n=START.size):
    x, g, f = np.empty(n), np.empty(n), c_double()
    status = c.result(solver, x.ctypes.data, byref(f), g.ctypes.data)
    return status, x.tobytes(), f.value, g.tobytes(), *(c.count(solver, name.encode()) for name in COUNTS)


def expected(x0=START, **options):
    result = cgcore.minimize(quiet_rosenbrock, x0, jac=True, **options)
    return (
        result.status,
        result.x.tobytes(),
        result.fun,
        result.jac.tobytes(),
        *(result[name] for name in COUNTS),
    )


def in_one_call(c, solver, x0=START):
    x = x0.copy()
    status = c.minimize(solver, c_objective("rosenbrock"), None, x.ctypes.data)
    found = outcome(c, solver, x.size)
    assert found[:2] == (status, x.tobytes())
    return found


def answer(c, solver, n=START.size):
    x, g = DOUBLES(), DOUBLES()
    assert c.ask(solver, byref(x), byref(g)) == Status.RUNNING
    return c.tell(solver, c_objective("rosenbrock")(n, x, g, None))


def step_by_step(c, solver, x0=START):
    status = c.start(solver, x0.ctypes.data)
    while status == Status.RUNNING:
        status = answer(c, solver, x0.size)
        assert outcome(c, solver, x0.size)[0] == status  # and looking changes nothing
    return outcome(c, solver, x0.size)


def configure(c, solver, options):
    for name, given in options.items():
        if isinstance(given, str):
            assert c.set_name(solver, name.encode(), given.encode()) == 0
        else:
            assert c.set_number(solver, name.encode(), given) == 0


@pytest.mark.parametrize(
    "options",
    [{"method": name} for name in METHODS]
    + [{"method": "dk", "line_search": name} for name in SEARCHES]
    + [{"maxfev": 11}, {"maxtime": 0}, {"gtol": 0}, {"gtol_rel": 0.1, "gtol_fun": 0.1, "norm": 2}]
    + [{"method": "FR", "restart": "never", "max_step": 0.1}, {"method": "hs", "restart": 3, "threads": 2}],
    ids=lambda options: ",".join(map(str, options.values())),
)
def test_both_forms_give_the_bits_of_minimize(c, solver, options):
    options = {"maxiter": 50} | options
    configure(c, solver, options)
    assert in_one_call(c, solver) == step_by_step(c, solver) == expected(**options)


def test_parameters_of_the_method_and_the_search(c, solver):
    configure(
        c, solver, {"method": "mn", "line_search": "strong-wolfe", "method.mu": 3, "line_search.c2": 0.3}
    )
    configure(c, solver, {"line_search.first_step": "quadratic"})
    search = LineSearch("strong-wolfe", c2=0.3, first_step="quadratic")
    assert in_one_call(c, solver) == expected(method=Method("mn", mu=3), line_search=search)


def test_bounds_are_copied_and_wait_for_the_next_start(c, solver):
    lower, upper = np.linspace(-1, 0.3, START.size), np.full(START.size, 0.8)
    bounded = expected(bounds=cgcore.Bounds(lower, upper))
    c.start(solver, START.ctypes.data)
    assert c.set_bounds(solver, lower.ctypes.data, upper.ctypes.data) == 0
    lower[:] = np.nan
    while answer(c, solver) == Status.RUNNING:
        pass
    assert outcome(c, solver) == expected()
    assert in_one_call(c, solver) == step_by_step(c, solver) == bounded

    assert c.set_bounds(solver, lower.ctypes.data, None) == ERROR
    assert b"variable 0" in c.message(solver)
    assert in_one_call(c, solver) == bounded
    assert c.set_bounds(solver, None, upper.ctypes.data) == 0
    assert in_one_call(c, solver) == expected(bounds=cgcore.Bounds(ub=upper))
    assert c.set_bounds(solver, None, None) == 0
    assert in_one_call(c, solver) == expected()


def test_a_gradient_that_is_not_written_is_not_finite(c, solver):
    x, g = c_void_p(), c_void_p()
    c.start(solver, START.ctypes.data)
    c.ask(solver, byref(x), byref(g))
    assert c.tell(solver, 0) == Status.NOT_FINITE


def test_the_full_matrix(c, solver):
    assert c.set_name(solver, b"precond", b"sparse") == ERROR
    assert c.set_name(solver, b"precond", b"dense") == 0
    assert in_one_call(c, solver) == step_by_step(c, solver) == expected(precond="dense")
    assert c.set_name(solver, b"precond", b"none") == 0
    assert in_one_call(c, solver) == expected()


def test_long_vectors_in_several_threads(c):
    def solve(n):
        solver, x0 = c.create(n), np.resize(START, n)
        try:
            return in_one_call(c, solver, x0) == step_by_step(c, solver, x0) == expected(x0)
        finally:
            c.destroy(solver)

    c_objective("rosenbrock")
    with ThreadPoolExecutor(3) as pool:
        assert all(pool.map(solve, [2, 5002, 9000]))


def test_options_wait_for_the_next_start(c, solver):
    status = c.start(solver, START.ctypes.data)
    configure(c, solver, {"method": "dk"})
    while status == Status.RUNNING:
        status = answer(c, solver)
    assert outcome(c, solver) == expected()
    assert c.message(solver).startswith(b"Converged: ")
    assert in_one_call(c, solver) == expected(method="dk")
    configure(c, solver, {"method": "auto", "method.memory": 30})
    assert in_one_call(c, solver) == expected(method=Method("auto", memory=30))


def test_a_start_may_be_the_point_that_the_solver_lent(c, solver):
    c.start(solver, START.ctypes.data)
    answer(c, solver)
    x, g = DOUBLES(), DOUBLES()
    c.ask(solver, byref(x), byref(g))
    x0 = np.array(x[: START.size])
    configure(c, solver, {"method": "dk"})
    assert c.start(solver, x) == c.ask(solver, byref(x), byref(g)) == Status.RUNNING
    assert x[: START.size] == list(x0)


def test_refusals_say_why_and_do_no_harm(c, solver):
    x, g, start, bad = DOUBLES(), DOUBLES(), START.ctypes.data, START * np.nan
    for function, arguments, text in [
        (c.set_name, [b"method", b"dkk"], 'method (given "dkk") is not the name of a method'),
        (c.set_name, [b"gtol", b"x" * 999], "is not an option that takes a name"),
        (c.set_name, [b"method", None], "is NULL"),
        (c.set_number, [b"gtol", -1], "gtol (given -1) must be finite, and 0 or more"),
        (c.set_number, [b"maxiter", np.nan], "must be a whole number"),
        (c.set_number, [b"method.mu", 1], "is not one of its parameters"),
        (c.set_number, [b"method.memory", 1e9], "is out of range"),
        (c.set_number, [None, 1], "is NULL"),
        (c.ask, [byref(x), byref(g)], "needs a cgcore_start before it"),
        (c.tell, [1], "needs a cgcore_ask before it"),
        (c.result, [None, None, None], "no result before the first evaluation"),
        (c.count, [b"calls"], "must be nit, nfev, njev or nrestart"),
        (c.start, [None], "x0 is NULL"),
        (c.start, [bad.ctypes.data], "x0 must be finite"),
        (c.minimize, [None, None, start], "the objective is NULL"),
    ]:
        assert function(solver, *arguments) == ERROR
        assert text in c.message(solver).decode()
        assert function(None, *arguments) == ERROR

    assert c.start(solver, start) == answer(c, solver) == Status.RUNNING
    assert c.tell(solver, 1) == c.ask(solver, None, None) == ERROR
    while answer(c, solver) == Status.RUNNING:
        pass
    assert (c.ask(solver, byref(x), byref(g)), c.tell(solver, 1)) == (Status.CONVERGED, ERROR)
    assert outcome(c, solver) == expected()


def test_parameters_that_conflict_are_refused_at_the_start(c, solver):
    configure(c, solver, {"line_search": "wolfe", "line_search.c1": 0.5})
    assert c.start(solver, START.ctypes.data) == ERROR
    assert b"c1 must be less than c2" in c.message(solver)


def test_impossible_sizes(c):
    assert c.create(0) is c.create(-1) is None
    assert b"n < 1" in c.message(None)
    c.destroy(None)


def test_the_objective_cannot_drive_its_own_solver(c, solver):
    statuses, x = set(), START.copy()

    @OBJECTIVE
    def meddling(n, x, g, data):
        statuses.update(
            [c.start(solver, x), c.tell(solver, 0), c.ask(solver, byref(DOUBLES()), byref(DOUBLES()))]
        )
        return c_objective("rosenbrock")(n, x, g, None)

    c.minimize(solver, meddling, None, x.ctypes.data)
    assert (statuses, outcome(c, solver)) == ({ERROR}, expected())


def test_calls_before_the_import_fail_cleanly(c):
    c.forget()
    assert (c.api_version(), c.create(3), c.start(None, None)) == (0, None, ERROR)
    assert b"cgcore_import has not been called" in c.message(None)
    c.load()
    assert f"#define CGCORE_API_VERSION {c.api_version()}\n" in HEADER.read_text()


@pytest.mark.parametrize(
    "header", sorted((TESTS / "data" / "released-header").iterdir()), ids=lambda path: path.name
)
def test_a_client_of_a_released_header(header):
    c = functions_of(ctypes.CDLL(str(compile_c(TESTS / "data" / "interface.c", include=header))))
    solver = c.create(START.size)
    configure(c, solver, {"method": "dk", "gtol": 1e-8})
    assert in_one_call(c, solver) == step_by_step(c, solver) == expected(method="dk", gtol=1e-8)
    assert c.message(solver).startswith(b"Converged")
    if header.name != "v1":
        upper = np.linspace(0.5, 2, START.size)
        assert c.set_bounds(solver, None, upper.ctypes.data) == 0
        configure(c, solver, {"method": "auto", "precond": "dense"})
        options = {"gtol": 1e-8, "bounds": cgcore.Bounds(ub=upper), "precond": "dense"}
        assert in_one_call(c, solver) == step_by_step(c, solver) == expected(**options)
    c.destroy(solver)


def test_an_older_library_is_refused(c, monkeypatch):
    name, version = b"cgcore._core.interface.TABLE", c_int(0)
    make = ctypes.PYFUNCTYPE(ctypes.py_object, c_void_p, c_char_p, c_void_p)(
        ("PyCapsule_New", ctypes.pythonapi)
    )
    monkeypatch.setattr(name.decode(), make(byref(version), name, None))
    with pytest.raises(ImportError, match="has version 0; upgrade cgcore"):
        c.load()


def test_the_header_the_declarations_and_python_agree():
    header, declarations = HEADER.read_text(), (HEADER.parents[1] / "__init__.pxd").read_text()
    statuses = {name: int(code) for name, code in re.findall(r"CGCORE_(\w+[A-Z]) = (-?\d+)", header)}
    assert statuses == {"ERROR": ERROR, "PRECONDITION": -3} | {
        status.name: status for status in Status if status != Status.CALLBACK
    }
    functions = set(re.findall(r"CGCORE_API_ .*?cgcore_(\w+)\(", header))
    assert {"import", *functions} == set(re.findall(r"cgcore_(\w+)\(", declarations))
    assert set(re.findall(r"CGCORE_(\w+)", declarations)) == {"API_VERSION", "MAXIMA", *statuses}


def test_the_header_is_clean_in_c_and_in_cpp():
    for variable, compiler, language in ("CC", "cc", "-xc -std=c99"), ("CXX", "c++", "-xc++ -std=c++11"):
        flags = f"{language} -fsyntax-only -Wall -Wextra -pedantic -Werror"
        command = shlex.split(f"{os.environ.get(variable, compiler)} {flags}")
        run(*command, "-isystem", sysconfig.get_path("include"), "-include", HEADER, os.devnull)


def build(example, folder):
    """Away from the clone, so that the example can reach only the cgcore that is under test."""
    shutil.copytree(EXAMPLES / example, folder / "source", ignore=shutil.ignore_patterns("build"))
    (folder / "tools.ini").write_text(f"[binaries]\ncython = {[sys.executable, '-m', 'cython']}\n")
    meson = sys.executable, "-m", "mesonbuild.mesonmain"
    run(*meson, "setup", "--native-file", "tools.ini", "-Doptimization=0", "build", "source", cwd=folder)
    run(*meson, "compile", "-C", "build", cwd=folder)
    return folder / "build"


def solution_of_the_examples(method):
    result = cgcore.minimize(quiet_rosenbrock, START, jac=True, method=method, gtol=1e-8)
    assert result.success
    return [result.x.tolist(), result.nfev]


def test_the_c_example(tmp_path):
    program = build("c", tmp_path) / "rosenbrock"
    for method in "auto", "dk":
        reports = re.findall(r"Converged.*\n  calls: (\d+)\n  x: (.*)", run(program, method, cwd=tmp_path))
        found = [[[float(number) for number in x.split()], int(calls)] for calls, x in reports]
        assert found == 2 * [solution_of_the_examples(method)]


USE_OF_THE_CYTHON_EXAMPLE = f"""
import json, cgcore, numpy as np, rosenbrock
found = []
for method in "auto", "dk":
    for step_by_step in False, True:
        x, status, calls = rosenbrock.solve({START.tolist()}, method, step_by_step=step_by_step)
        found.append([x, calls])
    objective = cgcore.Compiled(rosenbrock.__pyx_capi__["objective"], np.array(100.0))
    result = cgcore.minimize(objective, {START.tolist()}, method=method, gtol=1e-8)
    found.append([result.x.tolist(), result.nfev])
try:
    rosenbrock.solve([1, np.nan])
except ValueError as error:
    print(json.dumps([*found, str(error)]))
"""


def test_the_cython_example(tmp_path):
    found = json.loads(run(sys.executable, "-c", USE_OF_THE_CYTHON_EXAMPLE, cwd=build("cython", tmp_path)))
    assert found == 3 * [solution_of_the_examples("auto")] + 3 * [solution_of_the_examples("dk")] + [
        "x0 must be finite"
    ]
