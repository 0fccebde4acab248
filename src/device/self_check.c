/* Runs each pass on a device and on the host, from the same short vectors, and compares all that they leave. */
#include <math.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#include "device.h"

enum {
    /* A field of this shape takes several blocks of threads, the last of them ragged. */
    LENGTH = 46, INNER = 26, N = LENGTH * INNER,
    /* It takes two sweeps. */
    PAIRS = CG_GROUP + 2,
    KNOTS = 4,
    ROOM = N + CG_PADDING_BYTES - N % CG_PADDING_BYTES,
};

enum { X, D, G, G_OLD, PROJECTED, OUT, POSITIVE, LOWER, VECTORS };
enum { S = PAIRS - 1, Y, ROW_OUT, SPARE, DIAGONAL, ROWS };

/* All the memory of a trial. A vector or a row of floats fills the first half of its room. */
typedef struct {
    double vectors[VECTORS][ROOM], rows[ROWS][ROOM], wide[2][ROOM];
    signed char sides[ROOM];
    double roots[2 * LENGTH];
    cg_hat hats[LENGTH + 1];
    uint32_t places[N];
} memory;

static double entry(const void *v, int is_float, int i) { return is_float ? ((const float *)v)[i] : ((const double *)v)[i]; }

static void set_entry(void *v, int is_float, int i, double value)
{
    if (is_float)
        ((float *)v)[i] = (float)value;
    else
        ((double *)v)[i] = value;
}

/* From `low` to `low` + 2, in steps that a float can hold. */
static void fill(void *v, int is_float, double low, uint32_t *random)
{
    for (int i = 0; i < N; i++)
        set_entry(v, is_float, i, low + ((*random = *random * 1664525u + 1013904223u) >> 20) / 2048.0);
}

static void fill_memory(memory *m, cg_precision precision)
{
    uint32_t random = 1;
    for (int k = 0; k < VECTORS; k++)
        fill(m->vectors[k], precision == CG_FLOAT, k == POSITIVE ? 0.5 : k == LOWER ? -2.25 : -1, &random);
    for (int k = 0; k < ROWS; k++)
        fill(m->rows[k], precision != CG_DOUBLE, k == DIAGONAL ? 0.5 : -1, &random);
    for (int i = N; i < ROOM; i++)
        set_entry(m->rows[DIAGONAL], precision != CG_DOUBLE, i, 1);
    fill(m->wide[0], 0, -1, &random);
    for (int i = 0; i < N; i++) {
        m->places[i] = (uint32_t)i * 7 % N;
        if (i % 5 == 0)
            set_entry(m->vectors[PROJECTED], precision == CG_FLOAT, i, -0.0);
    }
    for (int row = 0; row <= LENGTH; row++)
        m->hats[row] = (cg_hat){row / 16, row % 16 / 16.0f};
    for (int row = 0; row < LENGTH; row++)
        m->roots[2 * row] = cos(2 * atan(1) * row / LENGTH), m->roots[2 * row + 1] = -sin(2 * atan(1) * row / LENGTH);
}

#define TRIAL(kernel, n, count, type, ...)                                                                 \
    if (number-- == 0)                                                                                     \
        return space->back_end->pass(space, kernel, &(type){__VA_ARGS__}, n, results, count), #kernel

