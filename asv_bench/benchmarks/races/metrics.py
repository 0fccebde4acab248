"""Badly conditioned problems: the metric that suits each, beside the pairs alone and the peers."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from cgcore import minimize, problems
from cgcore.bench import Row, _referee
from cgcore.problems import Problem

from .solvers import RULES, blas_threads, entrant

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


def own_cost(case: str, problem: Problem) -> tuple[int, float]:
    """The calls of a solve on one thread, and its seconds outside them."""
    inside = 0.0

    def fg(x: Any) -> tuple[Any, Any]:
        nonlocal inside
        inside -= perf_counter()
        answer = problem.fg(x)
        inside += perf_counter()
        return answer

    start = perf_counter()
    result = minimize(fg, problem.x0, jac=True, precond=CASES[case][1], gtol=RULES.gtol, threads=1)
    if not result.success:
        raise RuntimeError(f"{case}, n = {problem.n}: {result.message}")
    return result.nfev, perf_counter() - start - inside


def race(case: str, rounds: int = 2) -> dict[str, Row]:
    """Each entrant's fastest run."""
    build, precond = CASES[case]
    problem = build()
    field = [entrant("auto", precond=precond), entrant("auto", precond="pairs"), *map(entrant, ENTRANTS[2:])]
    with blas_threads(1):
        runs = [[_referee.attempt(one, problem, RULES)[0] for one in field] for _ in range(rounds)]
    fastest = (min(rows, key=lambda row: row.seconds or np.inf) for rows in zip(*runs, strict=True))
    return dict(zip(ENTRANTS, fastest, strict=True))
