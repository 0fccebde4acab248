"""Where a Hessian has entries, as given or as gradients show it, and in which groups to measure it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from cgcore._core.engine import colour_columns

MOST_COLOURS = 1000
_MOST_OFFSETS = 150


def given_pattern(given: Any, x: NDArray[Any]) -> Any:
    """For the real numbers of x, symmetric and with its diagonal. A sparse array's stored zeros count too."""
    if not sparse.issparse(given):
        given = np.asarray(given)
        if given.dtype.kind not in "biufc":
            raise TypeError(
                f"hess_sparsity must be a SciPy sparse array or a dense one, not of {given.dtype}"
            )
    if given.shape != (x.size, x.size):
        raise ValueError(f"hess_sparsity has shape {given.shape}, but x0 has {x.size} elements")
    marked: Any = given if sparse.issparse(given) else given != 0
    entries = sparse.coo_array(marked)
    pattern = completed(
        sparse.coo_array((np.ones(entries.nnz, bool), (entries.row, entries.col)), given.shape)
    )
    return completed(sparse.kron(pattern, np.ones((2, 2), bool))) if np.iscomplexobj(x) else pattern


def completed(pattern: Any) -> Any:
    whole = sparse.csr_array(pattern + pattern.T + sparse.eye_array(pattern.shape[0], dtype=bool), dtype=bool)
    whole.sort_indices()
    return whole


def sites(n: int) -> NDArray[np.int64]:
    """The variables to perturb, one at a time.

    The first shows whether the ends meet. The rest lie inside a grid, one of each kind if there are three.
    """
    spread = (np.array([0.2137, 0.5419, 0.8271]) * n).astype(np.int64)
    return np.unique(np.clip([0, *(spread - spread % 6 + np.arange(3))], 0, n - 1))


def found_pattern(n: int, responses: NDArray[np.int64]) -> Any:
    """From rows of (site, a variable whose slope it changed): whole diagonals, and rows that all sites reach.

    None if they are not that, or too many.
    """
    site, reached = responses.T
    values, counts = np.unique(reached, return_counts=True)
    dense = values[counts == np.unique(site).size] if n > 100 else values[:0]
    distances, is_regular = abs(reached - site), ~np.isin(reached, dense)
    offsets, counts = np.unique(distances[is_regular & (site > 0)], return_counts=True)
    if np.count_nonzero(counts[offsets > 8] == 1) > 0.75 * np.count_nonzero(offsets > 8):
        return None  # a diagonal shows more than once, so these are the edges of a mesh
    if offsets.max(initial=0) <= 8:  # a weak coupling that is left out spoils the entries of its colour
        offsets = np.arange(min(offsets.max(initial=0) + 1, n))
    offsets = np.union1d(offsets, distances[is_regular])
    if offsets.size + dense.size > _MOST_OFFSETS:
        return None
    rows = np.concatenate([*(np.arange(n - offset) for offset in offsets), np.repeat(dense, n)])
    columns = np.concatenate(
        [*(np.arange(offset, n) for offset in offsets), np.tile(np.arange(n), dense.size)]
    )
    return completed(sparse.coo_array((np.ones(rows.size, bool), (rows, columns)), (n, n)))


def is_too_wide(n: int, responses: int) -> bool:
    return responses > min(2 * _MOST_OFFSETS, max(n // 2, 30))


def dense_rows(pattern: Any) -> NDArray[np.bool_]:
    """Rows so full that each of their columns would need a colour. Symmetry gives them instead."""
    degrees = np.diff(pattern.indptr)
    return np.asarray(degrees > max(50, 10 * np.median(degrees)))


def mirror_of(rows: NDArray[Any]) -> NDArray[np.intp]:
    """For each entry of a symmetric pattern in sorted compressed form, the index of its transpose."""
    return np.argsort(rows, kind="stable")


def colours_of(pattern: Any) -> NDArray[np.int64] | None:
    """None if the pattern needs too many."""
    is_dense = dense_rows(pattern)
    rest = pattern[~is_dense][:, ~is_dense] if is_dense.any() else pattern
    if is_dense.sum() + np.diff(rest.indptr).max() > MOST_COLOURS:
        return None
    colours = np.zeros(is_dense.size, np.int64)
    colours[~is_dense] = colour_columns(rest.indptr.astype(np.int64), rest.indices.astype(np.int64))
    colours[is_dense] = colours.max() + 1 + np.arange(is_dense.sum())
    return colours
