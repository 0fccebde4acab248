"""The one place that decides whether a solve is a success. docs/statuses.md has the rule.

A solve with no tolerance that has come to rest gets a second opinion: a model that is measured there if it
has few variables, and a nudge if not. Where either finds a decrease that matters, the solve goes on.
"""

from libc.math cimport INFINITY, isnan

from common.noise cimport ROUNDING
from common.request cimport GO_ON, Request
from common.status cimport (
    BELOW_NOISE, CALLBACK, CONVERGED, IDLE_VARIABLE, INVALID_REGION, JUMP, KINK, NEGLIGIBLE_GAIN, NOISE,
    NOT_FINITE, NO_CAUSE, NO_PROGRESS, RUNNING, SMALL_DECREASE, STALL, TARGET_MET, TOLERANCE_MET, TRIAL_LIMIT,
    UNBOUNDED, UNCERTAIN, WRONG_GRADIENT, Cause, Status, is_success,
)
from common.switches cimport is_on
from differences.gradient cimport Aim, is_contradicted, sharpens
from driver.best cimport final_point, return_to_best, stand_still
from driver.modelling cimport begin_model, least_discovery, open_newton_line
from driver.nudge cimport end_nudge, has_returned, opens_nudge
from driver.progress cimport SMALL_DECREASES, has_kink, has_little_noise, would_be_kink
from driver.rescaling cimport opens_rescaled_line
from driver.rest cimport (
    FAR_BELOW, has_settled, is_at_rest, is_exact_fit, negligible_decrease, negligible_gain, scale_of_f,
    uses_default_rule,
)
from driver.runaway cimport was_in_free_fall
from driver.state cimport (
    ASK_GRADIENT, CHECK_BUDGET, MODEL, NOTHING, PREVIOUS_GRADIENT, RESCALED, START, Driver, Judgement, State,
    end, go_to,
)
from driver.tolerance cimport (
    OF_THE_START, OF_THE_TOLERANCE, meets_target, meets_tolerance, norm_of_ones, proves_tolerance, tolerance,
)
from newton.measuring cimport CONTRADICTED, FOUND_LOWER, NEEDS_SAMPLE, NEEDS_SLOPES, UNMEASURABLE, Finding
from newton.model cimport MOST_MEASURED, Outlook, least_curvature, look_ahead, open_model
from vectors.kernels cimport Measures, is_whole_here


cdef extern from *:
    # Differences aim at an error of this share of f's scale, over each variable's size.
    const double SHARP "1e-10"
    # If Newton's step finds nothing, and was to gain no more than so many times the negligible, noise is
    # likelier than a wrong point.
    const double NEARLY "100.0"
    # A model is measured early if the last gain, cut as the gradient's square was, is so many times the
    # negligible. Its Newton step then does the work of several.
    const double FORESIGHT "1e4"

cdef enum:
    # A smooth f shows in a trial or two that a rescaled line offers nothing. At a kink it takes this many.
    KINKED_TRIALS = 4


cdef struct Outcome:
    Status status
    Cause cause


cdef inline Outcome outcome(const Driver* driver) noexcept nogil:
    """What the caller is told. The best point of a solve that was stopped may meet the caller's tolerance."""
    cdef Status status = driver.state.status
    if status not in (RUNNING, UNBOUNDED, CALLBACK) and proves_tolerance(driver, final_point(driver)):
        return Outcome(CONVERGED, TOLERANCE_MET)
    return Outcome(status, driver.state.cause)


cdef inline Aim aim_of_differences(const Driver* driver) noexcept nogil:
    cdef const State* state = &driver.state
    cdef const Judgement* verdict = &state.verdict
    cdef double change = 0 if verdict.has_failed else SHARP * scale_of_f(state)
    cdef bint is_central = verdict.has_rested and not state.nudge.steps  # its gradients judge nothing
    if isnan(state.start.f):
        return Aim(INFINITY, 0, False)
    if state.purpose == MODEL:  # a row's gradient only makes the later ones conjugate to it
        return Aim(INFINITY, SHARP * scale_of_f(state), False)
    if measures_model(driver) and not verdict.has_failed:  # the model will tell if more is needed
        return Aim(INFINITY, change, is_central)
    if uses_default_rule(driver):
        return Aim(0, change, is_central)
    cdef double aim = OF_THE_TOLERANCE * tolerance(driver, state.current.f) / norm_of_ones(driver)
    return Aim(min(aim, OF_THE_START * state.start.gnorm or INFINITY), 0, verdict.has_failed)


