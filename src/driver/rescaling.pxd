"""Looks, before a solve ends, for variables whose units are so large that their gradient is tiny.

A rescaled step is one of steepest descent in the units of the variables' sizes. If it lowers f it is a step
like any other, and the solve goes on in those units.
"""

from libc.math cimport INFINITY

from common.switches cimport is_on
from driver.best cimport leave_line
from driver.points cimport project_current, projected_gradient
from driver.rest cimport (
    SETTLED_MOVE, decrease_so_far, least_move, negligible_decrease, scale_of_f, uses_default_rule,
)
from driver.scale cimport note_peaks, sizes_of
from driver.state cimport D, G, RESCALED, Driver, State
from driver.steering cimport noise_in_line, open_side_line
from driver.tolerance cimport small_decrease
from newton.model cimport MOST_MEASURED
from options.settings cimport Settings
from vectors.kernels cimport measure_alone
from vectors.size_kernels cimport SizeMeasures, Sizes, measure_sizes, rescale


cdef extern from *:
    # No such step is tried unless a variable would gain this share of f's scale by its whole size.
    const double WORTH_A_TRY "1e-3"
    # The first trial moves the most promising variable by this share of its size.
    const double FIRST_SHARE "0.09"
    # No size is above so many radii, nor so large that float32 could not hold it.
    const double MOST_RADII "1e20"
    const double LARGEST_SIZE "1e30"
    # Nor is a size above so many times the harmonic mean of those that promise a gain. Among many variables
    # in one unit, some have next to no slope by chance, and would take the whole step.
    const double ABOVE_THE_MEAN "3.0"
    # Variables whose sizes differ by less than this are in one unit.
    const double UNEQUAL "50.0"


cdef inline double least_decrease(const Driver* driver) noexcept nogil:
    """What a move within the rounding of x gains counts for none."""
    cdef const State* state = &driver.state
    return max(
        state.factor * max(negligible_decrease(state), small_decrease(driver)), noise_in_line(driver),
        -max(SETTLED_MOVE, least_move(state)) * min(state.line.largest_step, 1) * state.line.slope0,
    )


cdef inline Sizes unlimited_sizes(Driver* driver) noexcept nogil:
    cdef Sizes sizes = sizes_of(driver)
    sizes.decrease, sizes.most = decrease_so_far(&driver.state), min(MOST_RADII * sizes.most, LARGEST_SIZE)
    return sizes


cdef inline bint opens_rescaled_line(Driver* driver) noexcept nogil:
    """With a tolerance, the caller's metric and a paper's search keep to their own steps."""
    cdef State* state = &driver.state
    if not ((driver.domain.has_free_axes or driver.domain.has_own_metric) and is_on("rescaled_step")):
        return False
    if not uses_default_rule(driver) and (driver.metric.is_given or not driver.settings.search.is_guarded):
        return False
    note_peaks(driver)
    project_current(driver)
    cdef Sizes sizes = unlimited_sizes(driver)
    cdef const void* g = projected_gradient(driver, G)
    cdef SizeMeasures found = measure_sizes(&driver.space, sizes, g, 1 / state.factor)
    cdef double gain = found.largest_change
    cdef double most = ABOVE_THE_MEAN * found.squared_changes / found.weighted_sizes
    # The caller's metric may hide a way down, as a Gauss-Newton matrix of low rank does.
    cdef double scale = sizes.decrease if sizes.peaks and not driver.metric.is_given else scale_of_f(state)
    if not max(WORTH_A_TRY * scale, negligible_decrease(state)) < gain < INFINITY:
        return False
    if 0 < most < sizes.most and driver.total_n > MOST_MEASURED:
        sizes.most = most
        gain = measure_sizes(&driver.space, sizes, g, 1 / state.factor).largest_change
    leave_line(driver)
    rescale(&driver.space, driver.vectors[<int>D], sizes, g, -1 / (state.factor * gain))
    open_side_line(driver, FIRST_SHARE, 0, RESCALED)
    return True


cdef inline void adopt_sizes(Driver* driver) noexcept nogil:
    """Call once a rescaled step is accepted, or Newton's."""
    if driver.metric.is_used and not driver.metric.is_given:
        driver.metric.reset(&driver.metric)
        driver.metric.is_used = False  # even a filter that was asked for has to learn of these sizes first
        driver.direction.reset(&driver.direction)
    if driver.metric.is_used or not driver.direction.adopt_sizes(&driver.direction, unlimited_sizes(driver)):
        driver.state.must_restart = True
    driver.state.progress.has_stalled, driver.state.window.steps = False, 0


cdef inline void adopt_units_of_start(Driver* driver) noexcept nogil:
    """If the variables that f depends on most are far the smallest."""
    cdef const Settings* settings = &driver.settings
    if driver.total_n > MOST_MEASURED or driver.direction.pairs == 0 or driver.metric.is_used:
        return
    if settings.favours_span or settings.keeps_span or not driver.domain.has_free_axes:
        return
    cdef Sizes sizes = sizes_of(driver)
    sizes.peaks = NULL  # one gradient says little
    if measure_alone(&driver.space, sizes.x).largest > UNEQUAL * driver.state.scale.first_radius > 0:
        if is_on("start_units"):
            driver.direction.adopt_sizes(&driver.direction, sizes)
