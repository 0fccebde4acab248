"""A JAX function as the solver's objective, with the compiled programs that later solves use again."""

import weakref
from collections import deque
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from types import MethodType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from cgcore._frameworks.jax_fingerprint import Fingerprint, fingerprint_of
from cgcore._frameworks.jax_layout import Layout

# For each function. A sweep over a constant makes a program for each value, and each may hold data.
_MOST_PROGRAMS = 8
# By the id of their owner, which need not be hashable. They are dropped when it dies.
_programs: dict[int, deque[tuple[Fingerprint, Any]]] = {}
# A program finds the function here while it is traced. So it holds neither that nor the arguments.
_running: ContextVar["Objective"] = ContextVar("running")


class Objective:
    def __init__(self, fun: Callable[..., Any], args: tuple[Any, ...], layout: Layout, has_aux: bool) -> None:
        self._fun, self._layout, self._has_aux = fun, layout, has_aux
        leaves, self._structure = jax.tree.flatten(args)
        # As arguments, arrays are not copied into the compiled program.
        self._arrays = {index: jnp.asarray(leaf) for index, leaf in enumerate(leaves) if _is_traced(leaf)}
        self._constants = [None if index in self._arrays else leaf for index, leaf in enumerate(leaves)]
        self._kept = _programs_of(fun)
        self._program = self._kept_program()
        self._was_traced = False

    def __call__(self, x: NDArray[Any]) -> tuple[Any, Any]:
        (f, _), gradient = self._run(x)
        return f, gradient

    def aux_at(self, x: NDArray[Any]) -> Any:
        return self._run(x)[0][1]

    def value(self, x: Any, arrays: dict[int, Any]) -> tuple[Any, Any]:
        """(f, aux), for JAX to trace."""
        self._was_traced = True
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
        f = jnp.reshape(f, ()) * 1.0
        return f.astype(jnp.promote_types(f.dtype, np.float32)), aux

    def _run(self, x: NDArray[Any]) -> Any:
        token = _running.set(self)
        try:
            self._program = self._program or _new_program(x, self._arrays)
            returned = self._program(x, self._arrays)
        finally:
            _running.reset(token)
        if self._was_traced and self._kept is not None:
            # Only now, since tracing may itself change what fun reads, such as a count of its calls.
            if fingerprint := self._fingerprint():
                self._kept.appendleft((fingerprint, self._program))
            self._kept = None
        return returned

    def _fingerprint(self) -> Fingerprint | None:
        kinds = [(a.shape, str(a.dtype), str(a.aval), str(a.sharding)) for a in self._arrays.values()]
        settings = {name: repr(value) for name, value in jax.config.values.items()}
        return fingerprint_of(
            (
                self._fun,
                self._has_aux,
                self._structure,
                self._constants,
                self._layout.signature(),
                kinds,
                settings,
            )
        )

    def _kept_program(self) -> Any:
        if self._kept and (now := self._fingerprint()):
            return next((program for then, program in list(self._kept) if then.matches(now)), None)
        return None


def _is_traced(leaf: object) -> bool:
    return isinstance(leaf, jax.Array) or (
        isinstance(leaf, np.ndarray) and jnp.issubdtype(leaf.dtype, jnp.inexact)
    )


def _new_program(x: NDArray[Any], arrays: dict[int, Any]) -> Any:
    jitted = jax.jit(jax.value_and_grad(lambda x, arrays: _running.get().value(x, arrays), has_aux=True))
    # Only the executable is kept: while a trace lives, JAX reuses its stale copies of NumPy constants.
    return jitted if jax.config.jax_disable_jit else jitted.lower(x, arrays).compile()


def _programs_of(fun: object) -> deque[tuple[Fingerprint, Any]] | None:
    """None if there is no telling when it dies."""
    while isinstance(fun, partial | MethodType):  # these are often made anew for each call
        fun = fun.func if isinstance(fun, partial) else fun.__self__
    if id(fun) not in _programs:
        try:
            weakref.finalize(fun, _programs.pop, id(fun), None)
        except TypeError:
            return None
    return _programs.setdefault(id(fun), deque(maxlen=_MOST_PROGRAMS))
