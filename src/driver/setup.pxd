# To solve: `configure`; give each role that `has_vector` its vector, and the direction its storage; put the
# start in X; choose the domain, unless it is the whole space; `begin`.
# Then call `advance`, and answer it until it is DONE.

from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport INFINITY, NAN, isnan
from libc.stdint cimport int64_t
from libc.string cimport memset

from common.status cimport NO_CAUSE, RUNNING
from directions.choice cimport choose_direction
from domains.whole_space cimport use_whole_space
from driver.best cimport best_is_current, leave_line
from driver.budgets cimport renew
from driver.points cimport measure_current, project_current
from driver.progress cimport final_point, note_start, write_final_point
from driver.scale cimport keeps_peaks
from driver.state cimport (
    ASK_GRADIENT, ASK_VALUE, CHECK, G, G_TRIAL, METRIC, MODEL, NEWTON, NOTHING, PEAKS, SEARCH, START, X,
    Counts, Driver, Point, Role, State,
)
from metrics.metric cimport Metric, open_metric, release_metric
from options.settings cimport Settings
from rules.rule cimport LEARNED
from vectors.kernels cimport (
    CG_DOUBLE, CG_DOUBLE_WITH_FLOAT_PAIRS, CG_FLOAT, keeps_float_pairs, make_space, scale,
)
from vectors.reserve cimport release

cdef enum:
    # The default `maxiter`, for each variable and at least.
    ITERATIONS_A_VARIABLE = 200
    FEWEST_ITERATIONS = 100000
    # z, z_old, and the weights or what the function returns.
    VECTORS_OF_A_GIVEN_METRIC = 3


cdef struct Shape:
    int64_t n, total_n  # real numbers on this process, and on all
    bint is_float32, is_complex
    int pairs  # that a checkpoint has room for; 0 leaves it to the settings
    bint is_in_batch


cdef inline bint configure(Driver* driver, const Settings* settings, Shape shape, void* given) noexcept nogil:
    """`given` is for the metric, and is to last as long as the driver. False if there is no memory."""
    cdef Metric* metric = &driver.metric
    memset(driver, 0, sizeof(Driver))
    driver.settings, driver.total_n, driver.is_complex = settings[0], shape.total_n, shape.is_complex
    driver.space = make_space(shape.n, CG_DOUBLE, settings.threads)
    if shape.is_float32 or keeps_float_pairs(shape.total_n):
        driver.space.precision = CG_FLOAT if shape.is_float32 else CG_DOUBLE_WITH_FLOAT_PAIRS
    if isnan(settings.maxiter):
        driver.settings.maxiter = max(ITERATIONS_A_VARIABLE * shape.total_n, <int64_t>FEWEST_ITERATIONS)
    driver.domain.space = &driver.space
    use_whole_space(&driver.domain)

    metric.space, metric.domain, metric.total_n = &driver.space, &driver.domain, shape.total_n
    metric.given = given
    metric.is_optional = settings.rule.kind == LEARNED and not settings.keeps_span
    if not open_metric(metric, settings.metric):
        return False
    cdef int vectors = <int>PEAKS + keeps_peaks(driver) + metric.is_given * VECTORS_OF_A_GIVEN_METRIC
    return choose_direction(
        &driver.direction, &driver.settings, metric, vectors, shape.pairs, shape.is_in_batch
    )


cdef inline bint has_vector(const Driver* driver, Role role) noexcept nogil:
    return role != PEAKS or keeps_peaks(driver)


cdef inline void begin(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    cdef void* x = driver.vectors[<int>X]
    memset(state, 0, sizeof(State))
    state.stage, state.purpose, state.factor = ASK_VALUE, START, 1
    state.start = state.current = Point(NAN, INFINITY)
    state.line.epsilon = FLT_EPSILON if driver.space.precision == CG_FLOAT else DBL_EPSILON
    state.line.largest_step = INFINITY
    if driver.settings.max_move < INFINITY:
        state.scale.radius, state.safe_step = driver.settings.max_move, driver.settings.safe_step
    driver.domain.place(&driver.domain, x, x, x, 0)
    best_is_current(driver)
    driver.metric.reset(&driver.metric)
    driver.direction.reset(&driver.direction)
    driver.trial_is_placed, driver.gradient_role = False, G_TRIAL
    renew(driver)


cdef inline void release_reserves(Driver* driver) noexcept nogil:
    """Before a driver is configured again, or freed."""
    release(&driver.domain.reserve)
    release_metric(&driver.metric)
    release(&driver.direction.reserve)
    release(&driver.model.reserve)


cdef inline void reopen(Driver* driver) noexcept nogil:
    """Go on after a halt, in which the best point's gradient may have been asked for."""
    renew(driver)
    driver.trial_is_placed = False
    if driver.state.purpose != START:
        project_current(driver)


cdef inline void judge_anew(Driver* driver) noexcept nogil:
    """After the tolerances have changed. What the solve has learned stays."""
    cdef State* state = &driver.state
    state.verdict.is_reached = False
    state.progress.small_decreases = state.rescaling.tried = 0
    if state.purpose == START or (state.status == RUNNING and state.purpose not in (MODEL, NEWTON)):
        return
    if state.purpose == METRIC:  # a budget has stopped its measurement, which goes on
        return
    if state.stage != CHECK or state.spare == NOTHING:
        leave_line(driver)
        state.plain = measure_current(driver)
        state.stage, state.purpose, state.spare, state.is_planned = CHECK, SEARCH, NOTHING, False
    note_start(state)
    state.cause = NO_CAUSE
    reopen(driver)


cdef inline void start_over(Driver* driver) noexcept nogil:
    """From the final point, with another objective. Only the counts carry over."""
    cdef Counts counts = driver.state.counts
    write_final_point(driver, driver.vectors[<int>X], NULL)
    begin(driver)
    driver.state.counts = counts
    renew(driver)


cdef inline void begin_again(Driver* driver) noexcept nogil:
    """Go on from the final point with a new gradient there, because the caller has a better way to get it."""
    cdef State* state = &driver.state
    state.current = state.trial = final_point(driver)
    write_final_point(driver, driver.vectors[<int>X], driver.vectors[<int>G])
    state.stage, state.purpose, state.spare = ASK_GRADIENT, START, NOTHING
    state.status, state.cause = RUNNING, NO_CAUSE
    state.is_planned = driver.trial_is_placed = driver.best_is_settled = False
    scale(&driver.space, driver.vectors[<int>G], driver.vectors[<int>G], state.factor, NULL)
    state.unapplied_step = state.rescaling.tried = state.verdict.is_reached = 0
    best_is_current(driver)
