"""Badly conditioned problems: the metric that suits each, beside the pairs alone and the peers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cgcore import problems
from cgcore.bench import Row
from cgcore.problems import Problem

from .solvers import entrant
from .timing import fastest_runs

ENTRANTS = ("with the metric", "pairs alone", "L-BFGS-B", "CG_DESCENT m=0")


def beam(n: int = 2000) -> Problem:
    """On a soft bed that stiffens as it sinks: a band of half-width 2."""
    load = np.sin(np.linspace(0, 9, n) ** 2 / 3)

    def fg(u: Any) -> tuple[Any, Any]:
        moment = 1e5 * np.convolve(u, [1, -2, 1], "valid")
        bed = np.cosh(u) - load * u
        return moment @ moment / 2e5 + bed.sum(), np.convolve(moment, [1, -2, 1]) + np.sinh(u) - load

    return Problem("beam", fg, np.zeros(n))


def bumps(n: int = 400) -> Problem:
    """Poisson regression on overlapping Gaussians: full, and no scaling helps."""
    features = np.exp(-((np.subtract.outer(np.linspace(0, n, 4 * n), np.arange(n)) / 2) ** 2))
    counts = np.random.RandomState(0).poisson(30 + 25 * np.sin(np.linspace(0, 40, 4 * n)))

    def fg(w: Any) -> tuple[Any, Any]:
        rates = np.exp(scores := features @ w)
        return (rates - counts * scores).sum() + 1e-3 * w @ w, (rates - counts) @ features + 2e-3 * w

    return Problem("bumps", fg, np.zeros(n))


def _named(name: str) -> Callable[[], Problem]:
    return lambda: problems.get(name)


CASES: dict[str, tuple[Callable[[], Problem], str | None]] = {
    "beam": (beam, None),
    "chained-rosenbrock": (_named("chained-rosenbrock"), None),
    "diffusion": (_named("diffusion"), "sparse"),
    "minimal-surface": (_named("minimal-surface"), "sparse"),
    "denoising": (_named("denoising"), "sparse"),
    "bumps": (bumps, "dense"),
}


GROWTH = {"beam": (10**5, 10**6), "diffusion": (100**2, 316**2, 1000**2)}


def growing(case: str, n: int) -> Problem:
    return beam(n) if case == "beam" else problems.get(case, n)


def race(case: str, rounds: int = 2) -> dict[str, Row]:
    """Each entrant's fastest run."""
    build, precond = CASES[case]
    problem = build()
    field = [entrant("auto", precond=precond), entrant("auto", precond="pairs"), *map(entrant, ENTRANTS[2:])]
    return dict(zip(ENTRANTS, fastest_runs(field, problem, rounds), strict=True))
