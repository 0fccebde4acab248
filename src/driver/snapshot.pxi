# A driver's part of a checkpoint, for Python and C alike. Nothing that indexes memory is taken on trust.

from libc.stdint cimport int64_t

from common.fields cimport (
    Record, has_failed, is_loading, lack_memory, part, reject, visit_flag, visit_real, visit_vector,
)
from common.status cimport RUNNING
from differences.gradient cimport visit_differences
from driver.best cimport stand_still
from driver.invariants cimport broken_invariant
from driver.scale cimport peaks_of
from driver.state cimport (
    ASK_GRADIENT, ASK_VALUE, CHECK, D, G, G_BEST, G_TRIAL, METRIC, MODEL, OPEN_LINE, X, X_BEST, Driver,
)
from driver.steering cimport start_afresh
from driver.verdict cimport has_room_for_model
from metrics.metric cimport visit_metric
from newton.model cimport MOST_MEASURED, visit_model
from records.ledger cimport CG_REFUSED, Porter, cg_fail
from threads.clock cimport now
from vectors.kernels cimport Space, can_visit_host, real_size


cdef int fetch_from_space(void* space, void* to, const void* remote, int64_t size) noexcept nogil:
    return (<Space*>space).back_end.copy_out(<Space*>space, to, remote, size)


cdef int send_to_space(void* space, void* remote, const void* source, int64_t size) noexcept nogil:
    return (<Space*>space).back_end.copy_in(<Space*>space, remote, source, size)


cdef void visit_solve(Record* record, Driver* driver, bint* is_asked, bint* is_done) noexcept nogil:
    """To load, the driver has just begun; and it is of no use after a failure."""
    if not driver.space.back_end.is_addressable:
        record.ledger.porter = Porter(fetch_from_space, send_to_space, &driver.space)
    visit_vectors(record, driver)
    visit_driver(record, driver)
    visit_flag(record, "is_asked", is_asked)
    visit_flag(record, "is_done", is_done)
    if has_failed(record) or not is_loading(record):
        return
    cdef bint is_running = driver.state.status == RUNNING
    cdef const char* broken = broken_invariant(driver)
    if is_running and is_done[0]:
        broken = "is_done"
    if is_running and is_asked[0] and driver.state.stage not in (ASK_VALUE, ASK_GRADIENT, CHECK):
        broken = "is_asked"
    if driver.state.stage == OPEN_LINE and driver.metric.is_used and is_running:  # its product is not saved
        broken = "stage"
    if broken:
        cg_fail(record.ledger, CG_REFUSED, "is damaged: its %s does not fit the rest of its state", broken)
    elif driver.metric.update and not can_visit_host(&driver.space):
        give_up_measured_metric(driver)
    driver.gradient_role = G_TRIAL if is_running else G_BEST


cdef void give_up_measured_metric(Driver* driver) noexcept nogil:
    """A long band does not come along to a device. The trial in hand goes with it."""
    if driver.metric.is_used or driver.state.purpose == METRIC:
        driver.metric.reset(&driver.metric)
        start_afresh(driver, 0)
        stand_still(driver)


cdef void visit_vectors(Record* record, Driver* driver) noexcept nogil:
    """One that the objective has borrowed is saved as zeros."""
    cdef int64_t n = driver.space.n, size = real_size(driver.space.precision)
    visit_vector(record, "x", driver.vectors[<int>X], n, size)
    visit_vector(record, "g", driver.vectors[<int>G], n, size)
    visit_vector(record, "d", driver.vectors[<int>D], n, size)
    visit_vector(record, "g_trial", driver.vectors[<int>G_TRIAL], n, size)
    visit_vector(record, "x_best", driver.vectors[<int>X_BEST], n, size)
    visit_vector(record, "g_best", driver.vectors[<int>G_BEST], n, size)


cdef void visit_driver(Record* record, Driver* driver) noexcept nogil:
    cdef double seconds_left = driver.deadline - now()
    cdef int size = real_size(driver.space.precision)
    visit_State(part(record, "driver"), &driver.state)
    cdef bint is_measuring = driver.state.purpose == MODEL
    cdef int variable = driver.state.verdict.measuring.variable
    if is_measuring and (variable >= driver.space.n or not has_room_for_model(driver)):
        reject(record, "its model of f does not fit its options")
        return
    if driver.total_n <= MOST_MEASURED:
        visit_model(part(record, "model"), &driver.model, driver.space.n, is_measuring)
    if driver.state.scale.has_peaks:
        if not peaks_of(driver):
            lack_memory(record, "the gradient's peaks")
        visit_vector(record, "peaks", peaks_of(driver), driver.space.n, size)
    visit_differences(part(record, "differences"), &driver.differences, driver.space.n)
    driver.differences.gauge.is_single = size == 4
    if driver.domain.projected:
        visit_vector(record, "projected", driver.domain.projected, driver.space.n, size)
    if driver.domain.last_trial:
        visit_vector(record, "last_trial", driver.domain.last_trial, driver.space.n, size)
        visit_flag(record, "has_tangent_direction", &driver.domain.has_tangent_direction)
    visit_metric(part(record, "metric"), &driver.metric, driver.state.purpose == METRIC)
    if is_loading(record):
        driver.direction.reset(&driver.direction)
    driver.direction.visit(&driver.direction, part(record, "direction"))
    visit_real(record, "seconds_left", &seconds_left)
    visit_flag(record, "best_is_settled", &driver.best_is_settled)
    if is_loading(record):
        driver.deadline = seconds_left + now()
