"""`hess`: the caller's matrix as a metric. src/metrics/given.pxd decides when to ask for it again."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cgcore._metrics.definite import NotFiniteError, checked_matrix, inverse_of, is_sparse
from cgcore._support.arrays import Floats, reals

if TYPE_CHECKING:
    from cgcore._core.engine import Machine

# A new matrix is better without the pairs, unless it misses the last step's change by so many times its size.
_FITS = 2.0
# One that differs from the last by less than this share along that step has not changed.
_UNCHANGED = 0.05


class Model(ABC):
    """A `hess` that an adapter keeps up to date and inverts. It is only rough, so the pairs always stay."""

    @abstractmethod
    def solve(self, v: Floats, is_active: Any) -> Floats:
        """Its inverse times v, with the active variables cut loose."""

    def __call__(self) -> None:
        """Being callable makes it code to a checkpoint, which then asks for it again."""
        raise TypeError("a model gives no matrix")


class GivenMatrix:
    """The core may repeat any call. So `learn` only returns the next matrix, and the core sets it."""

    def __init__(self, hess: Any, x: NDArray[Any]) -> None:
        self._like = np.broadcast_to(np.zeros((), x.dtype), x.shape)
        self.function = hess if callable(hess) and not hasattr(hess, "matvec") else None
        self.args: tuple[Any, ...] = ()
        self.matrix: Any = None if self.function else checked_matrix(hess, x, "hess")
        self.machine: Machine = None  # type: ignore[assignment]
        # The last that was factored on a face, and over all the variables.
        self._inverses: dict[bool, tuple[Any, Any, Callable[[Floats], Floats]]] = {}

    def _asked(self) -> Any:
        assert self.function is not None
        try:
            returned = self.function(self.machine.current_x(), *self.args)
            return checked_matrix(returned, self._like, "what hess returned")
        except NotFiniteError:
            if self.matrix is None:
                raise
            return self.matrix  # as on a bound where the curvature is infinite

    def learn(
        self, s_row: memoryview, y_row: memoryview, length: float, is_due: bool
    ) -> tuple[Any, bool, bool, float]:
        """The next matrix; whether it has changed along the step; whether to drop the pairs; and y.Py."""
        s, y = (np.frombuffer(row, self.machine.pair_type).astype(float) for row in (s_row, y_row))
        matrix, has_changed, fits = self.matrix, False, False
        if is_due and self.function and not isinstance(self.function, Model):
            has_changed, fits = self._compared(matrix := self._asked(), s, y, length)
        if has_changed and fits:
            return matrix, True, True, 0.0
        with np.errstate(all="ignore"):
            return matrix, has_changed, False, y @ self._product(matrix, y, self.machine.active_variables())

    def forget(self) -> None:
        """The objective has changed, so a function is to be asked again."""
        if self.function:
            self.matrix = None

    def _compared(self, matrix: Any, s: Floats, y: Floats, length: float) -> tuple[bool, bool]:
        with np.errstate(all="ignore"):
            old, new = s @ (self.matrix @ s), s @ (product := matrix @ s)
            diagonal = abs(matrix.diagonal())
            weights = np.divide(1, diagonal, out=np.zeros(s.size), where=diagonal != 0)
            miss = (length * product - y) * (s != 0)
            fits = weights @ miss**2 <= _FITS**2 * (weights @ y**2)
            return abs(new - old) > _UNCHANGED * abs(old), fits

    def _solve(self, matrix: Any, v: Floats, is_active: Any) -> Floats:
        if isinstance(self.function, Model):
            return self.function.solve(v, is_active)
        is_face = is_active is not None and bool(is_active.any())
        kept = self._inverses.get(is_face)
        if kept is None or kept[0] is not matrix or (is_face and not np.array_equal(kept[1], is_active)):
            kept = self._inverses.pop(is_face, None) and None  # so that two are never held at once
            kept = self._inverses[is_face] = matrix, is_active, inverse_of(matrix, is_active)
        return kept[2](v)

    def _product(self, matrix: Any, v: Floats, is_active: Any) -> Floats:
        """Within the range of x's type. Beyond it, as where f is flat to the last digit, size is moot."""
        product = self._solve(matrix, v, is_active)
        largest, size = np.sqrt(np.finfo(self._like.dtype).max), abs(product).max()
        if 1 / largest <= size <= largest:
            return product
        return product / size * np.clip(size, 1 / largest, largest) if 0 < size < np.inf else v

    def __call__(self, v: NDArray[Any]) -> NDArray[Any]:
        """The norm is that of the whole matrix. Before the first direction, the iterate is the start."""
        is_active = None if self.machine.stage == "ask_norm" else self.machine.active_variables()
        if self.matrix is None and not isinstance(self.function, Model):
            self.matrix = self._asked()
        with np.errstate(all="ignore"):
            reals(v)[:] = self._product(self.matrix, reals(v).astype(float), is_active)
        return v

    def state(self) -> dict[str, Any]:
        """A checkpoint's arrays are of floating-point numbers."""
        if is_sparse(matrix := self.matrix):
            parts = {"entries": matrix.data, "columns": matrix.indices, "starts": matrix.indptr}
            return {name: part.astype(float) for name, part in parts.items()}
        return {} if matrix is None else {"entries": matrix}

    def restore(self, state: dict[str, Any]) -> None:
        if (matrix := stored_matrix(state)) is not None:
            self.matrix = checked_matrix(matrix, self._like, "its hess")


def stored_matrix(state: dict[str, Any]) -> Any:
    if "starts" not in state:
        return state.get("entries")
    from scipy import sparse

    with np.errstate(all="ignore"):
        parts: Any = state["entries"], state["columns"].astype(np.int64), state["starts"].astype(np.int64)
    matrix = sparse.csr_array(parts, (parts[2].size - 1,) * 2)
    matrix.check_format(full_check=True)
    return matrix
