"""A first step for each variable: one over which f is quadratic.

The size of x says nothing about it, since x may be a date or may have come to rest near 0. So the step climbs
from just above the rounding of x, until two in a row give the same curvature.
"""

import numpy as np

from cgcore._derivatives.minima import Mask, Minima
from cgcore._support.arrays import Floats

# The first step is epsilon to this power times |x|: 8192 ulps of a double, or 54 of a single. The same share
# of |f| is a second difference that is large enough. Below it, some terms of f may not have moved yet, and
# the others would agree on too small a curvature. Where f is about 0, epsilon to the second power is enough:
# that is well above epsilon^2, at which terms of about 1 begin to move.
_FIRST_POWER, _FLOOR_POWER = 0.75, 1.25
# Steps grow by the first factor, which is odd so that terraces do not repeat; and by the second while f is
# level, but by no more than 1 / epsilon to that power: a single is quadratic for barely two decades.
_RUNG, _OFF_THE_LEVEL, _LEVEL_POWER = 6.7, 100.0, 0.16
# While they agree, they grow by up to 1 / epsilon to this power.
_LEAP_POWER = 0.25
# A second difference within so many roundings of f is level. Two curvatures agree within that share.
_LEVEL, _AGREE = 4.0, 0.1
# Curvatures that agree less well than this, and by a rung's factor less well than before, have begun to bend.
_BENDS = 1e-3
# Noise makes the curvature fall as the step grows. If it rises by so much, so often in a row, f is steeper
# than a square.
_RISE, _MOST_RISES = 3.0, 3
# Noise agrees by chance once in some fifty rungs. So a first agreement is tried at these shares of the step
# too, until the product of the gaps is so small.
_BETWEEN, _NO_CHANCE = (0.61, 0.37, 0.79), 1e-5


def _gap(curvature: Floats, other: Floats) -> Floats:
    return np.fmin(abs(curvature / other - 1), np.finfo(float).max)


def _confirmed(minima: Minima, step: Floats, curvature: Floats, gap: Floats, which: Mask) -> Floats:
    """`gap`, or the widest that shorter steps show."""
    chance = gap
    for share in _BETWEEN:
        if not (which := which & (gap < _AGREE) & (chance > _NO_CHANCE)).any():
            break
        length = (shorter := minima.on_grid(share * step)).max(axis=1)
        found = _gap(minima.second(shorter, which) / length / length, curvature)
        gap, chance = np.where(which, np.maximum(gap, found), gap), chance * found
    return gap


def _climb(minima: Minima, index: int, scale: Floats, which: Mask) -> tuple[Floats, Floats]:
    """The step and its second difference, which is 0 if f is level, and NaN if f is not finite around x."""
    size, epsilon, count = abs(minima.x[:, index]), minima.epsilon, len(minima.x)
    unit = np.arange(minima.x.shape[1]) == index
    goal = np.maximum(epsilon**_FIRST_POWER * abs(minima.f), epsilon**_FLOOR_POWER * scale)
    level = _LEVEL * epsilon * abs(minima.f) * (minima.g is None) + np.finfo(float).tiny / epsilon
    # Without a hint from x, the scales from epsilon^2 to its inverse are searched.
    longest = np.minimum(np.maximum(size, 1) / epsilon**2, minima.room(unit * np.ones((count, 1))))
    length = np.where(size > 0, np.maximum(epsilon**_FIRST_POWER * size, minima.grid[:, index]), epsilon**2)

    is_open: Mask = minima.is_free[:, index] & which
    best, best_second, least_gap = np.zeros(count), np.where(is_open, np.nan, 0), np.full(count, np.inf)
    before, gap_before, rises = np.full(count, np.nan), np.full(count, np.inf), np.zeros(count)
    while is_open.any():
        step = minima.on_grid(unit * np.minimum(length, longest)[:, None])
        is_last, length = length >= longest, step[:, index]
        second = minima.second(step, is_open)
        is_open &= np.isfinite(second)
        is_level, curvature = abs(second) <= level, second / length / length
        best_second[is_open & np.isnan(best_second)] = 0

        gap = np.where(is_level, np.inf, _gap(curvature, before))
        gap = _confirmed(minima, step, curvature, gap, is_open & (least_gap >= _AGREE))
        # Truncation sets in gradually. A jump means that more terms have begun to move.
        least_gap[is_open & (gap_before < _BENDS) & (abs(curvature) > _RISE * abs(before))] = np.inf
        has_agreed, agrees = least_gap < _AGREE, gap < _AGREE
        has_levelled_off = has_agreed & (abs(curvature) < abs(best_second / best / best) / 2)
        is_best = is_open & ~has_levelled_off & (agrees | (gap < least_gap))
        for field, found in (best, length), (best_second, second), (least_gap, gap):
            field[is_best] = found[is_best]

        rises = np.where(abs(curvature) > _RISE * abs(before), rises + 1, 0)
        is_enough = (abs(second) >= goal) | (gap > np.maximum(_BENDS, _RUNG * gap_before))
        is_open &= ~(is_last | has_levelled_off | (agrees & is_enough) | (rises >= _MOST_RISES))
        # A gap that is truncation grows as the square of the step, and f need not be defined far beyond it.
        leap = np.clip(
            np.sqrt(np.minimum(4 * goal / abs(second), _AGREE / gap)), _RUNG, epsilon**-_LEAP_POWER
        )
        length = length * np.where(
            is_level, min(_OFF_THE_LEVEL, epsilon**-_LEVEL_POWER), np.where(agrees, leap, _RUNG)
        )
        before, gap_before = np.where(is_level, np.nan, curvature), gap
    return best, best_second


def climb(minima: Minima) -> Floats:
    """For all variables. An f that bends below the floor has terms far below 1, so the floor is lowered."""
    count, n = minima.x.shape

    def each(scale: Floats, which: Mask) -> Floats:
        return np.stack([_climb(minima, i, scale, which) for i in range(n)], axis=2)

    found = each(np.ones(count), np.ones(count, bool))
    least = np.fmin.reduce(np.where(found[1] == 0, np.inf, abs(found[1])), axis=1)
    is_small = least < minima.epsilon**_FLOOR_POWER
    return np.where(is_small[:, None], each(least, is_small), found) if is_small.any() else found
