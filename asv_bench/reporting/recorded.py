"""The sections on whole suites. They are slow, so each run is recorded at once, in a CSV for each solver."""

import math
import re
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from benchmarks.races import suites
from benchmarks.races.solvers import OURS, PEERS, RULES, SOLVERS
from benchmarks.races.suites import Results

from cgcore import bench
from cgcore.bench import Row, _table
from cgcore.bench._read import parse
from cgcore.problems import Problem

from .markdown import figure, print_table

_REFERENCES = ("L-BFGS-B", "CG_DESCENT", "CG_DESCENT m=0")
_BRIEF_SECONDS = 0.03  # a shorter run is timed three times
_LOSING_RATIO = 1.5


def large(options: Namespace) -> None:
    """cgcore's large problems: solved, calls and profiles."""
    _report_by_problem("large", options)


def bounded(options: Namespace) -> None:
    """Problems with bounds, cgcore's and 69 from CUTEst: solved and calls."""
    _report_by_problem("bounded", options)
    if suites.HAS_CUTEST:
        _report("cutest-bounded", options)


def _report_by_problem(suite: str, options: Namespace) -> None:
    if results := _report(suite, options):
        print_table(
            "Calls, by problem.",
            ("Problem", "n", *results),
            (_calls_by_solver(name, results) for name in _names(suite, options)),
        )


def cutest(options: Namespace) -> None:
    """124 CUTEst problems: solved, calls and profiles."""
    if suites.HAS_CUTEST:
        _report("cutest", options)
    else:
        print('\nCUTEst is skipped: it needs `pip install ".[cutest]"`.')


def losses(options: Namespace) -> None:
    """Where cgcore loses, from the records of `large` and `cutest`."""
    for suite in ("large", "cutest"):
        results = _complete_records(suite, options)
        if not (results.keys() & PEERS and results.keys() & OURS):
            print(f"\nThe records lack cgcore or its peers: run the section `{suite}` first.")
            continue
        for method in (method for method in OURS if method in results and method in options.solvers):
            # dk has no memory, so its rivals are the peers that have none.
            rivals = PEERS if method == "auto" else ("SciPy CG", "CG_DESCENT m=0")
            field = {solver: results[solver] for solver in (method, *rivals) if solver in results}
            reasons = {name: _loss(*(rows[name] for rows in field.values())) for name in field[method]}
            print_table(
                f"Calls on the problems of `{suite}` where `{method}` fails, ends higher than every peer, or "
                f"takes over {_LOSING_RATIO} times the calls or the time of the best.",
                ("Problem", "n", *field, "Loss"),
                ([*_calls_by_solver(name, field), reason] for name, reason in reasons.items() if reason),
            )


def _loss(ours: Row, *peers: Row) -> str:
    solved = [row for row in peers if row.solved]
    if not ours.solved:
        return ours.status if solved else f"{ours.status}; no peer solves it"
    if not solved:
        return ""
    reasons = []
    for word, column in (("calls", "nfev"), ("time", "seconds")):
        ratio = getattr(ours, column) / min(getattr(row, column) for row in solved)
        if ratio > _LOSING_RATIO:
            reasons.append(f"{ratio:.1f}× the {word}")
    highest = max(row.f for row in solved)
    if ours.f - highest > 1e-3 * (1 + abs(highest)):
        reasons.append(f"f = {ours.f:.4g}, not {highest:.4g}")
    return ", ".join(reasons)


def _calls_by_solver(name: str, results: dict[str, Results]) -> list[object]:
    rows = [by_name[name] for by_name in results.values()]
    return [name.removeprefix("cutest:"), rows[0].n, *(row.nfev if row.solved else math.inf for row in rows)]


