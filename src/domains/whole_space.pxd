# The domain of a solve with no bounds.

from domains.domain cimport Domain, open_domain
from vectors.kernels cimport Measures, Move


cdef inline void use_whole_space(Domain* domain) noexcept nogil:
    open_domain(domain)
    domain.has_free_axes = True
    domain.take_step, domain.fuse = take_step, fuse


cdef inline bint take_step(Domain* domain, void* x, void* d, double step, const Measures* m) noexcept nogil:
    return False


cdef inline void fuse(const Domain* domain, Move* move) noexcept nogil:
    pass  # all of it
