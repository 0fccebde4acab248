"""A manifold whose `project` and `retract` are in Python.

Python may raise, so it is never called from inside the driver. The front end does it around each evaluation,
in frontends/manifold.pxi: it makes the direction tangent, retracts the trial, and projects the gradient.
"""

from libc.math cimport fabs

cimport vectors.kernels as kernels
from domains.domain cimport Arrival, Domain, measure_as_given, open_domain
from vectors.kernels cimport Measures, Written, copy, measure_alone, measure_with_pair, real_size, scale
from vectors.reserve cimport reserved, vector_stride


cdef extern from *:
    # A path has bent if that has changed a slope by this share of the first; the searches bear less.
    const double BENT "1e-3"
    # Beyond this share the pairs are dropped. Kept always, they cost half as many calls again on covariances;
    # dropped at every bend, they never learn what the metric lacks.
    const double BENT_FAR "0.03"
    # A chord shorter than this share of x has too few digits to tell, in double and in single precision.
    const double SHORTEST_CHORD "1e-10"
    const double SHORTEST_SINGLE_CHORD "1e-3"


cdef inline bint use_embedded(Domain* domain, bint has_own_metric) noexcept nogil:
    """The start is to be on it. False if there is no memory."""
    open_domain(domain)
    domain.place, domain.project, domain.has_own_metric = place, project, has_own_metric
    if has_own_metric:
        domain.measure, domain.take_step = measure_along_chord, take_chord
        domain.outdates_pairs = has_bent_far
    domain.last_trial = reserved(&domain.reserve, (1 + has_own_metric) * vector_stride(domain.space))
    return domain.last_trial != NULL


cdef inline void place(Domain* domain, void* out, const void* x, const void* d, double step) noexcept nogil:
    if step != 0 or out != x:
        copy(domain.space, out, <const void*>domain.last_trial if step != 0 else x)


cdef inline void project(Domain* domain, const void* x, const void* g, void* d, Written* out) noexcept nogil:
    domain.has_tangent_direction = False  # its slope is the same, since g is tangent


cdef inline void write_chord(Domain* domain, void* out, const void* x, double step) noexcept nogil:
    """The direction in which that step would have led straight to the last trial."""
    kernels.place(domain.space, NULL, out, domain.last_trial, x, -1)
    scale(domain.space, out, out, 1 / step, NULL)


cdef inline void measure_along_chord(Domain* domain, const Arrival* at, Measures* measures) noexcept nogil:
    """A manifold with a metric of its own bends the path within its tangent space, where g.d does not see it.

    Such a trial is judged as one beyond a box's breakpoint is. The path is taken for a parabola.
    """
    measure_as_given(domain, at, measures)
    if at.step == 0:
        return
    cdef void* chord = <char*>domain.last_trial + vector_stride(domain.space)
    write_chord(domain, chord, at.x, at.step)
    cdef Measures bent = measure_with_pair(domain.space, at.g, at.g_old, chord, at.s_row, at.y_row)
    cdef double here = bent.path_slope - measures.path_slope, there = bent.path_slope0 - measures.path_slope0
    cdef double shortest = SHORTEST_CHORD if real_size(domain.space.precision) == 8 else SHORTEST_SINGLE_CHORD
    if max(fabs(here), fabs(there)) > BENT * fabs(measures.path_slope0) and (
        at.step * at.step * bent.dd > shortest * shortest * measure_alone(domain.space, at.x).gg
    ):
        bent.path_slope += here
        bent.path_slope0 += there
        bent.passes_breakpoint = bent.rebounds = True
        measures[0] = bent


cdef inline bint take_chord(Domain* domain, void* x, void* d, double step, const Measures* m) noexcept nogil:
    if m.rebounds:
        write_chord(domain, d, x, step)
    place(domain, x, x, d, step)
    return True


cdef inline bint has_bent_far(const Measures* m) noexcept nogil:
    """A path bends as fast as the metric changes along it."""
    return m.rebounds and fabs(m.path_slope0 - m.step_slope0) > BENT_FAR * fabs(m.step_slope0)
