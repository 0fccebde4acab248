"""The filter as a metric. src/metrics/filter.pxd decides when it learns, and whether it is used."""

from math import inf, log, prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._metrics.bases import BASES
from cgcore._metrics.fit import Fit, Fitter, blank_fit
from cgcore._metrics.grid import Grid
from cgcore._support.arrays import reals

# Next door, and then the lengths of records; the last is a multiple of others.
_PERIODS = (1, 2, 3, 4, 5, 12)


class Filter:
    """The core may repeat any call. So none changes the `fit`: `learn` returns it, and the core sets it."""

    def __init__(self, shape: tuple[int, ...], axes: list[int], dtype: np.dtype[Any], threads: int) -> None:
        self._grid = Grid(shape, axes, dtype, threads)
        self._fitter = Fitter(self._grid)
        self.fit: Fit | None = None

    def _field(self, row: Any) -> NDArray[Any]:
        return np.frombuffer(row, self._grid.dtype).reshape(self._grid.shape)

    def _repeats(self, row: memoryview) -> bool:
        """Whether the last axis holds short records, which are less alike next door than further on.

        The filter would score well on them, and yet cost ten times the calls.
        """
        v = self._field(row).reshape(-1)
        lines = [v[v.size % k :].reshape(1, -1, k) for k in _PERIODS if 2 * k <= v.size]
        differences = [self._grid.passes.roughness(each)[1] for each in lines]
        return any(far < differences[0] for far in differences[1:])

    def promise(self, s: memoryview, y: memoryview) -> float:
        """By how much a step and its change of the gradient differ in roughness, as a logarithm."""
        if len(self._grid.shape) - 1 in self._grid.axes and self._repeats(s) and self._repeats(y):
            return 0
        of_s, of_y = (self._grid.roughness(self._field(row)) for row in (s, y))
        return abs(log(of_y / of_s)) if of_s * of_y > 0 else inf if of_s + of_y > 0 else 0

    def learn(self, s: memoryview, y: memoryview, sy: float, is_first: bool) -> tuple[Fit, float, float]:
        """The new fit; the old one's score on the pair; and s.y / y.Py, or 0 if the fit is of no use."""
        fields = self._field(s), self._field(y)
        fit = blank_fit(self._grid) if is_first or self.fit is None else self.fit
        with np.errstate(all="ignore"):
            fit, unevenness, y_p_y = self._fitter.learn(fit, *fields, sy)
        if not 0 < y_p_y < inf:
            return fit, -inf, 0.0
        plain = prod(self._grid.passes.roughness(field.reshape(1, 1, -1))[0] for field in fields)
        return fit, log(plain / unevenness), sy / y_p_y

    def release(self) -> None:
        self._fitter.release()

    def __call__(self, v: NDArray[Any]) -> NDArray[Any]:
        if self.fit is not None:
            field = self._grid.scratch("evened")
            field.reshape(-1)[:] = reals(v)
            with np.errstate(all="ignore"):
                reals(v)[:] = self._fitter.apply(self.fit, field).reshape(-1)
        return v

    def state(self) -> dict[str, Any]:
        return self.fit._asdict() if self.fit else {}

    def restore(self, state: dict[str, Any]) -> None:
        if not state:
            return
        fit, blank = Fit(**state), blank_fit(self._grid)
        is_sound = type(fit.pairs) is int and 0 <= fit.pairs < 2**62
        is_sound &= len(fit.bases) == len(blank.bases) and set(fit.bases) <= set(BASES)
        is_sound &= all(
            (table.dtype, table.shape) == (like.dtype, like.shape) and np.isfinite(table).all()
            for table, like in zip(fit[2:], blank[2:], strict=True)
        )
        if not is_sound:
            raise ValueError("its filter is not sound")
        self.fit = fit._replace(bases=tuple(fit.bases))
