# The metrics that Python applies as the first guess of `auto`: a learned filter, or the caller's own.

from metrics.learned cimport use_default
from metrics.metric cimport Metric


cdef inline bint use_filter(Metric* metric) noexcept nogil:
    """Until it has earned its place, the solve is the default's."""
    metric.guess.is_offered = True
    metric.guess.name = "spectral"
    return use_default(metric)


cdef inline bint use_filter_on_a_line(Metric* metric) noexcept nogil:
    """A band is exact where it fits."""
    metric.guess.yields = True
    return use_filter(metric)


cdef inline bint use_matrix(Metric* metric) noexcept nogil:
    metric.guess.is_offered = metric.guess.is_given = True
    metric.guess.name = "hess"
    return True


cdef inline bint use_function_in_box(Metric* metric) noexcept nogil:
    use_matrix(metric)
    metric.guess.name = "function"
    return True
