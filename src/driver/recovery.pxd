"""What follows a failed search: a probe, then a remedy for what it found, or the end."""

from common.request cimport Request
from common.status cimport (
    CONVERGED, INVALID_REGION, NOISE, NOT_FINITE, NO_PROGRESS, SMALL_FALL, STALL, TRIAL_LIMIT, WRONG_GRADIENT,
    Cause, Status,
)
from driver.best cimport leave_line, measure_current
from driver.hessian cimport do_without
from driver.outcome cimport small_fall
from driver.state cimport CHECK_BUDGET, CROSSING, PREPARE, PROBE, SEARCH, Driver, State, end, go_to
from driver.steering cimport noise_in_line
from driver.units cimport open_survey
from search.line cimport Line, open_line
from search.probe cimport found_plateau, found_wrong_slope, start_probe

cdef enum:
    # Times that the allowance for noise may be raised with no progress between.
    MAX_NOISE_RISES = 3


cdef inline Request begin_probe(Driver* driver) noexcept nogil:
    start_probe(&driver.state.probe, &driver.state.line)
    driver.state.purpose, driver.trial_is_placed = PROBE, False
    return go_to(&driver.state, CHECK_BUDGET)


cdef inline Request recover(Driver* driver) noexcept nogil:
    """After a search has failed: allow for the noise that was found, or restart, or give up."""
    cdef State* state = &driver.state
    cdef bint was_crossed = state.purpose == CROSSING, was_probed = state.purpose == PROBE or was_crossed
    cdef bint is_wrong = was_probed and found_wrong_slope(&state.probe)
    state.purpose = SEARCH
    state.progress.setbacks += not was_crossed
    if was_probed:
        state.gradient_noise = state.probe.gradient_noise / state.scale
    if was_probed and not is_wrong and 2 * state.probe.noise > state.line.noise:
        state.noise = 4 * state.probe.noise / state.scale
        if state.noise_rises < MAX_NOISE_RISES and not state.has_stalled:
            state.noise_rises += 1
            state.line.noise = noise_in_line(driver)
            open_line(&state.line, state.line.first_step)
            return go_to(state, CHECK_BUDGET)

    if state.since_restart > 0:
        leave_line(driver)
        state.must_restart = True
        state.plain = measure_current(driver)
        return go_to(state, PREPARE)
    if state.gauge.is_used:
        leave_line(driver)
        return do_without(driver)
    if was_probed and not was_crossed and may_cross(driver):
        state.purpose = CROSSING
        open_line(&state.line, state.line.first_step)
        return go_to(state, CHECK_BUDGET)
    if not was_probed or (state.met_wall and not is_wrong):
        return survey_or_end(driver, NOT_FINITE, INVALID_REGION)
    if is_wrong:
        return end(state, NO_PROGRESS, WRONG_GRADIENT)
    if state.ran_out_of_trials and 2 * state.probe.noise <= state.line.noise:
        return end(state, NO_PROGRESS, TRIAL_LIMIT)
    return survey_or_end(driver, NO_PROGRESS, STALL if state.has_stalled else NOISE)


cdef inline bint is_lost_in_noise(const Driver* driver) noexcept nogil:
    """Whether a search that drags on has only noise to go by."""
    cdef const State* state = &driver.state
    return state.current.gnorm < state.gradient_noise and driver.settings.search.is_guarded and (
        state.line.trials >= 5 and not state.line.low.f < state.line.f0 - state.line.noise
    )


cdef inline bint may_cross(const Driver* driver) noexcept nogil:
    cdef const Line* line = &driver.state.line
    return driver.settings.search.is_guarded and found_plateau(&driver.state.probe) and (
        -line.first_step * line.slope0 > 1e4 * line.noise and not driver.state.has_stalled
    )


cdef inline Request survey_or_end(Driver* driver, Status status, Cause cause) noexcept nogil:
    cdef State* state = &driver.state
    if status == NO_PROGRESS and state.noise / 4 / small_fall(driver) < 1:
        status, cause = CONVERGED, SMALL_FALL  # f cannot fall by more than its noise
    state.survey.ending, state.cause = status, cause
    if state.counts.nit < state.last_nit and open_survey(driver):
        return go_to(state, CHECK_BUDGET)
    return end(state, status, cause)
