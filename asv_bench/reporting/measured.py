"""The sections that measure afresh each time."""

import math
import os
import platform
from argparse import Namespace
from importlib import metadata
from pathlib import Path
from statistics import geometric_mean

from benchmarks.races import bandwidth, batches, footprint, metrics, speed
from benchmarks.races import fits as everyday
from benchmarks.races.solvers import OURS, PEERS, SOLVERS

import cgcore

from .markdown import figure, print_table


def machine(options: Namespace) -> None:
    """The processor, and the versions of the solvers."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    limits = [f"{name}={value}" for name, value in os.environ.items() if name.endswith("_NUM_THREADS")]
    rows = [
        ("Processor", f"{models[0] if models else platform.machine()}, {os.cpu_count()} logical cores"),
        ("Thread limits", ", ".join(limits) or "none"),
        ("System", f"{platform.system()}, Python {platform.python_version()}"),
        ("cgcore", cgcore.__version__),
        *((package, metadata.version(package)) for package in ("numpy", "scipy", "pycgdescent")),
    ]
    print_table("The machine.", ("", ""), rows)


def fits(options: Namespace) -> None:
    """The share of small fits that come out right."""
    results = everyday.race(1) if options.tiny else everyday.race()

    def cell(solver: str, form: str) -> str:
        counts = results[solver, form]
        return f"{counts['right'] / counts.total():.1%} ({counts['false success']})"

    print_table(
        f"The share of {next(iter(results.values())).total()} fits that are right (and the false successes).",
        ("Solver", *(form.capitalize() for form in everyday.FORMS)),
        ([solver, *(cell(solver, form) for form in everyday.FORMS)] for solver in everyday.SOLVERS),
    )


def conditioning(options: Namespace) -> None:
    """Badly conditioned problems, with and without a better metric."""

    def row(case: str) -> list[object]:
        runs = metrics.race(case).values()
        cells = (f"{figure(1e3 * run.seconds)} ({run.nfev:,})" if run.solved else "fails" for run in runs)
        return [case, next(iter(runs)).n, metrics.CASES[case][1] or "default", *cells]

    print_table(
        "Milliseconds (and calls).",
        ("Problem", "n", "precond", *metrics.ENTRANTS),
        map(row, ["chained-rosenbrock"] if options.tiny else metrics.CASES),
    )


def growth(options: Namespace) -> None:
    """How the cost of a measured Hessian grows with n."""
    if not footprint.CAN_MEASURE_MEMORY:
        print("\nGrowth is skipped: peak memory is read from Linux's /proc.")
        return

    def row(case: str, n: int) -> list[object]:
        calls, seconds, size = footprint.cost_of_metric(case, n)
        return [case, n, calls, seconds, size / 1e6]

    sizes = {"beam": [2000]} if options.tiny else metrics.GROWTH
    print_table(
        "On one thread. The memory is the rise of the resident size, with the objective's temporaries.",
        ("Problem", "n", "Calls", "Own seconds", "MB"),
        (row(case, n) for case in sizes for n in sizes[case]),
    )


def iteration(options: Namespace) -> None:
    """The solver's own time an iteration."""
    solvers = (*speed.OUR_METHODS, *PEERS)
    pairs = (("CG_DESCENT m=0", "dk"), ("L-BFGS-B", "auto"), ("L-BFGS-B", speed.FULL_MEMORY))

    def row(n: int) -> list[object]:
        own = dict.fromkeys(solvers, math.nan) | speed.own_time(n, **_patience(options))
        return [n, *(1e6 * own[solver] for solver in solvers), *(own[a] / own[b] for a, b in pairs)]

    print_table(
        f"Microseconds an iteration outside the objective, over {speed.ITERATIONS} iterations.",
        ("n", *solvers, *(f"{a} / {b}" for a, b in pairs)),
        map(row, [100] if options.tiny else speed.ITERATION_SIZES),
    )


def memory(options: Namespace) -> None:
    """Peak memory."""
    if not footprint.CAN_MEASURE_MEMORY:
        print("\nPeak memory is skipped: it is read from Linux's /proc.")
        return

    def cell(solver: str, n: int) -> object:
        if solver not in speed.with_peers_if_small(OURS, n):
            return math.nan
        size = footprint.peak_bytes(solver, n)
        return f"{footprint.in_vectors(size, n):.1f} ({figure(size / 1e6)})"

    sizes = footprint.SIZES[:1] if options.tiny else footprint.SIZES
    print_table(
        "Rise in resident memory, in vectors of n (and MB), with the gradients that the objective returns.",
        ("n", *SOLVERS),
        ([n, *(cell(solver, n) for solver in SOLVERS)] for n in sizes),
    )


