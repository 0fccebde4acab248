# The domain of a solve with no bounds.

from libc.math cimport INFINITY

from domains.domain cimport Arrival, Domain
from vectors.kernels cimport MeasureOperands, Measures, measure_with_pair


cdef inline void use_whole_space(Domain* domain) noexcept nogil:
    domain.box, domain.has_whole_pairs = NULL, False
    domain.measure, domain.free_part, domain.make_chord, domain.room = measure, free_part, make_chord, room


cdef inline Measures measure(Domain* domain, const Arrival* arrival) noexcept nogil:
    cdef const MeasureOperands* v = &arrival.vectors
    return measure_with_pair(domain.space, v.g, v.g_old, v.d, v.s_row, v.y_row)


cdef inline const void* free_part(Domain* domain, const void* g, const void* scratch) noexcept nogil:
    return g


cdef inline bint make_chord(Domain* domain, void* x, void* d, double step, const Measures* m) noexcept nogil:
    return False


cdef inline double room(Domain* domain, const void* x, const void* g) noexcept nogil:
    return INFINITY
