# What stands behind include/cgcore.h.

from cpython.pycapsule cimport PyCapsule_New
from libc.math cimport INFINITY
from libc.stdint cimport int64_t, intptr_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, strcmp
from libc.stdio cimport snprintf

from common.request cimport DONE, Request, is_evaluation
from domains.box cimport BoundsReport, check_bounds, use_box
from domains.whole_space cimport use_whole_space
from driver.answers cimport tell_both
from driver.best cimport final_point, write_final_point
from driver.loop cimport advance
from driver.setup cimport Shape, begin, configure, release_reserves
from driver.state cimport X, X_TRIAL, Driver, Point
from driver.tolerance cimport has_own_tolerance, tolerance
from driver.verdict cimport Outcome, outcome
from frontends.native cimport Objective, provide_buffers, serve_compiled
from options.settings cimport Settings
from vectors.kernels cimport CG_DOUBLE, Box, Space, copy, is_finite, make_space, measure_alone
from vectors.marks cimport mark_unwritten, spoil_if_unwritten


cdef extern from *:  # common/status.pxd includes the header
    ctypedef struct Handle "cgcore_solver":
        pass

    enum:
        CGCORE_API_VERSION, CGCORE_ERROR

    ctypedef struct Functions "cgcore_functions_":
        int version
        Handle* (*create)(intptr_t) noexcept nogil
        void (*destroy)(Handle*) noexcept nogil
        int (*set_number)(Handle*, const char*, double) noexcept nogil
        int (*set_name)(Handle*, const char*, const char*) noexcept nogil
        int (*minimize)(Handle*, Objective, void*, double*) noexcept nogil
        int (*start)(Handle*, const double*) noexcept nogil
        int (*ask)(Handle*, const double**, double**) noexcept nogil
        int (*tell)(Handle*, double) noexcept nogil
        int (*result)(Handle*, double*, double*, double*) noexcept nogil
        int64_t (*count)(Handle*, const char*) noexcept nogil
        const char* (*message)(Handle*) noexcept nogil
        int (*set_bounds)(Handle*, const double*, const double*) noexcept nogil


cdef enum Phase:
    IDLE, TO_ASK, TO_TELL, IN_ONE_CALL, ENDED


# A box with the vectors that it owns.
cdef struct OwnBox:
    Box box
    double* vectors
    bint is_set


cdef struct Solver:
    intptr_t n
    Settings settings
    Driver driver
    void* block
    OwnBox bounds, next_bounds
    bint has_next_bounds  # a solve that is under way keeps those that it began with
    bint is_configured  # the driver and its buffers fit the settings
    bint has_complaint
    Phase phase
    char[256] text


cdef int refuse(Solver* solver, const char* subject, const char* complaint) noexcept nogil:
    if solver:
        snprintf(solver.text, sizeof(solver.text), "%s %s", subject, complaint)
        solver.has_complaint = True
    return CGCORE_ERROR


cdef int status_of(Solver* solver) noexcept nogil:
    solver.has_complaint = False
    return outcome(&solver.driver).status


cdef Handle* c_create(intptr_t n) noexcept nogil:
    if n < 1:
        return NULL
    cdef Solver* solver = <Solver*>calloc(1, sizeof(Solver))
    if solver:
        solver.n, solver.settings = n, default_settings()
    return <Handle*>solver


cdef void c_destroy(Handle* handle) noexcept nogil:
    if handle:
        free((<Solver*>handle).block)
        free((<Solver*>handle).bounds.vectors)
        free((<Solver*>handle).next_bounds.vectors)
        release_reserves(&(<Solver*>handle).driver)
        free(handle)


cdef int after_setting(Solver* solver, const char* subject, const char* complaint) noexcept nogil:
    if complaint:
        return refuse(solver, subject, complaint)
    solver.is_configured = solver.has_complaint = False
    return 0


cdef int c_set_number(Handle* handle, const char* option, double value) noexcept nogil:
    cdef Solver* solver = <Solver*>handle
    cdef char[128] subject
    if not (solver and option):
        return refuse(solver, "the option", "is NULL")
    snprintf(subject, sizeof(subject), "%.60s (given %g)", option, value)
    return after_setting(solver, subject, set_number(&solver.settings, option, value))


