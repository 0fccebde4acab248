"""An objective that counts its calls and their time, and ends a run that goes past its budget."""

import math
from time import perf_counter
from typing import Protocol

import numpy as np

from cgcore._bounds import Bounds
from cgcore.problems._problem import Vector


class Objective(Protocol):
    def fun(self, x: Vector) -> float: ...
    def jac(self, x: Vector) -> Vector: ...
    def fg(self, x: Vector) -> tuple[float, Vector]: ...


class OutOfBudgetError(Exception):
    pass


class Meter:
    """`out` is for a solver that wants the gradient in its own array.

    An objective written for that solver would need no copy, so the copy counts as the objective's time.
    """

    def __init__(self, objective: Objective, maxfev: int) -> None:
        self._objective, self._maxfev = objective, maxfev
        self.bounds: Bounds | None = getattr(objective, "bounds", None)
        self.nfev = self.njev = self.calls = 0
        self.seconds, self.deadline = 0.0, math.inf

    def fun(self, x: Vector) -> float:
        started = perf_counter()
        self._spend(started)
        value = self._objective.fun(x)
        self._charge(started)
        return value

    def jac(self, x: Vector, out: Vector | None = None) -> Vector:
        started = perf_counter()
        self.njev += 1
        gradient = self._objective.jac(x)
        if out is not None:
            out[:] = gradient
        self._charge(started)
        return gradient

    def fg(self, x: Vector, out: Vector | None = None) -> tuple[float, Vector]:
        started = perf_counter()
        self._spend(started)
        self.njev += 1
        value, gradient = self._objective.fg(x)
        if out is not None:
            out[:] = gradient
        self._charge(started)
        return value, gradient

    def projected(self, x: Vector, gradient: Vector) -> Vector:
        """x - clip(x - g), by which L-BFGS-B stops too; infinite outside the bounds."""
        if self.bounds is None:
            return gradient
        least, most = x - np.asarray(self.bounds.ub), x - np.asarray(self.bounds.lb)
        return np.where((least <= 0) & (most >= 0), np.clip(gradient, least, most), np.inf)

    def _spend(self, now: float) -> None:
        if self.nfev >= self._maxfev:
            raise OutOfBudgetError("maxfev")
        if now > self.deadline:
            raise OutOfBudgetError("maxtime")
        self.nfev += 1

    def _charge(self, started: float) -> None:
        self.calls += 1
        self.seconds += perf_counter() - started
