"""Timed races. The entrants take turns, so that a change in the machine's load touches all alike."""

import math
from collections.abc import Callable, Hashable, Sequence
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

from cgcore import Method

from .objectives import Springs, build
from .solvers import OURS, PEERS, RULES, SOLVERS, blas_threads, solve

Entrant = TypeVar("Entrant", bound=Hashable)
Figure = TypeVar("Figure", float, "Cost", "IterationTime")

ITERATIONS = 40
UNREACHABLE = 1e-30  # a tolerance that leaves the stopping to the count of iterations
FULL_MEMORY = "auto, full"  # on springs the default drops most pairs as spent, or takes up a band
OUR_METHODS = (*OURS, "hz", "prp+", FULL_MEMORY)
THREADS = (1, 2)
FORMS = ("joint", "separate")

ITERATION_SIZES = (10**2, 10**4, 10**6, 10**7)
LARGEST_FOR_PEERS = 10**6
SOLUTION_CASES = (
    "rosenbrock:2", "rosenbrock:1000", "rosenbrock:200000", "smoothing:10000", "smoothing:1000000",
    "logistic:200",
)  # fmt: skip
SEPARATE_CASES = ("rosenbrock:1000", "smoothing:10000", "logistic:200")
THREAD_CASES = ("springs:200000", "springs:2000000", "springs+blas:200000", "springs+blas:1000000")


class Cost(NamedTuple):
    """Of a solve. The seconds are infinite if it did not reach the tolerance."""

    seconds: float
    calls: int
    values: int
    gradients: int


class IterationTime(NamedTuple):
    """Seconds an iteration, with and without the objective's."""

    whole: float
    own: float


def take_turns(
    entrants: Sequence[Entrant], measure: Callable[[Entrant], Figure], seconds: float, least_rounds: int = 1
) -> dict[Entrant, Figure]:
    """Each entrant's least figure, over the rounds that begin within `seconds`."""
    deadline, rounds = perf_counter() + seconds, []
    while len(rounds) < least_rounds or perf_counter() < deadline:
        rounds.append([measure(entrant) for entrant in entrants])
    return dict(zip(entrants, map(min, zip(*rounds, strict=True)), strict=True))


def with_peers_if_small(ours: Sequence[str], n: int) -> tuple[str, ...]:
    return (*ours, *PEERS) if n <= LARGEST_FOR_PEERS else tuple(ours)


def warm_up(solvers: Sequence[str]) -> None:
    """Have each solver load what it loads on first use."""
    small = Springs(100)
    for solver in solvers:
        solve(solver, small, small.x0.copy(), maxiter=ITERATIONS)


def own_time(n: int, seconds: float = 3) -> dict[str, float]:
    """Each solver's own seconds an iteration, its setting up included."""
    springs, solvers = Springs(n), with_peers_if_small(OUR_METHODS, n)
    full: dict[str, Any] = {"method": Method("auto", memory=10), "precond": "pairs"}

    def measure(solver: str) -> float:
        name, options = ("auto", full) if solver == FULL_MEMORY else (solver, {})
        run = solve(name, springs, springs.x0.copy(), gtol=UNREACHABLE, maxiter=ITERATIONS, **options)
        return run.own_seconds / run.nit

    warm_up([solver for solver in solvers if solver != FULL_MEMORY])
    return take_turns(solvers, measure, seconds, least_rounds=2 if n <= LARGEST_FOR_PEERS else 1)


def solution(case: str, forms: Sequence[str] = ("joint",), seconds: float = 3) -> dict[tuple[str, str], Cost]:
    """The cost of max|g| <= 1e-6, by solver and by the form in which it gets the objective."""
    objective = build(case)

    def measure(entrant: tuple[str, str]) -> Cost:
        solver, form = entrant
        run = solve(solver, objective, objective.x0.copy(), maxiter=10_000, joint=form == "joint")
        taken = run.seconds if RULES.accept(*objective.fg(run.x)) else math.inf
        return Cost(taken, run.meter.calls, run.meter.nfev, run.meter.njev)

    warm_up(SOLVERS)
    return take_turns([(solver, form) for solver in SOLVERS for form in forms], measure, seconds)


def threaded(case: str, seconds: float = 5) -> dict[tuple[str, int], IterationTime]:
    """By method and the solver's threads. BLAS has two threads throughout."""
    objective = build(case)

    def measure(entrant: tuple[str, int]) -> IterationTime:
        method, threads = entrant
        run = solve(method, objective, objective.x0, gtol=UNREACHABLE, maxiter=ITERATIONS, threads=threads)
        return IterationTime(run.seconds / run.nit, run.own_seconds / run.nit)

    entrants = [(method, threads) for method in OURS for threads in THREADS]
    with blas_threads(max(THREADS)):
        return take_turns(entrants, measure, seconds, least_rounds=2)
