"""Problems that come one a row: their arguments, and the solve whose objective takes many at once."""

from collections.abc import Mapping, Sequence, Set, Sized
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._bounds import Box, box_from
from cgcore._core.engine import Lockstep, Rows, as_numbers
from cgcore._methods import as_number
from cgcore._report.progress import Display
from cgcore._solve.arguments import Arguments
from cgcore._support.arrays import Floats
from cgcore._support.names import resolve

Array = NDArray[Any]

# So many solves would take terabytes.
_LARGEST_BATCH = 10**9


def check_batching(vectorized: bool, batch_size: int | None) -> None:
    if not isinstance(vectorized, bool | np.bool_):
        raise TypeError(f"vectorized must be True or False, not {vectorized!r}")
    if batch_size is not None and not vectorized:
        raise ValueError("batch_size is the number of rows in a call, so it needs vectorized=True")
    if batch_size is not None and not (as_number(batch_size, "batch_size") >= 1 and batch_size % 1 == 0):
        raise ValueError(f"batch_size must be a whole number, 1 or more, not {batch_size!r}")
    if batch_size is not None and batch_size > _LARGEST_BATCH:
        raise ValueError(f"batch_size is {batch_size}, and every call would be padded to that; leave it out")


def box_of_rows(bounds: Any, x: NDArray[Any], is_solved: NDArray[np.bool_], name: str) -> Box:
    """Each side is a number, or has one row for all problems or one for each."""
    if not hasattr(bounds, "lb") and np.iterable(bounds) and not isinstance(bounds, str | Sized):
        bounds = list(bounds)
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        is_shared = max(np.ndim(bounds.lb), np.ndim(bounds.ub)) < x.ndim
    else:
        is_shared = np.array(bounds, object).ndim <= x.ndim
    n = prod(x.shape[1:])
    if is_shared:
        box = box_from(
            bounds, np.empty_like(x, shape=x.shape[1:]), "a start" if name == "starts" else f"a row of {name}"
        )
    else:  # the bounds of a masked row may be as meaningless as its start
        box = box_from(bounds, x, name, np.repeat(~is_solved, n))
    lower, upper = (side if isinstance(side, float) else side.reshape(-1, n) for side in box[:2])
    return Box(lower, upper, box.is_open)


def checked_rows(data: Any, count: int, name: str, is_for_compiled: bool, is_vectorized: bool) -> Any:
    has_rows = isinstance(data, Sized) and getattr(data, "ndim", 1) > 0
    if not has_rows or isinstance(data, str | bytes | Mapping | Set):
        raise TypeError(f"data must be an array or a list with one row a problem, not {type(data).__name__}")
    if (length := data.shape[0] if hasattr(data, "shape") else len(data)) != count:  # sparse ones have no len
        raise ValueError(f"data must have a row for each of the {count} {name}, not {length} rows")
    if not (is_for_compiled or (is_vectorized and isinstance(data, Sequence))):
        return getattr(data, "iloc", data)  # a data frame's own [] picks columns
    complaint = (
        "for a Compiled or vectorized objective, data must be an array of plain values, with rows of one size"
    )
    try:
        if is_vectorized and any(map(np.ma.isMaskedArray, data)):
            return np.ma.stack(data)
        rows = np.asarray(data)
    except ValueError as error:
        raise ValueError(complaint) from error
    if rows.dtype.hasobject:
        raise ValueError(complaint)
    return np.require(rows, rows.dtype.newbyteorder("="), ["C", "A"])


def as_reals(rows: Array) -> Array:
    return rows.reshape(len(rows), -1).view(rows.real.dtype)


