"""A solve that the caller holds: step by step, across exceptions, and across processes by checkpoints."""

import os
import threading
from collections.abc import Callable
from typing import Any, Self

from numpy.typing import ArrayLike, NDArray

from cgcore._checkpoint import contents
from cgcore._devices.libraries import library_of
from cgcore._methods import MethodLike
from cgcore._result import Result
from cgcore._solve.arguments import arguments_from, core_options
from cgcore._solve.changed import follow_objective
from cgcore._solve.ranks import check_options_alike, together
from cgcore._solve.solve import Gradient, Objective, Solve


class Solver:
    """A solve that you hold: drive it step by step, go on after an exception, or save it to a file.

    Either call `run` with an objective, or loop over `ask` and `tell`. Use a solver from one thread at a
    time.

    Parameters
    ----------
    x0 : array_like
        The start, as in `minimize`.
    **options : dict
        Any of the keywords below. They are those of `minimize`, which describes each in full. Its `jac` and
        `args` go to `run`.

    Other Parameters
    ----------------
    bounds : sequence of (low, high) or Bounds, optional
        Limits on the variables.
    manifold : object, optional
        A set that x must stay on.
    method : str, Method or callable, default "auto"
        The rule for the search direction.
    line_search : str or LineSearch, optional
        By default, the method's own.
    restart : {"powell", "never"} or int, optional
        When the method starts again from −g. This option is unrelated to `Solver.restart`.
    gtol, gtol_rel, gtol_fun : float, optional
        Tolerances on the gradient: absolute, relative to the first gradient, and relative to f.
    ftol, ftarget : float, optional
        Also succeed when f falls by less than this share, or reaches this value.
    norm : float or "metric", default inf
        The norm in which the gradient is measured.
    maxiter, maxfev : int, optional
        Limits on iterations and on evaluations.
    maxtime : float, optional
        A limit in seconds by the clock, which includes your time between `ask` and `tell`.
    max_step : float, optional
        A limit on the length of a step.
    precond : array_like, callable, operator or str, optional
        A rough inverse of the Hessian, or "spectral", "dense", "sparse" or "pairs".
    hess : array_like, sparse array or callable, optional
        The Hessian, or a stand-in for it.
    hess_sparsity : array_like or sparse array, optional
        The pattern of the Hessian's entries.
    grid : tuple of int, array of bool, or list of those, optional
        The grid that `x0` lies on, for the filter.
    expensive : bool, default False
        Spend more memory and work to save evaluations.
    callback : callable, optional
        Called after each iteration.
    trace, progress : bool, default False
        Keep a history in the result; show a progress bar.
    threads : int, optional
        The most threads for the solver's own work.
    comm : mpi4py.MPI.Intracomm, optional
        The ranks over which x is divided.
    device : {"cpu", "cuda", "emulated"}, optional
        Where the solver's vectors are kept.

    Examples
    --------
    >>> import cgcore
    >>> problem = cgcore.problems.get("rosenbrock")
    >>> solver = cgcore.Solver(problem.x0, gtol=1e-8)
    >>> while not solver.done:
    ...     x = solver.ask()
    ...     solver.tell(problem.fun(x), problem.jac(x))
    >>> solver.result.success, solver.result.x.round(3)
    (True, array([1., 1.]))
    """

    __slots__ = ("__weakref__", "_asker", "_asking", "_is_unchecked", "_solve")

    def __init__(self, x0: ArrayLike, **options: Any) -> None:
        with together(options.get("comm")):
            if "jac" in options or "args" in options:
                raise TypeError("Solver takes no jac or args; pass them to run()")
            arguments = arguments_from(options, "Solver")
        self._hold(Solve(x0, arguments, may_be_saved=True))

    def _hold(self, solve: Solve) -> None:
        self._solve = solve
        self._is_unchecked = False  # loaded, and not yet seen to have the same objective
        self._asker: threading.Thread | None = None
        self._asking = threading.RLock()

    def ask(self) -> NDArray[Any]:
        """Return the next point to evaluate.

        Returns
        -------
        ndarray
            An array in the shape of `x0`, which is yours to keep. The point stays the same until `tell`.

        Raises
        ------
        RuntimeError
            If the solve has ended, or another thread has asked and not yet been answered.

        Examples
        --------
        >>> import cgcore
        >>> cgcore.Solver([3.0, 4.0]).ask()
        array([3., 4.])
        """
        machine, thread = self._solve.machine, threading.current_thread()
        with self._asking:
            # Were two threads given one point, the slower's answer would be taken for that of the next.
            if machine.is_asked and self._asker not in (None, thread) and self._asker.is_alive():
                raise RuntimeError(
                    "this Solver is in use by another thread, whose ask() has had no tell() yet; "
                    "give each thread its own"
                )
            x: NDArray[Any] = machine.ask()
            self._asker = thread
        return x

    def tell(self, f: float, g: ArrayLike) -> None:
        """Give the value and the gradient at the point from `ask`.

        Parameters
        ----------
        f : float
            The value. NaN or inf makes the search take a shorter step.
        g : array_like
            The gradient, in the shape of x or flat.

        Raises
        ------
        RuntimeError
            If no `ask` came before it.

        Examples
        --------
        >>> import cgcore
        >>> solver = cgcore.Solver([3.0, 4.0])
        >>> x = solver.ask()
        >>> solver.tell(x @ x, 2 * x)
        >>> solver.result.fun
        25.0
        """
        self._solve.machine.tell(f, g)
        self._close_bar_at_the_end()

    def _close_bar_at_the_end(self) -> None:
        if self._solve.bar and self._solve.machine.is_done:
            self._solve.bar.close()

    @property
    def done(self) -> bool:
        """Whether the solve has ended, well or not."""
        has_ended: bool = self._solve.machine.has_ended()
        self._close_bar_at_the_end()
        return has_ended

    @property
    def result(self) -> Result:
        """The `Result`. Before the end it has the best point so far, and the status `Status.RUNNING`."""
        if self._solve.machine.counts["nfev"] == 0:
            raise RuntimeError("there is no result before the first evaluation: run(), or ask() and tell()")
        result: Result = self._solve.machine.call_while_paused(self._solve.result)
        return result

    def run(self, fun: Objective, args: Any = (), jac: Gradient = None) -> Result:
        """Solve as `minimize` does, from wherever the solver is.

        After an exception or Ctrl-C, call it again to go on. After a spent budget, calling it again grants
        the same budgets anew.

        Parameters
        ----------
        fun : callable or Compiled
            The objective, as in `minimize`.
        args : tuple, default ()
            Further arguments of `fun`, `jac` and `hess`.
        jac : bool, callable, str or None, default None
            Where the gradient comes from, as in `minimize`. True means that `fun` returns `(f, g)`.

        Returns
        -------
        Result
            The counts include earlier runs of this solve.

        Examples
        --------
        >>> import cgcore
        >>> problem = cgcore.problems.get("rosenbrock")
        >>> solver = cgcore.Solver(problem.x0, maxfev=10)
        >>> while solver.run(problem.fg, jac=True).status == cgcore.Status.MAXFEV:
        ...     pass  # look at solver.result here, every ten calls
        >>> solver.result.success
        True
        """
        if self._is_unchecked:
            follow_objective(self._solve, fun, args, jac)
            self._is_unchecked = False
        self._solve.machine.renew()
        self._solve.run(fun, args, jac)
        return self.result

    def resume(
        self,
        *,
        maxiter: float | None = None,
        maxfev: float | None = None,
        maxtime: float | None = None,
        gtol: float | None = None,
        gtol_rel: float | None = None,
        gtol_fun: float | None = None,
        ftol: float | None = None,
        ftarget: float | None = None,
    ) -> None:
        """Grant the budgets anew, and reopen a solve that a budget or a callback ended.

        A new tolerance or target reopens any solve, with all that it has learned. An option that is left out
        keeps its value. Go on with `run`, or with `ask` and `tell`.

        Parameters
        ----------
        maxiter, maxfev : int, optional
            Limits on iterations and on evaluations, counted from here.
        maxtime : float, optional
            A limit in seconds, counted from here.
        gtol, gtol_rel, gtol_fun, ftol, ftarget : float, optional
            New tolerances, or a new target, as in `minimize`.

        Examples
        --------
        >>> import cgcore
        >>> problem = cgcore.problems.get("rosenbrock")
        >>> solver = cgcore.Solver(problem.x0, gtol=1e-2)
        >>> rough = solver.run(problem.fg, jac=True)
        >>> solver.resume(gtol=1e-8)
        >>> solver.run(problem.fg, jac=True).fun < rough.fun
        True
        """
        given = {"gtol": gtol, "gtol_rel": gtol_rel, "gtol_fun": gtol_fun, "ftol": ftol, "ftarget": ftarget}
        has_tolerance = any(value is not None for value in given.values())
        given |= {"maxiter": maxiter, "maxfev": maxfev, "maxtime": maxtime}
        changes: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
        arguments = self._solve.arguments._replace(**changes)
        with together(arguments.comm):
            options, _ = core_options(arguments)
        check_options_alike(arguments)
        if has_tolerance:
            self._solve.machine.retolerate(options)
        self._solve.machine.renew(options)
        self._solve.arguments = arguments

    def restart(self, x0: ArrayLike | None = None) -> None:
        """Begin a solve of a changed objective, such as one with a new penalty or new data.

        The options keep their values, `ftarget` too, but the counts, the budgets and `gtol_rel` count from
        here. "auto" keeps its pairs and its metric for as long as they predict the new objective.

        Parameters
        ----------
        x0 : array_like, optional
            The new start, in the shape of the first. By default it is the last result.

        Examples
        --------
        >>> import cgcore
        >>> def ridge(x, weight):
        ...     return (x - 6) @ (x - 6) + weight * x @ x, 2 * (x - 6) + 2 * weight * x
        >>> solver = cgcore.Solver([0.0, 0.0])
        >>> solver.run(ridge, args=(2,), jac=True).x.round(2)
        array([2., 2.])
        >>> solver.restart()
        >>> solver.run(ridge, args=(1,), jac=True).x.round(2)
        array([3., 3.])
        """
        self._solve.restart(x0)
        self._is_unchecked = False

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, which `load` reads.

        It works at any point of the solve, from a callback or a signal handler too.

        Parameters
        ----------
        path : str or path-like
            The file to write. An earlier file stays whole until the new one is.

        Examples
        --------
        Save after every iteration:

        >>> import cgcore
        >>> problem = cgcore.problems.get("rosenbrock")
        >>> solver = cgcore.Solver(problem.x0, maxiter=3, callback=lambda x: solver.save("solve.ckpt"))
        >>> solver.run(problem.fg, jac=True).nit
        3
        """
        self._solve.machine.call_while_paused(contents.save, self._solve, path)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        method: MethodLike | None = None,
        precond: Any = None,
        hess: Any = None,
        manifold: Any = None,
        callback: Callable[..., object] | None = None,
        progress: bool = False,
        threads: int | None = None,
        comm: Any = None,
        device: str | None = None,
        like: Any = None,
    ) -> Self:
        """Read a checkpoint. The solver goes on bit for bit as it would have.

        A checkpoint holds the options but no code, so pass any functions and objects again.

        Parameters
        ----------
        path : str or path-like
            A file that `save` wrote.
        method, precond, hess, manifold : object, optional
            The same Python functions or objects that the saved solver had. An error names any that is
            missing.
        callback : callable, optional
            Called after each iteration, as in `minimize`.
        progress : bool, default False
            Show a progress bar.
        threads : int, optional
            The most threads for the solver's own work.
        comm : mpi4py.MPI.Intracomm, optional
            As many ranks as before. Each loads its own file.
        device : {"cpu", "cuda", "emulated"}, optional
            A solve may move between the host and a device, which round differently.
        like : array, optional
            With `device`, an array of the library to use. By default that is the one it was saved with.

        Returns
        -------
        Solver
            Go on with `run`, or with `ask` and `tell`.

        Raises
        ------
        ValueError
            If the file is damaged, is no checkpoint, or is from a newer release.

        Examples
        --------
        >>> import cgcore
        >>> problem = cgcore.problems.get("rosenbrock")
        >>> solver = cgcore.Solver(problem.x0)
        >>> solver.tell(*problem.fg(solver.ask()))
        >>> solver.save("solve.ckpt")
        >>> cgcore.Solver.load("solve.ckpt").run(problem.fg, jac=True).success
        True
        """
        solver = cls.__new__(cls)
        unstored = {"callback": callback, "progress": progress, "threads": threads, "comm": comm}
        library = None if like is None else library_of(like)
        unstored["device"] = device
        solver._hold(
            contents.load(path, method, precond, unstored, hess=hess, manifold=manifold, library=library)
        )
        solver._is_unchecked = True
        return solver

    def __reduce__(self) -> Any:
        raise TypeError("a Solver cannot be pickled or copied; use save() and Solver.load()")

    def __repr__(self) -> str:
        machine = self._solve.machine
        state, counts = "done" if machine.is_done else "running", machine.counts
        return f"<Solver, {state}: {counts['nit']} iterations, {counts['nfev']} calls>"
