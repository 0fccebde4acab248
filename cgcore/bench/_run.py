"""Running every method on every problem."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from cgcore import Method
from cgcore._support.optional import require
from cgcore.bench import _table
from cgcore.bench._entrants import entrants
from cgcore.bench._read import parse
from cgcore.bench._referee import Entrant, attempt, failure
from cgcore.bench._rules import Rules, check_count
from cgcore.bench._selection import Selected, select
from cgcore.bench._table import Row, name_key
from cgcore.problems._problem import Problem

_Method = str | Method | Callable[[Any], float]


def run(
    methods: _Method | Iterable[_Method] | Mapping[str, _Method | Mapping[str, Any]],
    problems: str | Problem | Iterable[str | Problem],
    out: str | os.PathLike[str] | None = None,
    *,
    n: int | None = None,
    gtol: float = Rules.gtol,
    gtol_fun: float = 0,
    norm: float = math.inf,
    maxiter: int | None = None,
    maxfev: int = Rules.maxfev,
    maxtime: float | None = None,
    joint: bool = False,
    repeat: int = 1,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> list[Row]:
    """Run each method on each problem, and return one row a run.

    The bench counts the calls and judges each run itself. A run that raises is a row with the status "error".
    See docs/comparing.md.

    Parameters
    ----------
    methods : str, cgcore.Method, callable, or a list or dict of those
        Names, methods with parameters, or rules of your own. The names include "scipy-cg", "scipy-l-bfgs-b",
        "scipy-bfgs" and the command line's forms, such as `"mn:mu=3@strong-wolfe"`. A dict gives them labels,
        and its values may also be options of `cgcore.minimize`, such as `{"method": "fr", "restart":
        "never"}`.
    problems : str, cgcore.problems.Problem, or a list of those
        Names, "NAME:N", "cutest:NAME", problems of your own, or groups. "all" is the groups "mgh",
        "schittkowski", "shareef", "large" and "fits". The others are "bounded", "cutest", "cutest-large" and
        "cutest-bounded".
    out : str or path-like, optional
        A CSV file, which gets each row as soon as it is known.
    n : int, optional
        The size of the problems that can take it, rounded down to whole blocks.
    gtol : float, default 1e-6
        A problem is solved if `‖g‖ <= gtol + gtol_fun * abs(f)` at the returned point. With bounds,
        x − clip(x − g) stands for g.
    gtol_fun : float, default 0
        A tolerance relative to f; see `gtol`.
    norm : float, default inf
        The order of that norm.
    maxiter : int, optional
        A limit on the iterations of each run.
    maxfev : int, default 20000
        A limit on the values of f in each run.
    maxtime : float, optional
        A limit on the seconds of each run.
    joint : bool, default False
        Give the solvers one function for the value and the gradient, in place of two.
    repeat : int, default 1
        Time each solved run this often, and keep the least time.
    resume : bool, default False
        If `out` exists, keep its rows and add those that are missing.
    overwrite : bool, default False
        If `out` exists, start it again.
    progress : bool, default False
        Show a bar.

    Returns
    -------
    list of Row
        The runs, problem by problem.

    Examples
    --------
    >>> from cgcore import bench
    >>> for row in bench.run(["auto", "prp+"], "wood:100"):
    ...     print(row.problem, row.n, row.method, row.solved)
    wood 100 auto True
    wood 100 prp+ True
    """
    rules = Rules(
        gtol=gtol, gtol_fun=gtol_fun, norm=norm, maxiter=maxiter, maxfev=maxfev, maxtime=maxtime, joint=joint
    )
    check_count(repeat, "repeat")
    if n is not None:
        check_count(n, "n")
    if resume and overwrite:
        raise ValueError("choose either resume or overwrite")
    if resume and out is None:
        raise ValueError("resume needs out, the table to go on with")
    path = None if out is None else Path(out).absolute()  # a rule or an objective may change the folder
    field, selection = entrants(methods), select(problems, n)

    with progress_bar(len(field) * len(selection), progress) as begin:
        rows = [] if path is None else _open(path, rules, resume=resume, overwrite=overwrite)
        done = {(name_key(row.problem), size, name_key(row.method)) for row in rows for size in (row.n, None)}
        labels = {name_key(row.method): row.method for row in rows}
        field = [
            entrant._replace(label=labels.get(name_key(entrant.label), entrant.label)) for entrant in field
        ]
        for selected in selection:
            problem = None
            for entrant in field:
                begin(f"{entrant.label} on {selected.name}")
                if (name_key(selected.name), selected.n, name_key(entrant.label)) in done:
                    continue
                problem = problem or _build(selected)
                rows.append(_measure(entrant, selected, problem, rules, repeat))
                if path is not None:
                    _table.append(path, rows[-1])
    return rows


@contextmanager
def progress_bar(total: int, shown: bool) -> Iterator[Callable[[str], None]]:
    """Give a function to call with each run's name as it begins."""
    if not shown:
        yield lambda name: None
        return
    tqdm = require("tqdm.auto", "progress", "A progress bar").tqdm
    with tqdm(total=total, unit="run", leave=False, dynamic_ncols=True) as bar:

        def begin(name: str) -> None:
            bar.update(1 if bar.postfix else 0)
            bar.set_postfix_str(name)

        yield begin


def _open(path: Path, rules: Rules, *, resume: bool, overwrite: bool) -> list[Row]:
    """Make the table ready for new rows, and return those that it has."""
    if not (resume and path.exists() and path.stat().st_size):
        _table.start(path, overwrite=overwrite or resume)
        return []
    finished = _table.finished_part(path)
    rows = parse(finished, path, decimal=".")
    if other := next((row for row in rows if row.settings != str(rules)), None):
        raise ValueError(f"{path} was made with the settings '{other.settings}', and these are '{rules}'")
    _table.reopen(path, finished)
    return rows


def _build(selected: Selected) -> Problem | Exception:
    try:
        return selected.build()
    except Exception as error:
        return error


def _measure(
    entrant: Entrant, selected: Selected, problem: Problem | Exception, rules: Rules, repeat: int
) -> Row:
    if isinstance(problem, Exception):
        names: dict[str, Any] = {"problem": selected.name, "method": entrant.label, "settings": str(rules)}
        return Row(n=selected.n, **(names | failure(problem)))
    row = attempt(entrant, problem, rules)[0]
    for _ in range(repeat - 1 if row.solved else 0):
        again = attempt(entrant, problem, rules)[0]
        if again.solved:
            row = min(row, again, key=lambda timed: timed.seconds or 0)
    return replace(row, problem=selected.name)
