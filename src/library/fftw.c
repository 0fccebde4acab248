/* libcgcore_fftw: gives every solver the transforms of the FFTW that the program links.
 *
 * Nothing of FFTW is needed to compile this, so it declares the few functions that it calls. */
#include <pthread.h>
#include <stdlib.h>

#define CGCORE_STANDALONE
#include "cgcore.h"

typedef struct {
    ptrdiff_t length, in_stride, out_stride;
} axis;

#define DECLARE(prefix) \
    void *prefix##_plan_guru64_dft(int, const axis *, int, const axis *, void *, void *, int, unsigned); \
    void prefix##_execute_dft(void *plan, void *in, void *out); \
    void prefix##_destroy_plan(void *plan);
DECLARE(fftw)
DECLARE(fftwf)

enum {
    FORWARD = -1,
    /* FFTW_ESTIMATE. A measured plan goes by the clock, and would change the bits from run to run. */
    ESTIMATE = 1 << 6,
    /* A plan serves any array that has the same place within this many bytes. */
    ALIGNMENT = 64,
};

typedef struct plan {
    struct plan *next;
    intptr_t length, count;
    int is_single, offset;
    void *of_fftw;
} plan;

/* FFTW's planner is not thread-safe. */
static pthread_mutex_t planner = PTHREAD_MUTEX_INITIALIZER;

static plan *plan_for(plan **plans, void *numbers, intptr_t length, intptr_t count, int is_single)
{
    const int offset = (int)((uintptr_t)numbers % ALIGNMENT);
    for (plan *p = *plans; p; p = p->next)
        if (p->length == length && p->count == count && p->is_single == is_single && p->offset == offset)
            return p;
    plan *made = malloc(sizeof *made);
    if (!made)
        return NULL;
    const axis along = {length, count, count}, across = {count, 1, 1};
    pthread_mutex_lock(&planner);
    void *of_fftw = (is_single ? fftwf_plan_guru64_dft : fftw_plan_guru64_dft)(1, &along, 1, &across, numbers,
                                                                               numbers, FORWARD, ESTIMATE);
    pthread_mutex_unlock(&planner);
    if (!of_fftw) {
        free(made);
        return NULL;
    }
    *made = (plan){*plans, length, count, is_single, offset, of_fftw};
    return *plans = made;
}

static int transform(void *numbers, intptr_t length, intptr_t count, int is_single, void *plans)
{
    const plan *p = plan_for(plans, numbers, length, count, is_single != 0);
    if (!p)
        return 1;
    (is_single ? fftwf_execute_dft : fftw_execute_dft)(p->of_fftw, numbers, numbers);
    return 0;
}

static void forget(void *plans)
{
    pthread_mutex_lock(&planner);
    for (plan *p = plans, *next; p; p = next) {
        next = p->next;
        (p->is_single ? fftwf_destroy_plan : fftw_destroy_plan)(p->of_fftw);
        free(p);
    }
    pthread_mutex_unlock(&planner);
}

/* The link flags name this function, which pulls it from the archive. It runs before the program's own
 * constructors, which may make solvers. */
__attribute__((constructor(101))) void cgcore_use_fftw_(void) { cgcore_offer_transform_(transform, forget); }
