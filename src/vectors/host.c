/* The host as a back end. It cuts a pass into blocks, spreads them over threads, and reduces their results.
 *
 * The blocks depend on n alone and their results are merged in order, so no thread count changes a bit.
 */
#include <stdlib.h>
#include <string.h>

#include "allowance.h"
#include "blocks.h"
#include "governor.h"
#include "pool.h"
#include "space.h"
#include "system.h"

enum {
    MAX_BLOCKS = 512,
    /* Below this many elements a thread, waking it costs more than it saves. */
    ELEMENTS_PER_THREAD = 65536,
    /* Two tiles stay in the second cache, and a call of the transformer is a small part of one. */
    TILE_ELEMENTS = 1 << 16,
    /* In bytes, as for NumPy's arrays. */
    WORTH_HUGE_PAGES = 1 << 22,
};

static cg_block_table *const tables[CG_INSTRUCTION_SETS][CG_PRECISIONS] = {
    [CG_BASELINE] = {&cg_baseline_double, &cg_baseline_mixed, &cg_baseline_float},
#ifdef CG_HAVE_AVX2
    [CG_AVX2] = {&cg_avx2_double, &cg_avx2_mixed, &cg_avx2_float},
#endif
};

int cg_can_run(cg_instruction_set instruction_set)
{
#ifdef CG_HAVE_AVX2
    if (instruction_set == CG_AVX2)
        return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#endif
    return instruction_set == CG_BASELINE;
}

typedef struct {
    cg_block *block;
    const void *operands;
    int64_t n, block_length;
    int blocks, count;
} plan;

static void run_block(const plan *p, int index, double *results)
{
    const int64_t begin = index * p->block_length, end = begin + p->block_length;
    p->block(p->operands, begin, end < p->n ? end : p->n, results);
}

static void merge(double *results, const double *block_results, int count)
{
    if (count > 0 && block_results[0] > results[0])
        results[0] = block_results[0];
    for (int k = 1; k < count; k++)
        results[k] += block_results[k];
}

static void run_in_turn(const plan *p, double *results)
{
    double block_results[CG_MAX_RESULTS];
    run_block(p, 0, results);
    for (int index = 1; index < p->blocks; index++) {
        run_block(p, index, block_results);
        merge(results, block_results, p->count);
    }
}

typedef struct {
    const plan *plan;
    double *results;
    size_t stride;
} shared_plan;

static void run_shared_block(const void *context, int index)
{
    const shared_plan *shared = context;
    run_block(shared->plan, index, shared->results + index * shared->stride);
}

static int threads_for(cg_space *space, int64_t elements, int follows_objective)
{
    const int64_t useful = elements / ELEMENTS_PER_THREAD;
    const int allowed = cg_most_threads(space->threads);
    if (useful < 2 || allowed == 1)
        return 1;
    const int idle = idle_cores(&space->governor, follows_objective), threads = idle < allowed ? idle : allowed;
    return threads < useful ? threads : (int)useful;
}

typedef struct {
    cg_share *share;
    void *context;
    int count;
} shared_work;

static void run_share(const void *context, int index)
{
    const shared_work *work = context;
    work->share(work->context, index, work->count);
}

void cg_share_work(cg_space *space, int64_t elements, int most, cg_share *share, void *context)
{
    const int threads = most > 1 ? threads_for(space, elements, 0) : 1, count = threads < most ? threads : most;
    if (count < 2) {
        share(context, 0, 1);
        return;
    }
    const double start = cg_now();
    const double worked = cg_share_out(run_share, &(shared_work){share, context, count}, count, count);
    account_for_pass(&space->governor, cg_now() - start, worked);
}

/* Returns 0, having done nothing, where threads are not worth it or not to be had. */
static int run_in_threads(const plan *p, cg_space *space, int follows_objective, double *results)
{
    const int threads = threads_for(space, p->n, follows_objective);
    /* A cache line between blocks keeps threads from writing to the same one. */
    const size_t stride = (size_t)p->count + 8;
    double *all = threads > 1 ? malloc(p->blocks * stride * sizeof *all) : NULL;
    if (!all)
        return 0;

    const double start = cg_now();
    const double worked = cg_share_out(run_shared_block, &(shared_plan){p, all, stride}, p->blocks, threads);
    account_for_pass(&space->governor, cg_now() - start, worked);

    for (int k = 0; k < p->count; k++)
        results[k] = all[k];
    for (int index = 1; index < p->blocks; index++)
        merge(results, all + index * stride, p->count);
    free(all);
    return 1;
}

static void pass(cg_space *space, cg_kernel kernel, const void *operands, int64_t n, double *results, int count)
{
    cg_block *block = (*tables[space->instruction_set][space->precision])[kernel];
    if (!block) /* it touches only the pairs' precision, so it is not built again for the mixed one */
        block = (*tables[space->instruction_set][CG_FLOAT])[kernel];
    if (n <= CG_BLOCK_UNIT) {
        block(operands, 0, n, results);
    } else {
        const int64_t units = (n - 1) / CG_BLOCK_UNIT + 1;
        const int64_t length = ((units - 1) / MAX_BLOCKS + 1) * CG_BLOCK_UNIT;
        const plan p = {block, operands, n, length, (int)((n - 1) / length + 1), count};
        const int follows_objective =
            kernel == CG_MEASURE || kernel == CG_MEASURE_IN_BOX || kernel == CG_UPDATE_MATRIX;
        if (!run_in_threads(&p, space, follows_objective, results))
            run_in_turn(&p, results);
    }
}

static void *allocate(cg_space *space, int64_t bytes)
{
    void *block = calloc((size_t)bytes, 1);
    if (block && bytes >= WORTH_HUGE_PAGES)
        cg_prefer_huge_pages(block, bytes);
    return block;
}

static void release(cg_space *space, void *block) { free(block); }

static void clear(cg_space *space, void *start, int64_t bytes) { memset(start, 0, (size_t)bytes); }

static int copy(cg_space *space, void *to, const void *from, int64_t bytes)
{
    memcpy(to, from, (size_t)bytes);
    return 0;
}

const cg_back_end cg_host = {pass, allocate, release, clear, copy, copy, 1, TILE_ELEMENTS};
