"""The metrics that manifolds bring, at the iterate, as a preconditioner.

Such a metric suits an f that grows without bound towards the set's edge. Any other it leads to that edge,
where it vanishes. So each step is asked which it fits better, that metric or the flat one.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._core.engine import on_host
from cgcore._solve.geometry import Geometry, steepest
from cgcore._support.arrays import reals

Array = NDArray[Any]

# The share of the evidence that a step keeps from those before, and how much calls for the flat metric. With
# less, a likelihood's first long steps pass for flat ones.
_KEPT, _ENOUGH = 0.5, 0.5
# A step is not blocked if its retraction keeps this share of its slope.
_OPEN = 0.5


def _is_open(geometry: Geometry, x: Array, g: Array, s: Array, y: Array) -> bool:
    """Whether a flat step down is not blocked by the edge, along which only the own metric can slide."""
    step = np.asarray(-abs(float(np.vdot(s, y).real)) / np.vdot(y, y).real * g, x.dtype)
    if not np.isfinite(step).all():
        return False
    chord = geometry.retract(x.copy(), step.copy()) - x
    return bool(np.vdot(g, chord).real < _OPEN * np.vdot(g, step).real)


class OwnMetric:
    def __init__(self, pieces: Sequence[tuple[Callable[[Array], Array], Geometry]]) -> None:
        """Each piece has a function that gives its part of a vector."""
        self._pieces = pieces
        self.machine: Any = None
        self.forget()

    def forget(self) -> None:
        self._last: Array | None = None  # an iterate and its gradient
        # For each piece, the evidence for the flat metric; and its factor while it is used, or else 0.
        self._choices = np.zeros((len(self._pieces), 2))

    def __call__(self, g: Any) -> Array:
        x, v = np.asarray(on_host(self.machine.current_x())), np.array(on_host(g))
        with np.errstate(all="ignore"):
            if self._last is None or not np.array_equal(x, self._last[0]):
                here = np.stack([x, on_host(self.machine.current_gradient())])
                self._choices, self._last = self._judged(here), here
            for (part_of, geometry), (_, flat) in zip(self._pieces, self._choices.tolist(), strict=True):
                part_of(v)[...] = flat * part_of(v) if flat else steepest(geometry, part_of(x), part_of(v))
        return v

    def _judged(self, here: Array) -> Array:
        """By Cauchy and Schwarz, |s| |y| is at least s.y in any metric, and is that in one that fits."""
        choices = self._choices.copy()
        for (part_of, geometry), choice in zip(self._pieces, choices, strict=True):
            if self._last is None or geometry.inner_product is None:
                continue
            x, (s, y) = part_of(here[0]), (part_of(change) for change in here - self._last)
            stretch = np.vdot(y, steepest(geometry, x, y)).real / np.vdot(y, y).real
            try:
                misfit = np.log(stretch * np.real(geometry.inner_product(x, s, s)) / np.vdot(s, s).real)
            except np.linalg.LinAlgError:  # x is within rounding of the edge
                continue
            if np.isfinite(misfit):
                choice[0] = _KEPT * choice[0] + misfit
                is_flat = choice[0] > _ENOUGH and _is_open(geometry, x, part_of(here[1]), s, y)
                choice[1] = (choice[1] or stretch) if is_flat else 0
        return choices

    def state(self) -> dict[str, Any]:
        return {"choices": self._choices} | ({} if self._last is None else {"last": reals(self._last)})

    def restore(self, state: dict[str, Any]) -> None:
        choices, last = state["choices"], state.get("last")
        if choices.shape != self._choices.shape or choices.dtype != float or not (choices[:, 1] >= 0).all():
            raise ValueError("its choice of metrics does not fit its manifold")
        self._choices = choices
        if last is not None:
            self._last = last.view(self.machine.dtype).reshape(2, *self.machine.shape)
