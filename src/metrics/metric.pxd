"""The metric in which a solve descends: a positive definite P, roughly the inverse Hessian.

`open_metric` fills the table for the identity. A kind of metric replaces what differs.
"""

from cpython.buffer cimport PyBUF_READ
from cpython.memoryview cimport PyMemoryView_FromMemory
from libc.stdint cimport int64_t

from common.fields cimport Record, lack_memory, part, reject, visit_flag, visit_real, visit_vector
from common.parameters cimport NAME_BYTES
from domains.domain cimport Domain
from filter.fields cimport Mishap, Transformer
from metrics.policy cimport Pace, Policy, visit_policy
from vectors.kernels cimport Space, pair_size, real_size
from vectors.reserve cimport Reserve, release, reserved, reserved_in, vector_stride


# Of `auto`. Its rows are in the pairs' precision, and of about unit length.
cdef struct NewestPair:
    const void* s  # NULL if there is none
    const void* y
    double sy, length  # by which s is to be multiplied
    double rival  # the score of the diagonal, which a metric has to beat
    int count  # of all the pairs


cdef struct Product:  # z = P v
    const void* v
    void* z
    double largest, vz  # of z's elements; and v . z


# What a metric sees of a solve. Gradients come times `factor`.
cdef struct Iterate:
    const void* x
    const void* g
    const void* projected  # the part of g that a step can act on
    const void* d
    double step  # of the first trial
    void* point  # where `place` is to write
    const void* g_at_point  # for `take`; NULL if it is of no use
    Pace pace
    NewestPair pair
    double factor
    double radius  # the size of a variable that is near zero
    double max_step
    double curvature_change  # as a share, along the last step, up to 1; NaN if it was told of that before
    bint changes_face, has_exact_gradient


cdef enum Need:
    UNCHANGED
    CHANGED
    NEEDS_GRADIENT  # at the point that `place` writes, for `take`
    NEEDS_ROOM  # the same, but first the direction is to give up its memory
    NEEDS_ANSWER  # from Python, through `answer`


cdef enum FullMatrix:  # when `auto` turns its pairs into one
    NEVER, IF_IT_PAYS, AT_ONCE


cdef struct Metric:
    Space* space
    Domain* domain
    int64_t total_n  # on all processes
    void* given  # by the front end: weights, `Fields`, or a Python object
    bint is_optional  # the solve may take one up unasked
    bint is_expensive  # so the time that it takes is no cost
    int64_t spare_bytes  # that the direction does not need under a metric

    const char* name  # for `result.metric`; at first that of its row
    bint is_used  # or else P is the identity
    bint is_given  # by the caller, so it is always used, and in the caller's units
    bint is_demanded  # by name, so it need not repay its cost
    bint has_rival  # in the diagonal of `auto`, which then goes on learning
    bint is_diagonal  # so a plain rule carries on from face to face
    FullMatrix full_matrix
    Policy policy

    bint has_z  # a plain rule needs these two:
    void* z  # P times the newest gradient
    void* z_old  # and times the one at the start of the line
    Product product  # `auto` needs these four: the last that it asked for,
    double gamma  # the factor that it gives P, or 0 until that is known,
    double energy, share  # and what the last direction had of P: see directions/guessing.pxd
    void* own  # the kind's state
    Reserve for_own, for_work  # on the host
    Reserve for_z, for_tables, for_fields  # in the space: the second is for a copy of what the host has

    # Forget everything: at the start, and whenever the units of f or of x have changed.
    void (*reset)(Metric* metric) noexcept nogil
    # z = P v. False leaves that to Python, which calls `given` with v.
    bint (*apply)(Metric* metric, const void* v, void* z) noexcept nogil
    # Under `auto`, called before each direction, unless it is NULL. CHANGED drops the pairs.
    Need (*learn)(Metric* metric, const Iterate* iterate) noexcept nogil
    # Called once a line is opened, unless it is NULL. It may take gradients, and CHANGED restarts the solve.
    Need (*update)(Metric* metric, const Iterate* iterate) noexcept nogil
    void (*place)(Metric* metric, const Iterate* iterate) noexcept nogil
    Need (*take)(Metric* metric, const Iterate* iterate) noexcept nogil
    # It holds the GIL. It must change nothing before its last call of Python has returned.
    Need (*answer)(Metric* metric, const Iterate* iterate) except *
    # For the filter, in the place of Python and of `answer`: the product, or the lesson if that is NULL. It
    # is a collective, and changes nothing if any process has failed.
    Mishap (*transform)(
        Metric* metric, const Transformer* transformer, const Iterate* iterate, const Product* product
    ) noexcept nogil
    # It has led nowhere. False if it cannot be done without.
    bint (*drop)(Metric* metric, const Iterate* iterate) noexcept nogil
    # Its part of a checkpoint; see common/fields.pxd. It refuses a state that does not fit the flag.
    void (*visit)(Metric* metric, Record* record, bint is_updating) noexcept nogil


