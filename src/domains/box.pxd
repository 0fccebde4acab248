# The domain of a solve with bounds. docs/bounds.md gives the method.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from domains.domain cimport Arrival, Domain
from vectors.box_kernels cimport BoxMeasureOperands, measure_in_box, measure_room, straighten
from vectors.kernels cimport Box, Measures


cdef inline void use_box(Domain* domain, Box bounds, bint has_whole_pairs) noexcept nogil:
    domain.bounds, domain.has_whole_pairs = bounds, has_whole_pairs
    domain.box = &domain.bounds
    domain.measure, domain.free_part, domain.make_chord, domain.room = measure, free_part, make_chord, room


cdef inline Measures measure(Domain* domain, const Arrival* arrival) noexcept nogil:
    cdef BoxMeasureOperands operands = BoxMeasureOperands(
        arrival.vectors, domain.box, arrival.x, arrival.scratch, arrival.step, domain.has_whole_pairs
    )
    return measure_in_box(domain.space, &operands)


cdef inline const void* free_part(Domain* domain, const void* g, const void* scratch) noexcept nogil:
    return scratch


cdef inline bint make_chord(Domain* domain, void* x, void* d, double step, const Measures* m) noexcept nogil:
    # A variable that has come to be held is left out of the pair, so its d may stay as it is.
    if m.rebounds or domain.has_whole_pairs:
        straighten(domain.space, domain.box, x, d, step)
    return m.rebounds or domain.has_whole_pairs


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