def _report(suite: str, options: Namespace) -> dict[str, Results]:
    _fill_records(suite, options)
    results = _complete_records(suite, options)
    references = [solver for solver in _REFERENCES if solver in results]
    columns = [
        (word, column, to) for word, column in (("Calls", "nfev"), ("Time", "seconds")) for to in references
    ]

    def row(solver: str) -> list[object]:
        mine = results[solver]
        ratios = [suites.mean_ratio(mine, results[to], column) for _, column, to in columns]
        return [solver, suites.count_solved(mine), suites.count_false_successes(mine), *map(figure, ratios)]

    print_table(
        f"The {len(_names(suite, options))} problems of `{suite}`, to max|g| ≤ 1e-6 within "
        f"{RULES.maxfev:,} calls. A ratio is a geometric mean over the problems that both solve.",
        ("Solver", "Solved", "False successes", *(f"{word} / {to}" for word, _, to in columns)),
        map(row, results),
    )
    if suites.solvers(suite) != SOLVERS:
        return results
    if len(results) == len(SOLVERS):
        _draw(results, options.images / f"profiles-{suite}.png")
    else:
        print(f"No profiles yet: {', '.join(sorted({*SOLVERS} - {*results}))} must run.", file=sys.stderr)
    return results


def _draw(results: dict[str, Results], path: Path) -> None:
    # With no gradients, the bench's nf + 3·ng is the number of calls.
    rows = [replace(row, njev=0) for by_name in results.values() for row in by_name.values()]
    picture = bench.plot_profiles(rows, measures=["evaluations", "time"])
    picture.axes[0].set_title("Calls of the objective")
    for panel in picture.axes:
        panel.set_xlim(right=min(panel.get_xlim()[1], 64))  # a few outliers would squeeze the rest
    path.parent.mkdir(parents=True, exist_ok=True)
    picture.savefig(path, dpi=150)
    print(f"Drew {path}", file=sys.stderr)


def _fill_records(suite: str, options: Namespace) -> None:
    """Make the runs that the records of the chosen solvers lack, the solvers taking turns."""
    paths = {
        solver: _path(suite, solver, options) for solver in options.solvers if solver in suites.solvers(suite)
    }
    for path in paths.values():
        path.parent.mkdir(parents=True, exist_ok=True)
        if options.fresh or not _read(path):
            _table.start(path, overwrite=True)
        else:
            _table.reopen(path, _table.finished_part(path))
            print(f"Keeping the runs in {path}; --fresh repeats them.", file=sys.stderr)
    recorded = {solver: _read(path) for solver, path in paths.items()}
    names = _names(suite, options)
    for number, name in enumerate(names, 1):
        if waiting := [solver for solver in paths if name not in recorded[solver]]:
            print(f"{number}/{len(names)} {name}", file=sys.stderr, flush=True)
            problem = suites.load(name)
            for solver in waiting:
                _table.append(paths[solver], _fastest_attempt(solver, name, problem))


def _fastest_attempt(solver: str, name: str, problem: Problem) -> Row:
    rows = [suites.attempt(solver, name, problem)]
    if rows[0].solved and rows[0].seconds < _BRIEF_SECONDS:
        rows += [suites.attempt(solver, name, problem) for _ in range(2)]
    return min(rows, key=lambda row: row.seconds or math.inf)


def _complete_records(suite: str, options: Namespace) -> dict[str, Results]:
    names = _names(suite, options)
    records = {solver: _read(_path(suite, solver, options)) for solver in SOLVERS}
    return {
        solver: {name: rows[name] for name in names}
        for solver, rows in records.items()
        if rows.keys() >= {*names}
    }


def _read(path: Path) -> Results:
    """Without a last row that was cut short, or that another process is still writing."""
    if not (path.exists() and path.stat().st_size):
        return {}
    return {row.problem: row for row in parse(_table.finished_part(path), path, decimal=".")}


def _names(suite: str, options: Namespace) -> list[str]:
    if options.tiny:
        tiny = {
            "cutest": "cutest:BEALE cutest:DJTL",
            "cutest-bounded": "cutest:HS2",
            "bounded": "mixture-fit",
        }
        return tiny.get(suite, "beale wood").split()
    return suites.names(suite)


def _path(suite: str, solver: str, options: Namespace) -> Path:
    return options.records / suite / f"{re.sub('[^a-z0-9]+', '-', solver.lower())}.csv"
