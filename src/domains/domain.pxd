"""Where x may go. The driver forms points, and measures gradients, through this table alone.

`open_domain` fills it for a flat space with no fast path. A domain then replaces what differs.
"""

from libc.math cimport INFINITY

cimport vectors.kernels as kernels
from vectors.kernels cimport Box, Measures, Move, Space, Written, measure_with_pair
from vectors.reserve cimport Reserve, release
from vectors.size_kernels cimport scaled_norm


# The gradient g at the point that `step` along d leads to from x, where it was g_old. For a gradient on its
# own the step is 0, g_old is g, and d means nothing. g_old and the pairs are not transported.
cdef struct Arrival:
    void* g
    const void* g_old
    const void* x
    const void* d
    double step
    const void* s_row  # a stored pair to measure against, or NULL
    const void* y_row


cdef struct Domain:
    Space* space
    Reserve reserve  # for its own use
    Reserve for_lower, for_upper  # copies of a box's sides, where the space needs them
    bint has_free_axes  # a variable may be moved on its own, as a measured Hessian needs

    # These are for a box, which the kernels know. It leaves g whole, since a sign says who is active.
    Box bounds
    const Box* box  # those, or NULL
    void* projected  # of the gradient that was measured last; NULL if that is its own projection

    # These three are for one that the front end retracts to. It can place no trial again but the last.
    void* last_trial  # NULL for any other
    bint has_tangent_direction
    bint has_own_metric  # which vanishes at its edge, and may hide a way down from there

    # out = the point of the domain that `step` along d leads to from x. `out` may be x. The start is placed
    # by a step of 0, and may lie outside.
    void (*place)(Domain* domain, void* out, const void* x, const void* d, double step) noexcept nogil
    # It may first replace g by the part that a step can act on.
    void (*measure)(Domain* domain, const Arrival* arrival, Measures* measures) noexcept nogil
    # Move x by a step that was accepted, and turn d into what it really was, if need be. False leaves the
    # move to the pass that writes the next direction.
    bint (*take_step)(Domain* domain, void* x, void* d, double step, const Measures* measures) noexcept nogil
    # Whether that step changes the geometry so much that what was learned before it misleads.
    bint (*outdates_pairs)(const Measures* measures) noexcept nogil
    # The fast path: say what of the move that pass may do on its way.
    void (*fuse)(const Domain* domain, Move* move) noexcept nogil
    # Make a direction that has just been written one that can be followed from x. If that changes it, fill in
    # all of `written` anew, with the slope against g.
    void (*project)(Domain* domain, const void* x, const void* g, void* d, Written* written) noexcept nogil
    # The largest share of max(|x|, radius) by which a step of 1 can move a variable.
    double (*scaled_norm)(Domain* domain, const void* x, const void* d, double radius) noexcept nogil
    # The farthest that any variable can go downhill.
    double (*room)(Domain* domain, const void* x, const void* g) noexcept nogil


cdef inline void open_domain(Domain* domain) noexcept nogil:
    domain.box, domain.projected, domain.has_free_axes = NULL, NULL, False
    domain.last_trial, domain.has_own_metric = NULL, False
    domain.place, domain.measure, domain.take_step = place_in_line, measure_as_given, take_step_now
    domain.fuse, domain.project, domain.outdates_pairs = fuse_nothing, leave_direction, keeps_geometry
    domain.scaled_norm, domain.room = norm_in_line, endless_room


cdef inline void release_domain(Domain* domain) noexcept nogil:
    release(&domain.reserve)
    release(&domain.for_lower)
    release(&domain.for_upper)


cdef inline const void* projection(const Domain* domain, const void* g) noexcept nogil:
    """Of the gradient that was measured last."""
    return <const void*>domain.projected if domain.projected else g


cdef inline void place_in_line(
    Domain* domain, void* out, const void* x, const void* d, double step
) noexcept nogil:
    if step != 0 or out != x or domain.box:
        kernels.place(domain.space, domain.box, out, x, d, step)


cdef inline void measure_as_given(Domain* domain, const Arrival* at, Measures* measures) noexcept nogil:
    measures[0] = measure_with_pair(domain.space, at.g, at.g_old, at.d, at.s_row, at.y_row)


cdef inline bint take_step_now(
    Domain* domain, void* x, void* d, double step, const Measures* measures
) noexcept nogil:
    domain.place(domain, x, x, d, step)
    return True


cdef inline bint keeps_geometry(const Measures* measures) noexcept nogil:
    return False


cdef inline void fuse_nothing(const Domain* domain, Move* move) noexcept nogil:
    move.step = 0


cdef inline void leave_direction(
    Domain* domain, const void* x, const void* g, void* d, Written* written
) noexcept nogil:
    pass


cdef inline double norm_in_line(Domain* domain, const void* x, const void* d, double radius) noexcept nogil:
    return scaled_norm(domain.space, domain.box, x, d, radius)


cdef inline double endless_room(Domain* domain, const void* x, const void* g) noexcept nogil:
    return INFINITY
