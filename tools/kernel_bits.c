/* Prints a digest of all that each kernel writes, so that builds for different systems can be compared.
 *
 * It fails if threads change a bit, if no thread ever helped, or if the emulator disagrees with the host.
 */
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "device.h"
#include "hessian.h"
#include "space.h"
#include "pool.h"
#include "system.h"

enum { VECTORS = 6, ROWS = 8, PAIRS = 2, SIDE = 520, WIDTH = 2 };

typedef struct {
    cg_space space;
    size_t length; /* of every buffer, in doubles */
    void *v[VECTORS], *rows[ROWS];
    double *wide, results[CG_MAX_RESULTS];
    uint64_t random, digest;
} bench;

static double uniform(bench *b)
{
    b->random = b->random * 6364136223846793005u + 1442695040888963407u;
    return (double)(b->random >> 11) * 0x1p-53;
}

/* Between `low` and `low` + 1, and zero in the padding. */
static void fill(bench *b, void *buffer, int is_float, double low)
{
    memset(buffer, 0, b->length * sizeof(double));
    for (int64_t i = 0; i < b->space.n; i++)
        if (is_float)
            ((float *)buffer)[i] = (float)(low + uniform(b));
        else
            ((double *)buffer)[i] = low + uniform(b);
}

static void absorb(bench *b, const void *buffer, size_t doubles)
{
    for (size_t i = 0; i < doubles; i++) {
        uint64_t word;
        memcpy(&word, (const double *)buffer + i, sizeof word);
        b->digest = (b->digest ^ word) * 0x100000001b3u;
        b->digest ^= b->digest >> 29;
    }
}

static void take_stock(bench *b, int results)
{
    absorb(b, b->results, results);
    for (int k = 0; k < VECTORS; k++)
        absorb(b, b->v[k], b->length);
    for (int k = 0; k < ROWS; k++)
        absorb(b, b->rows[k], b->length);
}

static void pass(bench *b, cg_kernel kernel, const void *operands, int results)
{
    b->space.governor = (cg_governor){.cores = b->space.threads}; /* however busy the machine is */
    cg_pass(&b->space, kernel, operands, b->results, results);
    take_stock(b, results);
}

static void run_vector_kernels(bench *b, const cg_box *box)
{
    void *x = b->v[0], *d = b->v[1], *g = b->v[2], *old = b->v[3], *trial = b->v[4], *other = b->v[5];
    const cg_measure_operands plain = {g, old, d, b->rows[0], b->rows[2]};
    const cg_move move = {x, d, trial, 0.3, 0.7, box, other};
    pass(b, CG_PLACE, &(cg_place_operands){box, x, x, d, 0.1}, 0);
    pass(b, CG_SCALE, &(cg_scale_operands){other, g, old, 1.1}, 0);
    pass(b, CG_MEASURE, &plain, CG_MEASURE_RESULTS);
    pass(b, CG_MEASURE_METRIC, &(cg_metric_operands){g, old, other, x, box ? d : NULL}, CG_METRIC_RESULTS);
    /* Other powers are the C library's, which is free to round as it likes. */
    pass(b, CG_MEASURE_POWER, &(cg_power_operands){g, 0.9, 1, 0}, CG_POWER_RESULTS);
    pass(b, CG_SCALED_NORM, &(cg_scaled_norm_operands){box, x, d, 0.2}, 1);
    pass(b, CG_GROW_PEAKS, &(cg_peak_operands){other, g, 1.3, 0}, 0);
    const cg_sizes sizes = {x, other, 1, 0.1, 9};
    pass(b, CG_MEASURE_SIZES, &(cg_size_operands){sizes, g, 0.9, NULL}, CG_SIZE_RESULTS);
    pass(b, CG_RESCALE, &(cg_size_operands){sizes, g, 0.9, trial}, 0);
    pass(b, CG_SET_DIAGONAL, &(cg_size_operands){sizes, NULL, 0.7, b->rows[6]}, 0);
    pass(b, CG_SCATTER, &(cg_scatter_operands){sizes, box, g, 0.1, 0.2, 5, trial}, CG_SCATTER_RESULTS);
    if (box) {
        pass(b, CG_MEASURE_ROOM, &(cg_room_operands){box, x, g}, 1);
        pass(b, CG_MEASURE_IN_BOX, &(cg_box_measure_operands){plain, box, x, other, 0.3}, CG_BOX_RESULTS);
        pass(b, CG_PROJECT_STEP, &move, 0);
    }
    pass(b, CG_NEXT_DIRECTION, &(cg_direction_operands){move, g, old, 1, 0.4, 0.2}, box ? CG_MOVE_RESULTS : 1);
}

static void run_pair_kernels(bench *b)
{
    void *d = b->v[1], *g = b->v[2], *old = b->v[3], *diagonal = b->rows[6], *r = b->rows[7];
    void *const *s = b->rows, *const *y = b->rows + PAIRS;
    const double weights[PAIRS] = {0.3, 0.01};
    const cg_new_row new_s = {.row = s[1], .v = d, .previous = s[0], .factor = 0.6, .weight = 0.1};
    const cg_new_row new_y = {.row = y[1], .v = g, .minus = old, .factor = 0.8};
    pass(b, CG_LEARN, &(cg_learn_operands){new_s, new_y, g, diagonal, s, PAIRS, 0.9},
         CG_LEARN_ROWS + 2 * PAIRS);
    cg_project_operands projecting = {
        g, y, weights, r, diagonal, s[1], y[1], PAIRS, 1, 1, 0.9, 0.1, 0.2, .v = b->v[5], .v_factor = 0.7,
    };
    pass(b, CG_PROJECT, &projecting, CG_PROJECT_ROWS + PAIRS);
    projecting.s = NULL, projecting.applies_diagonal = 0;
    for (projecting.half = CG_FIRST_HALF; projecting.half <= CG_SECOND_HALF; projecting.half++)
        pass(b, CG_PROJECT, &projecting, CG_PROJECT_ROWS + PAIRS);
    if (b->space.n <= CG_SHORT && b->space.precision != CG_DOUBLE_WITH_FLOAT_PAIRS)
        pass(b, CG_RECURSE,
             &(cg_recurse_operands){g, diagonal, s, y, weights, weights, r, PAIRS, 0.9, 1.2, 0},
             CG_RECURSE_RESULTS);
    const cg_move move = {b->v[0], d, b->v[4], 0.3, 0.7, NULL, NULL};
    pass(b, CG_COMBINE, &(cg_combine_operands){move, r, s, weights, PAIRS, -0.5}, 1);
}

