"""Turns the constants of a traced function into arguments, so that one program serves for all their values.

The function itself has seen the real values, so what it works out from them is exactly as it would be.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive

# Each is an argument of every call, and a list of data may bring thousands. Large arrays are always taken.
_MOST_CONSTANTS = 200
# From here on, JAX 0.11 would take an array out of the code itself, and bind it to the program.
_LARGE_BYTES = 1024


def with_constants_apart(closed: Any, with_floats: bool) -> tuple[Callable[..., Any], list[Any]]:
    """From what `make_jaxpr` gives: a function of the constants and the arguments, and the constants."""
    equations, values = _opened(closed)
    if with_floats:
        equations = _with_variables_for_floats(equations, values)
    jaxpr = closed.jaxpr.replace(constvars=list(values), eqns=equations)
    apart = {id(value): (value, each.aval) for each, value in values.items() if _can_be_passed(each.aval)}
    if len(apart) > _MOST_CONSTANTS:
        apart = {key: pair for key, pair in apart.items() if _is_large(pair[1])}

    def evaluate(constants: list[Any], *arguments: Any) -> Any:
        given = dict(zip(apart, constants, strict=True))
        return jax.core.eval_jaxpr(jaxpr, [given.get(id(each), each) for each in values.values()], *arguments)

    # Copies, since JAX may share the memory of a NumPy array, which the caller may write to.
    return evaluate, [
        value if isinstance(value, jax.Array) else jax.device_put(np.array(value, aval.dtype))
        for value, aval in apart.values()
    ]


class _Inlined(Primitive):  # type: ignore[misc]
    """Stands for a call of a jitted function, and takes that function's constants as its first operands."""

    multiple_results = True

    def bind(self, *operands: Any, jaxpr: Any, count: int) -> Any:
        return jax.core.eval_jaxpr(jaxpr, operands[:count], *operands[count:])


def _opened(closed: Any) -> tuple[list[Any], dict[Any, Any]]:
    """Its equations and each constant's value, with the data that jitted functions within it close over."""
    equations, values = [], dict(zip(closed.jaxpr.constvars, closed.consts, strict=True))
    for equation in closed.jaxpr.eqns:
        if _is_plain_jit(equation):
            inner = equation.params["jaxpr"]
            body, held = _opened(inner)
            if any(_is_large(each.aval) for each in held):
                values |= held
                equation = equation.replace(
                    primitive=_Inlined("inlined"),
                    params={
                        "jaxpr": inner.jaxpr.replace(constvars=list(held), eqns=body),
                        "count": len(held),
                    },
                    invars=[*held, *equation.invars],
                )
        equations.append(equation)
    return equations, values


def _is_plain_jit(equation: Any) -> bool:
    return equation.primitive.name in ("jit", "pjit") and not any(
        isinstance(each, jax.sharding.Sharding)
        for each in (*equation.params["in_shardings"], *equation.params["out_shardings"])
    )


def _with_variables_for_floats(equations: list[Any], values: dict[Any, Any]) -> list[Any]:
    """Adds floats, and what is converted to one, to `values`. Not exponents: a known power is cheaper."""
    literals = {
        id(operand): operand
        for equation in equations
        if equation.primitive.name != "pow"
        for operand in equation.invars
        if hasattr(operand, "val")
        and _can_be_passed(operand.aval)
        and (
            jnp.issubdtype(operand.aval.dtype, jnp.inexact)
            or equation.primitive.name == "convert_element_type"
        )
    }
    if len(values) + len(literals) > _MOST_CONSTANTS:
        return equations
    kinds = [jax.ShapeDtypeStruct(each.aval.shape, each.aval.dtype) for each in literals.values()]
    instead = dict(zip(literals, jax.make_jaxpr(lambda *_: None)(*kinds).jaxpr.invars, strict=True))
    values |= {instead[key]: np.array(each.val, each.aval.dtype) for key, each in literals.items()}
    return [
        equation.replace(invars=[instead.get(id(operand), operand) for operand in equation.invars])
        for equation in equations
    ]


def _can_be_passed(aval: Any) -> bool:
    """Not a mutable reference, nor what fun has made in 64 bits while JAX would round an argument to 32."""
    return isinstance(aval, jax.core.ShapedArray) and bool(
        aval.dtype == jax.dtypes.canonicalize_dtype(aval.dtype, allow_extended_dtype=True)
    )


def _is_large(aval: Any) -> bool:
    return _can_be_passed(aval) and bool(aval.size * aval.dtype.itemsize > _LARGE_BYTES)
