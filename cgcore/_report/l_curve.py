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
# In iterations. Until then, x may grow a thousandfold under the filter for good reasons.
_SETTLING = 10
# After that, regularised fits went up to 1.8 times as far from x0, and ruined models 2.4 to 80 times.
_GROWTH = 2.2
# Noise is a floor, so f falls by a factor below this power of the growth. With no floor the power is 2.
_FLOOR = 0.75
# And it falls by less than this share of its earlier decrease, for each square of the distance.
_FLAT = 2e-3


class LCurve:
    """Fields and components may differ in their units, so each has a distance of its own."""

    def __init__(self, grid: Grid) -> None:
        n = sum(cells.size for cells in grid.cells) << grid.is_complex
        self._sites = np.unique((np.arange(min(n, _SAMPLES)) * _GOLDEN % 1 * n).astype(np.intp))
        self._groups = _components_at(grid, self._sites)
        self.forget()

    def forget(self, ending: Findings | None = None) -> None:
        """For another objective. If it goes on from the last one's `ending`, the first start stays."""
        if ending is None or not ending.f <= ending.start_f:
            self._origin: NDArray[np.float64] | None = None
            self._earlier_decrease = 0.0
        else:
            self._earlier_decrease += ending.start_f - ending.f
        self._points: list[NDArray[np.float64]] = []  # the iteration, whether filtered, f, and the distances
        self.has_warned = False

    def __call__(self, machine: Machine) -> None:
        nit = machine.counts["nit"]
        if self._points and nit <= (last := self._points[-1][0]) + last // _SPACING:
            return
        if self._origin is None and nit > 0:  # an older checkpoint has none
            return
        sample, found = machine.sample_of_x(self._sites), Findings(*machine.findings())
        if self._origin is None:
            self._origin = sample
        self._points.append(np.r_[nit, found.metric == "spectral", found.f, self._distances(sample)])

    def _distances(self, sample: NDArray[np.float64]) -> NDArray[np.float64]:
        assert self._origin is not None
        with np.errstate(all="ignore"):
            return np.sqrt(np.bincount(self._groups, (sample - self._origin) ** 2))

    def remark(self, found: Findings, machine: Machine, x: Any) -> str:
        """Empty unless the curve has turned upright. `x` is a vector of the machine's."""
        if not (self._points and found.f > 0):  # or it is no misfit
            return ""
        nit, is_filtered, f, *distances = np.transpose(self._points)
        with np.errstate(all="ignore"):
            growth = np.fmin.reduce(self._distances(machine.sample(x, self._sites))[:, None] / distances)
            decrease = self._earlier_decrease + found.start_f - f
            is_level = (f < found.f * growth**_FLOOR) & (f - found.f < _FLAT * growth**2 * decrease)
            is_settled = (nit >= _SETTLING) | (self._earlier_decrease > 0)
            corner = np.argmin(np.where(growth < np.inf, f / growth**_FLOOR, np.inf))  # by Reginska's rule
        if not ((is_level & is_settled & (growth > _GROWTH) & (growth < np.inf)).any() and is_filtered.any()):
            return ""
        return (
            f"The solve has probably been fitting noise: after iteration {nit[corner]:.0f}, f fell only from "
            f"{f[corner]:.6g} to {found.f:.6g}, while x went {growth[corner]:.3g} times as far from x0. "
            "Stop near there, set ftarget to the misfit that the noise explains, or add a regulariser."
        )

    def state(self) -> dict[str, Any]:
        if self._origin is None:
            return {}
        points = np.reshape(self._points, (-1, 4 + self._groups.max()))
        return {"origin": self._origin, "points": points, "earlier_decrease": self._earlier_decrease}

    def restore(self, state: dict[str, Any]) -> None:
        if not state:
            return
        origin, points = state["origin"], state["points"]
        fits = origin.shape == self._sites.shape and points.shape[1:] == (4 + self._groups.max(),)
        if not (fits and origin.dtype == points.dtype == float):
            raise ValueError("its L-curve does not fit its grid")
        self._origin, self._points = origin, list(points)
        self._earlier_decrease = float(state.get("earlier_decrease", 0))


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
