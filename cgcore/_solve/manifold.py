"""Checks a solve's `manifold`, brings the start onto it, and chooses the core's domain for it."""

from collections.abc import Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cgcore._solve.arguments import Arguments, metric_of
from cgcore.manifolds import Sphere, Stiefel

_METHODS = (("project", "retract"), ("projection", "retraction"))  # the second are Pymanopt's
# The length of the step by which a manifold is tested, over that of x; and the share by which it may be
# missed.
_TEST_STEP, _TEST_MISS = 1e-3, 0.2


class Part(NamedTuple):
    """A stretch of the flat x, and the manifold that it is on in its own shape."""

    manifold: Any
    start: int
    shape: tuple[int, ...]
    name: str = "x0"
    is_paired: bool = False  # x holds its complex numbers as pairs of real ones

    def of(self, x: NDArray[Any]) -> NDArray[Any]:
        if x.shape == self.shape:
            return x
        flat = x.reshape(-1)[self.start : self.start + (prod(self.shape) << self.is_paired)]
        return (flat.view(np.result_type(flat, 1j)) if self.is_paired else flat).reshape(self.shape)


class Product:
    """Parts of x, each on a manifold, and the rest free. Every manifold reaches the core as one."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts = list(parts)
        self._methods = [_methods_of(part.manifold) for part in self.parts]

    def project(self, x: NDArray[Any], v: NDArray[Any]) -> NDArray[Any]:
        """In place. What is not finite stays so."""
        if np.isfinite(v).all():
            for part, (project, _) in zip(self.parts, self._methods, strict=True):
                own = part.of(v)
                _store(own, project(part.of(x), own), "project")
        return v

    def retract(self, x: NDArray[Any], v: NDArray[Any]) -> NDArray[Any]:
        with np.errstate(all="ignore"):
            point = np.asarray(x + v)
            if np.isfinite(point).all():
                for part, (_, retract) in zip(self.parts, self._methods, strict=True):
                    _store(part.of(point), retract(part.of(x), part.of(v)), "retract")
        return point

    def nearest(self, x: NDArray[Any], nearby: NDArray[Any]) -> NDArray[Any]:
        return self.retract(x.copy(), self.project(x.copy(), np.asarray(nearby - x)))

    def place_start(self, x: NDArray[Any]) -> None:
        for part, methods in zip(self.parts, self._methods, strict=True):
            start = part.of(x)
            if type(part.manifold) is Sphere:
                _prepare_vectors(start, part.manifold.axis, part.name)
                if part.manifold.axis == -1 and start.shape[-1] == 1 < start.size and np.isrealobj(start):
                    raise ValueError(
                        f"manifold is a Sphere along the last axis, which has length 1 in {part.name}, so "
                        "each number could only be 1 or -1; name the axis, as in Sphere(0) for a column"
                    )
            elif type(part.manifold) is Stiefel:
                _prepare_columns(start, part.name)
            _store(start, methods[1](start.copy(), np.zeros_like(start)), "retract")
            if not np.isfinite(start).all():
                raise ValueError(
                    f"manifold.retract cannot bring {part.name} onto it: the point is not finite"
                )
            if type(part.manifold) not in (Sphere, Stiefel):
                _check_embedded(start, *methods)

    def whole(self, x: NDArray[Any]) -> Part | None:
        """The part that is all of x, if there is one."""
        return self.parts[0] if self.parts and self.parts[0].of(x).nbytes == x.nbytes else None

    def domain(self, x: NDArray[Any]) -> tuple[Any, ...]:
        """The arguments of `Machine.confine`."""
        if (part := self.whole(x)) is None or type(part.manifold) is not Sphere:
            return "embedded", self
        axis, shape, parts = part.manifold.axis, part.shape, 1 + np.iscomplexobj(part.of(x))
        if axis is None:
            return "spheres", prod(shape), 1, parts
        return "spheres", shape[axis], prod(shape[axis % len(shape) + 1 :]), parts

    def component_axis(self, x: NDArray[Any]) -> int | None:
        """One that is no axis of a grid, however long it is."""
        part = self.whole(x)
        return part and (-1 if type(part.manifold) is Stiefel else getattr(part.manifold, "axis", None))


def product_for(arguments: Arguments, x: NDArray[Any]) -> Product:
    for name in ("bounds", "comm", "hess_sparsity"):
        if getattr(arguments, name) is not None:
            raise ValueError(f"manifold cannot be combined with {name}")
    if metric_of(arguments) == "sparse":
        raise ValueError(
            "manifold cannot be combined with precond='sparse', which measures off it; pass hess"
        )
    given = arguments.manifold
    return given if isinstance(given, Product) else Product([Part(given, 0, x.shape)])


def _for_rows(sphere: Sphere, rows: NDArray[Any]) -> Part:
    if sphere.axis is None:
        return Part(Sphere(), 0, (len(rows), rows[0].size), "starts")
    return Part(Sphere(sphere.axis + (sphere.axis >= 0)), 0, rows.shape, "starts")


def place_starts(starts: NDArray[Any], rows: NDArray[np.int64], sphere: Sphere) -> None:
    """Those rows of a batch, at once."""
    is_left_out = np.ones(len(starts), bool)
    is_left_out[rows] = False
    kept, starts[is_left_out] = starts[is_left_out], 1
    part = _for_rows(sphere, starts)
    _prepare_vectors(part.of(starts), part.manifold.axis, part.name)
    starts[...] = Product([part]).retract(starts, np.zeros_like(starts))
    starts[is_left_out] = kept


def _methods_of(manifold: Any) -> tuple[Any, Any]:
    if isinstance(manifold, type):
        raise TypeError(f"manifold must be an instance, such as {manifold.__name__}(), not the class")
    for names in _METHODS:
        if all(callable(getattr(manifold, name, None)) for name in names):
            return getattr(manifold, names[0]), getattr(manifold, names[1])
    raise TypeError(
        f"manifold must be one of cgcore.manifolds, or have project(x, v) and retract(x, v), not {manifold!r}"
    )


def _store(target: NDArray[Any], returned: Any, method: str) -> None:
    array = np.asarray(returned)
    if array.shape != target.shape:
        raise ValueError(f"manifold.{method} returned the shape {array.shape}, but x has {target.shape}")
    if array.dtype.kind not in ("iufc" if target.dtype.kind == "c" else "iuf"):
        raise TypeError(f"manifold.{method} returned {array.dtype}, but x is {target.dtype}")
    target[...] = array


def _prepare_vectors(x: NDArray[Any], axis: int | None, name: str) -> None:
    if axis is not None and not -x.ndim <= axis < x.ndim:
        raise ValueError(f"the Sphere's axis is {axis}, but {name} has the shape {x.shape}")
    largest = abs(x).max(axis, keepdims=True)
    if not largest.all():
        place: list[Any] = np.argwhere(largest == 0)[0].tolist() if axis is not None else []
        if axis is not None:
            place[axis] = ":"
        raise ValueError(f"{name}[{', '.join(map(str, place)) or '...'}] is zero, so it has no direction")
    x /= np.ldexp(np.ones_like(largest), np.frexp(largest)[1] - 1)  # so that its squares are in range


def _prepare_columns(x: NDArray[Any], name: str) -> None:
    if x.ndim < 2 or x.shape[-1] > x.shape[-2]:
        raise ValueError(
            f"Stiefel needs a matrix with no more columns than rows, but {name} has the shape {x.shape}"
        )
    x /= np.ldexp(1.0, np.frexp(abs(x).max((-2, -1), keepdims=True))[1]).astype(x.real.dtype)
    sizes = np.linalg.svd(x, compute_uv=False)
    if not (sizes[..., -1] > sizes[..., 0] * x.shape[-1] * 4 * np.finfo(x.dtype).eps).all():
        raise ValueError(f"the columns of {name} are linearly dependent, so they span too little for Stiefel")


def _check_embedded(x: NDArray[Any], project: Any, retract: Any) -> None:
    """Tangent vectors have to be moves of x itself, and not, say, elements of a Lie algebra."""
    step, point = np.sin(np.arange(1, x.size + 1) ** 2.0).astype(x.dtype).reshape(x.shape), x.copy()
    step *= _TEST_STEP * (abs(x).max() or 1)
    _store(step, project(x.copy(), step.copy()), "project")
    _store(point, retract(x.copy(), step.copy()), "retract")
    rounding = 100 * np.finfo(x.dtype).eps * abs(x).max()
    if not abs(point - x - step).max() <= _TEST_MISS * abs(step).max() + rounding:
        raise ValueError(
            "manifold is not embedded in the space of x: for a short v from project, retract(x, v) must be "
            "nearly x + v"
        )
