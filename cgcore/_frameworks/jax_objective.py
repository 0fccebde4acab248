"""A JAX function as the solver's objective."""

from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from cgcore._frameworks.jax_fingerprint import Fingerprint, fingerprint_of
from cgcore._frameworks.jax_layout import Layout
from cgcore._frameworks.jax_numbers import is_always_traced, loses_precision, may_be_traced
from cgcore._frameworks.jax_programs import Programs

# A program finds the function here while it is traced. So it holds neither that nor the arguments.
_running: ContextVar["Objective"] = ContextVar("running")


class Objective:
    def __init__(self, fun: Callable[..., Any], args: tuple[Any, ...], layout: Layout, has_aux: bool) -> None:
        self._fun, self._layout, self._has_aux = fun, layout, has_aux
        self._leaves, self._structure = jax.tree.flatten(args)
        # As arguments, arrays are not copied into the compiled program.
        self._always = {i: jnp.asarray(leaf) for i, leaf in enumerate(self._leaves) if is_always_traced(leaf)}
        self._arrays = self._always
        self._program: Any = None

    def __call__(self, x: NDArray[Any]) -> tuple[Any, Any]:
        (f, _), gradient = self._run(x)
        return f, gradient

    def aux_at(self, x: NDArray[Any]) -> Any:
        return self._run(x)[0][1]

    def value(self, x: Any, arrays: dict[int, Any]) -> tuple[Any, Any]:
        """(f, aux), for JAX to trace."""
        args = jax.tree.unflatten(self._structure, [arrays.get(*item) for item in enumerate(self._leaves)])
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
        if self._program is None:
            token = _running.set(self)
            try:
                self._program = self._find_program(x)
            finally:
                _running.reset(token)
        return self._program(x, self._arrays)

    def _find_program(self, x: NDArray[Any]) -> Any:
        """It also settles which arguments are traced."""
        if jax.config.jax_disable_jit:
            return jax.value_and_grad(self.value, has_aux=True)
        programs = Programs(self._fun)
        optional = {i: jnp.asarray(leaf) for i, leaf in enumerate(self._leaves) if may_be_traced(leaf)}
        for arrays in (self._always | optional, self._always) if optional else (self._always,):
            self._arrays = arrays
            if programs and (program := programs.known_by(self._fingerprint())):
                return program
        lowered = None
        if optional:
            with suppress(Exception):  # fun needs their values; any other error comes again below
                lowered = self._lowered(x, self._always | optional)
        lowered = lowered or self._lowered(x, self._always)
        # Only now, since tracing may itself change what fun reads, such as a count of its calls.
        return programs.compile(lowered, self._settings(), self._fingerprint())

    def _lowered(self, x: NDArray[Any], arrays: dict[int, Any]) -> Any:
        """None if so many arguments cannot be traced. No trace is kept, since JAX would reuse its copies of
        NumPy's constants.
        """
        self._arrays, value = arrays, jax.jit(lambda x, arrays: _running.get().value(x, arrays), inline=True)
        is_optional = [False] + [index not in self._always for index in sorted(arrays)]
        if any(is_optional) and loses_precision(value.trace(x, arrays).jaxpr.jaxpr, is_optional):
            return None
        return jax.jit(jax.value_and_grad(value, has_aux=True), keep_unused=True).lower(x, arrays)

    def _settings(self) -> str:
        kinds = [(a.shape, a.dtype, a.aval, a.sharding) for a in self._arrays.values()]
        return repr((list(self._arrays), kinds, jax.config.values))

    def _fingerprint(self) -> Fingerprint | None:
        constants = [leaf for index, leaf in enumerate(self._leaves) if index not in self._arrays]
        return fingerprint_of(
            (self._fun, self._has_aux, self._structure, constants, self._layout.signature(), self._settings())
        )
