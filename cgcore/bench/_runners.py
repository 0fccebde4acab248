"""Each kind of solver behind one call, under the rules of a bench."""

import math
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from cgcore import minimize
from cgcore._support.optional import require
from cgcore.bench._meter import Meter, OutOfBudgetError
from cgcore.bench._rules import NO_LIMIT, Rules
from cgcore.problems._problem import Vector


class Outcome(NamedTuple):
    x: Vector
    nit: int
    status: str  # what to report unless the point is a solution
    message: str


# It may overwrite the start.
Runner: TypeAlias = Callable[[Meter, Vector, Rules], Outcome]


def run_cgcore(options: Mapping[str, Any], meter: Meter, x0: Vector, rules: Rules) -> Outcome:
    stopping: dict[str, Any] = vars(rules) | {"maxiter": rules.maxiter or NO_LIMIT}
    fun, jac = (meter.fg, True) if stopping.pop("joint") else (meter.fun, meter.jac)
    result = minimize(fun, x0, jac=jac, bounds=meter.bounds, **stopping, **options)
    status = "false success" if result.success else result.status.name.lower().replace("_", " ")
    return Outcome(result.x, result.nit, status, result.message)


class _Observer:
    """Follows one of SciPy's solvers, which cannot state our stopping test or return after an exception."""

    def __init__(self, meter: Meter, x0: Vector, rules: Rules) -> None:
        self._meter, self._rules = meter, rules
        self._gradient = np.full(1, np.inf)
        self.x, self.nit = x0.copy(), 0

    def fg(self, x: Vector) -> tuple[float, Vector]:
        value, self._gradient = self._meter.fg(x)
        return value, self._gradient

    def jac(self, x: Vector) -> Vector:
        self._gradient = self._meter.jac(x)
        return self._gradient

    def iterated(self, intermediate_result: Any) -> None:
        self.nit += 1
        np.copyto(self.x, intermediate_result.x)
        if self._rules.needs_own_test and self._rules.accept(
            intermediate_result.fun, self._meter.projected(self.x, self._gradient)
        ):
            raise StopIteration


def run_scipy(method: str, meter: Meter, x0: Vector, rules: Rules) -> Outcome:
    # SciPy's own test takes the largest component; it must not stop a run that ours would not.
    gtol = rules.gtol if rules.norm == math.inf else rules.gtol / math.sqrt(x0.size)
    options = {"gtol": gtol, "maxiter": rules.maxiter or NO_LIMIT}
    if method == "L-BFGS-B":
        options |= {"ftol": 0, "maxfun": NO_LIMIT}
    # A run that nothing but SciPy can stop is spared the observer, whose work would count as SciPy's.
    is_observed = rules.maxfev < NO_LIMIT or rules.maxtime is not None or rules.needs_own_test
    observer = _Observer(meter, x0, rules) if is_observed else None
    source = observer or meter
    fun, jac = (source.fg, True) if rules.joint else (meter.fun, source.jac)
    optimize = require("scipy.optimize", "bench", f"SciPy's {method}")
    if meter.bounds and method != "L-BFGS-B":
        raise ValueError(f"SciPy's {method} takes no bounds")
    bounds = meter.bounds and optimize.Bounds(meter.bounds.lb, meter.bounds.ub)
    meter.deadline = time.perf_counter() + (rules.maxtime or math.inf)
    try:
        result = optimize.minimize(
            fun,
            x0,
            jac=jac,
            method=method,
            bounds=bounds,
            callback=observer and observer.iterated,
            options=options,
        )
    except OutOfBudgetError as budget:
        assert observer is not None
        return Outcome(observer.x, observer.nit, str(budget), f"Stopped by {budget}.")
    status = (
        "maxiter" if result.nit == rules.maxiter else "false success" if result.success else "no progress"
    )
    return Outcome(result.x, result.nit, status, result.message)
