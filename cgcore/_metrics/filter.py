"""The filter as a metric. src/metrics/filter.pxd decides when it learns, and whether it is used."""

from math import exp, inf, log, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._metrics.bases import BASES
from cgcore._metrics.fields import Cells, cropped, is_few_numbers, long_axes
from cgcore._metrics.fit import Fit, Fitter, blank_fit
from cgcore._metrics.grid import Field, Grid
from cgcore._support.arrays import reals

# Next door, and then the lengths of records; the last is a multiple of others.
_PERIODS = (1, 2, 3, 4, 5, 12)
# Records differ by less than this share of what their entries do. Noise and short waves stay above it.
_ALIKE = 0.1


class _Part:
    """One field's stretch of x. Its inactive cells count as zeros."""

    def __init__(self, grid: Grid, start: int, size: int, mask: NDArray[np.bool_] | None) -> None:
        self.grid, self.fitter = grid, Fitter(grid)
        self.stretch, self._mask = slice(start, start + size), mask

    def field_of(self, v: NDArray[Any], name: str) -> Field:
        """It is v's own memory, or else the scratch of that name."""
        if self._mask is None and v.dtype == self.grid.dtype:
            return v[self.stretch].reshape(self.grid.shape)
        field = self.grid.scratch(name)
        if self._mask is None:
            field.reshape(-1)[:] = v[self.stretch]
        else:
            field.fill(0)
            field[self._mask] = v[self.stretch]
        return field

    def store(self, v: NDArray[Any], field: Field) -> None:
        v[self.stretch] = field.reshape(-1) if self._mask is None else field[self._mask]

    def components_at(self, sites: NDArray[np.intp]) -> NDArray[np.intp]:
        """For those that lie in its stretch."""
        own = sites[(self.stretch.start <= sites) & (sites < self.stretch.stop)] - self.stretch.start
        cells = own if self._mask is None else np.flatnonzero(self._mask)[own]
        indices = list(np.unravel_index(cells, self.grid.shape))
        for axis in self.grid.axes:
            indices[axis] = np.zeros_like(cells)
        return np.asarray(np.ravel_multi_index(indices, self.grid.shape))

    def square(self, v: NDArray[Any]) -> float:
        return float(self.grid.passes.roughness(v[self.stretch].reshape(1, 1, -1))[0])

    def _repeats(self, field: Field) -> bool:
        """Whether the last axis holds short records, which are less alike next door than further on.

        The filter would score well on them, and yet cost ten times the calls.
        """
        v = field.reshape(-1)
        lines = [v[v.size % k :].reshape(1, -1, k) for k in _PERIODS if 2 * k <= v.size]
        differences = [self.grid.passes.roughness(each)[1] for each in lines]
        return any(far < _ALIKE * differences[0] for far in differences[1:])

    def promise(self, s: NDArray[Any], y: NDArray[Any]) -> float:
        """By how much a step and its change of the gradient differ in roughness, as a logarithm."""
        fields = self.field_of(s, "s"), self.field_of(y, "y")
        if len(self.grid.shape) - 1 in self.grid.axes and all(map(self._repeats, fields)):
            return 0
        of_s, of_y = map(self.grid.roughness, fields)
        return abs(log(of_y / of_s)) if of_s * of_y > 0 else inf if of_s + of_y > 0 else 0


