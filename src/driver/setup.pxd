# To solve: `configure`; give each role its vector, and the direction its storage and rows; put
# the start in X; choose the domain, unless it is the whole space; `begin`.
# Then call `advance`, and answer it until it is DONE.

from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport INFINITY, NAN, isnan
from libc.stdint cimport int64_t
from libc.string cimport memset

from common.status cimport NO_CAUSE, RUNNING
from device.device cimport Device, placed_on
from differences.gradient cimport forget_differences
from directions.choice cimport choose_direction
from domains.domain cimport release_domain
from domains.whole_space cimport use_whole_space
from driver.best cimport best_is_current, stand_still, write_final_point
from driver.budgets cimport renew
from driver.inheritance cimport forget_lessons, inherit
from driver.nudge cimport end_nudge
from driver.points cimport project_current
from driver.progress cimport note_start
from driver.scale cimport peaks_of
from driver.state cimport (
    ASK_VALUE, CHECK, G_TRIAL, METRIC, MODEL, NEWTON, NOTHING, ROLES, START, X, Counts, Driver, Point, State,
)
from driver.tolerance cimport has_own_tolerance
from metrics.metric cimport Metric, open_metric, release_metric
from options.settings cimport Settings
from rules.rule cimport LEARNED
from vectors.kernels cimport CG_FLOAT, Space, copy, make_space, precision_for
from vectors.reserve cimport release

cdef enum:
    # The default `maxiter`, for each variable and at least.
    ITERATIONS_A_VARIABLE = 200
    FEWEST_ITERATIONS = 100000
    # The weights, or what a function is given and returns.
    VECTORS_OF_A_GIVEN_METRIC = 2


cdef struct Shape:
    int64_t n, total_n  # real numbers on this process, and on all
    bint is_float32, is_complex
    int pairs  # that a checkpoint has room for; 0 leaves it to the settings
    bint is_in_batch
    Device* device  # on which the vectors lie; NULL for the host


cdef inline bint configure(Driver* driver, const Settings* settings, Shape shape, void* given) noexcept nogil:
    """`given` is for the metric, and is to last as long as the driver. False if there is no memory."""
    cdef Metric* metric = &driver.metric
    memset(driver, 0, sizeof(Driver))
    driver.settings, driver.total_n, driver.is_complex = settings[0], shape.total_n, shape.is_complex
    cdef Space space = make_space(shape.n, precision_for(shape.total_n, shape.is_float32), settings.threads)
    driver.space = placed_on(shape.device, space)
    if isnan(settings.maxiter):
        driver.settings.maxiter = max(ITERATIONS_A_VARIABLE * shape.total_n, <int64_t>FEWEST_ITERATIONS)
    driver.domain.space, driver.differences.gauge.is_single = &driver.space, shape.is_float32
    use_whole_space(&driver.domain)

    metric.space, metric.domain, metric.total_n = &driver.space, &driver.domain, shape.total_n
    metric.given, metric.has_z = given, settings.rule.kind != LEARNED
    metric.is_expensive = settings.is_expensive
    metric.is_optional = settings.rule.kind == LEARNED and not settings.keeps_span
    if not open_metric(metric, settings.metric):
        return False
    # The verdict would do without them, and a device is far likelier to lack the memory by then.
    if shape.device and not (has_own_tolerance(driver) or peaks_of(driver)):
        return False
    cdef int others = (not has_own_tolerance(driver)) + metric.is_given * VECTORS_OF_A_GIVEN_METRIC
    return choose_direction(
        &driver.direction, &driver.settings, metric, <int>ROLES + others, shape.pairs, shape.is_in_batch
    )


cdef inline void begin(Driver* driver) noexcept nogil:
    forget_lessons(driver)
    begin_state(driver, 1)


cdef inline void begin_state(Driver* driver, double factor) noexcept nogil:
    cdef State* state = &driver.state
    cdef void* x = driver.vectors[<int>X]
    memset(state, 0, sizeof(State))
    state.stage, state.purpose, state.factor = ASK_VALUE, START, factor
    state.start = state.current = Point(NAN, INFINITY)
    state.line.epsilon = FLT_EPSILON if driver.space.precision == CG_FLOAT else DBL_EPSILON
    state.line.largest_step = INFINITY
    if driver.settings.max_move < INFINITY:
        state.scale.radius, state.safe_step = driver.settings.max_move, driver.settings.safe_step
    driver.domain.place(&driver.domain, x, x, x, 0)
    best_is_current(driver)
    forget_differences(&driver.differences)
    driver.trial_is_placed, driver.gradient_role = False, G_TRIAL
    renew(driver)


cdef inline void release_reserves(Driver* driver) noexcept nogil:
    """Before a driver is configured again, or freed."""
    release_domain(&driver.domain)
    release_metric(&driver.metric)
    release(&driver.direction.reserve)
    release(&driver.model.reserve)
    release(&driver.differences.reserve)
    release(&driver.peaks)


cdef inline void reopen(Driver* driver) noexcept nogil:
    """Go on after a halt, in which the best point's gradient may have been asked for."""
    renew(driver)
    driver.trial_is_placed = False
    if driver.state.purpose != START:
        project_current(driver)


cdef inline void judge_anew(Driver* driver) noexcept nogil:
    """After the tolerances have changed. What the solve has learned stays."""
    cdef State* state = &driver.state
    cdef bint is_on_model = state.purpose in (MODEL, NEWTON)
    state.progress.small_decreases = 0
    if state.nudge.steps:
        end_nudge(driver)
    elif state.purpose in (START, METRIC) or (state.status == RUNNING and not is_on_model):
        return  # the gradient or the measurement that a budget has stopped goes on
    elif state.stage != CHECK or state.spare == NOTHING:
        stand_still(driver)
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


cdef inline void restart(Driver* driver, const void* x) noexcept nogil:
    """The same from `x`, unless that is NULL, but with the lessons in place of the counts."""
    cdef int inherited_steps = inherit(driver)
    if x:
        copy(&driver.space, driver.vectors[<int>X], x)
    else:
        write_final_point(driver, driver.vectors[<int>X], NULL)
    begin_state(driver, driver.state.factor)
    driver.state.inherited_steps = inherited_steps
