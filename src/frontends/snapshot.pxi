# A machine's part of a checkpoint. Nothing that indexes memory is taken on trust.

from common.fields cimport part, visit_array, visit_flag, visit_real
from common.status cimport RUNNING
from driver.fields cimport visit_state
from driver.invariants cimport broken_invariant
from driver.state cimport (
    ASK_GRADIENT, ASK_VALUE, D, G, G_BEST, G_TRIAL, PEAKS, WEIGHTS, X, X_BEST, X_TRIAL, Z, Z_TRIAL, Driver,
    Role,
)
from driver.units cimport keeps_peaks
from vectors.kernels cimport now, real_size

cdef dict ROLE_NAMES = {
    "x": X, "g": G, "d": D, "g_trial": G_TRIAL, "x_best": X_BEST, "g_best": G_BEST, "z": Z,
    "z_trial": Z_TRIAL, "weights": WEIGHTS,
}


def vectors_of(Machine machine not None):
    """The vectors that belong to the state, by name. One that the objective has borrowed comes as zeros."""
    found = {}
    for name, role in ROLE_NAMES.items():
        array = machine.array(<Role>role)
        if array is not None or role == machine.driver.gradient_role:
            found[name] = machine.new_vector() if array is None else array
    if machine.driver.domain.box:
        found["free"] = machine.new_vector() if machine.array(X_TRIAL) is None else machine.array(X_TRIAL)
    return found


cdef double visit_machine(record, Machine machine) except? -1:
    """Returns the seconds that are left."""
    cdef Driver* driver = &machine.driver
    cdef double seconds_left = driver.deadline - now()
    visit_state(part(record, "driver"), &driver.state)
    if driver.state.survey.has_peaks and keeps_peaks(driver):
        visit_array(
            record, "peaks", driver.vectors[<int>PEAKS], driver.space.n, real_size(driver.space.precision)
        )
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
