# The Cython interface: `cimport cgcore`. include/cgcore.h says what each function does.

from libc.stdint cimport int64_t, intptr_t


cdef extern from "cgcore.h":
    int cgcore_import() except -1


cdef extern from "cgcore.h" nogil:
    ctypedef struct cgcore_solver:
        pass

    ctypedef double (*cgcore_objective)(intptr_t n, const double* x, double* g, void* data) noexcept nogil

    enum:
        CGCORE_API_VERSION
        CGCORE_ERROR, CGCORE_RUNNING, CGCORE_CONVERGED, CGCORE_MAXITER, CGCORE_NO_PROGRESS, CGCORE_NOT_FINITE
        CGCORE_MAXFEV, CGCORE_MAXTIME, CGCORE_UNBOUNDED

    int cgcore_api_version()
    cgcore_solver* cgcore_create(intptr_t n)
    void cgcore_destroy(cgcore_solver* solver)
    int cgcore_set_number(cgcore_solver* solver, const char* option, double value)
    int cgcore_set_name(cgcore_solver* solver, const char* option, const char* name)
    int cgcore_set_bounds(cgcore_solver* solver, const double* lower, const double* upper)
    int cgcore_minimize(cgcore_solver* solver, cgcore_objective objective, void* data, double* x)
    int cgcore_start(cgcore_solver* solver, const double* x0)
    int cgcore_ask(cgcore_solver* solver, const double** x, double** g)
    int cgcore_tell(cgcore_solver* solver, double f)
    int cgcore_result(cgcore_solver* solver, double* x, double* f, double* g)
    int64_t cgcore_count(cgcore_solver* solver, const char* name)
    const char* cgcore_message(cgcore_solver* solver)
