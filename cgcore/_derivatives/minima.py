"""The minima of many problems, one a row, and differences of f or its gradient around them.

Every array has a row for each problem. A mask `which` says which rows to evaluate, and the others get NaN.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cgcore._core.engine import measure_noises
from cgcore._derivatives.point import signs
from cgcore._support.arrays import Floats

Mask: TypeAlias = NDArray[np.bool_]
# Takes flat points and the numbers of their rows. Gives the gradients if there are any, or else the values.
Sample: TypeAlias = Callable[[NDArray[Any], NDArray[np.int64]], Floats]

# The noise is measured at 8 points within two steps. If it does not show there, the line may grow so long.
_SPACING, _MOST_SPACINGS = 0.25, 1e4


def dot(a: Floats, b: Floats) -> Floats:
    """Row by row. A variable that `a` does not move counts for nothing, even if its slope is not finite."""
    return np.asarray(np.einsum("...i,...i->...", a, np.where(a == 0, 0, b)))


class Minima:
    """`f` is not finite in the rows that are to be left out."""

    def __init__(self, sample: Sample, x: NDArray[Any], f: Floats, g: Floats | None, box: Any) -> None:
        self._sample, self._dtype = sample, x.dtype
        self.x, self.f, self.g = x.astype(float), f, g
        self._lower, self._upper = (np.broadcast_to(side, x.shape).astype(float) for side in box)
        self._below, self._above = self.x - self._lower, self._upper - self.x
        self.is_free = (self._below > 0) & (self._above > 0) & np.isfinite(f)[:, None]
        self.epsilon = float(np.finfo(x.dtype).eps)
        self.grid = 2 * np.spacing(abs(x)).astype(float)

    def on_grid(self, step: Floats) -> Floats:
        """The nearest step that can be added to x without rounding, as can its half."""
        count = step / self.grid
        return np.where(abs(count) < 1 / self.epsilon, np.rint(count) * self.grid, step)

    def room(self, step: Floats) -> Floats:
        """As a multiple of `step`. The sum of two such steps must fit in the box, either way."""
        return np.asarray(np.fmin.reduce((self._below + self._above) / abs(4 * step), axis=1))

    def _at(self, step: Floats, which: Mask) -> Floats:
        at_x = self.f if self.g is None else self.g
        found = np.full_like(at_x, np.nan)
        points = np.clip(self.x + step, self._lower, self._upper).astype(self._dtype)
        is_x = which & (points == self.x).all(axis=1)
        found[is_x] = at_x[is_x]
        if (rows := np.flatnonzero(which & ~is_x & np.isfinite(points).all(axis=1))).size:
            found[rows] = self._sample(points[rows], rows.astype(np.int64, copy=False))
        return found

    def _ends(self, step: Floats, which: Mask, centre: Any) -> tuple[Floats, Floats, Floats]:
        """A box moves them inwards, which changes no curvature of a quadratic."""
        middle = np.clip(centre, abs(step) - self._below, self._above - abs(step))
        return self._at(middle + step, which), middle, self._at(middle - step, which)

    def change(self, step: Floats, which: Mask) -> Floats:
        """Of the gradient over `step`, or else of f."""
        ahead, _, behind = self._ends(step, which, 0)
        return (ahead - behind) / 2

    def second(self, step: Floats, which: Mask, centre: Any = 0) -> Floats:
        """The second difference of f over `step`, at x + `centre`."""
        ahead, middle, behind = self._ends(step, which, centre)
        if self.g is not None:
            return dot(step, ahead - behind) / 2
        between = self._at(middle, which)
        return (ahead - between) + (behind - between)

    def noise(self, steps: Floats, which: Mask) -> tuple[Floats, Floats]:
        """In a second difference over one of `steps`, and the rounding of the type that it is computed in.

        `steps` has a length for each variable.
        """
        pattern, g = signs(steps.shape[1]), self.g

        def on_line(spacings: Any) -> Floats:
            """On the grid, or else the rounding of the points would pass for noise."""
            return np.where(steps > 0, np.maximum(self.on_grid(spacings * _SPACING * steps), self.grid), 0)

        is_cramped = _MOST_SPACINGS * on_line(1) > np.minimum(self._below, self._above)
        ways = np.where(is_cramped, np.where(self._above >= self._below, 1, -1), pattern)
        extents = np.fmin.reduce(np.maximum(self._below, self._above) / on_line(1), 1, initial=_MOST_SPACINGS)

        def combined(found: Floats) -> Floats:
            if g is None:
                return found
            # Slopes in single precision must give a sum in it, since that is how the type is recognised.
            sums, is_single = (
                dot(pattern[::-1] * steps, found),
                (found.astype(np.float32) == found).all(axis=1),
            )
            return np.where(is_single, sums.astype(np.float32), sums)

        def along(spacings: Floats, count: int) -> Floats:
            return combined(self._at(count * ways * on_line(spacings[:, None]), which & (spacings > 0)))

        at_x = combined(self.f if g is None else g)
        return measure_noises(at_x, self._dtype == np.float32, along, extents)
