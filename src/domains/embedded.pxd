"""A manifold whose `project` and `retract` are in Python.

Python may raise, so it is never called from inside the driver. The front end does it around each evaluation,
in frontends/manifold.pxi: it makes the direction tangent, retracts the trial, and projects the gradient.
"""

from domains.domain cimport Domain, open_domain
from vectors.kernels cimport Written, copy
from vectors.reserve cimport reserved, vector_stride


cdef inline bint use_embedded(Domain* domain) noexcept nogil:
    """The start is to be on it. False if there is no memory."""
    open_domain(domain)
    domain.place, domain.project = place, project
    domain.last_trial = reserved(&domain.reserve, vector_stride(domain.space))
    return domain.last_trial != NULL


cdef inline void place(Domain* domain, void* out, const void* x, const void* d, double step) noexcept nogil:
    if step != 0 or out != x:
        copy(domain.space, out, <const void*>domain.last_trial if step != 0 else x)


cdef inline void project(Domain* domain, const void* x, const void* g, void* d, Written* out) noexcept nogil:
    domain.has_tangent_direction = False  # its slope is the same, since g is tangent
