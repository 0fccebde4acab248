"""The driver's side of the metric: applying it, and fetching what it needs to change.

A plain rule has it applied to the gradient. `auto` has it applied within its recursion.
"""

from libc.float cimport DBL_MAX
from libc.math cimport NAN, fabs, isfinite, sqrt

from common.request cimport GO_ON, PRECONDITION, TRANSFORM, Request
from common.status cimport BAD_PRECONDITIONER, NO_PROGRESS
from directions.direction cimport Secant
from driver.points cimport projected_gradient
from driver.state cimport (
    ASK_LESSON, ASK_METRIC, ASK_NORM, ASK_PRECONDITIONER, CHECK_BUDGET, D, G, G_TRIAL, JUDGE, METRIC,
    NEXT_LINE, NOTHING, OPEN_LINE, PLAN, PREVIOUS_GRADIENT, SEARCH, TRIAL_GRADIENT, X, X_TRIAL, Driver, State,
    end, go_to,
)
from driver.steering cimport hand_over_step, restarts, start_afresh
from driver.tolerance cimport tolerance
from metrics.metric cimport CHANGED, NEEDS_ANSWER, NEEDS_ROOM, UNCHANGED, Iterate, Need, Product
from metrics.policy cimport Pace
from search.line cimport excess, trial_of
from vectors.kernels cimport Measures, MetricOperands, measure, measure_metric


cdef inline const void* newest_gradient(const Driver* driver) noexcept nogil:
    return projected_gradient(driver, G_TRIAL if driver.state.spare == TRIAL_GRADIENT else G)


cdef inline Product product_in_hand(const Driver* driver) noexcept nogil:
    """The vectors for the stages that apply the metric. `auto` has no use for the spare ones just then."""
    cdef Product product = Product(newest_gradient(driver), driver.metric.z, 0, 0)
    if driver.direction.first_loop:
        product.z = driver.vectors[<int>X_TRIAL]
        if driver.state.stage != ASK_NORM:
            product.v = driver.vectors[<int>G_TRIAL]
    return product


cdef inline Request apply_metric(Driver* driver) noexcept nogil:
    cdef Product product = product_in_hand(driver)
    if not driver.metric.apply(&driver.metric, product.v, product.z):
        return TRANSFORM if driver.metric.transform else PRECONDITION
    tell_preconditioned(driver)
    return GO_ON


cdef inline void tell_preconditioned(Driver* driver) noexcept nogil:
    """Between processes, this is its one collective. A P that is not positive is found out later."""
    cdef State* state = &driver.state
    cdef Product product = product_in_hand(driver)
    cdef Measures measures
    if state.stage == ASK_PRECONDITIONER and not driver.direction.first_loop:
        measure_in_metric(driver)
    else:
        measures = measure(&driver.space, product.z, product.z, product.v)
        driver.metric.product = Product(product.v, product.z, measures.largest, measures.gd)
    if driver.space.news.failed_rank:
        return
    if state.stage == ASK_NORM:
        state.metric_norm, state.stage = sqrt(fabs(measures.gd)) if isfinite(measures.gd) else DBL_MAX, JUDGE
    else:
        state.stage = OPEN_LINE if driver.direction.first_loop else PLAN


cdef inline Request prepare(Driver* driver) noexcept nogil:
    """For a plain rule, take the newest gradient, accepted or not, into the metric."""
    driver.state.in_metric = driver.state.plain
    if driver.metric.is_used and not driver.direction.first_loop:
        if not (driver.settings.has_metric_norm and driver.state.spare != NOTHING):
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


cdef inline Request teach_metric(Driver* driver) noexcept nogil:
    """Under `auto`, show it the newest pair."""
    cdef State* state = &driver.state
    cdef Secant secant = hand_over_step(driver)
    state.has_stored_step = driver.metric.is_used
    if driver.metric.is_used:
        driver.direction.store_step(&driver.direction, &secant, restarts(driver))
    if not driver.metric.learn:
        return follow_lesson(driver, UNCHANGED)
    cdef Iterate iterate = iterate_of(driver)
    return follow_lesson(driver, driver.metric.learn(&driver.metric, &iterate))


cdef inline Request follow_lesson(Driver* driver, Need need) noexcept nogil:
    cdef State* state = &driver.state
    cdef Secant secant = hand_over_step(driver)
    if need == NEEDS_ANSWER:
        return go_to(state, ASK_LESSON)
    if not driver.metric.is_used or not state.has_stored_step:  # it has just been taken up, if it is used
        return go_to(state, NEXT_LINE if driver.metric.is_used else OPEN_LINE)
    if need == CHANGED:
        driver.metric.gamma = 0
    driver.direction.first_loop(&driver.direction, &secant, need == CHANGED, driver.vectors[<int>G_TRIAL])
    return go_to(state, ASK_PRECONDITIONER)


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
    cdef Pace pace = Pace(
        nit=state.counts.nit, gnorm=state.current.gnorm, peak_gnorm=state.progress.peak_gnorm,
        lowest_gnorm=min(state.progress.gnorm, state.current.gnorm),
        tolerance=tolerance(driver, state.current.f),
        budget=min(state.last_nit - state.counts.nit, state.last_nfev - state.counts.nfev),
    )
    return Iterate(
        x=driver.vectors[<int>X], g=driver.vectors[<int>G], projected=projected_gradient(driver, G),
        d=driver.vectors[<int>D], step=state.line.step, point=driver.vectors[<int>X_TRIAL],
        g_at_point=driver.vectors[<int>G_TRIAL], pace=pace, factor=state.factor, radius=state.scale.radius,
        pair=driver.direction.newest_pair(&driver.direction), max_step=driver.settings.max_step,
        curvature_change=curvature_change(state), changes_face=False,
        has_exact_gradient=not driver.differences.scheme,
    )


cdef inline Request meet_need(Driver* driver, Need need) noexcept nogil:
    """Of a metric that is being measured."""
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


cdef inline Request refuse_metric(Driver* driver) noexcept nogil:
    """It has turned out not to be positive."""
    if drops_metric(driver):
        return start_afresh(driver, 0)
    return end(&driver.state, NO_PROGRESS, BAD_PRECONDITIONER)
