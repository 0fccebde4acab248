"""Between a JAX pytree and the solver's vector."""

from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from cgcore._bounds import Bounds, box_from
from cgcore._solve.manifold import Part, Product


class Layout:
    """A tree as one real vector, in which a complex number is two. One real array keeps its shape."""

    def __init__(self, x0: Any) -> None:
        leaves, self._structure = jax.tree.flatten(x0)
        try:
            arrays = [jnp.asarray(leaf) for leaf in leaves]
        except (TypeError, ValueError) as error:
            raise TypeError(f"x0 must be a tree of numbers and arrays: {error}") from None
        if not arrays:
            raise ValueError("x0 is empty: it has no leaves")
        for array in arrays:
            is_raw_key = array.dtype == np.uint32 and array.shape[-1:] == (2,)
            if is_raw_key or not jnp.issubdtype(array.dtype, jnp.number):
                raise TypeError(
                    f"x0 has a leaf of type {array.dtype}, such as a mask or a random key: "
                    "pass it in args, or make it a float if it is to vary"
                )
        self._leaves = [a if jnp.issubdtype(a.dtype, jnp.inexact) else a.astype(float) for a in arrays]
        self._ends = list(accumulate(leaf.size << jnp.iscomplexobj(leaf) for leaf in self._leaves))
        self._dtype = (
            np.float64 if any(jnp.finfo(leaf.dtype).bits > 32 for leaf in self._leaves) else np.float32
        )
        is_one_array = len(arrays) == 1 and not jnp.iscomplexobj(arrays[0])
        self._shape = arrays[0].shape if is_one_array else (self._ends[-1],)
        self.outline = np.broadcast_to(self._dtype(0), self._shape)  # of the vector, with no memory

    def devices(self) -> set[Any]:
        return {device for leaf in self._leaves for device in leaf.devices()}

    def real_shapes(self) -> list[tuple[int, ...]]:
        return [(*leaf.shape, *[2] * jnp.iscomplexobj(leaf)) for leaf in self._leaves if leaf.size]

    def join(self, tree: Any, name: str, xp: Any = np) -> Any:
        """As an array of NumPy, or of jax.numpy."""
        parts = [xp.asarray(part) for part in jax.tree.leaves(tree)]
        if (shapes := [part.shape for part in parts]) != (wanted := [leaf.shape for leaf in self._leaves]):
            raise ValueError(f"{name} has leaves of the shapes {shapes}, but those of x0 are {wanted}")
        reals = [
            xp.stack([part.real, part.imag], -1) if jnp.iscomplexobj(leaf) else part
            for part, leaf in zip(parts, self._leaves, strict=True)
        ]
        return xp.concatenate([part.astype(self._dtype).reshape(-1) for part in reals]).reshape(self._shape)

    def split(self, x: Any) -> Any:
        """It can be traced, and JAX's gradient through it is the one that the solver needs."""
        parts = []
        for part, leaf in zip(
            jnp.split(jnp.array(x).reshape(-1), self._ends[:-1]), self._leaves, strict=True
        ):
            numbers = jax.lax.complex(part[::2], part[1::2]) if jnp.iscomplexobj(leaf) else part
            parts.append(numbers.reshape(leaf.shape).astype(leaf.dtype))
        return jax.tree.unflatten(self._structure, parts)

    def split_mask(self, mask: NDArray[np.int8]) -> Any:
        return jax.tree.map(lambda part: np.real(part).astype(np.int8), self.split(mask.astype(self._dtype)))

    def spread(self, given: Any, for_none: float, name: str) -> Any:
        """A number for each of the vector's, from a tree whose leaves stand for whole branches of x0."""
        if hasattr(given, "dtype") and jnp.issubdtype(given.dtype, jnp.floating):
            given = np.asarray(given, float)  # NumPy does not take bfloat16 for a number
        if len(self._leaves) == self._structure.num_nodes and not jnp.iscomplexobj(self._leaves[0]):
            return given  # x0 is an array, so a list here is one too
        if getattr(given, "shape", None) == (self._ends[-1],):
            return given
        if getattr(given, "shape", None) == (1,):  # how SciPy's Bounds holds a number
            given = given[0]
        if name.startswith("bounds") and isinstance(given, float | int | None) and self._is_of_one_type():
            return for_none if given is None else given
        parts: list[NDArray[Any]] = []

        def cover(values: Any, branch: Any) -> None:
            for leaf in jax.tree.leaves(branch):
                numbers = np.broadcast_to(
                    np.asarray(for_none if values is None else values, float), leaf.shape
                )
                parts.append(np.repeat(numbers, 1 + jnp.iscomplexobj(leaf)))

        try:
            whole = jax.tree.unflatten(self._structure, self._leaves)
            jax.tree.map(cover, given, whole, is_leaf=lambda node: node is None)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must be a number, or a tree that fits x0: {error}") from None
        return np.concatenate(parts)

    def product(self, manifolds: Any) -> Product | None:
        """From a tree whose leaves stand for whole branches of x0, with None for those that are free."""
        chosen: list[Any] = []
        try:
            jax.tree.map(
                lambda manifold, branch: chosen.extend([manifold] * len(jax.tree.leaves(branch))),
                manifolds,
                jax.tree.unflatten(self._structure, self._leaves),
                # A manifold may be a tree itself, such as a NamedTuple.
                is_leaf=lambda node: node is None or hasattr(node, "retract") or hasattr(node, "retraction"),
            )
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"manifold must be one for all leaves, or a tree that fits x0: {error}"
            ) from None
        parts = [
            Part(manifold, start, leaf.shape, name, jnp.iscomplexobj(leaf))
            for manifold, (name, leaf, start, end) in zip(chosen, self._places(), strict=True)
            if manifold is not None and end > start
        ]
        return Product(parts) if parts else None

    def fitted(self, bounds: Any) -> Bounds:
        """Bounds that each leaf's own type can hold, so that rounding to it leaves x inside them."""
        lower, upper, _ = box_from(bounds, self.outline)
        if np.ndim(lower) == np.ndim(upper) == 0 and self._is_of_one_type():
            least, most = (
                _rounded_up(np.array(lower), self._dtype),
                -_rounded_up(-np.array(upper), self._dtype),
            )
            if least <= most:
                return Bounds(float(least), float(most))
        lower, upper = (np.full(self.outline.size, side, float) for side in (lower, upper))
        for name, leaf, start, end in self._places():
            low, high = lower[start:end], upper[start:end]
            if not jnp.iscomplexobj(leaf):
                low[:], high[:] = _rounded_up(low, leaf.dtype), -_rounded_up(-high, leaf.dtype)
            elif np.isfinite(low).any() or np.isfinite(high).any():
                raise TypeError("bounds need real leaves: complex numbers have no order, so give them None")
            if ((low > high) | (low == np.inf) | (high == -np.inf)).any():
                raise ValueError(f"no finite {leaf.dtype} lies within the bounds of {name}")
        return Bounds(lower, upper)

    def _is_of_one_type(self) -> bool:
        return all(leaf.dtype == self._dtype for leaf in self._leaves)

    def _places(self) -> Iterator[tuple[str, Any, int, int]]:
        """Each leaf with its name, and its stretch of the vector."""
        named = jax.tree_util.tree_leaves_with_path(jax.tree.unflatten(self._structure, self._leaves))
        for (path, leaf), (start, end) in zip(named, pairwise([0, *self._ends]), strict=True):
            yield f"x0{jax.tree_util.keystr(path)}", leaf, start, end


def _rounded_up(side: NDArray[np.float64], dtype: Any) -> NDArray[np.float64]:
    with np.errstate(all="ignore"):
        near = side.astype(dtype)
        above = np.nextafter(near, np.array(np.inf, dtype))
        rounded = np.where(near.astype(float) < side, above, near).astype(float)
    if dtype == np.float16:  # it is computed in float32, where none of its numbers is subnormal
        return rounded
    tiny = float(jnp.finfo(dtype).tiny)  # XLA takes anything smaller for 0
    return np.where(abs(rounded) < tiny, tiny * (rounded > 0), rounded)
