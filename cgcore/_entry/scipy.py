"""A `method` for SciPy's `minimize`, with the options of its CG and of its L-BFGS-B."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cgcore._bounds import Bounds, box_from
from cgcore._core.engine import CAUSES, MAX_PAIRS, as_start
from cgcore._derivatives.scheme import Scheme, Workers
from cgcore._methods import LineSearch, Method, as_number
from cgcore._report.messages import Findings
from cgcore._report.observers import wants_result
from cgcore._result import Result, Status
from cgcore._solve.arguments import Arguments
from cgcore._solve.solve import Solve
from cgcore._support.optional import require

_OWN_OPTIONS = frozenset(Arguments._fields) - {"callback", "bounds", "device"}
_CG_OPTIONS = {"tol", "eps", "finite_diff_rel_step", "disp", "return_all", "c1", "c2", "workers"}
_LBFGSB_OPTIONS = {"ftol", "maxfun", "maxcor", "maxls", "iprint"}
# L-BFGS-B's default, which is what ends it where the gradient's test is off.
_LBFGSB_FTOL = 1e7 * float(np.finfo(float).eps)
# SciPy's CG has no code for these; each gets that of the nearest ending that it knows.
_SCIPY_STATUS = {Status.MAXFEV: 1, Status.MAXTIME: 1, Status.UNBOUNDED: 2}
_SCIPY_TESTS = {"tolerance_met": "NORM OF PROJECTED GRADIENT <= PGTOL", "target_met": "F <= FTARGET"}
# SciPy 1.15 changed the spelling, and clients look for either.
_SCIPY_WORDS = {
    Status.MAXITER: "STOP: TOTAL NO. OF ITERATIONS REACHED LIMIT; "
    "STOP: TOTAL NO. of ITERATIONS REACHED LIMIT; Maximum number of iterations has been exceeded.",
    Status.MAXFEV: "STOP: TOTAL NO. OF F,G EVALUATIONS EXCEEDS LIMIT; "
    "STOP: TOTAL NO. of f AND g EVALUATIONS EXCEEDS LIMIT; "
    "Maximum number of function evaluations has been exceeded.",
    Status.MAXTIME: "STOP: CPU EXCEEDING THE TIME LIMIT",
    Status.NO_PROGRESS: "ABNORMAL: ABNORMAL_TERMINATION_IN_LNSRCH; "
    "Desired error not necessarily achieved due to precision loss.",
    Status.NOT_FINITE: "ABNORMAL: NaN result encountered.",
    Status.CALLBACK: "`callback` raised `StopIteration`.",
}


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
    """Minimise a function, as the ``method`` of ``scipy.optimize.minimize``.

    It takes the options of SciPy's CG and L-BFGS-B, and those of `cgcore.minimize`.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` gives f for a flat x.
    x0 : array_like
        The start. A float32 start is solved in float32.
    args : tuple, default ()
        Further arguments of `fun`, `jac` and `hess`. Anything but a tuple is one argument.
    jac : callable or bool, optional
        The gradient, or True if `fun` returns ``(f, gradient)``. By default differences estimate it.
        SciPy does not pass "3-point" or "cs" on to a custom method; call `cgcore.minimize` for those.
    hess : callable or matrix, optional
        The Hessian, with which the method "auto" preconditions its steps. It is ignored, with a
        ``RuntimeWarning``, if it is a scheme or an update strategy, or goes with another method or metric.
    hessp : callable, optional
        Ignored, with a ``RuntimeWarning``.
    bounds : sequence of pairs or Bounds, optional
        As in SciPy. For ``dual_annealing``, put them in ``minimizer_kwargs`` too.
    constraints : tuple, default ()
        Must be empty.
    callback : callable, optional
        Called after each iteration as ``callback(x)`` or ``callback(intermediate_result)``. It may raise
        ``StopIteration``.
    **options
        Those below, and those of `cgcore.minimize`. Any other gives an ``OptimizeWarning``.

    Returns
    -------
    scipy.optimize.OptimizeResult
        Its ``status`` is 0 for success, 1 for a spent budget, 2 for no progress or no lower bound, 3 for NaN
        or inf, and 99 for a stop by the callback. ``hess_inv`` is a ``LinearOperator`` with ``todense()``. It
        applies the last secant pairs over the solve's metric, `hess` or ``precond`` included, and for a plain
        rule it is a multiple of the identity. A pickled copy keeps only the metric's size.

    Other Parameters
    ----------------
    gtol, tol : float, optional
        The gradient norm that counts as success; `gtol` wins. With neither, cgcore's own test decides.
        A negative one turns the test off. With bounds or an option of L-BFGS-B's, `ftol` then defaults to
        that method's 2.2e-9.
    norm : float, default inf
        The order of that norm.
    ftol : float, optional
        As in L-BFGS-B, but it must hold in three iterations running. `tol` does not set it.
    maxiter : int, optional
        By default 200 n, and at least 15,000 with bounds or an option of L-BFGS-B's.
    maxfun : int, optional
        A hard limit on the calls of `fun`, where SciPy's waits for the iteration to end.
    maxcor : int, optional
        How many secant pairs "auto" keeps, up to 128. By default it chooses.
    maxls : int, optional
        The trials after which a line search has failed.
    c1, c2 : float, optional
        Giving either selects the "strong-wolfe" search, with CG's 1e-4 or 0.4 for the other.
    eps, finite_diff_rel_step : float or array_like, optional
        The absolute or relative steps that differences start with; `eps` wins. By default they follow the
        scale of x. Steps that are fitted to f replace them once they limit the accuracy.
    workers : int or callable, optional
        For the differences: a function like ``map``, or a number of processes, with -1 for all.
    disp, return_all : bool, default False
        Print a summary; keep the iterates in ``allvecs``.
    iprint : int, default -1
        From 0, print the summary. From 1, also print f at every so many iterations.

    Examples
    --------
    >>> import cgcore
    >>> from scipy.optimize import minimize, rosen, rosen_der
    >>> result = minimize(rosen, [-1.2, 1.0], jac=rosen_der, method=cgcore.scipy_method)
    >>> result.success, result.x.round(3)
    (True, array([1., 1.]))
    """
    optimize = require("scipy.optimize", "scipy", "cgcore.scipy_method")
    if constraints is not None and not (isinstance(constraints, tuple | list | dict) and not constraints):
        raise ValueError(
            "cgcore cannot keep to constraints; add a penalty to f, or use SLSQP or trust-constr"
        )
    if hess is not None and _can_use(hess, options):
        options["hess"] = hess
    elif hess is not None:
        warnings.warn("cgcore does not use Hessian information (hess) here.", RuntimeWarning, stacklevel=3)
    if hessp is not None:
        warnings.warn("cgcore does not use Hessian information (hessp).", RuntimeWarning, stacklevel=3)
    known = _OWN_OPTIONS | _CG_OPTIONS | _LBFGSB_OPTIONS
    if unknown := [name for name in options if name not in known]:
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", optimize.OptimizeWarning, stacklevel=3)

    # For jac=True SciPy wraps fun in a cache, which compares and copies x at every call.
    if type(fun).__name__ == "MemoizeJac" and getattr(jac, "__self__", None) is fun and hasattr(fun, "fun"):
        fun, jac = fun.fun, True
    if isinstance(bounds, list | tuple | np.ndarray) and len(bounds) == 1 and np.shape(bounds[0]) == (2,):
        bounds = Bounds(*bounds[0])  # SciPy takes one pair for all
    result, solve = solve_as_scipy(fun, x0, args, jac, bounds, callback, options, optimize.OptimizeResult)
    from cgcore._entry.inverse_hessian import inverse_hessian

    result.hess_inv = inverse_hessian(solve, result.x)
    if is_verbose(options):
        display(result, optimize.OptimizeWarning, stacklevel=4)
    return result


def _can_use(hess: Any, options: dict[str, Any]) -> bool:
    """SciPy also takes a scheme of differences or an update strategy there."""
    method = options.get("method", "auto")
    is_auto = not callable(method) and (Method(method) if isinstance(method, str) else method).name == "auto"
    has_metric = any(options.get(name) is not None for name in ("precond", "hess_sparsity", "grid"))
    return is_auto and not (has_metric or isinstance(hess, str) or hasattr(hess, "get_matrix"))


def solve_as_scipy(
    fun: Any,
    x0: ArrayLike,
    args: Any,
    jac: Any,
    bounds: Any,
    callback: Any,
    options: dict[str, Any],
    record: Any,
) -> tuple[Any, Solve | None]:
    """The result as a `record`, and the solve, unless the start was not finite."""
    given, is_finite = as_start(x0, "x0")
    if not is_finite and bounds is not None:  # an infinite start may have a bound to go to
        given = box_from(bounds, given).clip(given)
    if not np.isfinite(given).all():
        return _bad_start(given.reshape(-1), options, record), None
    x = given.reshape(-1)
    iterates = [x.copy()] if options.get("return_all") else None
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    iprint = options.get("iprint") or 0
    observer = _observer(callback, iterates, 1 if iprint >= 99 else iprint, record)
    arguments = Arguments(
        callback=observer, bounds=bounds, **_own_options(options, x.size, bounds is not None)
    )

    stands_in = bool(options.keys() & _LBFGSB_OPTIONS) and "method" not in options
    maxls = _positive(options, "maxls") or (math.inf if stands_in else 0)
    solve = Solve(x, arguments, adjust=(lambda core: core.stand_in_for_lbfgsb(maxls)) if maxls else None)
    solve.machine.ignores_extras = True
    if iterates and solve.box:
        iterates[0] = solve.box.clip(x)
    is_estimated = (
        jac is None or jac is False or (isinstance(jac, str) and jac in ("2-point", "3-point", "cs"))
    )
    call = _WithArguments(fun, args if isinstance(args, tuple) else (args,))
    with _pool(options.get("workers") if is_estimated else None, call) as workers:
        if is_estimated:
            steps = np.column_stack([_steps(options, name, x) for name in ("eps", "finite_diff_rel_step")])
            jac = Scheme(jac or "2-point", steps if steps.any() else None, workers)
        solve.run(fun, args, jac)

    found = solve.result()
    solve.machine.learn_last_step()
    result = record({name: value for name, value in found.items() if value is not None})
    result.message = f"{found.message} {_scipy_words(Findings(*solve.machine.findings()))}"
    result.status = _SCIPY_STATUS.get(found.status, int(found.status))
    if iterates is not None:
        result.allvecs = iterates
    return result, solve


def _scipy_words(found: Findings) -> str:
    """Those of L-BFGS-B and of CG, in brackets, for the clients that search a message for them."""
    if found.status == Status.CONVERGED:
        test = _SCIPY_TESTS.get(CAUSES[found.cause], "RELATIVE REDUCTION OF F <= FACTR*EPSMCH")
        return f"[CONVERGENCE: {test}; Optimization terminated successfully.]"
    return f"[{_SCIPY_WORDS.get(Status(found.status), _SCIPY_WORDS[Status.NO_PROGRESS])}]"


def is_verbose(options: dict[str, Any]) -> bool:
    return bool(options.get("disp")) or (options.get("iprint") is not None and options["iprint"] >= 0)


def _bad_start(x: NDArray[Any], options: dict[str, Any], record: Any) -> Any:
    counts = dict.fromkeys(("nit", "nfev", "njev", "nrestart"), 0)
    message = f"x0[{np.argmin(np.isfinite(x))}] is not finite, so fun was not called."
    result = record(
        message=message, success=False, status=3, fun=np.nan, x=x, jac=np.full_like(x, np.nan), **counts
    )
    if options.get("return_all"):
        result.allvecs = [x.copy()]
    return result


def _own_options(options: dict[str, Any], n: int, has_bounds: bool) -> dict[str, Any]:
    own = {name: value for name, value in options.items() if name in _OWN_OPTIONS}
    if own.get("gtol") is None:
        own["gtol"] = options.get("tol")
    is_for_lbfgsb = has_bounds or bool(options.keys() & _LBFGSB_OPTIONS)
    if own["gtol"] is not None and as_number(own["gtol"], "gtol") < 0:  # in SciPy it turns that test off
        own["gtol"] = 0
        if is_for_lbfgsb and own.get("ftol") is None:
            own["ftol"] = _LBFGSB_FTOL
    if own.get("ftol") is not None and as_number(own["ftol"], "ftol") < 0:
        own["ftol"] = 0
    if own.get("maxiter") is None:
        own["maxiter"] = max(200 * n, 15_000 * is_for_lbfgsb)
    elif 0 < (maxiter := as_number(own["maxiter"], "maxiter")) < math.inf:
        own["maxiter"] = math.ceil(maxiter)
    if options.get("maxfun") is not None and own.get("maxfev") is None:
        maxfun = as_number(options["maxfun"], "maxfun")
        own["maxfev"] = max(math.floor(maxfun), 1) if 0 <= maxfun < math.inf else _positive(options, "maxfun")
    if memory := _positive(options, "maxcor"):
        if "method" in own:
            raise ValueError("give maxcor or method, not both; cgcore.Method('auto', memory=...) takes it")
        own["method"] = Method("auto", memory=min(memory, MAX_PAIRS))
    if (search := _wolfe_search(options)) is not None:
        own["line_search"] = search
    return own


def _positive(options: dict[str, Any], name: str) -> int:
    """0 if it is not given."""
    if options.get(name) is None:
        return 0
    if not (value := as_number(options[name], name)) >= 1:
        raise ValueError(f"{name} must be positive, not {options[name]!r}")
    return int(min(value, 2**53))


def _wolfe_search(options: dict[str, Any]) -> LineSearch | None:
    given = {name: options[name] for name in ("c1", "c2") if options.get(name) is not None}
    if not given:
        return None
    if options.get("line_search") is not None:
        raise ValueError(
            "give c1 and c2, or line_search, not both; cgcore.LineSearch(name, c1=...) takes them"
        )
    return LineSearch("strong-wolfe", **{"c1": 1e-4, "c2": 0.4} | given)


def _steps(options: dict[str, Any], name: str, x: NDArray[Any]) -> NDArray[np.float64]:
    if options.get(name) is None:
        return np.zeros(x.size << np.iscomplexobj(x))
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


def _observer(callback: Any, iterates: list[NDArray[Any]] | None, period: int, record: Any) -> Any:
    takes_result = callback is not None and wants_result(callback)
    if iterates is None and not takes_result and period <= 0:
        return callback

    def observe(intermediate_result: Result) -> None:
        if period > 0 and intermediate_result.nit % period == 0:
            print(f"At iterate {intermediate_result.nit:5}    f = {intermediate_result.fun:.8e}")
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


def display(result: Any, category: type[Warning], stacklevel: int) -> None:
    if result.success:
        print("Optimization terminated successfully.")
    else:
        warnings.warn(result.message, category, stacklevel=stacklevel)
    print(f"         Current function value: {result.fun:f}")
    print(f"         Iterations: {result.nit}")
    print(f"         Function evaluations: {result.nfev}")
    print(f"         Gradient evaluations: {result.njev}")
