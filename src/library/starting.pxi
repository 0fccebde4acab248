# From what a solver was given to a driver that is ready for its first request.

from libc.math cimport INFINITY, fabs, frexp, isnan, ldexp, nextafterf, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.stdio cimport snprintf
from libc.string cimport memset

from domains.box cimport use_box
from domains.sphere cimport SphereShape, use_spheres
from driver.setup cimport Shape, begin, configure, release_reserves, restart
from driver.state cimport X
from frontends.native cimport Buffers, provide_buffers, release_buffers
from library.ranks cimport agree, complaint_of_grid, digest_of, join_ranks, share_layout
from library.solver cimport (
    BUSY, CGCORE_ERROR, IDLE, Given, Solver, free_unshared, is_in_floats, refuse, refuse_if_lost,
)
from filter.fields cimport Field
from metrics.metric cimport MetricKind
from options.settings cimport Settings
from rules.rule cimport LEARNED
from vectors.box_kernels cimport lower_bound, upper_bound
from vectors.kernels cimport Box, Space, copy, element_of, is_finite, measure_alone, real_size, set_element
from vectors.reserve cimport Reserve, brought_from, release, reserved


cdef const char* lack_of_filter(const Solver* solver) noexcept nogil:
    if solver.next.grid.count == 0:
        return "needs a grid: call cgcore_set_grid"
    if not (solver.transform or solver.device):
        return "needs a transform: build with `cgcore config --fftw`, or call cgcore_set_transform"
    if solver.ranks.count > 1 and not solver.ranks.exchange:
        return "needs an exchange between the ranks: pass one to cgcore_create_on_ranks"
    return NULL


cdef const MetricKind* metric_for(const Solver* solver) noexcept nogil:
    """The default takes the filter where it can have it."""
    cdef const Settings* settings = &solver.next.settings
    cdef bint may_filter = settings.rule.kind == LEARNED and not lack_of_filter(solver)
    return find_metric("grid") if may_filter and settings.metric == find_metric("none") else settings.metric


cdef int check_given(Solver* solver) noexcept nogil:
    cdef const Given* given = &solver.next
    cdef const MetricKind* metric = given.settings.metric
    if find_conflict(&given.settings):
        return refuse(solver, "the options conflict:", find_conflict(&given.settings))
    if given.has_bounds and given.sphere.length:
        return refuse(solver, "the options conflict:", "a sphere cannot be combined with bounds")
    if given.settings.has_metric_norm and metric not in (find_metric("weights"), find_metric("function")):
        return refuse(solver, "the norm \"metric\"", "needs weights or a preconditioner")
    if metric.needs_one_process and solver.ranks.count > 1:
        return refuse(solver, "this precond", "needs all of x on one process")
    if metric == find_metric("dense") and solver.device:
        return refuse(solver, "precond \"dense\"", "has no kernel on a device")
    if metric.needs_transform and lack_of_filter(solver):
        return refuse(solver, "the filter, precond \"spectral\",", lack_of_filter(solver))
    if given.grid.count and cells_held(given.grid.fields, given.grid.count) != solver.n:
        return refuse_grid(solver, cells_held(given.grid.fields, given.grid.count))
    return 0


cdef inline int64_t first_of_vector(SphereShape sphere, int64_t number) noexcept nogil:
    return number // sphere.inner * sphere.inner * sphere.length + number % sphere.inner


cdef double largest_in_vector(SphereShape sphere, const void* x, int64_t size, int64_t first) noexcept nogil:
    cdef double largest = 0
    cdef int64_t index
    for index in range(sphere.length):
        largest = max(largest, fabs(element_of(x, size, first + index * sphere.inner)))
    return largest


