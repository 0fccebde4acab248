"""A JAX function as the solver's objective."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from cgcore._frameworks.jax_constants import with_constants_apart
from cgcore._frameworks.jax_layout import Layout
from cgcore._frameworks.jax_programs import compiled


class Objective:
    def __init__(self, fun: Callable[..., Any], args: tuple[Any, ...], layout: Layout, has_aux: bool) -> None:
        self._fun, self._layout, self._has_aux = fun, layout, has_aux
        leaves, self._structure = jax.tree.flatten(args)
        # As arguments, arrays are not copied into the compiled program.
        self._arrays = {index: _as_it_is_now(leaf) for index, leaf in enumerate(leaves) if _is_traced(leaf)}
        self._constants = [None if index in self._arrays else leaf for index, leaf in enumerate(leaves)]
        self._program: Any = None

    def __call__(self, x: NDArray[Any]) -> tuple[Any, Any]:
        (f, _), gradient = self._run(x)
        return f, gradient

    def aux_at(self, x: NDArray[Any]) -> Any:
        return self._run(x)[0][1]

    def _value(self, x: Any, arrays: dict[int, Any]) -> tuple[Any, Any]:
        """(f, aux), for JAX to trace."""
        args = jax.tree.unflatten(self._structure, [arrays.get(*item) for item in enumerate(self._constants)])
        returned = self._fun(self._layout.split(x), *args)
        if self._has_aux and not (isinstance(returned, tuple | list) and len(returned) == 2):
            raise TypeError(f"with has_aux, fun must return a pair (f, aux), not {returned!r}")
        f, aux = returned if self._has_aux else (returned, None)
        if isinstance(f, tuple | list | dict) or f is None or jnp.size(f) != 1 or jnp.iscomplexobj(f):
            hint = (
                "; for (f, aux), pass has_aux=True" if isinstance(returned, tuple) and f is returned else ""
            )
            raise TypeError(f"fun must return one real number, and no gradient, not {f!r}{hint}")
        for leaf in jax.tree.leaves(aux):
            if not isinstance(leaf, jax.Array | np.ndarray | np.number | np.bool_ | complex | float | int):
                raise TypeError(f"the aux that fun returns must be a tree of numbers, but it holds {leaf!r}")
        f = jnp.reshape(f, ()) * 1.0
        return f.astype(jnp.promote_types(f.dtype, np.float32)), aux

    def _run(self, x: NDArray[Any]) -> Any:
        self._program = self._program or self._find_program(x)
        return self._program(x)

    def _find_program(self, x: NDArray[Any]) -> Callable[[NDArray[Any]], Any]:
        """Each solve traces fun once, since nothing else tells what it computes now."""
        # No trace may outlive this call: while one lives, JAX reuses its stale copies of NumPy's arrays.
        both, arrays = jax.value_and_grad(self._value, has_aux=True), self._arrays
        if jax.config.jax_disable_jit:
            return lambda x: both(x, arrays)
        closed, shapes = jax.make_jaxpr(both, return_shape=True)(x, arrays)
        # A float in args is likely to change. Other floats stay in the code, where they are cheaper.
        with_floats = any(isinstance(leaf, float | np.floating | np.ndarray) for leaf in self._constants)
        function, constants = with_constants_apart(closed, with_floats)
        leaves, structure = jax.tree.leaves(arrays), jax.tree.structure(shapes)
        try:
            program = compiled(function, constants, x, *leaves)
        except ValueError:  # constants may lie on different devices, but arguments may not
            program = compiled(lambda _, *arguments: function(constants, *arguments), [], x, *leaves)
        return lambda x: jax.tree.unflatten(structure, program(x, *leaves))


def _as_it_is_now(array: Any) -> Any:
    """JAX knows a NumPy array by its identity, and may have a stale copy from a trace of the caller's."""
    return jnp.asarray(array.view() if isinstance(array, np.ndarray) else array)


def _is_traced(leaf: object) -> bool:
    """Of the rest, fun may need the values, or compute with them in 64 bits."""
    return isinstance(leaf, jax.Array) or (
        isinstance(leaf, np.ndarray) and jnp.issubdtype(leaf.dtype, jnp.inexact)
    )
