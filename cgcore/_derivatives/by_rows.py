"""Gradients of a vectorized objective from its values: each call moves one variable in every row.

What a row gets depends on that row alone. NumPy's floating-point errors are to be ignored.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cgcore._derivatives.stencil import SINGLE, Flags, Floats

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
    errors: Floats  # from rounding, of each row's worst slope; infinite if it needed more calls than it had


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


def by_differences(
    values: _Values,
    x: NDArray[Any],
    f: Floats,
    epsilon: float,
    starts: NDArray[Any],
    sides: Any,
    budgets: Any,
) -> Estimate:
    """`epsilon` is of the coarser type of x and f, and `budgets` are the calls that the rows may take."""
    floors = np.where(starts == 0, 1, _ROOM_TO_GROW * np.minimum(abs(starts), _SMALL))
    steps = epsilon ** (1 / 3) * np.maximum(abs(x), floors, dtype=float)
    lower, upper = (np.broadcast_to(side, x.shape) for side in sides)
    longest = np.minimum(_LONGEST * np.maximum(abs(x), 1), (upper - lower) / 4)
    slopes, errors = np.empty(x.shape), np.zeros(len(x))
    calls = np.full(len(x), calls_for("3-point", x.shape[1]), np.int64)
    for column, (step, most, low, high) in enumerate(zip(steps.T, longest.T, lower.T, upper.T, strict=True)):
        sample = partial(_parabolas, values, x, f, epsilon, column, low, high)
        found, growth = sample(step), _FIRST_GROWTH
        better = _cut(step, found, f, epsilon ** (1 / 3) * abs(x[:, column]))
        better = np.where(found.is_lost & (step < most), np.minimum(growth * step, most), better)
        while (is_tried := (better != step) & (calls + 2 <= budgets)).any():
            step, growth, calls = np.where(is_tried, better, step), growth * growth, calls + 2 * is_tried
            is_taken = is_tried & np.isfinite((new := sample(step)).slopes)
            found = _Parabolas._make(np.where(is_taken, *pair) for pair in zip(new, found, strict=True))
            grows = is_taken & new.is_lost & (steps[:, column] < step)
            better = np.where(grows, np.minimum(growth * step, most), better)
        slopes[:, column] = np.where(low == high, 0, found.slopes)
        errors = np.fmax(errors, np.where(better != step, np.inf, np.where(low == high, 0, found.errors)))
    return Estimate(slopes, calls, errors)


class _Parabolas(NamedTuple):
    slopes: Floats
    errors: Floats
    responses: Floats  # the larger change of f
    is_lost: Flags  # in the rounding of f


def _cut(step: Floats, found: _Parabolas, f: Floats, shortest: Floats) -> Floats:
    is_drowned = (found.responses > _VAST * abs(f)) & (abs(found.slopes) < _VAST * found.errors) & (f != 0)
    cut = np.maximum(step * np.sqrt(_MODEST * abs(f) / found.responses), shortest)
    return np.where(is_drowned & (cut > 0) & (cut < step / _FIRST_GROWTH), cut, step)


def _parabolas(
    values: _Values,
    x: NDArray[Any],
    f: Floats,
    epsilon: float,
    column: int,
    low: Any,
    high: Any,
    step: Floats,
) -> _Parabolas:
    """Through three points of each row: one on each side, or both where the box has room."""
    origin = x[:, column].astype(float)
    below, above = origin - low, high - origin
    is_central = np.minimum(below, above) >= step
    inwards = np.where(above >= below, 1, -1) * np.minimum(step, np.maximum(below, above) / 2)
    offsets, changes, is_single = [], [], f == f.astype(np.float32)
    for offset in np.where(is_central, step, inwards), np.where(is_central, -step, 2 * inwards):
        moved = x.copy()
        moved[:, column] = np.clip(origin + offset, low, high)
        offsets.append(moved[:, column] - origin)
        changes.append((there := values(moved)) - f)
        is_single &= there == there.astype(np.float32)  # whatever type they came in
    (a, b), (first, second) = offsets, np.divide(changes, offsets)
    slopes = first - a * (second - first) / (b - a)
    # Where f is not finite on one side the other has to do.
    slopes = np.where(np.isfinite(slopes), slopes, np.where(np.isfinite(first), first, second))
    roundings, responses = np.where(is_single, SINGLE, epsilon), np.fmax(*np.abs(changes))
    errors = np.nan_to_num(roundings * (abs(f) + responses) / abs(b - a))
    return _Parabolas(slopes, errors, responses, responses <= _VISIBLE * roundings * abs(f))
