"""`Compiled`: objectives from each kind of compiled code, run without the GIL."""

import ctypes
import gc
import pickle
import weakref
from ctypes import CFUNCTYPE, POINTER, c_double, c_float, c_int, c_ssize_t, c_void_p
from importlib.util import module_from_spec, spec_from_file_location

import cffi
import numba
import numpy as np
import pytest
import scipy
from embedding_support import (
    DOUBLES,
    OBJECTIVE,
    START,
    TESTS,
    bits,
    c_library,
    c_objective,
    compile_c,
    ctrl_c_once,
    python_precond,
    python_rule,
    quiet_rosenbrock,
    rosenbrock,
)
from numba import types

import cgcore
from cgcore import Compiled

ffi = cffi.FFI()
ffi.cdef("double rosenbrock(intptr_t, const double *, double *, void *); struct model { double steepness; };")
capsule_from = ctypes.PYFUNCTYPE(ctypes.py_object, c_void_p, ctypes.c_char_p, c_void_p)(
    ("PyCapsule_New", ctypes.pythonapi)
)
capsule_names = []  # a capsule only borrows its name
NUMBA_DOUBLES = types.CPointer(types.float64)


def new_capsule(pointer, name, destructor):
    capsule_names.append(name)
    return capsule_from(pointer, name, destructor)


def address():
    return ctypes.cast(c_objective("rosenbrock"), c_void_p).value


def declared(*signature):
    return CFUNCTYPE(*signature)(address())


def numba_rosenbrock():
    @numba.cfunc(types.float64(types.intp, NUMBA_DOUBLES, NUMBA_DOUBLES, types.voidptr))
    def objective(n, x, g, data):
        steepness, f = numba.carray(data, 1, np.float64)[0], 0.0
        for i in range(0, n, 2):
            bend, offset = x[i + 1] - x[i] * x[i], 1 - x[i]
            g[i] = -4 * steepness * x[i] * bend - 2 * offset
            g[i + 1] = 2 * steepness * bend
            f += steepness * bend * bend + offset * offset
        return f

    return objective


@OBJECTIVE
def python_behind_ctypes(n, x, g, data):
    return c_objective("rosenbrock")(n, x, g, data)


def is_rosenbrock(objective, steepness):
    expected = cgcore.minimize(rosenbrock, START, (steepness,), jac=True)
    return expected.success and bits(cgcore.minimize(objective, START)) == bits(expected)


FUNCTIONS = {
    "numba": numba_rosenbrock,
    "ctypes": lambda: c_objective("rosenbrock"),
    "ctypes, undeclared": lambda: c_library("objectives")["rosenbrock"],
    "ctypes, ndpointer": lambda: declared(c_double, c_ssize_t, *2 * [np.ctypeslib.ndpointer(float)], DOUBLES),
    "ctypes, void pointers": lambda: declared(c_double, ctypes.c_int64, c_void_p, c_void_p, ctypes.c_char_p),
    "ctypes, callback": lambda: python_behind_ctypes,
    "cffi": lambda: ffi.dlopen(c_library("objectives")._name).rosenbrock,
    "cffi, struct": lambda: ffi.cast("double (*)(ssize_t, double *, double *, struct model *)", address()),
    "capsule, no name": lambda: new_capsule(address(), None, None),
    "capsule, any name": lambda: new_capsule(address(), b"model.objective", None),
    "LowLevelCallable, ctypes": lambda: scipy.LowLevelCallable(c_objective("rosenbrock")),
    "LowLevelCallable, cffi": lambda: scipy.LowLevelCallable(FUNCTIONS["cffi, struct"]()),
}


@pytest.mark.parametrize("kind", FUNCTIONS)
def test_each_kind_of_function_gives_the_bits_of_python(kind):
    assert is_rosenbrock(Compiled(FUNCTIONS[kind](), np.array([7.0])), 7.0)


def test_a_function_of_a_module_that_cffi_compiled(tmp_path):
    builder = cffi.FFI()
    builder.cdef("double rosenbrock(intptr_t, const double *, double *, void *); int abs(int);")
    builder.set_source("by_cffi", '#include "objectives.c"')
    builder.emit_c_code(str(tmp_path / "by_cffi.c"))
    path = compile_c(tmp_path / "by_cffi.c", f"-I{TESTS / 'data'}", "-D_CFFI_NO_LIMITED_API", "-w")
    library = module_from_spec(spec_from_file_location("by_cffi", path)).lib
    assert is_rosenbrock(Compiled(library.rosenbrock), 100.0)
    with pytest.raises(TypeError, match=r"not int \(int\)"):
        Compiled(library.abs)


SEVEN = np.array([7.0])


class Model(ctypes.Structure):
    _fields_ = [("steepness", c_double)]


