"""What a solve has learned of one objective serves the next, for as long as it predicts."""

from libc.math cimport fabs
from libc.string cimport memset

from common.switches cimport is_on
from driver.state cimport METRIC, SEARCH, Driver, State
from driver.steering cimport learn_last_step
from metrics.metric cimport Metric
from metrics.policy cimport OUTDATED, TRIAL_PAIRS, Policy, begin_anew


cdef extern from *:
    # Steps that are too short are corrected as they go, unless they are so many times too short.
    const double FAR_TOO_SHORT "1e3"

cdef enum:
    # A learned metric that needed no more pairs than this is nearly exact, and stale ones would overrule it.
    FEW_PAIRS = 16


cdef inline void forget_lessons(Driver* driver) noexcept nogil:
    memset(&driver.metric.policy, 0, sizeof(Policy))
    driver.metric.gamma = driver.metric.energy = 0
    driver.metric.reset(&driver.metric)
    driver.direction.reset(&driver.direction)


cdef inline int inherit(Driver* driver) noexcept nogil:
    """Returns for how many steps the lessons are on trial. A plain rule has none."""
    if driver.state.purpose == METRIC or driver.direction.pairs == 0:
        forget_lessons(driver)
        return 0
    learn_last_step(driver)
    begin_anew(&driver.metric.policy)
    if driver.metric.is_used and not driver.metric.is_given and is_on("score"):
        if driver.direction.newest_pair(&driver.direction).count <= FEW_PAIRS:
            driver.direction.reset(&driver.direction)
    return TRIAL_PAIRS


cdef inline void judge_inheritance(Driver* driver) noexcept nogil:
    """By the step just taken: the lessons foretell that f is lowest along the line at a step of 1."""
    cdef State* state = &driver.state
    cdef Metric* metric = &driver.metric
    if state.inherited_steps == 0 or state.purpose != SEARCH or not state.plain.dy > 0:
        return
    cdef double exact_step = state.line.step * (state.plain.dy - state.plain.gd) / state.plain.dy
    state.inherited_steps -= 1
    if metric.is_used and metric.update:  # a measured Hessian is renewed, and keeps its pattern
        metric.policy.total_change += fabs(1 - exact_step)
    elif not OUTDATED < exact_step < FAR_TOO_SHORT and is_on("score"):
        state.inherited_steps, state.must_restart = 0, True
        forget_lessons(driver)