class VectorizedObjective:
    """`fun` and `jac` in any of their forms, as one function of the real numbers in some rows."""

    def __init__(self, fun: Any, args: tuple[Any, ...], jac: Any, data: Any, starts: Array) -> None:
        if isinstance(jac, str):
            jac = resolve(jac, ("inplace", "2-point", "3-point", "cs"), "jac")
        self._fun, self._args, self._jac, self._data = fun, args, jac, data
        self._shape, self._dtype = starts.shape[1:], starts.dtype
        self.is_separate = callable(jac)
        self.scheme = None if jac is True or jac == "inplace" or self.is_separate else jac or "2-point"

    def __call__(self, points: Array, rows: NDArray[np.int64]) -> tuple[Floats, Array]:
        x, given = self._shaped(points), self._given(rows)
        if self.is_separate:
            f, g = self._fun(x.copy(), *given), self._jac(x, *given)
        elif self._jac == "inplace":
            f = self._fun(x, g := np.full_like(x, np.nan), *given)
        elif isinstance(returned := self._fun(x, *given), tuple | list) and len(returned) == 2:
            f, g = returned
        else:
            raise TypeError(
                f"with jac=True, fun must return (values, gradients), not {type(returned).__name__}"
            )
        return _values(f, len(rows)), self._gradients(g, points)

    def _given(self, rows: NDArray[np.int64]) -> tuple[Any, ...]:
        if type(self._data) is np.ndarray and self._data.flags.c_contiguous:
            return self._data.take(rows, axis=0), *self._args  # as below, but faster
        return self._args if self._data is None else (self._data[rows], *self._args)

    def _shaped(self, points: Array) -> Array:
        numbers = points.view(self._dtype) if points.dtype.kind == "f" else points
        return numbers.reshape(len(points), *self._shape)

    def _gradients(self, returned: object, points: Array) -> Array:
        g, wanted = as_numbers(returned, "the gradients"), (len(points), *self._shape)
        if g.shape not in (wanted, (len(points), np.prod(self._shape))):
            raise ValueError(
                f"the gradients have the shape {g.shape}, but x has {wanted}, with a problem a row"
            )
        if g.dtype.kind == "c" and self._dtype.kind != "c":
            raise TypeError("the gradients are complex, but the starts are real")
        with np.errstate(all="ignore"):
            return as_reals(np.require(g, self._dtype, ["C", "A", "W", "E"]))

    def values(self, points: Array, rows: NDArray[np.int64]) -> Array:
        """For differences. Complex points give the imaginary parts."""
        f = _values(self._fun(self._shaped(points), *self._given(rows)), len(rows), points.dtype.kind == "c")
        return np.array(f.imag, float) if points.dtype.kind == "c" else f


def _values(returned: object, count: int, is_complex: bool = False) -> Array:
    if isinstance(returned, tuple) and len(returned) == 2 and np.ndim(returned[1]) > 1:
        raise TypeError(
            "fun must return the values alone, not a pair; if it has the gradients, pass jac=True"
        )
    f = as_numbers(returned, "what fun returned")
    if f.shape[:1] != (count,) or f.size != count:
        raise ValueError(f"fun must return a value for each of its {count} rows, not the shape {f.shape}")
    if is_complex and f.dtype.kind != "c":
        raise TypeError("with jac='cs', fun must return complex values for a complex x; use jac='3-point'")
    if not is_complex and f.dtype.kind == "c" and (abs(f.imag) > 1e-5 * abs(f.real) + 1e-12).any():
        raise TypeError("the values that fun returned must be real")
    return f.reshape(-1) if is_complex else np.array(f.real, float).reshape(-1)


def solve_in_lockstep(
    objective: VectorizedObjective, rows: Rows, batch_size: int | None, threads: int, arguments: Arguments
) -> None:
    total = rows.total
    lockstep = Lockstep(
        rows, min(batch_size or total, total), objective.is_separate, objective.scheme, threads
    )
    display, calls = Display() if arguments.progress else None, 0

    def show() -> None:
        assert display is not None
        done = rows.taken - lockstep.running
        display.show(100 * done // total, f"{done} of {total} problems, {calls} rounds")

    try:
        while count := lockstep.running:
            # The padding repeats the last row, which is as safe to evaluate as any.
            chosen = (
                np.arange(batch_size or 0).clip(max=count - 1) if count < (batch_size or 0) else slice(count)
            )
            points, numbers = lockstep.points[chosen].copy(), lockstep.row_numbers[chosen].copy()
            if objective.scheme == "cs":
                parts = lockstep.imaginary_parts()[chosen]
                f = objective.values(points + 1j * parts, numbers) if parts.any() else np.zeros(len(parts))
                if not (is_complex := parts.any(axis=1)).all():
                    f = np.where(is_complex, f, objective.values(points, numbers))
                lockstep.tell(f[:count])
            elif objective.scheme:
                lockstep.tell(objective.values(points, numbers)[:count])
            else:
                f, g = objective(points, numbers)
                lockstep.tell(f[:count], g[:count])
            calls += 1
            if display and display.is_due:
                show()
    finally:
        if display:
            show()
            display.close()
