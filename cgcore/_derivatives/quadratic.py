"""The slopes and curvatures of f at a point, from values alone, along steps that are conjugate.

Like all code in this folder, it expects NumPy's floating-point errors to be ignored.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from cgcore._derivatives.point import Point
from cgcore._derivatives.stencil import Floats, Noise, signs

# Lengths are shares of the variables' sizes. The first is about the cube root of the rounding, and the
# longest stops short of 0. Away from 0, where f may overflow, a solve goes only by that share, or by 1.
_LONGEST, _OUTWARDS = 0.9, 0.1
_FIRST_POWER = 0.3
# A variable within this share of its size from 0 has not run into saturation.
_NEAR_ZERO = 0.1
# A second difference is wanted at so many times the noise, and counts as seen from so many.
_WANTED, _SEEN = 1e4, 30.0
# One above this share of f's scale may have left the quadratic range.
_TOO_LARGE = 1e-4
# The most by which one try changes a length, and the most tries.
_LEAP, _TRIES = 300.0, 10
# Curvatures below this share of the strongest are lost among the errors, so they are measured on their own.
_WEAK = 1e-3
_MOST_PASSES = 4
# A slope's bias moves the model's minimum by about the square of its step's length. From this length on, as
# float32 and noise need, that is more than the verdict takes for settled.
_BIASED = 3e-4
# Noise above this share of f's scale is measured again, at points so many times as close.
_HARMLESS, _CLOSER = 1e-11, 29.0


class Quadratic(NamedTuple):
    steps: Floats  # one a row
    slopes: Floats
    curvatures: Floats  # 0 where none could be seen
    errors: Floats  # of the curvatures, as shares; 0 unless they were asked for
    noise: float  # in f
    lowest: tuple[float, Floats]  # the lowest change of f that was seen, and its step


class _Sampler:
    """Changes of f over steps. Beyond a bound they come from points inside, as they would for a quadratic."""

    def __init__(self, point: Point, sizes: Floats, may_pass_zero: bool) -> None:
        """A size that is only |x| may be far below the scale of a variable that has come to rest near 0."""
        self.point, self.sizes, self.may_pass_zero = point, sizes, may_pass_zero
        self.lowest, self.has_met_non_finite = (0.0, 0 * sizes), False
        self._known: dict[bytes, float] = {}

    def __call__(self, step: Floats) -> float:
        room = self.point.room
        if room is None or not (is_outside := (step > room.above) | (-step > room.below)).any():
            return self._inside(step)
        push = -step * is_outside
        once, twice = self._inside(step + push), self._inside(step + 2 * push)
        return 2 * once - twice + self._inside(2 * push) - 2 * self._inside(push)

    def _inside(self, step: Floats) -> float:
        if not step.any():
            return 0.0
        if (key := step.tobytes()) not in self._known:
            self._known[key] = change = self.point.along(step, 1.0) - self.point.f
            self.has_met_non_finite |= not np.isfinite(change)
            if -np.inf < change < self.lowest[0]:
                self.lowest = change, step
        return self._known[key]

    def length(self, step: Floats) -> float:
        return float((abs(step) / self.sizes)[step != 0].max())

    def longest(self, step: Floats) -> float:
        """As a multiple of `step`. Two such steps, and the push that they may need, must fit in the box."""
        room, is_moved = self.point.room, step != 0
        in_box = (room.widest / abs(step))[is_moved].min() / 4 if room else np.inf
        longest = _LONGEST / self.length(step)
        if not self.may_pass_zero:
            longest = min(longest, (np.maximum(_OUTWARDS * self.sizes, 1) / abs(step))[is_moved].min())
        elif is_moved.sum() == 1:
            longest = max(longest, _LONGEST / abs(step).max())
        return min(longest, float(in_box))

    def look_inwards(self, step: Floats) -> None:
        """Far along it towards 0, where a variable that has run into saturation came from."""
        origins, room = self.point.origins, self.point.room
        most_moved = np.nanargmax(abs(step) / self.sizes)
        if abs(origins[most_moved]) >= _NEAR_ZERO * self.sizes[most_moved]:
            far = -_LONGEST * origins[most_moved] / step[most_moved] * step
            self._inside(np.clip(far, -room.below, room.above) if room else far)

    def fitted(self, step: Floats, least: float, most: float) -> Floats:
        """A multiple of `step` whose second difference lies between the two, if there is one."""
        step, last_finite, has_shrunk = step * min(1, self.longest(step)), None, False
        for _ in range(_TRIES):
            second = abs(self(step) + self(-step))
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

    def model(self, steps: Floats, is_symmetric: bool) -> tuple[Floats, Floats]:
        """The gradient and the Hessian in the basis of `steps`. Symmetry takes twice the calls."""
        ahead, behind = (np.array([self(sign * step) for step in steps]) for sign in (1, -1))
        hessian = np.diag(ahead + behind)
        for i, j in combinations(range(len(steps)), 2):
            cross = self(steps[i] + steps[j]) - ahead[i] - ahead[j]
            if is_symmetric:
                cross = (cross + self(-steps[i] - steps[j]) - behind[i] - behind[j]) / 2
            hessian[i, j] = hessian[j, i] = cross
        return (ahead - behind) / 2, hessian

    def unbiased(self, slopes: Floats, steps: Floats) -> Floats:
        """By Richardson's extrapolation from half of each long step."""
        slopes = slopes.copy()
        for row, step in enumerate(steps):
            if self.length(step) > _BIASED and np.isfinite(half := self(step / 2) - self(-step / 2)):
                slopes[row] = (4 * half - slopes[row]) / 3
        return slopes