/* `m` is in the space. Returns the name of the pass, or NULL after the last. */
static const char *run_trial(cg_space *space, memory *m, int number, double *results)
{
    void *v[VECTORS], *rows[ROWS];
    double weights[PAIRS];
    for (int k = 0; k < VECTORS; k++)
        v[k] = (char *)m + offsetof(memory, vectors) + k * sizeof m->vectors[0];
    for (int k = 0; k < ROWS; k++)
        rows[k] = (char *)m + offsetof(memory, rows) + k * sizeof m->rows[0];
    for (int k = 0; k < PAIRS; k++)
        weights[k] = 0.25 - k / 32.0;
    const cg_box box = {v[LOWER], NULL, 0, 0.5};
    const cg_move plain = {v[X], v[D], v[OUT], 0.25, 0.5}, boxed = {v[X], v[D], v[OUT], 0.25, 0.5, &box, v[PROJECTED]};
    const cg_measure_operands measures = {v[G], v[G_OLD], v[D], rows[S], rows[Y]};
    const cg_sizes sizes = {v[X], v[POSITIVE], 1, 0.5, 0.75};
    const cg_new_row s = {rows[S], v[D], NULL, rows[0], 0.5, 0.25, v[PROJECTED], v[D]};
    const cg_new_row y = {rows[Y], v[G], v[G_OLD], rows[1], 0.5, 0.25, v[PROJECTED], v[D]};
    const cg_rows hats = {m->hats, 0, LENGTH, INNER, 0, 1};

    TRIAL(CG_PLACE, N, 0, cg_place_operands, &box, v[OUT], v[X], v[D], 0.5);
    TRIAL(CG_SCALE, N, 0, cg_scale_operands, v[OUT], v[X], v[POSITIVE], 0.5);
    TRIAL(CG_SCALE, N, 0, cg_scale_operands, v[OUT], v[X], NULL, 1);
    TRIAL(CG_MARK, 20, 0, cg_mark_operands, v[OUT], N - 1, 65, 0);
    TRIAL(CG_NEXT_DIRECTION, N, CG_MOVE_RESULTS, cg_direction_operands, boxed, v[G], v[G_OLD], 1, 0.5, 0.25);
    TRIAL(CG_MEASURE, N, CG_MEASURE_RESULTS, cg_measure_operands, v[G], v[G_OLD], v[D], rows[S], rows[Y]);
    TRIAL(CG_MEASURE_METRIC, N, CG_METRIC_RESULTS, cg_metric_operands, v[PROJECTED], v[G], v[X], v[OUT], v[D]);
    TRIAL(CG_MEASURE_POWER, N, CG_POWER_RESULTS, cg_power_operands, v[G], 2, 3, 1);
    TRIAL(CG_MEASURE_IN_BOX, N, CG_BOX_RESULTS, cg_box_measure_operands, measures, &box, v[X], v[OUT], 0.5);
    TRIAL(CG_PROJECT_STEP, N, 0, cg_move, v[X], v[D], NULL, 0.5, 0, &box);
    TRIAL(CG_MEASURE_ROOM, N, 1, cg_room_operands, &box, v[X], v[G]);
    TRIAL(CG_FIND_SIDES, N, 0, cg_side_operands, &box, v[X], v[G], m->sides);
    TRIAL(CG_SCALED_NORM, N, 1, cg_scaled_norm_operands, &box, v[X], v[D], 0.25);
    TRIAL(CG_GROW_PEAKS, N, 0, cg_peak_operands, v[POSITIVE], v[G], 2, 1);
    TRIAL(CG_MEASURE_SIZES, N, CG_SIZE_RESULTS, cg_size_operands, sizes, v[G], 0.5);
    TRIAL(CG_RESCALE, N, 0, cg_size_operands, sizes, v[G], 0.5, v[OUT]);
    TRIAL(CG_SET_DIAGONAL, N, 0, cg_size_operands, sizes, NULL, 0.5, rows[DIAGONAL]);
    TRIAL(CG_SCATTER, N, CG_SCATTER_RESULTS, cg_scatter_operands, sizes, &box, v[G], 0.25, 1, 0, v[OUT]);
    TRIAL(CG_LEARN, N, CG_LEARN_ROWS + 2 * PAIRS, cg_learn_operands, s, y, v[G], rows[DIAGONAL], rows, PAIRS, 0.5);
    TRIAL(CG_PROJECT, N, CG_PROJECT_ROWS + PAIRS, cg_project_operands, v[PROJECTED], rows, weights, rows[ROW_OUT],
          rows[DIAGONAL], rows[SPARE], rows[Y], PAIRS, 1, 1, 0.5, 0.25, 0.5, 1, CG_WHOLE);
    TRIAL(CG_COMBINE, N, CG_MOVE_RESULTS, cg_combine_operands, plain, rows[Y], rows, weights, PAIRS, -0.5);
    TRIAL(CG_ON_SPHERES, N, 0, cg_sphere_operands, {2, INNER, 1}, v[OUT], v[POSITIVE], v[D], 0.25, 1);
    TRIAL(CG_ON_SPHERES, N, 0, cg_sphere_operands, {N / 2, 1, 2}, v[OUT], v[POSITIVE], v[D], 0.25, 0);
    TRIAL(CG_FILL_TILE, 1, 0, cg_tile_operands, rows[S], rows[ROW_OUT], m->wide[1], m->roots, LENGTH, INNER, 1, INNER,
          CG_FREE_CLAMPED, 0);
    TRIAL(CG_EMPTY_TILE, 1, 0, cg_tile_operands, rows[ROW_OUT], rows[S], m->wide[1], m->roots, LENGTH, INNER, 1, INNER,
          CG_PERIODIC, 0);
    TRIAL(CG_MOVE_CELLS, N, 0, cg_cell_operands, v[X], rows[ROW_OUT], m->places, 1, 0);
    TRIAL(CG_SUM_BANDS, N, 0, cg_band_operands, hats, rows[S], m->wide[1], KNOTS);
    TRIAL(CG_INTERPOLATE, 1, 0, cg_interpolation_operands, hats, 1, KNOTS, m->wide[0], rows[ROW_OUT], 0, 1);
    TRIAL(CG_WEIGH, N, 3, cg_weigh_operands, hats, rows[S], rows[Y], rows[ROW_OUT], 1, 0, 0);
    TRIAL(CG_MEASURE_ROUGHNESS, N, 3, cg_roughness_operands, rows[S], 2, INNER);
    TRIAL(CG_COPY_LINE, INNER, 0, cg_line_operands, rows[ROW_OUT], rows[S], 2, 3);
    TRIAL(CG_SUM_OVERLAPS, N, 3, cg_line_operands, rows[S], rows[Y], 1, 1);
    return NULL;
}