cdef int check_start(Solver* solver, const void* x0, bint is_single, SphereShape sphere) noexcept nogil:
    cdef Space space = space_for(solver, is_single)
    cdef Reserve room = Reserve(NULL, 0, NULL)
    cdef char[96] subject
    cdef int64_t number, first
    if solver.n and not x0:
        return refuse(solver, "x0", "is NULL")
    if prepare_device(solver, is_single, False) or check_reach(solver, x0, "x0"):
        return CGCORE_ERROR
    if solver.n and not is_finite(measure_alone(&space, x0)):
        return refuse_if_lost(solver) or refuse(solver, "x0", "must be finite")
    if not (solver.n and sphere.length):
        return 0
    cdef const void* x = brought_from(&space, &room, x0)
    cdef int code = 0 if x else refuse(solver, "there is no memory", "for the start")
    for number in range(solver.n // sphere.length):
        first = first_of_vector(sphere, number)
        if not code and largest_in_vector(sphere, x, real_size(space.precision), first) == 0:
            snprintf(subject, sizeof(subject), "the vector that begins at x0[%lld]", <long long>first)
            code = refuse(solver, subject, "is zero, so it has no direction")
    release(&room)
    return code


cdef int normalise_start(Solver* solver) noexcept nogil:
    """If there is a sphere. It rounds as `Sphere.retract` does."""
    cdef Space* space = &solver.driver.space
    cdef SphereShape sphere = solver.used.sphere
    cdef Reserve room = Reserve(NULL, 0, NULL)
    cdef int64_t size = real_size(space.precision), number, first, index, at
    cdef double squares, entry
    cdef int exponent
    if not sphere.length:
        return 0
    cdef void* x = brought_from(space, &room, solver.driver.vectors[<int>X])
    if not x:
        solver.phase = IDLE
        return refuse(solver, "there is no memory", "for the start")
    for number in range(solver.n // sphere.length):
        first, squares = first_of_vector(sphere, number), 0
        frexp(largest_in_vector(sphere, x, size, first), &exponent)
        for index in range(sphere.length):
            entry = ldexp(element_of(x, size, first + index * sphere.inner), 1 - exponent)
            squares += <double><float>(entry * entry) if is_in_floats(solver) else entry * entry
        for index in range(sphere.length):
            at = first + index * sphere.inner
            set_element(x, size, at, ldexp(element_of(x, size, at), 1 - exponent) / sqrt(squares))
    if room.block:
        space.back_end.copy_in(space, solver.driver.vectors[<int>X], x, solver.n * size)
    release(&room)
    return 0


cdef float rounded_inwards(double bound, double other) noexcept nogil:
    """A fixed variable has no inside, so it goes to the nearest float."""
    cdef float near = <float>bound
    if bound < other and near < bound:
        return nextafterf(near, INFINITY)
    return nextafterf(near, -INFINITY) if bound > other and near > bound else near


cdef int round_to_floats(Solver* solver, Box* box, void** weights) noexcept nogil:
    cdef const Box* exact = &solver.used.bounds
    cdef int64_t n = solver.n, index
    cdef int64_t sides = 2 if exact.lower or exact.upper else 0
    cdef float* room = <float*>reserved(&solver.rounded, (sides + (weights[0] != NULL)) * n * sizeof(float))
    cdef double low, high
    if not room:
        return refuse(solver, "there is no memory", "for the bounds and the weights")
    for index in range(n if sides else 1):
        low, high = lower_bound(exact, sizeof(double), index), upper_bound(exact, sizeof(double), index)
        box.low, box.high = rounded_inwards(low, high), rounded_inwards(high, low)
        if not (box.low <= box.high and box.low < INFINITY and box.high > -INFINITY):
            return refuse_bounds(solver, index, low, high, "hold no finite float")
        if sides:
            room[index], room[n + index], box.lower, box.upper = box.low, box.high, room, room + n
    if weights[0]:
        room += sides * n
        weights[0] = room
        for index in range(n):
            room[index] = <float>solver.used.weights[index]
            if not 0 < room[index] < INFINITY:
                return refuse_weight(solver, index, solver.used.weights[index], "does not fit a float")
    return 0


cdef void find_components(Given* given) noexcept nogil:
    """The axis of a grid along which its unit vectors lie is not one of space."""
    cdef Field* field = <Field*>given.grid.fields
    cdef int64_t stride = 1
    cdef int axis
    field.component_axis = -1
    for axis in range(field.ndim - 1 if given.grid.count == 1 else -1, -1, -1):
        if field.shape[axis] == given.sphere.length and stride == given.sphere.inner:
            field.component_axis = axis
        stride *= field.shape[axis]


cdef int configure_solver(Solver* solver, bint is_single, int pairs) noexcept nogil:
    cdef Given* used = &solver.used
    cdef Settings settings = used.settings
    cdef Shape shape = Shape(solver.n, solver.ranks.total_n, is_single, False, pairs, False, solver.device)
    cdef void* given = used.weights if settings.metric == find_metric("weights") else NULL
    solver.box = used.bounds
    if is_single and round_to_floats(solver, &solver.box, &given):
        return CGCORE_ERROR
    if metric_for(solver).needs_transform:
        find_components(used)
        if not complaint_of_grid(solver):
            settings.metric, given = metric_for(solver), &used.grid
        elif settings.metric.needs_transform:
            return refuse(solver, "for the filter, the grid", complaint_of_grid(solver))
    if prepare_device(solver, is_single, settings.metric.needs_transform):
        return CGCORE_ERROR
    if not configure(&solver.driver, &settings, shape, given):
        if settings.metric == find_metric("dense"):
            return refuse(solver, "no memory for precond:", "'dense' takes 8 n^2 bytes, and n up to 16384")
        return refuse(solver, "there is no memory", "for the metric")
    join_ranks(solver, &solver.driver.space)
    if not provide_buffers(&solver.driver, &solver.buffers):
        return refuse(solver, "there is no memory", "for the solver's vectors")
    if solver.ranks.has_bounds and not use_box(&solver.driver.domain, solver.box):
        return refuse(solver, "there is no memory", "for the projected gradient")
    if used.sphere.length and not use_spheres(&solver.driver.domain, used.sphere):
        return refuse(solver, "there is no memory", "for the sphere")
    return 0


cdef int open_solve(Solver* solver, const void* x0, bint is_single, int pairs, int code) noexcept nogil:
    """A collective, which takes `next` into use. `code` is CGCORE_ERROR if this rank has refused already.

    A checkpoint has its own room for `pairs`, and no `x0`: it is to fill the driver, which has not begun.
    """
    cdef Buffers old  # x0 may lie in them
    cdef uint64_t digest = 0
    memset(&old, 0, sizeof(Buffers))
    if solver.ranks.count > 1:
        digest, solver.is_configured = digest_of(&solver.next, metric_for(solver).name, is_single), False
    if agree(solver, code or check_given(solver), digest):
        return CGCORE_ERROR
    if not (solver.is_configured and x0 and is_single == is_in_floats(solver)):
        solver.phase, old, solver.buffers = IDLE, solver.buffers, old
        release_reserves(&solver.driver)
        free_unshared(&solver.used, &solver.next)
        solver.used = solver.next
        code = share_layout(solver) or agree(solver, configure_solver(solver, is_single, pairs))
    solver.is_configured = x0 != NULL and not code
    if x0 and not code:
        copy(&solver.driver.space, solver.driver.vectors[<int>X], x0)
        code = normalise_start(solver)
    release_buffers(&old)
    return code


cdef int refuse_if_busy(Solver* solver) noexcept nogil:
    if not solver or solver.phase == BUSY:
        return refuse(solver, "the solver", "is running; a nested solve needs a solver of its own")
    return 0


cdef int begin_solve(Solver* solver, const void* x0, bint is_single, int code) noexcept nogil:
    if refuse_if_busy(solver):
        return CGCORE_ERROR
    code = code or check_start(solver, x0, is_single, solver.next.sphere)
    if open_solve(solver, x0, is_single, 0, code):
        return CGCORE_ERROR
    begin(&solver.driver)
    return 0


cdef int check_precision(Solver* solver, bint is_single) noexcept nogil:
    if is_single == is_in_floats(solver):
        return 0
    if is_single:
        return refuse(solver, "this solve is in double precision,", "so it takes and gives no floats")
    return refuse(solver, "this solve is in single precision,", "so it takes and gives no doubles")


cdef void take_stopping_options(Settings* settings, const Settings* source) noexcept nogil:
    settings.gtol, settings.gtol_rel, settings.gtol_fun = source.gtol, source.gtol_rel, source.gtol_fun
    settings.ftol, settings.ftarget = source.ftol, source.ftarget
    settings.maxfev, settings.maxtime = source.maxfev, source.maxtime
    if not isnan(source.maxiter):
        settings.maxiter = source.maxiter


cdef int begin_again(Solver* solver, const void* x0, bint is_single) noexcept nogil:
    cdef int code = 0
    if refuse_if_busy(solver):
        return CGCORE_ERROR
    if solver.phase == IDLE or solver.driver.state.counts.nfev == 0:
        code = refuse(solver, "cgcore_restart", "needs a solve before it; the first takes cgcore_start")
    elif x0:
        code = check_precision(solver, is_single) or check_start(solver, x0, is_single, solver.used.sphere)
    if agree(solver, code, digest_of(&solver.next, "", False)):
        return CGCORE_ERROR
    take_stopping_options(&solver.used.settings, &solver.next.settings)
    take_stopping_options(&solver.driver.settings, &solver.next.settings)
    restart(&solver.driver, x0)
    return normalise_start(solver) if x0 else 0
