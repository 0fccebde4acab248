# A machine's part of a checkpoint. Nothing that indexes memory is taken on trust.

from cpython.buffer cimport PyBUF_WRITE
from cpython.memoryview cimport PyMemoryView_FromMemory

from common.fields cimport (
    CHOICE_FIELD, COUNT_FIELD, FLAG_FIELD, REAL_FIELD, FieldKind, Ledger, Record, is_loading, lack_memory,
    part, reject, visit_array, visit_flag, visit_real,
)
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
from metrics.sparse cimport adopt_pattern, resume_detection
from newton.model cimport MOST_MEASURED, visit_model
from threads.clock cimport now
from vectors.kernels cimport real_size

cdef dict ROLE_NAMES = {"x": X, "g": G, "d": D, "g_trial": G_TRIAL, "x_best": X_BEST, "g_best": G_BEST}


def vectors_of(Machine machine not None):
    """The vectors that belong to the state, by name. One that the objective has borrowed comes as zeros."""
    found = {name: machine.array(<Role>role) for name, role in ROLE_NAMES.items()}
    return {name: machine.new_vector() if array is None else array for name, array in found.items()}


cdef void visit_driver(Record* record, Driver* driver) noexcept nogil:
    cdef double seconds_left = driver.deadline - now()
    cdef int size = real_size(driver.space.precision)
    visit_State(part(record, "driver"), &driver.state)
    cdef bint is_measuring = driver.state.purpose == MODEL
    cdef int variable = driver.state.verdict.measuring.variable
    if is_measuring and (variable >= driver.space.n or not measures_model(driver)):
        reject(record, "its model of f does not fit its options")
        return
    if driver.total_n <= MOST_MEASURED:
        visit_model(part(record, "model"), &driver.model, driver.space.n, is_measuring)
    if driver.state.scale.has_peaks:
        if not peaks_of(driver):
            lack_memory(record, "the gradient's peaks")
        visit_array(record, "peaks", peaks_of(driver), driver.space.n, size)
    visit_differences(part(record, "differences"), &driver.differences, driver.space.n)
    driver.differences.gauge.is_single = size == 4
    if driver.domain.projected:
        visit_array(record, "projected", driver.domain.projected, driver.space.n, size)
    if driver.domain.last_trial:
        visit_array(record, "last_trial", driver.domain.last_trial, driver.space.n, size)
        visit_flag(record, "has_tangent_direction", &driver.domain.has_tangent_direction)
    visit_metric(part(record, "metric"), &driver.metric, driver.state.purpose == METRIC)
    if is_loading(record):
        driver.direction.reset(&driver.direction)
    driver.direction.visit(&driver.direction, part(record, "direction"))
    visit_real(record, "seconds_left", &seconds_left)
    visit_flag(record, "best_is_settled", &driver.best_is_settled)
    if is_loading(record):
        driver.deadline = seconds_left + now()


cdef void show_to_python(
    Record* record, const char* name, FieldKind kind, void* data, int64_t a, int64_t b
) noexcept nogil:
    with gil:
        parts = <dict>record.ledger.context
        try:
            path, key = (<bytes>record.prefix).decode(), ""
            for each in path.split(".")[:path.count(".")]:
                if key + each + "." not in parts:
                    parts[key + each + "."] = parts[key].part(each)
                key += each + "."
            shown, field = parts[path], name.decode()
            if kind == REAL_FIELD:
                (<double*>data)[0] = shown.real(field, (<double*>data)[0])
            elif kind == FLAG_FIELD:
                (<bint*>data)[0] = shown.flag(field, (<bint*>data)[0])
            elif kind == COUNT_FIELD:
                (<int64_t*>data)[0] = shown.count(field, (<int64_t*>data)[0], a)
            elif kind == CHOICE_FIELD:
                (<int*>a)[0] = shown.choice(field, (<int*>a)[0], dict(enumerate(to_text(<char*>data).split())))
            else:
                shown.array(field, PyMemoryView_FromMemory(<char*>data, a * b, PyBUF_WRITE), b)
        except BaseException as error:
            parts[None] = error
            reject(record, "")


cdef int visit_machine(shown, Machine machine, bint loads) except -1:
    parts = {"": shown}
    cdef Ledger ledger = Ledger(show_to_python, <void*>parts, NULL, False, False, loads)
    cdef Record[8] records
    cdef bint is_sparse = machine.driver.settings.metric == find_metric("sparse")
    records[0].ledger, records[0].prefix[0] = &ledger, 0
    if is_sparse:
        adopt_pattern(&machine.driver.metric)
    visit_driver(records, &machine.driver)
    visit_flag(records, "is_asked", &machine.is_asked)
    visit_flag(records, "is_done", &machine.is_done)
    if None in parts:
        raise parts[None]
    if ledger.lacks_memory:
        raise MemoryError(f"no memory for {to_text(ledger.reason)}")
    if ledger.has_failed:
        raise ValueError(to_text(ledger.reason))
    return is_sparse and resume_detection(&machine.driver.metric)


def describe(Machine machine not None, record):
    visit_machine(record, machine, False)


def restore(Machine machine not None, record):
    """Fill a new machine. If this raises, the machine is of no use."""
    cdef Driver* driver = &machine.driver
    visit_machine(record, machine, True)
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
