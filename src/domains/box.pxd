# The domain of a solve with bounds. docs/bounds.md gives the method.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from domains.domain cimport Arrival, Domain, open_domain
from vectors.box_kernels cimport BoxMeasureOperands, measure_in_box, measure_room, project_step
from vectors.kernels cimport Box, MeasureOperands, Measures, Move, Space, real_size
from vectors.reserve cimport brought_to, reserved_in, vector_stride


cdef inline bint use_box(Domain* domain, Box bounds) noexcept nogil:
    """Its vectors are on the host, and are to last as long as the solve. False if there is no memory."""
    cdef Space* space = domain.space
    cdef int64_t size = space.n * real_size(space.precision)
    cdef char* projected = reserved_in(space, &domain.reserve, vector_stride(space))
    cdef const void* lower = bounds.lower
    cdef const void* upper = bounds.upper
    if lower:
        lower = brought_to(space, &domain.for_lower, lower, size)
    if upper:
        upper = brought_to(space, &domain.for_upper, upper, size)
    if not projected or (bounds.lower and not lower) or (bounds.upper and not upper):
        return False
    open_domain(domain)
    domain.has_free_axes, domain.bounds = True, Box(lower, upper, bounds.low, bounds.high)
    domain.box, domain.projected = &domain.bounds, projected
    domain.measure, domain.take_step, domain.fuse, domain.room = measure, take_step, fuse, room
    return True


cdef inline void measure(Domain* domain, const Arrival* at, Measures* measures) noexcept nogil:
    cdef BoxMeasureOperands operands = BoxMeasureOperands(
        MeasureOperands(at.g, at.g_old, at.d, at.s_row, at.y_row), domain.box, at.x, domain.projected,
        at.step,
    )
    measures[0] = measure_in_box(domain.space, &operands)


cdef inline bint take_step(Domain* domain, void* x, void* d, double step, const Measures* m) noexcept nogil:
    # A variable that has become active is left out of the pair, so its d may stay as it is.
    if m.rebounds:
        project_step(domain.space, domain.box, x, d, step)
    return m.rebounds


cdef inline void fuse(const Domain* domain, Move* move) noexcept nogil:
    move.box, move.projected = domain.box, domain.projected


cdef inline double room(Domain* domain, const void* x, const void* g) noexcept nogil:
    return measure_room(domain.space, domain.box, x, g)


cdef struct BoundsReport:
    int64_t first_bad  # the index of a pair that holds no finite number; -1 if there is none
    bint is_open  # no bound is finite
    bint has_one_low, has_one_high


cdef inline BoundsReport check_bounds(
    int64_t n, const double* lower, int64_t lower_stride, const double* upper, int64_t upper_stride
) noexcept nogil:
    """A stride is 1, or 0 for one bound."""
    cdef BoundsReport report = BoundsReport(-1, True, True, True)
    cdef double low, high
    cdef int64_t index
    for index in range(n if lower_stride or upper_stride else min(n, 1)):
        low, high = lower[index * lower_stride], upper[index * upper_stride]
        if not (low <= high and low < INFINITY and high > -INFINITY):
            report.first_bad = index
            break
        report.is_open &= low == -INFINITY and high == INFINITY
        report.has_one_low &= low == lower[0]
        report.has_one_high &= high == upper[0]
    return report
