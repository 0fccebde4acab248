# The Cython interface: `cimport cgcore`. include/cgcore.h says what each function does.

from libc.stdint cimport int64_t, intptr_t


cdef extern from "cgcore.h":
    int cgcore_import() except -1


cdef extern from "cgcore.h" nogil:
    ctypedef struct cgcore_solver:
        pass

    ctypedef double (*cgcore_objective)(intptr_t n, const double* x, double* g, void* data) noexcept nogil
    ctypedef void (*cgcore_preconditioner)(intptr_t n, const void* v, void* z, void* data) noexcept nogil
    ctypedef int (*cgcore_transform)(
        void* numbers, intptr_t length, intptr_t count, int is_single, void* data
    ) noexcept nogil
    ctypedef int (*cgcore_reduce)(double* values, int count, void* data) noexcept nogil
    ctypedef int (*cgcore_exchange)(
        const void* sent, const int64_t* sent_bytes, void* received, const int64_t* received_bytes, void* data
    ) noexcept nogil

    enum:
        CGCORE_API_VERSION, CGCORE_MAXIMA, CGCORE_PRECONDITION
        CGCORE_ERROR, CGCORE_RUNNING, CGCORE_CONVERGED, CGCORE_MAXITER, CGCORE_NO_PROGRESS, CGCORE_NOT_FINITE
        CGCORE_MAXFEV, CGCORE_MAXTIME, CGCORE_UNBOUNDED

    int cgcore_api_version()
    cgcore_solver* cgcore_create(intptr_t n)
    cgcore_solver* cgcore_create_on_ranks(
        intptr_t n, int rank, int ranks, cgcore_reduce reduce, cgcore_exchange exchange, void* data
    )
    void cgcore_destroy(cgcore_solver* solver)
    int cgcore_set_number(cgcore_solver* solver, const char* option, double value)
    int cgcore_set_name(cgcore_solver* solver, const char* option, const char* name)
    int cgcore_set_bounds(cgcore_solver* solver, const double* lower, const double* upper)
    int cgcore_set_sphere(cgcore_solver* solver, intptr_t length, intptr_t stride)
    int cgcore_set_weights(cgcore_solver* solver, const double* weights)
    int cgcore_set_preconditioner(cgcore_solver* solver, cgcore_preconditioner function, void* data)
    int cgcore_set_grid(cgcore_solver* solver, int ndim, const intptr_t* shape)
    int cgcore_add_field(cgcore_solver* solver, int ndim, const intptr_t* shape, const unsigned char* mask)
    int cgcore_set_transform(cgcore_solver* solver, cgcore_transform function, void* data)
    int cgcore_set_device(cgcore_solver* solver, const char* device, void* stream)
    int cgcore_minimize(cgcore_solver* solver, cgcore_objective objective, void* data, double* x)
    int cgcore_start(cgcore_solver* solver, const double* x0)
    int cgcore_ask(cgcore_solver* solver, const double** x, double** g)
    int cgcore_tell(cgcore_solver* solver, double f)
    int cgcore_result(cgcore_solver* solver, double* x, double* f, double* g)
    int cgcore_restart(cgcore_solver* solver, const double* x0)
    int cgcore_start_float(cgcore_solver* solver, const float* x0)
    int cgcore_ask_float(cgcore_solver* solver, const float** x, float** g)
    int cgcore_restart_float(cgcore_solver* solver, const float* x0)
    int cgcore_result_float(cgcore_solver* solver, float* x, double* f, float* g)
    int cgcore_save(cgcore_solver* solver, const char* path)
    int cgcore_load(cgcore_solver* solver, const char* path)
    int64_t cgcore_count(cgcore_solver* solver, const char* name)
    const char* cgcore_message(cgcore_solver* solver)
