"""Checks a matrix that the caller gives, and makes a positive definite inverse of it."""

import sys
from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._core.engine import on_host
from cgcore._metrics.shifts import FOR_NONE, MARGIN, SHIFTS
from cgcore._support.arrays import Floats

# A Hessian from differences, or in float32, is symmetric only to about this share of its largest entry.
_ASYMMETRY = 1e-4


class NotFiniteError(ValueError):
    """Of a matrix."""


def is_sparse(matrix: Any) -> bool:
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(matrix))


def checked_matrix(given: Any, x: NDArray[Any], name: str) -> Any:
    """A symmetric copy in float64, over the real numbers of x."""
    matrix = _numbers_in(on_host(given), name)
    n, is_complex = x.size, np.iscomplexobj(x)
    # As automatic differentiation gives it, and as SciPy takes the curvature of one variable.
    if matrix.shape == x.shape * 2 or n == 1 == prod(matrix.shape):
        matrix = matrix.reshape(n, n)
    if matrix.shape != (n, n) and not (is_complex and matrix.shape == (2 * n, 2 * n)):
        raise ValueError(f"{name} has shape {matrix.shape}, but x0 has {n} elements, so it must be {(n, n)}")
    if matrix.dtype.kind == "c" and not (is_complex and matrix.shape == (n, n)):
        raise TypeError(f"{name} is complex, but the variables that it is for are real")
    if not np.isfinite(matrix.data if is_sparse(matrix) else matrix).all():
        raise NotFiniteError(f"{name} must be finite, but has NaN or inf")
    if is_complex and matrix.shape == (n, n):
        kron = sys.modules["scipy.sparse"].kron if is_sparse(matrix) else np.kron
        matrix = kron(matrix.real, np.eye(2)) + kron(matrix.imag, np.array([[0.0, -1], [1, 0]]))
    matrix = matrix.astype(float)
    if (gap := abs(matrix - matrix.T)).max() > _ASYMMETRY * abs(matrix).max():
        i, j = (int(index) for index in np.unravel_index(gap.argmax(), gap.shape))
        raise ValueError(
            f"{name} must be symmetric, but its entries {i, j} and {j, i} differ by {gap.max():.3g}; "
            "pass both triangles, and clear a fixed variable's column as well as its row"
        )
    matrix = matrix / 2 + matrix.T / 2
    if is_sparse(matrix):
        from cgcore._sparse.factor import complaint_of_size

        matrix = sys.modules["scipy.sparse"].csr_array(matrix)
        matrix.sum_duplicates()
        if complaint := complaint_of_size(matrix):
            raise MemoryError(f"{name} is of no use: {complaint}; pass an approximate inverse as precond")
    return matrix


def _numbers_in(given: Any, name: str) -> Any:
    if is_sparse(given):
        return sys.modules["scipy.sparse"].csr_array(given)
    if hasattr(given, "detach"):
        given = given.detach().cpu()
    try:
        matrix = np.asarray(given)
    except (TypeError, ValueError):
        matrix = np.array(None)
    if matrix.dtype.kind not in "biufc":
        hint = "; pass an operator for its inverse as precond" if hasattr(given, "matvec") else ""
        raise TypeError(f"{name} must be a dense or sparse matrix, not {type(given).__name__}{hint}")
    return matrix


def inverse_of(matrix: Any, is_active: NDArray[np.bool_] | None) -> Callable[[Floats], Floats]:
    """With the active variables cut loose. A matrix that says nothing gives the identity."""
    is_active = np.zeros(matrix.shape[0], bool) if is_active is None else is_active
    with np.errstate(all="ignore"):
        if is_sparse(matrix):
            from cgcore._sparse.factor import factor

            factors = factor(matrix, is_active)
            return np.copy if factors is None else factors.solve
        root = _inverse_root(matrix[~is_active][:, ~is_active])
    if root is None:
        return np.copy

    def solve(v: Floats) -> Floats:
        z = np.zeros_like(v)
        z[~is_active] = (root @ v[~is_active]) @ root
        return z

    return solve


def _inverse_root(matrix: Floats) -> Floats | None:
    roots = np.sqrt(abs(matrix.diagonal()))
    has_none = roots == 0
    roots[has_none] = roots.max(initial=0) or np.sqrt(abs(matrix).max(initial=0))
    scaled = matrix / roots / roots[:, None]
    if not (roots.size and np.isfinite(scaled).all()):
        return None
    sizes = abs(scaled).sum(axis=1) + has_none
    for shift in SHIFTS:
        try:
            lower = np.linalg.cholesky(scaled + np.diag(sizes * (shift + FOR_NONE * has_none)))
        except np.linalg.LinAlgError:
            continue
        if shift != SHIFTS[0]:
            lower = np.linalg.cholesky(scaled + np.diag(sizes * (MARGIN * shift + FOR_NONE * has_none)))
        return np.asarray(np.linalg.inv(lower) / roots)
    return None
