"""The curvatures of f at a minimum, along steps that are conjugate, each with its error.

They come from second differences of f. A gradient gives them for all the steps at once, and more precisely.
"""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from cgcore._core.engine import LineDifferences
from cgcore._derivatives.point import Point, signs
from cgcore._support.arrays import Floats, reals

# Lengths are shares of the variables' sizes. The first is about the cube root of the rounding, and the
# longest stops short of 0. A variable's size is at least its fitted step over that share.
_FIRST_POWER, _LONGEST, _OF_ITS_SIZE = 0.3, 0.9, 0.1
# A second difference is wanted at so many times the noise, and counts as seen from so many.
_WANTED, _SEEN = 1e4, 30.0
# One above this share of f may have left the quadratic range.
_TOO_LARGE = 1e-4
# The most by which one try changes a length, and the most tries.
_LEAP, _TRIES = 300.0, 10
# Curvatures below this share of the strongest are lost among the errors, so all are measured again.
_WEAK, _MOST_PASSES = 1e-3, 4


class Quadratic(NamedTuple):
    steps: Floats  # one a row
    curvatures: Floats  # 0 where none could be seen
    errors: Floats  # of the curvatures, as shares


class _Sampler:
    """Second differences over steps. A box moves them inwards, which changes nothing for a quadratic."""

    def __init__(self, point: Point, sizes: Floats) -> None:
        self.point, self.sizes = point, sizes
        self._known: dict[bytes, Any] = {} if point.has_gradient else {(0 * sizes).tobytes(): point.f}

    def _at(self, step: Floats) -> Any:
        """The gradient if there is one, or else f."""
        point, key = self.point, (step + 0.0).tobytes()  # adding 0 takes the sign off a zero
        if key not in self._known and point.has_gradient:
            self._known[key] = np.where(self.sizes > 0, reals(point.gradient(point.moved(step))), 0 * step)
        elif key not in self._known:
            self._known[key] = point.along(step, 1.0)
        return self._known[key]

    def _ends(self, step: Floats) -> tuple[Any, Floats, Any]:
        shift = np.clip(0, abs(step) - self.point.below, self.point.above - abs(step))
        return self._at(shift + step), shift, self._at(shift - step)

    def second(self, step: Floats) -> float:
        ahead, middle, behind = self._ends(step)
        if self.point.has_gradient:
            return float(step @ (ahead - behind) / 2)
        return float((ahead - self._at(middle)) + (behind - self._at(middle)))

    def hessian(self, steps: Floats) -> Floats:
        """In the basis of `steps`."""
        if self.point.has_gradient:
            products = steps @ np.reshape([np.subtract(*self._ends(s)[::2]) for s in steps], steps.shape).T
            return np.asarray((products + products.T) / 4)
        hessian = np.diag([self.second(step) for step in steps])
        for i, j in combinations(range(len(steps)), 2):
            hessian[i, j] = hessian[j, i] = (
                self.second(steps[i] + steps[j]) - hessian[i, i] - hessian[j, j]
            ) / 2
        return hessian

    def noise(self) -> tuple[float, float]:
        """In a second difference, at most; and the rounding of the type that it is computed in."""
        point, lines = self.point, self.point.lines
        direction, extent = point.measure_noise(self.sizes)
        if not point.has_gradient:
            return lines.noise, lines.epsilon
        weights = signs(self.sizes.size)[::-1] * self.sizes
        slopes = LineDifferences(weights @ self._at(0 * direction), point.origins.dtype == np.float32)
        slopes.measure_noise(lambda t: weights @ self._at(t * direction), extent)
        return min(lines.noise, slopes.noise) or max(lines.noise, slopes.noise), lines.epsilon

    def length(self, step: Floats) -> float:
        return float((abs(step) / self.sizes)[step != 0].max())

    def longest(self, step: Floats) -> float:
        """As a multiple of `step`. Two such steps, either way, must fit in the box."""
        is_moved, longest = step != 0, _LONGEST / self.length(step)
        if is_moved.sum() == 1:  # |x| may be far below the scale of a variable that has come to rest near 0
            longest = max(longest, _LONGEST / abs(step).max())
        return min(longest, float((self.point.widest / abs(step))[is_moved].min() / 4))

    def fitted(self, step: Floats, least: float, most: float) -> Floats:
        """A multiple of `step` whose second difference lies between the two, if there is one."""
        step, last_finite, has_shrunk = step * min(1, self.longest(step)), None, False
        for _ in range(_TRIES):
            second = abs(self.second(step))
            if not np.isfinite(second) and last_finite is not None:
                return last_finite
            if not second <= most:
                factor, has_shrunk = np.fmax((least * most) ** 0.25 / second**0.5, 1 / _LEAP), True
            elif second < least and not has_shrunk and self.longest(step) > 1.5:
                factor = min(3 * np.sqrt(np.divide(least, second)), _LEAP, self.longest(step))
                last_finite = step
            else:
                break
            step = step * np.fmin(factor, _LEAP)
        return step


def _conjugated(hessian: Floats) -> tuple[Floats, Floats]:
    """Mixtures of its basis that are conjugate, one a row, and their curvatures, whose mean is about 1."""
    roots = np.sqrt(abs(np.diag(hessian)))
    curvatures, axes = np.linalg.eigh(hessian / np.outer(roots, roots))
    return axes.T / roots, curvatures


def measure_quadratic(point: Point, sizes: Floats) -> Quadratic | None:
    """Over the variables whose size is not 0. None if f or its gradient is not finite around the point."""
    sample = _Sampler(point, sizes)
    noise, epsilon = sample.noise()
    first = epsilon**_FIRST_POWER
    steps, straight = np.diag(first * sizes)[sizes > 0], np.empty((0, sizes.size))
    least = max(min(_WANTED * noise, max(_TOO_LARGE * abs(point.f), 4 * _SEEN * noise)), np.finfo(float).tiny)
    most = max(_TOO_LARGE * abs(point.f), 100 * least) if point.f else np.inf
    for count in range(1, _MOST_PASSES + 1):
        steps = np.array([sample.fitted(step, least, most) for step in steps]).reshape(-1, sizes.size)
        if count == 1:
            if (point.origins + steps == point.origins).all(axis=1).any():
                return None
            sample.sizes = np.maximum(sizes, abs(steps).max(axis=0) / _OF_ITS_SIZE)
        is_seen = np.array([not abs(sample.second(step)) <= _SEEN * noise for step in steps], bool)
        straight, steps = np.vstack([straight, steps[~is_seen]]), steps[is_seen]
        if not np.isfinite(hessian := sample.hessian(steps)).all():
            return None
        mixing, curvatures = _conjugated(hessian)
        steps, second = mixing @ steps, abs(np.diag(hessian)).min(initial=np.inf)
        error = max(_WEAK, 10 * noise / second)
        if count == _MOST_PASSES or ((abs(curvatures) > error).all() and (count > 1 or not len(steps))):
            break
        # The weakest keeps the usual length, and the others get its second difference.
        strengths = np.maximum(abs(curvatures), error**2)
        target = max(9 * least, min(strengths * (first / np.array([sample.length(s) for s in steps])) ** 2))
        steps = steps * np.sqrt(target / strengths)[:, None]
    halves = steps * np.sqrt(second / abs(curvatures))[:, None] / 2
    errors = abs(4 * np.array([sample.second(half) for half in halves]) / second - np.sign(curvatures))
    zeros = np.zeros(len(straight))
    return Quadratic(np.vstack([steps, straight]), np.r_[curvatures, zeros], np.r_[errors, zeros + np.inf])
