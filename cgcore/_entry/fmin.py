"""SciPy's `fmin_cg` and `fmin_l_bfgs_b`, served by this solver. They work without SciPy."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cgcore._entry.scipy import display, is_verbose, solve_as_scipy
from cgcore._methods import as_number
from cgcore._result import Result
from cgcore._support.signatures import signature


def fmin_cg(
    f: Callable[..., Any],
    x0: ArrayLike,
    fprime: Callable[..., Any] | None = None,
    args: Any = (),
    gtol: float = 1e-5,
    norm: float = np.inf,
    epsilon: ArrayLike | None = None,
    maxiter: float | None = None,
    full_output: bool | int = 0,
    disp: bool | int = 1,
    retall: bool | int = 0,
    callback: Callable[..., object] | None = None,
    c1: float | None = None,
    c2: float | None = None,
) -> Any:
    """`scipy.optimize.fmin_cg`, with the same arguments and return values.

    Returns `x`, or `(x, f, nfev, njev, warnflag)` with `full_output`; `retall` appends the list of iterates.
    """
    options = {"gtol": gtol, "norm": norm, "eps": epsilon, "maxiter": maxiter, "c1": c1, "c2": c2}
    options["return_all"] = retall
    result, _ = solve_as_scipy(f, x0, _unpacked(args, f), fprime, None, callback, options, Result)
    if disp:
        display(result, RuntimeWarning if result.success else _optimize_warning(), stacklevel=3)
    fields = ["x", *(["fun", "nfev", "njev", "status"] if full_output else []), *["allvecs"] * bool(retall)]
    return tuple(result[name] for name in fields) if len(fields) > 1 else result.x


def fmin_l_bfgs_b(
    func: Callable[..., Any],
    x0: ArrayLike,
    fprime: Callable[..., Any] | None = None,
    args: Any = (),
    approx_grad: bool | int = 0,
    bounds: Any = None,
    m: int = 10,
    factr: float = 1e7,
    pgtol: float = 1e-5,
    epsilon: ArrayLike | None = 1e-8,
    iprint: int | None = -1,
    maxfun: float = 15000,
    maxiter: float = 15000,
    disp: int | None = None,
    callback: Callable[..., object] | None = None,
    maxls: int = 20,
) -> tuple[NDArray[Any], float, dict[str, Any]]:
    """`scipy.optimize.fmin_l_bfgs_b`, with the same arguments, defaults and return values.

    Returns `(x, f, d)`, where `d` has `grad`, `task`, `funcalls`, `nit` and `warnflag`: 0 for success, 1 for
    a spent budget, and 2 for anything else, which `task` explains.
    """
    if not as_number(factr, "factr") >= 0:
        raise ValueError(f"factr must be 0 or more, not {factr!r}")
    options = {
        "maxcor": m, "ftol": factr * np.finfo(float).eps, "gtol": pgtol, "eps": epsilon, "maxfun": maxfun,
        "maxiter": maxiter, "maxls": maxls, "iprint": iprint if disp is None else disp or -1,
    }  # fmt: skip
    jac = None if approx_grad else True if fprime is None else fprime
    start = np.asanyarray(x0)
    start = start.astype(np.result_type(start, float)) if start.dtype.kind == "f" else start
    result, _ = solve_as_scipy(func, start, _unpacked(args, func), jac, bounds, callback, options, Result)
    if is_verbose(options):
        display(result, _optimize_warning(), stacklevel=3)
    details = {"grad": result.jac, "task": result.message, "funcalls": result.nfev, "nit": result.nit}
    return result.x, result.fun, details | {"warnflag": min(result.status, 2)}


def _unpacked(args: Any, function: Callable[..., Any]) -> tuple[Any, ...]:
    """These functions unpack any sequence, unlike `minimize`. One that cannot be meant so is one argument."""
    if isinstance(args, tuple) or not np.iterable(args):
        return args if isinstance(args, tuple) else (args,)
    parts = tuple(args)
    try:
        parameters = signature(function)
    except (TypeError, ValueError):
        return parts
    try:
        parameters.bind(None, *parts)
    except TypeError:
        return (args,)
    return parts


def _optimize_warning() -> type[Warning]:
    try:
        from scipy.optimize import OptimizeWarning
    except ImportError:
        return UserWarning
    return OptimizeWarning
