"""What the tests of the embedding interfaces share."""

import atexit
import ctypes
import os
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
import threading
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from textwrap import dedent

import numpy as np
import pytest

import cgcore

TESTS = Path(__file__).parents[1]
EXAMPLES = TESTS.parent / "examples"
START = np.array([-1.2, 1.0, -0.7, 0.4, 1.3, -0.2])
DOUBLES = ctypes.POINTER(ctypes.c_double)
OBJECTIVE = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_ssize_t, DOUBLES, DOUBLES, ctypes.c_void_p)


def rosenbrock(x, steepness=100.0):
    """Bit for bit what the C and Cython versions give: the same operations, summed in order."""
    bend, offset = x[1::2] - x[::2] * x[::2], 1 - x[::2]
    g = np.empty_like(x)
    g[::2] = -4 * steepness * x[::2] * bend - 2 * offset
    g[1::2] = 2 * steepness * bend
    return float(np.cumsum(steepness * bend * bend + offset * offset)[-1]), g


def quiet_rosenbrock(x):
    with np.errstate(all="ignore"):
        return rosenbrock(x)


def value(x):
    return quiet_rosenbrock(x)[0]


def gradient(x):
    return quiet_rosenbrock(x)[1]


def in_place(x, g):
    f, g[...] = quiet_rosenbrock(x)
    return f


FORMS = {"pair": (quiet_rosenbrock, True), "separate": (value, gradient), "inplace": (in_place, "inplace")}


def python_rule(p):
    return max(0.0, p.gy / p.g0g0)


def python_precond(g):
    return g * np.linspace(0.002, 0.01, g.size).reshape(g.shape)


def drive(solver, fg=quiet_rosenbrock, calls=np.inf):
    while calls > 0 and not solver.done:
        solver.tell(*fg(solver.ask()))
        calls -= 1
    return solver


def bits(result):
    fields = {name: result[name] for name in ("x", "fun", "jac")} | dict(result.trace or {})
    arrays = {name: np.asarray(field) for name, field in fields.items()}
    return {name: result[name] for name in ("status", "message", "nit", "nfev", "njev", "nrestart")} | {
        f"bits of {name}": (array.dtype, array.shape, array.tobytes()) for name, array in arrays.items()
    }


def failing_at(call, function, error=ZeroDivisionError):
    """`function`, but for one call, counted from 0."""
    calls = iter(range(sys.maxsize))

    def failing(*args):
        if next(calls) == call:
            raise error("planned")
        return function(*args)

    return failing


@contextmanager
def ctrl_c_once(is_ready):
    """Expect the block to be ended by a real SIGINT, which another thread sends when `is_ready()`."""
    is_over = threading.Event()

    def send():
        while not is_over.wait(0.005):
            if is_ready():
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
                return

    # A process that was started in the background ignores SIGINT.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    sender = threading.Thread(target=send)
    sender.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            yield
    finally:
        is_over.set()
        sender.join()
        signal.signal(signal.SIGINT, previous)


def child_environment():
    """In which a child finds this environment's tools, and the cgcore that is under test."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    environment["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), environment.get("PATH", "")])
    home = Path(cgcore.__file__).resolve().parents[1]
    if home != Path(sysconfig.get_path("platlib")).resolve():
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, [str(home), os.environ.get("PYTHONPATH")]))
    return environment


def run(*command, cwd=None, timeout=120, environment=()):
    """What the command prints. It must succeed. A variable that is None is unset."""
    variables = {
        key: text for key, text in (child_environment() | dict(environment)).items() if text is not None
    }
    with subprocess.Popen(
        [str(word) for word in command], cwd=cwd, env=variables, text=True,
        stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE,
    ) as process:  # fmt: skip
        try:
            output, errors = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            process.terminate()  # unlike a kill, this lets mpiexec end its ranks
            try:
                output, errors = process.communicate(timeout=10)
            finally:
                process.kill()
            pytest.fail(f"{command} hangs:\n{output[-3000:]}\n{errors[-3000:]}")
    assert process.returncode == 0, f"{output[-3000:]}\n{errors[-3000:]}"
    return output


def run_script(*parts, **variables):
    """In a process of its own, where only `variables` limit the threads."""
    unset = dict.fromkeys(("OMP_NUM_THREADS", "OMP_THREAD_LIMIT"))
    script = "\n".join(map(dedent, parts))
    return run(sys.executable, "-c", script, cwd=_scratch(), environment=unset | variables).strip()


@cache
def _scratch():
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)  # Windows keeps a library that is loaded
    return folder


def _compiler():
    if sys.platform == "win32":  # where a backslash escapes nothing
        return [word.strip('"') for word in shlex.split(os.environ.get("CC", "gcc"), posix=False)]
    return shlex.split(os.environ.get("CC", "cc"))


def _flags_to_call_python():
    if sys.platform == "win32":
        import _winapi

        # A DLL may leave no symbol open, and ctypes does not look for MinGW's own DLLs on the PATH.
        return ["-DMS_WIN64=", "-static", _winapi.GetModuleFileName(sys.dllhandle)]
    return ["-fPIC", *(["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else [])]


def compile_c(source, *flags, include=None):
    suffix = ".pyd" if sys.platform == "win32" else ".so"
    path = Path(tempfile.mkdtemp(dir=_scratch())) / f"{source.stem}{suffix}"
    run(
        *_compiler(), "-shared", "-O1", "-ffp-contract=off", "-Wall", "-Werror",
        f"-I{include or cgcore.get_include()}", f"-I{sysconfig.get_path('include')}",
        *flags, source, *_flags_to_call_python(), "-o", path,
    )  # fmt: skip
    return path


@cache
def c_library(name):
    return ctypes.CDLL(str(compile_c(TESTS / "data" / f"{name}.c")))


def c_objective(name):
    return ctypes.cast(c_library("objectives")[name], OBJECTIVE)
