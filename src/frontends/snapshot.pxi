# A machine's part of a checkpoint. Nothing that indexes memory is taken on trust.

from common.fields cimport part, visit_array, visit_flag, visit_real
from common.status cimport RUNNING
from differences.gradient cimport visit_differences
from driver.best cimport stand_still
from driver.invariants cimport broken_invariant
from driver.scale cimport peaks_of
from driver.state cimport (
    ASK_GRADIENT, ASK_VALUE, CHECK, D, G, G_BEST, G_TRIAL, METRIC, MODEL, OPEN_LINE, X, X_BEST, Driver, Role,
)
from driver.verdict cimport measures_model
from metrics.metric cimport visit_metric
from newton.model cimport MOST_MEASURED, visit_model
from threads.clock cimport now
from vectors.kernels cimport real_size

cdef dict ROLE_NAMES = {"x": X, "g": G, "d": D, "g_trial": G_TRIAL, "x_best": X_BEST, "g_best": G_BEST}


def vectors_of(Machine machine not None):
    """The vectors that belong to the state, by name. One that the objective has borrowed comes as zeros."""
    found = {name: machine.array(<Role>role) for name, role in ROLE_NAMES.items()}
    return {name: machine.new_vector() if array is None else array for name, array in found.items()}


cdef double visit_machine(record, Machine machine, bint is_loading) except? -1:
    """Returns the seconds that are left."""
    cdef Driver* driver = &machine.driver
    cdef double seconds_left = driver.deadline - now()
    cdef int size = real_size(driver.space.precision)
    visit_State(part(record, "driver"), &driver.state)
    cdef bint is_measuring = driver.state.purpose == MODEL
    cdef int variable = driver.state.verdict.measuring.variable
    if is_measuring and (variable >= driver.space.n or not measures_model(driver)):
        raise ValueError("its model of f does not fit its options")
    if driver.total_n <= MOST_MEASURED:
        visit_model(part(record, "model"), &driver.model, driver.space.n, is_measuring)
    if driver.state.scale.has_peaks:
        if not peaks_of(driver):
            raise MemoryError("no memory for the gradient's peaks")
        visit_array(record, "peaks", peaks_of(driver), driver.space.n, size)
    visit_differences(part(record, "differences"), &driver.differences, driver.space.n)
    driver.differences.gauge.is_single = size == 4
    if driver.domain.projected:
        visit_array(record, "projected", driver.domain.projected, driver.space.n, size)
    if driver.domain.last_trial:
        visit_array(record, "last_trial", driver.domain.last_trial, driver.space.n, size)
        visit_flag(record, "has_tangent_direction", &driver.domain.has_tangent_direction)
    visit_metric(part(record, "metric"), &driver.metric, driver.state.purpose == METRIC)
    if is_loading:
        driver.direction.reset(&driver.direction)
    driver.direction.visit(&driver.direction, part(record, "direction"))
    visit_real(record, "seconds_left", &seconds_left)
    visit_flag(record, "best_is_settled", &driver.best_is_settled)
    visit_flag(record, "is_asked", &machine.is_asked)
    visit_flag(record, "is_done", &machine.is_done)
    return seconds_left


def describe(Machine machine not None, record):
    visit_machine(record, machine, False)


def restore(Machine machine not None, record):
    """Fill a new machine. If this raises, the machine is of no use."""
    cdef Driver* driver = &machine.driver
    driver.deadline = visit_machine(record, machine, True) + now()
    cdef bint is_running = driver.state.status == RUNNING
    cdef const char* broken = broken_invariant(driver)
    if is_running and machine.is_done:
        broken = "is_done"
    if is_running and machine.is_asked and driver.state.stage not in (ASK_VALUE, ASK_GRADIENT, CHECK):
        broken = "is_asked"
    if driver.state.stage == OPEN_LINE and driver.metric.is_used and is_running:  # its product is not saved
        broken = "stage"
    if broken:
        raise ValueError(f"its {broken.decode()} does not fit the rest of its state")
    driver.gradient_role = G_TRIAL if is_running else G_BEST


def abandon_trial(Machine machine not None):
    """Of an older checkpoint, whose measurement cannot go on. Between processes, it is a collective."""
    stand_still(&machine.driver)
