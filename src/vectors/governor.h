/* Decides how many of the allowed threads a pass takes. Results never depend on that, so it may go by clocks.
 *
 * The idle threads of BLAS and of OpenMP spin, and threads that must share cores with them are slower than one
 * alone. So a solve starts alone, and takes only the cores that the rest of the process leaves idle. Other
 * processes cannot be seen that way; if threads turn out to gain nothing, it rests.
 */
#ifndef CG_GOVERNOR_H
#define CG_GOVERNOR_H

#include <math.h>

#include "allowance.h"
#include "space.h"
#include "system.h"

/* Seconds. */
#define WATCH_TIME (2 * CG_CPU_TICK)
#define TRIAL_TIME (8 * CG_CPU_TICK)
#define SHORTEST_REST 0.1
#define LONGEST_REST 10.0

/* `follows_objective` marks a pass that comes straight after a call, so a watch always takes one in. */
static inline int idle_cores(cg_governor *g, int follows_objective)
{
    if (g->cores > 1)
        return g->cores;
    const double now = cg_now();
    if (g->watch_start > 0 && !(follows_objective && now - g->watch_start > fmax(WATCH_TIME, g->rest)))
        return 1;
    const double others = cg_process_cpu_time() - cg_thread_cpu_time();
    if (g->watch_start > 0) {
        const double busy = (others - g->others_at_start) / (now - g->watch_start);
        if (!g->usable_cores)
            g->usable_cores = cg_usable_cores();
        g->cores = g->usable_cores - (int)ceil(fmax(busy, 0) - 0.15);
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
