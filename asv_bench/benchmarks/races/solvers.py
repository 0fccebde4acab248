"""cgcore and its peers as entrants for the referee of `cgcore.bench`. All stop on max|g| <= gtol alone."""

from contextlib import AbstractContextManager
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from cgcore.bench._meter import Meter, Objective, OutOfBudgetError
from cgcore.bench._referee import Entrant, timed_run
from cgcore.bench._rules import NO_LIMIT, Rules
from cgcore.bench._runners import Outcome, run_cgcore, run_scipy

from .objectives import Vector

RULES = Rules(gtol=1e-6, maxfev=20_000, joint=True)

OURS = ("auto", "dk")
SCIPY = {"SciPy CG": "CG", "L-BFGS-B": "L-BFGS-B"}
CG_DESCENT_MEMORY = {"CG_DESCENT": 11, "CG_DESCENT m=0": 0}  # 11 is its default
PEERS = (*SCIPY, *CG_DESCENT_MEMORY)
SOLVERS = (*OURS, *PEERS)
WITH_BOUNDS = (*OURS, "L-BFGS-B")


def entrant(solver: str, **options: Any) -> Entrant:
    """A peer, or any method of cgcore with its options."""
    if solver in CG_DESCENT_MEMORY:
        return Entrant(solver, partial(_run_cg_descent, CG_DESCENT_MEMORY[solver]))
    if solver in SCIPY:
        return Entrant(solver, partial(run_scipy, SCIPY[solver]))
    return Entrant(solver, partial(run_cgcore, {"method": solver, **options}))


def _run_cg_descent(memory: int, meter: Meter, x0: Vector, rules: Rules) -> Outcome:
    from pycgdescent import minimize

    def both(g: Vector, x: Vector) -> float:
        return meter.fg(x, g)[0]

    # Under joint rules a gradient alone is a whole call too.
    jac, funjac = (both, both) if rules.joint else (lambda g, x: meter.jac(x, g), None)
    options = {"memory": memory, "maxit": rules.maxiter or NO_LIMIT}
    try:
        result = minimize(meter.fun, x0, jac=jac, funjac=funjac, tol=rules.gtol, options=options)
    except OutOfBudgetError as budget:
        return Outcome(x0, 0, str(budget), f"Stopped by {budget}.")
    status = "false success" if result.success else "no progress"
    return Outcome(np.asarray(result.x), result.nit, status, result.message)


class Run(NamedTuple):
    x: Vector
    nit: int
    seconds: float
    meter: Meter

    @property
    def own_seconds(self) -> float:
        return self.seconds - self.meter.seconds


def solve(
    solver: str,
    objective: Objective,
    x0: Vector,
    *,
    maxiter: int,
    gtol: float = RULES.gtol,
    joint: bool = True,
    **options: Any,
) -> Run:
    """A timed run with no limit on the calls. A peer may overwrite `x0`."""
    rules = Rules(gtol=gtol, maxiter=maxiter, maxfev=NO_LIMIT, joint=joint)
    meter = Meter(objective, rules.maxfev)
    outcome, seconds = timed_run(entrant(solver, **options), meter, x0, rules)
    return Run(outcome.x, outcome.nit, seconds, meter)


def blas_threads(count: int) -> AbstractContextManager[Any]:
    import_module("scipy.optimize")  # it brings a BLAS of its own, which must be loaded to be limited
    return threadpool_limits(count, "blas")
