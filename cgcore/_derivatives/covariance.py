"""The inverse Hessian at a minimum, from which a fit's standard errors follow."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cgcore._core.engine import as_start
from cgcore._derivatives.point import Point
from cgcore._derivatives.quadratic import measure_quadratic
from cgcore._support.arrays import Floats
from cgcore._support.names import resolve

# The message names the variables that make up this share of a direction with no curvature, but no more than
# so many.
_INVOLVED, _MOST_NAMED = 0.05, 8
# Over steps half as long, a real curvature stays the same to within this share. Noise or a quartic does not.
_AGREE = 0.3
# A curvature below this share of its variables' own is their rounding.
_SINGULAR = 1e-13


def covariance(
    fun: Callable[..., Any], x: ArrayLike, args: Any = (), *, jac: Any = None, bounds: Any = None
) -> NDArray[np.float64]:
    """The inverse of the Hessian of `fun` at its minimum `x`, as an n by n array over the flat `x`.

    It is the covariance of `x` if `fun` is a negative log-likelihood. If `fun` is a sum of m squares,
    multiply it by `2 * fun(x) / (m - n)`. The standard errors are the roots of the diagonal.

    Parameters
    ----------
    fun, args, jac
        As for `minimize`. With a gradient it takes about 6 n calls, and without, about 2 n^2.
    x
        A real minimum. Every call is made in its type.
    bounds
        No call is made outside them. A variable that lies on one gets NaN in its row and column, and the rest
        are those for that variable held there.

    Raises
    ------
    ValueError
        If the Hessian is not positive definite beyond its error. The message names the variables.
    """
    at, _ = as_start(x, "x")
    if at.dtype.kind == "c":
        raise TypeError("covariance needs a real x; pass the real and imaginary parts as variables")
    if isinstance(jac, str):
        jac = resolve(jac, ("inplace", "2-point", "3-point", "cs"), "jac")
    elif not (jac is None or isinstance(jac, bool) or callable(jac)):
        raise TypeError(f"jac must be True, a callable, 'inplace' or None, not {jac!r}")
    point = Point(fun, jac if jac is True or jac == "inplace" or callable(jac) else None, at, args, bounds)
    with np.errstate(all="ignore"):
        sizes = abs(point.origins).astype(float)
        sizes[sizes == 0] = 1
        sizes[(point.below == 0) | (point.above == 0)] = 0
        inverse = np.full((at.size, at.size), np.nan)
        if sizes.any():
            steps, curvatures = _measured(point, sizes)
            is_free = np.outer(sizes > 0, sizes > 0)
            inverse[is_free] = ((steps.T / curvatures) @ steps)[is_free]
    return np.asarray((inverse + inverse.T) / 2)


def _measured(point: Point, sizes: Floats) -> tuple[Floats, Floats]:
    """Conjugate steps, and the curvature along each."""
    if (model := measure_quadratic(point, sizes)) is None:
        raise ValueError(
            "fun or its gradient is not finite around x; if x is near the edge of a domain, give bounds"
        )
    # In the units in which each variable's own curvature is 1, where there is one.
    steps = model.steps[:, sizes > 0]
    lengths = abs(steps).max(axis=0)
    own = np.sqrt(np.linalg.pinv(steps / lengths) ** 2 @ abs(model.curvatures))
    shares = abs(steps) / lengths * np.maximum(own, _SINGULAR**0.5 * own.max() or 1)
    is_real = (model.errors < _AGREE) & (abs(model.curvatures) > _SINGULAR * (shares**2).sum(axis=1))
    is_bad = ~(is_real & (model.curvatures > 0))
    if not is_bad.any():
        return model.steps, model.curvatures

    shares = shares[is_bad]
    involved = np.flatnonzero(sizes)[(shares >= _INVOLVED * shares.max(axis=1, keepdims=True)).any(axis=0)]
    names = [f"x{list(map(int, np.unravel_index(i, point.x.shape))) or ''}" for i in involved[:_MOST_NAMED]]
    cause = "f does not determine them, beyond its noise"
    if (is_real & is_bad).any():
        cause = "f curves downwards, so x is no minimum"
    more = ", ..." * (involved.size > _MOST_NAMED)
    raise ValueError(f"the Hessian is not positive definite in {', '.join(names)}{more}: {cause}")
