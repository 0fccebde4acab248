# To solve: `configure`; give each role that `has_vector` its vector, and the direction its storage; put the
# start in X; `confine` it, if it has bounds; `begin`.
# Then call `advance`, and answer it until it is DONE.

from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport INFINITY, NAN, isnan
from libc.stdint cimport int64_t
from libc.string cimport memset

from common.reserve cimport release, reserved
from common.status cimport NO_CAUSE, RUNNING
from directions.choice cimport choose_direction
from directions.dense cimport dense_bytes
from domains.box cimport use_box
from domains.whole_space cimport use_whole_space
from driver.best cimport best_is_current, measure_current
from driver.budgets cimport renew
from driver.outcome cimport SMALL_FALLS, final_point, write_final_point
from driver.state cimport (
    ASK_GRADIENT, ASK_VALUE, G, G_TRIAL, NOTHING, PEAKS, ROLES, START, WEIGHTS, X, Z, Z_TRIAL, Driver, Point,
    Role, State, set_metric,
)
from driver.units cimport keeps_peaks
from options.settings cimport BY_CALLER, BY_WEIGHTS, LARGEST_DENSE, UNPRECONDITIONED, Settings
from vectors.kernels cimport (
    CG_DOUBLE, CG_DOUBLE_WITH_FLOAT_PAIRS, CG_FLOAT, Box, keeps_float_pairs, make_space, place, scale,
)


cdef struct Shape:
    int64_t n, total_n  # real numbers on this process, and on all
    bint is_float32, is_complex
    int pairs  # that a checkpoint has room for; 0 leaves it to the settings


cdef inline void configure(Driver* driver, const Settings* settings, Shape shape) noexcept nogil:
    memset(driver, 0, sizeof(Driver))
    driver.settings, driver.total_n, driver.is_complex = settings[0], shape.total_n, shape.is_complex
    driver.space = make_space(shape.n, CG_DOUBLE, settings.threads)
    if shape.is_float32 or keeps_float_pairs(shape.total_n):
        driver.space.precision = CG_FLOAT if shape.is_float32 else CG_DOUBLE_WITH_FLOAT_PAIRS
    if isnan(settings.maxiter):
        driver.settings.maxiter = max(200.0 * shape.total_n, 1e5)
    driver.domain.space = &driver.space
    use_whole_space(&driver.domain)
    choose_direction(
        &driver.direction, &driver.space, &driver.settings, shape.total_n, count_vectors(driver), shape.pairs
    )


cdef inline void confine(Driver* driver, const Box* box) noexcept nogil:
    """Keep the next solve to a box, or with NULL to none. Its vectors are to last as long."""
    if box:
        use_box(&driver.domain, box[0], driver.direction.models_bounds and not driver.space.reduce)
    else:
        use_whole_space(&driver.domain)


cdef inline bint has_vector(const Driver* driver, Role role) noexcept nogil:
    if role == WEIGHTS:
        return driver.settings.preconditioning == BY_WEIGHTS
    if role == PEAKS:
        return keeps_peaks(driver)
    return role not in (Z, Z_TRIAL) or driver.settings.preconditioning != UNPRECONDITIONED


cdef inline int count_vectors(const Driver* driver) noexcept nogil:
    cdef int role, count = driver.settings.preconditioning == BY_CALLER  # the one that it returns
    for role in range(<int>ROLES):
        count += has_vector(driver, <Role>role)
    return count


cdef inline void begin(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    memset(state, 0, sizeof(State))
    state.stage, state.purpose, state.scale = ASK_VALUE, START, 1
    state.start = state.current = Point(NAN, INFINITY)
    state.line.epsilon = FLT_EPSILON if driver.space.precision == CG_FLOAT else DBL_EPSILON
    state.line.reach = INFINITY
    cdef void* x = driver.vectors[<int>X]
    if driver.domain.box:
        place(&driver.space, driver.domain.box, x, x, x, 0)
    best_is_current(driver)
    set_metric(driver, False)
    driver.trial_is_placed, driver.gradient_role = False, G_TRIAL
    renew(driver)


cdef inline bint reserve_full_matrix(Driver* driver) noexcept nogil:
    """So that a solve that asks for one learns at once if it cannot have it."""
    cdef int64_t n = driver.space.n
    return n <= LARGEST_DENSE and reserved(&driver.direction.reserve, dense_bytes(n)) != NULL


cdef inline void release_reserves(Driver* driver) noexcept nogil:
    """Before a driver that has solved is configured again, or freed."""
    release(&driver.reserve)
    release(&driver.direction.reserve)


cdef inline void reopen(Driver* driver) noexcept nogil:
    """Go on after a halt, in which the best point may have taken the free gradient's place."""
    renew(driver)
    if driver.domain.box and driver.state.purpose != START:
        measure_current(driver)
        driver.trial_is_placed = False


cdef inline void begin_again(Driver* driver) noexcept nogil:
    """Go on from the final point with a new gradient there, because the caller has a better way to get it."""
    cdef State* state = &driver.state
    state.current = state.trial = final_point(driver)
    write_final_point(driver, driver.vectors[<int>X], driver.vectors[<int>G])
    state.stage, state.purpose, state.spare = ASK_GRADIENT, START, NOTHING
    state.status, state.cause = RUNNING, NO_CAUSE
    state.is_planned = state.has_stalled = driver.trial_is_placed = driver.best_is_settled = False
    scale(&driver.space, driver.vectors[<int>G], driver.vectors[<int>G], state.scale, NULL)
    state.unapplied_step = state.survey.tried = 0
    state.small_falls = min(state.small_falls, SMALL_FALLS - 1)
    best_is_current(driver)