cdef inline bint has_room_for_model(const Driver* driver) noexcept nogil:
    return driver.total_n <= MOST_MEASURED and driver.domain.has_free_axes and is_whole_here(&driver.space)


cdef inline bint measures_model(const Driver* driver) noexcept nogil:
    return has_room_for_model(driver) and uses_default_rule(driver) and (
        not driver.state.verdict.is_unmeasurable and is_on("measured_model")
    )


cdef inline Cause why_to_stop(const Driver* driver) noexcept nogil:
    """At an iterate. NO_CAUSE if the solve is to go on."""
    cdef const State* state = &driver.state
    if meets_target(driver, state.current):
        return TARGET_MET
    if meets_tolerance(driver, state.current):
        return TOLERANCE_MET
    if state.current.gnorm == 0:
        return NEGLIGIBLE_GAIN
    if state.nudge.steps:
        return state.cause if has_returned(state) else NO_CAUSE
    if state.progress.small_decreases >= SMALL_DECREASES:
        return SMALL_DECREASE
    # A model tells what is left better than more steps would.
    if is_at_rest(state) or (state.window.steps > 0 and measures_model(driver)):
        return state.window.cause
    if measures_model(driver) and not (state.verdict.has_rested or driver.differences.scheme):
        return NEGLIGIBLE_GAIN if is_nearly_at_rest(state) else NO_CAUSE
    return NO_CAUSE


cdef inline bint is_nearly_at_rest(const State* state) noexcept nogil:
    cdef const Measures* m = &state.plain
    return state.spare == PREVIOUS_GRADIENT and (
        state.window.gain * m.gg <= FORESIGHT * negligible_gain(state) * (m.gg - 2 * m.gy + m.yy)
    )


cdef inline Request come_to_rest(Driver* driver, Cause cause) noexcept nogil:
    """Every solve that no budget stops, and that does not run away, ends through here."""
    cdef State* state = &driver.state
    if cause == TARGET_MET:
        return end_by(state, cause)
    if state.nudge.steps:
        end_nudge(driver)
        return end(state, CONVERGED, state.cause)
    cdef double rounding = 0 if driver.differences.scheme else ROUNDING * state.line.epsilon
    if not is_success(cause) and is_exact_fit(state, rounding) and uses_default_rule(driver):
        cause = BELOW_NOISE
    state.cause = cause
    state.verdict.has_rested = True
    state.verdict.has_failed |= not is_success(cause)
    cdef bint may_aim_higher = cause == TOLERANCE_MET or not is_success(cause)
    if cause != SMALL_DECREASE and sharpens(&driver.differences, aim_of_differences(driver), may_aim_higher):
        return take_gradient_again(driver)
    if is_contradicted(&driver.differences):
        return end_by(state, WRONG_GRADIENT)
    if cause == TOLERANCE_MET and not proves_tolerance(driver, state.current):
        if not uses_default_rule(driver):
            return end_by(state, SMALL_DECREASE if state.progress.small_decreases else NOISE)
        state.cause = cause = BELOW_NOISE
    if cause in (TOLERANCE_MET, SMALL_DECREASE, WRONG_GRADIENT, TRIAL_LIMIT):
        return end_by(state, cause)
    if (cause == NOISE or is_success(cause)) and has_refused_lower_point(driver):
        state.verdict.returns += 1
        return take_gradient_again(driver)
    if state.verdict.model_holds and is_success(cause) and least_curvature(&driver.model) >= 0:
        return end_by_model(driver, True)
    state.verdict.needs_nudge = True
    if measures_model(driver) and not is_exact_fit(state, 0) and open_model(&driver.model, driver.total_n):
        return follow_finding(driver, begin_model(driver))
    cdef bint is_cramped = state.line.first_step >= state.line.limit
    if cause in (NOISE, STALL) and has_little_noise(state) and uses_default_rule(driver) and not (
        has_kink(driver) or is_cramped
    ):
        state.cause = BELOW_NOISE
    return go_to(state, CHECK_BUDGET) if opens_rescaled_line(driver) else conclude(driver)


cdef inline bint has_refused_lower_point(const Driver* driver) noexcept nogil:
    cdef const State* state = &driver.state
    cdef double gain = state.current.f - final_point(driver).f
    # An f that drifts would have one every time, so they may not outnumber the iterations.
    return gain > NEARLY * negligible_decrease(state) and state.verdict.returns <= state.counts.nit and (
        not (has_kink(driver) or is_exact_fit(state, 0))
    )