/* The two round differently, by far less than this share of 1 or of the value. */
static int are_close(double one, double other, double share) { return fabs(one - other) <= share * (1 + fabs(one)); }

static int entries_agree(const void *one, const void *other, int is_float, double share)
{
    int agree = 1;
    for (int i = 0; i < ROOM; i++)
        agree &= are_close(entry(one, is_float, i), entry(other, is_float, i), share);
    return agree;
}

static int memories_agree(const memory *one, const memory *other, cg_precision precision, double share)
{
    int agree = memcmp(one->sides, other->sides, sizeof one->sides) == 0;
    for (int k = 0; k < VECTORS; k++)
        agree &= entries_agree(one->vectors[k], other->vectors[k], precision == CG_FLOAT, share);
    for (int k = 0; k < ROWS; k++)
        agree &= entries_agree(one->rows[k], other->rows[k], precision != CG_DOUBLE, share);
    return agree && entries_agree(one->wide[1], other->wide[1], 0, share);
}

static int results_agree(const char *pass, const double *one, const double *other, double share)
{
    int agree = 1;
    for (int k = 0; k < CG_MAX_RESULTS; k++) {
        const int is_flag = k >= CG_BREAKPOINTS && strcmp(pass, "CG_MEASURE_IN_BOX") == 0;
        agree &= is_flag ? (one[k] > 0) == (other[k] > 0) : are_close(one[k], other[k], share);
    }
    return agree;
}

void cg_check_kernels(cg_device *device, cg_precision precision)
{
    const double share = precision == CG_DOUBLE ? 1e-11 : 1e-4;
    cg_space host = {N, precision, &cg_host, .threads = 1}, there = {N, precision, &cg_on_device, device};
    memory *start = calloc(3, sizeof *start), *on_device = device->kind->allocate(device, sizeof *start);
    if (!start || !on_device)
        cg_fail_device(device, CG_OUT_OF_MEMORY, "there is no memory to check the device's kernels");
    else
        fill_memory(start, precision);
    for (int number = 0; !device->health; number++) {
        double expected[CG_MAX_RESULTS] = {0}, found[CG_MAX_RESULTS] = {0};
        memory *by_host = memcpy(start + 1, start, sizeof *start), *by_device = start + 2;
        const char *pass = run_trial(&host, by_host, number, expected);
        if (!pass)
            break;
        cg_on_device.copy_in(&there, on_device, start, sizeof *start);
        run_trial(&there, on_device, number, found);
        cg_on_device.copy_out(&there, by_device, on_device, sizeof *start);
        if (!memories_agree(by_host, by_device, precision, share) || !results_agree(pass, expected, found, 10 * share))
            cg_fail_device(device, CG_DISAGREES, "the device's kernel for %s disagrees with the host's", pass);
    }
    if (on_device)
        device->kind->release(device, on_device);
    free(start);
}
