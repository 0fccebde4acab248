#include "pool.h"

#include <fenv.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "system.h"

enum {
    MOST_THREADS = 128,
    /* An idle worker then ends, so a program that has done with cgcore has none of its threads. */
    SECONDS_ASLEEP = 1,
};

/* Long enough to stay awake between two passes, and short enough to leave the cores to the objective. */
#define SECONDS_AWAKE 2e-4

/* Each thread begins with the same tasks in every pass, whose data may still be in its cache. */
typedef struct {
    _Alignas(64) atomic_int next;
    int end;
} share;

typedef struct {
    cg_task *task;
    const void *context;
    int threads;
    fenv_t arithmetic; /* The caller's: it may flush denormals to zero, and that changes bits. */
    share shares[MOST_THREADS];
} job;

typedef enum { WAITING, OFFERED, WORKING } phase;

typedef struct {
    atomic_int is_hired; /* whoever sets this owns the fields that are not atomic */
    _Atomic phase phase;
    atomic_int is_asleep;
    int is_alive, seat;
    job *job;
    double worked;
    cg_bell *bell;
    cg_thread_start start;
    char apart[64]; /* from the next worker's cache line */
} worker;

typedef struct {
    int64_t process;
    worker workers[MOST_THREADS - 1];
} crew;

static _Atomic(crew *) latest_crew;

/* A parent's crew is left as it is: its threads are not here, and its locks may be active. */
static crew *crew_of_this_process(void)
{
    const int64_t process = cg_process_id();
    crew *known = latest_crew;
    if (known && known->process == process)
        return known;
    crew *made = calloc(1, sizeof *made);
    if (!made)
        return NULL;
    made->process = process;
    if (atomic_compare_exchange_strong(&latest_crew, &known, made))
        return made;
    free(made);
    return known;
}

/* Does its own share, and then what is left of the others'. */
static double work_on(job *j, int seat)
{
    const double start = cg_thread_cpu_time();
    for (int turn = 0; turn < j->threads; turn++) {
        share *s = &j->shares[(seat + turn) % j->threads];
        for (int index; s->next < s->end && (index = s->next++) < s->end;)
            j->task(j->context, index);
    }
    return cg_thread_cpu_time() - start;
}

static int changes_phase(worker *w, phase from, phase to)
{
    return atomic_compare_exchange_strong(&w->phase, &from, to);
}

static int retires(worker *w)
{
    if (atomic_exchange(&w->is_hired, 1))
        return 0;
    w->is_alive = 0;
    w->is_hired = 0;
    return 1;
}

static void serve(void *pointer)
{
    worker *w = pointer;
    for (double bedtime = cg_now() + SECONDS_AWAKE;;) {
        if (w->phase == OFFERED && changes_phase(w, OFFERED, WORKING)) {
            fesetenv(&w->job->arithmetic);
            w->worked = work_on(w->job, w->seat);
            w->phase = WAITING;
        } else if (cg_now() < bedtime) {
            cg_yield();
            continue;
        } else {
            /* An offer either is seen here, or sees that it has to ring. */
            w->is_asleep = 1;
            const int is_wanted = w->phase == OFFERED || cg_wait_for(w->bell, SECONDS_ASLEEP);
            w->is_asleep = 0;
            if (!is_wanted && retires(w))
                return;
        }
        bedtime = cg_now() + SECONDS_AWAKE;
    }
}

/* Fails if another solve has the worker, or if the system has no thread to give. */
static int hires(worker *w)
{
    if (atomic_exchange(&w->is_hired, 1))
        return 0;
    if (!w->bell) {
        w->bell = cg_make_bell();
        w->start = (cg_thread_start){serve, w};
    }
    if (w->bell && !w->is_alive)
        w->is_alive = cg_start_thread(&w->start);
    if (w->is_alive)
        return 1;
    w->is_hired = 0;
    return 0;
}

static void offer(worker *w, job *j, int seat)
{
    w->job = j;
    w->seat = seat;
    w->worked = 0;
    w->phase = OFFERED;
    if (w->is_asleep)
        cg_ring(w->bell);
}

static double dismiss(worker *w)
{
    if (!changes_phase(w, OFFERED, WAITING))
        while (w->phase == WORKING)
            cg_yield();
    const double worked = w->worked;
    w->is_hired = 0;
    return worked;
}

double cg_share_out(cg_task *task, const void *context, int count, int threads)
{
    /* Solves that run side by side draw on the same few workers, so together they do not crowd the cores. */
    crew *const all = crew_of_this_process();
    worker *hired[MOST_THREADS];
    int seats = 1;
    for (int k = 0; all && k < threads - 1 && k < MOST_THREADS - 1; k++)
        if (hires(&all->workers[k]))
            hired[seats++] = &all->workers[k];

    job j;
    j.task = task;
    j.context = context;
    j.threads = seats;
    fegetenv(&j.arithmetic);
    for (int seat = 0; seat < seats; seat++) {
        atomic_init(&j.shares[seat].next, seat * count / seats);
        j.shares[seat].end = (seat + 1) * count / seats;
    }
    for (int seat = 1; seat < seats; seat++)
        offer(hired[seat], &j, seat);
    double worked = work_on(&j, 0);
    for (int seat = 1; seat < seats; seat++)
        worked += dismiss(hired[seat]);
    return worked;
}