static void hessian_pass(bench *b, cg_hessian_kernel kernel, const cg_hessian_operands *operands)
{
    b->results[0] = cg_hessian_pass(&b->space, kernel, operands);
    take_stock(b, 1);
    absorb(b, b->wide, (WIDTH + 1) * b->space.n);
}

static void run_band_kernels(bench *b)
{
    const int64_t sites[] = {0};
    cg_hessian_operands o = {
        {.entries = b->wide, .width = WIDTH}, NULL, b->v[0], b->v[2], b->v[3], b->v[4], b->v[5],
        .site_count = 1, .sites = sites, .share = 1e-3, .size = 1, .longest = 1,
    };
    hessian_pass(b, CG_IS_SINGLE, &o);
    hessian_pass(b, CG_PERTURB_SITES, &o);
    hessian_pass(b, CG_BAND_WIDTH, &o);
    hessian_pass(b, CG_CHOOSE_STEPS, &o);
    for (o.colour = 0; o.colour <= 2 * WIDTH; o.colour++) {
        hessian_pass(b, CG_PERTURB_COLOUR, &o);
        hessian_pass(b, CG_TAKE_COLUMNS, &o);
    }
    hessian_pass(b, CG_MISFIT, &o);
    hessian_pass(b, CG_BAND_FACTOR, &o);
    hessian_pass(b, CG_BAND_SOLVE, &o);
}

static void run_matrix_kernel(bench *b)
{
    double *sides = b->wide + SIDE * SIDE;
    for (int i = 0; i < (SIDE + 6) * SIDE; i++)
        b->wide[i] = uniform(b);
    b->space.n = SIDE;
    cg_pass_over_matrix(&b->space, &(cg_matrix_operands){
        b->wide, sides, sides + SIDE, sides + 2 * SIDE, sides + 3 * SIDE, sides + 4 * SIDE, sides + 5 * SIDE,
        0.9, SIDE,
    });
    absorb(b, b->wide, (SIDE + 6) * SIDE);
}

static uint64_t digest_of(int64_t n, cg_precision precision, cg_instruction_set set, int threads)
{
    bench b = {.space = {n, precision, &cg_host, .instruction_set = set, .threads = threads}};
    b.length = (n + 7) / 8 * 8;
    double *block = calloc((VECTORS + ROWS + WIDTH + 1) * b.length + (SIDE + 6) * SIDE, sizeof *block);
    if (!block)
        abort();
    for (int k = 0; k < VECTORS; k++)
        fill(&b, b.v[k] = block + k * b.length, precision == CG_FLOAT, -0.5);
    for (int k = 0; k < ROWS; k++)
        fill(&b, b.rows[k] = block + (VECTORS + k) * b.length, precision != CG_DOUBLE, -0.5);
    b.wide = block + (VECTORS + ROWS) * b.length;
    run_vector_kernels(&b, NULL);
    run_pair_kernels(&b);
    run_band_kernels(&b);
    run_vector_kernels(&b, &(cg_box){NULL, NULL, -0.3, 0.4});
    run_matrix_kernel(&b);
    free(block);
    return b.digest;
}

static atomic_int arrived, met;

static void wait_for_company(const void *context, int index)
{
    (void)context, (void)index;
    arrived++;
    for (const double deadline = cg_now() + 10; arrived < 2 && cg_now() < deadline;)
        cg_yield();
    met += arrived == 2;
}

static int fail(const char *complaint)
{
    fprintf(stderr, "%s\n", complaint);
    return EXIT_FAILURE;
}

int main(void)
{
    cg_share_out(wait_for_company, NULL, 2, 2);
    if (met < 2)
        return fail("no second thread came");
    cg_device *emulator = cg_open_emulator();
    for (cg_precision precision = 0; precision < CG_PRECISIONS; precision++)
        if (!emulator || cg_prepare_device(emulator, precision))
            return fail(emulator ? emulator->complaint : "there is no memory");
    cg_close_device(emulator);
    const int sizes[] = {1, 7, 250, 5003, 200003};
    for (cg_instruction_set set = 0; set < CG_INSTRUCTION_SETS && cg_can_run(set); set++)
        for (cg_precision precision = 0; precision < CG_PRECISIONS; precision++)
            for (size_t k = 0; k < sizeof sizes / sizeof *sizes; k++) {
                const uint64_t digest = digest_of(sizes[k], precision, set, 1);
                if (digest != digest_of(sizes[k], precision, set, 3))
                    return fail("threads have changed a bit");
                printf("set %d, precision %d, n = %d: %016llx\n", set, precision, sizes[k],
                       (unsigned long long)digest);
            }
    return EXIT_SUCCESS;
}
