"""`cgcore solve`."""

import argparse
import math
import signal
import threading
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cgcore import Bounds, minimize
from cgcore._bounds import box_from
from cgcore._cli._common import STOPPING, add_command, add_stopping, check_writable, count, given, print_table
from cgcore._support.userfile import describe_error, load_function, split_reference
from cgcore.bench._entrants import parse_line_search, parse_method, parse_value
from cgcore.bench._selection import select_one

_DIFFERENCES = ("2-point", "3-point", "cs")


class _Task(NamedTuple):
    name: str
    fun: Callable[..., Any]
    jac: Any
    x0: Any
    fmin: float | None = None
    bounds: Bounds | None = None


def add_commands(commands: Any) -> None:
    parser = add_command(commands, "solve", _solve)
    add = parser.add_argument
    add("problem", metavar="PROBLEM", help="a name from `cgcore list`, cutest:NAME, or FILE.py:FUNCTION")
    add("--n", type=count, help="the number of variables of a named problem")
    add("--x0", metavar="FILE.npy", help="the start")
    add("--jac", help=f"if FUNCTION gives only f: a function in the same file, or {', '.join(_DIFFERENCES)}")
    for side in ("lower", "upper"):
        add(
            f"--{side}",
            metavar="BOUND",
            help=f"the {side} bound: one number for all, or a file like the start's",
        )
    add("--ftol", type=float, metavar="F", help="also stop when f keeps falling by less than this share")
    add("--method", default="auto", help="such as dk, mn:mu=3 or FILE.py:RULE (default: auto)")
    add("--line-search", metavar="SEARCH", help="such as strong-wolfe or strong-wolfe:c2=0.4")
    add("--precond", metavar="METRIC", help="dense or sparse, for a badly conditioned problem")
    add("--restart", type=parse_value, help="powell, never, or a period")
    add("--threads", type=count, metavar="N", help="for the solver's own vector passes")
    add("--progress", action="store_true", help="show a bar")
    add("--out", metavar="FILE.npy", help="save the solution, or the best point if the run ends early")
    add_stopping(parser, gtol="1e-5", maxfev="none")


def _solve(options: argparse.Namespace) -> int:
    """Minimise a test problem or your own function.

    FUNCTION takes x and returns f, or f and its gradient. The exit status is 1 if the run did not converge.
    """
    if options.out:
        check_writable(options.out)
    settings = parse_method(options.method) | given(
        options, *STOPPING, "ftol", "precond", "restart", "threads", "progress"
    )
    if options.line_search:
        settings["line_search"] = parse_line_search(options.line_search)
    with _blaming_user_files(options.problem, options.method):
        task = _task(options)
        with _stopping_gently(wanted=bool(options.out)) as callback:
            started = time.perf_counter()
            result = minimize(
                task.fun, task.x0, jac=task.jac, bounds=task.bounds, callback=callback, **settings
            )
            seconds = time.perf_counter() - started
    if options.out:
        _save(Path(options.out), result.x)
    _print_summary(task, result, seconds, options)
    return 0 if result.success else 1


def _task(options: argparse.Namespace) -> _Task:
    x0 = _load_start(options.x0) if options.x0 else None
    if reference := split_reference(options.problem):
        file, name, rest = reference
        if rest:
            raise ValueError(f"expected FILE.py:FUNCTION, not {options.problem!r}")
        if x0 is None or options.n is not None:
            raise ValueError(f"{options.problem} takes its start, and so its size, from --x0 FILE.npy alone")
        return _user_task(file, name, options.jac, x0, _bounds(options, None))
    if options.jac:
        raise ValueError(f"--jac is for FILE.py:FUNCTION; {options.problem} has its own gradient")
    is_sized = options.n is not None or ":" in options.problem
    problem = select_one(options.problem, options.n if is_sized or x0 is None else x0.size).build()
    if x0 is not None and x0.shape != problem.x0.shape:
        raise ValueError(f"{options.x0} has shape {x0.shape}, but {problem.name} needs {problem.x0.shape}")
    bounds = _bounds(options, problem.bounds)
    fmin = problem.fmin if bounds is problem.bounds else None
    return _Task(problem.name, problem.fg, True, problem.x0 if x0 is None else x0, fmin, bounds)


