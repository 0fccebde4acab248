# The table of metrics. docs/architecture.md shows how to add one.

from common.parameters cimport same_name
from metrics.filter cimport use_demanded_filter, use_filter
from metrics.given cimport use_function, use_weights
from metrics.learned cimport use_default, use_dense, use_pairs
from metrics.metric cimport MetricKind, UseMetric

cdef enum:
    MAX_METRICS = 16


cdef enum:  # a metric's traits
    IS_NAMED = 1  # `precond` takes its name
    NEEDS_AUTO = 2  # for its method
    NEEDS_TRANSFORM = 4
    NEEDS_ONE_PROCESS = 8  # that has all of x


cdef MetricKind[MAX_METRICS] metric_table
cdef int metric_count


cdef const MetricKind* find_metric(const char* name) noexcept nogil:
    cdef int index
    for index in range(metric_count):
        if same_name(name, metric_table[index].name):
            return &metric_table[index]
    return NULL


cdef bint is_named_in_c(const MetricKind* kind) noexcept nogil:
    return kind and kind.is_named and not kind.needs_python


cdef void add_metric(const char* name, UseMetric use, int traits=0) noexcept nogil:
    """`use` is NULL for one that needs Python, which the library cannot link. frontends/tables.pxi has it."""
    cdef MetricKind* kind = &metric_table[next_index(&metric_count, MAX_METRICS)]
    write_name(kind.name, name)
    kind.use, kind.needs_python, kind.is_named = use, use == NULL, traits & IS_NAMED != 0
    kind.needs_auto, kind.needs_transform = traits & NEEDS_AUTO != 0, traits & NEEDS_TRANSFORM != 0
    kind.needs_one_process = traits & NEEDS_ONE_PROCESS != 0


cdef void fill_metric_table() noexcept nogil:
    add_metric("none", use_default)
    add_metric("weights", use_weights)
    add_metric("function", use_function)
    add_metric("pairs", use_pairs, IS_NAMED)
    add_metric("dense", use_dense, IS_NAMED | NEEDS_AUTO | NEEDS_ONE_PROCESS)
    add_metric("sparse", NULL, IS_NAMED | NEEDS_ONE_PROCESS)
    add_metric("grid", use_filter, NEEDS_TRANSFORM)
    add_metric("spectral", use_demanded_filter, IS_NAMED | NEEDS_AUTO | NEEDS_TRANSFORM)
    add_metric("hess", NULL, NEEDS_AUTO | NEEDS_ONE_PROCESS)
