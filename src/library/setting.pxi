# The functions of cgcore.h that make a solver, and tell it what the next start is to use.

from libc.math cimport INFINITY
from libc.stdint cimport INT32_MAX, SIZE_MAX, int64_t, intptr_t
from libc.stdio cimport snprintf
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memset, strcmp

from common.parameters cimport same_name
from domains.box cimport BoundsReport, check_bounds
from domains.sphere cimport SphereShape
from library.ranks cimport agree
from library.solver cimport (
    CGCORE_ERROR, Exchange, Given, Preconditioner, Ranks, Reduce, Solver, Transform, free_unshared, refuse,
)
from filter.fields cimport MAX_AXES, Field
from threads.allowance cimport cg_read_thread_variables
from vectors.kernels cimport Box
from vectors.reserve cimport release


cdef extern from "entries.h" nogil:
    Transform cg_offered_transform
    void (*cg_forget_transform)(void* kept) noexcept nogil
    void cg_run_once(void (*function)() noexcept nogil)


cdef void open_core() noexcept nogil:
    fill_rule_table()
    fill_search_table()
    fill_metric_table()
    cg_read_thread_variables()


cdef public Solver* c_create(intptr_t n) noexcept nogil:
    return c_create_on_ranks(n, 0, 1, NULL, NULL, NULL) if n > 0 else NULL


cdef public Solver* c_create_on_ranks(
    intptr_t n, int rank, int ranks, Reduce reduce, Exchange exchange, void* data
) noexcept nogil:
    cdef Solver stand_in  # so that a rank with no memory can say so
    if not (0 <= rank < ranks and (reduce or ranks == 1)):
        return NULL
    cdef Solver* solver = <Solver*>calloc(1, sizeof(Solver)) if n >= 0 else NULL
    stand_in.ranks = Ranks(rank, ranks, reduce, exchange, data, 0, 0, False)
    if agree(&stand_in, 0 if solver else CGCORE_ERROR):
        free(solver)
        return NULL
    cg_run_once(open_core)
    solver.n, solver.ranks, solver.next.settings = n, stand_in.ranks, default_settings()
    solver.next.bounds = Box(NULL, NULL, -INFINITY, INFINITY)
    solver.transform, solver.transform_data = cg_offered_transform, &solver.plans
    return solver


cdef public void c_destroy(Solver* solver) noexcept nogil:
    cdef Given nothing
    if not solver:
        return
    memset(&nothing, 0, sizeof(Given))
    free_unshared(&solver.next, &solver.used)
    free_unshared(&solver.used, &nothing)
    leave_device(solver)
    release(&solver.rounded)
    release(&solver.offsets)
    if solver.plans:
        cg_forget_transform(solver.plans)
    free(solver)


cdef int after_setting(Solver* solver, const char* subject=NULL, const char* complaint=NULL) noexcept nogil:
    if complaint:
        return refuse(solver, subject, complaint)
    solver.is_configured = solver.has_complaint = False
    return 0


cdef void free_unless_used(const void* block, const void* used) noexcept nogil:
    if block != used:
        free(<void*>block)


cdef public int c_set_number(Solver* solver, const char* option, double value) noexcept nogil:
    cdef char[128] subject
    if not (solver and option):
        return refuse(solver, "the option", "is NULL")
    cdef const char* complaint = set_number(&solver.next.settings, option, value)
    if complaint:
        snprintf(subject, sizeof(subject), "%.60s (given %g)", option, value)
    elif strcmp(option, "norm") == 0:
        solver.next.settings.has_metric_norm = False
    return after_setting(solver, subject, complaint)


cdef public int c_set_name(Solver* solver, const char* option, const char* name) noexcept nogil:
    cdef char[128] subject
    if not (solver and option and name):
        return refuse(solver, "the option or its value", "is NULL")
    if strcmp(option, "norm") == 0 and same_name(name, "metric"):
        solver.next.settings.has_metric_norm = True
        return after_setting(solver)
    snprintf(subject, sizeof(subject), "%.50s (given \"%.50s\")", option, name)
    return after_setting(solver, subject, set_name(&solver.next.settings, option, name))


