# The metrics that a caller gives: weights, or a function.

from metrics.metric cimport Metric
from vectors.kernels cimport scale


cdef inline bint use_weights(Metric* metric) noexcept nogil:
    metric.is_diagonal, metric.apply = True, apply_weights
    return True


cdef inline bint use_function(Metric* metric) noexcept nogil:
    metric.apply = leave_to_python
    return True


cdef inline bint apply_weights(Metric* metric, const void* g, void* z) noexcept nogil:
    scale(metric.space, z, g, 1, metric.given)
    return True


cdef inline bint leave_to_python(Metric* metric, const void* g, void* z) noexcept nogil:
    return False
