/* The kernels of plain conjugate gradients. passes.h says what each computes. */
#ifndef CG_VECTOR_BLOCKS_H
#define CG_VECTOR_BLOCKS_H

#include <math.h>

#include "lanes.h"
#include "passes.h"
#include "simd.h"

/* Every kernel forms a point by this one expression, so the solver can form a trial point again, bit for
 * bit, after the objective has overwritten or kept it. */
INLINE doubles stepped(doubles x, double step, doubles d) { return rounded(x + step * d); }

typedef struct {
    doubles largest, slope, dd;
} move_sums;

/* Finish a cg_move at element i. The flags are constant in a loop, and the compiler hoists them out. */
INLINE void move_vector(const cg_move move, const sides box, int64_t i, int width, doubles d_new, int arrives,
                        int leaves, int is_boxed, move_sums *sums)
{
    real *x = move.x, *d = move.d, *x_trial = move.x_trial;
    doubles at = arrives || leaves || is_boxed ? load(x + i, width) : d_new, low = at, high = at;
    if (is_boxed)
        low = bound_at(box.lower, i, width), high = bound_at(box.upper, i, width);
    if (arrives) {
        at = stepped(at, move.last_step, load(d + i, width));
        store(x + i, at = is_boxed ? clipped(at, low, high) : at, width);
    }
    d_new = rounded(d_new);
    if (is_boxed) {
        const doubles projected = load((const real *)move.projected + i, width);
        const lanes is_stuck = ((at <= low) & (d_new < 0)) | ((at >= high) & (d_new > 0));
        d_new = only(~(is_stuck | is_active(projected)), d_new);
        sums->slope = add_product(sums->slope, projected, d_new);
        sums->dd = add_product(sums->dd, d_new, d_new);
    }
    sums->largest = grow_to_magnitude(sums->largest, d_new);
    store(d + i, d_new, width);
    if (leaves) {
        at = stepped(at, move.step, d_new);
        fetch_ahead(x_trial + i);
        store(x_trial + i, is_boxed ? clipped(at, low, high) : at, width);
    }
}

INLINE void report_move(const move_sums *sums, double *results)
{
    results[CG_D_MAX] = largest_lane(sums->largest);
    results[CG_NEW_SLOPE] = total(sums->slope);
    results[CG_NEW_DD] = total(sums->dd);
}

static void place(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_place_operands o = *(const cg_place_operands *)operands;
    const real *x = o.x, *d = o.d;
    real *out = o.out;
    OPEN_BOX(box, o.box);
    (void)results;
    FOR_EACH_VECTOR(begin, end, {
        doubles point = stepped(load(x + i, width), o.step, load(d + i, width));
        if (o.box)
            point = clipped(point, bound_at(box.lower, i, width), bound_at(box.upper, i, width));
        fetch_ahead(out + i);
        store(out + i, point, width);
    });
}

static void scale(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_scale_operands o = *(const cg_scale_operands *)operands;
    const real *v = o.v, *weights = o.weights;
    real *out = o.out;
    (void)results;
    for (int64_t i = begin; i < end; i++)
        out[i] = (real)(weights ? o.factor * v[i] * weights[i] : o.factor * v[i]);
}

static void mark(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_mark_operands o = *(const cg_mark_operands *)operands;
    (void)results;
    for (int64_t i = begin; i < end; i++)
        mark_entry(&o, o.g, i);
}

INLINE void direction_terms(const cg_direction_operands o, int64_t begin, int64_t end, double *results, int has_beta,
                       int has_theta, int arrives, int leaves, int is_boxed)
{
    const real *g_new = o.g, *g_old = o.g_old, *d_old = o.move.d;
    move_sums sums = {{0}, {0}, {0}};
    OPEN_BOX(box, o.move.box);
    FOR_EACH_VECTOR(begin, end, {
        const doubles g = load(g_new + i, width);
        doubles d = -o.a * g;
        if (has_beta)
            d += o.beta * load(d_old + i, width);
        if (has_theta) {
            const doubles y = g - load(g_old + i, width);
            d -= o.theta * (is_boxed ? only(load(d_old + i, width) != 0, y) : y);
        }
        move_vector(o.move, box, i, width, d, arrives, leaves, is_boxed, &sums);
    });
    report_move(&sums, results);
}

