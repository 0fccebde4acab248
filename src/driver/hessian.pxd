"""When to measure the Hessian, and whether to keep it. docs/metrics.md gives the reasons.

A measurement comes between the opening of a line and its first trial. One that finds nothing leaves the
solve on that line, as it was.
"""

from libc.math cimport INFINITY, fabs, log
from libc.stdint cimport int64_t

from common.request cimport CONSULT, Request
from directions.memory cimport LONG
from driver.band cimport consult_band, reserve_for_hessian
from driver.best cimport measure_current
from driver.outcome cimport tolerance
from driver.state cimport (
    ASK_HESSIAN, BEGIN, CHECK_BUDGET, MEASURE, NEW_FACE, NOTHING, NO_PATTERN, NUDGE, PREPARE, READY,
    ROUGHLY_READY, SEARCH, UNFIT, Driver, Finding, Gauge, State, go_to, set_metric,
)
from options.settings cimport SPARSE_HESSIAN, chooses_own_metric
from search.line cimport excess, trial_of
from search.searches cimport LastStep

cdef extern from *:
    # With a Hessian less steady than this, a look has to wait until its cost is a small share of the work.
    const double STEADY "0.03"

cdef enum:
    FIRST_LOOK = 8  # iterations


cdef inline bint is_demanded(const Driver* driver) noexcept nogil:
    return driver.settings.metric == SPARSE_HESSIAN


cdef inline bint may_measure(const Driver* driver) noexcept nogil:
    if is_demanded(driver):
        return True
    if driver.settings.max_step < INFINITY:  # nudges go by the size of x, and could be longer
        return False
    return chooses_own_metric(&driver.settings) and driver.space.n == driver.total_n > driver.direction.pairs


cdef inline void note_unrest(State* state) noexcept nogil:
    """Call once a step is accepted."""
    cdef double sy = state.line.step * state.plain.dy, change = 1
    if sy > 0 and not state.plain.changes_face:
        change = 6 * max(
            fabs(excess(&state.line, trial_of(&state.line, &state.sample))) - state.line.noise, 0
        ) / sy
    state.gauge.unrest += 0.25 * (min(change, 1) - state.gauge.unrest)
    state.gauge.drift += min(change, 1)


cdef inline double iterations_left(const Driver* driver) noexcept nogil:
    """If the gradient goes on falling at its mean rate so far."""
    cdef const State* state = &driver.state
    cdef double peak = state.progress.peak_gnorm, now = min(state.progress.gnorm, state.current.gnorm)
    cdef double goal = max(tolerance(driver, state.current.f), 1e-14 * peak)
    cdef double left = state.counts.nit * log(now / goal) / log(peak / now) if now < peak else INFINITY
    return min(left, state.last_nit - state.counts.nit, state.last_nfev - state.counts.nfev)


cdef inline bint is_worth_a_try(const Driver* driver) noexcept nogil:
    cdef const State* state = &driver.state
    cdef double cost = state.gauge.calls + 2
    if state.counts.nit < FIRST_LOOK or iterations_left(driver) < 20 + 3 * cost:
        return False
    return state.gauge.unrest < STEADY or state.counts.nit > 50 * cost


cdef inline bint has_paid(const Driver* driver) noexcept nogil:
    """Since the last measurement, by the gradient or by f."""
    cdef const State* state = &driver.state
    cdef const Gauge* gauge = &state.gauge
    cdef double rate = (gauge.mark.f - state.current.f) / (state.counts.njev - gauge.mark_calls)
    if state.current.gnorm < 0.2 * gauge.mark.gnorm:
        return True
    # One that was demanded from the start has no rate to beat, and then only a steady one is judged.
    return rate > 3 * gauge.rate and (gauge.rate > 0 or gauge.drift >= STEADY)


cdef inline Request consider_hessian(Driver* driver, bint has_new_face) noexcept nogil:
    """With a line just opened: go on to its first trial, or measure."""
    cdef State* state = &driver.state
    cdef Gauge* gauge = &state.gauge
    if gauge.has_no_pattern or driver.is_estimated or driver.space.reduce or not may_measure(driver):
        return go_to(state, CHECK_BUDGET)
    if state.counts.nit < gauge.due:
        if is_demanded(driver) and gauge.is_used and has_new_face:
            return begin_measuring(driver, NEW_FACE)
        return go_to(state, CHECK_BUDGET)

    if gauge.is_used and state.current.gnorm < 0.01 * gauge.mark.gnorm:  # it still serves
        gauge.failures = 0
        return keep_for(state, cycle(driver))
    if gauge.is_used:
        gauge.failures = 0 if has_paid(driver) else gauge.failures + 1
        if gauge.failures >= 2 and (not is_demanded(driver) or gauge.is_rough and gauge.drift < STEADY):
            return do_without(driver)
        if gauge.drift < STEADY:  # it would come out the same, and the restart would lose the conjugacy
            return keep_for(state, 2 * cycle(driver))
    elif not (is_demanded(driver) or is_worth_a_try(driver)):
        if state.counts.njev > 2 * gauge.mark_calls + 8:
            note_rate(state)
        return go_to(state, CHECK_BUDGET)
    elif state.counts.njev > gauge.mark_calls + 4:
        note_rate(state)
    set_mark(state)
    return begin_measuring(driver, BEGIN)


