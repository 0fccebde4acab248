# The domain of a solve with no bounds.

cimport vectors.kernels as kernels
from domains.domain cimport Domain
from vectors.kernels cimport Measures, Space


cdef inline Domain whole_space(Space* space) noexcept nogil:
    return Domain(space, place, step_taken, free_part, tested_norm)


cdef inline void place(Domain* domain, void* out, const void* x, const void* d, double step) noexcept nogil:
    kernels.place(domain.space, out, x, d, step)


cdef inline const void* step_taken(Domain* domain, const void* x, const void* d, double step) noexcept nogil:
    return d


cdef inline const void* free_part(Domain* domain, const void* g) noexcept nogil:
    return g


cdef inline double tested_norm(
    Domain* domain, const void* g, const Measures* measures, double order, bint is_complex
) noexcept nogil:
    return kernels.norm(domain.space, g, measures, order, is_complex)
