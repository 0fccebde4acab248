"""SciPy's two ways to call its CG, served by this solver."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cgcore._derivatives.differences import Differences
from cgcore._derivatives.point import Workers
from cgcore._methods import LineSearch
from cgcore._report.observers import wants_result
from cgcore._result import Result, Status
from cgcore._solve.arguments import Arguments, start_from
from cgcore._solve.solve import Solve
from cgcore._support.optional import require

_OWN_OPTIONS = frozenset(Arguments._fields) - {"callback"}
# SciPy's CG has no code for these; each gets that of the nearest ending that it knows.
_SCIPY_STATUS = {Status.MAXFEV: 1, Status.MAXTIME: 1, Status.UNBOUNDED: 2}


def scipy_method(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., object] | None = None,
    **options: Any,
) -> Any:
    """A `method` for `scipy.optimize.minimize`, with the options of SciPy's CG and of `minimize`."""
    optimize = require("scipy.optimize", "scipy", "cgcore.scipy_method")
    if bounds is not None:
        raise ValueError("cgcore cannot keep to bounds; change variables (x = exp(u), say), or use L-BFGS-B")
    if constraints is not None and not (isinstance(constraints, tuple | list | dict) and not constraints):
        raise ValueError(
            "cgcore cannot keep to constraints; add a penalty to f, or use SLSQP or trust-constr"
        )
    for name, given in (("hess", hess), ("hessp", hessp)):
        if given is not None:
            warnings.warn(f"cgcore does not use Hessian information ({name}).", RuntimeWarning, stacklevel=3)
    known = _OWN_OPTIONS | {"tol", "eps", "finite_diff_rel_step", "disp", "return_all", "c1", "c2", "workers"}
    if unknown := [name for name in options if name not in known]:
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", optimize.OptimizeWarning, stacklevel=3)

    # For jac=True SciPy wraps fun in a cache, which compares and copies x at every call.
    if type(fun).__name__ == "MemoizeJac" and getattr(jac, "__self__", None) is fun and hasattr(fun, "fun"):
        fun, jac = fun.fun, True
    result = _solve(fun, x0, args, jac, callback, options, optimize.OptimizeResult)
    if options.get("disp"):
        _display(result, optimize.OptimizeWarning, stacklevel=4)
    return result


def fmin_cg(
    f: Callable[..., Any],
    x0: ArrayLike,
    fprime: Callable[..., Any] | None = None,
    args: Any = (),
    gtol: float = 1e-5,
    norm: float = np.inf,
    epsilon: ArrayLike | None = None,
    maxiter: int | None = None,
    full_output: bool | int = 0,
    disp: bool | int = 1,
    retall: bool | int = 0,
    callback: Callable[..., object] | None = None,
    c1: float | None = None,
    c2: float | None = None,
) -> Any:
    """`scipy.optimize.fmin_cg`, with the same arguments and return values. It works without SciPy.

    Returns `x`, or `(x, f, nfev, njev, warnflag)` with `full_output`; `retall` appends the list of iterates.
    """
    options = {"gtol": gtol, "norm": norm, "eps": epsilon, "maxiter": maxiter, "c1": c1, "c2": c2}
    result = _solve(f, x0, args, fprime, callback, options | {"return_all": retall}, Result)
    if disp:
        _display(result, RuntimeWarning if result.success else _optimize_warning(), stacklevel=3)
    fields = ["x", *(["fun", "nfev", "njev", "status"] if full_output else []), *["allvecs"] * bool(retall)]
    return tuple(result[name] for name in fields) if len(fields) > 1 else result.x


def _optimize_warning() -> type[Warning]:
    try:
        from scipy.optimize import OptimizeWarning
    except ImportError:
        return UserWarning
    return OptimizeWarning


