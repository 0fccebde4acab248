"""Looks, before a solve ends, for variables whose gradient is tiny only because their units are large.

A survey guesses each variable's unit, and searches along steepest descent in those units. One that lowers f
is a step like any other, and the solve goes on. The first kind takes |x| for the unit. The second takes the
distance over which the variable's steepest slope so far would have made the fall in f, which also finds one
that has stayed near zero.
"""

from libc.math cimport INFINITY, fabs, sqrt

from common.status cimport NO_CAUSE
from driver.best cimport free_gradient, leave_line, measure_current, write_current_x
from driver.outcome cimport has_own_tolerance, small_fall
from driver.radius cimport keep_within_reach
from driver.state cimport D, G, NOTHING, PEAKS, SURVEY, X, X_TRIAL, Driver, State, set_metric
from driver.steering cimport noise_in_line
from options.settings cimport UNPRECONDITIONED
from search.line cimport open_line
from vectors.kernels cimport Measures, measure, scale
from vectors.unit_kernels cimport PeakOperands, UnitOperands, grow_peaks, guess_units


cdef extern from *:
    # Shares of `scale_of_f`. No survey is made if no variable promises this much in moving by its unit,
    const double PROMISE "1e-5"
    # and none is accepted that gains less than this.
    const double GAIN "1e-9"
    # With this, a slope counts as small at a thousandth of its peak.
    const double PEAK_SHARE "1e-2"

cdef enum:
    BY_SIZE = 1
    BY_PEAK = 2
    # Longer vectors do without the second kind, which takes a vector of its own.
    MOST_PEAKS = 16384


cdef inline bint may_survey(const Driver* driver) noexcept nogil:
    """A caller who gives a preconditioner knows the units, and a paper's search keeps to its own steps."""
    return driver.settings.preconditioning == UNPRECONDITIONED and (
        driver.settings.search.is_guarded or not has_own_tolerance(driver)
    )


cdef inline bint keeps_peaks(const Driver* driver) noexcept nogil:
    return may_survey(driver) and driver.total_n <= MOST_PEAKS


cdef inline void note_peaks(Driver* driver) noexcept nogil:
    """Iterations 0, 1, 2, 4, 8 and so on see enough of them, at next to no cost."""
    cdef State* state = &driver.state
    if state.counts.nit & (state.counts.nit - 1) == 0 and keeps_peaks(driver):
        grow_peaks(&driver.space, PeakOperands(
            driver.vectors[<int>PEAKS], driver.vectors[<int>G], 1 / state.scale, state.survey.has_peaks
        ))
        state.survey.has_peaks = True


cdef inline double scale_of_f(const State* state) noexcept nogil:
    """The fall so far, unless it was mostly the way down from a very bad start."""
    cdef double size = max(fabs(state.current.f), 1), fall = state.start.f - state.current.f
    return min(fall, size) if fall > 0 else fabs(state.current.f)


cdef inline double write_units(Driver* driver, bint skips_held) noexcept nogil:
    """Into X_TRIAL, for the kind of survey in hand. Returns the most that any variable promises."""
    cdef State* state = &driver.state
    cdef void** vectors = driver.vectors
    cdef void* peaks = NULL
    if state.survey.tried == BY_PEAK:
        peaks = vectors[<int>PEAKS]
    cdef const void* g = vectors[<int>G]
    write_current_x(driver, vectors[<int>X])
    if skips_held:
        measure_current(driver)
        g = free_gradient(driver, G)
    return guess_units(&driver.space, UnitOperands(
        vectors[<int>X_TRIAL], vectors[<int>X], g, peaks, min(state.radius, 1), 1 / state.scale,
        PEAK_SHARE * scale_of_f(state), min(1e20 * state.radius, 1e30), skips_held,
    )).promise


cdef inline bint open_survey(Driver* driver) noexcept nogil:
    """The line of the next kind of survey that is worth making. False if there is none."""
    cdef State* state = &driver.state
    cdef double promise
    if state.radius == 0 or not may_survey(driver):
        return False
    while state.survey.tried < (BY_PEAK if state.survey.has_peaks else BY_SIZE):
        state.survey.tried += 1
        promise = write_units(driver, driver.domain.box != NULL)
        if max(PROMISE * scale_of_f(state), least_fall(driver) / state.scale) < promise < INFINITY:
            if state.gauge.is_used:
                set_metric(driver, False)
            open_line_in_units(driver, promise)
            return True
    return False


cdef inline double least_fall(const Driver* driver) noexcept nogil:
    cdef const State* state = &driver.state
    return max(state.scale * max(GAIN * scale_of_f(state), small_fall(driver)), noise_in_line(driver))


cdef inline void open_line_in_units(Driver* driver, double promise) noexcept nogil:
    """A step of 1 moves the most promising variable by its unit."""
    cdef State* state = &driver.state
    cdef void* g = driver.vectors[<int>G]
    cdef void* d = driver.vectors[<int>D]
    leave_line(driver)
    scale(&driver.space, d, g, -1 / (state.scale * promise), driver.vectors[<int>X_TRIAL])
    scale(&driver.space, d, d, 1, driver.vectors[<int>X_TRIAL])
    cdef Measures along = measure(&driver.space, g, g, d)
    state.g0g0, state.beta = along.gg, 0
    state.line.f0, state.line.slope0, state.line.dd = state.scale * state.current.f, along.gd, along.dd
    state.line.noise, state.line.limit = noise_in_line(driver), driver.settings.max_step / sqrt(along.dd)
    state.line.reach = state.pace = INFINITY
    open_line(&state.line, 0.1)
    keep_within_reach(driver)
    state.purpose, state.spare = SURVEY, NOTHING
    state.is_planned = state.must_restart = state.has_stalled = driver.trial_is_placed = False


cdef inline void profit_from_survey(Driver* driver) noexcept nogil:
    """Call once its step is accepted."""
    cdef State* state = &driver.state
    write_units(driver, False)
    state.must_restart = not driver.direction.adopt_units(&driver.direction, driver.vectors[<int>X_TRIAL])
    if driver.domain.box:
        measure_current(driver)
    state.cause, state.survey.fall = NO_CAUSE, state.last.fall / state.scale
    state.progress.setbacks, state.has_stalled = 0, False


cdef inline bint still_gains_from_survey(const State* state) noexcept nogil:
    """Whether ordinary steps are still reaping what the last survey found."""
    return state.last.fall / state.scale > 0.01 * state.survey.fall > 0
