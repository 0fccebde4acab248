/* The C interface of cgcore. docs/embedding.md is its guide.
 *
 * Call cgcore_import() once in each file that uses it, with the GIL held. Nothing else here needs the GIL
 * or runs any Python. A solver may be used by one thread at a time; different solvers share nothing.
 */
#ifndef CGCORE_H
#define CGCORE_H

#include <Python.h>
#include <stdint.h>

/* The interface only ever grows, and this number with it. */
#define CGCORE_API_VERSION 2

typedef struct cgcore_solver cgcore_solver;

/* Returns f(x), and fills g with the gradient. */
typedef double (*cgcore_objective)(intptr_t n, const double *x, double *g, void *data);

enum {
    CGCORE_ERROR = -2, /* the call was refused, and cgcore_message says why */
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

/* Private: call the functions below. New entries go at the end. */
typedef struct {
    int version;
    cgcore_solver *(*create)(intptr_t);
    void (*destroy)(cgcore_solver *);
    int (*set_number)(cgcore_solver *, const char *, double);
    int (*set_name)(cgcore_solver *, const char *, const char *);
    int (*minimize)(cgcore_solver *, cgcore_objective, void *, double *);
    int (*start)(cgcore_solver *, const double *);
    int (*ask)(cgcore_solver *, const double **, double **);
    int (*tell)(cgcore_solver *, double);
    int (*result)(cgcore_solver *, double *, double *, double *);
    int64_t (*count)(cgcore_solver *, const char *);
    const char *(*message)(cgcore_solver *);
    int (*set_bounds)(cgcore_solver *, const double *, const double *); /* from version 2 */
} cgcore_functions_;

#ifndef CGCORE_BUILDING_

static const cgcore_functions_ *cgcore_table_;

/* Returns 0, or -1 with a Python exception set if cgcore is missing or older than this header. */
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

#define CGCORE_CALL_(function, failure, ...) (cgcore_table_ ? cgcore_table_->function(__VA_ARGS__) : failure)

/* The installed interface's version, or 0 before cgcore_import. */
static inline int cgcore_api_version(void) { return cgcore_table_ ? cgcore_table_->version : 0; }

/* A solver for n variables, with the default options. NULL if n < 1, or if there is no memory. */
static inline cgcore_solver *cgcore_create(intptr_t n) { return CGCORE_CALL_(create, NULL, n); }

static inline void cgcore_destroy(cgcore_solver *solver) { CGCORE_CALL_(destroy, (void)0, solver); }

/* Options are named as in Python, and take effect at the next start. Each setter returns 0 or CGCORE_ERROR.
 * Set "method", then "line_search", then their parameters, such as "method.mu" and "line_search.c2". */
static inline int cgcore_set_number(cgcore_solver *solver, const char *option, double value)
{
    return CGCORE_CALL_(set_number, CGCORE_ERROR, solver, option, value);
}

static inline int cgcore_set_name(cgcore_solver *solver, const char *option, const char *name)
{
    return CGCORE_CALL_(set_name, CGCORE_ERROR, solver, option, name);
}

/* Keep x within lower <= x <= upper from the next start on, which is moved inside. Each side has n numbers,
 * which are copied and may be infinite, or is NULL for none. Returns 0 or CGCORE_ERROR. */
static inline int cgcore_set_bounds(cgcore_solver *solver, const double *lower, const double *upper)
{
    return CGCORE_CALL_(set_bounds, CGCORE_ERROR, solver, lower, upper);
}

/* The one-call form: x holds the start, and then the result. Returns the status. */
static inline int cgcore_minimize(cgcore_solver *solver, cgcore_objective objective, void *data, double *x)
{
    return CGCORE_CALL_(minimize, CGCORE_ERROR, solver, objective, data, x);
}

/* The reverse-communication form:
 *
 *     status = cgcore_start(solver, x0);
 *     while (status == CGCORE_RUNNING && cgcore_ask(solver, &x, &g) == CGCORE_RUNNING)
 *         status = cgcore_tell(solver, evaluate(x, g));
 *
 * Each returns the status. The vectors from cgcore_ask belong to the solver, and last until cgcore_tell. */
static inline int cgcore_start(cgcore_solver *solver, const double *x0)
{
    return CGCORE_CALL_(start, CGCORE_ERROR, solver, x0);
}

static inline int cgcore_ask(cgcore_solver *solver, const double **x, double **g)
{
    return CGCORE_CALL_(ask, CGCORE_ERROR, solver, x, g);
}

static inline int cgcore_tell(cgcore_solver *solver, double f)
{
    return CGCORE_CALL_(tell, CGCORE_ERROR, solver, f);
}

/* Copy out the result, or the best point so far. Any of x, f and g may be NULL. Returns the status. */
static inline int cgcore_result(cgcore_solver *solver, double *x, double *f, double *g)
{
    return CGCORE_CALL_(result, CGCORE_ERROR, solver, x, f, g);
}

/* "nit", "nfev", "njev" or "nrestart"; CGCORE_ERROR for any other name. */
static inline int64_t cgcore_count(cgcore_solver *solver, const char *name)
{
    return CGCORE_CALL_(count, (int64_t)CGCORE_ERROR, solver, name);
}

/* Why the last call was refused or the solve ended. The text lasts until the next call on this solver. */
static inline const char *cgcore_message(cgcore_solver *solver)
{
    return CGCORE_CALL_(message, "cgcore_import has not been called in this file", solver);
}

#endif
#endif
