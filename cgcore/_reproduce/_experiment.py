"""What the papers' experiments have in common."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from cgcore import LineSearch
from cgcore.bench._entrants import entrants
from cgcore.bench._referee import attempt
from cgcore.bench._rules import Rules
from cgcore.bench._run import progress_bar
from cgcore.bench._table import Row
from cgcore.problems._problem import Problem, Vector

STRONG_WOLFE = LineSearch("strong-wolfe", c1=0.01, c2=0.1)


class Report(NamedTuple):
    """A table, headed by its first row, with the sentences before and after it."""

    settings: str
    table: list[list[str]]
    notes: list[str]


class Run(NamedTuple):
    row: Row
    x: Vector | None


def run_all(
    methods: Mapping[str, Mapping[str, Any]], problems: Sequence[Problem], rules: Rules, progress: bool
) -> list[list[Run]]:
    """For each problem, the run of each method."""
    field = entrants(methods)
    runs: list[list[Run]] = [[] for _ in problems]
    with progress_bar(len(field) * len(problems), progress) as begin:
        for problem, of_problem in zip(problems, runs, strict=True):
            for entrant in field:
                begin(f"{entrant.label} on {problem.name}")
                of_problem.append(Run(*attempt(entrant, problem, rules)))
    return runs


def counts(row: Row, *columns: str) -> str:
    """The counts as the papers print them, or why there are none to compare."""
    return "/".join(str(getattr(row, column)) for column in columns) if row.solved else f"({row.status})"


def side_by_side(
    printed: Mapping[tuple[str, int], Sequence[str]], runs: list[list[Run]], cell: Callable[[Row], str]
) -> list[list[str]]:
    """A row a problem, with each method's figure and then the paper's, where it has one."""
    header = _interleave(
        [run.row.method for run in runs[0]], ["printed" for _ in next(iter(printed.values()))]
    )
    body = [
        [name, str(n), *_interleave([cell(run.row) for run in of_problem], figures)]
        for ((name, n), figures), of_problem in zip(printed.items(), runs, strict=True)
    ]
    return [["problem", "n", *header], *body]


def _interleave(ours: Sequence[str], theirs: Sequence[str]) -> list[str]:
    return [cell for pair in zip(ours, theirs, strict=False) for cell in pair] + list(ours[len(theirs) :])