def solution(options: Namespace) -> None:
    """Time to a solution with cheap objectives."""
    gains = []

    def row(case: str) -> list[object]:
        measured = speed.solution(case, **_patience(options))
        costs = {solver: cost for (solver, _), cost in measured.items()}
        gains.append(min(costs[peer].seconds for peer in PEERS) / costs["auto"].seconds)
        cells = [f"{figure(1e3 * cost.seconds)} ({cost.calls:,})" for cost in costs.values()]
        return [_label(case), *cells, "no peer" if gains[-1] == math.inf else gains[-1]]

    print_table(
        "Milliseconds (and calls) to max|g| ≤ 1e-6.",
        ("Problem", *SOLVERS, "Fastest peer / auto"),
        map(row, ["rosenbrock:2", "smoothing:100"] if options.tiny else speed.SOLUTION_CASES),
    )
    if contested := [gain for gain in gains if 0 < gain < math.inf]:
        print(
            f"\nFastest peer / auto, on the {len(contested)} of {len(gains)} problems that both solve: "
            f"{figure(geometric_mean(contested))} in geometric mean, {figure(min(contested))} at worst."
        )


def separate(options: Namespace) -> None:
    """Trials of the value alone, where the gradient has its own function."""

    def row(case: str) -> list[object]:
        costs = speed.solution(case, ("separate",), seconds=0).values()
        return [_label(case), *(f"{cost.values:,} / {cost.gradients:,}" for cost in costs)]

    print_table(
        "Values / gradients to max|g| ≤ 1e-6.",
        ("Problem", *SOLVERS),
        map(row, ["logistic:5"] if options.tiny else speed.SEPARATE_CASES),
    )


def threads(options: Namespace) -> None:
    """One thread against two, also beside threaded BLAS."""

    def rows(case: str) -> list[list[object]]:
        paces = speed.threaded(case, **_patience(options))
        pairs = {method: (paces[method, 1], paces[method, 2]) for method in OURS}
        return [
            [_label(case), method, 1e3 * one.whole, 1e3 * two.whole, one.whole / two.whole, one.own / two.own]
            for method, (one, two) in pairs.items()
        ]

    print_table(
        "Milliseconds an iteration, the objective's included. BLAS has two threads throughout.",
        ("Objective", "Method", "threads=1", "threads=2", "Speed-up", "Speed-up of the solver's part"),
        (
            row
            for case in (["springs+blas:100"] if options.tiny else speed.THREAD_CASES)
            for row in rows(case)
        ),
    )


def batch(options: Namespace) -> None:
    """Many small compiled problems."""
    count, sample = (100, 5) if options.tiny else (batches.COUNT, batches.SAMPLE)
    figures = batches.throughput(count, sample, **_patience(options))
    loop = figures[batches.LOOP].seconds_each
    print_table(
        f"{count:,} problems of four variables. The loop is timed on the first {sample}.",
        ("", "Microseconds a problem", "Speed over the loop", "Solved"),
        ([name, 1e6 * each, loop / each, f"{solved:.3%}"] for name, (each, solved) in figures.items()),
    )


def imports(options: Namespace) -> None:
    """Import time."""
    seconds = speed.take_turns(footprint.MODULES, footprint.import_seconds, 0 if options.tiny else 5)
    print_table(
        "Milliseconds to import, after NumPy.", footprint.MODULES, [[1e3 * each for each in seconds.values()]]
    )


def kernels(options: Namespace) -> None:
    """The kernels' share of the memory bandwidth."""
    n = 1000 if options.tiny else bandwidth.SIZE

    def row(count: int) -> list[object]:
        triad, update, solver, seconds = bandwidth.rates(count, n, **_patience(options))
        rates = [rate / 1e9 for rate in (solver, triad, update)]
        return [count, 1e3 * seconds, *rates, f"{solver / triad:.0%}", f"{solver / update:.0%}"]

    print_table(
        f"`dk` at n = {n:,} beside the triad a = b + s·c and the update a += s·c. Rates are in GB/s.",
        ("Threads", "Own ms an iteration", "dk", "Triad", "Update", "dk / triad", "dk / update"),
        map(row, speed.THREADS),
    )


def _patience(options: Namespace) -> dict[str, float]:
    return {"seconds": 0} if options.tiny else {}


def _label(case: str) -> str:
    kind, n = case.split(":")
    return f"{kind}, n = {int(n):,}"
