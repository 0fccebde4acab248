# What holds between any two stages. A checkpoint is held to it, and so is each step of a build with checks.

from libc.math cimport INFINITY, frexp

from common.status cimport RUNNING
from driver.state cimport (
    ASK_GRADIENT, ASK_LESSON, ASK_METRIC, ASK_NORM, ASK_PRECONDITIONER, ASK_VALUE, CHECK, CHECK_BUDGET,
    DECIDE, END_ITERATION, IN_X_BEST, JUDGE, METRIC, MODEL, NEWTON, NEXT_LINE, NUDGE, OPEN_LINE, PLAN,
    PLATEAU, PREPARE, PREVIOUS_GRADIENT, PROBE, RESCALED, START, TRIAL_GRADIENT, Driver, State,
)
from search.line cimport ACCEPT, ACCEPT_AND_RESTART, TRY


cdef inline const char* broken_invariant(const Driver* driver) noexcept nogil:
    """The field that does not fit the others, or NULL."""
    cdef const State* state = &driver.state
    cdef bint is_asking = state.stage in (CHECK_BUDGET, ASK_VALUE, ASK_GRADIENT)
    cdef bint is_judging = state.stage in (ASK_NORM, JUDGE, DECIDE)
    cdef bint is_planning = state.stage in (PREPARE, ASK_PRECONDITIONER, PLAN)
    cdef bint has_trial = is_asking or is_judging or state.spare == TRIAL_GRADIENT
    cdef bint is_on_line = has_trial or state.stage == ASK_METRIC
    cdef bint is_opening = state.stage in (NEXT_LINE, ASK_LESSON, OPEN_LINE) or (
        state.stage == ASK_PRECONDITIONER and driver.direction.first_loop
    )
    cdef int exponent
    if state.stage in (ASK_PRECONDITIONER, ASK_NORM) and not driver.metric.is_used:
        return "stage"
    if state.stage == ASK_LESSON and not (
        driver.metric.learn and driver.direction.newest_pair(&driver.direction).s
    ):
        return "stage"
    if state.stage == ASK_NORM and not (driver.settings.has_metric_norm and state.spare == TRIAL_GRADIENT):
        return "stage"
    if state.purpose == START and state.stage not in (ASK_VALUE, ASK_GRADIENT, ASK_NORM, JUDGE):
        return "purpose"
    if state.purpose in (PROBE, PLATEAU, RESCALED, NEWTON, NUDGE) and not (is_asking or is_judging):
        return "purpose"
    if state.purpose == METRIC and not (is_asking or state.stage in (JUDGE, ASK_METRIC)):
        return "purpose"
    if state.purpose == MODEL and not (is_asking or state.stage == JUDGE):
        return "purpose"
    if state.stage == ASK_METRIC and not (state.purpose == METRIC and driver.metric.answer):
        return "stage"
    if state.spare == TRIAL_GRADIENT and not (is_judging or is_planning):
        return "spare"
    if state.spare == PREVIOUS_GRADIENT and has_trial:
        return "spare"
    if state.unapplied_step != 0 and has_trial:
        return "unapplied_step"
    if state.is_planned != is_opening and state.stage not in (DECIDE, END_ITERATION, CHECK):
        return "is_planned"
    if state.must_restart and is_on_line and state.purpose not in (START, MODEL):
        return "must_restart"
    if state.nudge.steps and state.best.place != IN_X_BEST:
        return "nudge"
    if state.line.promised not in (TRY, ACCEPT, ACCEPT_AND_RESTART):
        return "promised"
    if state.counts.nfev == 0 and not (state.status == RUNNING and state.stage == ASK_VALUE):
        return "nfev"
    if not (state.last_nit >= 0 and state.last_nfev >= 0):
        return "budget"
    if not (state.factor < INFINITY and frexp(state.factor, &exponent) == 0.5):
        return "factor"
    return NULL
