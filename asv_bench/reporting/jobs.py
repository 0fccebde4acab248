"""The section on jobs built with other libraries. The peers' runs are recorded, in a file for each job."""

import json
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from statistics import geometric_mean

from benchmarks.races.jobs import race

from .markdown import print_table

Gains = dict[str, list[float]]


def jobs(options: Namespace) -> None:
    """Inverse and design problems built with other libraries, at 30 to 300 calls."""
    wanted = options.job or list(race.CASES)
    cases = [case for case in wanted if case in race.INSTALLED]
    if missing := [case for case in wanted if case not in cases]:
        print(
            f"\nThese jobs are skipped, as they need asv_bench/requirements-jobs.txt: {', '.join(missing)}."
        )
    if not cases:
        return
    marks, budget = ((2, 3, 4), 5) if options.tiny else (race.MARKS, race.BUDGET)

    def rows() -> Iterator[list[object]]:
        table = []
        for case in cases:
            size, runs = _runs(case, marks, budget, options)
            table.append(race.gains(runs, marks, budget))
            yield [case, size, race.CASES[case].own_method or "–", *_cells(table[-1])]
        for title, summary in (("Geometric mean", geometric_mean), ("Worst", min)):
            yield [title, "", "", *_cells(_summarised(table, summary))]

    print_table(
        f"L-BFGS-B's calls over the entrant's, to reach the f that L-BFGS-B has after "
        f"{' / '.join(map(str, marks))} calls. A level that is not reached counts as {budget} calls. "
        "cgcore is given a flat x0; then told its grid or pattern; then given expensive=True too.",
        ("Job", "n", "Its own method", *race.ENTRANTS),
        rows(),
    )


def _runs(case: str, marks: tuple[int, ...], budget: int, options: Namespace) -> tuple[int, race.Runs]:
    """The job's size, and each entrant's run."""
    job, path = race.CASES[case].build(), options.records / "jobs" / f"{case.replace(' ', '-')}.json"
    known = json.loads(path.read_text()) if path.exists() and not (options.fresh or options.tiny) else {}
    runs = race.run_all(job, known, marks, budget)
    if not options.tiny:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps({peer: runs[peer] for peer in race.PEERS if peer in runs}))
    return job.x0.size, runs


def _summarised(table: list[Gains], summary: Callable[[Sequence[float]], float]) -> Gains:
    """Over the jobs that each entrant ran."""
    columns = {entrant: [gains[entrant] for gains in table if entrant in gains] for entrant in race.ENTRANTS}
    return {entrant: list(map(summary, zip(*rows, strict=True))) for entrant, rows in columns.items()}


def _cells(gains: Gains) -> list[str]:
    return ["/".join(f"{gain:.2f}" for gain in gains.get(entrant, ())) or "–" for entrant in race.ENTRANTS]