cdef inline Request keep_for(State* state, int64_t iterations) noexcept nogil:
    state.gauge.due = state.counts.nit + iterations
    set_mark(state)
    return go_to(state, CHECK_BUDGET)


cdef inline void set_mark(State* state) noexcept nogil:
    state.gauge.mark, state.gauge.mark_calls = state.current, state.counts.njev


cdef inline void note_rate(State* state) noexcept nogil:
    cdef double before = state.gauge.mark.f if state.gauge.mark_calls else state.start.f
    state.gauge.rate = (before - state.current.f) / (state.counts.njev - state.gauge.mark_calls)
    set_mark(state)


cdef inline int64_t cycle(const Driver* driver) noexcept nogil:
    """Iterations between measurements. A sparse factor is dear, so if it does not pay it is kept longer."""
    cdef const Gauge* gauge = &driver.state.gauge
    if is_demanded(driver):
        return max(gauge.calls, 6) << min(gauge.failures, 20)
    return max(gauge.calls // 2, 4)


cdef inline Request begin_measuring(Driver* driver, Finding told) noexcept nogil:
    cdef Gauge* gauge = &driver.state.gauge
    if not gauge.is_used and (is_demanded(driver) or gauge.width):
        if not reserve_for_hessian(driver):
            gauge.has_no_pattern = True
            return go_to(&driver.state, CHECK_BUDGET)
        if driver.space.n >= LONG and not is_demanded(driver):  # the band is about to overwrite the pairs
            driver.direction.reset(&driver.direction)
    driver.state.purpose, gauge.finding, driver.trial_is_placed = MEASURE, told, False
    return go_to(&driver.state, ASK_HESSIAN)


cdef inline Request ask_hessian(Driver* driver) noexcept nogil:
    if driver.is_estimated:
        return take_finding(driver, UNFIT)
    if is_demanded(driver):
        return CONSULT
    return take_finding(driver, consult_band(driver, driver.state.gauge.finding))


cdef inline Request take_finding(Driver* driver, Finding finding) noexcept nogil:
    cdef State* state = &driver.state
    cdef Gauge* gauge = &state.gauge
    cdef bint is_new_face = gauge.finding == NEW_FACE
    cdef int64_t calls = state.counts.njev - gauge.mark_calls
    state.spare, gauge.finding = NOTHING, finding
    if finding == NUDGE:
        state.trial.f = state.current.f  # a separate jac brings no value
        return go_to(state, CHECK_BUDGET)
    state.purpose = SEARCH
    if finding == READY or finding == ROUGHLY_READY:
        gauge.is_rough |= finding == ROUGHLY_READY
        if not is_new_face:
            # The first measurement does not know the variables' units, so a second is always worth taking.
            gauge.calls, gauge.drift = calls, 0 if gauge.is_used else 1
            gauge.due = state.counts.nit + cycle(driver)
        return switch_metric(driver, True)
    gauge.has_no_pattern = finding == NO_PATTERN
    if gauge.width and gauge.colour == 0:  # the band is found, and not yet measured
        return go_to(state, CHECK_BUDGET)
    return do_without(driver)


cdef inline Request do_without(Driver* driver) noexcept nogil:
    """For so long that trying again costs a small share of the work."""
    cdef State* state = &driver.state
    cdef bint is_mishap = is_demanded(driver) and not (state.gauge.is_rough and state.gauge.failures >= 2)
    state.gauge.due = 3 * state.counts.nit + (10 if is_mishap else 20 * state.gauge.calls)
    state.gauge.failures = 0
    set_mark(state)
    return switch_metric(driver, False) if state.gauge.is_used else go_to(state, CHECK_BUDGET)


cdef inline Request switch_metric(Driver* driver, bint is_used) noexcept nogil:
    """Leave the line that was opened, for steepest descent in the new metric."""
    cdef State* state = &driver.state
    set_metric(driver, is_used)
    state.plain = measure_current(driver)
    state.safe_step, state.must_restart, state.last = is_used, True, LastStep(0, 0, 0, 0, 0, 0)
    return go_to(state, PREPARE)
