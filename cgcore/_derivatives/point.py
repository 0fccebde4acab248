"""A point whose derivatives are examined, and values of f near it.

Like all code in this folder, it expects NumPy's floating-point errors to be ignored.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._bounds import box_from
from cgcore._core.engine import LineDifferences, as_value, as_vector
from cgcore._support.arrays import Floats, reals

# A step along many variables at once, as a share of their sizes. Farther out, f need not be defined.
LONGEST = 0.1


def signs(n: int) -> Floats:
    """A fixed pattern of ±1 with no period, so that it is unlikely to be special to any problem."""
    return np.where(np.arange(n) ** 2 * 0.6180339887498949 % 1 < 0.5, 1.0, -1.0)


def evaluate(fun: Any, jac: Any, x: NDArray[Any], args: tuple[Any, ...], with_gradient: bool) -> Any:
    """f, and the gradient if it is wanted or comes anyway. `jac` is a callable, True, "inplace" or None."""
    if callable(jac) and with_gradient:  # an adjoint jac reads what fun has left behind
        return fun(x.copy(), *args), jac(x, *args)
    if jac == "inplace":  # NaN shows up the components that fun leaves unset
        return fun(x, g := np.full_like(x, np.nan), *args), g
    returned = fun(x, *args)
    if jac is True and not (isinstance(returned, tuple | list) and len(returned) == 2):
        raise TypeError(f"with jac=True, fun must return (f, gradient), not {type(returned).__name__}")
    return returned if jac is True else (returned, None)


class Point:
    """Make it where NumPy's floating-point errors are still the caller's: `fun` and `jac` run under those."""

    def __init__(self, fun: Any, jac: Any, x: NDArray[Any], args: Any, bounds: Any) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be callable, not {fun!r}")
        if not (x.size and np.isfinite(x).all()):
            raise ValueError("x must be finite, and not empty")
        box = None if bounds is None else box_from(bounds, x, "x")
        if box and not np.array_equal(box.clip(x), x):
            raise ValueError("x must lie within the bounds")
        self._fun, self._jac, self._args = fun, jac, args if isinstance(args, tuple) else (args,)
        self.x, self.nfev, self._callers_errors = x, 0, np.geterr()
        self.f = self._value(x.copy())
        if not np.isfinite(self.f):
            raise ValueError(f"f is {self.f}, but must be finite at x")
        self.origins, self.is_boxed = reals(x), box is not None and not box.is_open
        self.epsilon = float(np.finfo(self.origins.dtype).eps)
        sides = box[:2] if box else (-np.inf, np.inf)
        self.lower, self.upper = (np.broadcast_to(side, self.origins.shape).astype(float) for side in sides)
        with np.errstate(all="ignore"):
            self.below: Floats = self.origins - self.lower
            self.above: Floats = self.upper - self.origins
            self.widest: Floats = np.maximum(self.below, self.above)
            self.widest[self.widest <= 4 * np.spacing(abs(self.origins))] = 0  # a few ulps are no room
        self.lines = LineDifferences(self.f, self.origins.dtype == np.float32)

    def _evaluate(self, x: NDArray[Any], with_gradient: bool) -> Any:
        with np.errstate(**self._callers_errors):
            return evaluate(self._fun, self._jac, x, self._args, with_gradient)

    def _value(self, x: NDArray[Any]) -> float:
        self.nfev += 1
        return as_value(self._evaluate(x, False)[0], "what fun returned")

    def gradient(self, x: NDArray[Any]) -> NDArray[Any]:
        return as_vector(self._evaluate(x, True)[1], self.x, "the gradient").copy()

    def moved(self, step: Floats) -> NDArray[Any]:
        point = self.x.copy()
        reals(point)[:] = np.clip(self.origins + step, self.lower, self.upper)
        return point

    def along(self, direction: Floats, distance: float) -> float:
        point = self.moved(distance * direction)
        return self._value(point) if np.isfinite(point).all() else np.nan

    def axis(self, index: int) -> tuple[Callable[[float], float], float, float, float]:
        """One variable's line, as `LineDifferences` takes it."""
        unit = (np.arange(self.origins.size) == index).astype(float)
        return partial(self.along, unit), self.origins[index], self.below[index], self.above[index]

    def inwards(self, direction: Floats, extent: float) -> Floats:
        """The like of `direction` that stays in the box for distances from 0 to `extent`."""
        sizes = np.minimum(abs(direction), self.widest / extent)
        is_cramped = sizes * extent > np.minimum(self.below, self.above)
        return np.where(
            is_cramped, np.where(self.above >= self.below, sizes, -sizes), np.sign(direction) * sizes
        )

    def measure_noise(self, sizes: Floats) -> None:
        extent = LONGEST / self.epsilon**0.5
        direction = self.inwards(self.epsilon**0.5 * signs(sizes.size) * sizes, extent)
        self.lines.measure_noise(partial(self.along, direction), extent)
