"""`minimize` for JAX functions of pytrees. docs/frameworks.md is its guide."""

from collections.abc import Callable
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._bounds import Bounds, box_from
from cgcore._report.observers import wants_result
from cgcore._result import Result
from cgcore._solve.adapted import arguments_for_adapter, pairs_for
from cgcore._solve.manifold import Part, Product
from cgcore._solve.solve import Solve
from cgcore._support.optional import require

require("jax", "jax", "cgcore.jax")
import jax  # noqa: E402
import jax.numpy as jnp  # noqa: E402

__all__ = ["minimize"]


def minimize(fun: Callable[..., Any], x0: Any, args: Any = (), **options: Any) -> Result:
    """Minimise `fun(x, *args)`, which is differentiated and compiled here.

    The solver's vectors are on the host, so another device costs two copies a call.

    Parameters
    ----------
    fun
        Returns f alone.
    x0
        Any pytree of real or complex arrays.
    args
        The arrays among them are traced, and all else is constant.
    **options
        Those of `cgcore.minimize`, except `jac` and `comm`. The sides of a `Bounds` the weights of
        `precond`, and `manifold` may be trees like `x0`, or their upper parts. Functions among the options
        get trees.

    Returns
    -------
    Result
        `x`, `jac` and `active_mask` are trees. A complex `jac` is the conjugate of what `jax.grad` gives.
    """
    if not callable(fun):
        raise TypeError(f"fun must be callable, not {fun!r}")
    args = args if isinstance(args, tuple) else (args,)
    given, layout = arguments_for_adapter(options, "cgcore.jax.minimize"), _Layout(x0)
    if hasattr(given.bounds, "lb") and hasattr(given.bounds, "ub"):
        options["bounds"] = Bounds(
            layout.spread(given.bounds.lb, -np.inf, "bounds.lb"),
            layout.spread(given.bounds.ub, np.inf, "bounds.ub"),
        )
    if given.bounds is not None:
        layout.refuse_bounds_on_complex_leaves(options["bounds"])
    if callable(given.precond) and not hasattr(given.precond, "matvec"):
        options["precond"] = lambda g: layout.join(given.precond(layout.split(g)), "what precond returned")
    elif not (given.precond is None or isinstance(given.precond, str) or hasattr(given.precond, "matvec")):
        options["precond"] = layout.spread(given.precond, 1, "precond")
    if given.manifold is not None:
        options["manifold"] = layout.product(given.manifold)
    if callable(given.hess):
        options["hess"] = lambda x: given.hess(layout.split(x), *args)
    if callable(given.callback):
        options["callback"] = _showing_trees(given.callback, layout)

    objective = _differentiated(fun, args, layout)
    solve = Solve(layout.start, given._replace(**options), pairs=pairs_for(layout.start, given))
    solve.run(objective, (), True)
    result = _with_trees(solve.result(is_last_use=True), layout)
    if result.active_mask is not None:
        result.active_mask = layout.split_mask(result.active_mask)
    return result


class _Layout:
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
        self.start = self.join(x0, "x0")

    def join(self, tree: Any, name: str) -> NDArray[Any]:
        parts = [np.asarray(part) for part in jax.tree.leaves(tree)]
        if (shapes := [part.shape for part in parts]) != (wanted := [leaf.shape for leaf in self._leaves]):
            raise ValueError(f"{name} has leaves of the shapes {shapes}, but those of x0 are {wanted}")
        reals = [
            np.stack([part.real, part.imag], -1) if jnp.iscomplexobj(leaf) else part
            for part, leaf in zip(parts, self._leaves, strict=True)
        ]
        return np.concatenate([part.astype(self._dtype).reshape(-1) for part in reals]).reshape(self._shape)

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
        if len(self._leaves) == self._structure.num_nodes and not jnp.iscomplexobj(self._leaves[0]):
            return given  # x0 is an array, so a list here is one too
        if getattr(given, "shape", None) == (self._ends[-1],):
            return given
        if getattr(given, "shape", None) == (1,):  # how SciPy's Bounds holds a number
            given = given[0]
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
                is_leaf=lambda node: node is None,
            )
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"manifold must be one for all leaves, or a tree that fits x0: {error}"
            ) from None
        parts = [
            Part(manifold, start, leaf.shape, f"leaf {index} of x0", jnp.iscomplexobj(leaf))
            for index, (manifold, start, leaf) in enumerate(
                zip(chosen, [0, *self._ends], self._leaves, strict=False)
            )
            if manifold is not None
        ]
        return Product(parts) if parts else None

    def refuse_bounds_on_complex_leaves(self, bounds: Any) -> None:
        sizes = np.diff([0, *self._ends])
        is_complex = np.repeat([jnp.iscomplexobj(leaf) for leaf in self._leaves], sizes)
        if is_complex.any():
            sides = box_from(bounds, self.start)[:2]
            if (is_complex & (np.isfinite(sides[0]) | np.isfinite(sides[1]))).any():
                raise TypeError("bounds need real leaves: complex numbers have no order, so give them None")


def _differentiated(fun: Callable[..., Any], args: tuple[Any, ...], layout: _Layout) -> Callable[..., Any]:
    leaves, structure = jax.tree.flatten(args)
    # As arguments, arrays are not copied into the compiled program.
    arrays = {
        index: jnp.asarray(leaf)
        for index, leaf in enumerate(leaves)
        if isinstance(leaf, jax.Array) or (isinstance(leaf, np.ndarray) and leaf.dtype.kind in "fc")
    }

    def value(x: Any, traced: dict[int, Any]) -> Any:
        f = fun(
            layout.split(x), *jax.tree.unflatten(structure, [traced.get(*item) for item in enumerate(leaves)])
        )
        if isinstance(f, tuple | list | dict) or f is None or jnp.size(f) != 1 or jnp.iscomplexobj(f):
            raise TypeError(f"fun must return one real number, and no gradient, not {f!r}")
        return jnp.reshape(f, ()) * 1.0

    compiled = jax.jit(jax.value_and_grad(value))
    return lambda x: compiled(x, arrays)


def _with_trees(result: Result, layout: _Layout) -> Result:
    result.update(x=layout.split(result.x), jac=layout.split(result.jac))
    return result


def _showing_trees(callback: Callable[..., object], layout: _Layout) -> Callable[..., object]:
    if wants_result(callback):
        return lambda intermediate_result: callback(
            intermediate_result=_with_trees(intermediate_result, layout)
        )
    return lambda x: callback(layout.split(x))
