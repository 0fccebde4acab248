# The metrics that a caller gives: weights, a function, or a matrix that cgcore/_metrics/matrix.py inverts.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from metrics.metric cimport (
    CHANGED, NEEDS_ANSWER, UNCHANGED, Iterate, Metric, Need, NewestPair, leave_to_python, rows_of,
)
from metrics.policy cimport needs_renewal, note_change, note_renewal
from vectors.kernels cimport real_size, scale
from vectors.reserve cimport brought_to


cdef inline bint use_weights(Metric* metric) noexcept nogil:
    metric.is_given, metric.is_diagonal, metric.apply = True, True, apply_weights
    cdef int64_t size = metric.space.n * real_size(metric.space.precision)
    metric.given = <void*>brought_to(metric.space, &metric.for_tables, metric.given, size)
    return metric.given != NULL or size == 0


cdef inline bint use_function(Metric* metric) noexcept nogil:
    metric.is_given, metric.apply = True, leave_to_python
    return True


cdef inline bint use_matrix(Metric* metric) noexcept nogil:
    metric.learn, metric.answer = learn, answer
    return use_function(metric)


cdef inline bint apply_weights(Metric* metric, const void* v, void* z) noexcept nogil:
    scale(metric.space, z, v, 1, metric.given)
    return True


cdef inline Need learn(Metric* metric, const Iterate* iterate) noexcept nogil:
    note_change(&metric.policy, iterate.curvature_change)
    return NEEDS_ANSWER if iterate.pair.s and iterate.pace.nit > 0 else UNCHANGED


cdef inline Need answer(Metric* metric, const Iterate* iterate) except *:
    cdef const NewestPair* pair = &iterate.pair
    cdef bint is_due = needs_renewal(&metric.policy, &iterate.pace)
    cdef double y_p_y
    helper = <object>metric.given
    matrix, has_changed, drops_pairs, y_p_y = helper.learn(
        *rows_of(metric, pair), pair.length * iterate.factor, is_due
    )
    helper.matrix = matrix
    if is_due:
        note_renewal(&metric.policy, &iterate.pace, 1, has_changed)
    if 0 < y_p_y < INFINITY:
        metric.gamma, metric.energy = pair.length * pair.sy / y_p_y, 0
    return CHANGED if drops_pairs else UNCHANGED
