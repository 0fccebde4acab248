"""Values for the solver that agree with the forces, whether or not the energy does."""

from typing import NamedTuple

import numpy as np

from cgcore._support.arrays import Floats

# The trapezoid rule misses a convex cubic by at most this share of the change in its slope.
_SLACK = 1 / 6
# In Å. Over a longer move the forces at its two ends say too little to overrule the energy: two atoms that
# each go twice as far may leap a bond's whole well.
_LONGEST_JUDGED = 0.1


class Anchor(NamedTuple):
    """The solver's iterate, from which the work of each trial is reckoned."""

    x: Floats
    gradient: Floats
    energy: float
    value: float  # what the solver was told

    def value_at(self, x: Floats, energy: float, gradient: Floats, has_energy: bool) -> float:
        """It changes as the energy does where the forces bear that out, and otherwise by their work."""
        step, by_energy = x - self.x, energy + (self.value - self.energy)
        if not (np.isfinite(energy) and np.isfinite(gradient).all()):
            return by_energy
        before, after = float(self.gradient @ step), float(gradient @ step)
        by_work = self.value + (before + after) / 2
        agrees = abs(by_energy - by_work) <= _SLACK * abs(after - before)
        return by_energy if has_energy and (agrees or abs(step).max() > _LONGEST_JUDGED) else by_work
