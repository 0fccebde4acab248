# The functions of cgcore.h that run a solve, and report on it.

from libc.stdint cimport int64_t, intptr_t
from libc.stdio cimport snprintf
from libc.string cimport strcmp

from common.request cimport DONE, PRECONDITION, RANK_FAILED, TRANSFORM, Request, is_evaluation
from device.device cimport cg_await_device, cg_transform_by_cufft
from driver.answers cimport tell_both, tell_transforms
from driver.best cimport final_point, write_final_point
from driver.loop cimport advance
from driver.preconditioning cimport product_in_hand, tell_preconditioned
from driver.state cimport X_TRIAL, Driver, Point
from driver.tolerance cimport has_own_tolerance, tolerance
from driver.verdict cimport Outcome, outcome
from frontends.native cimport Objective
from library.ranks cimport refuse_for_rank
from library.solver cimport (
    BUSY, CGCORE_ERROR, CGCORE_PRECONDITION, ENDED, IDLE, TO_ASK, TO_TELL, Solver, hold_traps, refuse,
    refuse_if_lost, release_traps, status_of,
)
from filter.fields cimport FAILED_TRANSFORM, NO_MEMORY, NO_MISHAP, Mishap, Transformer
from metrics.metric cimport Product
from vectors.marks cimport mark_unwritten, spoil_if_unwritten


cdef Product vectors_to_lend(const Solver* solver) noexcept nogil:
    """The one that the caller is to read for the open request, and the one that it is to write."""
    cdef const Driver* driver = &solver.driver
    if solver.request == PRECONDITION:
        return product_in_hand(driver)
    return Product(driver.vectors[<int>X_TRIAL], driver.vectors[<int>driver.gradient_role], 0, 0)


cdef void take_answer(Solver* solver, double f) noexcept nogil:
    spoil_if_unwritten(&solver.driver.space, vectors_to_lend(solver).z)
    if solver.request == PRECONDITION:
        tell_preconditioned(&solver.driver)
    else:
        tell_both(&solver.driver, f)


cdef void call_back(Solver* solver, Objective objective, void* data) noexcept nogil:
    """The caller's own arithmetic runs under the caller's traps."""
    cdef Product lent = vectors_to_lend(solver)
    cdef double f = 0
    mark_unwritten(&solver.driver.space, lent.z)
    if solver.driver.space.news.failed_rank:
        return
    release_traps(&solver.traps)
    if solver.request == PRECONDITION:
        solver.preconditioner(solver.n, lent.v, lent.z, solver.preconditioner_data)
    else:
        f = objective(solver.n, <const double*>lent.v, <double*>lent.z, data)
    hold_traps(&solver.traps)
    take_answer(solver, f)


cdef int run_transform(
    void* data, void* numbers, intptr_t length, intptr_t count, int is_single
) noexcept nogil:
    cdef Solver* solver = <Solver*>data
    return not solver.transform or solver.transform(numbers, length, count, is_single, solver.transform_data)


cdef int refuse_mishap(Solver* solver, Mishap mishap) noexcept nogil:
    """On one process the solve stays as it was, and the next `cgcore_ask` tries again."""
    solver.phase = TO_ASK if solver.ranks.count == 1 else IDLE
    if refuse_if_lost(solver):
        return CGCORE_ERROR
    if mishap == NO_MEMORY or solver.device:
        return refuse(solver, "there is no memory", "for the filter")
    if mishap == FAILED_TRANSFORM:
        return refuse(solver, "the transform", "has failed")
    return refuse(solver, "the exchange between the ranks", "has failed")


cdef int follow(Solver* solver, Objective objective=NULL, void* data=NULL) noexcept nogil:
    """Answer the requests that a callback can, and return the status."""
    cdef Transformer transformer = Transformer(run_transform, solver, False)
    cdef Request request
    cdef Mishap mishap
    if solver.device:
        transformer = Transformer(cg_transform_by_cufft, solver.device, False)
    solver.phase = BUSY
    while True:
        request = advance(&solver.driver)
        solver.request = request
        if request == TRANSFORM:
            mishap = tell_transforms(&solver.driver, &transformer)
            if mishap != NO_MISHAP:
                return refuse_mishap(solver, mishap)
        elif (objective and is_evaluation(request)) or (solver.preconditioner and request == PRECONDITION):
            call_back(solver, objective, data)
        else:
            break
    if request == DONE or request == PRECONDITION or is_evaluation(request):
        solver.phase = ENDED if request == DONE else TO_ASK
        return status_of(solver)
    solver.phase = IDLE
    if request == RANK_FAILED:
        return refuse_if_lost(solver) or refuse_for_rank(solver, solver.driver.space.news.failed_rank)
    return refuse(solver, "these options", "need an answer that the C interface cannot give")