static void next_direction(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_direction_operands o = *(const cg_direction_operands *)operands;
    const int arrives = o.move.last_step != 0, leaves = o.move.step != 0;
    /* Compilers hoist only a few flags out of a loop, so the usual case is spelled out. */
    if (o.move.box)
        direction_terms(o, begin, end, results, o.beta != 0, o.theta != 0, arrives, leaves, 1);
    else if (o.theta == 0 && o.beta != 0 && arrives && leaves)
        direction_terms(o, begin, end, results, 1, 0, 1, 1, 0);
    else
        direction_terms(o, begin, end, results, o.beta != 0, o.theta != 0, arrives, leaves, 0);
}

INLINE void measure_with(const cg_measure_operands o, int64_t begin, int64_t end, double *results,
                         int has_rows)
{
    const real *g_new = o.g, *g_old = o.g_old, *direction = o.d;
    const pair_real *s_row = o.s_row, *y_row = o.y_row;
    doubles largest = {0}, gg = {0}, gy = {0}, yy = {0}, gd = {0}, dy = {0}, dd = {0};
    doubles s_row_y = {0}, y_row_d = {0};
    FOR_EACH_VECTOR(begin, end, {
        const doubles g = load(g_new + i, width), d = load(direction + i, width);
        const doubles y = g - load(g_old + i, width);
        largest = grow_to_magnitude(largest, g);
        gg = add_product(gg, g, g);
        gy = add_product(gy, g, y);
        yy = add_product(yy, y, y);
        gd = add_product(gd, g, d);
        dy = add_product(dy, d, y);
        dd = add_product(dd, d, d);
        if (has_rows) {
            fetch_ahead(s_row + i), fetch_ahead(y_row + i);
            s_row_y = add_product(s_row_y, load_row(s_row + i), y);
            y_row_d = add_product(y_row_d, load_row(y_row + i), d);
        }
    });
    results[CG_G_MAX] = largest_lane(largest);
    results[CG_GG] = total(gg);
    results[CG_GY] = total(gy);
    results[CG_YY] = total(yy);
    results[CG_GD] = total(gd);
    results[CG_DY] = total(dy);
    results[CG_DD] = total(dd);
    results[CG_S_ROW_Y] = total(s_row_y);
    results[CG_Y_ROW_D] = total(y_row_d);
}

static void measure(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_measure_operands *o = operands;
    if (o->s_row)
        measure_with(*o, begin, end, results, 1);
    else
        measure_with(*o, begin, end, results, 0);
}

static void measure_metric(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_metric_operands *o = operands;
    const real *g_new = o->g, *g_old = o->g_old, *z_new = o->z, *z_old = o->z_old;
    doubles gg = {0}, gy = {0}, yy = {0};
    FOR_EACH_VECTOR(begin, end, {
        const doubles g = load(g_new + i, width), z = load(z_new + i, width);
        doubles y = g - load(g_old + i, width);
        if (o->moved)
            y = only(is_in_pair(g, load((const real *)o->moved + i, width)), y);
        gg = add_product(gg, z, g);
        gy = add_product(gy, z, y);
        yy = add_product(yy, z - load(z_old + i, width), y);
    });
    results[CG_G_MAX] = 0;
    results[CG_GG] = total(gg);
    results[CG_GY] = total(gy);
    results[CG_YY] = total(yy);
}

static void measure_power(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_power_operands o = *(const cg_power_operands *)operands;
    const real *g = o.g;
    const double sign = o.power < 0 ? -1 : 1;
    double extreme = -INFINITY, sum = 0;
    for (int64_t i = begin; i < end; i += o.is_complex ? 2 : 1) {
        const double re = g[i] / o.unit, im = o.is_complex ? g[i + 1] / o.unit : 0;
        const double magnitude = o.is_complex ? sqrt(re * re + im * im) : fabs(re);
        extreme = sign * magnitude > extreme ? sign * magnitude : extreme;
        if (isfinite(o.power))
            sum += o.power == 1 ? magnitude : pow(magnitude, o.power);
    }
    results[CG_EXTREME] = extreme;
    results[CG_POWER_SUM] = sum;
}

#endif
