"""`cgcore bench` and `cgcore profile`."""

import argparse
import re
from collections.abc import Sequence
from contextlib import chdir
from pathlib import Path
from typing import Any

from cgcore._cli import _common
from cgcore._cli._common import STOPPING, add_command, count, given, print_paragraph, print_table
from cgcore.bench import Row, plot_profiles, read, run
from cgcore.bench._entrants import SCIPY
from cgcore.bench._profiles import MEASURES, Comparison, check_picture_path

_METHODS = ("auto", "dk", "hz", "prp+")
_TABLE = "results.csv"


def add_commands(commands: Any) -> None:
    bench = add_command(commands, "bench", _bench)
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    bench.add_argument(
        "--methods", **many, metavar="METHOD",
        help=f"such as dk, mn:mu=3@strong-wolfe:c2=0.4, FILE.py:RULE, {', '.join(SCIPY)} "
        f"(default: {' '.join(_METHODS)})",
    )  # fmt: skip
    bench.add_argument(
        "--problems", **many, metavar="PROBLEM",
        help="NAME, NAME:N, cutest:NAME, or a group: mgh, schittkowski, shareef, large, all, cutest-large, "
        "cutest (default: mgh)",
    )  # fmt: skip
    bench.add_argument("--n", type=count, help="the size of the problems that can take it")
    bench.add_argument("--joint", action="store_true", help="compute f and the gradient in one call, always")
    bench.add_argument("--repeat", type=count, metavar="K", help="keep the least of K times")
    _common.add_stopping(bench, gtol="1e-6", maxfev="20000")
    _common.add_outputs(bench, _TABLE)

    profile = add_command(commands, "profile", _profile)
    profile.add_argument("table", metavar="RESULTS.csv")
    profile.add_argument("--plot", "--out", metavar="PICTURE", help="default: the table's name with .png")
    profile.add_argument("--measures", **many, metavar="MEASURE", help=f"any of {', '.join(MEASURES)}")
    profile.add_argument("--encoding", help="if the file is not Unicode, such as cp1252")
    profile.add_argument("--decimal", metavar="MARK", help=". or , if the numbers do not show it")


def _bench(options: argparse.Namespace) -> int:
    """Run methods on problems, write a table and draw performance profiles."""
    out = options.out or _TABLE
    picture = picture_path(options.plot, out)
    settings = given(options, *STOPPING, "n", "joint", "repeat", "resume", "overwrite")
    methods, problems = words(options.methods) or _METHODS, words(options.problems) or "mgh"
    with _common.writing_table(out), chdir(Path.cwd()):  # back from wherever a rule's file has gone
        rows = run(methods, problems, out, progress=_common.can_show_progress(), **settings)
    print_errors(rows)
    _print_standings(Comparison(rows), None)
    print(f"Table: {out}")
    draw(rows, picture, None)
    return 0


def _profile(options: argparse.Namespace) -> int:
    """Draw the performance profiles of a table again."""
    rows = read(options.table, encoding=options.encoding, decimal=options.decimal)
    picture = picture_path(options.plot, options.table)
    measures = words(options.measures) or None
    _print_standings(Comparison(rows), measures)
    plot_profiles(rows, picture, measures=measures)
    print(f"Profiles: {picture}")
    return 0


def words(arguments: Sequence[str] | None) -> list[str]:
    """Split at commas too, except at those between parameters."""
    parts = (part.strip() for argument in arguments or () for part in re.split(r",(?!\s*\w+\s*=)", argument))
    return [part for part in parts if part]


def picture_path(chosen: str | None, table: str) -> Path:
    picture = Path(chosen or Path(table).parent / f"{Path(table).stem}.png")
    if picture.resolve() == Path(table).resolve():
        raise ValueError(f"the picture would replace the table {table}: choose another name for one")
    _common.check_writable(picture)
    if chosen or _common.is_installed("matplotlib"):
        check_picture_path(picture)
    return picture


def draw(rows: list[Row], picture: Path, measures: Sequence[str] | None) -> None:
    """After a bench, whose table is worth having without matplotlib."""
    try:
        plot_profiles(rows, picture, measures=measures)
    except ModuleNotFoundError as error:
        print_paragraph(f"{error} Then `cgcore profile` draws them from the table.")
    else:
        print(f"Profiles: {picture}")


def print_errors(rows: list[Row]) -> None:
    if errors := [row for row in rows if row.status == "error"]:
        first = errors[0]
        print_paragraph(
            f"{len(errors)} of {len(rows)} runs ended in an exception. The first was {first.method} on "
            f"{first.problem}: {first.message}"
        )


def _print_standings(comparison: Comparison, measures: Sequence[str] | None) -> None:
    if left_out := comparison.left_out:
        names = ", ".join(left_out[:5]) + (f" and {len(left_out) - 5} more" if len(left_out) > 5 else "")
        print_paragraph(f"Left out, since not every method has run them: {names}.")
    chosen = comparison.measures(measures)
    by_measure = [comparison.ratios(measure) for measure in chosen]
    table = [["method", "solved", *(f"best in {measure}" for measure in chosen)]]
    for method, rows in comparison.rows.items():
        wins = (str((ratios[method] == 1).sum()) for ratios in by_measure)
        table.append([method, f"{sum(row.solved for row in rows)} of {len(rows)}", *wins])
    print_table(table)
