/* The reductions between processes. */
#include <string.h>

#include "space.h"

void cg_reduce(cg_space *space, double *results, int count)
{
    if (count == 0 || !space->reduce)
        return;
    cg_rank_news *news = &space->news;
    double values[CG_REDUCED_MAXIMA + CG_MAX_RESULTS];
    double *const sums = values + CG_REDUCED_MAXIMA + 1;
    values[0] = news->failed_rank;
    values[1] = news->out_of_time;
    values[2] = results[0];
    values[3] = news->value;
    memcpy(sums, results + 1, (count - 1) * sizeof *results);
    space->reduce(space->reduce_context, values, CG_REDUCED_MAXIMA + count);
    *news = (cg_rank_news){values[0], values[1], values[3]};
    results[0] = values[2];
    memcpy(results + 1, sums, (count - 1) * sizeof *results);
}

void cg_reduce_sums(cg_space *space, double *sums, int count)
{
    if (!space->reduce)
        return;
    double *const values = memset(sums - CG_REDUCED_MAXIMA, 0, CG_REDUCED_MAXIMA * sizeof *sums);
    values[0] = space->news.failed_rank;
    space->reduce(space->reduce_context, values, CG_REDUCED_MAXIMA + count);
    space->news.failed_rank = values[0];
}

void cg_share_news(cg_space *space)
{
    double nothing = 0;
    cg_reduce(space, &nothing, 1);
}
