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
    """A solve that its caller drives. It takes the options of `minimize`, except `jac`.

    >>> while not solver.done:
    ...     x = solver.ask()
    ...     solver.tell(f(x), gradient(x))

    Use it from one thread at a time.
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
        """The next point to evaluate, which is the caller's to keep. It stays the same until `tell`."""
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
        """Give the value and the gradient at the point from `ask`. NaN or inf makes the search back off."""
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
        """The result. Before the end it has the best point so far, and the status `RUNNING`."""
        if self._solve.machine.counts["nfev"] == 0:
            raise RuntimeError("there is no result before the first evaluation: run(), or ask() and tell()")
        result: Result = self._solve.machine.call_while_paused(self._solve.result)
        return result

    def run(self, fun: Objective, args: Any = (), jac: Gradient = None) -> Result:
        """Solve as `minimize` does, from wherever the solver is.

        After an exception or Ctrl-C, call it again to go on. After a spent budget, that grants the same
        budgets anew.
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
        """Grant the budgets anew, counted from here, and reopen a solve that one of them or a callback ended.

        A new tolerance reopens any solve, with all that it has learned. What is left out keeps its value.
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
        """Begin a solve of a changed objective, from the result or from `x0`: a new penalty, or new data.

        The options keep their values, `ftarget` too, but the counts, the budgets and `gtol_rel` count from
        here. The pairs and the metric stay for as long as they predict.
        """
        self._solve.restart(x0)
        self._is_unchecked = False

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, at any point: from a callback or a signal handler too.

        A file that was at `path` stays whole until the new one is.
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
        """The solver that was saved at `path`, which goes on bit for bit as it would have.

        A checkpoint holds no code, so pass a Python `method`, `precond`, `hess` or `manifold` again,
        and `callback`, `comm` and `device`. It may move between the host and a device, which round
        differently. With a `device` it has the arrays that it was saved with, or those of `like`'s library.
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
