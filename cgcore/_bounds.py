"""Bounds on the variables: the forms in which users give them, and the one that a solve keeps."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cgcore._core.engine import active_mask, inspect_bounds, on_host, plain_box

Side = float | NDArray[Any]


class Bounds:
    """Limits on the variables: `lb <= x <= ub`.

    Parameters
    ----------
    lb : float, array_like or None, default -inf
        The lower bounds, which are broadcast to the shape of `x0`. None or -inf leaves that side open.
    ub : float, array_like or None, default inf
        The upper bounds, likewise. A variable whose two bounds are equal is fixed.

    Examples
    --------
    >>> import cgcore
    >>> def distance(x):
    ...     return ((x - [-1, 1, 5]) ** 2).sum()
    >>> result = cgcore.minimize(distance, [1, 2, 1], bounds=cgcore.Bounds(0, [9, 9, 3]))
    >>> result.x.round(2), result.active_mask.tolist()
    (array([0., 1., 3.]), [-1, 0, 1])
    """

    __slots__ = ("lb", "ub")

    def __init__(self, lb: ArrayLike | None = -np.inf, ub: ArrayLike | None = np.inf) -> None:
        self.lb: Any = lb
        self.ub: Any = ub

    def __repr__(self) -> str:
        return f"Bounds(lb={self.lb!r}, ub={self.ub!r})"


class Box(NamedTuple):
    """Checked bounds. Each side is one number, or a flat array of x's type."""

    lower: Side
    upper: Side
    is_open: bool  # no bound is finite

    def clip(self, x: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(np.clip(x.reshape(-1), self.lower, self.upper)).reshape(x.shape)

    def active_mask(self, x: NDArray[Any], g: NDArray[Any]) -> NDArray[np.int8]:
        return active_mask(x, g, self.lower, self.upper)


def box_from(bounds: Any, x: NDArray[Any], name: str = "x0", is_unused: Any = None) -> Box:
    """For an array like `x`, which the messages call `name`. Where the flat x `is_unused`, any will do."""
    if plain := plain_box(getattr(bounds, "lb", None), getattr(bounds, "ub", None), x):
        return Box(*plain)
    if x.dtype.kind == "c":
        raise TypeError(f"bounds need a real {name}: complex numbers have no order")
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        lower, upper = _side(bounds.lb, "lb", -np.inf, x, name), _side(bounds.ub, "ub", np.inf, x, name)
    else:
        lower, upper = _sides_of_pairs(bounds, x, name)
    if is_unused is not None and inspect_bounds(lower, upper)[0] >= 0:
        lower, upper = np.where(is_unused, -np.inf, lower), np.where(is_unused, np.inf, upper)
    low, high = lower, upper
    if x.dtype == np.float32:
        low, high = _rounded_inwards(lower, upper), -_rounded_inwards(-upper, -lower)
    first_bad, is_open, has_one_low, has_one_high = inspect_bounds(low, high)
    if first_bad >= 0:
        raise ValueError(_complaint(lower, upper, first_bad, x))
    if x.size == 0:
        return Box(-np.inf, np.inf, True)
    return Box(
        float(low[0]) if has_one_low else low.astype(x.dtype, copy=False),
        float(high[0]) if has_one_high else high.astype(x.dtype, copy=False),
        is_open,
    )


def _numbers(given: Any, what: str, for_none: Any) -> NDArray[np.float64]:
    """A private copy."""
    if type(given) is np.ndarray and given.dtype.kind == "f":
        return given.astype(float, order="C")
    given = on_host(given)
    try:
        array = np.asarray(given.filled(np.nan) if hasattr(given, "filled") else given)
        if array.dtype.kind == "O":
            array = np.where(np.equal(array, np.array(None)), for_none, array)
        elif array.dtype.kind not in "biuf":
            raise TypeError(f"they are of type {array.dtype}")
        return array.astype(float, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise TypeError(f"{what} must be real numbers or None: {error}") from None


def _side(given: Any, side: str, for_none: float, x: NDArray[Any], name: str) -> NDArray[np.float64]:
    values = _numbers(given, f"bounds.{side}", for_none)
    if values.size == 1 or values.shape in (x.shape, (x.size,)):
        return values.reshape(-1)
    try:
        return np.broadcast_to(values, x.shape).flatten()
    except ValueError:
        raise ValueError(f"bounds.{side} has shape {values.shape}, but {name} has shape {x.shape}") from None


def _sides_of_pairs(bounds: Any, x: NDArray[Any], name: str) -> tuple[NDArray[Any], NDArray[Any]]:
    if isinstance(bounds, str | bytes | dict | set) or not np.iterable(bounds):
        raise TypeError(
            f"bounds must be (low, high) pairs, or an object with lb and ub, not {type(bounds).__name__}"
        )
    given: Any = bounds if hasattr(bounds, "shape") else list(bounds)
    try:
        shape = np.shape(given)
    except ValueError:
        # SciPy takes arrays of one element among the numbers.
        given = [[_single(end) for end in pair] if np.iterable(pair) else pair for pair in given]
        shape = np.array(given, object).shape
    if shape in ((x.size, 2), (*x.shape, 2), (x.size, 2, 1)) or (x.size == 0 and shape == (0,)):
        pairs = _numbers(given, "bounds", np.reshape([-np.inf, np.inf], (2, 1) if shape[-1] == 1 else 2))
        return pairs.reshape(-1, 2)[:, 0].copy(), pairs.reshape(-1, 2)[:, 1].copy()
    hint = "; for (lows, highs), or the same bounds on all, pass cgcore.Bounds(lows, highs)"
    raise ValueError(
        f"bounds must have a (low, high) pair for each of the {x.size} elements of {name}, "
        f"but its shape is {shape}{hint if shape[:1] in ((1,), (2,)) else ''}"
    )


def _single(end: Any) -> Any:
    return np.ravel(end)[0] if end is not None and np.size(end) == 1 else end


def _rounded_inwards(lower: NDArray[np.float64], upper: NDArray[np.float64]) -> NDArray[np.float64]:
    """The lower side, up to a float32. A fixed variable has no inside, so it goes to the nearest."""
    with np.errstate(all="ignore"):
        near = lower.astype(np.float32)
        return np.where((near < lower) & (lower != upper), np.nextafter(near, np.inf), near).astype(float)


def _complaint(lower: NDArray[Any], upper: NDArray[Any], index: int, x: NDArray[Any]) -> str:
    low, high = (float(side[index if side.size > 1 else 0]) for side in (lower, upper))
    where = f"the bounds of x{[int(i) for i in np.unravel_index(index, x.shape)] or ''} are ({low}, {high})"
    if np.isnan(low) or np.isnan(high):
        return f"{where}: a bound cannot be NaN; for an open side give None or inf"
    if low > high:
        return f"{where}: the lower bound is above the upper one"
    return f"{where}: no finite {x.dtype} lies within them"