class Filter:
    """The core may repeat any call. So none changes the `fit`: `learn` returns it, and the core sets it."""

    def __init__(
        self,
        fields: list[Cells],
        components: int | None,
        is_complex: bool,
        dtype: np.dtype[Any],
        threads: int,
    ) -> None:
        self._dtype, self._parts, start = dtype, [], 0
        for cells in map(cropped, fields):
            shape, mask = cells.shape or (1,), cells.mask
            axes = long_axes(shape, components)
            if len(fields) > 1 and is_few_numbers(shape):
                shape, axes, mask = (1, cells.size), [0], None
            if is_complex:
                shape, mask = (*shape, 2), None if mask is None else np.stack([mask, mask], -1)
            self._parts.append(
                _Part(Grid(shape, axes, dtype, threads), start, cells.size << is_complex, mask)
            )
            start += cells.size << is_complex
        self.fit: list[Fit] | None = None

    def promise(self, s_row: memoryview, y_row: memoryview) -> float:
        """The score that the pair foretells: by the fields' roughness, and by how their scales differ."""
        s, y = (np.frombuffer(row, self._dtype) for row in (s_row, y_row))
        if len(self._parts) == 1:
            return self._parts[0].promise(s, y)
        squares = np.array([(part.square(s), part.square(y)) for part in self._parts])
        evened = np.sqrt(squares.prod(axis=1)) @ [exp(-part.promise(s, y) / 2) for part in self._parts]
        return log(squares.sum(axis=0).prod()) - 2 * log(evened) if evened > 0 else inf

    def learn(
        self, s_row: memoryview, y_row: memoryview, sy: float, is_first: bool
    ) -> tuple[list[Fit], float, float]:
        """The new fit; the old one's score on the pair; and s.y / y.Py, or 0 if the fit is of no use."""
        parts, (s, y) = self._parts, (np.frombuffer(row, self._dtype) for row in (s_row, y_row))
        fits = [blank_fit(part.grid) for part in parts] if is_first or self.fit is None else self.fit
        with np.errstate(all="ignore"):
            sightings = [
                part.fitter.sight(fit, part.field_of(s, "padded s"), part.field_of(y, "padded y"))
                for part, fit in zip(parts, fits, strict=True)
            ]
            of_s, of_y = (sum(sighting.sizes[side] for sighting in sightings) for side in (0, 1))
            if not 0 < of_s * of_y < inf:
                return fits, -inf, 0.0
            lessons = [
                part.fitter.learn(sighting, sy, sqrt(of_y / of_s))
                for part, sighting in zip(parts, sightings, strict=True)
            ]
        if not 0 < (y_p_y := sum(size for _, size in lessons)) < inf:
            return fits, -inf, 0.0
        plain = sum(part.square(s) for part in parts) * sum(part.square(y) for part in parts)
        return [fit for fit, _ in lessons], log(plain / (of_s * of_y)), sy / y_p_y

    def components_at(self, sites: NDArray[np.intp]) -> NDArray[np.intp]:
        """A number from 0 for each component of each field. The sites are sorted indices of real numbers."""
        labels = [part.components_at(sites) * len(self._parts) + k for k, part in enumerate(self._parts)]
        return np.unique(np.concatenate(labels), return_inverse=True)[1]

    def release(self) -> None:
        for part in self._parts:
            part.fitter.release()

    def __call__(self, v: NDArray[Any]) -> NDArray[Any]:
        with np.errstate(all="ignore"):
            for part, fit in zip(self._parts, self.fit or (), strict=False):
                part.store(reals(v), part.fitter.apply(fit, part.field_of(reals(v), "evened")))
        return v

    def state(self) -> dict[str, Any]:
        """The names of the later fields' tables end in their index."""
        fits = enumerate(self.fit or ())
        return {f"{name}{index or ''}": it for index, fit in fits for name, it in fit._asdict().items()}

    def restore(self, state: dict[str, Any]) -> None:
        if not state:
            return
        if len(state) != len(self._parts) * len(Fit._fields):
            raise ValueError("its filter does not fit its grid")
        self.fit = [
            _checked(Fit(*(state[f"{name}{index or ''}"] for name in Fit._fields)), blank_fit(part.grid))
            for index, part in enumerate(self._parts)
        ]


def _checked(fit: Fit, blank: Fit) -> Fit:
    is_sound = type(fit.pairs) is int and 0 <= fit.pairs < 2**62
    is_sound &= len(fit.bases) == len(blank.bases) and set(fit.bases) <= set(BASES)
    is_sound &= all(
        (table.dtype, table.shape) == (like.dtype, like.shape) and np.isfinite(table).all()
        for table, like in zip(fit[2:], blank[2:], strict=True)
    )
    if not is_sound:
        raise ValueError("its filter is not sound")
    return fit._replace(bases=tuple(fit.bases))
