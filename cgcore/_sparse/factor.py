"""Makes a measured Hessian positive definite, and factors it."""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from cgcore._sparse.pattern import dense_rows

_SHIFTS = (1e-13, 1e-9, 1e-6, 1e-4, 1e-2, 0.1, 1.01)
_BYTES_AN_ENTRY = 16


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
    for shift in _SHIFTS:
        if (factors := _if_definite(hessian, sizes * (shift + 1e-6 * (diagonal == 0)))) is not None:
            return factors if shift == _SHIFTS[0] else _if_definite(hessian, 3 * shift * sizes)
    return None


def _if_definite(hessian: Any, added: NDArray[Any]) -> Any:
    matrix = sparse.csc_array(hessian + sparse.diags_array(added))
    if not (matrix.diagonal() > 0).all():
        return None
    try:
        factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError as error:
        if "singular" not in str(error):
            raise MemoryError(f"the factor of precond='sparse' does not fit in memory: {error}") from error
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
