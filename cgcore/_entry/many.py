"""Many independent problems in one call."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cgcore._bounds import Bounds, Box, Side
from cgcore._core.engine import (
    CAUSES,
    METRICS,
    Batch,
    Rows,
    as_start,
    brief_message,
    metric_named_at,
    thread_count,
)
from cgcore._result import Result, Status
from cgcore._solve.arguments import (
    Arguments,
    arguments_from,
    core_options,
    device_of,
    is_function,
    metric_of,
    preconditioner_from,
)
from cgcore._solve.compiled import Compiled
from cgcore._solve.manifold import place_starts
from cgcore._solve.solve import Objective, Solve
from cgcore._solve.vectorized import (
    VectorizedObjective,
    as_reals,
    box_of_rows,
    check_batching,
    checked_rows,
    solve_in_lockstep,
)

# The rows of the core's tallies, which have a column for each problem.
_COUNTS = ("nit", "nfev", "njev", "nrestart")
_STATUS, _CAUSE, _METRIC = 4, 5, 6
_CAUSE_CODES = {name: code for code, name in CAUSES.items()}
# Results are finished for so many problems at a time, so that no temporary grows with their number.
_BLOCK = 4096


def minimize_many(
    fun: Objective,
    starts: ArrayLike,
    data: Any = None,
    *,
    vectorized: bool = False,
    batch_size: int | None = None,
    **options: Any,
) -> Result:
    """Solve one independent problem for each row of `starts`.

    The problems are solved in parallel if `fun` is a `Compiled` or is `vectorized`. A problem that fails, or
    whose start is not finite, has its own status and message and spoils no other.

    Parameters
    ----------
    fun : callable or Compiled
        The objective, in one of three forms.

        - A Python function is called as ``fun(x, data[i], *args)``, for one problem after another.
        - With `vectorized`, it is called as ``fun(x, data[rows], *args)``, for many problems at once. The
          solves run on threads between the calls.
        - A `Compiled` gets the problem's row of `data` as its data pointer, in place of its own. It runs on
          several threads, so it must be thread-safe. It runs in turn with a Python function as ``method`` or
          ``precond``, with ``precond="sparse"``, or on any manifold but `~cgcore.manifolds.Sphere`.
    starts : array_like
        One start in each row: real or complex, in single or double precision.
    data : array_like or sequence, default None
        One row for each problem. If it is None, `fun` gets no such argument.
    vectorized : bool, default False
        If True, `fun` gets the points of all problems that are still running, one a row. It returns their
        values, and with ``jac=True`` their gradients too.
    batch_size : int, default None
        With `vectorized`, every call gets exactly this many rows, so JAX compiles once and the memory is
        bounded. A finished problem's place is refilled, and the last calls repeat a row. About a thousand
        rows stay in the cache, which is the fastest.
    **options
        Those of `minimize`, such as ``jac``, ``args`` and ``threads``, except ``callback``, ``trace``,
        ``comm``, ``hess``, ``grid``, ``precond="spectral"`` and any ``device`` but the host. ``progress``
        needs `vectorized`. Budgets hold for each problem. ``bounds`` are shared if they have the shape that
        one start takes, and give each problem its own if they have one more dimension. The bounds of a row
        whose start is not finite may be NaN.

    Returns
    -------
    Result
        It has the fields of the result of `minimize`, each as an array with one row for each problem.

        ``x``, ``jac``
            The minima and the gradients there, in the shape of `starts`.
        ``fun``
            The values at the minima.
        ``success``, ``status``, ``message``
            How each solve ended.
        ``nit``, ``nfev``, ``njev``, ``nrestart``
            Each solve's iterations, values, gradients and restarts.
        ``metric``
            The name of the preconditioner that each solve ended with.
        ``active_mask``
            With bounds, which variables they hold, in the shape of `starts`. Otherwise None.
        ``trace``
            Always None.

    See Also
    --------
    covariance : Takes the same `data` and `vectorized`, and gives each fit's standard errors.

    Notes
    -----
    An exception from a Python `fun` ends the whole call. If the problems are solved in turn, it has a note
    that names the row.

    With `vectorized`, each problem has a solve of its own, which gives the same bits as it would alone, given
    the same values. A solve of 3 to 6 variables holds 5 to 9 KB while it runs, or 6 to 11 KB without ``jac``.
    A problem that is not running holds 24 bytes beside its result.

    Without ``jac``, a vectorized solve takes the differences of `minimize`, with one value for each row in
    each call. With ``jac="cs"``, a round may take two calls, a complex one and a real one.

    `vectorized` refuses whatever would call Python once for each problem: a function as ``method`` or
    ``precond``, ``precond="sparse"``, and any manifold but `~cgcore.manifolds.Sphere`.

    Examples
    --------
    Fit a decay rate to each of three rows of data, with one call of `fun` for all of them:

    >>> import numpy as np
    >>> import cgcore
    >>> t = np.linspace(0, 2, 10)
    >>> curves = np.exp(-np.outer([0.5, 1.0, 2.0], t))
    >>> def misfits(rates, curves):
    ...     return ((np.exp(-rates * t) - curves) ** 2).sum(axis=1)
    >>> fits = cgcore.minimize_many(misfits, np.ones((3, 1)), curves, vectorized=True)
    >>> fits.success
    array([ True,  True,  True])
    >>> fits.x[:, 0].round(3)
    array([0.5, 1. , 2. ])
    """
    jac, args = options.pop("jac", None), options.pop("args", ())
    args = args if isinstance(args, tuple) else (args,)
    arguments = arguments_from(options, "minimize_many")
    _check_options(arguments, vectorized, batch_size)
    if vectorized and isinstance(fun, Compiled):
        raise TypeError("a Compiled objective takes one problem at a time, so leave vectorized out")
    batch = _Problems(starts, arguments)
    if data is not None:
        data = checked_rows(data, len(batch.x), "starts", isinstance(fun, Compiled), vectorized)
    batch.checker.classify(fun, args, jac)

    if vectorized and (reason := batch.need_for_python()):
        raise ValueError(f"vectorized=True cannot be combined with {reason}")
    if len(batch.rows) and vectorized:
        batch.solve_vectorized(VectorizedObjective(fun, args, jac, data, batch.x), batch_size)
    elif len(batch.rows) and isinstance(fun, Compiled) and not batch.need_for_python():
        batch.solve_compiled(fun, data)
    else:
        return batch.solve_in_turn(fun, args, jac, data)
    return batch.result()


def _check_options(arguments: Arguments, vectorized: bool, batch_size: int | None) -> None:
    check_batching(vectorized, batch_size)
    for name in ("callback", "trace", "comm", *["progress"] * (not vectorized)):
        if getattr(arguments, name) not in (None, False):
            unless = " unless it is vectorized" * (name == "progress")
            raise ValueError(f"minimize_many takes no {name}{unless}; call minimize for each problem instead")
    if device_of(arguments) != "cpu":
        raise ValueError(f"a batch is solved on the host, so it cannot use device={arguments.device!r}")
    is_spectral = metric_of(arguments) == "spectral"
    if is_spectral or arguments.grid is not None or arguments.hess is not None:
        asked = "precond='spectral'" if is_spectral else "grid" if arguments.hess is None else "hess"
        raise ValueError(f"a batch cannot use {asked}; call minimize for each problem instead")


class _Problems:
    """Their options and their results, and the three ways to get from those to these."""

    def __init__(self, starts: ArrayLike, arguments: Arguments) -> None:
        x, _ = as_start(starts, "starts")
        if x.ndim < 2 or 0 in x.shape[1:]:
            raise ValueError(f"starts must have one start in each row, but its shape is {x.shape}")
        is_finite = np.asarray(np.isfinite(x).all(axis=tuple(range(1, x.ndim))))
        self.box = None if arguments.bounds is None else box_of_rows(arguments.bounds, x, is_finite, "starts")
        self.arguments = arguments._replace(bounds=None)
        self.rows = np.flatnonzero(is_finite).astype(np.int64, copy=False)
        if self.box and arguments.manifold is not None:
            raise ValueError("manifold cannot be combined with bounds")
        self.sample = x[self.rows[0]] if len(self.rows) else np.zeros_like(x, shape=x.shape[1:])
        checked = self.arguments._replace(manifold=arguments.manifold if len(self.rows) else None)
        self.checker = Solve(self.sample, checked, may_filter=False)
        self.domain = self.checker.manifold.domain(self.sample) if self.checker.manifold else ()

        # A start that is not finite keeps these.
        self.x, self.f, self.g = x, np.full(len(x), np.nan), np.full_like(x, np.nan)
        self.tallies = np.zeros((_METRIC + 1, len(x)), np.int64)
        self.tallies[_STATUS], self.tallies[_CAUSE] = Status.NOT_FINITE, _CAUSE_CODES["bad_start"]

    def need_for_python(self) -> str | None:
        """What makes each solve call Python by itself, if anything."""
        if callable(self.arguments.method):
            return "a method in Python"
        if is_function(self.arguments.precond):
            return "a function as precond"
        if "python" in METRICS.get(metric := metric_of(self.arguments) or "", ()):
            return f"precond={metric!r}"
        return "any manifold but Sphere" if self.domain and self.domain[0] != "spheres" else None

    def _threads(self) -> int:
        return min(thread_count(int(min(self.arguments.threads or 0, len(self.rows)))), len(self.rows))

    def _for_the_core(self) -> Rows:
        x, arguments = self.x, self.arguments
        weights = preconditioner_from(arguments.precond, self.sample)
        assert not callable(weights)
        results = as_reals(x), as_reals(self.g), self.f, self.tallies
        rows = Rows(core_options(arguments)[0], np.iscomplexobj(x), weights, self.rows, *results)
        if self.domain:
            place_starts(x, self.rows, arguments.manifold)
            rows.confine_to_spheres(*self.domain[1:])
        if self.box:
            lower, upper = (np.asarray(side, x.real.dtype) for side in self.box[:2])
            is_open = np.asarray(np.atleast_2d(np.isinf(lower) & np.isinf(upper)).all(axis=1))
            rows.confine(lower.reshape(-1), upper.reshape(-1), _repeated(is_open, len(x)))
        return rows

    def solve_compiled(self, fun: Compiled, data: NDArray[Any] | None) -> None:
        (function, shared_data), threads = fun._addresses((), None, self.x.dtype), self._threads()
        address, stride = (shared_data, 0) if data is None else (data.ctypes.data, data.nbytes // len(data))
        batch = Batch(self._for_the_core(), function, address, stride, threads)
        # This thread works too, and is the one that sees Ctrl-C.
        with ThreadPoolExecutor(max(threads - 1, 1), "cgcore") as pool:
            try:
                others = [pool.submit(batch.work) for _ in range(threads - 1)]
                batch.work()
                for other in others:
                    other.result()
            finally:
                batch.is_cancelled = True

    def solve_vectorized(self, objective: VectorizedObjective, batch_size: int | None) -> None:
        size = None if batch_size is None else int(batch_size)
        solve_in_lockstep(objective, self._for_the_core(), size, self._threads(), self.arguments)

    def solve_in_turn(self, fun: Objective, args: tuple[Any, ...], jac: Any, data: Any) -> Result:
        messages, metrics = self._texts()
        for row in self.rows.tolist():
            bounds = self.box and Bounds(*(_row_of(side, row) for side in self.box[:2]))
            try:
                solve = Solve(self.x[row], self.arguments._replace(bounds=bounds), may_filter=False)
                if data is None:
                    solve.run(fun, args, jac)
                elif isinstance(fun, Compiled):
                    solve.run(Compiled(fun._owners[0], data[row : row + 1]), args, jac)
                else:
                    solve.run(fun, (data[row], *args), jac)
            except Exception as error:
                error.add_note(f"minimize_many was solving the problem in row {row}.")
                raise
            one = solve.result(is_last_use=True)
            self.x[row], self.g[row], self.f[row] = one.x, one.jac, one.fun
            messages[row], metrics[row] = one.message, one.metric
            self.tallies[:_CAUSE, row] = *(one[name] for name in _COUNTS), one.status
        return self.result((messages, metrics))

    def _blocks(self) -> Iterator[slice]:
        return (slice(start, start + _BLOCK) for start in range(0, len(self.x), _BLOCK))

    def _texts(self) -> tuple[NDArray[Any], NDArray[Any]]:
        messages, metrics = np.empty(len(self.x), object), np.empty(len(self.x), object)
        for block in self._blocks():
            endings = self.tallies[_STATUS, block] * len(CAUSES) + self.tallies[_CAUSE, block]
            messages[block] = _by_code(endings, lambda code: brief_message(*divmod(code, len(CAUSES))))
            metrics[block] = _by_code(self.tallies[_METRIC, block], metric_named_at)
        return messages, metrics

    def _active_mask(self, box: Box) -> NDArray[np.int8]:
        mask = np.empty(self.x.shape, np.int8)
        for block in self._blocks():
            x = self.x[block]
            lower, upper = (_for_block(side, block, x.size) for side in box[:2])
            mask[block] = Box(lower, upper, box.is_open).active_mask(x, self.g[block])
        return mask

    def result(self, texts: tuple[NDArray[Any], NDArray[Any]] | None = None) -> Result:
        (messages, metrics), status = texts or self._texts(), self.tallies[_STATUS]
        return Result(
            message=messages,
            success=status == Status.CONVERGED,
            status=status,
            fun=self.f,
            x=self.x,
            jac=self.g,
            **dict(zip(_COUNTS, self.tallies, strict=False)),
            metric=metrics,
            active_mask=self.box and self._active_mask(self.box),
            trace=None,
        )


def _row_of(side: Side, row: int) -> Side:
    return side if isinstance(side, float) else side[row % len(side)]


def _repeated(values: NDArray[Any], size: int) -> NDArray[Any]:
    return np.tile(values.reshape(-1), size // max(values.size, 1))


def _for_block(side: Side, block: slice, size: int) -> Side:
    return side if isinstance(side, float) else _repeated(side if len(side) == 1 else side[block], size)


def _by_code(codes: NDArray[np.int64], text_of: Callable[[int], str | None]) -> NDArray[Any]:
    """Most batches have one code, which needs no sorting."""
    if codes.size and codes.min() == codes.max():
        texts = np.empty(codes.size, object)
        texts.fill(text_of(int(codes[0])))
        return texts
    distinct, positions = np.unique(codes, return_inverse=True)
    return np.array([text_of(code) for code in distinct.tolist()], object)[positions]
