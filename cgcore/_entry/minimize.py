"""The main entry point."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from cgcore._methods import LineSearch, MethodLike
from cgcore._result import Result
from cgcore._solve.arguments import Arguments
from cgcore._solve.solve import Gradient, Objective, Solve, need_for_host


def minimize(
    fun: Objective,
    x0: ArrayLike,
    args: Any = (),
    *,
    jac: Gradient = None,
    bounds: Any = None,
    manifold: Any = None,
    method: MethodLike = "auto",
    line_search: str | LineSearch | None = None,
    restart: str | int | None = None,
    gtol: float | None = None,
    gtol_rel: float = 0,
    gtol_fun: float = 0,
    ftol: float | None = None,
    ftarget: float | None = None,
    norm: float | Literal["metric"] = np.inf,
    maxiter: float | None = None,
    maxfev: float | None = None,
    maxtime: float | None = None,
    max_step: float | None = None,
    precond: Any = None,
    hess: Any = None,
    hess_sparsity: Any = None,
    grid: Any = None,
    expensive: bool = False,
    callback: Callable[..., object] | None = None,
    trace: bool = False,
    progress: bool = False,
    threads: int | None = None,
    comm: Any = None,
    device: Literal["cpu", "cuda", "emulated"] | None = None,
) -> Result:
    """Find a local minimum of a smooth function.

    Parameters
    ----------
    fun
        `fun(x, *args)` gives the value. It may keep or overwrite `x`, and may return NaN or inf away from
        the start. Or a `Compiled`.
    x0
        The start, of any shape; real or complex, in single or double precision. It is never changed.
    args
        Further arguments of `fun` and `jac`.
    jac
        True: `fun` returns `(f, gradient)`. A callable: `jac(x, *args)` gives the gradient. "inplace":
        `fun(x, g, *args)` fills `g` and returns f. None, "2-point", "3-point" or "cs": differences.
    bounds
        A `(low, high)` pair for each variable, with None for an open side; or a `Bounds`. `x0` is moved
        inside, and `fun` is never called outside. `g` then leaves out the active entries.
    manifold
        One of `cgcore.manifolds`, or any object with `project(x, v)` and `retract(x, v)`. `x0` is moved onto
        it, and `fun` is called only there. `g` is then the tangent part of the gradient that `fun` gives.
    method
        A rule's name, a `Method`, or a function from the inner products (`p.gg`, `p.gy`, ...) to beta.
    line_search
        A name or a `LineSearch`. None takes the method's own.
    restart
        "powell", a period, or "never". None takes the method's own.
    gtol, gtol_rel, gtol_fun, norm
        Success means `|g| <= max(gtol + gtol_fun * |f|, gtol_rel * |g at x0|)` in the norm of order `norm`.
        With `norm="metric"`, `|g|` is the root of `g . P g`, for the P of `precond` or `hess`.
        With none given it means that the decrease left in f is negligible or below its noise, or that x
        has settled. That test has no units and no threshold on the gradient, and a saddle is left.
    ftol
        It is also success when f falls by less than `ftol * max(|f|, 1)` in three iterations running.
    ftarget
        It is also success at the first call with f at or below this, such as the misfit that noise explains.
    maxiter, maxfev, maxtime
        Limits on iterations, calls of `fun` and seconds. `maxiter` defaults to `max(200 n, 100000)`.
    max_step
        A limit on the Euclidean distance from an iterate to any point tried from it.
    precond
        The inverse Hessian, roughly: a positive vector, a callable, or an object with `matvec`. Or
        "dense", to learn a full matrix; or "sparse", to measure a sparse Hessian and factor it with SciPy;
        or "spectral", to learn a filter over the grid from the start; or "pairs", to have "auto" take up no
        filter, band or matrix by itself.
    hess
        The Hessian or a stand-in for it: a symmetric dense or sparse matrix, or `hess(x, *args)` giving one.
    hess_sparsity
        Where the Hessian has entries, as a SciPy sparse array or a dense one. It implies "sparse".
    grid
        Where `x0` lies, for the filter: a shape; a boolean array whose true cells `x0` holds, in C order; or
        a list of those, for fields that lie one after another. A flat `x0` gets no filter without it.
    expensive
        A call costs far more than the solver's work. The filter is then used from the first step, and "auto"
        keeps up to 128 pairs, in up to 2 GiB.
    callback
        Called after each iteration as `callback(x)` or `callback(intermediate_result)`, as in SciPy. It may
        raise `StopIteration`.
    trace, progress
        Keep a history in `result.trace`; show a progress bar.
    threads
        At most this many for the solver's own work. The result does not depend on it.
    comm
        An mpi4py communicator over whose ranks `x0`, the gradient and the terms of f are divided.
    device
        "cuda" keeps the solver's vectors on the GPU, and "emulated" runs the same kernels without one. If it
        is given, `fun`, `precond`, `callback` and the result have arrays of `x0`'s library: PyTorch or CuPy.

    Returns
    -------
    Result
        With `x`, `fun`, `jac`, `nit`, `nfev`, `njev`, `nrestart`, `status`, `success`, `message`,
        `metric`, `device`, `active_mask` and `trace`. A solve that fails returns the best point that it saw,
        and a message that says what to try.
    """
    arguments = Arguments(
        method, line_search, restart, gtol, gtol_rel, gtol_fun, norm, maxiter, maxfev, maxtime, max_step,
        threads, precond, callback, trace, progress, comm, bounds, ftol, hess_sparsity, hess, grid,
        manifold, expensive, ftarget, device,
    )  # fmt: skip
    solve = Solve(x0, arguments, needs_host=None if jac is True else need_for_host(fun, jac))
    solve.run(fun, args, jac)
    return solve.result(is_last_use=True)