cdef int refuse_bounds(
    Solver* solver, int64_t index, double low, double high, const char* complaint
) noexcept nogil:
    cdef char[128] subject
    snprintf(subject, sizeof(subject), "the bounds of variable %lld, [%g, %g],", <long long>index, low, high)
    return refuse(solver, subject, complaint)


cdef public int c_set_bounds(Solver* solver, const double* lower, const double* upper) noexcept nogil:
    cdef double no_low = -INFINITY, no_high = INFINITY
    if not solver:
        return CGCORE_ERROR
    cdef const double* lows = lower if lower and solver.n else &no_low
    cdef const double* highs = upper if upper and solver.n else &no_high
    cdef BoundsReport report = check_bounds(solver.n, lows, lower != NULL, highs, upper != NULL)
    cdef int64_t bad = report.first_bad
    if bad >= 0:
        return refuse_bounds(
            solver, bad, lows[bad if lower else 0], highs[bad if upper else 0], "hold no finite number"
        )

    cdef size_t size = solver.n * sizeof(double), sides = 2 - report.has_one_low - report.has_one_high
    cdef Box box = Box(NULL, NULL, lows[0], highs[0])
    cdef double* vectors = <double*>malloc(sides * size) if sides else NULL
    if sides and not vectors:
        return refuse(solver, "there is no memory", "for the bounds")
    if not report.has_one_low:
        box.lower = memcpy(vectors, lower, size)
    if not report.has_one_high:
        box.upper = memcpy(vectors + (sides - 1) * solver.n, upper, size)
    free_unless_used(solver.next.bound_vectors, solver.used.bound_vectors)
    solver.next.bounds, solver.next.bound_vectors, solver.next.has_bounds = box, vectors, not report.is_open
    return after_setting(solver)


