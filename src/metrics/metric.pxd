"""The metric in which a solve descends: a positive definite P, roughly the inverse Hessian.

`open_metric` fills the table for the identity. A kind of metric replaces what differs.
"""

from libc.stdint cimport int64_t

from common.fields cimport part, visit_array, visit_count, visit_flag
from common.parameters cimport NAME_BYTES
from domains.domain cimport Domain
from vectors.kernels cimport Space, real_size
from vectors.reserve cimport Reserve, release, reserved, vector_stride


# What a metric sees of a solve whose next line has just been opened. Gradients come times a power of two.
cdef struct Iterate:
    const void* x
    const void* g
    const void* projected  # the part of g that a step can act on
    const void* d
    double step  # of the first trial
    void* point  # where `place` is to write
    const void* g_at_point  # for `take`; NULL if it is of no use
    double f, gnorm, f_at_start
    double lowest_gnorm, peak_gnorm, tolerance
    int64_t nit, njev
    double budget  # of iterations and of calls, whichever is less
    double radius  # the size of a variable that is near zero
    double max_step
    double curvature_change  # as a share, along the last step, up to 1; NaN if it was told of that before
    bint changes_face, has_exact_gradient


cdef enum Need:
    UNCHANGED
    CHANGED  # the solve restarts in the metric, or without it
    NEEDS_GRADIENT  # at the point that `place` writes, for `take`
    NEEDS_ROOM  # the same, but first the direction is to give up its memory
    NEEDS_ANSWER  # from Python, through `answer`


cdef enum FullMatrix:  # when `auto` turns its pairs into one
    NEVER, IF_IT_PAYS, AT_ONCE


# A P that `auto` applies within its recursion, through Python, and not to the gradient. To the driver it is
# the identity, so it may change without a restart.
cdef struct Guess:
    const char* name
    bint is_offered, is_given  # by the kind; one that is given is applied from the start
    bint is_applied  # unless the metric itself is used
    bint yields  # to a band, which is still looked for
    int64_t due  # the iteration from which one that is not applied is shown the newest pair

    # The request. The rows are in the pairs' precision.
    void* v  # to be replaced by P v; NULL if P is only to see the pair
    const void* s  # NULL if there is no new pair
    const void* y
    double sy, length  # by which s is to be multiplied, in the caller's units
    double score_of_diagonal  # which it has to beat


cdef struct Metric:
    Space* space
    Domain* domain
    int64_t total_n  # on all processes
    void* given  # by the front end: weights, or a Python object
    bint is_optional  # the solve may take one up unasked
    int64_t spare_bytes  # that the direction does not need under a metric

    const char* name  # for `result.metric`; at first that of its row
    bint is_used  # or else P is the identity
    bint is_given  # it has an `apply` and no `update`, so it is always used, and in the caller's units
    bint is_diagonal  # so pairs carry over from face to face
    FullMatrix full_matrix
    Guess guess

    void* z  # P times the newest gradient
    void* z_old  # and times the one at the start of the line
    void* own  # the kind's state
    Reserve for_z, for_own, for_work

    # Forget everything: at the start, and whenever the units of f or of x have changed.
    void (*reset)(Metric* metric) noexcept nogil
    # z = P g. False leaves that to Python, which calls `given` with g.
    bint (*apply)(Metric* metric, const void* g, void* z) noexcept nogil
    # Called before each search, unless it is NULL.
    Need (*update)(Metric* metric, const Iterate* iterate) noexcept nogil
    void (*place)(Metric* metric, const Iterate* iterate) noexcept nogil
    Need (*take)(Metric* metric, const Iterate* iterate) noexcept nogil
    # It holds the GIL. It must change nothing before its last call of Python has returned.
    Need (*answer)(Metric* metric, const Iterate* iterate) except *
    # It has led nowhere. False if it cannot be done without.
    bint (*drop)(Metric* metric, const Iterate* iterate) noexcept nogil
    # Its part of a checkpoint; see common/fields.pxd. It raises unless its state fits the flag.
    int (*visit)(Metric* metric, object record, bint is_updating) except -1


# False if there is no memory.
ctypedef bint (*UseMetric)(Metric* metric) noexcept nogil


cdef struct MetricKind:
    char[NAME_BYTES] name
    UseMetric use
    bint needs_auto, needs_python


cdef inline bint open_metric(Metric* metric, const MetricKind* kind) noexcept nogil:
    """`metric` is zeros but for its first group of fields. False if there is no memory."""
    metric.name = (<MetricKind*>kind).name
    metric.reset, metric.drop, metric.visit = reset_nothing, cannot_drop, visit_nothing
    if not kind.use(metric):
        return False
    metric.is_used = metric.is_given = metric.apply != NULL and metric.update == NULL
    metric.guess.is_applied = metric.guess.is_given
    return not metric.is_used or reserve_z(metric)


cdef inline bint reserve_own(Metric* metric, int64_t size) noexcept nogil:
    """Point `own` at so many bytes of zeros."""
    metric.own = reserved(&metric.for_own, size)
    return metric.own != NULL


cdef inline bint reserve_z(Metric* metric) noexcept nogil:
    """Call before `is_used` is set."""
    if not metric.z:
        metric.z = reserved(&metric.for_z, 2 * vector_stride(metric.space))
        metric.z_old = <char*>metric.z + (vector_stride(metric.space) if metric.z else 0)
    return metric.z != NULL


cdef inline void release_work(Metric* metric) noexcept nogil:
    """For one that is no longer used."""
    release(&metric.for_z)
    release(&metric.for_work)
    metric.z = metric.z_old = NULL


cdef inline void release_metric(Metric* metric) noexcept nogil:
    release_work(metric)
    release(&metric.for_own)


cdef inline int visit_metric(object record, Metric* metric, bint is_updating) except -1:
    cdef int64_t size = real_size(metric.space.precision)
    if metric.guess.is_offered:
        guess = part(record, "guess")
        visit_flag(guess, "is_applied", &metric.guess.is_applied)
        visit_count(guess, "due", &metric.guess.due)
    if metric.update:
        visit_flag(record, "is_used", &metric.is_used)
    metric.visit(metric, record, is_updating)
    if not metric.is_used:
        return 0
    if not reserve_z(metric):
        raise MemoryError("no memory for the metric")
    visit_array(record, "z", metric.z, metric.space.n, size)
    return visit_array(record, "z_old", metric.z_old, metric.space.n, size)


cdef inline void reset_nothing(Metric* metric) noexcept nogil:
    pass


cdef inline bint cannot_drop(Metric* metric, const Iterate* iterate) noexcept nogil:
    return False


cdef inline int visit_nothing(Metric* metric, object record, bint is_updating) except -1:
    if metric.update:
        raise NotImplementedError("a metric that changes needs a `visit` to be saved")
    if is_updating:
        raise ValueError("its metric does not fit its options")
    return 0
