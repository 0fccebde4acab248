/* The library raises no trap, leaves the caller's flags alone, and survives every failed allocation.
 * It is linked statically, with malloc, calloc and free wrapped. */
#define _GNU_SOURCE
#include <cgcore.h>

#include <assert.h>
#include <fenv.h>
#include <math.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

enum { TRAPS = FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW, SIDE = 24, N = SIDE * SIDE, LONG = 300000, KINDS = 7 };

static atomic_long until_failure = -1, live_blocks;

void *__real_malloc(size_t), *__real_calloc(size_t, size_t), __real_free(void *);
static void *counted(void *block) { return live_blocks += block != NULL, block; }
void *__wrap_malloc(size_t size) { return until_failure-- ? counted(__real_malloc(size)) : NULL; }
void *__wrap_calloc(size_t count, size_t size) { return until_failure-- ? counted(__real_calloc(count, size)) : NULL; }
void __wrap_free(void *block) { live_blocks -= block != NULL, __real_free(block); }

static double chain(intptr_t n, const double *x, double *g, void *data)
{
    double f = 0;
    assert(fegetexcept() == TRAPS);
    for (intptr_t i = 0; i < n; i++) {
        g[i] = 2.001 * x[i] - (i ? x[i - 1] : 0) - (i + 1 < n ? x[i + 1] : 0) - 1e-3;
        f += x[i] * (g[i] - 1e-3) / 2;
    }
    return f;
}

/* The second gradient overflows when it is squared, and the third is infinite. */
static double hostile(intptr_t n, const double *x, double *g, void *calls)
{
    const double f = chain(n, x, g, NULL);
    const int call = ++*(int *)calls;
    for (intptr_t i = 0; i < n && (call == 2 || call == 3); i++)
        g[i] = call == 2 ? 1e300 : i % 2 ? INFINITY : -INFINITY;
    return call == 4 ? NAN : f;
}

static void halve(intptr_t n, const void *v, void *z, void *data)
{
    assert(fegetexcept() == TRAPS);
    for (intptr_t i = 0; i < n; i++)
        ((double *)z)[i] = ((const double *)v)[i] / 2;
}

static int leave_untransformed(void *numbers, intptr_t length, intptr_t count, int is_single, void *data) { return 0; }

static int set_kind(cgcore_solver *solver, int kind, const double *positive)
{
    const intptr_t shape[] = {SIDE, SIDE};
    switch (kind) {
    case 1: return cgcore_set_bounds(solver, NULL, positive);
    case 2: return cgcore_set_weights(solver, positive);
    case 3: return cgcore_set_sphere(solver, 3, 1);
    case 4: return cgcore_set_preconditioner(solver, halve, NULL);
    case 5: return cgcore_set_name(solver, "precond", "dense");
    case 6:
        cgcore_set_transform(solver, leave_untransformed, NULL);
        cgcore_set_name(solver, "precond", "spectral");
        return cgcore_set_grid(solver, 2, shape);
    }
    return 0;
}

static void solve(intptr_t n, int kind, int most_calls)
{
    static double x[LONG];
    int calls = 0;
    for (intptr_t i = 0; i < n; i++)
        x[i] = 1 + i % 7;
    cgcore_solver *solver = cgcore_create(n);
    cgcore_set_number(solver, "maxfev", most_calls);
    cgcore_set_number(solver, "threads", n == LONG ? 2 : 1); /* the pool keeps its memory */
    assert(cgcore_set_number(solver, "gtol", NAN) == CGCORE_ERROR);
    if (set_kind(solver, kind, x) || cgcore_minimize(solver, hostile, &calls, x) == CGCORE_ERROR)
        assert(strstr(cgcore_message(solver), "no memory"));
    else
        assert(!strstr(cgcore_message(solver), "nan"));
    cgcore_destroy(solver);
    assert(fegetexcept() == TRAPS && !fetestexcept(TRAPS));
}

int main(void)
{
    feenableexcept(TRAPS);
    for (int kind = 0; kind <= KINDS; kind++) {
        long allocation = 0;
        do {
            until_failure = allocation++;
            solve(kind < KINDS ? N : 6, kind, 150);
            assert(live_blocks == 0);
        } while (until_failure < 0);
    }
    until_failure = -1;
    solve(LONG, 0, 12);
    return 0;
}
