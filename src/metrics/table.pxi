# The table of metrics. docs/architecture.md shows how to add one.

from libc.string cimport strcpy

from common.parameters cimport NAME_BYTES, same_name
from metrics.filter cimport use_demanded_filter, use_filter
from metrics.given cimport use_function, use_matrix, use_weights
from metrics.learned cimport use_default, use_dense, use_pairs
from metrics.metric cimport MetricKind, UseMetric
from metrics.sparse cimport use_sparse

cdef enum:
    MAX_METRICS = 16

cdef MetricKind[MAX_METRICS] metric_table
cdef int metric_count = 0
METRICS = {}  # those that `precond` takes by name, and what each needs


cdef const MetricKind* find_metric(const char* name) noexcept nogil:
    cdef int index
    for index in range(metric_count):
        if same_name(name, metric_table[index].name):
            return &metric_table[index]
    return NULL


cdef int add_metric(str name, UseMetric use, set needs, bint is_named=True) except -1:
    """It may need "auto" for its method, "python" to answer it, and "one process" that has all of x."""
    global metric_count
    if metric_count == MAX_METRICS or len(name) >= NAME_BYTES:
        raise OverflowError("raise MAX_METRICS, or shorten the name")
    cdef MetricKind* kind = &metric_table[metric_count]
    metric_count += 1
    strcpy(kind.name, name.encode())
    kind.use, kind.needs_auto, kind.needs_python = use, "auto" in needs, "python" in needs
    if is_named:
        METRICS[name] = frozenset(needs)
    return 0


add_metric("none", use_default, set(), is_named=False)
add_metric("weights", use_weights, {"python"}, is_named=False)
add_metric("function", use_function, {"python"}, is_named=False)
add_metric("pairs", use_pairs, set())
add_metric("dense", use_dense, {"auto", "one process"})
add_metric("sparse", use_sparse, {"python", "one process"})
add_metric("grid", use_filter, {"python"}, is_named=False)
add_metric("spectral", use_demanded_filter, {"auto", "python"})
add_metric("hess", use_matrix, {"auto", "python", "one process"}, is_named=False)
