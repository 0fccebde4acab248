# cgcore_save. cgcore/_checkpoint/version4.py writes the same records for a solve in Python.

from libc.math cimport isnan
from libc.stdint cimport int64_t
from libc.string cimport memcmp

from common.fields cimport (
    Record, numbered_part, open_ledger, part, visit_array, visit_flag, visit_items, visit_real, visit_tally,
    visit_text,
)
from common.parameters cimport Signature, field_of
from common.request cimport PRECONDITION, is_evaluation
from library.solver cimport BUSY, CGCORE_ERROR, ENDED, IDLE, TO_TELL, Given, Solver, refuse
from filter.fields cimport Field
from options.settings cimport RESTART_NEVER, RESTART_POWELL, Settings
from records.ledger cimport (
    CG_BYTES, CG_INTEGER, CG_INTEGERS, Entry, Ledger, cg_add, cg_close_ledger, cg_explain, cg_write_file,
)
from search.searches cimport OWN


cdef extern from *:
    const char* CG_VERSION
    const char* CHECKPOINT_FORMAT "\"cgcore checkpoint\""


cdef void add_integer(Ledger* ledger, const char* name, int64_t value) noexcept nogil:
    cdef Entry entry
    entry.kind, entry.name, entry.whole, entry.data, entry.is_remote = CG_INTEGER, name, value, NULL, False
    cg_add(ledger, entry)


cdef void add_number(Record* record, const char* name, double value, double default) noexcept nogil:
    if value != default and not isnan(value):
        visit_real(record, name, &value)


cdef void add_parameters(
    Record* record, const Signature* signature, void* values, void* plain
) noexcept nogil:
    cdef int index
    for index in range(signature.count):
        add_number(
            record, signature.parameters[index].name, field_of(&signature.parameters[index], values)[0],
            field_of(&signature.parameters[index], plain)[0],
        )


cdef void add_settings(Record* options, Settings* settings) noexcept nogil:
    """As the calls that would make them from the defaults."""
    cdef Settings plain = default_settings()
    use_rule(&plain, settings.rule)
    use_search(&plain, settings.search)
    visit_text(options, "method", settings.rule.signature.name)
    cdef Record* rule = part(options, "method")
    add_parameters(rule, &settings.rule.signature, &settings.rule_values, &plain.rule_values)
    cdef bint is_tuned = memcmp(&settings.search_values, &plain.search_values, sizeof(plain.search_values))
    if settings.search_was_chosen or is_tuned or settings.first_step != OWN:
        visit_text(options, "line_search", settings.search.signature.name)
    cdef Record* search = part(options, "line_search")
    add_parameters(search, &settings.search.signature, &settings.search_values, &plain.search_values)
    if settings.first_step != OWN:
        visit_text(search, "first_step", first_step_names[<int>settings.first_step])
    if settings.restart == RESTART_NEVER:
        visit_text(options, "restart", "never")
    elif settings.restart == RESTART_POWELL:
        visit_text(options, "restart", "powell")
    else:
        add_number(options, "restart", settings.restart, plain.restart)
    if settings.has_metric_norm:
        visit_text(options, "norm", "metric")
    else:
        add_number(options, "norm", settings.norm, plain.norm)
    add_number(options, "gtol", settings.gtol, plain.gtol)
    add_number(options, "gtol_rel", settings.gtol_rel, plain.gtol_rel)
    add_number(options, "gtol_fun", settings.gtol_fun, plain.gtol_fun)
    add_number(options, "ftol", settings.ftol, plain.ftol)
    add_number(options, "ftarget", settings.ftarget, plain.ftarget)
    add_number(options, "maxiter", settings.maxiter, plain.maxiter)
    add_number(options, "maxfev", settings.maxfev, plain.maxfev)
    add_number(options, "maxtime", settings.maxtime, plain.maxtime)
    add_number(options, "max_step", settings.max_step, plain.max_step)
    if settings.is_expensive:
        visit_flag(options, "expensive", &settings.is_expensive)


cdef void add_side(Record* options, const char* name, const void* side, double one, int64_t n) noexcept nogil:
    if side:
        visit_array(options, name, <void*>side, n, sizeof(double))
    else:
        visit_real(options, name, &one)


