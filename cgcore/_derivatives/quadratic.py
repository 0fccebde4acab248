"""The Hessians of f at its minima, one a row, over steps that are conjugate and fitted to the noise.

They come from second differences of f. A gradient gives them for all the steps at once, and more precisely.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from cgcore._derivatives.minima import Mask, Minima, dot
from cgcore._derivatives.scales import climb
from cgcore._support.arrays import Floats

# A second difference is wanted with epsilon to this power as its share of noise: 5e-7, or 2e-3 for a single.
_WANTED_POWER = 0.4
# Its error is taken as at least so many times the noise, which is itself known only roughly.
_NOISES = 4.0
# The most by which one try changes a step's length, and the most tries.
_LEAP, _TRIES = 30.0, 6
# A step is not shortened for an error below the first. A curvature with an error above the second is none:
# it is noise, or it depends on the step as that of a quartic does.
_GOOD_ENOUGH, _REAL = 1e-5, 0.1
# A curvature below this share of its variables' own is their rounding.
_SINGULAR = 1e-13
# Steps are conjugate if inverting their Hessian magnifies no error by more than the first. The second will do
# for the axes if the result stays within the third, and for the last pass.
_CONJUGATE, _NEARLY, _WITHIN = 1.5, 10.0, 1e-3
_MOST_PASSES = 6
# A curvature that loses this share of itself over Newton's step exists only because x is not quite the
# minimum. The valley of a product a b and the tail of an exponential lose it all, and a quartic two thirds.
_FADES = 0.5
# The loss is measured over a share of Newton's step: at least the first, and the second times the error.
_OF_NEWTON, _ABOVE_ERROR = 0.01, 30.0


class Quadratic(NamedTuple):
    """The first axis counts the problems, and the second their steps."""

    steps: Floats  # 0 for a variable on a bound
    inverse: Floats  # of the Hessian in the basis of the steps
    shares: Floats  # the steps, in units in which each variable's own curvature is 1
    is_flat: Mask
    is_concave: Mask
    is_finite: Mask  # for each problem: f or its gradient was so around x


class _Fitter:
    """Knows each variable's own curvature and the noise, and from them fits the length of any step."""

    def __init__(self, minima: Minima, lengths: Floats, seconds: Floats, which: Mask) -> None:
        self.minima = minima
        self.roots = np.where(seconds != 0, np.sqrt(abs(seconds)) / lengths, 0)
        self.reach = np.sqrt(np.where(seconds != 0, abs(seconds), np.inf).min(axis=1))
        even = np.where(seconds != 0, self.reach[:, None] / self.roots, 0)
        self.noise, self.epsilon = minima.noise(even, which)
        self.wanted = self.epsilon**_WANTED_POWER

    def _noises(self, step: Floats) -> tuple[Floats, Floats]:
        """In a second difference: that of f or its gradient at x, and the rounding of what the step adds."""
        own = ((step * self.roots) ** 2).sum(axis=1)
        measured = self.noise if self.minima.g is None else self.noise * np.sqrt(own) / self.reach
        return measured, np.maximum(self.epsilon / _NOISES, _SINGULAR * _REAL / _NOISES) * own

    def _lengthened(self, step: Floats, second: Floats, which: Mask) -> tuple[Floats, Floats]:
        """Until its second difference, which is also returned, stands well above the noise."""
        minima, is_open = self.minima, which.copy()
        for _ in range(_TRIES):
            measured, rounding = self._noises(step)
            lack = measured / abs(self.wanted * second)
            factor = np.minimum(
                np.minimum(lack ** (0.5 if minima.g is None else 1), _LEAP), minima.room(step)
            )
            is_open &= (factor > 2) & (measured > rounding)
            if not is_open.any():
                break
            longer = minima.on_grid(step * factor[:, None])
            is_open &= np.isfinite(found := minima.second(longer, is_open))
            step[is_open], second[is_open] = longer[is_open], found[is_open]
        return step, second

    def fitted(self, step: Floats, second: Floats | None, which: Mask) -> tuple[Floats, Floats, Floats]:
        """The multiple of `step` with the least error, its second difference, and that error as a share."""
        minima, is_open = self.minima, which.copy()
        best, step = step.copy(), minima.on_grid(step * np.minimum(minima.room(step), 1)[:, None])
        step, second = self._lengthened(step, minima.second(step, which) if second is None else second, which)
        best_second, least = second.copy(), np.full(len(step), np.inf)
        for _ in range(_TRIES):
            # The difference from half the step is the truncation, unless it is the noise.
            gap = abs(4 * minima.second(step / 2, is_open) / second - 1)
            noise = _NOISES * sum(self._noises(step)) / abs(second)
            error = np.maximum(gap, noise)
            is_best = is_open & (error < least)
            best[is_best], best_second[is_best], least[is_best] = (
                step[is_best],
                second[is_best],
                error[is_best],
            )
            is_bent = (is_best | (least > _REAL)) & (gap > np.maximum(_NOISES * noise, _GOOD_ENOUGH))
            is_open &= ~np.isfinite(second) | is_bent | ((gap > _REAL) & (noise < _REAL / _NOISES))
            if not is_open.any():
                break
            # Truncation falls as the square of the step, and the share of the noise grows at most as fast.
            factor = np.maximum((noise / gap) ** 0.25, np.sqrt(_GOOD_ENOUGH / gap) / 2)
            step = minima.on_grid(step * np.fmin(np.fmax(factor, 1 / _LEAP), 0.5)[:, None])
            second = minima.second(step, is_open)
            best_second = np.where(np.isfinite(best_second), best_second, second)
        return best, best_second, least


