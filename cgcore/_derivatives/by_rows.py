"""Gradients of a vectorized objective from its values: each call moves one variable in every row.

What a row gets depends on that row alone. NumPy's floating-point errors are to be ignored.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cgcore._derivatives.stencil import DOUBLE, SINGLE, Flags, Floats

# A start below this tells the scale of its variable, which is then taken to be so many times as large.
_SMALL, _ROOM_TO_GROW = 0.1, 10
# Complex steps suffer no cancellation, so they can be as short as this share.
_COMPLEX_STEP = 1e-20
# A step that changes f by fewer roundings shows no slope. It grows by this factor, then by its square, and so
# on, up to that share of its variable or of 1.
_VISIBLE, _FIRST_GROWTH, _LONGEST = 30, 8.0, 0.1
# One that changes f by so many times itself may drown the slope too. It is cut to change f by that share.
_VAST, _MODEST = 1e4, 1e-2

_Values = Callable[[NDArray[Any]], NDArray[Any]]


class Estimate(NamedTuple):
    slopes: Floats
    calls: NDArray[np.int64]  # that each row has needed, with the one for f
    errors: Floats  # from rounding, as a norm for each row; infinite if it needed more calls than it had


def calls_for(scheme: str, n: int) -> int:
    """The fewest for a value with its gradient."""
    return 1 + n * (1 if scheme == "cs" else 2)


def by_complex_steps(values: _Values, x: NDArray[Any]) -> Estimate:
    slopes, steps = np.empty(x.shape), _COMPLEX_STEP * np.where(x == 0, 1, abs(x).astype(float))
    for column in range(x.shape[1]):
        moved = x.astype(complex)
        moved[:, column] += 1j * steps[:, column]
        slopes[:, column] = values(moved).imag / steps[:, column]
    return Estimate(slopes, np.full(len(x), calls_for("cs", x.shape[1]), np.int64), np.zeros(len(x)))


class _Parabolas(NamedTuple):
    slopes: Floats
    errors: Floats
    responses: Floats  # the larger change of f
    is_lost: Flags  # in the rounding of f

    def where(self, is_chosen: Flags, other: "_Parabolas") -> "_Parabolas":
        return _Parabolas(*(np.where(is_chosen, *pair) for pair in zip(self, other, strict=True)))


class RowDifferences:
    """Around `x`, where the values are `f`. `budgets` are the calls that the rows may take."""

    def __init__(
        self, values: _Values, x: NDArray[Any], f: Floats, is_single: bool, sides: Any, budgets: Any
    ) -> None:
        self._values, self._x, self._f, self._is_single, self._budgets = values, x, f, is_single, budgets
        self._lower, self._upper = (np.broadcast_to(side, x.shape) for side in sides)
        self._has_long_steps = is_single or x.dtype == np.float32
        self._share = (SINGLE if self._has_long_steps else DOUBLE) ** (1 / 3)
        self._calls = np.full(len(x), calls_for("3-point", x.shape[1]), np.int64)
        self._is_cut_short = np.zeros(len(x), bool)

    def estimate(self, starts: NDArray[Any], norm: float) -> Estimate:
        floors = np.where(starts == 0, 1, _ROOM_TO_GROW * np.minimum(abs(starts), _SMALL))
        steps = self._share * np.maximum(abs(self._x), floors, dtype=float)
        columns = [self._fitted(column, step) for column, step in enumerate(steps.T)]
        is_free = self._lower < self._upper
        slopes = np.where(is_free, np.transpose([found.slopes for found in columns]), 0)
        errors = np.where(is_free, np.transpose([found.errors for found in columns]), 0)
        slopes[abs(slopes) < errors] = 0  # a solve would follow that rounding for long, or take it for a kink
        worst = errors.max(axis=1)  # a high power of the errors themselves would underflow
        errors = np.nan_to_num(worst * np.linalg.norm(errors / worst[:, None], norm, axis=1))
        return Estimate(slopes, self._calls, np.where(self._is_cut_short, np.inf, errors))

    def _fitted(self, column: int, first_step: Floats) -> _Parabolas:
        sizes, widths = abs(self._x[:, column]), self._upper[:, column] - self._lower[:, column]
        longest = np.minimum(_LONGEST * np.maximum(sizes, 1), widths / 4)
        step, growth, found = first_step, _FIRST_GROWTH, self._parabolas(column, first_step)
        may_grow = found.is_lost & (step < longest)
        while (may_grow := self._afforded(may_grow)).any():
            longer = np.minimum(growth * step, longest)
            new = self._parabolas(column, np.where(may_grow, longer, step))
            may_grow &= np.isfinite(new.slopes)
            step, found = np.where(may_grow, longer, step), new.where(may_grow, found)
            may_grow, growth = may_grow & new.is_lost & (step < longest), growth * growth

        # A long step has a bias, which could cancel the slope. Half of it has a quarter of that.
        is_biased = step > first_step
        if self._has_long_steps:  # their bias tells once f bends over a step as much as it slopes
            is_biased |= 2 * step * abs(found.slopes) < found.responses
        if (is_biased := self._afforded(is_biased & (found.responses > 0))).any():
            half = self._parabolas(column, np.where(is_biased, step / 2, step))
            unbiased = found._replace(slopes=(4 * half.slopes - found.slopes) / 3, errors=3 * found.errors)
            found = unbiased.where(
                is_biased & (abs(half.slopes - found.slopes) > half.errors + found.errors), found
            )

        shorter = np.maximum(step * np.sqrt(_MODEST * abs(self._f) / found.responses), self._share * sizes)
        is_drowned = (found.responses > _VAST * abs(self._f)) & (abs(found.slopes) < _VAST * found.errors)
        is_drowned &= (self._f != 0) & (shorter > 0) & (shorter < first_step / _FIRST_GROWTH)
        if (is_drowned := self._afforded(is_drowned)).any():
            new = self._parabolas(column, np.where(is_drowned, shorter, step))
            found = new.where(is_drowned & np.isfinite(new.slopes), found)
        return found

    def _afforded(self, is_wanted: Flags) -> Flags:
        """The rows that want two more calls, and have them."""
        is_granted = is_wanted & (self._calls + 2 <= self._budgets)
        self._is_cut_short |= is_wanted & ~is_granted
        self._calls += 2 * is_granted
        return np.asarray(is_granted)

    def _parabolas(self, column: int, step: Floats) -> _Parabolas:
        """Through three points of each row: one on each side, or both where the box has room."""
        origin, f = self._x[:, column].astype(float), self._f
        low, high = self._lower[:, column], self._upper[:, column]
        below, above = origin - low, high - origin
        is_central = np.minimum(below, above) >= step
        inwards = np.where(above >= below, 1, -1) * np.minimum(step, np.maximum(below, above) / 2)
        offsets, values = [], []
        for offset in np.where(is_central, step, inwards), np.where(is_central, -step, 2 * inwards):
            moved = self._x.copy()
            moved[:, column] = np.clip(origin + offset, low, high)
            offsets.append(moved[:, column] - origin)
            values.append(self._values(moved))
        (a, b), changes = offsets, np.array(values) - f
        first, second = changes / offsets
        slopes = first - a * (second - first) / (b - a)
        # Where f is not finite on one side the other has to do.
        slopes = np.where(np.isfinite(slopes), slopes, np.where(np.isfinite(first), first, second))
        responses = np.fmax(*np.where(np.isfinite(changes), abs(changes), np.nan))
        # Different values that all fit float32 were computed in it, whatever type they came in.
        fits_single = np.equal([f, *values], np.array([f, *values], np.float32)).all(axis=0) & (responses > 0)
        epsilon = np.where(self._is_single | fits_single, SINGLE, DOUBLE)
        errors = np.nan_to_num(epsilon * (abs(f) + responses) / abs(b - a))
        return _Parabolas(slopes, errors, responses, responses <= _VISIBLE * epsilon * abs(f))
