"""A function as `precond`, in a box. As the first guess of `auto`, it lets the pairs outlive a face."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cgcore._core.engine import as_vector
from cgcore._derivatives.stencil import Floats, reals
from cgcore._metrics.guess import Applied, Pair

if TYPE_CHECKING:
    from cgcore._core.engine import Machine


class GivenFunction:
    def __init__(self, function: Callable[[NDArray[Any]], object], x: NDArray[Any]) -> None:
        self._function, self._shape, self._dtype = function, x.shape, x.dtype
        self.known = 1.0  # gamma

    def times_inverse(self, machine: "Machine", g: NDArray[Any]) -> NDArray[Any]:
        like = np.empty_like(g)
        return as_vector(self._function(g), like, "what precond returned")

    def _times(self, machine: "Machine", row: NDArray[Any]) -> Floats:
        g = row.astype(np.finfo(self._dtype).dtype).view(self._dtype).reshape(self._shape)
        return reals(self.times_inverse(machine, g)).astype(float)

    def apply(self, machine: "Machine", given: tuple[Any, ...] | None, v: NDArray[Any]) -> Applied:
        gamma, product = self.known, self._times(machine, v)
        of_change = given and self._times(machine, given[1])
        with np.errstate(all="ignore"):
            if given is not None:
                pair = Pair(*given)
                gamma = float(pair.length * pair.sy / np.sum(pair.y * of_change))
            if not (0 < gamma < np.inf and 0 <= np.sum(v * product) < np.inf):
                return Applied(self.known, np.zeros_like(v), -1.0)
            size = float(abs(product).max()) or 1.0
            return Applied(gamma, (product / size).astype(v.dtype), gamma * size)

    def state(self) -> dict[str, Any]:
        return {"gamma": self.known}

    def restore(self, state: dict[str, Any], is_applied: bool) -> None:
        if not (is_applied and type(state["gamma"]) is float):
            raise ValueError("the state of its precond is not sound")
        self.known = state["gamma"]
