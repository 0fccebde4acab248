"""Fits P = w T' G T w to secant pairs: T a transform, G a gain by frequency, w a smooth weight in space.

Each part makes (y.Py)(s.inv(P)s) small, which is (s.y)² for the true inverse Hessian. See docs/filter.md.
"""

from math import log
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cgcore._metrics.bases import BASES
from cgcore._metrics.grid import Field, Grid

Table = NDArray[np.float64]
# Old pairs fade by this share at first, and later by so many over their number. Gains that kept changing
# would spoil the conjugacy.
_FIRST_FADING, _LATER_FADING = 0.5, 4
# A band with less than this share of the strongest's energy holds only rounding.
_EMPTY = 1e-14
# The weights wait until the gains have had a first say. Then every other pair moves their logarithms
# by at most this much, and less where both have under this share of their mean energy.
_PAIRS_BEFORE_WEIGHTS, _WEIGHT_STEP, _QUIET = 2, 0.3, 0.1
# The most by which a weight departs from their mean, as a logarithm. float32 has to hold its square.
_WIDEST_WEIGHT = 10.0
# Ends show best in the smoothest modes across them.
_MODES_ACROSS = {2: [0, 1, 2, 4, 8], 3: [0, 1, 2]}
# The first so many pairs all judge the ends, and later those whose count is a power of 2, or three times one.
_FIRST_JUDGES = 3


class Fit(NamedTuple):
    """Never changed in place, so that an exception leaves it sound."""

    pairs: int  # that it has seen
    bases: tuple[str, ...]
    mismatch: Table  # for each long axis and each basis, a running sum
    steps: Table  # the energy of s in each band
    changes: Table  # and of y
    log_weights: Table


class Sighting(NamedTuple):
    """One field's part of a pair, as a fit sees it. The spectra last until the grid's next transform."""

    fit: Fit  # with its ends judged
    spectra: tuple[Field, Field]
    sizes: list[float]  # s.inv(P)s and y.Py
    maps: list[Table]  # where in space they have their energy, if the weights are to move


def blank_fit(grid: Grid) -> Fit:
    bases = (BASES[0],) * len(grid.axes)
    energies = np.zeros(grid.table_shape(grid.bands(bases)))
    mismatch = np.zeros((len(bases), len(BASES)))
    return Fit(0, bases, mismatch, energies, energies, np.zeros(grid.table_shape(grid.patches())))


