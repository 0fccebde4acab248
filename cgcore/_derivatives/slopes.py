"""The curvatures of f at a point, from differences of its gradient along steps that are conjugate.

Like all code in this folder, it expects NumPy's floating-point errors to be ignored.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._derivatives.point import Point
from cgcore._derivatives.quadratic import Quadratic, conjugated
from cgcore._derivatives.stencil import DOUBLE, SINGLE, Floats

# A step is good if one about half as long gives its curvature to within this share. If not, lengths are tried
# that are these multiples of it, up to that share of the variables' sizes.
_SHORTER = 0.4713
_GOOD, _MULTIPLES, _LONGEST = 1e-4, (30.0, 1 / 30, 900.0, 1 / 900, 27e3, 1 / 27e3, 1e7, 1e-7, 1e11, 1e15), 0.5
# Curvatures below this share of the strongest are measured again on their own.
_WEAK, _MOST_PASSES = 1e-3, 3


def measure_by_slopes(
    point: Point, sizes: Floats, gradient: Callable[[NDArray[Any]], Floats]
) -> Quadratic | None:
    """Over the variables whose size is not 0. None if the gradient is not finite around the point."""

    def slopes_at(step: Floats) -> Floats:
        moved = point.origins + step
        if point.room:
            moved = np.clip(moved, point.room.lower, point.room.upper)
        with np.errstate(**point.callers_errors):
            return gradient(moved.astype(point.x.dtype).reshape(point.x.shape))

    centre = slopes_at(0 * sizes)
    is_single = np.array_equal(centre, centre.astype(np.float32)) and centre.any()
    first = (SINGLE if is_single or point.epsilon > DOUBLE else DOUBLE) ** (1 / 3)

    def change_over(step: Floats) -> Floats:
        """Centrally, about a point that is moved in from the bounds if need be."""
        shift = np.clip(0, abs(step) - point.room.below, point.room.above - abs(step)) if point.room else 0
        return (slopes_at(shift + step) - slopes_at(shift - step)) / 2

    def fitted(step: Floats, is_coordinate: bool) -> tuple[float, Floats, Floats]:
        """The error, the step and the change of the gradient, at the length that does best."""
        length = float((abs(step) / sizes)[step != 0].max())
        widths = point.room.below + point.room.above if point.room else np.inf
        longest = float(np.min(widths / abs(step), initial=np.inf, where=step != 0)) / 2
        best = np.inf, step, np.full_like(step, np.nan)
        for multiple in (1.0, *_MULTIPLES):
            # A variable that has come to rest near 0 may be far smaller than its scale.
            if first * multiple > _LONGEST and not (
                is_coordinate and first * multiple * abs(step).max() < length
            ):
                continue
            tried = step * min(multiple * first / length, longest)
            change = change_over(tried)
            # With a ratio that is a power of 2, rounding could make the two agree.
            error = abs((tried @ change_over(_SHORTER * tried)) / (_SHORTER * tried @ change) - 1)
            if error < best[0] or not np.isfinite(best[2]).all():
                best = float(np.fmin(error, np.inf)), tried, change
            if best[0] < _GOOD:
                break
        return best

    steps = np.diag(sizes)[sizes > 0]
    for count in range(_MOST_PASSES):
        errors, steps, changes = map(
            np.array, zip(*(fitted(step, count == 0) for step in steps), strict=True)
        )
        products = steps @ np.where(sizes > 0, changes, 0).T
        if not np.isfinite(products).all():
            return None
        mixing, curvatures = conjugated((products + products.T) / 2)
        steps = mixing @ steps
        # The errors of the steps that went into a direction, as a share of its curvature.
        errors = mixing**2 @ np.nan_to_num(errors * abs(np.diag(products))) / abs(curvatures)
        if (abs(curvatures) > _WEAK).all():
            break
    return Quadratic(steps, steps @ np.nan_to_num(centre), curvatures, errors, 0.0, (0.0, 0 * sizes))
