"""Many independent problems in one call."""

from collections.abc import Callable, Mapping, Set, Sized
from concurrent.futures import ThreadPoolExecutor
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cgcore._bounds import Bounds, Box, Side, box_from
from cgcore._core.engine import CAUSES, METRICS, Batch, as_start, brief_message, metric_named_at, thread_count
from cgcore._result import Result, Status
from cgcore._solve.arguments import Arguments, arguments_from, core_options, metric_of, preconditioner_from
from cgcore._solve.compiled import Compiled
from cgcore._solve.manifold import place_starts
from cgcore._solve.solve import Objective, Solve

_COUNTS = ("nit", "nfev", "njev", "nrestart")
_BAD_START = next(code for code, name in CAUSES.items() if name == "bad_start")


def minimize_many(fun: Objective, starts: ArrayLike, data: Any = None, **options: Any) -> Result:
    """Solve one problem for each row of `starts`, in parallel if `fun` is a `Compiled`.

    Parameters
    ----------
    fun
        A `Compiled`, whose `data` points to the problem's row of `data`; or a Python function, which is
        called as `fun(x, data[i], *args)`, one problem after another.
    starts
        One start a row.
    data
        One row a problem, or None.
    **options
        Those of `minimize`, except `callback`, `trace`, `progress`, `comm`, `hess` and the filter. The
        problems are spread over `threads`.
        `bounds` are those of one start, or of all of `starts` for a row each.

    Returns
    -------
    Result
        Each field is an array with one row a problem. A problem that fails has its own status and message;
        an exception from a Python `fun` ends the call.
    """
    jac, args = options.pop("jac", None), options.pop("args", ())
    args = args if isinstance(args, tuple) else (args,)
    arguments = arguments_from(options, "minimize_many")
    for name in ("callback", "trace", "progress", "comm"):
        if getattr(arguments, name) not in (None, False):
            raise ValueError(f"minimize_many takes no {name}; call minimize for each problem instead")
    is_spectral = metric_of(arguments) == "spectral"
    if is_spectral or arguments.grid is not None or arguments.hess is not None:
        asked = "precond='spectral'" if is_spectral else "grid" if arguments.hess is None else "hess"
        raise ValueError(f"a batch cannot use {asked}; call minimize for each problem instead")

    x, _ = as_start(starts, "starts")
    if x.ndim < 2 or 0 in x.shape[1:]:
        raise ValueError(f"starts must have one start in each row, but its shape is {x.shape}")
    if data is not None:
        data = _checked_rows(data, len(x), isinstance(fun, Compiled))
    box = None if arguments.bounds is None else _box_of_rows(arguments.bounds, x)
    arguments = arguments._replace(bounds=None)
    rows = np.flatnonzero(np.isfinite(x).all(axis=tuple(range(1, x.ndim)))).astype(np.int64)
    sample = x[rows[0]] if len(rows) else np.zeros_like(x, shape=x.shape[1:])
    checker = Solve(sample, arguments if len(rows) else arguments._replace(manifold=None), may_guess=False)
    checker.classify(fun, args, jac)  # checks all the options
    domain = checker.manifold.domain(sample) if checker.manifold else ()

    # A start that is not finite keeps these.
    f, g = np.full(len(x), np.nan), np.full_like(x, np.nan)
    tallies = np.zeros((len(x), 7), np.int64)
    tallies[:, 4:6] = Status.NOT_FINITE, _BAD_START

    precond = preconditioner_from(arguments.precond, sample)
    needs = METRICS.get(metric_of(arguments) or "", ())
    needs_python = callable(arguments.method) or callable(precond) or "python" in needs
    needs_python |= bool(domain and domain[0] != "spheres")
    in_parallel = isinstance(fun, Compiled) and not needs_python
    if in_parallel and len(rows):
        _solve_in_parallel(fun, data, arguments, precond, box, domain[1:], rows, x, g, f, tallies)
    messages = _by_code(
        tallies[:, 4] * len(CAUSES) + tallies[:, 5], lambda c: brief_message(*divmod(c, len(CAUSES)))
    )
    metrics = _by_code(tallies[:, 6], metric_named_at)
    for row in () if in_parallel else rows.tolist():
        bounds = box and Bounds(*(_row_of(side, row) for side in box[:2]))
        try:
            solve = Solve(x[row], arguments._replace(bounds=bounds), may_guess=False)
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
        x[row], g[row], f[row], messages[row], metrics[row] = one.x, one.jac, one.fun, one.message, one.metric
        tallies[row, :5] = *(one[name] for name in _COUNTS), one.status

    status = tallies[:, 4].copy()
    counts = {name: tallies[:, column].copy() for column, name in enumerate(_COUNTS)}
    return Result(
        message=messages,
        success=status == Status.CONVERGED,
        status=status,
        fun=f,
        x=x,
        jac=g,
        **counts,
        metric=metrics,
        active_mask=box
        and box._replace(lower=_spread(box.lower, x), upper=_spread(box.upper, x)).active_mask(x, g),
        trace=None,
    )


