"""Timing whole solves of a `Problem`."""

from collections.abc import Sequence
from time import perf_counter
from typing import Any

import numpy as np

from cgcore import minimize
from cgcore.bench import Row, _referee
from cgcore.problems import Problem

from .solvers import RULES, blas_threads


def fastest_runs(field: Sequence[_referee.Entrant], problem: Problem, rounds: int) -> list[Row]:
    """Of each entrant. They take turns."""
    with blas_threads(1):
        runs = [[_referee.attempt(one, problem, RULES)[0] for one in field] for _ in range(rounds)]
    return [min(rows, key=lambda row: row.seconds or np.inf) for rows in zip(*runs, strict=True)]


def own_cost(problem: Problem, **options: Any) -> tuple[int, float]:
    """The calls of a solve, and its seconds outside them."""
    inside = 0.0

    def fg(x: Any) -> tuple[Any, Any]:
        nonlocal inside
        inside -= perf_counter()
        answer = problem.fg(x)
        inside += perf_counter()
        return answer

    start = perf_counter()
    result = minimize(fg, problem.x0, jac=True, gtol=RULES.gtol, **options)
    if not result.success:
        raise RuntimeError(f"n = {problem.n}, {options}: {result.message}")
    return result.nfev, perf_counter() - start - inside
