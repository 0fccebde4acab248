"""The sections on fields and on manifolds."""

import math
from argparse import Namespace
from statistics import geometric_mean

from benchmarks.races import fields as on_grids
from benchmarks.races import footprint
from benchmarks.races import manifolds as on_manifolds

from .markdown import figure, print_table

# A shorter vector takes too few pages to show in the resident size.
_FEWEST_WEIGHED = 10**4


def fields(options: Namespace) -> None:
    """PDEs, imaging and inverse problems on a grid."""
    ratios = []

    def row(case: str) -> list[object]:
        runs = on_grids.race(case)
        ours, _, *peers = runs.values()
        if peers := [peer for peer in peers if peer.solved]:
            ratios.append(
                [min(getattr(p, name) for p in peers) / getattr(ours, name) for name in ("nfev", "seconds")]
            )
        cells = [
            f"{figure(1e3 * run.seconds)} ({run.nfev:,})" if run.solved else "fails" for run in runs.values()
        ]
        return [case, " × ".join(map(str, on_grids.CASES[case][1])), *cells, *["–"] * (4 - len(cells))]

    cases = ["allen-cahn"] if options.tiny else on_grids.CASES
    print_table("Milliseconds (and calls).", ("Problem", "Grid", *on_grids.ENTRANTS), map(row, cases))
    calls, seconds = (figure(geometric_mean(column)) for column in zip(*ratios, strict=True))
    print(f"\nThe best peer on each takes {calls} times the calls, and the fastest {seconds} times as long.")


def field_growth(options: Namespace) -> None:
    """How the cost of the filter grows with the grid."""
    if not footprint.CAN_MEASURE_MEMORY:
        print("\nGrowth is skipped: peak memory is read from Linux's /proc.")
        return

    def row(shape: tuple[int, ...]) -> list[object]:
        calls, seconds, size = footprint.cost_of_filter(shape)
        n = math.prod(shape)
        return [
            " × ".join(map(str, shape)),
            calls,
            seconds,
            1e9 * seconds / calls / n,
            footprint.in_vectors(size, n) if n >= _FEWEST_WEIGHED else "–",
        ]

    print_table(
        "The heated body. The memory is the rise of the resident size, with the objective's temporaries.",
        ("Grid", "Calls", "Own seconds", "Own ns a call and variable", "Vectors of n"),
        map(row, on_grids.GROWTH[:1] if options.tiny else on_grids.GROWTH),
    )


def manifolds(options: Namespace) -> None:
    """Unit vectors, orthonormal columns and covariances."""

    def row(case: str) -> list[object]:
        figures = on_manifolds.race(case).values()
        return [
            case,
            *(f"{figure(1e3 * s)} ({calls:,.0f})" if s < math.inf else "fails" for calls, s in figures),
        ]

    def own_row(side: int) -> list[object]:
        free, confined = (
            min(on_manifolds.own_seconds(side, flag) for _ in range(2)) for flag in (False, True)
        )
        return [side * side, 1e3 * free, 1e3 * confined, confined / free]

    cases = ["charges"] if options.tiny else on_manifolds.CASES
    print_table("Milliseconds (and calls).", ("Problem", *on_manifolds.ENTRANTS), map(row, cases))
    print_table(
        "Milliseconds an iteration outside the objective.",
        ("Spins", "No manifold", "Sphere", "Ratio"),
        map(own_row, [20] if options.tiny else [316, 1000]),
    )