def _box_of_rows(bounds: Any, x: NDArray[Any]) -> Box:
    """Each side is a number, or has one row for all problems or one for each."""
    if not hasattr(bounds, "lb") and np.iterable(bounds) and not isinstance(bounds, str | Sized):
        bounds = list(bounds)
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        is_shared = max(np.ndim(bounds.lb), np.ndim(bounds.ub)) < x.ndim
    else:
        is_shared = np.array(bounds, object).ndim <= x.ndim
    like = np.empty_like(x, shape=x.shape[1:]) if is_shared else x
    box = box_from(bounds, like, "a start" if is_shared else "starts")
    lower, upper = (
        side if isinstance(side, float) else side.reshape(-1, prod(x.shape[1:])) for side in box[:2]
    )
    return Box(lower, upper, box.is_open)


def _row_of(side: Side, row: int) -> Side:
    return side if isinstance(side, float) else side[row % len(side)]


def _spread(side: Side, x: NDArray[Any]) -> Side:
    return side if isinstance(side, float) else np.resize(side, x.size)


def _checked_rows(data: Any, count: int, is_for_compiled: bool) -> Any:
    has_rows = isinstance(data, Sized) and getattr(data, "ndim", 1) > 0
    if not has_rows or isinstance(data, str | bytes | Mapping | Set):
        raise TypeError(f"data must be an array or a list with one row a problem, not {type(data).__name__}")
    if len(data) != count:
        raise ValueError(f"data must have a row for each of the {count} starts, not {len(data)} rows")
    if not is_for_compiled:
        return getattr(data, "iloc", data)  # a data frame's own [] picks columns
    complaint = "for a Compiled objective, data must be an array of plain values, with rows of one size"
    try:
        rows = np.asarray(data)
    except ValueError as error:
        raise ValueError(complaint) from error
    if rows.dtype.hasobject:
        raise ValueError(complaint)
    return np.require(rows, rows.dtype.newbyteorder("="), ["C", "A"])


def _by_code(codes: NDArray[np.int64], text_of: Callable[[int], str | None]) -> NDArray[Any]:
    """Most batches have one code, which needs no sorting."""
    if codes.size and codes.min() == codes.max():
        texts = np.empty(codes.size, object)
        texts.fill(text_of(int(codes[0])))
        return texts
    distinct, positions = np.unique(codes, return_inverse=True)
    return np.array([text_of(code) for code in distinct.tolist()], object)[positions]


def _solve_in_parallel(
    fun: Any,
    data: NDArray[Any] | None,
    arguments: Arguments,
    weights: Any,
    box: Box | None,
    spheres: tuple[int, ...],
    rows: NDArray[np.int64],
    x: NDArray[Any],
    g: NDArray[Any],
    f: NDArray[np.float64],
    tallies: NDArray[np.int64],
) -> None:
    function, shared_data = fun._addresses((), None, x.dtype)
    address, stride = (shared_data, 0) if data is None else (data.ctypes.data, data.nbytes // len(data))
    threads = min(thread_count(int(min(arguments.threads or 0, len(rows)))), len(rows))
    reals = [array.reshape(len(x), -1).view(float) for array in (x, g)]
    batch = Batch(
        core_options(arguments)[0], function, address, stride, np.iscomplexobj(x), weights, rows,
        reals[0], reals[1], f, tallies, threads,
    )  # fmt: skip
    if spheres:
        place_starts(x, rows, arguments.manifold)
        batch.confine_to_spheres(*spheres)
    if box:
        lower, upper = (np.asarray(side, float) for side in box[:2])
        is_open = np.atleast_2d(np.isinf(lower) & np.isinf(upper)).all(axis=1)
        batch.confine(lower.reshape(-1), upper.reshape(-1), np.resize(is_open, len(x)))
    # This thread works too, and is the one that sees Ctrl-C.
    with ThreadPoolExecutor(max(threads - 1, 1), "cgcore") as pool:
        try:
            others = [pool.submit(batch.work) for _ in range(threads - 1)]
            batch.work()
            for other in others:
                other.result()
        finally:
            batch.is_cancelled = True
