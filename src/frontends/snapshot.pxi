# A machine's part of a checkpoint. Nothing that indexes memory is taken on trust.

from libc.stdint cimport int64_t

from common.fields cimport part, visit_array, visit_flag, visit_real
from common.status cimport RUNNING
from driver.band cimport reserve_for_hessian, widest_band
from driver.fields cimport visit_state
from driver.hessian cimport is_demanded, may_measure
from driver.invariants cimport broken_invariant
from driver.setup cimport has_vector
from driver.state cimport (
    ASK_GRADIENT, ASK_VALUE, D, G, G_BEST, G_TRIAL, MEASURE, PEAKS, WEIGHTS, X, X_BEST, X_TRIAL, Z, Z_TRIAL,
    Driver, Gauge, Role, set_metric,
)
from driver.units cimport keeps_peaks
from threads.clock cimport now
from vectors.kernels cimport real_size

cdef dict ROLE_NAMES = {
    "x": X, "g": G, "d": D, "g_trial": G_TRIAL, "x_best": X_BEST, "g_best": G_BEST, "z": Z,
    "z_trial": Z_TRIAL, "weights": WEIGHTS,
}


def vectors_of(Machine machine not None):
    """The vectors that belong to the state, by name. One that the objective has borrowed comes as zeros."""
    found = {}
    for name, role in ROLE_NAMES.items():
        array = machine.array(<Role>role) if has_vector(&machine.driver, <Role>role) else None
        if array is not None or role == machine.driver.gradient_role:
            found[name] = machine.new_vector() if array is None else array
    if machine.driver.domain.box:
        found["free"] = machine.new_vector() if machine.array(X_TRIAL) is None else machine.array(X_TRIAL)
    return found


cdef int visit_hessian(record, Driver* driver) except -1:
    cdef const Gauge* gauge = &driver.state.gauge
    cdef int64_t n = driver.space.n, size = real_size(driver.space.precision)
    cdef bint is_measuring = driver.state.purpose == MEASURE
    if (gauge.is_used or is_measuring or gauge.width) and not (
        may_measure(driver) and (
            gauge.width == 0 if is_demanded(driver) else gauge.width <= widest_band(driver) + 1
        )
    ) or (gauge.is_used and not (gauge.width or is_demanded(driver))):
        raise ValueError("its measured Hessian does not fit its options")
    if not (gauge.is_used or (is_measuring and (gauge.width or is_demanded(driver)))):
        return 0
    if not driver.vectors[<int>Z] and not reserve_for_hessian(driver):
        raise MemoryError("no memory for the measured Hessian")
    if gauge.is_used != driver.direction.is_under_metric:
        set_metric(driver, gauge.is_used)
    visit_array(record, "z", driver.vectors[<int>Z], n, size)
    visit_array(record, "z_trial", driver.vectors[<int>Z_TRIAL], n, size)
    if gauge.width:
        visit_array(record, "band", driver.band, n * gauge.width, sizeof(double))
    return 0


cdef double visit_machine(record, Machine machine) except? -1:
    """Returns the seconds that are left."""
    cdef Driver* driver = &machine.driver
    cdef double seconds_left = driver.deadline - now()
    visit_state(part(record, "driver"), &driver.state)
    if driver.state.survey.has_peaks and keeps_peaks(driver):
        visit_array(
            record, "peaks", driver.vectors[<int>PEAKS], driver.space.n, real_size(driver.space.precision)
        )
    visit_hessian(part(record, "hessian"), driver)
    driver.direction.visit(&driver.direction, part(record, "direction"))
    visit_real(record, "seconds_left", &seconds_left)
    visit_flag(record, "best_is_settled", &driver.best_is_settled)
    visit_flag(record, "is_asked", &machine.is_asked)
    visit_flag(record, "is_done", &machine.is_done)
    return seconds_left


def describe(Machine machine not None, record):
    visit_machine(record, machine)


def restore(Machine machine not None, record):
    """Fill a new machine. If this raises, the machine is of no use."""
    cdef Driver* driver = &machine.driver
    driver.deadline = visit_machine(record, machine) + now()
    cdef bint is_running = driver.state.status == RUNNING
    cdef const char* broken = broken_invariant(driver)
    if is_running and machine.is_done:
        broken = "is_done"
    if is_running and machine.is_asked and driver.state.stage not in (ASK_VALUE, ASK_GRADIENT):
        broken = "is_asked"
    if broken:
        raise ValueError(f"its {broken.decode()} does not fit the rest of its state")
    driver.gradient_role = G_TRIAL if is_running else G_BEST