class Fitter:
    """Holds the fields that a fit's tables spread to, for the last fit that it was shown."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._roots_of: Fit | None = None
        self._weights_of: Table | None = None

    def release(self) -> None:
        self._roots_of = self._weights_of = None
        self.grid.release()

    def _roots(self, fit: Fit) -> Field:
        """Of the gains."""
        roots = self.grid.scratch("roots")
        if self._roots_of is not fit:
            self._roots_of = None
            steps, changes = (table + (_EMPTY * table.max() or 1) for table in (fit.steps, fit.changes))
            self.grid.exponential(roots, np.log(steps / changes) / 4, self.grid.bands(fit.bases))
            self._roots_of = fit
        return roots

    def _weighted(self, out: Field, v: Field, fit: Fit, power: int) -> Field:
        if fit.pairs <= _PAIRS_BEFORE_WEIGHTS:
            return v
        weights = self.grid.scratch("weights")
        if self._weights_of is not fit.log_weights:
            self._weights_of = None
            self.grid.exponential(weights, fit.log_weights, self.grid.patches())
            self._weights_of = fit.log_weights
        self.grid.passes.weigh(out, v, weights, power)
        return out

    def _spectrum(self, name: str, v: Field, fit: Fit, power: int) -> Field:
        out = self.grid.scratch(name)
        return self.grid.transform(out, self._weighted(out, v, fit, power), fit.bases)

    def apply(self, fit: Fit, v: Field) -> Field:
        spectrum = self._spectrum("s", v, fit, 1)
        self.grid.passes.weigh(spectrum, spectrum, self._roots(fit), 2)
        return self._weighted(spectrum, self.grid.transform(spectrum, spectrum, fit.bases, True), fit, 1)

    def sight(self, fit: Fit, s: Field, y: Field) -> Sighting:
        grid, weigh, count = self.grid, self.grid.passes.weigh, fit.pairs + 1
        spectra = self._spectrum("s", s, fit, -1), self._spectrum("y", y, fit, 1)
        if count <= _FIRST_JUDGES or count // (count & -count) <= 3:
            old_bases, fit = fit.bases, self._with_ends_judged(fit, spectra)
            if fit.bases != old_bases:
                spectra = self._spectrum("s", s, fit, -1), self._spectrum("y", y, fit, 1)

        roots, evened = self._roots(fit), grid.scratch("evened")
        moves_weights, sizes, maps = count > _PAIRS_BEFORE_WEIGHTS and count % 2 == 1, [], []
        for spectrum, power in zip(spectra, (-1, 1), strict=True):
            sizes.append(weigh(evened, spectrum, roots, power))
            if moves_weights:
                maps.append(grid.energies(grid.transform(evened, evened, fit.bases, True), grid.patches()))
        return Sighting(fit, spectra, sizes, maps)

    def learn(self, sighting: Sighting, sy: float, ratio: float) -> tuple[Fit, float]:
        """The new fit, and its y.Py. `ratio` is the root of y.Py over s.inv(P)s, in all fields together."""
        grid, (fit, spectra, sizes, maps) = self.grid, sighting
        if not min(sizes) > 0:  # it has not moved, or f does not depend on it yet
            return fit, sizes[1]
        # Each pair counts alike, and only by its shape: its overall curvature goes into gamma.
        kept = 1 - min(_FIRST_FADING, _LATER_FADING / (fit.pairs + 1))
        steps, changes = (grid.energies(spectrum, grid.bands(fit.bases)) / sy for spectrum in spectra)
        fit = fit._replace(
            pairs=fit.pairs + 1,
            steps=kept * fit.steps + ratio * steps,
            changes=kept * fit.changes + changes / ratio,
            log_weights=_moved(fit.log_weights, *maps) if maps else fit.log_weights,
        )
        return fit, grid.passes.weigh(grid.scratch("evened"), spectra[1], self._roots(fit), 1)

    def _with_ends_judged(self, fit: Fit, spectra: tuple[Field, Field]) -> Fit:
        """In a basis of the Hessian's own, no coefficient of s is opposed to that of y."""
        grid, mismatch = self.grid, (1 - _FIRST_FADING) * fit.mismatch
        for index, axis in enumerate(grid.axes):
            lines = np.array([self._lines_along(spectrum, axis) for spectrum in spectra])
            grid.along(lines, lines, 2, fit.bases[index], is_back=True)
            other, sums = np.empty_like(lines), []
            for basis in BASES:
                grid.along(other, lines, 2, basis)
                sums.append(log(float(abs(other[0] * other[1]).sum(dtype=float)) or 1))
            mismatch[index] += np.subtract(sums, min(sums))
        return fit._replace(mismatch=mismatch, bases=tuple(BASES[best] for best in mismatch.argmin(axis=1)))

    def _lines_along(self, spectrum: Field, axis: int) -> Field:
        modes = _MODES_ACROSS.get(len(self.grid.axes), [0, 1])
        for other in self.grid.axes:
            if other != axis:
                spectrum = spectrum.take([mode for mode in modes if mode < spectrum.shape[other]], other)
        return spectrum.swapaxes(axis, -1).reshape(-1, spectrum.shape[axis])


def _moved(log_weights: Table, steps: Table, changes: Table) -> Table:
    """Up where the steps are long for what they change, as the gains see them."""
    steps, changes = steps / steps.mean(), changes / changes.mean()
    moved = log_weights + _WEIGHT_STEP * (steps - changes) / (steps + changes + _QUIET)
    return np.asarray(np.clip(moved - moved.mean(), -_WIDEST_WEIGHT, _WIDEST_WEIGHT))
