"""Solving with no Python at all: buffers from the space, and an objective in C."""

from libc.math cimport INFINITY
from libc.stdint cimport SIZE_MAX, int64_t, intptr_t

from common.request cimport GO_ON, Request, is_evaluation
from driver.answers cimport tell_both
from driver.loop cimport advance
from driver.state cimport ROLES, X_TRIAL, Driver
from threads.clock cimport roughly_now
from vectors.kernels cimport whole_cache_lines
from vectors.marks cimport mark_unwritten, spoil_if_unwritten
from vectors.reserve cimport Reserve, release, reserved, reserved_in, vector_stride


cdef extern from *:  # common/status.pxd includes the header
    ctypedef double (*Objective "cgcore_objective")(intptr_t, const double*, double*, void*) noexcept nogil


cdef struct Buffers:
    Reserve scalars, vectors


cdef inline int64_t bytes_of_scalars(const Driver* driver) noexcept nogil:
    return whole_cache_lines(driver.direction.storage_bytes(&driver.direction))


cdef inline int64_t bytes_of_vectors(const Driver* driver) noexcept nogil:
    return <int>ROLES * vector_stride(&driver.space) + driver.direction.row_bytes


cdef inline void lay_out_buffers(Driver* driver, char* scalars, char* vectors) noexcept nogil:
    """Each starts on a cache line."""
    cdef int role
    for role in range(<int>ROLES):
        driver.vectors[role] = vectors
        vectors += vector_stride(&driver.space)
    driver.direction.storage, driver.direction.rows = scalars, vectors


cdef inline bint provide_buffers(Driver* driver, Buffers* buffers) noexcept nogil:
    """They begin as zeros, and the caller releases them. False if there is no memory."""
    if driver.space.n > SIZE_MAX >> 16:
        return False
    cdef char* scalars = reserved(&buffers.scalars, bytes_of_scalars(driver))
    cdef char* vectors = reserved_in(&driver.space, &buffers.vectors, bytes_of_vectors(driver))
    if scalars and vectors:
        lay_out_buffers(driver, scalars, vectors)
    return scalars and vectors


cdef inline void release_buffers(Buffers* buffers) noexcept nogil:
    release(&buffers.scalars)
    release(&buffers.vectors)


cdef inline Request serve_compiled(
    Driver* driver, Objective objective, void* data, double until
) noexcept nogil:
    """Answer evaluations. Returns any other request, or GO_ON once the clock reads `until`."""
    cdef Request request
    while is_evaluation(request := advance(driver)):
        tell_both(driver, call_compiled(driver, objective, <double*>driver.vectors[<int>X_TRIAL], data))
        if until < INFINITY and roughly_now() >= until:
            return GO_ON
    return request


cdef inline double call_compiled(
    Driver* driver, Objective objective, const double* x, void* data
) noexcept nogil:
    cdef double* g = <double*>driver.vectors[<int>driver.gradient_role]
    mark_unwritten(&driver.space, g)
    cdef double f = objective(driver.space.n, x, g, data)
    spoil_if_unwritten(&driver.space, g)
    return f


cdef inline const char* metric_in_use(const Driver* driver) noexcept nogil:
    """Its name, or NULL for the identity."""
    return driver.metric.name if driver.metric.is_used else driver.direction.learned_metric(&driver.direction)
