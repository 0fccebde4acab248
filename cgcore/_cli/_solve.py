"""`cgcore solve`."""

import argparse
import math
import re
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cgcore import Bounds, minimize
from cgcore._bounds import box_from
from cgcore._cli._arrays import Output, load_array
from cgcore._cli._common import INTERRUPTED, STOPPING, add_command, add_stopping, count, given, print_table
from cgcore._support.userfile import UserFile, split_reference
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
    add("--x0", metavar="FILE", help="the start: .npy, or text or CSV with a row or a column of numbers")
    add(
        "--decimal", choices=(".", ","), metavar="MARK", help=". or , if the numbers in a file do not show it"
    )
    add("--jac", help=f"if FUNCTION gives only f: a function in the same file, or {', '.join(_DIFFERENCES)}")
    for side in ("lower", "upper"):
        add(f"--{side}", metavar="BOUND", help="one number for all, or a file like the start's")
    add("--ftol", type=float, metavar="F", help="also stop when f keeps falling by less than this share")
    add("--ftarget", type=float, metavar="F", help="also stop at the first f that is this low")
    add("--expensive", action="store_true", help="spare calls, at any cost in the solver's own time")
    add("--method", default="auto", help="such as dk, mn:mu=3 or FILE.py:RULE (default: auto)")
    add("--line-search", metavar="SEARCH", help="such as strong-wolfe or strong-wolfe:c2=0.4")
    add(
        "--precond",
        metavar="METRIC",
        help="spectral, dense or sparse, for a badly conditioned problem; or pairs",
    )
    add("--restart", type=parse_value, help="powell, never, or a period")
    add("--threads", type=count, metavar="N", help="for the solver's own vector passes")
    add("--progress", action="store_true", help="show a bar")
    add(
        "--out",
        metavar="FILE",
        help="save the solution, or the best point: text for .txt and .csv, else .npy",
    )
    add_stopping(parser, gtol="none; stop when no gain is left", maxfev="none")


def _solve(options: argparse.Namespace) -> int:
    """Minimise a test problem or your own function.

    FUNCTION takes x and returns f, or f and its gradient. The exit status is 1 if the run did not converge.
    """
    # Every file is found before any of the user's code runs, which may change the folder.
    output = Output(options.out, options.x0) if options.out else None
    x0 = _load_start(options.x0, options.decimal) if options.x0 else None
    sides = [_side(text, options.decimal) for text in (options.lower, options.upper)]
    file, rule_file = (
        found and UserFile(found[0]) for found in map(split_reference, (options.problem, options.method))
    )

    settings = parse_method(options.method) | given(
        options, *STOPPING, "ftol", "ftarget", "expensive", "precond", "restart", "threads", "progress"
    )
    if options.line_search:
        settings["line_search"] = parse_line_search(options.line_search)
    with _blaming(file):
        task = (
            _user_task(options, file, x0, _bounds(sides, None)) if file else _named_task(options, x0, sides)
        )
    interrupted = threading.Event()
    with _blaming(file, rule_file), _stopping_gently(options.out, interrupted) as callback:
        started = time.perf_counter()
        result = minimize(task.fun, task.x0, jac=task.jac, bounds=task.bounds, callback=callback, **settings)
        summary = _summary(task, result, time.perf_counter() - started, options)
        try:
            if output:
                output.save(result.x)
                summary.append(("saved", options.out))
        finally:
            print_table(summary, left=(0, 1))
    return INTERRUPTED if interrupted.is_set() else 0 if result.success else 1


def _named_task(options: argparse.Namespace, x0: Any, sides: list[Any]) -> _Task:
    if options.jac:
        raise ValueError(f"--jac is for FILE.py:FUNCTION; {options.problem} has its own gradient")
    is_sized = options.n is not None or ":" in options.problem
    problem = select_one(options.problem, options.n if is_sized or x0 is None else x0.size).build()
    if x0 is not None and x0.shape != problem.x0.shape:
        raise ValueError(f"{options.x0} has shape {x0.shape}, but {problem.name} needs {problem.x0.shape}")
    bounds = _bounds(sides, problem.bounds)
    fmin = problem.fmin if bounds is problem.bounds else None
    return _Task(problem.name, problem.fg, True, problem.x0 if x0 is None else x0, fmin, bounds)


