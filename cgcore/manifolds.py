"""Sets that `minimize` can keep x on, by `manifold=`. Any object with the same two methods will do too.

`project(x, v)` is the orthogonal projection of v onto the tangent space at x. `retract(x, v)` is the point of
the manifold that a tangent step v leads to; `retract(x, 0 * x)` brings a start onto it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._support.signatures import hide_annotations

__all__ = ["Sphere", "Stiefel"]

# Columns whose products miss the identity by less than this are mended by three terms of a series, to
# rounding.
_NEARLY_ORTHONORMAL = 1e-4
# Beyond this ratio of squared singular values, squaring them has lost too many digits.
_WELL_CONDITIONED = 1e-2


@dataclass(frozen=True)
class Sphere:
    """Unit vectors, real or complex.

    Parameters
    ----------
    axis : int or None, default -1
        The axis along which x holds them. With None, all of x is one vector. A column needs 0.

    Examples
    --------
    The eigenvector of a matrix's least eigenvalue:

    >>> import numpy as np, cgcore
    >>> a = np.diag([3.0, 1.0, 2.0])
    >>> sphere = cgcore.manifolds.Sphere()
    >>> result = cgcore.minimize(lambda x: (x @ a @ x, 2 * a @ x), np.ones(3), jac=True, manifold=sphere)
    >>> abs(result.x).round(4)
    array([0., 1., 0.])
    """

    axis: int | None = -1

    def __post_init__(self) -> None:
        if isinstance(self.axis, bool) or not isinstance(self.axis, int | np.integer | None):
            raise TypeError(f"axis must be an integer or None, not {self.axis!r}")

    def project(self, x: NDArray[Any], v: NDArray[Any]) -> NDArray[Any]:
        """Project a vector orthogonally onto the tangent space.

        Parameters
        ----------
        x : ndarray
            A point of the manifold.
        v : ndarray
            Any vector of the same shape.

        Returns
        -------
        ndarray
            The part of `v` that is tangent at `x`.
        """
        return np.asarray(v - x * self._dot(x, v).astype(x.real.dtype))

    def retract(self, x: NDArray[Any], v: NDArray[Any]) -> NDArray[Any]:
        """Take a step, and return to the manifold.

        Parameters
        ----------
        x : ndarray
            A point of the manifold.
        v : ndarray
            A tangent step.

        Returns
        -------
        ndarray
            The nearest point, which is `x + v` with each vector normalised.
        """
        point = np.asarray(x + v)
        return np.asarray(point / np.sqrt(self._dot(point, point)), point.dtype)

    def _dot(self, u: NDArray[Any], v: NDArray[Any]) -> Any:
        return (u.conj() * v).real.sum(self.axis, float, keepdims=True)


@dataclass(frozen=True)
class Stiefel:
    """Orthonormal columns, real or complex, in the last two axes.

    Examples
    --------
    The sum of a matrix's two least eigenvalues:

    >>> import numpy as np, cgcore
    >>> a = np.diag([3.0, 1.0, 2.0, 4.0])
    >>> trace = lambda x: (np.vdot(x, a @ x), 2 * a @ x)
    >>> result = cgcore.minimize(trace, np.tri(4, 2), jac=True, manifold=cgcore.manifolds.Stiefel())
    >>> round(result.fun, 6)
    3.0
    """

    def project(self, x: NDArray[Any], v: NDArray[Any]) -> NDArray[Any]:
        """Project a vector orthogonally onto the tangent space.

        Parameters
        ----------
        x : ndarray
            A point of the manifold.
        v : ndarray
            Any vector of the same shape.

        Returns
        -------
        ndarray
            The part of `v` that is tangent at `x`.
        """
        overlap = _adjoint(x) @ v
        normal = x @ (0.5 * (overlap + _adjoint(overlap)))
        return np.asarray(np.subtract(v, normal, out=normal))

    def retract(self, x: NDArray[Any], v: NDArray[Any]) -> NDArray[Any]:
        """Take a step, and return to the manifold.

        Parameters
        ----------
        x : ndarray
            A point of the manifold.
        v : ndarray
            A tangent step.

        Returns
        -------
        ndarray
            The nearest point, which is the polar factor of `x + v`.
        """
        point = np.add(x, v, dtype=np.result_type(x, float))
        gram = _adjoint(point) @ point
        miss = gram - (identity := np.identity(gram.shape[-1]))
        if (size := np.vdot(miss, miss).real) < _NEARLY_ORTHONORMAL**2:
            square = miss @ miss
            point -= point @ (0.5 * miss + square @ (5 / 16 * miss - 3 / 8 * identity))
        elif np.isfinite(size):
            squares, axes = np.linalg.eigh(gram)
            if (squares[..., 0] > _WELL_CONDITIONED * squares[..., -1]).all():
                point = point @ ((axes / np.sqrt(squares)[..., None, :]) @ _adjoint(axes))
            else:
                left, _, right = np.linalg.svd(point, full_matrices=False)
                point = left @ right
        else:
            point[...] = np.nan
        return np.asarray(point, x.dtype)


def _adjoint(matrices: NDArray[Any]) -> NDArray[Any]:
    return matrices.mT.conj() if matrices.dtype.kind == "c" else matrices.mT


hide_annotations(Sphere.project, Sphere.retract, Stiefel.project, Stiefel.retract)