@pytest.mark.parametrize(
    "data",
    [
        np.array(7.0), np.array([(7.0, 1)], [("steepness", float), ("other", "i1")]), SEVEN.ctypes.data,
        c_double(7), Model(7), (c_double * 1)(7), ctypes.pointer(c_double(7)), ctypes.byref(c_double(7)),
        c_void_p(SEVEN.ctypes.data), ctypes.c_char_p(SEVEN.ctypes.data), ffi.new("double *", 7),
        ffi.new("double[]", [7]), ffi.new("struct model *", [7])[0],
        new_capsule(SEVEN.ctypes.data, b"data", None),
    ],
    ids=lambda data: type(data).__name__,
)  # fmt: skip
def test_each_kind_of_data(data):
    assert is_rosenbrock(Compiled(c_objective("rosenbrock"), data), 7.0)


def test_a_low_level_callable_brings_its_data():
    function = scipy.LowLevelCallable(c_objective("rosenbrock"), c_void_p(SEVEN.ctypes.data))
    assert is_rosenbrock(Compiled(function), 7.0)
    assert is_rosenbrock(Compiled(function, np.array(3.0)), 3.0)


def test_the_function_and_the_data_are_kept_alive_and_not_copied():
    function, data = OBJECTIVE(c_objective("rosenbrock").__call__), np.array([1.0])
    objective, watchers = Compiled(function, data), [weakref.ref(function), weakref.ref(data)]
    data[0] = 7
    del function, data
    gc.collect()
    assert all(watcher() is not None for watcher in watchers)
    assert is_rosenbrock(objective, 7.0)


@pytest.mark.parametrize(
    "signature",
    [
        b"double (intptr_t, double const *, double *, void *)",
        b"double (intptr_t n, const double *restrict x, double *restrict g, struct model *data)",
        b"double f(long long int n, const double* x, double* g, void** data)",
        b"__pyx_t_5numpy_float64_t (__pyx_t_5numpy_intp_t, npy_float64 *, double *, void *)",
        b"double (Py_ssize_t, __pyx_t_5model_real const *, __pyx_t_5model_real *, void *)",
    ],
)
def test_spellings_of_the_right_signature(signature):
    assert is_rosenbrock(Compiled(new_capsule(address(), signature, None)), 100.0)


@pytest.mark.parametrize(
    "signature",
    [
        b"double (int, double *, double *, void *)",
        b"double (unsigned long, double *, double *, void *)",
        b"double (long double, double *, double *, void *)",
        b"double (intptr_t *, double *, double *, void *)",
        b"double (intptr_t, double *, double *)",
        b"double (intptr_t, double *, double *, void *, int __pyx_skip_dispatch)",
        b"double (intptr_t, double *, double *, double)",
        b"double (intptr_t, double **, double *, void *)",
        b"double (intptr_t, long double *, double *, void *)",
        b"double (intptr_t, __pyx_t_5numpy_float32_t *, double *, void *)",
        b"double (intptr_t, __Pyx_memviewslice, __Pyx_memviewslice, void *)",
        b"double *(intptr_t, double *, double *, void *)",
        b"double complex (intptr_t, double *, double *, void *)",
        b"void (intptr_t, double *, double *, void *)",
    ],
)
def test_a_capsule_that_names_a_wrong_signature(signature):
    with pytest.raises(TypeError, match=r"function must be double f\(intptr_t n.*, not "):
        Compiled(new_capsule(address(), signature, None))


def with_result(kind):
    function = c_library("objectives")["rosenbrock"]
    function.restype = kind
    return function


@pytest.mark.parametrize(
    "make",
    [
        lambda: declared(c_double, c_int, DOUBLES, DOUBLES, c_void_p),
        lambda: declared(c_float, c_ssize_t, DOUBLES, DOUBLES, c_void_p),
        lambda: declared(None, c_ssize_t, DOUBLES, DOUBLES, c_void_p),
        lambda: declared(c_double, c_ssize_t, POINTER(c_float), DOUBLES, c_void_p),
        lambda: declared(c_double, c_ssize_t, np.ctypeslib.ndpointer(np.float32), DOUBLES, c_void_p),
        lambda: declared(c_double),
        lambda: with_result(c_float),
        lambda: ffi.cast("double (*)(int, double *, double *, void *)", address()),
        lambda: ffi.cast("double (*)(intptr_t, double *, double *, ...)", address()),
        lambda: scipy.LowLevelCallable(declared(c_double, c_int, DOUBLES, c_void_p)),
        lambda: numba.cfunc("float64(float64)")(lambda x: x),
    ],
)
def test_a_wrong_signature_is_refused_wherever_it_is_declared(make):
    with pytest.raises(TypeError, match=r"function must be double f\(intptr_t n.*, not "):
        Compiled(make())


