"""How much room a box leaves for differences."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._bounds import Box
from cgcore._derivatives.stencil import Flags, Floats, Indices


class Room:
    """Beyond a bound, differences use the parabola through x and two points on the roomier side."""

    def __init__(self, box: Box, origins: NDArray[Any]) -> None:
        self.lower, self.upper = (np.broadcast_to(side, origins.shape).astype(float) for side in box[:2])
        self.below: Floats = origins - self.lower
        self.above: Floats = self.upper - origins
        self.inwards: Floats = np.where(self.above >= self.below, 1.0, -1.0)
        # Less than a few ulps is no room at all.
        self.widest: Floats = np.maximum(self.below, self.above)
        self.widest[self.widest <= 4 * np.spacing(abs(origins))] = 0
        self.known: dict[tuple[int, float], float] = {}  # a parabola's point is often the other side's too

    def admits(self, which: Indices, offsets: Floats) -> Flags:
        return (offsets <= self.above[which]) & (-offsets <= self.below[which])

    def nodes(self, which: Indices, offsets: Floats) -> Floats:
        """The nearer of the parabola's two points; the other is twice as far."""
        return self.inwards[which] * np.minimum(abs(offsets), self.widest[which] / 2)

    def noise_gain(self, which: Indices, steps: Floats) -> Floats:
        """By how much more than a central difference's the noise in f counts."""
        nodes = abs(self.nodes(which, steps))
        is_central = self.admits(which, steps) & self.admits(which, -steps)
        return np.where(is_central, 1.0, np.where(nodes > 0, 4 * steps / nodes, 0))

    def turned_inwards(self, direction: Floats, extent: float) -> Floats:
        """The like of `direction` that stays inside for distances from 0 to `extent`."""
        sizes = np.minimum(abs(direction), self.widest / extent)
        is_cramped = sizes * extent > np.minimum(self.below, self.above)
        return np.asarray(sizes * np.where(is_cramped, self.inwards, np.sign(direction)), float)

    def relevant_errors(self, slopes: Floats, errors: Floats) -> Floats:
        """A variable that is surely active may have any error."""
        is_active = ((self.below == 0) & (slopes >= 0)) | ((self.above == 0) & (slopes <= 0))
        return np.where(self.widest == 0, 0, np.where(is_active, np.maximum(errors - abs(slopes), 0), errors))
