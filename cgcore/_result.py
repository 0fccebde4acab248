"""What a solve returns."""

from enum import IntEnum
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cgcore._core.engine import STATUSES

if TYPE_CHECKING:
    from array import array

    from cgcore._core.engine import StatusMembers as Status
else:
    Status = IntEnum("Status", {name.upper(): value for value, name in STATUSES.items()}, module=__name__)
    Status.__doc__ = """Why a solve ended: an integer with a name.

    See docs/statuses.md.

    Attributes
    ----------
    CONVERGED : 0
        Success: a tolerance was met, or next to nothing is left to gain.
    MAXITER : 1
        The iterations ran out.
    NO_PROGRESS : 2
        No step lowers f, as with a wrong gradient, a kink, or a tolerance below the noise.
    NOT_FINITE : 3
        f or its gradient is NaN or inf at the start, or f falls towards a region where it is.
    MAXFEV : 4
        The calls ran out.
    MAXTIME : 5
        The time ran out.
    UNBOUNDED : 6
        f seems to have no lower bound.
    CALLBACK : 99
        The callback raised `StopIteration`.
    RUNNING : -1
        The solve has not ended yet.

    Examples
    --------
    >>> import cgcore
    >>> problem = cgcore.problems.get("rosenbrock")
    >>> result = cgcore.minimize(problem.fg, problem.x0, jac=True, maxiter=2)
    >>> result.status == cgcore.Status.MAXITER, result.status.name
    (True, 'MAXITER')
    """

__all__ = ["TRACE_COLUMNS", "Result", "Status", "Trace", "trace_from"]


class Record(dict[str, Any]):
    """Fields by attribute or by key."""

    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"no field {name!r}; there are {', '.join(self)}") from None

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def __dir__(self) -> list[str]:
        return [*self, *super().__dir__()]

    def __repr__(self) -> str:
        width = max(map(len, self), default=0)
        indent = " " * (width + 2)
        return "\n".join(
            f"{name:>{width}}: {_show(value, indent)}" for name, value in self.items() if value is not None
        )

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))


def _show(value: object, indent: str) -> str:
    if isinstance(value, np.ndarray):
        return np.array2string(value, max_line_width=100, precision=6, threshold=12, prefix=indent)
    if isinstance(value, Status):
        return f"{value.value} ({value.name})"
    if isinstance(value, Trace):
        return f"{len(value.f)} rows of {', '.join(value)}"

    from textwrap import wrap

    return f"\n{indent}".join(wrap(str(value), 100 - len(indent)))


class Trace(Record):
    """The history of a solve with `trace=True`, as `result.trace`.

    Each field is an array with row 0 for the start and row k for iteration k. Read it by attribute or by key.

    Attributes
    ----------
    f : ndarray of float
        The value at the iterate.
    gnorm : ndarray of float
        The norm of the gradient there.
    step : ndarray of float
        The step α along the direction d that led to it.
    beta : ndarray of float
        The β of that direction. It is always 0 under "auto", which has none.
    slope : ndarray of float
        g·d before the step.
    nfev : ndarray of int
        The calls so far.
    restart : ndarray of bool
        Whether that direction was a restart.

    Examples
    --------
    >>> import cgcore
    >>> problem = cgcore.problems.get("rosenbrock")
    >>> result = cgcore.minimize(problem.fg, problem.x0, jac=True, trace=True)
    >>> result.trace.f[[0, -1]].round(3)
    array([24.2,  0. ])
    """

    __slots__ = ()

    f: NDArray[np.float64]
    gnorm: NDArray[np.float64]
    step: NDArray[np.float64]
    beta: NDArray[np.float64]
    slope: NDArray[np.float64]
    nfev: NDArray[np.int64]
    restart: NDArray[np.bool_]

    def plot(self, axes: Any = None) -> Any:
        """Draw f and the gradient's norm against the calls. It needs the extra `plot`.

        Parameters
        ----------
        axes : pair of matplotlib.axes.Axes, optional
            Where to draw, such as `figure.axes` of an earlier plot. By default, on a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import cgcore
        >>> problem = cgcore.problems.get("rosenbrock")
        >>> result = cgcore.minimize(problem.fg, problem.x0, jac=True, trace=True)
        >>> result.trace.plot().savefig("convergence.png")
        """
        from cgcore._report.plot import plot_convergence

        return plot_convergence(self.nfev, self.f, self.gnorm, axes)


TRACE_COLUMNS = {
    "f": float,
    "gnorm": float,
    "step": float,
    "beta": float,
    "slope": float,
    "nfev": np.int64,
    "restart": bool,
}


def trace_from(rows: "array[float]") -> Trace:
    columns = np.array(rows).reshape(-1, len(TRACE_COLUMNS)).T
    return Trace(
        (name, column.astype(kind))
        for (name, kind), column in zip(TRACE_COLUMNS.items(), columns, strict=True)
    )


class Result(Record):
    """The point that a solve ended on, and how it got there.

    Read a field by attribute or by key. From `minimize_many`, each is an array with one row a problem.

    Attributes
    ----------
    x : ndarray
        The solution, or the best point of a failed run, in the shape of `x0`.
    fun : float
        The value at `x`.
    jac : ndarray
        The gradient at `x`; on a manifold, the tangent one. It is NaN if the run ended before it had one.
    success : bool
        Whether the solve converged.
    status : Status
        Why it ended.
    message : str
        The same in words: which test was met, or what to try. See docs/statuses.md.
    nit, nfev, njev, nrestart : int
        The numbers of iterations, calls of `fun`, gradients and restarts.
    metric : str or None
        The preconditioner in use at the end: "pairs", "spectral", "band", "dense", "sparse" or "hess"; for
        your own `precond`, "weights" or "function". None for a plain rule without one. See docs/metrics.md.
    device : str
        Where the solver's vectors were.
    active_mask : ndarray of int or None
        −1, 0 or 1 for a variable on its lower bound, inside, or on its upper bound. None without bounds.
    trace : Trace or None
        The history, if `trace=True` asked for it.

    Examples
    --------
    >>> import cgcore
    >>> result = cgcore.minimize(lambda x: (x[0] - 3) ** 2 + 1, [0.0])
    >>> result.success, result.x.round(2), round(result["fun"], 2)
    (True, array([3.]), 1.0)
    """

    __slots__ = ()

    message: str
    success: bool
    status: Status
    fun: float
    x: NDArray[Any]
    jac: NDArray[Any]
    nit: int
    nfev: int
    njev: int
    nrestart: int
    metric: str | None
    device: str
    active_mask: NDArray[np.int8] | None
    trace: Trace | None
