"""Python's half of a sparse Hessian: its pattern and its factor. src/metrics/sparse.pxd measures it.

The core may repeat any call, so each gives the same answer again, wherever the last was interrupted.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from cgcore._sparse import pattern as patterns
from cgcore._sparse.factor import complaint_of_size, factor
from cgcore._support.arrays import Floats, reals

_Whole = NDArray[np.int64]
# A response below this share of what the perturbation should give is lost in the gradient's rounding.
_FAINT = 1e-2
_FALSE_PATTERN = (
    "precond='sparse' measured a Hessian that does not fit the gradients, so the solve did without. "
    "If the gradient is exact, give the whole pattern as hess_sparsity."
)


class _Layout(NamedTuple):
    """As `cg_pattern` in src/vectors/hessian.h. The core writes the entries."""

    entries: Floats
    starts: _Whole
    rows: _Whole
    mirror: _Whole
    diagonal: _Whole
    colours: _Whole
    is_dense: _Whole


class SparseHessian:
    def __init__(self, x: NDArray[Any], hess_sparsity: Any) -> None:
        self._like, self._n = np.empty_like(x, shape=0), reals(x).size
        self._layout: _Layout | None = None  # never replaced, since the core points into it
        self._responses: _Whole = np.empty((0, 2), np.int64)  # a site, and a variable whose slope it changed
        self._is_active = np.zeros(self._n, bool)
        self._factors: Any = None
        self.remark = ""  # why the solve does without, if it does
        if hess_sparsity is not None and (complaint := self._adopt(patterns.given_pattern(hess_sparsity, x))):
            raise (MemoryError if "GB" in complaint else ValueError)(
                f"hess_sparsity is of no use: {complaint}"
            )

    def _adopt(self, pattern: Any) -> str | None:
        """Returns why it cannot."""
        if (colours := patterns.colours_of(pattern)) is None:
            return f"measuring it takes over {patterns.MOST_COLOURS} gradients; try precond='dense'"
        if complaint := complaint_of_size(pattern):
            return complaint
        starts, rows = pattern.indptr, pattern.indices
        diagonal = np.flatnonzero(rows == np.repeat(np.arange(self._n), np.diff(starts)))
        indices = starts, rows, patterns.mirror_of(rows), diagonal, colours, patterns.dense_rows(pattern)
        self._layout = _Layout(np.zeros(rows.size), *(np.array(array, np.int64) for array in indices))
        return None

    def layout(self) -> tuple[list[int], int, int] | None:
        """The addresses of its arrays, and the numbers of colours and of entries."""
        if (layout := self._layout) is None:
            return None
        return [array.ctypes.data for array in layout], int(layout.colours.max()) + 1, layout.entries.size

    def site(self, index: int) -> int | None:
        """The variable to perturb, if detection is to go on. One site may be coupled to all, but not two."""
        sites = patterns.sites(self._n)
        answered = np.isin(sites[:index], self._responses[:, 0]).sum()
        return int(sites[index]) if index < sites.size and answered >= index - 1 else None

    def note_response(self, index: int, share: float, g: bytes, perturbed: bytes) -> bool:
        """Returns whether it was clear. If not, x may yet grow, and detection may be worth another try."""
        sites, slopes = patterns.sites(self._n), self._vector(g)
        with np.errstate(all="ignore"):
            change = abs(self._vector(perturbed) - slopes)
        reached = np.flatnonzero(change > share * change.max())
        if patterns.is_too_wide(self._n, reached.size):
            reached = reached[:0]
        earlier = self._responses[np.isin(self._responses[:, 0], sites[:index])]
        self._responses = np.vstack(
            [earlier, np.column_stack([np.full(reached.size, sites[index]), reached])]
        )
        if self._layout is None and self.site(index + 1) is None:
            complaint: str | None = "the Hessian is not sparse, or its pattern needs hess_sparsity"
            is_complete = np.unique(self._responses[:, 0]).size >= sites.size - 1 and index + 1 == sites.size
            if is_complete and (pattern := patterns.found_pattern(self._n, self._responses)) is not None:
                complaint = self._adopt(pattern)
            if complaint:
                self.remark = (
                    f"precond='sparse' found no pattern to use ({complaint}), so the solve did without."
                )
        return bool(change.max() > _FAINT * share * abs(slopes).max())

    def note_test(self, has_failed: bool) -> None:
        self.remark = _FALSE_PATTERN if has_failed else ""

    def factor(self, projected: bytes | None) -> bool:
        """On the face that a projected gradient marks. Returns whether it could."""
        if projected is not None:
            slopes = self._vector(projected)
            self._is_active = (slopes == 0) & np.signbit(slopes)
        assert self._layout is not None
        self._factors = None  # so that two are never held at once
        with np.errstate(all="ignore"):
            self._factors = factor(self._matrix(*self._layout[:3]), self._is_active)
        return self._factors is not None

    def __call__(self, g: NDArray[Any]) -> NDArray[Any]:
        if self._factors is None and not self.factor(None):  # after a checkpoint
            return np.full_like(g, np.nan)
        with np.errstate(all="ignore"):
            z: Floats = self._factors.solve(reals(g).astype(float, copy=False))
            return z.astype(self._like.real.dtype, copy=False).view(self._like.dtype)

    def _vector(self, memory: bytes) -> Floats:
        return np.frombuffer(memory, self._like.real.dtype).astype(float, copy=False)

    def _matrix(self, entries: Floats, starts: _Whole, rows: _Whole) -> Any:
        arrays: Any = entries, rows, starts
        return sparse.csr_array(arrays, (self._n, self._n))

    def state(self) -> dict[str, Any]:
        """A checkpoint's arrays are of floating-point numbers. The entries are in the core's part."""
        arrays = {"responses": self._responses, "active": np.flatnonzero(self._is_active)}
        if self._layout is not None:
            arrays |= {"starts": self._layout.starts, "columns": self._layout.rows}
        return {"remark": self.remark} | {name: array.astype(float) for name, array in arrays.items()}

    def restore(self, state: dict[str, Any]) -> None:
        self.remark = str(state.pop("remark"))
        with np.errstate(all="ignore"):
            arrays = {name: array.astype(np.int64) for name, array in state.items()}
        self._responses = arrays["responses"].reshape(-1, 2)
        self._is_active[arrays["active"]] = True
        if not ((self._responses >= 0) & (self._responses < self._n)).all():
            raise ValueError("the pattern of its Hessian is not sound")
        if "starts" in arrays:
            pattern = self._matrix(np.ones(arrays["columns"].size), arrays["starts"], arrays["columns"])
            pattern.check_format(full_check=True)
            is_sound = pattern.has_canonical_format and pattern.diagonal().all()
            if not is_sound or (pattern != pattern.T).nnz or self._adopt(pattern):
                raise ValueError("the pattern of its Hessian is not sound")
