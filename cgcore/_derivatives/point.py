"""A point whose derivatives are examined, and values of f near it.

Like all code in this folder, it expects NumPy's floating-point errors to be ignored.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._bounds import Box
from cgcore._core.engine import LineDifferences, as_value
from cgcore._support.arrays import Floats, reals


def signs(n: int) -> Floats:
    """A fixed pattern of ±1 with no period, so that it is unlikely to be special to any problem."""
    return np.where(np.arange(n) ** 2 * 0.6180339887498949 % 1 < 0.5, 1.0, -1.0)


class Point:
    """Make it where NumPy's floating-point errors are still the caller's: `evaluate` runs under those."""

    def __init__(self, evaluate: Callable[[NDArray[Any]], Any], x: NDArray[Any], f: float, box: Box | None):
        self.evaluate, self.x, self.f, self.callers_errors = evaluate, x, f, np.geterr()
        self.origins, self.is_boxed = reals(x), box is not None and not box.is_open
        self.epsilon = float(np.finfo(self.origins.dtype).eps)
        sides = box[:2] if box else (-np.inf, np.inf)
        self.lower, self.upper = (np.broadcast_to(side, self.origins.shape).astype(float) for side in sides)
        with np.errstate(all="ignore"):
            self.below: Floats = self.origins - self.lower
            self.above: Floats = self.upper - self.origins
            self.widest: Floats = np.maximum(self.below, self.above)
            self.widest[self.widest <= 4 * np.spacing(abs(self.origins))] = 0  # a few ulps are no room
        self.lines = LineDifferences(f, self.origins.dtype == np.float32)

    def moved(self, step: Floats) -> NDArray[Any]:
        point = self.x.copy()
        reals(point)[:] = np.clip(self.origins + step, self.lower, self.upper)
        return point

    def along(self, direction: Floats, distance: float) -> float:
        if not np.isfinite(point := self.moved(distance * direction)).all():
            return np.nan
        with np.errstate(**self.callers_errors):
            return as_value(self.evaluate(point), "what fun returned")

    def axis(self, index: int) -> tuple[Callable[[float], float], float, float, float]:
        """One variable's line, as `LineDifferences` takes it."""
        unit = (np.arange(self.origins.size) == index).astype(float)
        return partial(self.along, unit), self.origins[index], self.below[index], self.above[index]

    def inwards(self, direction: Floats, extent: float) -> Floats:
        """The like of `direction` that stays in the box for distances from 0 to `extent`."""
        sizes = np.minimum(abs(direction), self.widest / extent)
        is_cramped = sizes * extent > np.minimum(self.below, self.above)
        return np.where(is_cramped, np.where(self.above >= self.below, sizes, -sizes), np.sign(direction) * sizes)

    def measure_noise(self, sizes: Floats, longest: float) -> None:
        """No farther out than that share of the sizes."""
        root = self.epsilon**0.5
        direction = self.inwards(root * signs(sizes.size) * sizes, max(longest / root, 8))
        self.lines.measure_noise(partial(self.along, direction), longest / root)
