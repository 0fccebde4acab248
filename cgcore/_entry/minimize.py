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

    Most problems need only `fun`, `x0` and `jac`. All arguments are checked before anything is evaluated, and
    names may be in any letter case. Below, f is the value, g the gradient, and n the number of variables.

    Parameters
    ----------
    fun : callable or Compiled
        The objective. `fun(x, *args)` returns one real number, or `(f, g)` with `jac=True`.
    x0 : array_like
        A finite start of any shape, which x keeps. It is never changed. float32 and complex64 stay so,
        float16 becomes float32, and all else becomes float64 or complex128.
    args : tuple, default ()
        Further arguments of `fun`, `jac` and `hess`.
    jac : bool, callable, str or None, default None
        Where the gradient comes from.

        - True: `fun` returns `(f, g)`.
        - A callable: `jac(x, *args)` returns g. It is called only when needed, and only where `fun` last was.
        - "inplace": `fun(x, g, *args)` fills `g` and returns f. It must not keep either array.
        - None or "2-point": forward differences, for n calls a gradient. They are corrected by the curvature
          once that is known, and become central where that is not enough.
        - "3-point": central differences, for 2 n calls.
        - "cs": complex steps, which are exact to rounding, for n calls. `x0` must be real and `fun` analytic,
          which real steps check at the end.
    bounds : sequence of (low, high) or Bounds, optional
        One pair for each variable, with None for an open side. `x0` is moved inside, and `fun` is never
        called outside. Tolerances ignore the entries of g that press against a bound. See docs/bounds.md.
    manifold : object, optional
        A set that x must stay on: one of `cgcore.manifolds`, or any object with `project(x, v)` and
        `retract(x, v)`. `x0` is moved onto it, and `fun` is called only there. `fun` gives its ordinary
        gradient, and tolerances apply to the tangent part. A manifold's own metric is used where it has
        `euclidean_to_riemannian_gradient`, as Pymanopt's do. See docs/manifolds.md.
    method : str, Method or callable, default "auto"
        The rule for the search direction: a name, a `Method`, or a function from the inner products (`p.gg`,
        `p.gy`, ...) to β. See docs/methods.md.
    line_search : str or LineSearch, optional
        By default, the method's own.
    restart : {"powell", "never"} or int, optional
        When the method starts again from −g: by Powell's test, never, or after so many iterations. By
        default, the method's own. A direction that does not descend always restarts.
    gtol : float, optional
        Succeed when `‖g‖ <= max(gtol + gtol_fun * abs(f), gtol_rel * ‖g at x0‖)`, with no further call. If
        you give no tolerance, success means that next to nothing is left to gain, however large g is, and a
        run that a budget stops is never a success. See docs/statuses.md.
    gtol_rel : float, default 0
        A tolerance relative to the first gradient; see `gtol`.
    gtol_fun : float, default 0
        A tolerance relative to f; see `gtol`. Use it only if f has a lower bound. Otherwise the tolerance
        grows as f falls, and is met.
    ftol : float, optional
        Also succeed when f falls by less than `ftol * max(abs(f), 1)` in three iterations running, or when no
        step lowers f and its noise is below that. A slow solve meets this test far from the minimum. If
        differences find more noise than that in f, the default rule takes this test's place.
    ftarget : float, optional
        Also succeed at the first call with f at or below this, such as the misfit that noise explains.
    norm : float or "metric", default inf
        The order of the norm ‖g‖. With "metric", ‖g‖ is √(g·Pg), where P is `precond` or the inverse of
        `hess`.
    maxiter : int, optional
        A hard limit on iterations. By default it is max(200 n, 100000).
    maxfev : int, optional
        A hard limit on calls of `fun`, those for differences included.
    maxtime : float, optional
        A limit in seconds. A call that is under way is not interrupted.
    max_step : float, optional
        A limit on the Euclidean distance from an iterate to any point that is tried from it.
    precond : array_like, callable, operator or str, optional
        A rough inverse of the Hessian, symmetric and positive definite: a vector of positive weights, a
        function of an array like x, or an object with `matvec`. Or one that cgcore builds, as in
        docs/metrics.md:

        - "spectral" learns a filter over the grid, from the start.
        - "dense" learns a full matrix.
        - "sparse" measures a sparse Hessian, and factors it with SciPy.
        - "pairs" keeps "auto" from taking up a filter, a band or a matrix by itself.
    hess : array_like, sparse array or callable, optional
        The Hessian or a stand-in for it: a symmetric matrix, or `hess(x, *args)`, which returns one.
    hess_sparsity : array_like or sparse array, optional
        An n × n pattern of the Hessian's entries; either triangle will do. It implies `precond="sparse"`.
    grid : tuple of int, array of bool, or list of those, optional
        The grid that `x0` lies on: a shape, or a mask whose true cells `x0` holds in C order. Give a list for
        fields that lie one after another; a list of integers is one shape. A flat `x0` gets no filter without
        it. See docs/filter.md.
    expensive : bool, default False
        Say that a call costs far more than the solver's work. "auto" then keeps up to 128 pairs, in up to
        2 GiB, and on a grid uses the filter from the first step. It goes with any method or metric.
    callback : callable, optional
        Called after each iteration with a copy of x. If its one parameter is named `intermediate_result`, it
        gets a record of `x`, `fun`, `jac` and the counts. Raise `StopIteration` to stop the run.
    trace : bool, default False
        Keep the history of the solve in `result.trace`, as a `Trace`.
    progress : bool, default False
        Show a bar, which needs the extra `progress`. Where stderr is no terminal, write plain lines at
        growing intervals.
    threads : int, optional
        The most threads for the solver's own work. It never changes a result. See docs/reference.md.
    comm : mpi4py.MPI.Intracomm, optional
        The ranks over which `x0`, the gradient and the terms of f are divided. See docs/embedding.md.
    device : {"cpu", "cuda", "emulated"}, optional
        "cuda" keeps the solver's vectors on the GPU, and "emulated" runs the same kernels without one, for
        tests. With any device, `fun`, `precond`, `callback` and the result have arrays of `x0`'s library,
        such as PyTorch or CuPy. See docs/gpu.md.

    Returns
    -------
    Result
        The solution is `result.x`. Always look at `result.success`: a solve that fails returns the best point
        that it saw, and a `message` that says what to try.

    See Also
    --------
    Solver : The same solve step by step, with checkpoints.
    minimize_many : Many independent problems in one call.
    check_gradient : Test a gradient.
    covariance : Standard errors of a fit.

    Notes
    -----
    **The objective may:**

    - keep x, overwrite x, or return the same gradient buffer each time;
    - return lists, arrays of size one, and JAX or PyTorch arrays. The gradient has the shape of x, or is
      flat. For a complex x it is ∂f/∂Re + i·∂f/∂Im, which is PyTorch's gradient and the conjugate of JAX's;
    - return NaN or ±inf away from the start, and the search then takes a shorter step. A masked value counts
      as NaN, and so does an entry of g that an in-place or compiled objective leaves unwritten;
    - raise. The exception reaches the caller unchanged, as does Ctrl-C. `np.errstate` applies to the
      objective alone;
    - call `minimize` itself, or run in several threads at once.

    **Differences** are the same in every Python front end. Their steps follow the size of each variable,
    which is found by trial where `x0` is zero or tiny. They avoid a side on which f is not finite. When the
    solve converges or stalls, or differences vanish in rounding, cgcore measures the noise in f, fits each
    step to that noise and the curvature, and goes on. With `gtol_rel` it fits the first gradient at once,
    since that sets the tolerance. If f sees a variable only coarsely, as when it is rounded for a file or
    cast to float32, the steps span that rounding.

    No step is longer than a tenth of its variable, or 1. A variable that has no effect on f that far counts
    as unused, so start one in very large units at its order of magnitude, not at 0.

    With differences and a tolerance, success also needs the estimated error of the gradient to be below a
    quarter of the tolerance, or within the margin by which ‖g‖ meets it. Otherwise, unless `ftol` ends the
    solve, `success` is false and the message starts "Not certain".

    Examples
    --------
    With `jac=True`, the objective returns its value and its gradient:

    >>> import numpy as np
    >>> import cgcore
    >>> def bowl(x, centre):
    ...     return np.cosh(x - centre).sum(), np.sinh(x - centre)
    >>> centre = np.array([1.0, -2.0, 3.0])
    >>> result = cgcore.minimize(bowl, np.zeros(3), args=(centre,), jac=True)
    >>> result.success
    True
    >>> result.x.round(2)
    array([ 1., -2.,  3.])

    Keep every variable between 0 and 2:

    >>> cgcore.minimize(bowl, np.zeros(3), args=(centre,), jac=True, bounds=cgcore.Bounds(0, 2)).x.round(2)
    array([1., 0., 2.])

    Without `jac`, the gradient is taken by differences:

    >>> cgcore.minimize(lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2, [0, 0]).x.round(2)
    array([1., 2.])
    """
    arguments = Arguments(
        method, line_search, restart, gtol, gtol_rel, gtol_fun, norm, maxiter, maxfev, maxtime, max_step,
        threads, precond, callback, trace, progress, comm, bounds, ftol, hess_sparsity, hess, grid,
        manifold, expensive, ftarget, device,
    )  # fmt: skip
    solve = Solve(x0, arguments, needs_host=None if jac is True else need_for_host(fun, jac))
    solve.run(fun, args, jac)
    return solve.result(is_last_use=True)
