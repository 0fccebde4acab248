"""Problems solved and calls on whole collections.

A problem is solved if max|g| <= 1e-6 at the returned point within 20,000 calls, of whatever kind.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from statistics import geometric_mean

from cgcore import bench, problems
from cgcore.bench import Row, _referee
from cgcore.problems import Problem

from .solvers import RULES, SOLVERS, WITH_BOUNDS, blas_threads, entrant

HAS_CUTEST = find_spec("sif2jax") is not None

Results = Mapping[str, Row]  # one solver's, by problem


def names(suite: str) -> list[str]:
    """The problems of "cutest" or "cutest-bounded", or of a group in `cgcore.problems`."""
    if suite.startswith("cutest"):
        # The default method was tuned on these. The rest of sif2jax is kept apart, to test that tuning.
        return [f"cutest:{name}" for name in Path(__file__).with_name(f"{suite}.txt").read_text().split()]
    return problems.names(suite)


def solvers(suite: str) -> tuple[str, ...]:
    return WITH_BOUNDS if suite.endswith("bounded") else SOLVERS


def load(name: str) -> Problem:
    if not name.startswith("cutest:"):
        return problems.get(name)
    # JAX's threads cost more than most of these objectives, and would change the order of their sums.
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1")
    import jax

    jax.config.update("jax_cpu_enable_async_dispatch", False)
    return bench.cutest(name.removeprefix("cutest:"))


def attempt(solver: str, name: str, problem: Problem) -> Row:
    """One run, as a row of a bench's table whose `nfev` is the number of calls."""
    with blas_threads(1):  # more would change the rounding, and with it the counts
        row, _ = _referee.attempt(entrant(solver), problem, RULES)
    if row.status == "error":  # a bench takes it for a lost race, but here it is a broken benchmark
        raise RuntimeError(f"{solver} on {name}: {row.message}")
    return replace(row, problem=name)


def race(chosen: Iterable[str], solvers: Sequence[str] = SOLVERS) -> dict[str, Results]:
    results: dict[str, dict[str, Row]] = {solver: {} for solver in solvers}
    for name in chosen:
        problem = load(name)
        for solver in solvers:
            results[solver][name] = attempt(solver, name, problem)
    return dict(results)


def count_solved(results: Results) -> int:
    return sum(row.solved for row in results.values())


def count_false_successes(results: Results) -> int:
    return sum(row.status == "false success" for row in results.values())


def mean_ratio(results: Results, reference: Results, column: str = "nfev") -> float:
    """The geometric mean of a column over the reference's, on the problems that both solve."""
    ratios = [
        getattr(row, column) / getattr(reference[name], column)
        for name, row in results.items()
        if row.solved and reference[name].solved
    ]
    return geometric_mean(ratios) if ratios else float("nan")
