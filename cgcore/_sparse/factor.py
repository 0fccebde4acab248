"""Makes a measured Hessian positive definite, and factors it."""

import os
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from cgcore._metrics.shifts import FOR_NONE, MARGIN, SHIFTS
from cgcore._sparse.pattern import dense_rows

_BYTES_AN_ENTRY = 16
# Each takes a vector of n.
_MOST_BORDERS = 200


def factor(hessian: Any, is_active: NDArray[np.bool_]) -> Any:
    """With the active variables cut loose, and the least shift that works. None if none does."""
    diagonal = hessian.diagonal()
    roots = np.sqrt(abs(diagonal))
    roots[roots == 0] = roots.max()
    if not (np.isfinite(hessian.data).all() and roots.all()):
        return None
    if is_active.any():
        free = sparse.diags_array(1.0 - is_active)
        hessian = free @ hessian @ free + sparse.diags_array(is_active * roots**2)
    # A row's sum in the units of the diagonal, so that a shift of 1 makes any matrix dominant.
    sizes = roots * (abs(hessian) @ (1 / roots)) + (diagonal == 0) * roots**2
    for shift in SHIFTS:
        if (factors := _if_definite(hessian, sizes * (shift + FOR_NONE * (diagonal == 0)))) is not None:
            return factors if shift == SHIFTS[0] else _if_definite(hessian, MARGIN * shift * sizes)
    return None


def _if_definite(hessian: Any, added: NDArray[Any]) -> Any:
    matrix = sparse.csc_array(hessian + sparse.diags_array(added))
    if not (matrix.diagonal() > 0).all():
        return None
    is_dense = dense_rows(matrix)
    if 0 < is_dense.sum() <= _MOST_BORDERS:
        return _Bordered.if_definite(matrix, is_dense)
    return _factors_if_definite(matrix)


class _Bordered(NamedTuple):
    """Dense rows are eliminated last, by hand. Ordering around them takes time as the square of n."""

    is_dense: NDArray[np.bool_]
    rest: Any
    responses: NDArray[np.float64]  # of the rest, to each dense variable
    complement: NDArray[np.float64]  # Schur's, inverted

    @classmethod
    def if_definite(cls, matrix: Any, is_dense: NDArray[np.bool_]) -> Self | None:
        if (rest := _factors_if_definite(sparse.csc_array(matrix[:, ~is_dense][~is_dense]))) is None:
            return None
        columns = matrix[:, is_dense].toarray()
        responses = rest.solve(columns[~is_dense])
        complement = columns[is_dense] - columns[~is_dense].T @ responses
        if not (np.isfinite(complement).all() and np.linalg.eigvalsh(complement)[0] > 0):
            return None
        return cls(is_dense, rest, responses, np.linalg.inv(complement))

    def solve(self, v: NDArray[np.float64]) -> NDArray[np.float64]:
        z, inner = np.empty_like(v), v[~self.is_dense]
        z[self.is_dense] = self.complement @ (v[self.is_dense] - inner @ self.responses)
        z[~self.is_dense] = self.rest.solve(inner) - self.responses @ z[self.is_dense]
        return z


def _factors_if_definite(matrix: Any) -> Any:
    try:
        factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError as error:
        if "singular" not in str(error):
            raise MemoryError(f"the factor of the sparse Hessian does not fit in memory: {error}") from error
        return None
    is_definite = (factors.U.diagonal() > 0).all() and np.array_equal(factors.perm_r, factors.perm_c)
    return factors if is_definite else None


def complaint_of_size(pattern: Any) -> str | None:
    """Why its factor cannot be held, by an estimate that takes no longer than reading the pattern."""
    limit = min(_memory() / _BYTES_AN_ENTRY, 2.0**31)
    if float(pattern.shape[0]) ** 2 < limit:
        return None
    is_dense = dense_rows(pattern)
    rest = sparse.csr_array(pattern[~is_dense][:, ~is_dense] if is_dense.any() else pattern)
    place = np.argsort(reverse_cuthill_mckee(rest, symmetric_mode=True))
    # The envelope bounds the fill of a band. On a mesh, the separators, which are about as wide, make it.
    widths = place - np.minimum.reduceat(place[rest.indices], rest.indptr[:-1])
    entries = pattern.nnz + min(2.0 * widths.sum(), 60 * float(np.median(widths)) ** 2)
    if entries < limit:
        return None
    return f"its factor would take about {entries * _BYTES_AN_ENTRY / 1e9:.0f} GB, which is too much"


def _memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return np.inf
