"""Runs a family of solves with some mechanisms switched off, and says what that loses."""

import re
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cgcore import minimize
from cgcore._core.engine import switch_off

ROOT = Path(__file__).parents[2]
BUDGET = 5000
FAMILIES = {}


class Case(NamedTuple):
    fg: object
    x0: object
    is_right: object  # given the x that was returned
    options: dict
    endings: tuple = ()  # of a solve that cannot succeed; or else success is to mean `is_right`


class Outcome(NamedTuple):
    solved: bool
    is_true: bool  # the verdict
    calls: int


def family(*methods):
    """One for each method, since a mechanism may serve only some."""

    def declare(cases):
        def with_method(method):
            return [case._replace(options={"method": method} | case.options) for case in cases()]

        for method in methods or ["auto"]:
            name = cases.__name__ if method == "auto" else f"{cases.__name__}:{method}"
            FAMILIES[name] = partial(with_method, method)
            FAMILIES[name].module = cases.__module__
        return cases

    return declare


def anywhere(x):
    return True


def near(solution, error=1e-3):
    return lambda x: np.all(abs(x - solution) <= error)


def stationary(problem, x0, gtol=1e-6, **options):
    low, high = (problem.bounds.lb, problem.bounds.ub) if problem.bounds else (-np.inf, np.inf)
    return Case(
        problem.fg, x0, lambda x: abs(x - np.clip(x - problem.jac(x), low, high)).max() <= 1.01 * gtol,
        {"gtol": gtol, "bounds": problem.bounds} | options,
    )  # fmt: skip


def stiff_case(p, **options):
    return Case(p.fg, p.x0, near(p.solution, 1e-2), {"gtol": 1e-8} | options)


def run(case):
    fun = case.fg if case.options.get("jac", True) else lambda x: case.fg(x)[0]
    with warnings.catch_warnings(action="ignore"):
        result = minimize(fun, case.x0, **{"jac": True, "maxfev": BUDGET} | case.options)
        solved = bool(case.is_right(result.x))
    is_true = result.status in case.endings if case.endings else result.success == solved
    return Outcome(solved, is_true, result.nfev)


def outcomes(family, without=()):
    switch_off(*without)
    try:
        return [run(case) for case in family()]
    finally:
        switch_off()


def loss(before, after):
    """The change in solves and in true verdicts, and the ratio of calls where both runs are right."""
    ratios = [b.calls / a.calls for a, b in zip(before, after, strict=True) if all(a[:2] + b[:2])]
    solved, true, _ = np.sum(after, axis=0) - np.sum(before, axis=0)
    return int(solved), int(true), float(np.exp(np.mean(np.log(ratios or [1]))))


def mechanisms():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "src").rglob("*.px?"))
    return sorted(set(re.findall(r'is_on\("(\w+)"\)', source)))
