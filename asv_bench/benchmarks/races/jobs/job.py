"""What a job is, and what counts its calls."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

Objective = Callable[[Any], tuple[float, Any]]


class FinishedError(Exception):
    """The calls are spent, or the last level is reached."""


class Tally:
    """The lowest f after each call. It ends the run itself, since no two solvers limit their calls alike."""

    def __init__(self, fg: Objective, budget: int, goal: float = -math.inf) -> None:
        self.lowest: list[float] = []
        self._fg, self._budget, self._goal = fg, budget, goal

    def __call__(self, x: Any) -> tuple[float, Any]:
        f, g = self._fg(x)
        self.count(f)
        return f, g

    def count(self, f: float = math.inf) -> None:
        """For work as costly as a call, such as a product with the Hessian, which may yield no f."""
        self.lowest.append(float(np.fmin(f, self.lowest[-1] if self.lowest else math.inf)))
        if len(self.lowest) >= self._budget or self.lowest[-1] <= self._goal:
            raise FinishedError


@dataclass(frozen=True)
class Job:
    fg: Objective  # x and g are flat
    x0: Any
    told: dict[str, Any]  # the options of cgcore that any user could give
    bounds: tuple[Any, Any] | None = None
    own_method: Callable[[Tally], object] | None = None
    truth: Any = None  # the x that made the data


def with_noise(clean: Any, share: float) -> Any:
    return clean + share * clean.std() * np.random.RandomState(0).standard_normal(clean.shape)
