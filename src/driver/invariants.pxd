# What holds between any two stages. A checkpoint is held to it, and so is each step of a build with checks.

from libc.math cimport INFINITY, frexp

from common.status cimport RUNNING
from driver.state cimport (
    ASK_GRADIENT, ASK_HESSIAN, ASK_PRECONDITIONER, ASK_VALUE, CHECK, CHECK_BUDGET, CROSSING, DECIDE,
    END_ITERATION, JUDGE, MEASURE, PLAN, PREPARE, PREVIOUS_GRADIENT, PROBE, START, SURVEY, TRIAL_GRADIENT,
    TURN, Driver, State, asks_to_precondition,
)
from driver.units cimport keeps_peaks


cdef inline const char* broken_invariant(const Driver* driver) noexcept nogil:
    """The field that does not fit the others, or NULL."""
    cdef const State* state = &driver.state
    cdef bint is_asking = state.stage in (CHECK_BUDGET, ASK_VALUE, ASK_GRADIENT)
    cdef bint is_judging = state.stage in (JUDGE, DECIDE)
    cdef bint is_planning = state.stage in (PREPARE, ASK_PRECONDITIONER, PLAN)
    cdef bint has_trial = is_asking or is_judging or state.spare == TRIAL_GRADIENT
    cdef int exponent
    if state.stage == ASK_PRECONDITIONER and not asks_to_precondition(driver):
        return "stage"
    if state.purpose == START and state.stage not in (ASK_VALUE, ASK_GRADIENT, JUDGE):
        return "purpose"
    if state.purpose in (PROBE, CROSSING, SURVEY) and not (is_asking or is_judging):
        return "purpose"
    if state.purpose == MEASURE and state.stage not in (CHECK_BUDGET, ASK_GRADIENT, JUDGE, ASK_HESSIAN):
        return "purpose"
    if state.stage == ASK_HESSIAN and state.purpose != MEASURE:
        return "stage"
    if state.spare == TRIAL_GRADIENT and not (is_judging or is_planning):
        return "spare"
    if state.spare == PREVIOUS_GRADIENT and has_trial:
        return "spare"
    if state.unapplied_step != 0 and has_trial:
        return "unapplied_step"
    if state.is_planned and state.stage not in (DECIDE, END_ITERATION, CHECK, TURN):
        return "is_planned"
    if state.stage == TURN and not state.is_planned:
        return "is_planned"
    if state.must_restart and has_trial and state.purpose != START:
        return "must_restart"
    if state.survey.has_peaks and not keeps_peaks(driver):
        return "has_peaks"
    if state.counts.nfev == 0 and not (state.status == RUNNING and state.stage == ASK_VALUE):
        return "nfev"
    if not (state.last_nit >= 0 and state.last_nfev >= 0):
        return "budget"
    if not (state.scale < INFINITY and frexp(state.scale, &exponent) == 0.5):
        return "scale"
    return NULL
