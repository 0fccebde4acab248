"""Peak memory and import time, each measured in a fresh process."""

import os
import subprocess
import sys
from pathlib import Path

from . import atoms, fields, metrics
from .objectives import Springs
from .solvers import solve
from .speed import ITERATIONS, UNREACHABLE, warm_up
from .timing import own_cost

SIZES = (10**5, 10**6, 10**7)
MODULES = ("cgcore", "scipy.optimize", "pycgdescent")

_STATUS = Path("/proc/self/status")
CAN_MEASURE_MEMORY = _STATUS.exists()


def peak_bytes(solver: str, n: int) -> int:
    """How far a solve raises the resident memory. That counts the gradients that the objective returns."""
    return int(_call_afresh(f"here._rise_in_bytes({solver!r}, {n})"))


def cost_of_metric(case: str, n: int) -> tuple[int, float, int]:
    """The calls, the solver's own seconds and the rise in resident bytes, for one of `metrics.GROWTH`."""
    calls, seconds, size = _call_afresh(f"*here._cost_of_metric({case!r}, {n})").split()
    return int(calls), float(seconds), int(size)


def cost_of_filter(shape: tuple[int, ...]) -> tuple[int, float, int]:
    """The same for a field."""
    calls, seconds, size = _call_afresh(f"*here._cost_of_filter({shape})").split()
    return int(calls), float(seconds), int(size)


def cost_of_model(element: str, cells: int) -> tuple[float, float, int]:
    """The seconds to build and to apply a crystal's model Hessian, and the rise in resident bytes."""
    to_build, to_apply, size = _call_afresh(f"*here._cost_of_model({element!r}, {cells})").split()
    return float(to_build), float(to_apply), int(size)


def in_vectors(size: int, n: int) -> float:
    return size / (8 * n)


def import_seconds(module: str) -> float:
    """What importing `module` adds to importing NumPy."""
    code = f"import numpy, time; t = time.perf_counter(); import {module}; print(time.perf_counter() - t)"
    return float(_in_fresh_process(code))


def _rise_in_bytes(solver: str, n: int) -> int:
    warm_up([solver])
    springs = Springs(n)
    before = _status_bytes("VmRSS")
    solve(solver, springs, springs.x0, gtol=UNREACHABLE, maxiter=ITERATIONS)
    return _status_bytes("VmHWM") - before  # getrusage's peak would start at that of the parent process


def _cost_of_metric(case: str, n: int) -> tuple[int, float, int]:
    options = {"precond": metrics.CASES[case][1], "threads": 1}
    own_cost(metrics.growing(case, 2500), **options)  # loads what it needs
    problem = metrics.growing(case, n)
    before = _status_bytes("VmRSS")
    return *own_cost(problem, **options), _status_bytes("VmHWM") - before


def _cost_of_filter(shape: tuple[int, ...]) -> tuple[int, float, int]:
    own_cost(fields.heated_body((24, 24)), grid=(24, 24))  # loads what it needs
    problem = fields.heated_body(shape)
    before = _status_bytes("VmRSS")
    return *own_cost(problem, grid=shape), _status_bytes("VmHWM") - before


def _cost_of_model(element: str, cells: int) -> tuple[float, float, int]:
    atoms.seconds_of_model(atoms.crystal(element, 2))  # loads what it needs
    crystal, before = atoms.crystal(element, cells), _status_bytes("VmRSS")
    return *atoms.seconds_of_model(crystal), _status_bytes("VmHWM") - before


def _call_afresh(call: str) -> str:
    code = f"import {__name__} as here; print({call})"
    # Else glibc keeps freed vectors, and a solver that reused them would seem to need less.
    return _in_fresh_process(code, MALLOC_MMAP_THRESHOLD_="131072")


def _status_bytes(field: str) -> int:
    return 1024 * int(_STATUS.read_text().partition(f"{field}:")[2].split()[0])


def _in_fresh_process(code: str, **variables: str) -> str:
    # With this process's search path, it measures the same copy of cgcore.
    search_path = [str(Path(__file__).resolve().parents[2]), *sys.path]
    environment = os.environ | variables | {"PYTHONPATH": os.pathsep.join(search_path)}
    return subprocess.check_output([sys.executable, "-P", "-c", code], env=environment, text=True)
