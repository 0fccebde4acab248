"""SciPy's `fmin_cg` and `fmin_l_bfgs_b`, served by this solver. They work without SciPy."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cgcore._entry.scipy import display, is_verbose, solve_as_scipy
from cgcore._entry.scipy_habits import end_as_lbfgsb, start_of_lbfgsb, unpacked_args
from cgcore._methods import as_number
from cgcore._result import Result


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
    """Minimise a function, with the arguments and return values of ``scipy.optimize.fmin_cg``.

    It runs the method "auto", and does not need SciPy.

    Parameters
    ----------
    f : callable
        ``f(x, *args)`` gives the value for a flat x.
    x0 : array_like
        The start. A float32 start is solved in float32.
    fprime : callable, optional
        ``fprime(x, *args)`` gives the gradient. By default differences estimate it.
    args : sequence, default ()
        Further arguments of `f` and `fprime`. A list or an array is unpacked, as in SciPy, unless the
        function cannot take its items.
    gtol : float, default 1e-5
        The gradient norm that counts as success. A negative one turns the test off.
    norm : float, default inf
        The order of that norm.
    epsilon : float or array_like, optional
        The steps that differences start with. By default they follow the scale of x.
    maxiter : int, optional
        The most iterations, by default 200 n.
    full_output : bool, default False
        Also return `fopt`, `func_calls`, `grad_calls` and `warnflag`.
    disp : bool, default True
        Print a summary, and warn of a failure.
    retall : bool, default False
        Also return `allvecs`.
    callback : callable, optional
        Called after each iteration as ``callback(x)`` or ``callback(intermediate_result)``.
    c1, c2 : float, optional
        Giving either selects the "strong-wolfe" search, with SciPy's 1e-4 or 0.4 for the other.

    Returns
    -------
    xopt : ndarray
        The best point found.
    fopt : float
        The value there.
    func_calls, grad_calls : int
        How many values and gradients were computed.
    warnflag : int
        0 for success, 1 for `maxiter`, 2 for no progress, 3 for NaN or inf, and 99 for the callback's stop.
    allvecs : list of ndarray
        The iterates.

    Examples
    --------
    >>> import cgcore
    >>> cgcore.fmin_cg(lambda x, centre: ((x - centre) ** 2).sum(), [0, 0], args=(3,), disp=False).round(3)
    array([3., 3.])
    """
    options = {"gtol": gtol, "norm": norm, "eps": epsilon, "maxiter": maxiter, "c1": c1, "c2": c2}
    options["return_all"] = retall
    result, _ = solve_as_scipy(f, x0, unpacked_args(args, f), fprime, None, callback, options, Result)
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
    """Minimise within bounds, with the arguments and return values of ``scipy.optimize.fmin_l_bfgs_b``.

    It runs the method "auto", and does not need SciPy.

    Parameters
    ----------
    func : callable
        ``func(x, *args)`` gives ``(f, gradient)``; or only f, if there is `fprime` or `approx_grad`.
    x0 : array_like
        The start. As in SciPy, `func` gets a float32 x for a float32 start only if there are no bounds.
    fprime : callable, optional
        ``fprime(x, *args)`` gives the gradient.
    args : sequence, default ()
        Further arguments of `func` and `fprime`. A list or an array is unpacked, as in SciPy, unless the
        function cannot take its items.
    approx_grad : bool, default False
        Estimate the gradient by differences.
    bounds : sequence of pairs or Bounds, optional
        A ``(low, high)`` pair for each variable, with None for an open side.
    m : int, default 10
        How many secant pairs are kept, up to 128.
    factr : float, default 1e7
        It is success when f falls by less than ``factr * 2.2e-16 * max(abs(f), 1)`` in three iterations
        running.
    pgtol : float, default 1e-5
        It is success when no entry of the projected gradient is larger. A negative one turns the test off.
    epsilon : float or array_like, default 1e-8
        The steps that differences start with.
    iprint : int, default -1
        From 0, print a summary. From 1, also print f at every so many iterations.
    maxfun, maxiter : int, default 15000
        Hard limits on the calls of `func` and on the iterations.
    disp : int, optional
        Replaces `iprint`, with 0 for silence.
    callback : callable, optional
        Called after each iteration as ``callback(x)`` or ``callback(intermediate_result)``.
    maxls : int, default 20
        The trials after which a line search has failed.

    Returns
    -------
    x : ndarray
        The best point found, in float64.
    f : float
        The value there.
    d : dict
        It has ``grad``, ``task``, ``funcalls``, ``nit`` and ``warnflag``. The flag is 0 for success, 1 for a
        spent budget, and 2 for anything else, which ``task`` explains.

    Examples
    --------
    >>> import cgcore
    >>> def both(x):
    ...     return ((x - 3) ** 2).sum(), 2 * (x - 3)
    >>> x, f, d = cgcore.fmin_l_bfgs_b(both, [0, 0], bounds=[(None, 1), (0, None)])
    >>> x.round(3), d["warnflag"]
    (array([1., 3.]), 0)
    """
    if not as_number(factr, "factr") >= 0:
        raise ValueError(f"factr must be 0 or more, not {factr!r}")
    options = {
        "maxcor": m, "ftol": factr * np.finfo(float).eps, "gtol": pgtol, "eps": epsilon, "maxfun": maxfun,
        "maxiter": maxiter, "maxls": maxls, "iprint": iprint if disp is None else disp or -1,
    }  # fmt: skip
    jac = None if approx_grad else True if fprime is None else fprime
    start = start_of_lbfgsb(x0, bounds)
    result, _ = solve_as_scipy(func, start, unpacked_args(args, func), jac, bounds, callback, options, Result)
    end_as_lbfgsb(result)
    if is_verbose(options):
        display(result, _optimize_warning(), stacklevel=3)
    details = {"grad": result.jac, "task": result.message, "funcalls": result.nfev, "nit": result.nit}
    return result.x, result.fun, details | {"warnflag": result.status}


def _optimize_warning() -> type[Warning]:
    try:
        from scipy.optimize import OptimizeWarning
    except ImportError:
        return UserWarning
    return OptimizeWarning
