"""Takes a manifold's methods, whoever wrote them, and tests that they are what the solver takes them for."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cgcore._solve.pymanopt import keeps_to_its_metric, methods_for_pymanopt, own_method

Array = NDArray[Any]
Operation = Callable[[Array, Array], Any]

# The length of the step by which a manifold is tested, over that of x; and the share by which it may be
# missed. Near an edge the set curves sharply, so shorter steps are tried too, down to so many roundings.
_TEST_STEP, _TEST_MISS, _ROUNDINGS = 1e-3, 0.2, 100
# A usual start, such as the identity, is special: there a metric, or a Lie algebra, is the flat one. A step
# of this share leads to a point that is not.
_FAR_STEP = 0.5
# By how much a projection may fail to be symmetric, between vectors whose entries are about 1; and by what
# share a metric must differ from the flat one to count.
_ASYMMETRY = _OWN_METRIC = 1e-2


class Geometry(NamedTuple):
    project: Operation
    retract: Operation
    raise_index: Operation | None  # from a gradient to the steepest direction in the manifold's own metric
    inner_product: Callable[[Array, Array, Array], Any] | None  # of two tangent vectors, in that metric
    is_foreign: bool  # it follows Pymanopt's conventions, so it may not follow ours


def geometry_of(manifold: Any) -> Geometry:
    if isinstance(manifold, type):
        raise TypeError(f"manifold must be an instance, such as {manifold.__name__}(), not the class")
    metric = [own_method(manifold, name) for name in ("euclidean_to_riemannian_gradient", "inner_product")]
    if _has(manifold, "project", "retract"):
        return Geometry(manifold.project, manifold.retract, metric[0], metric[1], False)
    if _has(manifold, "projection", "retraction"):
        inner_product = None if keeps_to_its_metric(manifold) else metric[1]
        return Geometry(*methods_for_pymanopt(manifold, metric[0]), inner_product, True)
    raise TypeError(
        f"manifold must be one of cgcore.manifolds, or have project(x, v) and retract(x, v), not {manifold!r}"
    )


def _has(manifold: Any, *names: str) -> bool:
    return all(callable(getattr(manifold, name, None)) for name in names)


def store(target: Array, returned: Any, method: str) -> Array:
    array = np.asarray(returned)
    if array.shape != target.shape:
        raise ValueError(f"manifold.{method} returned the shape {array.shape}, but x has {target.shape}")
    if array.dtype.kind not in ("iufc" if target.dtype.kind == "c" else "iuf"):
        raise TypeError(f"manifold.{method} returned {array.dtype}, but x is {target.dtype}")
    target[...] = array
    return target


def check_geometry(geometry: Geometry, x: Array) -> None:
    """At a point of the manifold."""
    for point in _test_points(geometry, x) if geometry.is_foreign else [x]:
        _check_embedded(geometry, point)
        if geometry.is_foreign:  # whose projections need only be orthogonal in their own metric
            _check_orthogonal(geometry, point)


def has_own_metric(geometry: Geometry, x: Array) -> bool:
    if geometry.raise_index is not None:
        for point in _test_points(geometry, x):
            tangent = _tangent(geometry, point, _scattered(point))
            if abs(steepest(geometry, point, tangent) - tangent).max() > _OWN_METRIC * abs(tangent).max():
                return True
    return False


def _scattered(x: Array, seed: int = 1) -> Array:
    """Like x, with no pattern."""
    v = np.sin(np.arange(seed, seed + 2 * x.size) ** 2.0)
    return np.asarray((v.view(complex) if x.dtype.kind == "c" else v[: x.size]).reshape(x.shape), x.dtype)


def _tangent(geometry: Geometry, x: Array, v: Array) -> Array:
    return store(np.empty_like(x), geometry.project(x.copy(), v.copy()), "project")


def steepest(geometry: Geometry, x: Array, v: Array) -> Array:
    if geometry.raise_index is None:
        return v
    returned = geometry.raise_index(x.copy(), v.copy())
    return store(np.empty_like(x), returned, "euclidean_to_riemannian_gradient")


def _reached(geometry: Geometry, x: Array, step: Array) -> Array:
    return store(np.empty_like(x), geometry.retract(x.copy(), step.copy()), "retract")


def _test_step(geometry: Geometry, x: Array) -> Array:
    """One that the solver might take, about as long as x."""
    step = steepest(geometry, x, _tangent(geometry, x, _scattered(x)))
    step = step / (abs(step).max() or 1) if geometry.raise_index else step
    return _tangent(geometry, x, step * (abs(x).max() or 1))


def _test_points(geometry: Geometry, x: Array) -> list[Array]:
    with np.errstate(all="ignore"):
        step = _test_step(geometry, x)
        if not abs(step).max() > _TEST_STEP * abs(x).max():  # a single point, and rounding
            return [x]
        try:
            far = _reached(geometry, x, _FAR_STEP * step)
            is_usable = np.isfinite(far).all() and np.isfinite(_test_step(geometry, far)).all()
        except (ArithmeticError, ValueError):  # a retraction need only be defined for short steps
            return [x]
    return [x, far] if is_usable else [x]


def _check_embedded(geometry: Geometry, x: Array) -> None:
    """Tangent vectors have to be moves of x itself, and not, say, elements of a Lie algebra."""
    step = _TEST_STEP * _test_step(geometry, x)
    rounding = _ROUNDINGS * np.finfo(x.dtype).eps * abs(x).max()
    while not abs(_reached(geometry, x, step) - x - step).max() <= _TEST_MISS * abs(step).max() + rounding:
        step = step / 10
        if not _TEST_MISS * abs(step).max() > max(rounding, np.finfo(x.dtype).eps ** 2):
            raise ValueError(
                "manifold is not embedded in the space of x: for a short v from project, retract(x, v) must "
                "be nearly x + v"
            )


def _check_orthogonal(geometry: Geometry, x: Array) -> None:
    """An oblique projection of the gradient vanishes where f is not least."""
    u, v = _scattered(x), _scattered(x, 3 * x.size)
    difference = (u.conj() * _tangent(geometry, x, v) - v.conj() * _tangent(geometry, x, u)).real
    if not abs(difference.sum(dtype=float)) <= _ASYMMETRY + _ROUNDINGS * np.finfo(x.dtype).eps * x.size**0.5:
        raise ValueError(
            "manifold.project is not an orthogonal projection at x0, or x0 is not on the manifold: for any u "
            "and v, u . project(x, v) must be v . project(x, u)"
        )
