/* Decides how many threads a solve's passes may use. Results never depend on that, so it may go by clocks.
 *
 * Idle threads of OpenMP and of BLAS both spin, and two such pools on the same cores made solves three times
 * slower than one thread. So a solve starts alone, and takes only the cores that the rest of the process
 * leaves idle. Other processes cannot be seen that way; if threads turn out to gain nothing, it rests.
 */
#ifndef CG_GOVERNOR_H
#define CG_GOVERNOR_H

#include <math.h>
#include <time.h>

#include "passes.h"

/* Seconds. The CPU time of other threads is counted in ticks of up to 4 ms. */
#define WATCH_TIME 0.008
#define TRIAL_TIME 0.03
#define SHORTEST_REST 0.1
#define LONGEST_REST 10.0

static inline double read_clock(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static inline double cpu_time_of_others(void)
{
    return read_clock(CLOCK_PROCESS_CPUTIME_ID) - read_clock(CLOCK_THREAD_CPUTIME_ID);
}

/* `follows_objective` marks a pass that comes straight after a call, so a watch always takes one in. */
static inline int idle_cores(cg_governor *g, int cores, int follows_objective)
{
    if (g->cores > 1)
        return g->cores;
    const double now = read_clock(CLOCK_MONOTONIC);
    if (g->watch_start > 0 && !(follows_objective && now - g->watch_start > fmax(WATCH_TIME, g->rest)))
        return 1;
    const double others = cpu_time_of_others();
    if (g->watch_start > 0) {
        const double busy = (others - g->others_at_start) / (now - g->watch_start);
        g->cores = cores - (int)ceil(fmax(busy, 0) - 0.15);
    }
    g->watch_start = now;
    g->others_at_start = others;
    return g->cores > 1 ? g->cores : 1;
}

/* A threaded pass took `elapsed` seconds, in which its threads together computed for `worked`. */
static inline void account_for_pass(cg_governor *g, double elapsed, double worked)
{
    g->elapsed += elapsed;
    g->worked += worked;
    if (g->elapsed < TRIAL_TIME)
        return;
    if (g->elapsed > g->worked)
        *g = (cg_governor){.rest = fmin(fmax(2 * g->rest, SHORTEST_REST), LONGEST_REST)};
    g->elapsed = g->worked = 0;
}

#endif
