"""One run of one method. The referee counts the calls and judges the result, and takes no solver's word."""

import time
import warnings
from typing import Any, NamedTuple

from cgcore.bench._meter import Meter
from cgcore.bench._rules import Rules
from cgcore.bench._runners import Outcome, Runner
from cgcore.bench._table import Row
from cgcore.problems._problem import Problem, Vector


class Entrant(NamedTuple):
    label: str
    run: Runner


def timed_run(entrant: Entrant, meter: Meter, x0: Vector, rules: Rules) -> tuple[Outcome, float]:
    """The outcome, and the seconds that it took."""
    with warnings.catch_warnings(action="ignore"):  # the outcome says how the run went
        started = time.perf_counter()
        outcome = entrant.run(meter, x0, rules)
        return outcome, time.perf_counter() - started


def attempt(entrant: Entrant, problem: Problem, rules: Rules) -> tuple[Row, Vector | None]:
    """The row of one run, and the point at which it ended. An exception in the run becomes the row."""
    meter, x = Meter(problem, rules.maxfev), None
    try:
        for function in (problem.fun, problem.fg):
            function(problem.x0.copy())  # a first call pays for compiling and for cold caches
        (x, nit, status, message), seconds = timed_run(entrant, meter, problem.x0.copy(), rules)
        value, gradient = problem.fg(x.copy())
        gradient = meter.projected(x, gradient)
        solved = rules.accept(value, gradient)
        verdict: dict[str, Any] = {
            "solved": solved,
            "nit": nit,
            "seconds": float(f"{seconds:.4g}"),
            "f": value,
            "gnorm": rules.gradient_norm(gradient),
            "status": "converged" if solved else status,
            "message": "" if solved else " ".join(message.split()),
        }
    except Exception as error:
        verdict = failure(error)
    counts: dict[str, Any] = {"n": problem.n, "nfev": meter.nfev, "njev": meter.njev}
    return Row(problem=problem.name, method=entrant.label, settings=str(rules), **counts, **verdict), x


def failure(error: Exception) -> dict[str, Any]:
    return {
        "solved": False,
        "status": "error",
        "message": " ".join(f"{type(error).__name__}: {error}".split()),
    }
