"""What Pymanopt's manifolds leave unsaid: who is on them, and which of their methods mean something else.

They are known by the names of their classes, so Pymanopt is never imported.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore.manifolds import Sphere, Stiefel

Array = NDArray[Any]

_GROUPS = {"SpecialOrthogonalGroup", "UnitaryGroup"}
_DEFINITE = {"SymmetricPositiveDefinite", "HermitianPositiveDefinite", "SpecialHermitianPositiveDefinite"}
_COMPLEX = {"ComplexCircle", "ComplexEuclidean", "ComplexGrassmann", "PSDFixedRankComplex", "UnitaryGroup"}
_COMPLEX |= _DEFINITE - {"SymmetricPositiveDefinite"}
_REAL = {"SpecialOrthogonalGroup", "SymmetricPositiveDefinite", "Positive", "PoincareBall", "Elliptope"}
# These lie in a subspace, which their retraction keeps to but does not lead to.
_IN_SUBSPACE = {
    "Symmetric",
    "SkewSymmetric",
    "SphereSubspaceIntersection",
    "SphereSubspaceComplementIntersection",
}
_MOST_HALVINGS, _LEAST_GAP = 20, 16  # the second is in roundings


def _is_theirs(method: Any) -> bool:
    return (getattr(method, "__module__", None) or "").startswith("pymanopt.")


def _is_unchanged(manifold: Any) -> bool:
    """A subclass with a projection or a retraction of its own is another set."""
    return all(_is_theirs(getattr(manifold, name, None)) for name in ("projection", "retraction"))


def own_method(manifold: Any, name: str) -> Any:
    """None if it has none, or only inherits it from another set."""
    method = getattr(manifold, name, None)
    is_inherited = any(
        kind.__module__.startswith("pymanopt.") for kind in type(manifold).__mro__
    ) and _is_theirs(method)
    return None if is_inherited and not _is_unchanged(manifold) else method


def _kinds(manifold: Any) -> set[str]:
    if not _is_unchanged(manifold):
        return set()
    return {kind.__name__ for kind in type(manifold).__mro__ if kind.__module__.startswith("pymanopt.")}


def keeps_to_its_metric(manifold: Any) -> bool:
    """Positive numbers leave their edge one by one, so their metric traps none; flat steps jam there."""
    return "Positive" in _kinds(manifold)


def factors_of(manifold: Any) -> list[Any] | None:
    return list(manifold.manifolds) if "Product" in _kinds(manifold) else None


def methods_for_pymanopt(manifold: Any, raise_index: Any) -> tuple[Any, Any, Any]:
    """The orthogonal projection, the retraction and the metric, all in the space of x."""
    kinds = _kinds(manifold)
    if kinds & _GROUPS:  # theirs work in the Lie algebra
        return Stiefel().project, Stiefel().retract, None
    # The projections of these two also drop rotations, which is right only if f does not depend on them.
    if "Elliptope" in kinds:
        return Sphere().project, Sphere().retract, None
    if kinds & {"PSDFixedRank", "PSDFixedRankComplex"}:
        return lambda x, v: v, manifold.retraction, None
    if "SpecialHermitianPositiveDefinite" in kinds:  # theirs is orthogonal only in its own metric
        return _keep_determinant, _retract_to_unit_determinant, raise_index
    # These retractions are parabolas, which turn back before x has shrunk by half.
    if kinds & _DEFINITE:
        return manifold.projection, _retract_definite, raise_index
    if "Positive" in kinds:
        return manifold.projection, lambda x, v: x * _growth(v / x), raise_index
    if "PoincareBall" in kinds:  # a long step along a geodesic ends at the edge, where the metric vanishes
        return manifold.projection, _retract_in_ball, raise_index
    return manifold.projection, manifold.retraction, raise_index


def _growth(share: Array) -> Array:
    """The geodesic's exp(share) to second order. It rises throughout, and does not overflow."""
    return np.asarray(np.exp(np.arcsinh(share)))


def _retract_definite(x: Array, v: Array) -> Array:
    """Each eigenvalue, in the metric of x, grows as a positive number does."""
    root = np.linalg.cholesky(x := _hermitian(x))
    in_metric = np.linalg.solve(root, np.linalg.solve(root, v).mT.conj())
    if np.isfinite(in_metric).all():
        shares, axes = np.linalg.eigh(in_metric)
        logarithms, axes = np.arcsinh(shares)[..., None, :], root @ axes
        for _ in range(_MOST_HALVINGS):  # a step so long that rounding leaves the cone is cut short
            if _is_definite(point := _hermitian(x + (axes * np.expm1(logarithms)) @ axes.mT.conj())):
                return point
            logarithms = logarithms / 2
    return x


def _retract_in_ball(x: Array, v: Array) -> Array:
    """To x + v, but drawn in so that the gap to the edge shrinks as a positive number does."""
    before, after = (np.linalg.norm(point, axis=-1, keepdims=True) for point in (x, x + v))
    gap = np.maximum(
        (1 - before) * _growth((before - after) / (1 - before)), _LEAST_GAP * np.finfo(x.dtype).eps
    )
    return np.asarray(
        (x + v) * np.divide(1 - gap, after, out=np.ones_like(gap), where=after > np.maximum(before, 1 - gap))
    )


def _is_definite(x: Array) -> bool:
    try:
        return bool(np.isfinite(np.linalg.cholesky(x)).all())
    except np.linalg.LinAlgError:
        return False


def _retract_to_unit_determinant(x: Array, v: Array) -> Array:
    point = _retract_definite(x, v)
    return np.asarray(point / np.exp(np.linalg.slogdet(point)[1] / x.shape[-1])[..., None, None])


def _hermitian(x: Array) -> Array:
    return np.asarray((x + x.mT.conj()) / 2)


def _keep_determinant(x: Array, v: Array) -> Array:
    v, normal = _hermitian(v), _hermitian(np.linalg.inv(x))
    along, square = ((normal.conj() * u).real.sum((-2, -1), keepdims=True) for u in (v, normal))
    return np.asarray(v - along / square * normal)


def prepare_start(manifold: Any, x: Array, name: str) -> None:
    """In place, so that a retraction by 0 brings it onto the manifold; or it is refused."""
    if not (kinds := _kinds(manifold)):
        return
    if fault := _fault(kinds, x):
        raise ValueError(f"{name} is not on the manifold {type(manifold).__name__}: {fault}")
    if kinds & _IN_SUBSPACE:
        x[...] = manifold.projection(np.zeros_like(x), x.copy())


def _fault(kinds: set[str], x: Array) -> str | None:
    if "FixedRankEmbedded" in kinds:
        return (
            "its points are three factors, not one array; use Stiefel for one factor, and leave the rest free"
        )
    if kinds & (_REAL if x.dtype.kind == "c" else _COMPLEX):
        return f"it is {x.dtype}, but must be {'real' if x.dtype.kind == 'c' else 'complex'}"
    if kinds & (_GROUPS | _DEFINITE) and (x.ndim < 2 or x.shape[-1] != x.shape[-2]):
        return f"it has the shape {x.shape}, but must be square"
    if kinds & _DEFINITE and not _is_definite(_hermitian(x)):
        return "it is not positive definite"
    if "SpecialOrthogonalGroup" in kinds and not (np.linalg.slogdet(x)[0] > 0).all():
        return "its determinant is not positive"
    if "Positive" in kinds and not (x > 0).all():
        return "it is not positive throughout"
    if "PoincareBall" in kinds and not (np.linalg.norm(x, axis=-1) < 1).all():
        return "its norm is not below 1"
    return None
