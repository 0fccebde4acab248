"""How often small fits come out right, from a naive start with no options."""

import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize

import cgcore
from cgcore.problems import Problem
from cgcore.problems._fits import DRAWS
from cgcore.problems._forms import seeded

SOLVERS: dict[str, Callable[..., Any]] = {"auto": cgcore.minimize} | {
    f"SciPy {method}": partial(scipy.optimize.minimize, method=method)
    for method in ("L-BFGS-B", "BFGS", "CG")
}
FORMS = ("exact gradient", "differences", "differences, one variable rounded")


def outcome(solver: str, form: str, problem: Problem) -> str:
    """A fit is right if its f is within 1e-4 of the minimum, relative to that where it is above 1."""

    def rounded(x: Any) -> float:
        return problem.fun(np.r_[x[0].round(6), x[1:]])

    fun = dict(zip(FORMS, (problem.fg, problem.fun, rounded), strict=True))[form]
    with warnings.catch_warnings(action="ignore"):
        result = SOLVERS[solver](fun, problem.x0, jac=form == FORMS[0] or None)
    if problem.fun(result.x) <= problem.fmin + 1e-4 * max(abs(problem.fmin), 1):
        return "right"
    return "false success" if result.success else "failed"


def race(seeds: int = 30) -> dict[tuple[str, str], Counter[str]]:
    """The outcomes by solver and form, over all the fits of `cgcore.problems`."""
    drawn = [draw(seeded(seed)) for draw in DRAWS.values() for seed in range(seeds)]
    problems = [
        Problem("fit", objective.fg, x0, fun=objective.fun, fmin=fmin) for objective, x0, fmin, _ in drawn
    ]
    return {
        (solver, form): Counter(outcome(solver, form, problem) for problem in problems)
        for solver in SOLVERS
        for form in FORMS
    }
