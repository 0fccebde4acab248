/* The C interface of cgcore. docs/library.md is its guide.
 *
 * With CGCORE_STANDALONE defined, as `cgcore config --cflags` does, these are the functions of libcgcore, which
 * has no Python in it. Without, they come from the Python package: call cgcore_import() once in each file that
 * uses them, with the GIL held. Nothing else here needs the GIL or runs any Python.
 *
 * A solver may be used by one thread at a time; different solvers share nothing. A call that is refused returns
 * CGCORE_ERROR, and cgcore_message says why.
 */
#ifndef CGCORE_H
#define CGCORE_H

#ifdef CGCORE_STANDALONE
#define CGCORE_API_ extern
#else
#include <Python.h>
#define CGCORE_API_ static inline
#endif
#include <stddef.h>
#include <stdint.h>

#if defined(__cplusplus) && defined(CGCORE_STANDALONE)
extern "C" {
#endif

/* The interface only ever grows, and this number with it. */
#define CGCORE_API_VERSION 3

typedef struct cgcore_solver cgcore_solver;

enum {
    CGCORE_PRECONDITION = -3, /* only from cgcore_ask; see cgcore_set_preconditioner */
    CGCORE_ERROR = -2,        /* the call was refused, and cgcore_message says why */
    CGCORE_RUNNING = -1,
    CGCORE_CONVERGED = 0,
    CGCORE_MAXITER = 1,
    CGCORE_NO_PROGRESS = 2,
    CGCORE_NOT_FINITE = 3,
    CGCORE_MAXFEV = 4,
    CGCORE_MAXTIME = 5,
    CGCORE_UNBOUNDED = 6,
    CGCORE_CALLBACK_ = 99 /* private: only a solve in Python has a callback */
};

/* Returns f(x), and fills g with the gradient. */
typedef double (*cgcore_objective)(intptr_t n, const double *x, double *g, void *data);

/* z = P v, where P is symmetric, positive definite and roughly the inverse Hessian. The vectors are of doubles,
 * or of floats after cgcore_start_float. */
typedef void (*cgcore_preconditioner)(intptr_t n, const void *v, void *z, void *data);

/* The next three return 0, or anything else to end the solve with CGCORE_ERROR. */

/* Replaces each column of a row-major `length` by `count` array of complex numbers by its forward, unnormalised
 * DFT. The numbers are pairs of floats if `is_single`, which a solve in doubles may ask for too. */
typedef int (*cgcore_transform)(void *numbers, intptr_t length, intptr_t count, int is_single, void *data);

/* Replaces the first CGCORE_MAXIMA values by their maxima over all ranks, and the rest by their sums. Every rank
 * must get the same bits. */
#define CGCORE_MAXIMA 3
typedef int (*cgcore_reduce)(double *values, int count, void *data);

/* Sends a block to each rank, and receives one from each. The blocks lie end to end, in the order of the ranks. */
typedef int (*cgcore_exchange)(const void *sent, const int64_t *sent_bytes, void *received,
                               const int64_t *received_bytes, void *data);

/* The installed interface's version, or 0 before cgcore_import. */
CGCORE_API_ int cgcore_api_version(void);

/* A solver for n variables, with the default options. NULL if n < 1, or if there is no memory. */
CGCORE_API_ cgcore_solver *cgcore_create(intptr_t n);

/* One rank's part of a solver, with n of the variables, or none. cgcore_mpi.h calls this for a communicator.
 * Only the filter needs `exchange`, which may be NULL. If it fails on one rank, all get NULL.
 *
 * All ranks create, start, restart, ask, tell and load together. Each tells its own share of f, and saves
 * alone, to a path of its own. */
CGCORE_API_ cgcore_solver *cgcore_create_on_ranks(intptr_t n, int rank, int ranks, cgcore_reduce reduce,
                                                  cgcore_exchange exchange, void *data);

CGCORE_API_ void cgcore_destroy(cgcore_solver *solver);

/* Each setter copies what it is given, takes effect at the next start, and returns 0 or CGCORE_ERROR. */

/* Options are named as in Python. Set "method", then "line_search", then their parameters, such as "method.mu"
 * and "line_search.c2". */
CGCORE_API_ int cgcore_set_number(cgcore_solver *solver, const char *option, double value);
CGCORE_API_ int cgcore_set_name(cgcore_solver *solver, const char *option, const char *name);

/* Keep x within lower <= x <= upper; the start is moved inside. Each side has n numbers, which may be infinite,
 * or is NULL for none. */
CGCORE_API_ int cgcore_set_bounds(cgcore_solver *solver, const double *lower, const double *upper);

/* Keep x a set of unit vectors, each of `length` numbers that are `stride` apart; the start is normalised. That
 * is 3 and 1 for x[m][3], and 3 and m for x[3][m]. A length of 0 frees x. */
CGCORE_API_ int cgcore_set_sphere(cgcore_solver *solver, intptr_t length, intptr_t stride);

/* A diagonal preconditioner: n positive numbers, roughly the inverse Hessian's diagonal. NULL removes it. */
CGCORE_API_ int cgcore_set_weights(cgcore_solver *solver, const double *weights);

/* A preconditioner, which replaces the weights. If `function` is NULL, cgcore_ask returns CGCORE_PRECONDITION for
 * each product: then write P x to g, and call cgcore_tell with any f. Setting "precond" to "none" removes it. */
CGCORE_API_ int cgcore_set_preconditioner(cgcore_solver *solver, cgcore_preconditioner function, void *data);

/* x is a field of this shape, in C order, so the solver may learn a filter over it if it has a transform. On
 * several ranks it is the shape of the rank's own slab of the first axis. An ndim of 0 removes the grid. */
CGCORE_API_ int cgcore_set_grid(cgcore_solver *solver, int ndim, const intptr_t *shape);

/* Adds a field to the grid, for an x that holds several, one after another. Unless `mask` is NULL, it has a byte
 * for each cell, and x holds only the cells where that is not 0. */
CGCORE_API_ int cgcore_add_field(cgcore_solver *solver, int ndim, const intptr_t *shape, const unsigned char *mask);

/* The filter's transform, in place of the FFTW that `cgcore config --fftw` gives every solver. NULL for none.
 * It takes effect at once. On one process a solve outlives a transform that fails: cgcore_ask tries again. */
CGCORE_API_ int cgcore_set_transform(cgcore_solver *solver, cgcore_transform function, void *data);

/* Where the vectors lie: "cpu", or "cuda" for the GPU of the thread's current context, with `stream` as its
 * cudaStream_t. There x0, x, g and those of a preconditioner are device pointers, to be used in the order of that
 * stream; bounds, weights and masks are still given on the host. The filter takes cuFFT. It ends a solve that is
 * under way. */
CGCORE_API_ int cgcore_set_device(cgcore_solver *solver, const char *device, void *stream);

/* The one-call form: x holds the start, and then the result. Returns the status. */
CGCORE_API_ int cgcore_minimize(cgcore_solver *solver, cgcore_objective objective, void *data, double *x);

/* The reverse-communication form:
 *
 *     status = cgcore_start(solver, x0);
 *     while (status == CGCORE_RUNNING && cgcore_ask(solver, &x, &g) == CGCORE_RUNNING)
 *         status = cgcore_tell(solver, evaluate(x, g));
 *
 * Each returns the status. The vectors from cgcore_ask belong to the solver, and last until cgcore_tell. */
CGCORE_API_ int cgcore_start(cgcore_solver *solver, const double *x0);
CGCORE_API_ int cgcore_ask(cgcore_solver *solver, const double **x, double **g);
CGCORE_API_ int cgcore_tell(cgcore_solver *solver, double f);

/* A start for an objective that has changed, from x0, or from the result if that is NULL. The solver keeps what it
 * has learned for as long as that predicts. Of new settings, only tolerances and budgets take effect. */
CGCORE_API_ int cgcore_restart(cgcore_solver *solver, const double *x0);

/* Copy out the result, or the best point so far. Any of x, f and g may be NULL. Returns the status. */
CGCORE_API_ int cgcore_result(cgcore_solver *solver, double *x, double *f, double *g);

/* The same for a solve in single precision. */
CGCORE_API_ int cgcore_start_float(cgcore_solver *solver, const float *x0);
CGCORE_API_ int cgcore_ask_float(cgcore_solver *solver, const float **x, float **g);
CGCORE_API_ int cgcore_restart_float(cgcore_solver *solver, const float *x0);
CGCORE_API_ int cgcore_result_float(cgcore_solver *solver, float *x, double *f, float *g);

/* "nit", "nfev", "njev" or "nrestart"; CGCORE_ERROR for any other name. */
CGCORE_API_ int64_t cgcore_count(cgcore_solver *solver, const char *name);

/* Why the last call was refused or the solve ended. The text lasts until the next call on this solver. */
CGCORE_API_ const char *cgcore_message(cgcore_solver *solver);

/* Writes a checkpoint. The file at `path` stays whole until the new one is. Returns 0 or CGCORE_ERROR. */
CGCORE_API_ int cgcore_save(cgcore_solver *solver, const char *path);

/* Reads one into a fresh solver of the same n, with its options, grid and all, and returns the status. Go on with
 * cgcore_ask. A checkpoint holds no code, so set a preconditioner or a transform first. A file that is refused
 * may end a solve that was under way. */
CGCORE_API_ int cgcore_load(cgcore_solver *solver, const char *path);

/* The rest is private. */

/* The functions in the order of the Python package's table, with what each returns before cgcore_import. New ones
 * go at the end. */
#define CGCORE_FUNCTIONS_(F, PROCEDURE) \
    F(cgcore_solver *, create, NULL, (intptr_t n), (n)) \
    PROCEDURE(destroy) \
    F(int, set_number, CGCORE_ERROR, (cgcore_solver *s, const char *option, double value), (s, option, value)) \
    F(int, set_name, CGCORE_ERROR, (cgcore_solver *s, const char *option, const char *name), (s, option, name)) \
    F(int, minimize, CGCORE_ERROR, (cgcore_solver *s, cgcore_objective f, void *data, double *x), (s, f, data, x)) \
    F(int, start, CGCORE_ERROR, (cgcore_solver *s, const double *x0), (s, x0)) \
    F(int, ask, CGCORE_ERROR, (cgcore_solver *s, const double **x, double **g), (s, x, g)) \
    F(int, tell, CGCORE_ERROR, (cgcore_solver *s, double f), (s, f)) \
    F(int, result, CGCORE_ERROR, (cgcore_solver *s, double *x, double *f, double *g), (s, x, f, g)) \
    F(int64_t, count, (int64_t)CGCORE_ERROR, (cgcore_solver *s, const char *name), (s, name)) \
    F(const char *, message, "cgcore_import has not been called in this file", (cgcore_solver *s), (s)) \
    /* from version 2 */ \
    F(int, set_bounds, CGCORE_ERROR, (cgcore_solver *s, const double *low, const double *high), (s, low, high)) \
    /* from version 3 */ \
    F(cgcore_solver *, create_on_ranks, NULL, \
      (intptr_t n, int rank, int ranks, cgcore_reduce reduce, cgcore_exchange exchange, void *data), \
      (n, rank, ranks, reduce, exchange, data)) \
    F(int, set_sphere, CGCORE_ERROR, (cgcore_solver *s, intptr_t length, intptr_t stride), (s, length, stride)) \
    F(int, set_weights, CGCORE_ERROR, (cgcore_solver *s, const double *weights), (s, weights)) \
    F(int, set_preconditioner, CGCORE_ERROR, (cgcore_solver *s, cgcore_preconditioner f, void *data), (s, f, data)) \
    F(int, set_grid, CGCORE_ERROR, (cgcore_solver *s, int ndim, const intptr_t *shape), (s, ndim, shape)) \
    F(int, add_field, CGCORE_ERROR, (cgcore_solver *s, int ndim, const intptr_t *shape, const unsigned char *mask), \
      (s, ndim, shape, mask)) \
    F(int, set_transform, CGCORE_ERROR, (cgcore_solver *s, cgcore_transform f, void *data), (s, f, data)) \
    F(int, restart, CGCORE_ERROR, (cgcore_solver *s, const double *x0), (s, x0)) \
    F(int, start_float, CGCORE_ERROR, (cgcore_solver *s, const float *x0), (s, x0)) \
    F(int, ask_float, CGCORE_ERROR, (cgcore_solver *s, const float **x, float **g), (s, x, g)) \
    F(int, restart_float, CGCORE_ERROR, (cgcore_solver *s, const float *x0), (s, x0)) \
    F(int, result_float, CGCORE_ERROR, (cgcore_solver *s, float *x, double *f, float *g), (s, x, f, g)) \
    F(int, save, CGCORE_ERROR, (cgcore_solver *s, const char *path), (s, path)) \
    F(int, load, CGCORE_ERROR, (cgcore_solver *s, const char *path), (s, path)) \
    F(int, set_device, CGCORE_ERROR, (cgcore_solver *s, const char *device, void *stream), (s, device, stream))

#define CGCORE_ENTRY_(type, name, failure, parameters, arguments) type(*name) parameters;
#define CGCORE_PROCEDURE_ENTRY_(name) void (*name)(cgcore_solver *);

typedef struct {
    int version;
    CGCORE_FUNCTIONS_(CGCORE_ENTRY_, CGCORE_PROCEDURE_ENTRY_)
} cgcore_functions_;

#ifdef CGCORE_STANDALONE

/* Gives every later solver this transform. Its `data` points to a pointer of the solver's own, at first NULL, which
 * is passed to `forget` at the end. */
extern void cgcore_offer_transform_(cgcore_transform function, void (*forget)(void *kept));

#else

static const cgcore_functions_ *cgcore_table_;

/* Public: returns 0, or -1 with a Python exception set if cgcore is missing or older than this header. */
static inline int cgcore_import(void)
{
    const cgcore_functions_ *table;
    PyObject *module = PyImport_ImportModule("cgcore._core.interface");
    if (!module)
        return -1;
    Py_DECREF(module);
    table = (const cgcore_functions_ *)PyCapsule_Import("cgcore._core.interface.TABLE", 0);
    if (!table)
        return -1;
    if (table->version < CGCORE_API_VERSION) {
        PyErr_Format(PyExc_ImportError,
                     "this code was built for version %d of cgcore's C interface, but the installed cgcore "
                     "has version %d; upgrade cgcore", CGCORE_API_VERSION, table->version);
        return -1;
    }
    cgcore_table_ = table;
    return 0;
}

static inline int cgcore_api_version(void) { return cgcore_table_ ? cgcore_table_->version : 0; }

#define CGCORE_FORWARD_(type, name, failure, parameters, arguments) \
    static inline type cgcore_##name parameters { return cgcore_table_ ? cgcore_table_->name arguments : failure; }
#define CGCORE_FORWARD_PROCEDURE_(name) \
    static inline void cgcore_##name(cgcore_solver *s) { cgcore_table_ ? cgcore_table_->name(s) : (void)0; }

CGCORE_FUNCTIONS_(CGCORE_FORWARD_, CGCORE_FORWARD_PROCEDURE_)

#endif

#if defined(__cplusplus) && defined(CGCORE_STANDALONE)
}
#endif
#endif
