"""`hess`: the caller's matrix as the first guess of `auto`, and when to ask for it again."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cgcore._derivatives.stencil import Floats, reals
from cgcore._metrics.definite import NotFiniteError, checked_matrix, inverse_of, is_sparse
from cgcore._metrics.guess import Applied, Pair

if TYPE_CHECKING:
    from cgcore._core.engine import Machine

# A matrix that has predicted the last step to within this share is as good as a new one,
_STILL_FITS = 0.02
# and a new one is better without the pairs, unless it misses that step's change by so many times its size.
_FITS = 2.0
# If a new one differs from the last by less than this share along that step, the next is put off twice as
# long.
_UNCHANGED = 0.05
# Where it has next to no curvature, a direction is cut to so many times what the last step's curvature, or at
# first the gradient, would give. Its square must not overflow.
_LONGEST = 1e100


class _Known(NamedTuple):
    matrix: Any = None  # over the real numbers of x
    asked_at: int = -1  # the iteration
    wait: int = 1
    gamma: float = 1.0


class Model(ABC):
    """A `hess` that an adapter keeps up to date and inverts. It is only rough, so the pairs always stay."""

    @abstractmethod
    def solve(self, v: Floats, is_active: Any) -> Floats:
        """Its inverse times v, with the active variables cut loose."""

    def __call__(self) -> None:
        """Being callable makes it code to a checkpoint, which then asks for it again."""
        raise TypeError("a model gives no matrix")


class GivenMatrix:
    def __init__(self, hess: Any, x: NDArray[Any]) -> None:
        self._like, self._shape = np.empty_like(x, shape=0), x.shape
        self.function = hess if callable(hess) and not hasattr(hess, "matvec") else None
        self.args: tuple[Any, ...] = ()
        self.known = _Known(None if self.function else checked_matrix(hess, x, "hess"))
        # The last that was factored on a face, and over all the variables.
        self._inverses: dict[bool, tuple[Any, Any, Callable[[Floats], Floats]]] = {}

    def _asked(self, machine: "Machine") -> Any:
        assert self.function is not None
        like = np.broadcast_to(np.zeros((), self._like.dtype), self._shape)
        returned = self.function(machine.current_x(), *self.args)
        try:
            return checked_matrix(returned, like, "what hess returned")
        except NotFiniteError:
            if self.known.matrix is None:
                raise
            return self.known.matrix  # as on a bound where the curvature is infinite

    def _inverse(self, matrix: Any, is_active: Any) -> Callable[[Floats], Floats]:
        is_face = is_active is not None and bool(is_active.any())
        kept = self._inverses.get(is_face)
        if kept is None or kept[0] is not matrix or (is_face and not np.array_equal(kept[1], is_active)):
            kept = self._inverses.pop(is_face, None) and None  # so that two are never held at once
            kept = self._inverses[is_face] = matrix, is_active, inverse_of(matrix, is_active)
        return kept[2]

    def times_inverse(self, machine: "Machine", g: NDArray[Any]) -> NDArray[Any]:
        """For the norm. Before the first direction, the iterate is the start."""
        if self.known.matrix is None:
            self.known = self.known._replace(matrix=self._asked(machine), asked_at=0)
        with np.errstate(all="ignore"):
            z = self._inverse(self.known.matrix, None)(reals(g).astype(float))
            return z.astype(self._like.real.dtype).view(self._like.dtype)

    def apply(self, machine: "Machine", given: tuple[Any, ...] | None, v: NDArray[Any]) -> Applied:
        known, nit, is_active = self.known, machine.counts["nit"], machine.active_variables()
        pair = None if given is None else Pair(*(row.astype(float) for row in given[:2]), *given[2:])
        if isinstance(model := self.function, Model):
            return _applied(known, pair, lambda row: model.solve(row, is_active), v)
        if known.matrix is None:
            known = known._replace(matrix=self._asked(machine), asked_at=nit)
        is_due = self.function and nit >= known.asked_at + known.wait
        if pair and is_due and not _fits(known.matrix, pair, _STILL_FITS):
            matrix = self._asked(machine)
            old, new = (float(pair.s @ (each @ pair.s)) for each in (known.matrix, matrix))
            is_unchanged = abs(new - old) <= _UNCHANGED * abs(old)
            known = _Known(matrix, nit, 2 * known.wait if is_unchanged else 1)
            if not is_unchanged and _fits(matrix, pair, _FITS):
                return Applied(known, None)
        return _applied(known, pair, lambda row: self._inverse(known.matrix, is_active)(row), v)

    def state(self) -> dict[str, Any]:
        """A checkpoint's arrays are of floating-point numbers."""
        fields = self.known._asdict()
        if is_sparse(matrix := fields.pop("matrix")):
            parts = {"entries": matrix.data, "columns": matrix.indices, "starts": matrix.indptr}
            return fields | {name: part.astype(float) for name, part in parts.items()}
        return fields | ({} if matrix is None else {"entries": matrix})

    def restore(self, state: dict[str, Any], is_applied: bool) -> None:
        matrix = stored_matrix(state)
        if matrix is not None:
            matrix = checked_matrix(matrix, np.empty(self._shape, self._like.dtype), "its hess")
        known = _Known(matrix, *(state[name] for name in _Known._fields[1:]))
        if not is_applied or [type(value) for value in known[1:]] != [int, int, float]:
            raise ValueError("its hess is not sound")
        self.known = known


def _applied(known: _Known, pair: Pair | None, solve: Callable[[Floats], Floats], v: NDArray[Any]) -> Applied:
    """The inverse times v, at the scale that the last step shows."""
    longest = _LONGEST if known.gamma == 1 else np.inf
    with np.errstate(all="ignore"):
        if pair:
            gamma, longest = pair.length * pair.sy / (pair.y @ solve(pair.y)), _LONGEST * pair.length
            known = known._replace(gamma=float(gamma) if 0 < gamma < np.inf else known.gamma)
        product = solve(v.astype(float))
        size = float(abs(product).max()) or 1.0  # float32 may not hold the product itself
        return Applied(known, (product / size).astype(v.dtype), min(known.gamma * size, longest))


def stored_matrix(state: dict[str, Any]) -> Any:
    if "starts" not in state:
        return state.get("entries")
    from scipy import sparse

    with np.errstate(all="ignore"):
        parts: Any = state["entries"], state["columns"].astype(np.int64), state["starts"].astype(np.int64)
    matrix = sparse.csr_array(parts, (parts[2].size - 1,) * 2)
    matrix.check_format(full_check=True)
    return matrix


def _fits(matrix: Any, pair: Pair, share: float) -> bool:
    """Whether it gives the pair's change of the gradient, in the units of its diagonal."""
    with np.errstate(all="ignore"):
        weights = np.divide(
            1, abs(matrix.diagonal()), out=np.zeros(pair.s.size), where=matrix.diagonal() != 0
        )
        miss = (pair.length * (matrix @ pair.s) - pair.y) * (pair.s != 0)
        return bool(weights @ miss**2 <= share**2 * (weights @ pair.y**2))