def _bounds(options: argparse.Namespace, own: Bounds | None) -> Bounds | None:
    """A side that is given replaces the problem's own."""

    def side(text: str | None, otherwise: Any) -> Any:
        if text is None:
            return otherwise
        try:
            return float(text)
        except ValueError:
            return _load_array(text)

    if options.lower is None and options.upper is None:
        return own
    own = own or Bounds()
    return Bounds(side(options.lower, own.lb), side(options.upper, own.ub))


def _user_task(file: str, name: str, jac: str | None, x0: Any, bounds: Bounds | None) -> _Task:
    fun = load_function(file, name)
    if jac:
        return _Task(
            f"{file}:{name}", fun, jac if jac in _DIFFERENCES else load_function(file, jac), x0, None, bounds
        )

    # Only a call shows whether the function gives a gradient. It may be costly, so its result is used.
    start = x0.astype(np.result_type(x0, 1.0))
    if bounds:
        start = box_from(bounds, start).clip(start)
    unused = [fun(start.copy())]
    has_gradient = isinstance(unused[0], tuple | list) and len(unused[0]) == 2

    def replaying(x: Any) -> Any:
        if unused and np.array_equal(x, start):
            return unused.pop()
        unused.clear()
        return fun(x)

    return _Task(f"{file}:{name}", replaying, True if has_gradient else None, start, None, bounds)


def _load_start(file: str) -> Any:
    x0 = _load_array(file)
    if x0.size == 0 or not np.isfinite(x0).all():
        raise ValueError(f"the start in {file} is empty or not finite")
    return x0


def _load_array(file: str) -> Any:
    with open(file, "rb") as stream:
        try:
            x0 = np.load(stream, allow_pickle=False)
        except (ValueError, EOFError, zipfile.BadZipFile):
            x0 = None
    if not isinstance(x0, np.ndarray) or x0.dtype.kind not in "fiuc":
        raise ValueError(f"{file} is not a whole .npy file of numbers; write one with numpy.save")
    return x0


def _save(path: Path, x: Any) -> None:
    if path.exists() and not path.is_file():  # a device or a pipe must not be replaced
        draft = path
    else:  # the file may be the start, so it stays until the new one is whole
        path = path.resolve()
        draft = path.with_name(f"{path.name}.part")
    with draft.open("wb") as stream:
        np.save(stream, x)
    if draft != path:
        draft.replace(path)


@contextmanager
def _blaming_user_files(*references: str) -> Iterator[None]:
    """Turn an exception in the user's code into one line that says where it arose."""
    try:
        yield
    except Exception as error:
        for reference in filter(None, map(split_reference, references)):
            if description := describe_error(error, reference[0]):
                raise ValueError(description) from error
        raise


@contextmanager
def _stopping_gently(*, wanted: bool) -> Iterator[Callable[[Any], None] | None]:
    """Give a callback with which a first Ctrl-C ends the run after its iteration, so the point is kept."""
    if not wanted or threading.current_thread() is not threading.main_thread():
        yield None
        return
    asked = threading.Event()

    def on_signal(*_: object) -> None:
        if asked.is_set():
            raise KeyboardInterrupt
        asked.set()

    def callback(x: Any) -> None:
        if asked.is_set():
            raise StopIteration

    previous = signal.signal(signal.SIGINT, on_signal)
    try:
        yield callback
    finally:
        signal.signal(signal.SIGINT, previous)


def _print_summary(task: _Task, result: Any, seconds: float, options: argparse.Namespace) -> None:
    norm = options.norm or math.inf
    with np.errstate(all="ignore"):
        is_held = task.bounds is not None and result.active_mask * result.jac < 0
        gnorm = np.linalg.norm(np.ravel(np.where(is_held, 0, result.jac)), norm)
    known = "" if task.fmin is None else f"  (known minimum {task.fmin:.12g})"
    lines = [
        ("problem", f"{task.name}, n = {np.size(result.x)}"),
        ("method", "@".join(filter(None, (options.method, options.line_search)))),
        ("result", result.message),
        ("f", f"{result.fun:.12g}{known}"),
        (f"|g|_{norm:g}", f"{gnorm:.3g}"),
        ("iterations", f"{result.nit}"),
        ("evaluations", f"{result.nfev} of f, {result.njev} of the gradient"),
        ("time", f"{seconds:.3g} s"),
    ]
    if task.bounds:
        lines.insert(5, ("on a bound", f"{np.count_nonzero(result.active_mask)} variables"))
    if options.out:
        lines.append(("saved", options.out))
    print_table(lines, left=(0, 1))
