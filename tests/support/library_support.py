"""libcgcore through ctypes, and programs that are built against it."""

import ctypes
import shlex
import shutil
from contextlib import redirect_stdout
from ctypes import CFUNCTYPE, POINTER, byref, c_char_p, c_double, c_int, c_int64, c_ssize_t, c_void_p
from functools import cache
from io import StringIO
from pathlib import Path

import numpy as np
import pytest
from embedding_support import run

import cgcore
from cgcore._cli import main

LIB = Path(cgcore.get_include()).parent / "lib"
needs_library = pytest.mark.skipif(not (LIB / "libcgcore.so").exists(), reason="this install has no library")

PRECONDITION, ERROR, RUNNING, MAXIMA = -3, -2, -1, 3
PRECONDITIONER = CFUNCTYPE(None, c_ssize_t, c_void_p, c_void_p, c_void_p)
TRANSFORM = CFUNCTYPE(c_int, c_void_p, c_ssize_t, c_ssize_t, c_int, c_void_p)
REDUCE = CFUNCTYPE(c_int, c_void_p, c_int, c_void_p)
EXCHANGE = CFUNCTYPE(c_int, c_void_p, POINTER(c_int64), c_void_p, POINTER(c_int64), c_void_p)


@cache
def library():
    loaded = ctypes.CDLL(str(LIB / "libcgcore.so"))
    loaded.cgcore_create.restype = loaded.cgcore_create_on_ranks.restype = c_void_p
    loaded.cgcore_message.restype, loaded.cgcore_count.restype = c_char_p, c_int64
    return loaded


def view(address, count, dtype):
    size = count * np.dtype(dtype).itemsize
    return np.frombuffer((ctypes.c_char * size).from_address(address) if size else b"", dtype)


def for_c(argument):
    if isinstance(argument, np.ndarray):
        return argument.ctypes.data_as(c_void_p)
    converters = {str: str.encode, float: c_double, int: c_ssize_t}
    return converters.get(type(argument), lambda same: same)(argument)


@TRANSFORM
def numpy_transform(address, length, count, is_single, data):
    """It rounds as the package's own does."""
    numbers = view(address, length * count, np.complex64 if is_single else complex).reshape(length, count)
    np.fft.fft(numbers, axis=0, norm="ortho", out=numbers)
    numbers.view(numbers.real.dtype)[...] *= length**0.5
    return 0


class CSolver:
    """`solver.name(...)` is `cgcore_name(solver, ...)`."""

    def __init__(self, n, *ranks, **options):
        create = library().cgcore_create_on_ranks if ranks else library().cgcore_create
        self.n, self.callbacks, self.handle = n, ranks, c_void_p(create(*map(for_c, (n, *ranks))))
        for name, value in options.items():
            code = (
                self.set_name(name, value) if isinstance(value, str) else self.set_number(name, float(value))
            )
            assert code == 0

    def __del__(self):
        self.destroy()

    def __getattr__(self, name):
        return lambda *arguments: getattr(library(), f"cgcore_{name}")(self.handle, *map(for_c, arguments))

    def solve(self, fg, x0, precond=None, start="start"):
        """By reverse communication. Returns what `findings` does of a result, or else the message."""
        status = getattr(self, start + "_float" * (x0.dtype == np.float32))(x0)
        return self.go_on(fg, x0, precond, status)

    def go_on(self, fg, x0, precond=None, status=RUNNING):
        """`x0` gives only the shape and the type."""
        suffix, x, g = "_float" * (x0.dtype == np.float32), c_void_p(), c_void_p()
        while status == RUNNING:
            request = getattr(self, "ask" + suffix)(byref(x), byref(g))
            point = view(x.value, self.n, x0.dtype).reshape(x0.shape).copy()
            f, answer = (0, precond(point)) if request == PRECONDITION else fg(point)
            if self.n:
                view(g.value, self.n, x0.dtype)[:] = answer.ravel()
            status = self.tell(float(f))
        if status == ERROR:
            return self.message().decode()
        x, g, f = np.empty_like(x0), np.empty_like(x0), c_double()
        assert getattr(self, "result" + suffix)(x, byref(f), g) == status
        return status, f.value, self.count("nfev"), x.tobytes(), g.tobytes()


def findings(result):
    return result.status, result.fun, result.nfev, result.x.tobytes(), result.jac.tobytes()


def config(*options):
    """The words that `cgcore config` prints."""
    with redirect_stdout(StringIO()) as output:
        assert main(["config", *options]) == 0
    return shlex.split(output.getvalue())


def tool(name):
    return shutil.which(name) or pytest.skip(f"there is no {name}")


def skip_without_fftw():
    if not Path(run(tool("cc"), "-print-file-name=libfftw3f.so").strip()).is_absolute():
        pytest.skip("there is no FFTW")


def mpi_tools():
    """The compilers for C and Fortran, and the launcher, of one MPI. That of mpi4py may have no Fortran."""
    compiler = Path(tool("mpif90"))
    return compiler.with_name("mpicc"), compiler, compiler.with_name("mpiexec")