cdef inline Request conclude(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    if state.purpose == RESCALED and state.line.trials >= KINKED_TRIALS and is_success(state.cause):
        if would_be_kink(driver, state.current.gnorm) and not state.plain.passes_breakpoint:
            return end_by(state, KINK)
    if is_success(state.cause) and state.verdict.needs_nudge and opens_nudge(driver):
        return go_to(state, CHECK_BUDGET)
    if not is_success(state.cause) and was_in_free_fall(driver):
        return end(state, UNBOUNDED, NO_CAUSE)
    return end_by(state, KINK if state.cause in (NOISE, STALL) and has_kink(driver) else state.cause)


cdef inline Request end_by(State* state, Cause cause) noexcept nogil:
    cdef Status failure = NOT_FINITE if cause == INVALID_REGION else NO_PROGRESS
    return end(state, CONVERGED if is_success(cause) else failure, cause)


cdef inline Request take_gradient_again(Driver* driver) noexcept nogil:
    """At the best point, and go on from there."""
    return_to_best(driver)
    driver.state.trial, driver.state.purpose, driver.state.must_restart = driver.state.current, START, False
    return go_to(&driver.state, ASK_GRADIENT)


cdef inline Request follow_finding(Driver* driver, Finding finding) noexcept nogil:
    cdef State* state = &driver.state
    cdef Outlook* outlook = &state.verdict.outlook
    state.spare = NOTHING
    if finding == NEEDS_SAMPLE or finding == NEEDS_SLOPES:
        return go_to(state, CHECK_BUDGET if finding == NEEDS_SAMPLE else ASK_GRADIENT)
    stand_still(driver)
    if finding == CONTRADICTED:
        state.probe.ratio = INFINITY
        return end_by(state, WRONG_GRADIENT)
    if finding == UNMEASURABLE:
        return go_on_without_model(driver)
    if finding == FOUND_LOWER:
        outlook[0] = Outlook(0, 0, state.factor * (state.trial.f - state.current.f), False)
    else:
        outlook[0] = look_ahead(&driver.model, state.factor * least_discovery(state))
    if outlook.is_convex and is_within(state, 1):
        return end_by_model(driver, True)
    state.verdict.has_failed |= finding != FOUND_LOWER
    sharpens(&driver.differences, aim_of_differences(driver), True)
    return open_newton_line(driver)


cdef inline Request go_on_without_model(Driver* driver) noexcept nogil:
    """As a solve of many variables would."""
    driver.state.verdict.is_unmeasurable = True
    return GO_ON if is_success(driver.state.cause) else come_to_rest(driver, driver.state.cause)


cdef inline bint is_within(const State* state, double slack) noexcept nogil:
    cdef double gain = state.verdict.outlook.decrease / state.factor / slack
    return gain <= negligible_decrease(state) or (
        has_settled(state, gain, state.verdict.outlook.length / slack)
    )


cdef inline Request after_failed_newton_line(Driver* driver) noexcept nogil:
    """Where the gradient has all but vanished, a slope that leads nowhere is that of a valley's floor."""
    cdef State* state = &driver.state
    cdef const Outlook* outlook = &state.verdict.outlook
    if state.verdict.measuring.variable < driver.model.n:  # a lower value cut it short, and was only noise
        stand_still(driver)
        return go_on_without_model(driver)
    cdef bint is_blocked = -outlook.slope > NEARLY * state.factor * negligible_decrease(state) and (
        state.cause in (INVALID_REGION, JUMP) or state.current.gnorm > FAR_BELOW * state.progress.peak_gnorm
    ) and not outlook.is_convex
    if is_blocked and is_success(state.cause) and would_be_kink(driver, state.current.gnorm):
        state.cause = KINK
    return end_by_model(driver, is_within(state, NEARLY) and not is_blocked)


cdef inline Request end_by_model(Driver* driver, bint is_minimum) noexcept nogil:
    cdef State* state = &driver.state
    state.verdict.needs_nudge = state.verdict.measuring.has_loose_bound or least_curvature(&driver.model) <= 0
    if is_minimum and state.verdict.measuring.idle_variable:
        state.cause = IDLE_VARIABLE
    elif is_minimum and not is_success(state.cause) and has_little_noise(state) and not has_kink(driver):
        state.cause = BELOW_NOISE
    elif not is_minimum and is_success(state.cause):
        state.cause = UNCERTAIN
    if would_be_kink(driver, state.current.gnorm) and opens_rescaled_line(driver):
        return go_to(state, CHECK_BUDGET)
    return conclude(driver)