def test_numba_with_a_pointer_to_a_record():
    record = np.dtype([("centre", float), ("floor", float)])
    pointer = types.CPointer(numba.from_dtype(record))

    def bowl(n, x, g, data):
        model = numba.carray(data, 1)[0]
        g[0] = 2 * (x[0] - model.centre)
        return (x[0] - model.centre) ** 2 + model.floor

    function = numba.cfunc(types.float64(types.intp, NUMBA_DOUBLES, NUMBA_DOUBLES, pointer))(bowl)
    result = cgcore.minimize(Compiled(function, np.array((3, 5), record)), [0.0])
    assert (result.x[0], result.fun) == pytest.approx((3, 5))


def test_numba_with_arrays_for_pointers():
    function = numba.cfunc("float64(intp, float64[::1], float64[::1], voidptr)")(lambda n, x, g, data: 0.0)
    with pytest.raises(TypeError, match=r"function must be .* with pointers .*array"):
        Compiled(function)


@pytest.mark.parametrize(
    ("function", "error", "text"),
    [
        (rosenbrock, TypeError, "needs no Compiled"),
        (numba.njit(rosenbrock), TypeError, "needs no Compiled"),
        (1 << 20, TypeError, "not int"),
        (ffi.new("double *"), TypeError, "function must be a Numba cfunc"),
        (OBJECTIVE(), ValueError, "null pointer"),
        (ctypes.pythonapi["Py_IncRef"], TypeError, "needs the GIL"),
    ],
    ids=lambda given: type(given).__name__,
)
def test_what_is_no_compiled_function(function, error, text):
    with pytest.raises(error, match=text):
        Compiled(function)


@pytest.mark.parametrize(
    "data",
    [
        [7.0], 7.0, np.float64(7), 7, -1, True, ffi.cast("double", 7), np.ones(4)[::2], np.array([None]),
        np.ones(1, np.dtype(float).newbyteorder()), np.zeros(9, np.uint8)[1:].view(float),
    ],
    ids=lambda data: type(data).__name__,
)  # fmt: skip
def test_data_that_would_be_misread(data):
    with pytest.raises((TypeError, ValueError), match=r"^data "):
        Compiled(c_objective("rosenbrock"), data)


def test_arguments_that_do_not_go_with_it():
    objective = Compiled(c_objective("rosenbrock"))
    with pytest.raises(ValueError, match="give them to Compiled as data"):
        cgcore.minimize(objective, START, args=(1,))
    with pytest.raises(ValueError, match="jac must be None"):
        cgcore.minimize(objective, START, jac="3-point")
    with pytest.raises(TypeError, match="takes doubles, but x0 is float32"):
        cgcore.minimize(objective, START.astype(np.float32))
    with pytest.raises(TypeError, match="another process"):
        pickle.dumps(objective)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "dk"},
        {"method": python_rule},
        {"precond": python_precond},
        {"callback": len},
        {"maxfev": 9},
    ],
    ids=",".join,
)
@pytest.mark.parametrize("n", [6, 5002])
def test_options_work_as_with_python(options, n):
    x0, options = np.resize(START, n), {"trace": True, "maxiter": 30} | options
    result = cgcore.minimize(Compiled(c_objective("rosenbrock")), x0, **options)
    assert bits(result) == bits(cgcore.minimize(quiet_rosenbrock, x0, jac=True, **options))


def test_complex_unknowns_arrive_as_pairs():
    result = cgcore.minimize(Compiled(c_objective("rosenbrock")), START.view(complex), gtol=1e-8)
    assert result.x == pytest.approx(np.full(3, 1 + 1j))


def test_the_gil_is_not_held():
    watch = np.zeros(5, np.int64)
    result = cgcore.minimize(Compiled(c_objective("watched"), watch), START)
    assert (watch[0], watch[1]) == (result.nfev, 0)

    # The watch can tell: this call keeps the GIL.
    with_gil = ctypes.cast(c_objective("watched"), ctypes.PYFUNCTYPE(c_double, c_ssize_t, *3 * [c_void_p]))
    with_gil(0, None, None, watch.ctypes.data)
    assert watch[1] == 1


def test_ctrl_c_stops_it_and_a_solver_goes_on():
    watch = np.array([0, 0, 20_000, 0, 0])
    objective, options = Compiled(c_objective("watched"), watch), {"method": "sd", "maxfev": 1000}
    solver = cgcore.Solver(START, **options)
    with ctrl_c_once(lambda: watch[0] > 1):
        solver.run(objective)
    assert not solver.done
    watch[2] = 0
    assert bits(solver.run(objective)) == bits(cgcore.minimize(quiet_rosenbrock, START, jac=True, **options))
