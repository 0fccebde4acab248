"""Says why a solve ended, with the numbers, and what to try."""

from math import isfinite, isinf
from typing import NamedTuple

from cgcore._core.engine import CAUSES, brief_message, headline
from cgcore._result import Status

# An enum's members are slow to look up, which shows in the time of a small solve.
_CONVERGED, _UNBOUNDED = Status.CONVERGED, Status.UNBOUNDED
BUDGETS = {int(status): status.name.lower() for status in (Status.MAXITER, Status.MAXFEV, Status.MAXTIME)}
_UNJUDGED = (Status.RUNNING, Status.UNBOUNDED, Status.CALLBACK)
_NOT_ANALYTIC = (
    "real steps contradict the complex ones: fun is probably not analytic. Look for abs, conj, real or a "
    "norm in it, or use jac='3-point'."
)


class Findings(NamedTuple):
    status: int
    cause: int
    f: float
    gnorm: float
    tolerance: float  # NaN if the caller gave none
    start_f: float
    slope_ratio: float  # measured from values of f, over the gradient's claim
    noise: float
    nit: int
    nfev: int
    njev: int
    nrestart: int
    is_cut_short: bool  # the last search was cut short by max_step
    small_decrease: float  # what ftol comes to at this f
    n: int  # real variables
    metric: str | None  # in use
    idle_variable: int
    is_estimated: bool  # the gradient comes from differences
    is_contradicted: bool  # they are complex steps, and real ones disagree
    error: float  # of that gradient, in the tolerance's norm


def message(found: Findings) -> str:
    if found.status == _CONVERGED and CAUSES[found.cause] == "tolerance_met":
        return f"Converged: |g| = {found.gnorm:.3g} <= {found.tolerance:.3g}."
    if found.status == _CONVERGED and CAUSES[found.cause] == "small_decrease":
        fall = f"f falls by less than {found.small_decrease:.3g} a step"
        return f"Converged by ftol: {fall}. |g| = {found.gnorm:.3g}."
    if found.status == _CONVERGED and CAUSES[found.cause] == "target_met":
        return f"Converged: f = {found.f:.10g} has reached ftarget."
    if found.status == _CONVERGED:
        return f"{brief_message(found.status, found.cause)} |g| = {found.gnorm:.3g}."
    if found.gnorm <= found.tolerance and found.is_estimated and found.status not in _UNJUDGED:
        claim = f"differences give |g| = {found.gnorm:.3g} <= {found.tolerance:.3g}"
        return f"Not certain: {claim}, but {_doubt(found)}"
    if found.status == _UNBOUNDED:
        return (
            f"f seems unbounded below: it fell from {found.start_f:.6g} to {found.f:.6g} and was still "
            f"falling, with |g| = {found.gnorm:.3g}. Check the sign of f, and whether it has a lower bound; "
            "to keep to a local minimum near x0, set max_step."
        )
    if CAUSES[found.cause] == "bad_start":
        what = (
            f"f is {found.f}"
            if not isfinite(found.f)
            else f"f is {found.f:.6g}, but the gradient is not finite"
        )
        return (
            f"At x0, {what}. Look for NaN or inf in the data, and start where f and its gradient are defined."
        )

    gradient = "no gradient yet" if isinf(found.gnorm) else f"|g| = {found.gnorm:.3g}"
    tolerance = f" (tolerance {found.tolerance:.3g})" if found.tolerance >= 0 else ""
    return (
        f"{headline(found.status)} after {found.nit} iterations and {found.nfev} calls, "
        f"at f = {found.f:.10g} with {gradient}{tolerance}. {_advice(found)}"
    ).rstrip()


def _doubt(found: Findings) -> str:
    """Why an estimate that meets the tolerance does not show that the gradient does."""
    if found.is_contradicted:
        return _NOT_ANALYTIC
    if found.status in BUDGETS:
        return "the solve was stopped before their error was known. Raise the budget."
    if isinf(found.error):
        return "f is not finite on one side, so their error is unknown. Pass an exact jac."
    return (
        f"rounding or noise in f leaves them an error of about {found.error:.1g}. "
        f"Accept this point, set gtol above {4 * found.error:.1g}, or pass an exact jac."
    )


def advice_on_budget(found: Findings) -> str:
    return f"Raise {BUDGETS[found.status]}, or go on from the returned x." if found.status in BUDGETS else ""


def _advice(found: Findings) -> str:
    cause = CAUSES[found.cause]
    if found.is_contradicted:
        return f"The {_NOT_ANALYTIC}"
    if found.is_cut_short and found.status != Status.CALLBACK:
        return "The steps are as long as max_step allows: raise it, and check that f has a lower bound."
    if found.status in BUDGETS:
        advice = advice_on_budget(found)
        has_plunged = found.f < -1e9 * max(abs(found.start_f), 1)
        return (
            f"{advice} But f has fallen very far: check that it has a lower bound." if has_plunged else advice
        )
    if cause == "invalid_region":
        return (
            "Every step downhill from here enters an invalid region, where f or its gradient is NaN or inf. "
            "If the minimum lies on its edge, give bounds just inside it, or change variables (x = exp(u))."
        )
    if cause == "kink":
        return (
            "The gradient stays large, and jumps over the shortest steps: f has a kink here, or the gradient "
            "alone has noise. Smooth it; or for an L1 penalty, split x in two with bounds."
        )
    if cause == "jump":
        return (
            "f jumps up over the shortest steps downhill, as at a penalty. Make the penalty grow smoothly, "
            "or give bounds in its place."
        )
    if cause == "idle_variable":
        return (
            f"f no longer depends on variable {found.idle_variable} of the flat x, though it did: this "
            "may be a plateau, and no minimum. Start nearer to the answer, or give that variable bounds."
        )
    if cause == "uncertain":
        return (
            "No step gains any more, but the curvature says that this may be no minimum. "
            "Rescale or reparametrise the variables, or set gtol and no ftol to judge by the gradient alone."
        )
    if cause == "trial_limit":
        return "A line search needs more trials than maxls allows: raise it."
    if cause == "bad_preconditioner":
        return "g . precond(g) is not positive and finite: precond must be symmetric and positive definite."
    if cause == "wrong_gradient":
        evidence = f"Along -g, f changes at {found.slope_ratio:.3g} times the rate that the gradient predicts"
        if isinf(found.slope_ratio):
            evidence = "f keeps falling along directions in which the gradient has no slope"
        if found.is_estimated:
            return f"{evidence}: differences are too coarse here, or f is not smooth. Pass an exact jac."
        return (
            f"{evidence}: the gradient is probably wrong, or f has a kink here. "
            "Test it with cgcore.check_gradient(fun, jac, result.x)."
        )
    if cause in ("noise", "stall"):
        seen = "f and |g| have levelled off" if cause == "stall" else "No step lowers f any more"
        level = f" (about {found.noise / 4:.1g} in f)" if found.noise else ""
        remedy = "pass an exact jac" if found.is_estimated else "compute f and the gradient more precisely"
        return (
            f"{seen}: the tolerance is probably below the noise of rounding or of the model{level}. "
            f"Accept this point, set gtol above {found.gnorm:.3g}, or {remedy}."
        )
    return ""
