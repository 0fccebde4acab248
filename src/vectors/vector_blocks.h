/* The kernels of plain conjugate gradients. passes.h says what each computes. */
#ifndef CG_VECTOR_BLOCKS_H
#define CG_VECTOR_BLOCKS_H

#include <math.h>

#include "passes.h"
#include "simd.h"

/* Every kernel forms a point by this one expression, so the solver can form a trial point again, bit for
 * bit, after the objective has overwritten or kept it. */
INLINE real stepped(real x, double step, real d) { return (real)(x + step * d); }

/* Finish element i of a cg_move. The flags are constant in a loop, and the compiler hoists them out. */
INLINE void move_element(real *restrict x, real *restrict d, real *restrict x_trial, int64_t i,
                         real d_new, double last_step, double step, int arrives, int leaves)
{
    if (arrives)
        x[i] = stepped(x[i], last_step, d[i]);
    d[i] = d_new;
    if (leaves)
        x_trial[i] = stepped(x[i], step, d_new);
}

static void place(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_place_operands o = *(const cg_place_operands *)operands;
    const real *x = o.x, *d = o.d;
    real *out = o.out;
    (void)results;
    for (int64_t i = begin; i < end; i++)
        out[i] = stepped(x[i], o.step, d[i]);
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

INLINE void turn_terms(const cg_turn_operands o, int64_t begin, int64_t end, int has_beta, int has_theta,
                       int arrives, int leaves)
{
    const real *restrict g = o.g, *restrict g_old = o.g_old;
    real *restrict x = o.move.x, *restrict d = o.move.d, *restrict x_trial = o.move.x_trial;
    for (int64_t i = begin; i < end; i++) {
        double d_new = -o.a * g[i];
        if (has_beta)
            d_new += o.beta * d[i];
        if (has_theta)
            d_new -= o.theta * ((double)g[i] - g_old[i]);
        move_element(x, d, x_trial, i, (real)d_new, o.move.last_step, o.move.step, arrives, leaves);
    }
}

static void turn(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_turn_operands o = *(const cg_turn_operands *)operands;
    const int arrives = o.move.last_step != 0, leaves = o.move.step != 0;
    (void)results;
    /* Compilers hoist only a few flags out of a loop, so two of the four are spelled out. */
    if (o.theta != 0 && o.beta != 0)
        turn_terms(o, begin, end, 1, 1, arrives, leaves);
    else if (o.theta != 0)
        turn_terms(o, begin, end, 0, 1, arrives, leaves);
    else if (o.beta != 0)
        turn_terms(o, begin, end, 1, 0, arrives, leaves);
    else
        turn_terms(o, begin, end, 0, 0, arrives, leaves);
}

INLINE void measure_with(const cg_measure_operands o, int64_t begin, int64_t end, double *results, int has_rows)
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
        const doubles y = g - load(g_old + i, width);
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
