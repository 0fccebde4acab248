"""Many four-variable problems: `minimize_many` against a Python loop over L-BFGS-B.

The objective is compiled, or else NumPy's for many rows at once.
"""

from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

import cgcore

from .objectives import Vector
from .solvers import OURS, RULES
from .speed import THREADS, take_turns

COUNT, SAMPLE = 10**5, 500
LOOP = "L-BFGS-B loop"
_BATCHED = {f"{method}, threads={threads}": (method, threads) for method in OURS for threads in THREADS}
_VECTORIZED = {"vectorized": None, "vectorized, batch_size=1024": 1024}
ENTRANTS = (*_BATCHED, *_VECTORIZED, LOOP)


class Throughput(NamedTuple):
    seconds_each: float
    share_solved: float


def _valleys(x: Any, g: Any, bottoms: Any) -> Any:
    """Two of Rosenbrock's valleys, each with its lowest point at (bottom, bottom²)."""
    value = 0.0
    for k in range(2):
        along = x[2 * k]
        height, miss = x[2 * k + 1] - along * along, along - bottoms[k]
        value += 100 * height * height + miss * miss
        g[2 * k] = 2 * miss - 400 * along * height
        g[2 * k + 1] = 200 * height
    return value


def _all_valleys(x: Any, bottoms: Any) -> tuple[Any, Any]:
    g = np.empty_like(x)
    return _valleys(x.T, g.T, bottoms.T), g


def throughput(count: int = COUNT, sample: int = SAMPLE, seconds: float = 10) -> dict[str, Throughput]:
    """The loop solves only the first `sample` problems. It calls the same compiled objective."""
    import numba
    from scipy.optimize import minimize

    valleys, doubles = numba.njit(_valleys), numba.types.CPointer(numba.float64)
    signature = numba.float64(numba.intp, doubles, doubles, doubles)
    compiled = cgcore.Compiled(numba.cfunc(signature)(lambda n, x, g, data: valleys(x, g, data)))

    def fg(x: Vector, bottom: Vector) -> tuple[float, Vector]:
        g = np.empty(4)
        return valleys(x, g, bottom), g

    random = np.random.default_rng(0)
    starts, bottoms = random.uniform(-1, 1, (count, 4)), random.uniform(0.5, 1.5, (count, 2))
    shares = {}

    def measure(entrant: str) -> float:
        started = perf_counter()
        if entrant == LOOP:
            options = {"gtol": RULES.gtol, "ftol": 0}
            gradients = [
                minimize(fg, start, (bottom,), method="L-BFGS-B", jac=True, options=options).jac
                for start, bottom in zip(starts[:sample], bottoms[:sample], strict=True)
            ]
        elif entrant in _VECTORIZED:
            options = {"jac": True, "gtol": RULES.gtol, "batch_size": _VECTORIZED[entrant]}
            gradients = cgcore.minimize_many(_all_valleys, starts, bottoms, vectorized=True, **options).jac
        else:
            method, threads = _BATCHED[entrant]
            result = cgcore.minimize_many(
                compiled, starts, bottoms, method=method, gtol=RULES.gtol, threads=threads
            )
            gradients = result.jac
        taken = perf_counter() - started
        shares[entrant] = float(np.mean(np.abs(gradients).max(axis=1) <= RULES.gtol))
        return taken / len(gradients)

    fg(starts[0], bottoms[0])  # compiles it for arrays
    least = take_turns(ENTRANTS, measure, seconds, least_rounds=2)
    return {entrant: Throughput(least[entrant], shares[entrant]) for entrant in ENTRANTS}
