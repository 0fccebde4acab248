"""What follows a failed search: a probe, then a remedy for what it found, or the end."""

from common.noise cimport NOISE_MARGIN
from common.request cimport Request
from common.status cimport (
    INVALID_REGION, JUMP, NOISE, SMALL_DECREASE, STALL, TRIAL_LIMIT, WRONG_GRADIENT, Cause,
)
from common.switches cimport is_on
from driver.preconditioning cimport drops_metric
from driver.progress cimport is_false_alarm, may_retry_with_more_noise
from driver.state cimport CHECK_BUDGET, PLATEAU, PROBE, SEARCH, Driver, Purpose, State, go_to
from driver.steering cimport noise_in_line, restart_here, start_afresh
from driver.tolerance cimport small_decrease
from driver.verdict cimport come_to_rest
from search.line cimport ends_non_finite, open_line
from search.plateau cimport is_worth_crossing
from search.probe cimport blames_gradient, found_plateau, start_probe

cdef enum:
    # A search that has found no decrease in so many trials, with a gradient below its noise, will find none.
    NOISY_TRIALS = 5


cdef inline Request begin_probe(Driver* driver) noexcept nogil:
    start_probe(&driver.state.probe, &driver.state.line)
    driver.state.purpose, driver.trial_is_placed = PROBE, False
    return go_to(&driver.state, CHECK_BUDGET)


cdef inline Request search_again(State* state, Purpose purpose) noexcept nogil:
    state.purpose = purpose
    open_line(&state.line, state.line.first_step)
    return go_to(state, CHECK_BUDGET)


cdef inline Request recover(Driver* driver) noexcept nogil:
    """After a search has failed: allow for the noise that was found, or restart, or give up."""
    cdef State* state = &driver.state
    cdef bint was_crossed = state.purpose == PLATEAU, was_probed = state.purpose == PROBE or was_crossed
    cdef bint is_wrong = was_probed and blames_gradient(&state.probe, state.factor * state.noise.value)
    cdef bint is_noisier = was_probed and not is_wrong and 2 * state.probe.noise > state.line.noise
    state.purpose = SEARCH
    if was_probed:
        state.noise.gradient = state.probe.gradient_noise / state.factor
    if is_noisier:
        state.noise.value = NOISE_MARGIN * state.probe.noise / state.factor
        if may_retry_with_more_noise(state) and is_on("noise_retry"):
            state.line.noise = noise_in_line(driver)
            return search_again(state, SEARCH)

    if is_false_alarm(driver) or (state.since_restart > 0 and is_on("failure_restart")):
        return restart_here(driver)
    if drops_metric(driver):
        return start_afresh(driver, 0)
    if was_probed and not was_crossed and driver.settings.search.is_guarded and is_on("plateau"):
        if found_plateau(&state.probe) and is_worth_crossing(&state.line) and not state.progress.has_stalled:
            return search_again(state, PLATEAU)
    if not was_probed or (state.met_non_finite and not is_wrong):
        return come_to_rest(driver, INVALID_REGION)
    if is_wrong or (was_crossed and state.counts.nit == 0):  # f is level wherever it was seen
        return come_to_rest(driver, WRONG_GRADIENT)
    if state.ran_out_of_trials and not is_noisier:
        return come_to_rest(driver, TRIAL_LIMIT)
    if state.probe.met_jump:
        return come_to_rest(driver, JUMP)
    return end_in_noise(driver, STALL if state.progress.has_stalled else NOISE)


cdef inline bint is_lost_in_noise(const Driver* driver) noexcept nogil:
    """Whether a search that drags on has only noise to go by."""
    cdef const State* state = &driver.state
    return state.current.gnorm < state.noise.gradient and driver.settings.search.is_guarded and (
        state.line.trials >= NOISY_TRIALS and not state.line.low.f < state.line.f0 - state.line.noise
    ) and not ends_non_finite(&state.line) and is_on("gradient_floor")


cdef inline Request end_in_noise(Driver* driver, Cause cause) noexcept nogil:
    if driver.state.noise.value < NOISE_MARGIN * small_decrease(driver):  # f cannot decrease by more
        return come_to_rest(driver, SMALL_DECREASE)
    return come_to_rest(driver, cause)
