"""The one estimate of each variable's size.

It is |x|. Near 0 it is the distance over which the variable's steepest slope so far would change f by its
scale, as far as the *radius*. No trial moves a variable by as much as the larger of |x| and the radius: a
longer step, on no evidence, lands on plateaus that pass for minima, or where the objective raises.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t

from common.switches cimport is_on
from driver.points cimport projected_gradient, write_current_x
from driver.rest cimport scale_of_f
from driver.state cimport D, G, X, Driver, Scale, State
from driver.tolerance cimport has_ftol_by_values, has_own_tolerance
from search.line cimport Line, is_predictable
from vectors.kernels cimport Written, element_of, largest_anywhere, measure_alone, real_size
from vectors.reserve cimport reserved_in, vector_stride
from vectors.size_kernels cimport PeakOperands, SizeMeasures, Sizes, grow_peaks, measure_sizes


cdef extern from *:
    # Entries below this share of the one that matters most stand for zero.
    const double TINY_ENTRY "1e-3"
    # A domain that ends within so many radii downhill tells the scale of the problem.
    const double NEAR_END "4.0"
    # The longest trial, and the first, as shares of the size. All of it would put a variable at exactly 0,
    # where f is often singular.
    const double LONGEST_MOVE "0.999"
    const double FIRST_MOVE "0.7"
    # The same for a paper's search, as a share of max|x|: Hager and Zhang's.
    const double CAUTIOUS_MOVE "0.01"
    # Only variables below this share of the radius make it grow.
    const double SMALL_VARIABLE "0.25"
    const double LARGEST_RADIUS "1e300"
    # Under a manifold's metric, a variable moves by shares of its own size, down to this share of the radius.
    const double NEAR_EDGE "1e-30"


cdef inline void* peaks_of(Driver* driver) noexcept nogil:
    """NULL if there is no memory."""
    return reserved_in(&driver.space, &driver.peaks, vector_stride(&driver.space))


cdef inline void note_peaks(Driver* driver) noexcept nogil:
    """They take a vector, and serve only the default rule."""
    cdef Scale* scale = &driver.state.scale
    if (has_ftol_by_values(driver) or not has_own_tolerance(driver)) and peaks_of(driver):
        grow_peaks(&driver.space, PeakOperands(
            peaks_of(driver), driver.vectors[<int>G], 1 / driver.state.factor, scale.has_peaks
        ))
        scale.has_peaks = True


cdef inline Sizes sizes_of(Driver* driver) noexcept nogil:
    cdef const Scale* scale = &driver.state.scale
    write_current_x(driver, driver.vectors[<int>X])
    if scale.radius == 0:
        set_first_radius(driver)
    cdef const void* peaks = peaks_of(driver) if scale.has_peaks else NULL
    return Sizes(driver.vectors[<int>X], peaks, scale.radius, scale_of_f(&driver.state), scale.radius)


cdef inline void set_first_radius(Driver* driver) noexcept nogil:
    """To the size of the variables that f depends on most."""
    cdef State* state = &driver.state
    cdef void* x = driver.vectors[<int>X]
    write_current_x(driver, x)
    cdef double steepest = state.plain.largest
    cdef Sizes sizes = Sizes(x, NULL, min(measure_alone(&driver.space, x).largest, 1), 0, 0)
    cdef SizeMeasures found = measure_sizes(&driver.space, sizes, projected_gradient(driver, G), 1 / steepest)
    cdef double radius = max(
        found.weighted_sizes * (steepest * steepest / state.plain.gg), TINY_ENTRY * found.largest_change
    )
    state.scale.is_guessed = not 0 < radius < INFINITY
    state.scale.radius = state.scale.first_radius = 1 if state.scale.is_guessed else radius
    cdef double room = driver.domain.room(&driver.domain, x, driver.vectors[<int>G])
    if room < INFINITY and steepest > 0 and is_on("room"):
        room = min(room / 2, NEAR_END * state.scale.radius)
        state.scale.radius = max(state.scale.radius, room / FIRST_MOVE)
        if not driver.metric.is_given:
            state.safe_step = room / steepest


cdef inline double blind_step(Driver* driver) noexcept nogil:
    """A step along steepest descent, before anything is known of the curvature."""
    cdef State* state = &driver.state
    if driver.metric.is_given:
        return 1 / state.factor
    write_current_x(driver, driver.vectors[<int>X])
    cdef double largest = measure_alone(&driver.space, driver.vectors[<int>X]).largest
    cdef double step = CAUTIOUS_MOVE * largest / state.plain.largest
    if step > 0 and driver.settings.search.is_guarded and is_on("first_move"):
        step = FIRST_MOVE * state.scale.radius / state.plain.largest
    if not 0 < step < INFINITY:  # as though the least f were 0
        step = 2 * fabs(state.factor * state.current.f) / state.plain.gg
    return step if 0 < step < INFINITY else 1 / state.plain.largest


cdef inline void note_direction(Driver* driver, Written written, double length, double step) noexcept nogil:
    """A known Euclidean `length` of d can spare the processes a collective."""
    cdef Scale* scale = &driver.state.scale
    cdef bint is_guarded = driver.settings.search.is_guarded and is_on("step_limit")
    cdef double largest = written.largest
    if driver.space.reduce and not written.is_measured and (is_guarded or not has_own_tolerance(driver)):
        largest = length if 2 * step * length < scale.radius else largest_anywhere(&driver.space, largest)
    scale.unit_move = largest / scale.radius
    scale.scaled_norm = scale.unit_move if is_guarded else 0
    if driver.domain.has_own_metric:  # x may have shrunk by any factor since the radius was set
        scale.unit_move = max(scale.unit_move, scaled_norm(driver, NEAR_EDGE * scale.radius))


cdef inline double longest_row(const Driver* driver, const void* d) noexcept nogil:
    """Of positions, which come in threes. Their objective takes far longer than this loop."""
    cdef int64_t i, j, n = driver.space.n, size = real_size(driver.space.precision)
    cdef double longest = 0, squares
    for i in range(0, n, 3):
        squares = 0
        for j in range(i, min(i + 3, n)):
            squares += element_of(d, size, j) ** 2
        longest = max(longest, squares)
    return sqrt(longest)


cdef inline double scaled_norm(Driver* driver, double radius) noexcept nogil:
    return driver.domain.scaled_norm(&driver.domain, driver.vectors[<int>X], driver.vectors[<int>D], radius)


cdef inline void limit_step(Driver* driver) noexcept nogil:
    """Shorten the line's next trial if it goes too far, unless f has shown itself to be quadratic."""
    cdef Scale* scale = &driver.state.scale
    cdef Line* line = &driver.state.line
    if line.largest_step == INFINITY and 2 * line.step * scale.scaled_norm > 1:  # only now can |x| matter
        scale.scaled_norm = scaled_norm(driver, scale.radius)
        line.largest_step = LONGEST_MOVE / scale.scaled_norm if 0 < scale.scaled_norm < INFINITY else INFINITY
    if line.step > line.largest_step and line.low.step > 0 and is_predictable(line, line.low):
        line.largest_step = line.step
    line.step = min(line.step, line.largest_step)
    if line.trials == 0:
        line.first_step = line.step


cdef inline void widen_radius(Driver* driver) noexcept nogil:
    """To twice the step just taken, among the variables that are small beside the radius."""
    cdef Scale* scale = &driver.state.scale
    cdef double doubled = 2 * driver.state.line.step, growth
    if scale.unit_move < INFINITY:
        scale.travel += driver.state.line.step * scale.unit_move
    if doubled * scale.scaled_norm > 1 and is_on("radius_growth"):
        growth = doubled * SMALL_VARIABLE * scaled_norm(driver, SMALL_VARIABLE * scale.radius)
        scale.radius = min(scale.radius * max(1, growth), LARGEST_RADIUS)
