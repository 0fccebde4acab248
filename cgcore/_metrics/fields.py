"""Reads `grid`: which fields x holds, and on which cells."""

import reprlib
from collections.abc import Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cgcore._core.engine import on_host

Shape = tuple[int, ...]
_FORMS = "a shape, such as (64, 64), a boolean array of active cells, or a list of those"


class Cells(NamedTuple):
    """Those of one field."""

    shape: Shape
    mask: NDArray[np.bool_] | None = None  # the ones that x holds, unless it holds all
    component_axis: int | None = None  # one that is no axis of the grid, however long
    row_starts: NDArray[np.int64] | None = None  # of each rank's slab, and their end

    @property
    def size(self) -> int:
        return prod(self.shape) if self.mask is None else int(np.count_nonzero(self.mask))

    @property
    def whole_shape(self) -> Shape:
        return self.shape if self.row_starts is None else (int(self.row_starts[-1]), *self.shape[1:])

    def as_given(self) -> Any:
        return self.shape if self.mask is None else self.mask


def fields_of(grid: Any, x: NDArray[Any], is_slab: bool = False) -> list[Cells]:
    """A rank's slab of a field may be empty."""
    if isinstance(grid, list | tuple) and not all(map(_is_length, grid)):
        fields = [_cells_of(field, grid) for field in grid]
    else:
        fields = [_cells_of(grid, grid)]
    sizes = [field.size if min(field.shape, default=1) > 0 else 0 for field in fields]
    is_sound = min(sizes) > 0 or (is_slab and all(min(field.shape, default=1) >= 0 for field in fields))
    if sum(sizes) == x.size and is_sound:
        return fields
    has = f"x0, which has {x.size} elements"
    if len(fields) > 1 and not is_sound:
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
    if hasattr(field, "dtype") and (array := np.asarray(on_host(field))).ndim > 0:
        if array.dtype == bool:  # a copy, which the caller cannot change
            return Cells(array.shape) if array.all() else Cells(array.shape, array.copy("C"))
        if array.ndim > 1 or array.dtype.kind not in "iu" or array.min(initial=1) == 0:
            raise TypeError(
                f"grid must be {_FORMS}, not an array of {array.dtype}; for a mask, use astype(bool)"
            )
        field = array
    lengths = list(field) if np.iterable(field) and not isinstance(field, str) else [field]
    if not all(map(_is_length, lengths)):
        raise TypeError(f"grid must be {_FORMS}, not {reprlib.repr(grid)}")
    return Cells(tuple(map(int, lengths)))


def as_slabs(fields: list[Cells], shapes: Sequence[list[Shape]], rank: int) -> list[Cells] | None:
    """From each rank's shapes. None unless they are slabs of the first axis of some fields."""
    slabs = []
    for index, field in enumerate(fields):
        rows = [own[index][0] if len(own[index]) and prod(own[index]) else 0 for own in shapes]
        across = {own[index][1:] for own in shapes if prod(own[index])}
        if len(across) != 1 or across == {()}:
            return None
        starts = np.cumsum([0, *rows], dtype=np.int64)
        mask = field.mask if rows[rank] else None
        slabs.append(field._replace(shape=(rows[rank], *across.pop()), mask=mask, row_starts=starts))
    return slabs
