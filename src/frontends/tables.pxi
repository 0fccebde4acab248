# The tables of rules, searches and metrics, as the facade reads them.

from cpython.pycapsule cimport PyCapsule_New

from common.parameters cimport Parameter, Signature
from metrics.given cimport use_matrix
from metrics.metric cimport MetricKind
from metrics.sparse cimport use_sparse
from search.searches cimport FIRST_STEP_CHOICES


cdef extern from "entries.h":
    const char cg_functions


cdef dict described(const Signature* signature):
    cdef const Parameter* parameter
    defaults, ranges = {}, {}
    for index in range(signature.count):
        parameter = &signature.parameters[index]
        name = to_text(parameter.name)
        defaults[name] = <object><int>parameter.default if parameter.is_whole else <object>parameter.default
        opening, closing = "[" if parameter.includes_low else "(", "]" if parameter.includes_high else ")"
        ranges[name] = f"{opening}{parameter.low:g}, {parameter.high:g}{closing}"
    name, summary = to_text(signature.name), to_text(signature.summary)
    return {"name": name, "summary": summary, "defaults": defaults, "ranges": ranges}


cdef frozenset needs_of(const MetricKind* kind):
    needs = {
        "auto": kind.needs_auto,
        "python": kind.needs_python or kind.needs_transform,
        "one process": kind.needs_one_process,
    }
    return frozenset([need for need in needs if needs[need]])


cg_run_once(open_core)
if has_overfull_table:
    raise OverflowError("a table has too many rows or parameters, or too long a name")
(<MetricKind*>find_metric("sparse")).use = use_sparse
(<MetricKind*>find_metric("hess")).use = use_matrix

RULES = [
    described(&rule_table[index].signature) | {"line_search": to_text(rule_table[index].search)}
    for index in range(rule_count)
]
SEARCHES = [described(&search_table[index].signature) for index in range(search_count)]
WITH_OWN_FIRST_STEP = [
    SEARCHES[index]["name"] for index in range(search_count)
    if search_table[index].opening != as_guessed and search_table[index].opening != stretched
]
FIRST_STEPS = tuple([to_text(first_step_names[index]) for index in range(<int>FIRST_STEP_CHOICES)])
# Those that `precond` takes by name, and what each needs.
METRICS = {
    to_text(metric_table[index].name): needs_of(&metric_table[index])
    for index in range(metric_count) if metric_table[index].is_named
}
TABLE = PyCapsule_New(<void*>&cg_functions, "cgcore._core.interface.TABLE", NULL)
