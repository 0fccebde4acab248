"""A JAX function as the solver's objective."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from cgcore._frameworks.jax_constants import with_constants_apart
from cgcore._frameworks.jax_fingerprint import Fingerprint, fingerprint_of
from cgcore._frameworks.jax_layout import Layout
from cgcore._frameworks.jax_programs import Programs


class Objective:
    def __init__(self, fun: Callable[..., Any], args: tuple[Any, ...], layout: Layout, has_aux: bool) -> None:
        self._fun, self._layout, self._has_aux = fun, layout, has_aux
        leaves, self._structure = jax.tree.flatten(args)
        # As arguments, arrays are not copied into the compiled program.
        self._arrays = {index: jnp.asarray(leaf) for index, leaf in enumerate(leaves) if _is_traced(leaf)}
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
        return self._program(x, self._arrays)

    def _find_program(self, x: NDArray[Any]) -> Any:
        # It is made anew, and dropped: while a trace lives, JAX reuses its stale copies of NumPy's constants.
        both = jax.value_and_grad(self._value, has_aux=True)
        if jax.config.jax_disable_jit:
            return both
        programs = Programs(self._fun)
        if programs and (program := programs.known_by(self._fingerprint())):
            return program
        function, apart = lambda _, *arguments: both(*arguments), list[Any]()
        if any(isinstance(leaf, float | np.floating | np.ndarray) for leaf in self._constants):
            closed, shapes = jax.make_jaxpr(both, return_shape=True)(x, self._arrays)
            function, apart = with_constants_apart(closed, shapes)
        lowered = jax.jit(function, keep_unused=True).lower(apart, x, self._arrays)
        # Only now, since tracing may itself change what fun reads, such as a count of its calls.
        return programs.compile(lowered, apart, self._settings(), self._fingerprint())

    def _settings(self) -> str:
        kinds = [(index, a.shape, a.dtype, a.aval, a.sharding) for index, a in self._arrays.items()]
        return repr((kinds, jax.config.values))

    def _fingerprint(self) -> Fingerprint | None:
        form = self._has_aux, self._structure, self._layout.signature(), self._settings()
        return fingerprint_of((self._fun, self._constants, form))


def _is_traced(leaf: object) -> bool:
    """Of the rest, fun may need the values, or compute with them in 64 bits."""
    return isinstance(leaf, jax.Array) or (
        isinstance(leaf, np.ndarray) and jnp.issubdtype(leaf.dtype, jnp.inexact)
    )