def _hessians(minima: Minima, steps: Floats, seconds: Floats, is_used: Mask) -> Floats:
    """In the basis of the steps, and 0 for those that are not used."""
    n = steps.shape[1]
    hessians = seconds[:, :, None] * np.eye(n)
    if minima.g is not None and n > 1:
        changes = np.stack([minima.change(steps[:, k], is_used[:, k]) for k in range(n)], axis=2)
        products = steps @ np.where(minima.is_free[:, :, None], changes, 0)
        hessians = (products + products.swapaxes(1, 2)) / 2
    else:
        for i, j in combinations(range(n), 2):
            both = minima.second(steps[:, i] + steps[:, j], is_used[:, i] & is_used[:, j])
            hessians[:, i, j] = hessians[:, j, i] = (both - seconds[:, i] - seconds[:, j]) / 2
    return np.where(is_used[:, :, None] & is_used[:, None, :], hessians, 0)


def _conjugated(scaled: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Gram and Schmidt, for a diagonal of ±1: conjugate mixtures, one a row, and their curvatures.

    Unlike eigenvectors, each stays near one old step, so a variable that f hardly sees spoils no other.
    A curvature that is lost among the `errors` is raised to them, and its step corrects no other.
    """
    n = scaled.shape[1]
    rest, mixtures = scaled.copy(), np.tile(np.eye(n), (len(scaled), 1, 1))
    curvatures = np.empty(scaled.shape[:2])
    for k in range(n):
        is_known = abs(rest[:, k, k]) > errors
        curvatures[:, k] = np.where(is_known, rest[:, k, k], errors)
        parts = (rest[:, k + 1 :, k] * (is_known / curvatures[:, k])[:, None])[:, :, None]
        mixtures[:, k + 1 :] -= parts * mixtures[:, None, k]
        rest[:, k + 1 :] -= parts * rest[:, None, k]
    return mixtures, curvatures


def _fades(
    minima: Minima, steps: Floats, seconds: Floats, errors: Floats, inverse: Floats, which: Mask
) -> Mask:
    """Whether the curvature along each step would vanish if x were closer to the minimum."""
    each = range(steps.shape[1])
    if minima.g is None:
        slopes = np.stack([minima.change(steps[:, k], which[:, k]) for k in each], axis=1)
    else:
        slopes = dot(steps, minima.g[:, None, :])
    newton = -(np.where(which, slopes, 0)[:, None, :] @ inverse @ steps)[:, 0]
    shares = np.clip(_ABOVE_ERROR * errors, _OF_NEWTON, 1)
    there = [minima.second(steps[:, k], which[:, k], minima.on_grid(shares[:, [k]] * newton)) for k in each]
    return np.asarray(1 - np.stack(there, axis=1) / seconds > _FADES * shares)


def measure_quadratic(minima: Minima) -> Quadratic:
    """Over the variables that are free."""
    count, n = minima.x.shape
    lengths, seconds = climb(minima)
    is_finite = np.isfinite(seconds).all(axis=1)
    is_used = is_finite[:, None] & (seconds != 0)
    is_open = np.asarray(is_used.any(axis=1))
    fitter = _Fitter(minima, lengths, seconds, is_open)
    steps = np.where(is_used, lengths, minima.is_free)[:, :, None] * np.eye(n)
    # A step is corrected by those before it. Coarse variables come last, as a correction is below their grid.
    order = np.arange(count)[:, None], np.argsort(np.nan_to_num(fitter.roots * minima.grid), axis=1)
    steps, seconds, is_used, is_free = steps[order], seconds[order], is_used[order], minima.is_free[order]
    errors, inverse = np.zeros((count, n)), np.zeros((count, n, n))

    for number in range(1, _MOST_PASSES + 1):
        for k in np.flatnonzero(is_used[is_open].any(axis=0)):
            which = is_open & is_used[:, k]
            fit = fitter.fitted(steps[:, k], seconds[:, k].copy() if number == 1 else None, which)
            steps[which, k], seconds[which, k], errors[which, k] = (found[which] for found in fit)
        is_finite &= np.isfinite(seconds).all(axis=1)
        is_used &= is_finite[:, None] & (errors < _REAL)
        hessians = _hessians(minima, steps, seconds, is_used & is_open[:, None])
        is_finite &= np.isfinite(hessians).all(axis=(1, 2))
        is_open &= is_finite

        used = is_used[is_open]
        roots = np.where(used, np.sqrt(abs(seconds[is_open])), 1)
        scaled = hessians[is_open] / roots[:, :, None] / roots[:, None, :] + np.eye(n) * ~used[:, None]
        worst = np.where(used, errors[is_open], _SINGULAR).max(axis=1)
        mixtures, curvatures = _conjugated(scaled, worst)
        will_do = ((number == 1) & (worst < _WITHIN / _NEARLY)) | (number == _MOST_PASSES)
        limits = np.where(will_do, _NEARLY, _CONJUGATE)[:, None]
        magnified = (mixtures**2 / abs(curvatures)[:, :, None]).sum(axis=1)
        is_loose = used & ((magnified > limits) | (curvatures * seconds[is_open] < 0))
        mixtures /= roots[:, None, :]
        inverse[is_open] = mixtures.swapaxes(1, 2) @ (mixtures * (used / curvatures)[:, :, None])
        if number == _MOST_PASSES:
            is_used[is_open] &= ~is_loose
        if number == _MOST_PASSES or not is_loose.any():
            break
        # Each new step starts with the second difference of the old one.
        mixed = (roots / np.sqrt(abs(curvatures)))[:, :, None] * mixtures @ steps[is_open]
        is_mixed = is_loose.any(axis=1)
        is_open[np.flatnonzero(is_open)] = is_mixed
        steps[is_open] = mixed[is_mixed]

    is_used &= is_finite[:, None]
    is_used &= ~_fades(minima, steps, seconds, errors, inverse, is_used)
    shares = abs(steps) * np.where(fitter.roots > 0, fitter.roots, 1)[:, None, :]
    return Quadratic(steps, inverse, shares, is_free & ~is_used, is_used & (seconds < 0), is_finite)