def conjugated(hessian: Floats) -> tuple[Floats, Floats]:
    """Mixtures of its basis that are conjugate, one a row, and their curvatures, whose mean is about 1."""
    roots = np.sqrt(abs(np.diag(hessian)))
    roots[roots == 0] = roots.max(initial=0) or 1
    curvatures, axes = np.linalg.eigh(hessian / np.outer(roots, roots))
    return axes.T / roots, curvatures


def _noise_at(point: Point, sizes: Floats, scale_of_f: float) -> Noise:
    """A variable far from 0 may bend f within the usual spacing, which would pass for noise."""
    spacing = point.epsilon**0.5
    noise = point.noise_along(signs(sizes.size) * sizes * spacing, 0.1 / spacing)
    while (
        noise.level > _HARMLESS * scale_of_f and noise.stretch == 1 and spacing > _CLOSER**2 * point.epsilon
    ):
        spacing /= _CLOSER
        closer = point.noise_along(signs(sizes.size) * sizes * spacing, 4)
        if not noise.epsilon * abs(point.f) / 2 < closer.level < noise.level / _CLOSER**0.5:
            break
        noise = closer
    return noise


def measure_quadratic(
    point: Point,
    sizes: Floats,
    scale_of_f: float,
    shortest: Floats | float = 0.0,
    is_for_curvatures: bool = False,
) -> Quadratic | None:
    """Over the variables whose size is not 0. None if f is not finite around the point.

    If it `is_for_curvatures`, they get the accuracy that slopes otherwise get, at several times the calls.
    """
    sample = _Sampler(point, sizes, is_for_curvatures)
    noise = _noise_at(point, sizes, scale_of_f)
    first = noise.epsilon**_FIRST_POWER
    steps = np.diag(np.maximum(first * sizes, shortest))[sizes > 0]
    least = max(_WANTED * noise.level, float(np.finfo(float).tiny))
    least = min(least, max(_TOO_LARGE * scale_of_f, 4 * _SEEN * noise.level))
    most = max(_TOO_LARGE * scale_of_f, 100 * least) if scale_of_f > 0 else np.inf
    straight, found = np.empty((0, sizes.size)), []
    for count in range(1, _MOST_PASSES + 1):
        steps = np.array([sample.fitted(step, least, most) for step in steps]).reshape(-1, sizes.size)
        if (point.origins + steps == point.origins).all(axis=1).any() and sample.has_met_non_finite:
            return None
        if is_for_curvatures and count == 1:
            sample.sizes = np.maximum(sizes, abs(steps).max(axis=0) / _OUTWARDS)
        is_seen = np.array([not abs(sample(s) + sample(-s)) <= _SEEN * noise.level for s in steps], bool)
        straight, steps = np.vstack([straight, steps[~is_seen]]), steps[is_seen]
        slopes, hessian = sample.model(steps, is_symmetric=count > 1)
        if not np.isfinite(hessian).all():
            return None
        if count == 1:  # a mixture of two saturated variables may lead one of them farther out
            for step in steps[np.diag(hessian) < 0]:
                sample.look_inwards(step)
        slopes = slopes if is_for_curvatures else sample.unbiased(slopes, steps)
        mixing, curvatures = conjugated(hessian)
        steps, slopes, second = mixing @ steps, mixing @ slopes, abs(np.diag(hessian)).min(initial=np.inf)
        error = max(_WEAK, 10 * noise.level / second)
        is_final = (abs(curvatures) > error) | (count == _MOST_PASSES)
        if is_for_curvatures:  # all are measured again, or none
            is_final &= count > 1 and is_final.all()
        errors = np.zeros(len(steps))
        for row in np.flatnonzero(is_final) if is_for_curvatures else ():
            half = steps[row] * np.sqrt(second / abs(curvatures[row])) / 2
            errors[row] = abs(4 * (sample(half) + sample(-half)) / second - np.sign(curvatures[row]))
        found.append([column[is_final] for column in (steps, slopes, curvatures, errors)])
        if is_final.all():
            break
        # The weakest keeps the usual length, and the others get its second difference.
        steps, strengths = steps[~is_final], np.maximum(abs(curvatures[~is_final]), error**2)
        target = max(9 * least, min(strengths * (first / np.array([sample.length(s) for s in steps])) ** 2))
        steps = steps * np.sqrt(target / strengths)[:, None]
    steps, slopes, curvatures, errors = (np.concatenate(column) for column in zip(*found, strict=True))
    for step in [*straight, *steps[curvatures < 0]]:
        sample.look_inwards(step)
    for one, other in combinations(straight, 2):  # together they may make a saddle, as in f = x y
        sample((one + other) / 2), sample((one - other) / 2)
    along_straight = [(sample(step) - sample(-step)) / 2 for step in straight]
    return Quadratic(
        np.vstack([steps, straight]),
        np.r_[slopes, [slope if abs(slope) > _SEEN * noise.level else 0 for slope in along_straight]],
        np.r_[curvatures, np.zeros(len(straight))],
        np.r_[errors, np.full(len(straight), np.inf)],
        noise.level,
        sample.lowest,
    )
