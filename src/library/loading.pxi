# cgcore_load. A file's options go through the setters, so they are checked as a caller's are.

from libc.math cimport INFINITY
from libc.stdint cimport INT32_MAX, int64_t, intptr_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset, strcmp, strlen, strncmp

from common.fields cimport (
    Record, find_field, has_failed, lack_memory, numbered_part, open_ledger, part, reject, visit_array,
    visit_flag, visit_index, visit_items, visit_real, visit_text,
)
from common.request cimport is_evaluation
from common.status cimport RUNNING
from driver.setup cimport begin
from driver.state cimport CHECK, X, Driver, State
from library.ranks cimport HASH_START, agree, with_number
from library.solver cimport CGCORE_ERROR, IDLE, TO_ASK, Given, Solver, free_unshared, is_in_floats, refuse
from filter.fields cimport MAX_AXES, Field
from records.ledger cimport (
    CG_BYTES, CG_DOUBLES, CG_FLOATS, CG_FOREIGN, CG_INTEGER, CG_INTEGERS, CG_REAL, CG_REFUSED, CG_TEXT, Entry,
    Ledger, cg_check_all_taken, cg_fail, cg_item_bytes, cg_read_array, cg_read_file,
)
from vectors.box_kernels cimport lower_bound, upper_bound
from vectors.kernels cimport CG_MAX_PAIRS, Box, element_of, real_size
from vectors.reserve cimport Reserve, brought_from, release


cdef void leave_to_python_alone(Record* record, bint holds, const char* what) noexcept nogil:
    if holds:
        cg_fail(record.ledger, CG_REFUSED, "is of a solve with %s, which only Python can go on with", what)


cdef void pass_on_refusal(Record* record, Solver* solver, int code) noexcept nogil:
    if code:
        cg_fail(record.ledger, CG_REFUSED, "cannot be used: %s", solver.text)


cdef bint text_is(Record* record, const char* name, const char* default, const char* text) noexcept nogil:
    return strcmp(visit_text(record, name, default), text) == 0


cdef bint take_opening(Record* root, Solver* solver) noexcept nogil:
    """Returns whether the solve is in floats."""
    cdef int rank = 0, ranks = 1
    cdef bint is_complex = False
    if not text_is(root, "format", "", CHECKPOINT_FORMAT):
        cg_fail(root.ledger, CG_FOREIGN, "is not a cgcore checkpoint")
    visit_text(root, "written_by", NULL)
    visit_flag(root, "is_complex", &is_complex)
    leave_to_python_alone(root, is_complex, "a complex x")
    leave_to_python_alone(root, text_is(root, "options.method", "", "python"), "a method in Python")
    leave_to_python_alone(root, text_is(root, "options.precond", "", "sparse"), "a sparse Hessian")
    leave_to_python_alone(root, find_field(root, "options.hess") != NULL, "hess")
    leave_to_python_alone(root, not text_is(root, "options.manifold", "sphere", "sphere"), "such a manifold")
    leave_to_python_alone(root, not text_is(root, "differences.scheme", "none", "none"), "differences")
    visit_index(root, "rank", &rank, INT32_MAX)
    visit_index(root, "ranks", &ranks, INT32_MAX)
    if rank != solver.ranks.rank or ranks != solver.ranks.count:
        cg_fail(
            root.ledger, CG_REFUSED, "is that of rank %d of %d, but this is rank %d of %d", rank, ranks,
            solver.ranks.rank, solver.ranks.count,
        )
    cdef const Entry* x = find_field(root, "x")
    if not x or x.kind not in (CG_FLOATS, CG_DOUBLES):
        reject(root, "its array x is missing")
    elif x.whole != solver.n:
        cg_fail(
            root.ledger, CG_REFUSED, "has %lld variables, but this solver has n = %lld", <long long>x.whole,
            <long long>solver.n,
        )
    return x and x.kind == CG_FLOATS


cdef double* take_vector(Record* options, const char* name, int64_t n, double default) noexcept nogil:
    """As doubles in a block from malloc, also where the file has floats, or one number for all."""
    cdef const Entry* stored = find_field(options, name)
    cdef double* vector = <double*>malloc((n + 1) * sizeof(double)) if stored else NULL
    cdef int64_t index, size = cg_item_bytes(stored.kind) if stored else 0
    if stored and not vector:
        lack_memory(options, "a checkpoint's bounds or weights")
    elif size:
        visit_array(options, name, vector, n, size)
    elif stored:
        visit_real(options, name, &default)
    if not vector or has_failed(options):
        free(vector)
        return NULL
    for index in range(n - 1, -1, -1):  # from the end, so that floats are widened in place
        vector[index] = stored_number(vector, size, index) if size else default
    return vector


cdef inline double stored_number(const void* vector, int64_t size, int64_t index) noexcept nogil:
    cdef float narrow
    if size != sizeof(float):
        return (<const double*>vector)[index]
    memcpy(&narrow, <const char*>vector + index * size, size)  # a cast would break the rule on aliasing
    return narrow