def _side(text: str | None, decimal: str | None) -> Any:
    if text is None:
        return None
    with suppress(ValueError):
        return float(text.replace(",", ".") if decimal == "," else text)
    if re.fullmatch(r"[-+]?\d+(,[-+]?\d+)+", text) and not Path(text).exists():
        raise ValueError(
            f"a bound is one number or a file, not {text}; for a decimal comma, pass --decimal ,"
        )
    return load_array(text, decimal)


def _bounds(sides: list[Any], own: Bounds | None) -> Bounds | None:
    """A side that is given replaces the problem's own."""
    lower, upper = sides
    if lower is None and upper is None:
        return own
    own = own or Bounds()
    return Bounds(own.lb if lower is None else lower, own.ub if upper is None else upper)


def _user_task(options: argparse.Namespace, file: UserFile, x0: Any, bounds: Bounds | None) -> _Task:
    name = options.problem.removeprefix(f"{file.name}:")
    if not re.fullmatch(r"\w+", name):
        raise ValueError(f"expected FILE.py:FUNCTION, not {options.problem!r}")
    if x0 is None or options.n is not None:
        raise ValueError(f"{options.problem} takes its start, and so its size, from --x0 FILE alone")
    fun = file.function(name)
    if options.jac:
        return _Task(options.problem, fun, _gradient(file, options.jac), x0, None, bounds)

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

    return _Task(options.problem, replaying, True if has_gradient else None, start, None, bounds)


def _gradient(file: UserFile, jac: str) -> Any:
    """A scheme or a function, in any letter case unless that leaves a choice."""
    named: dict[str, Any] = file.functions() | {scheme: scheme for scheme in _DIFFERENCES}
    alike = [item for name, item in named.items() if name.casefold() == jac.casefold()]
    if jac in named or len(alike) == 1:
        return named.get(jac, alike[0])
    try:
        return file.function(jac)
    except ValueError as error:
        raise ValueError(f"--jac is none of {', '.join(_DIFFERENCES)}, and {error}") from None


def _load_start(file: str, decimal: str | None) -> Any:
    x0 = load_array(file, decimal)
    if x0.size == 0 or not np.isfinite(x0).all():
        raise ValueError(f"the start in {file} is empty or not finite")
    return x0


@contextmanager
def _blaming(*files: UserFile | None) -> Iterator[None]:
    """Turn an exception in the user's code into one line that says where it arose."""
    try:
        yield
    except (Exception, SystemExit) as error:
        for file in filter(None, files):
            if description := file.describe(error):
                raise ValueError(description) from error
        raise


@contextmanager
def _stopping_gently(out: str | None, asked: threading.Event) -> Iterator[Callable[[Any], None] | None]:
    """Give a callback with which a first Ctrl-C ends the run after its iteration, so the point is kept."""
    if not out or threading.current_thread() is not threading.main_thread():
        yield None
        return

    def on_signal(*_: object) -> None:
        if asked.is_set():
            raise KeyboardInterrupt("Nothing was saved.")
        asked.set()
        notice = f"cgcore: saving to {out} after this iteration. Press Ctrl-C again to quit without saving."
        with suppress(RuntimeError):  # the signal may have come in the middle of a write
            print(f"\n{notice}", file=sys.stderr, flush=True)

    def callback(x: Any) -> None:
        if asked.is_set():
            raise StopIteration

    previous = signal.signal(signal.SIGINT, on_signal)
    try:
        yield callback
    finally:
        signal.signal(signal.SIGINT, previous)


def _summary(task: _Task, result: Any, seconds: float, options: argparse.Namespace) -> list[tuple[str, str]]:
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
    return lines
