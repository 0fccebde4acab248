"""Compiled programs, which later solves find again by their lowered code.

They take and give flat lists of arrays, so they keep neither a caller's function alive nor its data.
"""

import hashlib
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.interpreters.partial_eval import dce_jaxpr

# A sweep over an integer makes a program for each value. The code is long where data has stayed in it.
_MOST_PROGRAMS, _MOST_CODE = 128, 2**26


class _Kept(NamedTuple):
    executable: Any
    code_length: int


_kept: dict[tuple[Any, ...], _Kept] = {}  # from the least recently used
_lock = threading.Lock()


def compiled(function: Callable[..., Any], constants: list[Any], *arguments: Any) -> Callable[..., Any]:
    """`function(constants, *arguments)`, as a function of arguments like these."""
    # Not keep_unused: from JAX 0.11 it keeps the trace alive for good, and with it the data.
    traced = jax.jit(function).trace(constants, *arguments)
    lowered = traced.lower()
    code = lowered.as_text()
    # The code leaves out the arguments that it does not use, and does not say which those are.
    _, is_used = dce_jaxpr(traced.jaxpr.jaxpr, [True] * len(traced.jaxpr.out_avals))
    if _has_more_than_code(lowered, code, sum(is_used)):
        return partial(lowered.compile(), constants)
    key = (
        hashlib.blake2b(code.encode()).digest(),
        len(constants),
        tuple(zip(is_used, traced.jaxpr.in_avals, strict=True)),
        # The last stands for the default device.
        tuple(map(_place, (*constants, *arguments, jax.device_put(np.float32(0))))),
        repr(jax.config.values),
    )
    kept = _kept.get(key) or _Kept(lowered.compile(), len(code))
    _keep(key, kept)
    return partial(kept.executable, constants)


def _has_more_than_code(lowered: Any, code: str, arguments: int) -> bool:
    """Equal code may call different Python functions, or get different arrays as arguments of JAX's own."""
    main = next(each for each in lowered.compiler_ir().body if hasattr(each, "arguments"))
    return "_callback" in code or "is_host_transfer" in code or len(main.arguments) != arguments


def _place(array: Any) -> Any:
    return (array.sharding, array.committed) if isinstance(array, jax.Array) else None


def _keep(key: tuple[Any, ...], kept: _Kept) -> None:
    with _lock:
        _kept.pop(key, None)
        while _kept and (
            len(_kept) >= _MOST_PROGRAMS or sum(each.code_length for each in _kept.values()) > _MOST_CODE
        ):
            del _kept[next(iter(_kept))]
        _kept[key] = kept