def _solve(
    fun: Any, x0: ArrayLike, args: Any, jac: Any, callback: Any, options: dict[str, Any], record: Any
) -> Any:
    x = start_from(x0).reshape(-1)
    own = {name: value for name, value in options.items() if name in _OWN_OPTIONS}
    if own.get("gtol") is None:
        own["gtol"] = options.get("tol")
    if own.get("maxiter") is None:
        own["maxiter"] = 200 * x.size
    if (search := _wolfe_search(options)) is not None:
        own["line_search"] = search
    iterates = [x.copy()] if options.get("return_all") else None
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    observer = _observer(callback, iterates, record)

    solve = Solve(x, Arguments(callback=observer, **own))
    is_estimated = (
        jac is None or jac is False or (isinstance(jac, str) and jac in ("2-point", "3-point", "cs"))
    )
    call = _WithArguments(fun, args if isinstance(args, tuple) else (args,))
    with _pool(options.get("workers") if is_estimated else None, call) as workers:
        if is_estimated:
            abs_step, rel_step = (_steps(options, name, x) for name in ("eps", "finite_diff_rel_step"))
            jac = Differences(jac or "2-point", abs_step=abs_step, rel_step=rel_step, workers=workers)
        solve.run(fun, args, jac)

    found = solve.result(is_last_use=True)
    result = record({name: value for name, value in found.items() if value is not None})
    result.status = _SCIPY_STATUS.get(found.status, int(found.status))
    if iterates is not None:
        result.allvecs = iterates
    return result


def _wolfe_search(options: dict[str, Any]) -> LineSearch | None:
    given = {name: options[name] for name in ("c1", "c2") if options.get(name) is not None}
    if not given:
        return None
    if options.get("line_search") is not None:
        raise ValueError(
            "give c1 and c2, or line_search, not both; cgcore.LineSearch(name, c1=...) takes them"
        )
    return LineSearch("strong-wolfe", **{"c1": 1e-4, "c2": 0.4} | given)


def _steps(options: dict[str, Any], name: str, x: NDArray[Any]) -> NDArray[np.float64] | None:
    if options.get(name) is None:
        return None
    given = np.asarray(options[name])
    if (
        given.dtype.kind not in "iuf"
        or given.size not in (1, x.size)
        or not (np.isfinite(given) & (given != 0)).all()
    ):
        raise ValueError(
            f"{name} must be one finite step other than 0, or {x.size} of them, not {options[name]!r}"
        )
    steps = np.broadcast_to(abs(given).astype(float).reshape(-1), x.shape)
    return np.repeat(steps, 2 if np.iscomplexobj(x) else 1)


def _observer(callback: Any, iterates: list[NDArray[Any]] | None, record: Any) -> Any:
    takes_result = callback is not None and wants_result(callback)
    if iterates is None and not takes_result:
        return callback

    def observe(intermediate_result: Result) -> None:
        if iterates is not None:
            iterates.append(intermediate_result.x.copy())
        if takes_result:
            callback(intermediate_result=record(intermediate_result))
        elif callback is not None:
            callback(intermediate_result.x)

    return observe


class _WithArguments:
    """A closure could not be sent to another process."""

    def __init__(self, fun: Callable[..., Any], args: tuple[Any, ...]) -> None:
        self.fun, self.args = fun, args

    def __call__(self, x: NDArray[Any]) -> Any:
        return self.fun(x, *self.args)


@contextmanager
def _pool(workers: Any, call: _WithArguments) -> Iterator[Workers | None]:
    """SciPy's `workers` is a function like `map`, or a number of processes with -1 for all."""

    def through(mapper: Callable[..., Iterable[Any]]) -> Workers:
        return lambda points: mapper(call, points)

    if callable(workers):
        yield through(workers)
    elif workers is None or workers == 1:
        yield None
    elif isinstance(workers, int | np.integer) and (workers > 1 or workers == -1):
        from multiprocessing import Pool

        with Pool(None if workers == -1 else int(workers)) as pool:
            yield through(pool.map)
    else:
        raise ValueError(f"workers must be a function like map, a number of processes or -1, not {workers!r}")


def _display(result: Any, category: type[Warning], stacklevel: int) -> None:
    if result.success:
        print("Optimization terminated successfully.")
    else:
        warnings.warn(result.message, category, stacklevel=stacklevel)
    print(f"         Current function value: {result.fun:f}")
    print(f"         Iterations: {result.nit}")
    print(f"         Function evaluations: {result.nfev}")
    print(f"         Gradient evaluations: {result.njev}")
