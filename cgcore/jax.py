"""`minimize` for JAX functions of pytrees. docs/frameworks.md is its guide."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cgcore._bounds import Bounds
from cgcore._report.observers import wants_result
from cgcore._result import Result
from cgcore._solve.adapted import arguments_for_adapter, for_tensors
from cgcore._solve.arguments import device_of
from cgcore._solve.solve import Solve
from cgcore._support.optional import require

require("jax", "jax", "cgcore.jax")
import jax.numpy as jnp  # noqa: E402

from cgcore._frameworks.jax_layout import Layout  # noqa: E402
from cgcore._frameworks.jax_library import library_on  # noqa: E402
from cgcore._frameworks.jax_objective import Objective  # noqa: E402

__all__ = ["minimize"]


def minimize(
    fun: Callable[..., Any], x0: Any, args: Any = (), *, has_aux: bool = False, **options: Any
) -> Result:
    """Minimise a JAX function of a pytree, which is differentiated and compiled here.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` gives f. Each solve traces it, and compiles it only if no earlier solve had the same
        code.
    x0 : pytree
        The start, with real or complex leaves. Integers become floats, so masks and random keys belong in
        `args`.
    args : tuple, default ()
        JAX arrays and floating-point NumPy arrays among them are traced. `fun` gets all else as it is.
    has_aux : bool, default False
        Whether `fun` returns ``(f, aux)``. Then ``result.aux`` is that of ``result.x``, for one more call.
    **options
        Those of `cgcore.minimize`, except ``jac`` and ``comm``. The sides of a `cgcore.Bounds`, the weights
        of ``precond``, and ``manifold`` may be trees like `x0`, in which a leaf may stand for a whole branch.
        A single manifold holds for every leaf. Flat arrays and pairs follow the order of ``jax.tree.leaves``,
        which sorts a dict's keys. Functions among the options get trees, and ``hess`` gives a matrix over the
        flat x. With ``device="cuda"`` the solver's vectors stay on the GPU.

    Returns
    -------
    Result
        Its ``x``, ``jac`` and ``active_mask`` are trees. A complex ``jac`` is the conjugate of what
        ``jax.grad`` gives.

    Examples
    --------
    >>> import cgcore
    >>> def loss(p):
    ...     return (p["slope"] - 2) ** 2 + (p["noise"] + 1) ** 2
    >>> bounds = cgcore.Bounds(lb={"slope": None, "noise": 0})
    >>> result = cgcore.jax.minimize(loss, {"slope": 0.0, "noise": 1.0}, bounds=bounds)
    >>> round(float(result.x["slope"]), 3), float(result.x["noise"])
    (2.0, 0.0)
    """
    if not callable(fun):
        raise TypeError(f"fun must be callable, not {fun!r}")
    if not isinstance(has_aux, bool | np.bool_):
        raise TypeError(f"has_aux must be True or False, not {has_aux!r}")
    args = args if isinstance(args, tuple) else (args,)
    given, layout = arguments_for_adapter(options, "cgcore.jax.minimize"), Layout(x0)
    library = library_on(layout.devices()) if device_of(given) == "cuda" else None
    xp = jnp if library else np
    if hasattr(given.bounds, "lb") and hasattr(given.bounds, "ub"):
        options["bounds"] = Bounds(
            layout.spread(given.bounds.lb, -np.inf, "bounds.lb"),
            layout.spread(given.bounds.ub, np.inf, "bounds.ub"),
        )
    if given.bounds is not None:
        options["bounds"] = layout.fitted(options["bounds"])
    if callable(given.precond) and not hasattr(given.precond, "matvec"):
        options["precond"] = lambda g: layout.join(
            given.precond(layout.split(g)), "what precond returned", xp
        )
    elif not (given.precond is None or isinstance(given.precond, str) or hasattr(given.precond, "matvec")):
        options["precond"] = layout.spread(given.precond, 1, "precond")
    if given.manifold is not None:
        options["manifold"] = layout.product(given.manifold)
    if callable(given.hess) and not hasattr(given.hess, "matvec"):
        options["hess"] = lambda x: given.hess(layout.split(x), *args)
    if callable(given.callback):
        options["callback"] = _showing_trees(given.callback, layout)

    objective = Objective(fun, args, layout, bool(has_aux))
    arguments = for_tensors(given._replace(**options), layout.outline, layout.real_shapes())
    solve = Solve(layout.join(x0, "x0", xp), arguments, library=library)
    solve.run(objective, (), True)
    result = solve.result(is_last_use=True)
    if has_aux:
        result.aux = objective.aux_at(result.x)
    _with_trees(result, layout)
    if result.active_mask is not None:
        result.active_mask = layout.split_mask(result.active_mask)
    return result


def _with_trees(result: Result, layout: Layout) -> Result:
    result.update(x=layout.split(result.x), jac=layout.split(result.jac))
    return result


def _showing_trees(callback: Callable[..., object], layout: Layout) -> Callable[..., object]:
    if wants_result(callback):
        return lambda intermediate_result: callback(
            intermediate_result=_with_trees(intermediate_result, layout)
        )
    return lambda x: callback(layout.split(x))
