# The few words for each ending that need no Python. The facade adds the numbers and the advice.

from common.status cimport (
    BAD_PRECONDITIONER, BAD_START, BELOW_NOISE, CALLBACK, CONVERGED, IDLE_VARIABLE, INVALID_REGION, JUMP,
    KINK, MAXFEV, MAXITER, MAXTIME, NEGLIGIBLE_GAIN, NOT_FINITE, NO_PROGRESS, SETTLED, SMALL_DECREASE,
    TARGET_MET, UNBOUNDED, UNCERTAIN, WRONG_GRADIENT, Cause, Status,
)


cdef const char* describe_status(Status status) noexcept nogil:
    if status == CONVERGED:
        return "Converged"
    if status == MAXITER:
        return "Stopped by maxiter"
    if status == NO_PROGRESS:
        return "No further progress"
    if status == NOT_FINITE:
        return "Stopped by values that are not finite"
    if status == MAXFEV:
        return "Stopped by maxfev"
    if status == MAXTIME:
        return "Stopped by maxtime"
    if status == UNBOUNDED:
        return "f seems unbounded below"
    if status == CALLBACK:
        return "Stopped by the callback"
    return "Not finished"


cdef const char* describe_cause(Status status, Cause cause) noexcept nogil:
    """To follow the status directly."""
    if status == CONVERGED and cause == SMALL_DECREASE:
        return ": f falls by less than ftol"
    if status == CONVERGED and cause == TARGET_MET:
        return ": f has reached ftarget"
    if status == CONVERGED and cause == NEGLIGIBLE_GAIN:
        return ": what is left to gain is negligible"
    if status == CONVERGED and cause == BELOW_NOISE:
        return ": what is left to gain is below the noise in f"
    if status == CONVERGED and cause == SETTLED:
        return ": x has settled"
    if status != NO_PROGRESS and status != NOT_FINITE:
        return ""
    if cause == BAD_START:
        return ": the start, or f or its gradient there"
    if cause == INVALID_REGION:
        return ": f falls towards a region where it is not defined"
    if cause == WRONG_GRADIENT:
        return ": the gradient is probably wrong"
    if cause == BAD_PRECONDITIONER:
        return ": precond is not positive definite"
    if cause == KINK:
        return ": f probably has a kink here"
    if cause == JUMP:
        return ": f jumps up here"
    if cause == IDLE_VARIABLE:
        return ": f no longer depends on a variable"
    if cause == UNCERTAIN:
        return ": the steps gain nothing, but this may be no minimum"
    return ": the tolerance is probably below the noise"
