"""Whether a solve that has come to rest is at a minimum, by the decrease of f that is still to be had.

That has no units. In a few variables it comes from a model that is measured there, and if it matters the
solve takes Newton's step and goes on. In more, it comes from the steps so far. docs/statuses.md has the rule.
"""

from libc.math cimport INFINITY, fabs, isfinite, sqrt

from common.request cimport EXAMINE, Request
from common.status cimport (
    CONVERGED, IDLE_VARIABLE, KINK, MAXITER, NOISE, NOT_FINITE, NO_CAUSE, NO_PROGRESS, SMALL_DECREASE, STALL,
    UNBOUNDED, UNCERTAIN, WRONG_GRADIENT, Cause, Status,
)
from common.switches cimport is_on
from driver.best cimport leave_line
from driver.points cimport measure_current, write_current_x
from driver.progress cimport (
    DEFAULT_TOLERANCE, FAR_BELOW, NEGLIGIBLE, has_kink, has_own_tolerance, is_settled_by_steps,
    negligible_decrease, noise_in_f, scale_of_f, was_in_free_fall,
)
from driver.rescaling cimport open_rescaled_line
from driver.scale cimport note_peaks, set_first_radius
from driver.state cimport (
    ASK_GRADIENT, ASK_MODEL, CHECK, CHECK_BUDGET, D, G, G_TRIAL, MODEL, NEWTON, NOTHING, PEAKS, SEARCH,
    TRIAL_GRADIENT, X, X_TRIAL, Driver, State, end, go_to,
)
from driver.steering cimport open_side_line
from newton.measuring cimport (
    CONTRADICTED, FOUND_LOWER, NEEDS_SLOPES, NEEDS_VALUE, UNMEASURABLE, Finding, Site, begin_measuring,
    place_sample, take_slopes, take_value,
)
from newton.model cimport MOST_MEASURED, MOVE, SETTLED, Outlook, look_ahead, open_model, vector_of
from vectors.kernels cimport is_finite, real_size, set_element


cdef extern from *:
    # From a decrease or a step of so many times the negligible, one of Newton's steps is the last, if it
    # gains what it should to within this share. If it finds nothing, noise is likelier than a wrong point.
    const double LAST_STEP "100.0"
    const double AS_PREDICTED "0.3"
    # f has vanished if it and what is left are below this share of the decrease so far.
    const double VANISHED "1e-16"


cdef inline bint measures_model(const Driver* driver) noexcept nogil:
    return driver.total_n <= MOST_MEASURED and driver.domain.has_free_axes and not (
        driver.space.reduce or has_own_tolerance(driver)
    ) and is_on("measured_model")


cdef inline Request come_to_rest(Driver* driver, Status status, Cause cause) noexcept nogil:
    """The solve would end so, were there no verdict."""
    cdef State* state = &driver.state
    state.verdict.ending, state.cause = status, cause
    if status == CONVERGED and (has_own_tolerance(driver) or cause == SMALL_DECREASE):
        return end(state, status, cause)
    if measures_model(driver) and open_model(&driver.model, driver.total_n):
        return begin_model(driver)
    if open_rescaled_line(driver):
        return go_to(state, CHECK_BUDGET)
    return end_at_rest(driver, not has_own_tolerance(driver) and is_settled_by_steps(driver, status))


cdef inline Request end_at_rest(Driver* driver, bint is_minimum) noexcept nogil:
    cdef State* state = &driver.state
    cdef Status status = state.verdict.ending
    cdef bint is_at_kink = status != CONVERGED and state.cause in (NOISE, STALL) and has_kink(driver)
    if (is_minimum or is_on_floor(driver)) and not is_at_kink:
        return end(state, CONVERGED, NO_CAUSE)
    if was_in_free_fall(driver):
        return end(state, UNBOUNDED, NO_CAUSE)
    if status == CONVERGED:
        return end(state, NO_PROGRESS, UNCERTAIN)
    return end(state, status, KINK if is_at_kink else state.cause)


