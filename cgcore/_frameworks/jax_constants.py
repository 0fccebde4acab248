"""Turns the constants of a traced function into arguments, so that one program serves for all their values.

The function itself has seen the real values, so what it works out from them is exactly as it would be.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

# Each is an argument of every call, and a list of data may bring thousands.
_MOST_CONSTANTS = 200


def with_constants_apart(closed: Any, shapes: Any) -> tuple[Callable[..., Any], list[Any]]:
    """A function of the constants and then the arguments, and the constants. Both come from `make_jaxpr`."""
    literals = _floats_in(closed.jaxpr)
    is_apart = not closed.effects and len(closed.consts) + len(literals) <= _MOST_CONSTANTS
    jaxpr = _with_variables_for(literals, closed.jaxpr) if is_apart else closed.jaxpr

    def evaluate(constants: list[Any], *arguments: Any) -> Any:
        given = constants if is_apart else closed.consts
        returned = jax.core.eval_jaxpr(jaxpr, given, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), returned)

    if not is_apart:
        return evaluate, []
    # Copies, since JAX may share the memory of a NumPy array, which the caller may write to.
    arrays = [each if isinstance(each, jax.Array) else jnp.asarray(np.array(each)) for each in closed.consts]
    return evaluate, arrays + [jnp.asarray(np.array(each.val, each.aval.dtype)) for each in literals]


def _floats_in(jaxpr: Any) -> list[Any]:
    """In its equations, with what is converted to one. Not exponents: a known power is far cheaper."""
    literals = {
        id(operand): operand
        for equation in jaxpr.eqns
        if equation.primitive.name != "pow"
        for operand in equation.invars
        if hasattr(operand, "val")
        and (_is_float(operand) or equation.primitive.name == "convert_element_type")
    }
    return list(literals.values())


def _is_float(variable: Any) -> bool:
    return bool(jnp.issubdtype(variable.aval.dtype, jnp.inexact))


def _with_variables_for(literals: list[Any], jaxpr: Any) -> Any:
    kinds = [jax.ShapeDtypeStruct(each.aval.shape, each.aval.dtype) for each in literals]
    variables = jax.make_jaxpr(lambda *_: None)(*kinds).jaxpr.invars
    instead = dict(zip(map(id, literals), variables, strict=True))
    equations = [
        equation.replace(invars=[instead.get(id(operand), operand) for operand in equation.invars])
        for equation in jaxpr.eqns
    ]
    return jaxpr.replace(constvars=[*jaxpr.constvars, *variables], eqns=equations)