cdef int64_t take_shape(Record* record, const char* name, Field* field) noexcept nogil:
    """Returns how many cells it has; or -1 if there is none."""
    cdef const Entry* stored = find_field(record, name)
    cdef double cells = 1
    cdef int axis
    field.ndim = stored.whole if stored and stored.kind == CG_INTEGERS and stored.whole <= MAX_AXES else 0
    if not stored:
        return -1
    visit_items(record, name, field.shape, field.ndim, CG_INTEGERS)
    for axis in range(0 if has_failed(record) else field.ndim):
        cells *= max(field.shape[axis], 1)
        if field.shape[axis] < 0 or cells > <int64_t>1 << 53:
            reject(record, "a shape in it is out of range")
    return -1 if has_failed(record) else cells_in_box(field)


cdef int add_stored_field(Solver* solver, const Field* field, const unsigned char* mask) noexcept nogil:
    cdef intptr_t[<int>MAX_AXES] shape
    cdef int axis
    shape[0] = 1
    for axis in range(field.ndim):
        shape[axis] = field.shape[axis]
    return c_add_field(solver, max(field.ndim, 1), shape, mask)


cdef void take_grid(Record* options, Solver* solver) noexcept nogil:
    """With no field, the grid is the shape of x."""
    cdef Field field
    cdef Record* own
    cdef const Entry* stored
    cdef unsigned char* mask
    cdef int64_t cells
    while not has_failed(options):
        own = numbered_part(options, "field", solver.next.grid.count)
        cells, stored = take_shape(own, "lengths", &field), find_field(own, "mask")
        if cells < 0:
            break
        if stored and not (stored.kind == CG_BYTES and stored.whole == cells):
            reject(own, "a mask in it does not fit its shape")
            break
        mask = <unsigned char*>malloc(cells + 1) if stored else NULL
        if stored and not mask:
            lack_memory(own, "a checkpoint's mask")
        elif stored:
            visit_items(own, "mask", mask, cells, CG_BYTES)
        pass_on_refusal(own, solver, not has_failed(own) and add_stored_field(solver, &field, mask))
        free(mask)
    if not (solver.next.grid.count or has_failed(options)):
        pass_on_refusal(options, solver, add_stored_field(solver, &solver.next.shape, NULL))
    if lack_of_filter(solver):
        cg_fail(options.ledger, CG_REFUSED, "is of a solve with the filter, which %s", lack_of_filter(solver))


cdef void take_sphere(Record* options, Solver* solver) noexcept nogil:
    cdef const Field* shape = &solver.next.shape
    cdef const Entry* axis = find_field(options, "manifold.axis")
    cdef int64_t length = solver.n, stride = 1, index
    if axis and not (axis.kind == CG_INTEGER and -shape.ndim <= axis.whole < shape.ndim):
        reject(options, "its sphere's axis is out of range")
    elif axis:
        length = shape.shape[(axis.whole + shape.ndim) % shape.ndim]
        for index in range((axis.whole + shape.ndim) % shape.ndim + 1, shape.ndim):
            stride *= shape.shape[index]
    pass_on_refusal(options, solver, c_set_sphere(solver, length, stride))


cdef void take_vectors(Record* options, Solver* solver) noexcept nogil:
    cdef double* lower = take_vector(options, "lower", solver.n, -INFINITY)
    cdef double* upper = take_vector(options, "upper", solver.n, INFINITY)
    pass_on_refusal(options, solver, c_set_bounds(solver, lower, upper))
    free(lower)
    free(upper)
    if not text_is(options, "precond", "", "vector"):
        return
    cdef double* weights = take_vector(options, "weights", solver.n, 0)
    if not weights:
        reject(options, "its weights are missing")
    pass_on_refusal(options, solver, c_set_weights(solver, weights))
    free(weights)


cdef void take_the_rest(Ledger* ledger, Solver* solver) noexcept nogil:
    """The options that have a setter, and Python's own records. A choice sorts before its parameters."""
    cdef Entry* entry
    cdef const char* option
    cdef size_t index
    cdef int code
    for index in range(ledger.count):
        entry, code = &ledger.entries[index], 0
        if entry.is_taken or ledger.failure:
            continue
        if strncmp(entry.name, "python.", strlen("python.")) == 0:
            entry.is_taken = True
            if cg_item_bytes(entry.kind):
                cg_read_array(ledger, entry, NULL)
        elif strncmp(entry.name, "options.", strlen("options.")) == 0 and not cg_item_bytes(entry.kind):
            entry.is_taken, option = True, entry.name + strlen("options.")
            if entry.kind == CG_TEXT:
                code = c_set_name(solver, option, entry.text)
            else:
                code = c_set_number(solver, option, entry.real if entry.kind == CG_REAL else entry.whole)
        if code:
            cg_fail(ledger, CG_REFUSED, "is from a newer cgcore, or damaged: its %s", solver.text)


