"""Reads `grid`: which fields x holds, on which cells, and along which axes they vary smoothly."""

import reprlib
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Shape = tuple[int, ...]
# A shorter axis holds components, unless the others are hardly longer.
_MOST_COMPONENTS = 8
_FORMS = "a shape, such as (64, 64), a boolean array of active cells, or a list of those"


class Cells(NamedTuple):
    """Those of one field."""

    shape: Shape
    mask: NDArray[np.bool_] | None = None  # the ones that x holds, unless it holds all

    @property
    def size(self) -> int:
        return prod(self.shape) if self.mask is None else int(np.count_nonzero(self.mask))

    def as_given(self) -> Any:
        return self.shape if self.mask is None else self.mask


def fields_of(grid: Any, x: NDArray[Any]) -> list[Cells]:
    if isinstance(grid, list | tuple) and not all(map(_is_length, grid)):
        fields = [_cells_of(field, grid) for field in grid]
    else:
        fields = [_cells_of(grid, grid)]
    sizes = [field.size if min(field.shape, default=1) > 0 else 0 for field in fields]
    if sum(sizes) == x.size and min(sizes) > 0:
        return fields
    has = f"x0, which has {x.size} elements"
    if len(fields) > 1 and min(sizes) == 0:
        raise ValueError(f"grid[{sizes.index(0)}] has no cells: leave it out")
    if len(fields) > 1:
        raise ValueError(f"grid does not fit {has}: its fields have {' + '.join(map(str, sizes))} cells")
    if (mask := fields[0].mask) is None:
        raise ValueError(f"grid {fields[0].shape} does not fit {has}")
    advice = "; x0 is to hold only those, as in x0[grid]" if mask.size == x.size else ""
    raise ValueError(f"grid does not fit {has}: {sizes[0]} of its cells are true{advice}")


def _is_length(length: object) -> bool:
    return isinstance(length, int | np.integer) and not isinstance(length, bool)


def _cells_of(field: Any, grid: Any) -> Cells:
    if hasattr(field, "dtype") and (array := np.asarray(field)).ndim > 0:
        if array.dtype == bool:  # a copy, which the caller cannot change
            return Cells(array.shape) if array.all() else Cells(array.shape, array.copy())
        if array.ndim > 1 or array.dtype.kind not in "iu" or array.min(initial=1) == 0:
            raise TypeError(
                f"grid must be {_FORMS}, not an array of {array.dtype}; for a mask, use astype(bool)"
            )
        field = array
    lengths = list(field) if np.iterable(field) and not isinstance(field, str) else [field]
    if not all(map(_is_length, lengths)):
        raise TypeError(f"grid must be {_FORMS}, not {reprlib.repr(grid)}")
    return Cells(tuple(map(int, lengths)))


def cropped(cells: Cells) -> Cells:
    """To the box around the active cells, whose ends the transforms can then suit."""
    if (mask := cells.mask) is None:
        return cells
    for axis in range(mask.ndim):
        used = np.flatnonzero(mask.any(tuple(other for other in range(mask.ndim) if other != axis)))
        mask = mask.take(range(used[0], used[-1] + 1), axis)
    return Cells(mask.shape, None if mask.all() else mask)


def long_axes(shape: Shape, component_axis: int | None = None) -> list[int]:
    lengths = dict(enumerate(shape))
    if component_axis is not None and len(shape) > 1:
        del lengths[component_axis % len(shape)]
    most = min(_MOST_COMPONENTS, max(lengths.values(), default=0) // 2)
    return [axis for axis, length in lengths.items() if length > most]


def is_few_numbers(shape: Shape) -> bool:
    """Beside other fields, such a one holds parameters that are no neighbours."""
    return max(shape, default=1) <= _MOST_COMPONENTS
