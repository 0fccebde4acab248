# Unit vectors along one axis. docs/manifolds.md gives the method.

from libc.stdint cimport int64_t

from domains.domain cimport Arrival, Domain, measure_as_given, open_domain
from vectors.kernels cimport CG_ON_SPHERES, Measures, Written, cg_pass, copy, measure
from vectors.reserve cimport reserved


cdef extern from "space.h" nogil:
    ctypedef struct SphereShape "cg_sphere_shape":
        int64_t length, inner
        int parts

    ctypedef struct SphereOperands "cg_sphere_operands":
        SphereShape shape
        void* out
        const void* x
        const void* d
        double step
        int places


cdef inline bint use_spheres(Domain* domain, SphereShape shape) noexcept nogil:
    """The start is to be on them. False if there is no memory."""
    cdef SphereShape* kept = <SphereShape*>reserved(&domain.reserve, sizeof(SphereShape))
    if not kept:
        return False
    open_domain(domain)
    kept[0] = shape
    domain.place, domain.measure, domain.project = place, measure_tangent, project
    return True


cdef inline void run(
    Domain* domain, void* out, const void* x, const void* d, double step, bint places
) noexcept nogil:
    cdef SphereShape* shape = <SphereShape*>reserved(&domain.reserve, sizeof(SphereShape))
    cdef SphereOperands operands = SphereOperands(shape[0], out, x, d, step, places)
    cg_pass(domain.space, CG_ON_SPHERES, &operands, NULL, 0)


cdef inline void place(Domain* domain, void* out, const void* x, const void* d, double step) noexcept nogil:
    if step != 0:
        run(domain, out, x, d, step, True)
    elif out != x:
        copy(domain.space, out, x)


cdef inline void measure_tangent(Domain* domain, const Arrival* at, Measures* measures) noexcept nogil:
    run(domain, at.g, at.x, at.d, at.step, False)
    measure_as_given(domain, at, measures)


cdef inline void project(Domain* domain, const void* x, const void* g, void* d, Written* out) noexcept nogil:
    run(domain, d, x, x, 0, False)
    cdef Measures along = measure(domain.space, d, d, g)
    out[0] = Written(largest=along.largest, slope=along.gd, dd=along.gg, is_measured=True)