cdef public int c_set_sphere(Solver* solver, intptr_t length, intptr_t stride) noexcept nogil:
    cdef char[128] subject
    if not solver:
        return CGCORE_ERROR
    if length and (length < 2 or stride < 1 or solver.n % length or solver.n // length % stride):
        snprintf(
            subject, sizeof(subject), "a sphere of length %lld and stride %lld does not fit %lld variables:",
            <long long>length, <long long>stride, <long long>solver.n,
        )
        return refuse(solver, subject, "the length must be 2 or more, and length * stride must divide n")
    solver.next.sphere = SphereShape(length, stride, 1)
    return after_setting(solver)


cdef int refuse_weight(Solver* solver, int64_t index, double weight, const char* complaint) noexcept nogil:
    cdef char[64] subject
    snprintf(subject, sizeof(subject), "the weight of variable %lld, %g,", <long long>index, weight)
    return refuse(solver, subject, complaint)


cdef public int c_set_weights(Solver* solver, const double* weights) noexcept nogil:
    cdef double* kept = NULL
    cdef intptr_t index
    if not solver:
        return CGCORE_ERROR
    if weights:
        for index in range(solver.n):
            if not 0 < weights[index] < INFINITY:
                return refuse_weight(solver, index, weights[index], "must be positive and finite")
        kept = <double*>malloc((solver.n + 1) * sizeof(double))  # so not NULL on an empty rank
        if not kept:
            return refuse(solver, "there is no memory", "for the weights")
        memcpy(kept, weights, solver.n * sizeof(double))
    if weights or solver.next.settings.metric == find_metric("weights"):
        solver.next.settings.metric = find_metric("weights") if weights else find_metric("none")
    free_unless_used(solver.next.weights, solver.used.weights)
    solver.next.weights = kept
    return after_setting(solver)


cdef public int c_set_preconditioner(Solver* solver, Preconditioner function, void* data) noexcept nogil:
    if not solver:
        return CGCORE_ERROR
    solver.preconditioner, solver.preconditioner_data = function, data
    solver.next.settings.metric = find_metric("function")
    return after_setting(solver)


cdef public int c_set_transform(Solver* solver, Transform function, void* data) noexcept nogil:
    if not solver:
        return CGCORE_ERROR
    solver.transform, solver.transform_data = function, data
    return after_setting(solver)


cdef int64_t cells_in_box(const Field* field) noexcept nogil:
    cdef int64_t cells = 1
    cdef int axis
    for axis in range(field.ndim):
        cells *= field.shape[axis]
    return cells


cdef int64_t cells_held(const Field* fields, int count) noexcept nogil:
    """Those that x holds."""
    cdef int64_t held = 0, cell
    cdef int index
    for index in range(count):
        if not fields[index].mask:
            held += cells_in_box(&fields[index])
            continue
        for cell in range(cells_in_box(&fields[index])):
            held += fields[index].mask[cell] != 0
    return held


cdef int refuse_grid(Solver* solver, int64_t cells) noexcept nogil:
    cdef char[96] complaint
    snprintf(
        complaint, sizeof(complaint), "has %lld cells, but n is %lld", <long long>cells, <long long>solver.n
    )
    return refuse(solver, "the grid", complaint)


cdef int read_shape(Solver* solver, Field* field, int ndim, const intptr_t* shape) noexcept nogil:
    cdef char[64] complaint
    cdef double cells = 1
    cdef int axis
    if not 1 <= ndim <= MAX_AXES:
        snprintf(complaint, sizeof(complaint), "must be from 1 to %d, not %d", MAX_AXES, ndim)
        return refuse(solver, "the grid's ndim", complaint)
    if not shape:
        return refuse(solver, "the grid's shape", "is NULL")
    memset(field, 0, sizeof(Field))
    field.ndim, field.component_axis = ndim, -1
    for axis in range(ndim):
        field.shape[axis], cells = shape[axis], cells * max(shape[axis], 1)
        if not (axis > 0 or solver.ranks.count == 1) <= shape[axis] <= INT32_MAX or cells > SIZE_MAX >> 16:
            snprintf(complaint, sizeof(complaint), "%lld along axis %d", <long long>shape[axis], axis)
            return refuse(solver, "the grid's shape cannot be", complaint)
    return 0


cdef int append_field(Solver* solver, int count, const Field* field) noexcept nogil:
    """After the first `count` of those that the grid has."""
    cdef const Field* old = solver.next.grid.fields
    cdef const Field* source
    cdef size_t size = (count + 1) * sizeof(Field)
    cdef int index
    for index in range(count + 1):
        source = &old[index] if index < count else field
        size += cells_in_box(source) if source.mask else 0
    cdef Field* fields = <Field*>malloc(size)
    if not fields:
        return refuse(solver, "there is no memory", "for the grid")
    cdef unsigned char* room = <unsigned char*>(fields + count + 1)
    for index in range(count + 1):
        fields[index] = old[index] if index < count else field[0]
        if fields[index].mask:
            memcpy(room, fields[index].mask, cells_in_box(&fields[index]))
            fields[index].mask = room
            room += cells_in_box(&fields[index])
    free_unless_used(old, solver.used.grid.fields)
    solver.next.grid.fields, solver.next.grid.count = fields, count + 1
    return after_setting(solver)


cdef public int c_set_grid(Solver* solver, int ndim, const intptr_t* shape) noexcept nogil:
    cdef Field field
    if solver and ndim == 0:
        free_unless_used(solver.next.grid.fields, solver.used.grid.fields)
        solver.next.grid.fields, solver.next.grid.count = NULL, 0
        return after_setting(solver)
    if not solver or read_shape(solver, &field, ndim, shape):
        return CGCORE_ERROR
    if cells_in_box(&field) != solver.n:
        return refuse_grid(solver, cells_in_box(&field))
    return append_field(solver, 0, &field)


cdef public int c_add_field(
    Solver* solver, int ndim, const intptr_t* shape, const unsigned char* mask
) noexcept nogil:
    cdef Field field
    if not solver or read_shape(solver, &field, ndim, shape):
        return CGCORE_ERROR
    field.mask = mask
    cdef int64_t before = cells_held(solver.next.grid.fields, solver.next.grid.count)
    cdef int64_t cells = cells_held(&field, 1)
    if cells == 0 and solver.ranks.count == 1:
        return refuse(solver, "the mask", "has no cells")
    if before + cells > solver.n:
        return refuse_grid(solver, before + cells)
    return append_field(solver, solver.next.grid.count, &field)