cdef void take_given(Record* root, Solver* solver, const Given* before) noexcept nogil:
    """Into `next`, which has the defaults."""
    cdef bint has_filter = False
    cdef Record* options = part(root, "options")
    cdef const char* precond = visit_text(options, "precond", "none")
    if take_shape(root, "shape", &solver.next.shape) != solver.n:
        reject(root, "its shape does not fit its x")
    if has_failed(root):
        return
    pass_on_refusal(root, solver, c_set_name(solver, "method", visit_text(options, "method", "auto")))
    if strcmp(precond, "python") == 0:
        solver.next.settings.metric = find_metric("function")
        if before.settings.metric != find_metric("function"):
            cg_fail(root.ledger, CG_REFUSED, "needs its preconditioner: call cgcore_set_preconditioner first")
    elif strcmp(precond, "vector") != 0:
        pass_on_refusal(root, solver, c_set_name(solver, "precond", precond))
    take_vectors(options, solver)
    if find_field(options, "manifold"):
        take_sphere(options, solver)
    visit_flag(root, "has_filter", &has_filter)
    if has_filter:
        take_grid(options, solver)
    take_the_rest(root.ledger, solver)
    solver.next.settings.threads = before.settings.threads
    pass_on_refusal(root, solver, not has_failed(root) and check_given(solver))


cdef bint take_state(Record* root, Solver* solver) noexcept nogil:
    """Returns whether its point was asked for."""
    cdef Driver* driver = &solver.driver
    cdef const Box* box = &solver.box
    cdef Reserve room = Reserve(NULL, 0, NULL)
    cdef bint is_asked = False, is_done = False
    cdef int64_t index, size = real_size(driver.space.precision)
    begin(driver)
    visit_solve(root, driver, &is_asked, &is_done)
    cg_check_all_taken(root.ledger)
    if has_failed(root):
        return False
    if driver.state.stage == CHECK and driver.state.status == RUNNING:  # its trial was given up
        is_asked = False
    cdef const void* x = driver.vectors[<int>X]
    if check_start(solver, x, is_in_floats(solver), solver.used.sphere):
        reject(root, "its x is not finite, or not on its sphere")
    x = brought_from(&driver.space, &room, x) if driver.domain.box else NULL
    if driver.domain.box and not x:
        lack_memory(root, "a checkpoint's x")
    for index in range(solver.n if x else 0):
        if not lower_bound(box, size, index) <= element_of(x, size, index) <= upper_bound(box, size, index):
            reject(root, "its x is outside its bounds")
            break
    release(&room)
    return is_asked


cdef int check_same_moment(Solver* solver) noexcept nogil:
    """A collective. Checkpoints from different moments would send the ranks different ways."""
    cdef const State* state = &solver.driver.state
    cdef uint64_t digest = with_number(with_number(HASH_START, state.counts.nfev), state.counts.nit)
    digest = with_number(with_number(digest, <int>state.stage), state.current.f)
    if agree(solver, 0, digest):
        return refuse(solver, "the ranks' checkpoints", "are not of the same moment")
    return 0


cdef void drop_solve(Solver* solver, const Given* kept) noexcept nogil:
    solver.phase, solver.is_configured = IDLE, False
    free_unshared(&solver.used, kept)
    memset(&solver.used, 0, sizeof(Given))
    memset(&solver.driver.state.counts, 0, sizeof(solver.driver.state.counts))


cdef public int c_load(Solver* solver, const char* path) noexcept nogil:
    if refuse_if_busy(solver):
        return CGCORE_ERROR
    cdef Ledger ledger
    cdef Record* root = open_ledger(&ledger)
    cdef Given before = solver.next
    cdef int pairs = 0
    cdef bint is_asked = False
    memset(&solver.next, 0, sizeof(Given))
    solver.next.settings, solver.next.bounds = default_settings(), Box(NULL, NULL, -INFINITY, INFINITY)
    if not path:
        path = ""
    cg_read_file(&ledger, path)
    cdef bint is_single = take_opening(root, solver)
    visit_index(root, "pairs", &pairs, CG_MAX_PAIRS)
    take_given(root, solver, &before)

    cdef int code = agree(solver, has_failed(root))
    if not code:  # up to here, a solve that is under way can go on
        drop_solve(solver, &before)
        code = open_solve(solver, NULL, is_single, pairs, 0)
        if not code:
            is_asked = take_state(root, solver)
            code = agree(solver, has_failed(root)) or check_same_moment(solver)
        if code:
            drop_solve(solver, &solver.next)
    close_checkpoint(solver, &ledger, path)
    free_unshared(&solver.next if code else &before, &solver.used)
    if code:
        solver.next, solver.has_complaint = before, True
        return CGCORE_ERROR

    cdef int status = follow(solver)
    cdef const void* x
    cdef void* g
    if is_asked and solver.phase == TO_ASK and is_evaluation(solver.request):
        lend(solver, &x, &g, is_single)
    return status