# False if there is no memory.
ctypedef bint (*UseMetric)(Metric* metric) noexcept nogil


cdef struct MetricKind:
    char[NAME_BYTES] name
    UseMetric use
    bint is_named, needs_auto, needs_python, needs_transform, needs_one_process


cdef inline bint open_metric(Metric* metric, const MetricKind* kind) noexcept nogil:
    """`metric` is zeros but for its first group of fields. False if there is no memory."""
    metric.name = (<MetricKind*>kind).name
    metric.reset, metric.drop, metric.visit = reset_nothing, cannot_drop, visit_nothing
    if not kind.use(metric):
        return False
    metric.is_used = metric.is_given
    return not metric.is_used or reserve_z(metric)


cdef inline bint reserve_own(Metric* metric, int64_t size) noexcept nogil:
    """Point `own` at so many bytes of zeros."""
    metric.own = reserved(&metric.for_own, size)
    return metric.own != NULL


cdef inline bint reserve_z(Metric* metric) noexcept nogil:
    """Call before `is_used` is set."""
    if metric.has_z and not metric.z:
        metric.z = reserved_in(metric.space, &metric.for_z, 2 * vector_stride(metric.space))
        metric.z_old = <char*>metric.z + (vector_stride(metric.space) if metric.z else 0)
    return metric.z != NULL or not metric.has_z


cdef inline void release_work(Metric* metric) noexcept nogil:
    """For one that is no longer used."""
    release(&metric.for_z)
    release(&metric.for_work)
    release(&metric.for_tables)
    release(&metric.for_fields)
    metric.z = metric.z_old = NULL


cdef inline void release_metric(Metric* metric) noexcept nogil:
    release_work(metric)
    release(&metric.for_own)


cdef inline void visit_metric(Record* record, Metric* metric, bint is_updating) noexcept nogil:
    cdef int64_t size = real_size(metric.space.precision)
    visit_policy(part(record, "policy"), &metric.policy)
    visit_real(record, "gamma", &metric.gamma)
    visit_real(record, "energy", &metric.energy)
    visit_real(record, "share_of_slope", &metric.share)
    if metric.apply and not metric.is_given:
        visit_flag(record, "is_used", &metric.is_used)
    metric.visit(metric, record, is_updating)
    if not (metric.is_used and metric.has_z):
        return
    if not reserve_z(metric):
        lack_memory(record, "the metric")
        return
    visit_vector(record, "z", metric.z, metric.space.n, size)
    visit_vector(record, "z_old", metric.z_old, metric.space.n, size)


cdef inline bint leave_to_python(Metric* metric, const void* v, void* z) noexcept nogil:
    return False


cdef inline tuple rows_of(const Metric* metric, const NewestPair* pair):
    """For Python, which is not to keep them."""
    cdef int64_t size = metric.space.n * pair_size(metric.space.precision)
    s = PyMemoryView_FromMemory(<char*>pair.s, size, PyBUF_READ)
    return s, PyMemoryView_FromMemory(<char*>pair.y, size, PyBUF_READ)


cdef inline void reset_nothing(Metric* metric) noexcept nogil:
    pass


cdef inline bint cannot_drop(Metric* metric, const Iterate* iterate) noexcept nogil:
    return False


cdef inline void visit_nothing(Metric* metric, Record* record, bint is_updating) noexcept nogil:
    if metric.update:
        reject(record, "a metric that changes needs a `visit` to be saved")
    if is_updating:
        reject(record, "its metric does not fit its options")
