"""Which of the arguments of a JAX function can be traced, and so may change with no new compilation.

A function may compute with Python's floats and NumPy's integers before JAX sees them, and that is done in 64
bits. So those are traced only if that leaves no such arithmetic to narrower types.
"""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

# Integers that float32 holds exactly, and floats whose product is still in its range.
_LARGEST_INTEGER, _LARGEST_FLOAT = 2**24, 1e15
# What Python's operators and an array's methods come to.
_ARITHMETIC = frozenset({
    "add", "sub", "mul", "div", "rem", "pow", "integer_pow", "square", "shift_left", "dot_general",
    "reduce_sum", "reduce_prod", "cumsum", "cumprod",
})  # fmt: skip
# With a plain number, these can neither overflow nor cancel.
_HARMLESS = {"i": ("add", "sub"), "f": ("mul", "div")}


def is_always_traced(leaf: object) -> bool:
    return isinstance(leaf, jax.Array) or (
        isinstance(leaf, np.ndarray) and jnp.issubdtype(leaf.dtype, jnp.inexact)
    )


def may_be_traced(leaf: Any) -> bool:
    """Not Python's integers, which mostly choose a shape or a branch."""
    if isinstance(leaf, float | np.floating):
        return bool(jax.config.jax_enable_x64 or _is_moderate(leaf))
    return (
        type(leaf) is np.ndarray
        and leaf.dtype.kind in "biu"
        and bool(jax.config.jax_enable_x64 or (abs(leaf.astype(float)) <= _LARGEST_INTEGER).all())
    )


def loses_precision(jaxpr: Any, is_of_host: list[bool]) -> bool:
    """`is_of_host` says of each input whether `may_be_traced` let it in."""
    of_host = {variable for variable, is_so in zip(jaxpr.invars, is_of_host, strict=True) if is_so}
    of_jax = set(jaxpr.invars) - of_host
    for equation in jaxpr.eqns:
        literals = [operand.val for operand in equation.invars if hasattr(operand, "val")]
        is_host = [not hasattr(operand, "val") and operand in of_host for operand in equation.invars]
        is_jax = any(not hasattr(operand, "val") and operand in of_jax for operand in equation.invars)
        if is_jax or any(is_host):
            (of_jax if is_jax else of_host).update(equation.outvars)
        if not any(is_host):
            continue
        for inner in _inner_jaxprs(equation):
            # A loop or a branch has its own order of inputs, so any of them may be of the host.
            is_alike = len(inner.invars) == len(is_host)
            if loses_precision(inner, is_host if is_alike else [True] * len(inner.invars)):
                return True
        if not is_jax and equation.primitive.name in _ARITHMETIC and not _is_harmless(equation, literals):
            return True
    return False


def _is_harmless(equation: Any, literals: list[Any]) -> bool:
    dtype = equation.outvars[0].aval.dtype
    if dtype.itemsize >= 8 * (1 + (dtype.kind == "c")):
        return True
    if not (literals and equation.primitive.name in _HARMLESS.get(dtype.kind, ())):
        return False
    if dtype.kind == "i":
        return bool((abs(np.asarray(literals[0], float)) <= _LARGEST_INTEGER).all())
    return not jax.config.jax_enable_x64 and _is_moderate(literals[0])


def _is_moderate(number: Any) -> bool:
    size = abs(np.asarray(number, float))
    return bool(((size == 0) | ((size >= 1 / _LARGEST_FLOAT) & (size <= _LARGEST_FLOAT))).all())


def _inner_jaxprs(equation: Any) -> Iterator[Any]:
    for parameter in equation.params.values():
        for each in parameter if isinstance(parameter, tuple) else (parameter,):
            if hasattr(inner := getattr(each, "jaxpr", each), "eqns"):
                yield inner