cdef inline bint is_on_floor(const Driver* driver) noexcept nogil:
    """A loss that is cut off at 0 is flat there, but differences reach over its edge and show a slope."""
    cdef const State* state = &driver.state
    return driver.is_estimated and not has_own_tolerance(driver) and (
        state.current.f == state.best.lowest_f == 0 < state.start.f
    )


cdef inline Site site_of(const Driver* driver) noexcept nogil:
    cdef const State* state = &driver.state
    cdef const void* peaks = NULL
    if state.scale.has_peaks:
        peaks = driver.vectors[<int>PEAKS]
    return Site(
        x=driver.vectors[<int>X], g=driver.vectors[<int>G], peaks=peaks, box=driver.domain.box,
        size=real_size(driver.space.precision), f=state.factor * state.current.f, factor=state.factor,
        noise=state.factor * noise_in_f(state), negligible=state.factor * negligible_decrease(state),
        decrease=state.factor * (state.start.f - state.current.f), radius=state.scale.radius,
        scale_of_f=state.factor * scale_of_f(state), max_step=driver.settings.max_step,
    )


cdef inline Request begin_model(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    if state.scale.radius == 0:
        set_first_radius(driver)
    write_current_x(driver, driver.vectors[<int>X])
    note_peaks(driver)
    cdef Site site = site_of(driver)
    state.purpose, state.is_planned = MODEL, False
    return follow_finding(driver, begin_measuring(&state.verdict.measuring, &driver.model, &site))


cdef inline void place_for_model(Driver* driver) noexcept nogil:
    cdef Site site = site_of(driver)
    place_sample(&driver.model, &site, driver.vectors[<int>X_TRIAL])


cdef inline Request take_for_model(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    cdef Site site = site_of(driver)
    cdef double f = state.factor * state.trial.f if isfinite(state.trial.f) else INFINITY
    cdef const void* g = NULL
    if state.verdict.measuring.is_at_bounds:
        return follow_finding(driver, take_value(&state.verdict.measuring, &driver.model, &site, f))
    if driver.is_estimated:
        return follow_finding(driver, NEEDS_SLOPES)
    if state.spare != TRIAL_GRADIENT and f < INFINITY:
        return go_to(state, ASK_GRADIENT)
    if f < INFINITY and is_finite(state.plain):
        g = driver.vectors[<int>G_TRIAL]
    place_for_model(driver)
    cdef const void* point = driver.vectors[<int>X_TRIAL]
    return follow_finding(driver, take_slopes(&state.verdict.measuring, &driver.model, &site, point, f, g))


cdef inline Request ask_model(Driver* driver) noexcept nogil:
    """Differences of differences would be dear and rough, so the front end measures it from values."""
    return EXAMINE if driver.is_estimated else go_to(&driver.state, CHECK_BUDGET)


cdef inline Request follow_finding(Driver* driver, Finding finding) noexcept nogil:
    cdef State* state = &driver.state
    cdef Outlook* outlook = &state.verdict.outlook
    state.spare = NOTHING
    if finding == NEEDS_VALUE or finding == NEEDS_SLOPES:
        return go_to(state, ASK_MODEL if finding == NEEDS_SLOPES and driver.is_estimated else CHECK_BUDGET)
    state.plain, state.purpose, state.stage = measure_current(driver), SEARCH, CHECK
    if finding == UNMEASURABLE:
        return end_at_rest(driver, False)
    if finding == CONTRADICTED:
        state.probe.ratio = INFINITY
        return end(state, NO_PROGRESS, WRONG_GRADIENT)
    if finding == FOUND_LOWER:
        outlook[0] = Outlook(0, 0, state.factor * (state.trial.f - state.current.f), False)
    else:
        outlook[0] = look_ahead(&driver.model, state.factor * negligible_decrease(state))
    if has_vanished(state) or (outlook.is_convex and is_within(state, 1)):
        return end_by_model(driver)
    if state.counts.nit >= state.last_nit:
        return end(state, MAXITER, NO_CAUSE)
    return open_newton_line(driver)


cdef inline bint has_vanished(const State* state) noexcept nogil:
    """Where f and x both tend to 0, nothing else gives a scale. The gradient rules out a very bad start."""
    if state.current.gnorm > DEFAULT_TOLERANCE:
        return False
    cdef double left = -state.verdict.outlook.slope / state.factor, f = state.current.f
    if f == 0:
        return state.verdict.outlook.is_convex
    return 0 < f <= VANISHED * (state.start.f - f) and f / LAST_STEP < left < LAST_STEP * f


cdef inline bint is_within(const State* state, double slack) noexcept nogil:
    cdef const Outlook* outlook = &state.verdict.outlook
    cdef double decrease = outlook.decrease / state.factor
    cdef bint gains_little = decrease <= slack * SETTLED * (state.start.f - state.current.f)
    if outlook.length <= slack * SETTLED and gains_little:
        return True
    return outlook.length <= state.line.epsilon or (
        decrease <= max(slack * NEGLIGIBLE * scale_of_f(state), sqrt(slack) * noise_in_f(state))
    )


cdef inline Request end_by_model(Driver* driver) noexcept nogil:
    if driver.state.verdict.measuring.idle_variable and not has_vanished(&driver.state):
        return end(&driver.state, NO_PROGRESS, IDLE_VARIABLE)
    return end_at_rest(driver, True)


cdef inline Request open_newton_line(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    cdef const double* move = vector_of(&driver.model, MOVE)
    cdef int i
    state.verdict.lost_ground = state.current.f - state.best.lowest_f
    leave_line(driver)
    for i in range(driver.model.n):
        set_element(driver.vectors[<int>D], real_size(driver.space.precision), i, move[i])
    open_side_line(driver, 1, state.verdict.outlook.slope)
    state.purpose, state.line.noise = NEWTON, state.factor * noise_in_f(state)
    return go_to(state, CHECK_BUDGET)


cdef inline double least_newton_decrease(const State* state) noexcept nogil:
    """The way out of a saddle may begin with next to nothing. What was once reached counts for none."""
    cdef double least = negligible_decrease(state) / 2 if state.verdict.outlook.is_convex else 0
    return state.factor * (max(least, noise_in_f(state)) + state.verdict.lost_ground)


cdef inline Request after_failed_newton_line(Driver* driver) noexcept nogil:
    if is_within(&driver.state, LAST_STEP) and not is_blocked(&driver.state):
        return end_by_model(driver)
    return end_at_rest(driver, False)


cdef inline bint is_blocked(const State* state) noexcept nogil:
    """Whether f still falls, straight or curving downwards, and only a wall or a jump has stopped the step.

    Where the gradient has all but vanished, such a model is more likely the rounding of x.
    """
    if state.verdict.outlook.is_convex or is_slight(state, -state.verdict.outlook.slope):
        return False
    return state.verdict.ending == NOT_FINITE or state.current.gnorm > FAR_BELOW * state.start.gnorm


cdef inline bint is_nearly_done(const Driver* driver) noexcept nogil:
    """From values alone a model is dear, so a slight slope or downward curve calls for no other."""
    cdef const State* state = &driver.state
    if state.verdict.outlook.is_convex:
        return is_within(state, LAST_STEP)
    return driver.is_estimated and is_slight(state, -state.verdict.outlook.slope)


cdef inline bint is_slight(const State* state, double decrease) noexcept nogil:
    return decrease <= state.factor * LAST_STEP * negligible_decrease(state)


cdef inline bint was_last_newton_step(const Driver* driver) noexcept nogil:
    """Call once it is accepted."""
    cdef const State* state = &driver.state
    cdef double predicted = state.verdict.outlook.decrease, decrease = state.last.decrease
    if state.verdict.measuring.idle_variable or not (is_nearly_done(driver) and is_on("last_newton")):
        return False
    if not state.verdict.outlook.is_convex:
        return is_slight(state, decrease)
    return fabs(decrease - predicted) < AS_PREDICTED * predicted
