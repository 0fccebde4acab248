"""The race on the jobs: the calls to reach the f that L-BFGS-B has after 30, 100 and 300 of its own."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

import cgcore

from ..solvers import blas_threads
from . import geophysics, magnet, ptychography, pulses, registration, seismic, tomography, topology, waveforms
from .job import FinishedError, Job, Tally

MARKS = (30, 100, 300)
BUDGET = 400  # a level that is not reached counts as this many calls
_ROUNDING = 1e-8  # this share of the whole fall of f may be rounding, so no level lies within it of the end


class Case(NamedTuple):
    build: Callable[[], Job]
    libraries: tuple[str, ...]
    own_method: str | None = None


CASES = {
    "resistivity": Case(geophysics.resistivity, ("simpeg",), "Gauss-Newton"),
    "gravity": Case(geophysics.gravity, ("simpeg",), "Gauss-Newton"),
    "migration": Case(seismic.migration, ("pylops", "numba"), "CGLS"),
    "impedance": Case(seismic.impedance, ("pylops",), "CGLS"),
    "velocity and density": Case(seismic.velocity_and_density, ("pylops",), "CGLS"),
    "waveforms": Case(waveforms.waveforms, ("deepwave", "torch"), "torch LBFGS"),
    "tomography": Case(tomography.tomography, ("pylops",)),
    "ptychography": Case(ptychography.ptychography, ("torch",), "ePIE"),
    "registration": Case(registration.registration, ("torch",), "torch LBFGS"),
    "pulses": Case(pulses.pulses, ("torch",)),
    "topology": Case(topology.topology, ("skfem",), "optimality criteria"),
    "magnet": Case(magnet.magnet, ("skfem",), "Newton"),
}
INSTALLED = [name for name, case in CASES.items() if all(map(find_spec, case.libraries))]


def _run_lbfgsb(job: Job, tally: Tally, **options: Any) -> None:
    def in_doubles(x: Any) -> tuple[float, Any]:
        f, g = tally(x)
        return f, g.astype(float)

    optimize.minimize(
        in_doubles, job.x0.astype(float), jac=True, method="L-BFGS-B",
        bounds=job.bounds and optimize.Bounds(*job.bounds), options={"ftol": 0, "gtol": 0, **options},
    )  # fmt: skip


def _run_cgcore(job: Job, tally: Tally, **options: Any) -> None:
    bounds = job.bounds and cgcore.Bounds(*job.bounds)
    cgcore.minimize(tally, job.x0.copy(), jac=True, bounds=bounds, gtol=0, **options)


REFERENCE, OWN = "L-BFGS-B", "own method"
_RUNNERS: dict[str, Callable[[Job, Tally], object]] = {
    REFERENCE: _run_lbfgsb,
    "maxcor=100": partial(_run_lbfgsb, maxcor=100),
    OWN: lambda job, tally: job.own_method(tally),
    "cgcore, flat": _run_cgcore,
    "cgcore, told": lambda job, tally: _run_cgcore(job, tally, **job.told),
    "cgcore, expensive": lambda job, tally: _run_cgcore(job, tally, **job.told, expensive=True),
}
PEERS = (REFERENCE, "maxcor=100", OWN)
ENTRANTS = tuple(name for name in _RUNNERS if name != REFERENCE)

Runs = dict[str, list[float]]  # by entrant, the lowest f after each call


def _run(entrant: str, job: Job, budget: int, goal: float = -np.inf) -> list[float]:
    tally = Tally(job.fg, budget, goal)
    with blas_threads(1), suppress(FinishedError):
        _RUNNERS[entrant](job, tally)
    return tally.lowest


def _levels(lowest: list[float], marks: tuple[int, ...]) -> list[float]:
    """The f after each mark. If the run has converged by then, it meets the level in fewer calls."""
    floor = lowest[-1] + _ROUNDING * (lowest[0] - lowest[-1])
    return [max(lowest[:mark][-1], floor) for mark in marks]


def run_all(
    job: Job, known: Runs | None = None, marks: tuple[int, ...] = MARKS, budget: int = BUDGET
) -> Runs:
    """Each entrant's run, to the last level. Those in `known` are not run again."""
    runs = dict(known or {})
    if REFERENCE not in runs:
        runs[REFERENCE] = _run(REFERENCE, job, marks[-1])
    goal = _levels(runs[REFERENCE], marks)[-1]
    for entrant in ENTRANTS:
        if entrant not in runs and (entrant != OWN or job.own_method):
            runs[entrant] = _run(entrant, job, budget, goal)
    return runs


def gains(runs: Runs, marks: tuple[int, ...] = MARKS, budget: int = BUDGET) -> dict[str, list[float]]:
    """For each entrant and level, L-BFGS-B's calls over the entrant's."""

    def calls(entrant: str, level: float) -> int:
        return next((count for count, f in enumerate(runs[entrant], 1) if f <= level), budget)

    levels = _levels(runs[REFERENCE], marks)
    return {
        entrant: [calls(REFERENCE, level) / calls(entrant, level) for level in levels]
        for entrant in ENTRANTS
        if entrant in runs
    }


def race(case: str) -> dict[str, list[float]]:
    return gains(run_all(CASES[case].build()))