cdef int c_set_name(Handle* handle, const char* option, const char* name) noexcept nogil:
    cdef Solver* solver = <Solver*>handle
    cdef char[128] subject
    if not (solver and option and name):
        return refuse(solver, "the option or its value", "is NULL")
    snprintf(subject, sizeof(subject), "%.50s (given \"%.50s\")", option, name)
    return after_setting(solver, subject, set_name(&solver.settings, option, name))


cdef int c_set_bounds(Handle* handle, const double* lower, const double* upper) noexcept nogil:
    cdef Solver* solver = <Solver*>handle
    cdef double no_low = -INFINITY, no_high = INFINITY
    cdef const double* lows = lower if lower else &no_low
    cdef const double* highs = upper if upper else &no_high
    cdef char[128] subject
    if not solver:
        return CGCORE_ERROR
    cdef BoundsReport report = check_bounds(solver.n, lows, lower != NULL, highs, upper != NULL)
    if report.first_bad >= 0:
        snprintf(
            subject, sizeof(subject), "the bounds of variable %lld, [%g, %g],", <long long>report.first_bad,
            lows[report.first_bad if lower else 0], highs[report.first_bad if upper else 0],
        )
        return refuse(solver, subject, "hold no finite number")

    cdef size_t size = solver.n * sizeof(double), sides = 2 - report.has_one_low - report.has_one_high
    cdef OwnBox made = OwnBox(Box(NULL, NULL, lows[0], highs[0]), NULL, not report.is_open)
    if sides:
        made.vectors = <double*>malloc(sides * size)
        if not made.vectors:
            return refuse(solver, "there is no memory", "for the bounds")
    if not report.has_one_low:
        made.box.lower = memcpy(made.vectors, lower, size)
    if not report.has_one_high:
        made.box.upper = memcpy(made.vectors + (sides - 1) * solver.n, upper, size)
    free(solver.next_bounds.vectors)
    solver.next_bounds, solver.has_next_bounds, solver.has_complaint = made, True, False
    return 0


cdef int prepare_solver(Solver* solver, const double* x0) noexcept nogil:
    if not (solver and x0):
        return refuse(solver, "x0", "is NULL")
    if solver.phase == IN_ONE_CALL:
        return refuse(solver, "the solver", "is running; a nested solve needs a solver of its own")
    if find_conflict(&solver.settings):
        return refuse(solver, "the options conflict:", find_conflict(&solver.settings))
    cdef Space space = make_space(solver.n, CG_DOUBLE, solver.settings.threads)
    if not is_finite(measure_alone(&space, x0)):
        return refuse(solver, "x0", "must be finite")
    cdef Shape shape = Shape(solver.n, solver.n, False, False, 0, False)
    cdef void* old_block = NULL  # x0 may lie in it
    if not solver.is_configured:
        solver.phase, old_block = IDLE, solver.block
        release_reserves(&solver.driver)
        if not configure(&solver.driver, &solver.settings, shape, NULL):
            return refuse(solver, "no memory for precond:", "'dense' takes 8 n^2 bytes, and n up to 16384")
        solver.block = provide_buffers(&solver.driver)
        if not solver.block:
            solver.block = old_block
            return refuse(solver, "there is no memory", "for the solver's vectors")
        solver.is_configured = True
    copy(&space, solver.driver.vectors[<int>X], x0)
    free(old_block)
    if solver.has_next_bounds:
        free(solver.bounds.vectors)
        solver.bounds, solver.has_next_bounds = solver.next_bounds, False
        solver.next_bounds.vectors = NULL
    if not solver.bounds.is_set:
        use_whole_space(&solver.driver.domain)
    elif not use_box(&solver.driver.domain, solver.bounds.box):
        solver.phase = IDLE
        return refuse(solver, "there is no memory", "for the projected gradient")
    begin(&solver.driver)
    return 0


cdef int c_minimize(Handle* handle, Objective objective, void* data, double* x) noexcept nogil:
    cdef Solver* solver = <Solver*>handle
    if not objective:
        return refuse(solver, "the objective", "is NULL")
    if prepare_solver(solver, x):
        return CGCORE_ERROR
    solver.phase = IN_ONE_CALL
    if follow(solver, serve_compiled(&solver.driver, objective, data, INFINITY)) == CGCORE_ERROR:
        return CGCORE_ERROR
    return c_result(handle, x, NULL, NULL)


