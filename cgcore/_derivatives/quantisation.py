"""Finds variables that f sees only coarsely: rounded for a file, added to a clock, or cast to float32.

Along such a variable f is a flight of terraces, and a short difference gives a slope of 0.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
# The change of f after moving along each of the chosen lines in turn, by that line's offset.
_Changes: TypeAlias = Callable[[NDArray[np.intp], _Floats], _Floats]

_LEAP = 100.0


def find_quanta(changes: _Changes, steps: _Floats, longest: _Floats, level: float) -> _Floats:
    """The width of each line's terraces. It is 0 where f is smooth, or level as far as `longest`.

    Changes of f up to `level` are noise, and one side of each line has no more than that over `steps`.
    """
    quanta = np.zeros(steps.size)
    ahead, change = _leap_off(changes, np.arange(steps.size), steps, longest, level)
    # A smooth f has a slope once it has left the level, also beyond a flat region. A terrace has none.
    shift = np.maximum(ahead / _LEAP, steps) / 10
    which = np.flatnonzero(np.isfinite(change) & (abs(change) * (shift / ahead) > 4 * level))
    is_terrace = np.zeros(steps.size, bool)
    for sign in (-1, 1):  # one of the two may cross an edge
        is_terrace[which] = abs(changes(which, ahead[which] + sign * shift[which]) - change[which]) <= level
        which = which[~is_terrace[which]]
    which = np.flatnonzero(is_terrace)

    behind, _ = _leap_off(lambda chosen, t: changes(chosen, -t), which, steps[which], longest[which], level)
    for sign, outside in ((1, ahead[which]), (-1, behind)):
        for power in (1 / 2, 1 / 4, 1 / 8):
            trial = outside / _LEAP**power
            outside = np.where(abs(changes(which, sign * trial)) <= level, outside, trial)
        quanta[which] += outside
    return quanta


def _leap_off(
    changes: _Changes, which: NDArray[np.intp], steps: _Floats, longest: _Floats, level: float
) -> tuple[_Floats, _Floats]:
    """The first of ever longer offsets at which f has changed, or the longest; and the change there."""
    offsets, found, active = steps.copy(), np.zeros(which.size), np.arange(which.size)
    while (active := active[(offsets[active] < longest[active]) & (abs(found[active]) <= level)]).size:
        offsets[active] = np.minimum(_LEAP * offsets[active], longest[active])
        found[active] = changes(which[active], offsets[active])
    return offsets, found
