"""Notices that a solve under the filter has been fitting noise: x has kept moving while f has hardly fallen.

That is the upright leg of the L-curve. It is traced on a sample of x, and has no part in any decision.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._core.engine import Grid, Machine, long_axes
from cgcore._report.messages import Findings

_SAMPLES, _GOLDEN = 2048, 0.6180339887498949
# Each point of the curve comes after one part in so many more iterations.
_SPACING = 8
# The corner is where f has only this share of its decrease left.
_HARDLY = 0.01
# In iterations from there. Under the filter, what the data do determine has settled by then.
_SETTLING = 6
# How many times as far from x0 it then goes. Regularised fits went up to 1.5, and ruined models 2.5 to 27.
# An f below 0 is seldom a misfit, and the pattern that minimises an energy may drift by more.
_GROWTH, _GROWTH_BELOW_ZERO = 2.2, 5.0


class LCurve:
    """Fields and components may differ in their units, so each has a distance of its own."""

    def __init__(self, grid: Grid) -> None:
        n = sum(cells.size for cells in grid.cells) << grid.is_complex
        self._sites = np.unique((np.arange(min(n, _SAMPLES)) * _GOLDEN % 1 * n).astype(np.intp))
        self._groups = _components_at(grid, self._sites)
        self.forget()

    def forget(self) -> None:
        self._origin: NDArray[np.float64] | None = None
        self._points: list[NDArray[np.float64]] = []  # the iteration, whether filtered, f, and the distances
        self._due, self.has_warned = 0, False

    def __call__(self, machine: Machine) -> None:
        if (nit := machine.counts["nit"]) < self._due:
            return
        sample = machine.sample_of_x(self._sites)
        if nit == 0:
            self._origin = sample
        if self._origin is not None:  # an older checkpoint has none
            found = Findings(*machine.findings())
            self._points.append(np.r_[nit, found.metric == "spectral", found.f, self._distances(sample)])
        self._due = nit + 1 + nit // _SPACING

    def _distances(self, sample: NDArray[np.float64]) -> NDArray[np.float64]:
        assert self._origin is not None
        with np.errstate(all="ignore"):
            return np.sqrt(np.bincount(self._groups, (sample - self._origin) ** 2))

    def remark(self, found: Findings, x: NDArray[Any]) -> str:
        """Empty unless the curve has turned upright."""
        if len(self._points) < 2:
            return ""
        nit, is_filtered, f, *distances = np.transpose(self._points[1:])
        with np.errstate(all="ignore"):
            corner = np.argmax(np.r_[f - found.f <= _HARDLY * (found.start_f - found.f), True])
            settled = np.searchsorted(nit, nit[min(corner, nit.size - 1)] + _SETTLING)
            if settled == nit.size:
                return ""
            growth = np.fmin.reduce(self._distances(x[self._sites]) / np.array(distances)[:, settled])
        is_upright = (_GROWTH if found.f >= 0 else _GROWTH_BELOW_ZERO) < growth < np.inf
        if not (is_upright and is_filtered[corner:].any()):
            return ""
        return (
            f"The solve has probably been fitting noise: after iteration {nit[corner]:.0f}, f fell only from "
            f"{f[corner]:.6g} to {found.f:.6g}, while x went over {growth:.2g} times as far from x0. "
            "Stop near there, set ftarget to the misfit that the noise explains, or add a regulariser."
        )

    def state(self) -> dict[str, Any]:
        return {} if self._origin is None else {"origin": self._origin, "points": np.array(self._points)}

    def restore(self, state: dict[str, Any]) -> None:
        if not state:
            return
        origin, points = state["origin"], state["points"]
        fits = origin.shape == self._sites.shape and points.shape[1:] == (4 + self._groups.max(),)
        if not (fits and origin.dtype == points.dtype == float and 0 <= points[-1, 0] < 2**53):
            raise ValueError("its L-curve does not fit its grid")
        self._origin, self._points, nit = origin, list(points), int(points[-1, 0])
        self._due = nit + 1 + nit // _SPACING


def _components_at(grid: Grid, sites: NDArray[np.intp]) -> NDArray[np.intp]:
    """A number from 0 for each component of each field. The sites are sorted indices of real numbers."""
    labels, start, elements = [], 0, sites >> grid.is_complex
    for index, cells in enumerate(grid.cells):
        own = elements[(start <= elements) & (elements < start + cells.size)] - start
        places, label = own if cells.mask is None else np.flatnonzero(cells.mask)[own], np.zeros_like(own)
        axes = long_axes(cells.whole_shape, cells.component_axis)
        for axis in reversed(range(len(cells.shape) if own.size else 0)):
            places, row = np.divmod(places, cells.shape[axis])
            label = label if axis in axes else label * cells.shape[axis] + row
        labels.append(label * len(grid.cells) + index)
        start += cells.size
    return np.unique(2 * np.concatenate(labels) + (sites & grid.is_complex), return_inverse=True)[1]
