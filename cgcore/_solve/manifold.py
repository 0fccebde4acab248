"""Checks a solve's `manifold`, brings the start onto it, and chooses the core's domain for it."""

from collections.abc import Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cgcore._solve.arguments import Arguments, metric_of
from cgcore._solve.geometry import check_geometry, geometry_of, has_own_metric, store
from cgcore._solve.pymanopt import factors_of, prepare_start
from cgcore._solve.riemannian import OwnMetric
from cgcore.manifolds import Sphere, Stiefel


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

    def factors(self) -> list["Part"]:
        """Itself; or one part for each row, if its manifold is a product."""
        if (factors := factors_of(self.manifold)) is None:
            return [self]
        if self.shape[:1] != (len(factors),):
            raise ValueError(
                f"manifold is a product of {len(factors)}, so {self.name} must stack that many arrays of one "
                f"shape, but it has the shape {self.shape}"
            )
        shape, size = self.shape[1:], prod(self.shape[1:]) << self.is_paired
        rows = (
            Part(factor, self.start + row * size, shape, f"{self.name}[{row}]", self.is_paired)
            for row, factor in enumerate(factors)
        )
        return [part for row in rows for part in row.factors()]


class Product:
    """Parts of x, each on a manifold, and the rest free. Every manifold reaches the core as one."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts = [factor for part in parts for factor in part.factors()]
        self._pieces = [(part, geometry_of(part.manifold)) for part in self.parts]

    def project(self, x: NDArray[Any], v: NDArray[Any]) -> NDArray[Any]:
        """In place. What is not finite stays so."""
        if np.isfinite(v).all():
            for part, geometry in self._pieces:
                own = part.of(v)
                store(own, geometry.project(part.of(x), own), "project")
        return v

    def retract(self, x: NDArray[Any], v: NDArray[Any]) -> NDArray[Any]:
        with np.errstate(all="ignore"):
            point = np.asarray(x + v)
            if np.isfinite(point).all():
                for part, geometry in self._pieces:
                    store(part.of(point), geometry.retract(part.of(x), part.of(v)), "retract")
        return point

    def nearest(self, x: NDArray[Any], nearby: NDArray[Any]) -> NDArray[Any]:
        return self.retract(x.copy(), self.project(x.copy(), np.asarray(nearby - x)))

    def place_start(self, x: NDArray[Any], is_new: bool = True) -> None:
        for part, geometry in self._pieces:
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
            elif is_new:
                prepare_start(part.manifold, start, part.name)
            with np.errstate(divide="ignore", invalid="ignore"):
                store(start, geometry.retract(start.copy(), np.zeros_like(start)), "retract")
            if not np.isfinite(start).all():
                raise ValueError(
                    f"manifold.retract cannot bring {part.name} onto it: the point is not finite"
                )
            if is_new and type(part.manifold) not in (Sphere, Stiefel):
                check_geometry(geometry, start)

    def own_metric(self, x: NDArray[Any]) -> OwnMetric | None:
        """`x` is on it."""
        pieces = [
            (part.of, geometry) for part, geometry in self._pieces if has_own_metric(geometry, part.of(x))
        ]
        return OwnMetric(pieces) if pieces else None

    def whole(self, x: NDArray[Any]) -> Part | None:
        """The part that is all of x, if there is one."""
        return self.parts[0] if self.parts and self.parts[0].of(x).nbytes == x.nbytes else None

    def domain(self, x: NDArray[Any], has_metric: bool = False) -> tuple[Any, ...]:
        """The arguments of `Machine.confine`."""
        if (part := self.whole(x)) is None or type(part.manifold) is not Sphere:
            return "embedded", self, has_metric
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
