"""Gradients of a vectorized objective from its values: each call moves one variable in every row."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._derivatives.stencil import Floats

# A start below this tells the scale of its variable, which is then taken to be so many times as large.
_SMALL, _ROOM_TO_GROW = 0.1, 10
# Complex steps suffer no cancellation, so they can be as short as this share.
_COMPLEX_STEP = 1e-20


def calls_for(scheme: str, n: int) -> int:
    """Of a value with its gradient."""
    return 1 + n * (1 if scheme == "cs" else 2)


def central_steps(x: NDArray[Any], starts: NDArray[Any]) -> NDArray[Any]:
    floors = np.where(starts == 0, 1, _ROOM_TO_GROW * np.minimum(abs(starts), _SMALL))
    return np.asarray(np.finfo(x.dtype).eps ** (1 / 3) * np.maximum(abs(x), floors), x.dtype)


def by_complex_steps(values: Callable[[NDArray[Any]], NDArray[Any]], x: NDArray[Any]) -> Floats:
    slopes, steps = np.empty(x.shape), _COMPLEX_STEP * np.where(x == 0, 1, abs(x).astype(float))
    for column in range(x.shape[1]):
        moved = x.astype(complex)
        moved[:, column] += 1j * steps[:, column]
        slopes[:, column] = values(moved).imag / steps[:, column]
    return slopes


def by_differences(
    values: Callable[[NDArray[Any]], Floats], x: NDArray[Any], f: Floats, steps: NDArray[Any], sides: Any
) -> Floats:
    """From the parabola through three points: one on each side, or both where the box has room."""
    lower, upper = (np.broadcast_to(side, x.shape) for side in sides)
    with np.errstate(all="ignore"):
        below, above = x - lower, upper - x
        is_central = np.minimum(below, above) >= steps
        inwards = np.where(above >= below, 1, -1) * np.minimum(steps, np.maximum(below, above) / 2)
        offsets = np.where(is_central, steps, inwards), np.where(is_central, -steps, 2 * inwards)
        ends = [np.clip(x + offset, lower, upper).astype(x.dtype) for offset in offsets]
    changes = np.empty((2, *x.shape))
    for side, end in enumerate(ends):
        for column in range(x.shape[1]):
            moved = x.copy()
            moved[:, column] = end[:, column]
            changes[side, :, column] = values(moved)
    with np.errstate(all="ignore"):
        a, b = (end.astype(float) - x for end in ends)
        first, second = (changes - f[:, None]) / [a, b]
        slopes = first - a * (second - first) / (b - a)
        # Where f is not finite on one side the other has to do, and a fixed variable has no slope.
        slopes = np.where(np.isfinite(slopes), slopes, np.where(np.isfinite(first), first, second))
        return np.where(lower == upper, 0, slopes)
