"""A flat vector seen as a field: its transforms, its sums over bands, and tables spread over it."""

from collections.abc import Sequence
from functools import lru_cache
from math import ceil, log2, prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cgcore._core.engine import GridPasses
from cgcore._metrics.bases import Map, map_of, transforms_of

Field = NDArray[Any]
# Finer bands, or more knots in space, learn more slowly than they gain.
_BANDS_AN_OCTAVE, _KNOTS_IN_SPACE = 2, 8
# Rows that lie a multiple of so many elements apart compete for the cache, so they get that many more.
_ROUND, _PADDING = 128, 16
# The tables of a longer axis are kept only as long as their grid,
_LONGEST_SHARED = 4096
# and of a still longer one only a few at a time: those of all bases take 50 times the memory of the axis.
_LONGEST_KEPT = 65536


class Hats(NamedTuple):
    """Linear interpolation between knots, along one axis."""

    spreading: Map
    starts: NDArray[np.int32]  # the first row at or beyond each knot, and the number of rows


def _hats(positions: Field, knots: Field, dtype: Any) -> Hats:
    left = np.clip(np.searchsorted(knots, positions, "right") - 1, 0, max(knots.size - 2, 0))
    right = np.minimum(left + 1, knots.size - 1)
    share = np.clip((positions - knots[left]) / np.where(right > left, knots[right] - knots[left], 1), 0, 1)
    starts = np.searchsorted(left, np.arange(knots.size + 1)).astype(np.int32)
    return Hats(map_of(dtype, left, 1 - share, right, share), starts)


def _bands(is_periodic: bool, n: int, dtype: Any) -> Hats:
    """Evenly over the octaves. A periodic basis has a cosine and a sine at every other frequency."""
    rows, knots = np.arange(n), np.unique(np.geomspace(1, n, ceil(_BANDS_AN_OCTAVE * log2(n)) + 1).round())
    return _hats(np.log(1 + rows + rows % 2 * is_periodic), np.log(knots), dtype)


def _patches(n: int, dtype: Any) -> Hats:
    return _hats(np.arange(n), np.linspace(0, n - 1, min(_KNOTS_IN_SPACE, n)), dtype)


@lru_cache(64)
def _shared(make: Any, *given: Any) -> Any:
    return make(*given)


class Grid:
    def __init__(self, shape: tuple[int, ...], axes: list[int], dtype: np.dtype[Any], threads: int) -> None:
        self.shape, self.axes, self.dtype = shape, axes, dtype
        self.passes = GridPasses(dtype == np.float32, threads)
        self._tables: dict[Any, Any] = {}
        self._buffers: dict[str, Field] = {}
        self._views: dict[Any, Field] = {}

    def _table(self, length: int, *recipe: Any) -> Any:
        if recipe not in self._tables:
            if len(self._tables) > 3 * len(self.axes) and length > _LONGEST_KEPT:
                self._tables = {}
            make, *given = *recipe, self.dtype
            self._tables[recipe] = make(*given) if length > _LONGEST_SHARED else _shared(make, *given)
        return self._tables[recipe]

    def bands(self, bases: Sequence[str]) -> list[Hats]:
        lengths = (self.shape[axis] for axis in self.axes)
        return [self._table(n, _bands, b == "periodic", n) for b, n in zip(bases, lengths, strict=True)]

    def patches(self) -> list[Hats]:
        return [self._table(self.shape[axis], _patches, self.shape[axis]) for axis in self.axes]

    def table_shape(self, hats: Sequence[Hats]) -> tuple[int, ...]:
        knots = {axis: each.starts.size - 1 for axis, each in zip(self.axes, hats, strict=True)}
        return tuple(knots.get(axis, length) for axis, length in enumerate(self.shape))

    def scratch(self, name: str, shape: tuple[int, ...] | None = None, is_complex: bool = False) -> Field:
        """A field that lasts from call to call. Fresh memory would cost as much as a pass over it."""
        if (key := (name, shape, is_complex)) not in self._views:
            size = prod(shape or self.shape) << is_complex
            if name not in self._buffers or self._buffers[name].size < size:
                self._views = {other: view for other, view in self._views.items() if other[0] != name}
                self._buffers[name] = np.empty(size, self.dtype)
            flat = self._buffers[name][:size]
            self._views[key] = flat.view(np.result_type(flat, 1j) if is_complex else flat.dtype).reshape(
                shape or self.shape
            )
        return self._views[key]

    def release(self) -> None:
        self._views, self._buffers, self._tables = {}, {}, {}

    def along(self, out: Field, v: Field, axis: int, basis: str, is_back: bool = False) -> Field:
        """One axis's transform. `out` may be `v`."""
        lines = _as_lines(v, axis)
        outer, n, inner = lines.shape
        before, fft, after = self._table(n, transforms_of, basis, n)[is_back]
        pitch = inner + _PADDING * (inner % _ROUND == 0)
        if fft is np.fft.fft:
            given = taken = self.scratch("spectrum", (outer, n, pitch), True)[..., :inner]
        else:
            signal = self.scratch("signal", (outer, n, pitch))[..., :inner]
            spectrum = self.scratch("spectrum", (outer, n // 2 + 1, pitch), True)[..., :inner]
            given, taken = (spectrum, signal) if is_back else (signal, spectrum)
        self.passes.mix(given, lines, *before)
        fft(given, n, 1, "ortho", taken)
        self.passes.mix(out.reshape(lines.shape), taken, *after)
        return out

    def transform(self, out: Field, v: Field, bases: Sequence[str], is_back: bool = False) -> Field:
        for axis, basis in zip(self.axes, bases, strict=True):
            v = self.along(out, v, axis, basis, is_back)
        return out

    def energies(self, v: Field, hats: Sequence[Hats]) -> NDArray[np.float64]:
        """The sum of the squares under each product of hats."""
        for axis, each in zip(self.axes, hats, strict=True):
            sums = self.passes.sum_bands(
                _as_lines(v, axis), each.starts, each.spreading.weights, axis == self.axes[0]
            )
            v = sums.reshape(*v.shape[:axis], -1, *v.shape[axis + 1 :])
        return v.astype(float)

    def exponential(self, out: Field, logarithms: Field, hats: Sequence[Hats]) -> Field:
        """Of a table that is spread over the field."""
        v = logarithms.astype(self.dtype)
        for axis, each in zip(self.axes[::-1], hats[::-1], strict=True):
            shape = (*v.shape[:axis], *self.shape[axis:])
            wider = out if axis == self.axes[0] else np.empty(shape, self.dtype)
            self.passes.mix(_as_lines(wider, axis), _as_lines(v, axis), *each.spreading)
            v = wider
        return np.exp(out, out=out)

    def roughness(self, v: Field) -> float:
        """The mean square of the differences between neighbours, over that of v."""
        sums = [self.passes.roughness(_as_lines(v, axis)) for axis in self.axes]
        return float(sum(differences for _, differences in sums) / (sums[0][0] or 1))


def _as_lines(v: Field, axis: int) -> Field:
    return v.reshape(prod(v.shape[:axis]), v.shape[axis], -1)