cdef public int c_minimize(Solver* solver, Objective objective, void* data, double* x) noexcept nogil:
    cdef int code = 0
    if not objective:
        code = refuse(solver, "the objective", "is NULL")
    elif solver and not solver.preconditioner and solver.next.settings.metric == find_metric("function"):
        code = refuse(solver, "the preconditioner is NULL,", "which needs cgcore_ask, not cgcore_minimize")
    if begin_solve(solver, x, False, code) or follow(solver, objective, data) == CGCORE_ERROR:
        return CGCORE_ERROR
    return copy_result(solver, x, NULL, NULL, False)


cdef public int c_start(Solver* solver, const double* x0) noexcept nogil:
    return begin_solve(solver, x0, False, 0) or follow(solver)


cdef public int c_start_float(Solver* solver, const float* x0) noexcept nogil:
    return begin_solve(solver, x0, True, 0) or follow(solver)


cdef public int c_restart(Solver* solver, const double* x0) noexcept nogil:
    return begin_again(solver, x0, False) or follow(solver)


cdef public int c_restart_float(Solver* solver, const float* x0) noexcept nogil:
    return begin_again(solver, x0, True) or follow(solver)


cdef int lend(Solver* solver, const void** x, void** g, bint is_single) noexcept nogil:
    if not (solver and x and g):
        return refuse(solver, "x or g", "is NULL")
    if solver.phase == IDLE or solver.phase == BUSY:
        return refuse_if_lost(solver) or refuse(solver, "cgcore_ask", "needs a cgcore_start before it")
    if check_precision(solver, is_single):
        return CGCORE_ERROR
    # A preconditioner may have been set after a checkpoint was loaded.
    cdef bint has_callback = solver.request == PRECONDITION and solver.preconditioner != NULL
    if solver.phase == TO_ASK and (has_callback or solver.request == TRANSFORM):
        if follow(solver) == CGCORE_ERROR:
            return CGCORE_ERROR
    cdef int status = status_of(solver)
    if solver.phase == ENDED or status == CGCORE_ERROR:
        return status
    cdef Product lent = vectors_to_lend(solver)
    x[0], g[0] = lent.v, lent.z
    if solver.phase == TO_ASK:
        mark_unwritten(&solver.driver.space, lent.z)
    solver.phase = TO_TELL
    return refuse_if_lost(solver) or (CGCORE_PRECONDITION if solver.request == PRECONDITION else status)


cdef public int c_ask(Solver* solver, const double** x, double** g) noexcept nogil:
    return lend(solver, <const void**>x, <void**>g, False)


cdef public int c_ask_float(Solver* solver, const float** x, float** g) noexcept nogil:
    return lend(solver, <const void**>x, <void**>g, True)


cdef public int c_tell(Solver* solver, double f) noexcept nogil:
    if not solver or solver.phase != TO_TELL:
        return refuse(solver, "cgcore_tell", "needs a cgcore_ask before it")
    take_answer(solver, f)
    return follow(solver)


cdef int copy_result(Solver* solver, void* x, double* f, void* g, bint is_single) noexcept nogil:
    if not solver or solver.phase == IDLE or solver.driver.state.counts.nfev == 0:
        return refuse(solver, "there is no result", "before the first evaluation")
    if (x or g) and check_precision(solver, is_single):
        return CGCORE_ERROR
    if check_reach(solver, x, "x") or check_reach(solver, g, "g"):
        return CGCORE_ERROR
    write_final_point(&solver.driver, x, g)
    if solver.device:
        cg_await_device(solver.device, False)
    if f:
        f[0] = final_point(&solver.driver).f
    return status_of(solver)


cdef public int c_result(Solver* solver, double* x, double* f, double* g) noexcept nogil:
    return copy_result(solver, x, f, g, False)


cdef public int c_result_float(Solver* solver, float* x, double* f, float* g) noexcept nogil:
    return copy_result(solver, x, f, g, True)


cdef public int64_t c_count(Solver* solver, const char* name) noexcept nogil:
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


cdef public const char* c_message(Solver* solver) noexcept nogil:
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
