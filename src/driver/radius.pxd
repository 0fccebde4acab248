"""Keeps trials near the iterate: none moves a variable by more than its own size, or the radius if larger.

A longer step, on no evidence, lands on plateaus that pass for minima, or where the objective raises.
"""

from libc.math cimport INFINITY

from driver.best cimport free_gradient, measure_current, write_current_x
from driver.state cimport D, G, X, X_TRIAL, Driver, State
from options.settings cimport UNPRECONDITIONED
from search.line cimport Line, is_foreseeable
from vectors.kernels cimport largest_anywhere, measure_alone
from vectors.unit_kernels cimport UnitMeasures, UnitOperands, guess_units, measure_move


cdef inline void set_first_radius(Driver* driver) noexcept nogil:
    cdef State* state = &driver.state
    cdef void** vectors = driver.vectors
    write_current_x(driver, vectors[<int>X])
    cdef double room = driver.domain.room(&driver.domain, vectors[<int>X], vectors[<int>G])
    state.radius = typical_size(driver)
    if driver.domain.box:
        measure_current(driver)
    if room < INFINITY and driver.settings.preconditioning == UNPRECONDITIONED:
        # A box that is closed downhill tells the scale of the problem, unless it is far wider than x.
        state.safe_step = min(room / 2, 4 * state.radius) / state.plain.largest
        state.radius = max(state.radius, state.safe_step * state.plain.largest)


cdef inline double typical_size(Driver* driver) noexcept nogil:
    """Of the variables that f depends on most. X_TRIAL is spoilt."""
    cdef void** vectors = driver.vectors
    cdef double largest = measure_alone(&driver.space, vectors[<int>X]).largest
    cdef double steepest = driver.state.plain.largest
    cdef UnitMeasures found = guess_units(&driver.space, UnitOperands(
        vectors[<int>X_TRIAL], vectors[<int>X], free_gradient(driver, G), NULL, min(largest, 1), 1 / steepest,
        0, 0, False,
    ))
    # The second term is for a start whose tiny entries stand for zero.
    cdef double size = max(
        found.weighted_units * (steepest * steepest / driver.state.plain.gg), 1e-3 * found.promise
    )
    return size if 0 < size < INFINITY else 1


cdef inline void set_pace(Driver* driver, double largest, double length, double step) noexcept nogil:
    """From max|d| on this process. A known Euclidean `length` of d can spare the processes a collective."""
    cdef State* state = &driver.state
    if driver.space.reduce and not driver.domain.box:
        largest = length if 2 * step * length < state.radius else largest_anywhere(&driver.space, largest)
    state.pace = largest / state.radius


cdef inline double pace_within(Driver* driver, double radius) noexcept nogil:
    return measure_move(
        &driver.space, driver.domain.box, driver.vectors[<int>X], driver.vectors[<int>D], radius
    )


cdef inline void keep_within_reach(Driver* driver) noexcept nogil:
    """Shorten the line's next trial if it goes too far, unless f has shown itself to be quadratic."""
    cdef State* state = &driver.state
    cdef Line* line = &state.line
    if line.reach == INFINITY and 2 * line.step * state.pace > 1:  # only now can the variables' sizes matter
        state.pace = pace_within(driver, state.radius)
        line.reach = 1 / state.pace if 0 < state.pace < INFINITY else INFINITY
    if line.step > line.reach and line.low.step > 0 and is_foreseeable(line, line.low):
        line.reach = line.step
    line.step = min(line.step, line.reach)
    if line.trials == 0:
        line.first_step = line.step


cdef inline void widen_radius(Driver* driver) noexcept nogil:
    """To twice the step just taken, among the variables that are small beside the radius."""
    cdef State* state = &driver.state
    cdef double growth = 2 * state.line.step * state.pace
    if growth > 1:
        growth = state.line.step / 2 * pace_within(driver, state.radius / 4)
        state.radius = min(state.radius * max(1, growth), 1e300)