cdef void add_given(Record* options, Solver* solver) noexcept nogil:
    cdef Given* given = &solver.used
    cdef const Field* field
    cdef Record* own
    cdef int index
    add_settings(options, &given.settings)
    if given.has_bounds:
        add_side(options, "lower", given.bounds.lower, given.bounds.low, solver.n)
        add_side(options, "upper", given.bounds.upper, given.bounds.high, solver.n)
    if given.settings.metric == find_metric("weights"):
        visit_text(options, "precond", "vector")
        visit_array(options, "weights", given.weights, solver.n, sizeof(double))
    elif given.settings.metric == find_metric("function"):
        visit_text(options, "precond", "python")
    elif given.settings.metric != find_metric("none"):
        visit_text(options, "precond", given.settings.metric.name)
    for index in range(given.grid.count if solver.driver.settings.metric.needs_transform else 0):
        field, own = &given.grid.fields[index], numbered_part(options, "field", index)
        visit_items(own, "lengths", <void*>field.shape, field.ndim, CG_INTEGERS)
        if field.mask:
            visit_items(own, "mask", <void*>field.mask, cells_in_box(field), CG_BYTES)


cdef int axis_of_sphere(const Given* given, const Field* shape) noexcept nogil:
    """From the end, as -1 is the last; or 0 if no axis is the sphere's."""
    cdef int64_t stride = 1
    cdef int axis
    for axis in range(shape.ndim - 1, -1, -1):
        if shape.shape[axis] == given.sphere.length and stride == given.sphere.inner:
            return axis - shape.ndim
        stride *= shape.shape[axis]
    return 0


cdef void add_shape(Record* root, const Solver* solver, Field* shape) noexcept nogil:
    """The one that x came with from Python; or else flat, but for the axis that a sphere needs there."""
    cdef const Given* given = &solver.used
    cdef bint needs_axis = 0 < given.sphere.length < solver.n
    shape[0] = given.shape
    if needs_axis and not axis_of_sphere(given, shape):
        shape.ndim, shape.shape[0] = 2 + (given.sphere.inner > 1), solver.n // given.sphere.length
        shape.shape[0] //= given.sphere.inner
        shape.shape[1], shape.shape[2] = given.sphere.length, given.sphere.inner
    elif not shape.ndim:
        shape.ndim, shape.shape[0] = 1, solver.n
    visit_items(root, "shape", shape.shape, shape.ndim, CG_INTEGERS)
    if given.sphere.length:
        visit_text(root, "options.manifold", "sphere")
    if needs_axis:
        add_integer(root.ledger, "options.manifold.axis", axis_of_sphere(given, shape))


cdef int close_checkpoint(Solver* solver, Ledger* ledger, const char* path) noexcept nogil:
    cdef bint has_failed = ledger.failure
    if has_failed:
        cg_explain(ledger, path, solver.text, sizeof(solver.text))
        solver.has_complaint = True
    cg_close_ledger(ledger)
    return CGCORE_ERROR if has_failed else 0


cdef public int c_save(Solver* solver, const char* path) noexcept nogil:
    if not (solver and path):
        return refuse(solver, "the path", "is NULL")
    if solver.phase == IDLE:
        return refuse(solver, "cgcore_save", "needs a cgcore_start before it")
    if solver.phase == BUSY and not (is_evaluation(solver.request) or solver.request == PRECONDITION):
        return refuse(solver, "cgcore_save", "cannot be called from a transform")
    cdef Ledger ledger
    cdef Field shape
    cdef Record* root = open_ledger(&ledger)
    cdef bint is_asked = solver.phase == TO_TELL and is_evaluation(solver.request)
    cdef bint is_done = solver.phase == ENDED, has_filter = solver.driver.settings.metric.needs_transform
    visit_text(root, "format", CHECKPOINT_FORMAT)
    visit_text(root, "written_by", CG_VERSION)
    add_integer(&ledger, "rank", solver.ranks.rank)
    add_integer(&ledger, "ranks", solver.ranks.count)
    visit_flag(root, "has_filter", &has_filter)
    visit_tally(root, "pairs", &solver.driver.direction.pairs)
    add_shape(root, solver, &shape)
    add_given(part(root, "options"), solver)
    visit_solve(root, &solver.driver, &is_asked, &is_done)
    cg_write_file(&ledger, path)
    solver.has_complaint = False
    return close_checkpoint(solver, &ledger, path)
