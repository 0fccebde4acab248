"""The driver's side of the metric: applying it, and fetching what it needs to change."""

from libc.float cimport DBL_MAX
from libc.math cimport NAN, fabs, sqrt

from common.request cimport GO_ON, MEASURE_NORM, Request
from driver.points cimport projected_gradient
from driver.progress cimport tolerance
from driver.state cimport (
    ASK_METRIC, ASK_PRECONDITIONER, CHECK_BUDGET, D, G, G_TRIAL, JUDGE, METRIC, NOTHING, PLAN,
    PREVIOUS_GRADIENT, SEARCH, TRIAL_GRADIENT, X, X_TRIAL, Driver, State, go_to,
)
from driver.steering cimport start_afresh
from metrics.metric cimport CHANGED, NEEDS_ANSWER, NEEDS_ROOM, UNCHANGED, Iterate, Need
from search.line cimport excess, trial_of
from vectors.kernels cimport MetricOperands, measure, measure_metric


cdef inline const void* newest_gradient(const Driver* driver) noexcept nogil:
    return projected_gradient(driver, G_TRIAL if driver.state.spare == TRIAL_GRADIENT else G)


cdef inline Request prepare(Driver* driver) noexcept nogil:
    """Take the newest gradient, accepted or not, into the metric."""
    cdef bint has_z = driver.settings.has_metric_norm and driver.state.spare != NOTHING
    driver.state.in_metric = driver.state.plain
    if driver.metric.is_used:
        if not (has_z or driver.metric.apply(&driver.metric, newest_gradient(driver), driver.metric.z)):
            return go_to(&driver.state, ASK_PRECONDITIONER)
        measure_in_metric(driver)
    return go_to(&driver.state, PLAN)


cdef inline void measure_in_metric(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    cdef const void* g = newest_gradient(driver)
    cdef MetricOperands operands = MetricOperands(g, g, driver.metric.z, driver.metric.z, NULL)
    if state.spare != NOTHING:
        operands.g_old = driver.vectors[<int>(G if state.spare == TRIAL_GRADIENT else G_TRIAL)]
        operands.z_old = driver.metric.z_old
        if driver.domain.projected:
            operands.moved = driver.vectors[<int>D]
    state.in_metric.dd = state.line.dd
    measure_metric(&driver.space, &state.in_metric, operands)


cdef inline void* room_for_norm(const Driver* driver) noexcept nogil:
    return driver.metric.z if driver.metric.is_used else driver.vectors[<int>X_TRIAL]


cdef inline Request ask_norm(Driver* driver) noexcept nogil:
    cdef const void* g = newest_gradient(driver)
    if not (driver.metric.is_used and driver.metric.apply(&driver.metric, g, driver.metric.z)):
        return MEASURE_NORM
    tell_norm(driver)
    return GO_ON


cdef inline void tell_norm(Driver* driver) noexcept nogil:
    """A P that is not positive is found out when the direction is planned."""
    cdef const void* g = newest_gradient(driver)
    cdef double norm = sqrt(fabs(measure(&driver.space, g, g, room_for_norm(driver)).gd))
    if not driver.space.news.failed_rank:
        driver.state.metric_norm, driver.state.stage = min(norm, DBL_MAX) if norm >= 0 else DBL_MAX, JUDGE


cdef inline double curvature_change(const State* state) noexcept nogil:
    """By a cubic, along the step just taken. Call before the next line is opened."""
    cdef double sy = state.line.step * state.plain.dy
    if state.spare != PREVIOUS_GRADIENT:
        return NAN
    if not sy > 0 or state.plain.changes_face:
        return 1
    cdef double miss = fabs(excess(&state.line, trial_of(&state.line, &state.sample)))
    return min(6 * max(miss - state.line.noise, 0) / sy, 1)


cdef inline Iterate iterate_of(const Driver* driver) noexcept nogil:
    cdef const State* state = &driver.state
    return Iterate(
        x=driver.vectors[<int>X], g=driver.vectors[<int>G], projected=projected_gradient(driver, G),
        d=driver.vectors[<int>D], step=state.line.step, point=driver.vectors[<int>X_TRIAL],
        g_at_point=driver.vectors[<int>G_TRIAL], f=state.current.f, gnorm=state.current.gnorm,
        f_at_start=state.start.f, lowest_gnorm=min(state.progress.gnorm, state.current.gnorm),
        peak_gnorm=state.progress.peak_gnorm, tolerance=tolerance(driver, state.current.f),
        nit=state.counts.nit, njev=state.counts.njev,
        budget=min(state.last_nit - state.counts.nit, state.last_nfev - state.counts.nfev),
        radius=state.scale.radius, max_step=driver.settings.max_step, curvature_change=NAN,
        changes_face=False, has_exact_gradient=not driver.is_estimated,
    )


cdef inline Request meet_need(Driver* driver, Need need) noexcept nogil:
    cdef State* state = &driver.state
    state.spare, state.purpose = NOTHING, SEARCH if need in (UNCHANGED, CHANGED) else METRIC
    if need == UNCHANGED:
        return go_to(state, CHECK_BUDGET)
    if need == CHANGED:
        return start_afresh(driver, driver.metric.is_used)
    if need == NEEDS_ROOM:
        driver.direction.give_up_memory(&driver.direction)
    driver.trial_is_placed = False
    return go_to(state, ASK_METRIC if need == NEEDS_ANSWER else CHECK_BUDGET)


cdef inline bint drops_metric(Driver* driver) noexcept nogil:
    """Whether one that has led nowhere can be done without. The solve then goes on with `start_afresh`."""
    cdef Iterate iterate = iterate_of(driver)
    return driver.metric.drop(&driver.metric, &iterate)