cdef int follow(Solver* solver, Request request) noexcept nogil:
    if not (request == DONE or is_evaluation(request)):
        solver.phase = IDLE
        return refuse(solver, "these options", "need an answer that the C interface cannot give")
    solver.phase = ENDED if request == DONE else TO_ASK
    return status_of(solver)


cdef int c_start(Handle* handle, const double* x0) noexcept nogil:
    cdef Solver* solver = <Solver*>handle
    return prepare_solver(solver, x0) or follow(solver, advance(&solver.driver))


cdef int c_ask(Handle* handle, const double** x, double** g) noexcept nogil:
    cdef Solver* solver = <Solver*>handle
    if not (solver and x and g):
        return refuse(solver, "x or g", "is NULL")
    if solver.phase == IDLE or solver.phase == IN_ONE_CALL:
        return refuse(solver, "cgcore_ask", "needs a cgcore_start before it")
    if solver.phase != ENDED:
        x[0] = <double*>solver.driver.vectors[<int>X_TRIAL]
        g[0] = <double*>solver.driver.vectors[<int>solver.driver.gradient_role]
        if solver.phase == TO_ASK:
            mark_unwritten(&solver.driver.space, g[0])
        solver.phase = TO_TELL
    return status_of(solver)


cdef int c_tell(Handle* handle, double f) noexcept nogil:
    cdef Solver* solver = <Solver*>handle
    if not solver or solver.phase != TO_TELL:
        return refuse(solver, "cgcore_tell", "needs a cgcore_ask before it")
    spoil_if_unwritten(&solver.driver.space, solver.driver.vectors[<int>solver.driver.gradient_role])
    tell_both(&solver.driver, f)
    return follow(solver, advance(&solver.driver))


cdef int c_result(Handle* handle, double* x, double* f, double* g) noexcept nogil:
    cdef Solver* solver = <Solver*>handle
    if not solver or solver.phase == IDLE or solver.driver.state.counts.nfev == 0:
        return refuse(solver, "there is no result", "before the first evaluation")
    write_final_point(&solver.driver, x, g)
    if f:
        f[0] = final_point(&solver.driver).f
    return status_of(solver)


cdef int64_t c_count(Handle* handle, const char* name) noexcept nogil:
    cdef Solver* solver = <Solver*>handle
    if solver and name:
        if strcmp(name, "nit") == 0:
            return solver.driver.state.counts.nit
        if strcmp(name, "nfev") == 0:
            return solver.driver.state.counts.nfev
        if strcmp(name, "njev") == 0:
            return solver.driver.state.counts.njev
        if strcmp(name, "nrestart") == 0:
            return solver.driver.state.counts.nrestart
    return refuse(solver, "the count", "must be nit, nfev, njev or nrestart")


cdef const char* c_message(Handle* handle) noexcept nogil:
    cdef Solver* solver = <Solver*>handle
    cdef Point point
    cdef Outcome ending
    cdef char[40] goal
    goal[0] = 0
    if not solver:
        return "the solver is NULL: cgcore_create was given n < 1, or found no memory"
    if solver.has_complaint:
        return solver.text
    if solver.phase == IDLE:
        return "Not started"
    point, ending = final_point(&solver.driver), outcome(&solver.driver)
    if has_own_tolerance(&solver.driver):
        snprintf(goal, sizeof(goal), " (tolerance %.3g)", tolerance(&solver.driver, point.f))
    snprintf(
        solver.text, sizeof(solver.text), "%s%s. f = %.10g, |g| = %.3g%s.", describe_status(ending.status),
        describe_cause(ending.status, ending.cause), point.f, point.gnorm, goal,
    )
    return solver.text


cdef Functions functions = Functions(
    CGCORE_API_VERSION, c_create, c_destroy, c_set_number, c_set_name, c_minimize, c_start, c_ask, c_tell,
    c_result, c_count, c_message, c_set_bounds,
)
TABLE = PyCapsule_New(&functions, "cgcore._core.interface.TABLE", NULL)
