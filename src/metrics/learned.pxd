# The choices that say how far `auto` may go beyond its pairs and its diagonal.

from metrics.band cimport use_band
from metrics.metric cimport AT_ONCE, IF_IT_PAYS, Metric

cdef enum:
    # Up to here `auto` has a pair for each variable, which holds all that a band could.
    FEW_VARIABLES = 32


cdef inline bint use_pairs(Metric* metric) noexcept nogil:
    return True


cdef inline bint use_dense(Metric* metric) noexcept nogil:
    metric.full_matrix = AT_ONCE
    return True


cdef inline bint use_default(Metric* metric) noexcept nogil:
    if not metric.is_optional or metric.space.n < metric.total_n:
        return True
    metric.full_matrix = IF_IT_PAYS
    return metric.total_n <= FEW_VARIABLES or use_band(metric)
