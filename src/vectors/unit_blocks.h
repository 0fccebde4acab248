/* The kernels that size up single variables. They run seldom. passes.h says what each computes. */
#ifndef CG_UNIT_BLOCKS_H
#define CG_UNIT_BLOCKS_H

#include <math.h>

#include "box_blocks.h"
#include "pair_blocks.h"
#include "passes.h"
#include "simd.h"

INLINE double larger(double a, double b) { return a > b ? a : b; }

INLINE double smaller(double a, double b) { return a < b ? a : b; }

static void measure_move(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_move_size_operands o = *(const cg_move_size_operands *)operands;
    const real *x = o.x, *d = o.d;
    doubles largest = {0};
    OPEN_BOX(box, o.box);
    FOR_EACH_VECTOR(begin, end, {
        const doubles at = load(x + i, width), allowed = grow_to_magnitude(fill(o.radius), at);
        doubles move = load(d + i, width);
        if (o.box)
            move = only(room_towards(box, i, width, at, move) > allowed, move);
        largest = grow_to_magnitude(largest, move / allowed);
    });
    results[0] = largest_lane(largest);
}

static void grow_peaks(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_peak_operands o = *(const cg_peak_operands *)operands;
    const real *g = o.g;
    real *peaks = o.peaks;
    (void)results;
    for (int64_t i = begin; i < end; i++)
        peaks[i] = (real)larger(o.is_set ? peaks[i] : 0, o.factor * fabs(g[i]));
}

static void guess_units(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_unit_operands o = *(const cg_unit_operands *)operands;
    const real *x = o.x, *g = o.g, *peaks = o.peaks;
    real *units = o.units;
    double largest = 0, sum = 0;
    for (int64_t i = begin; i < end; i++) {
        const double slope = o.g_factor * fabs(g[i]), peak = peaks ? larger(peaks[i], slope) : 0;
        double unit = x[i] != 0 ? fabs(x[i]) : o.for_zero;
        if (peak > 0)
            unit = larger(unit, smaller(o.fall / peak, o.most));
        if (o.is_free_gradient && g[i] == 0 && signbit(g[i]))
            unit = 0;
        units[i] = (real)unit;
        largest = larger(largest, slope * unit);
        sum += slope * slope * unit;
    }
    results[CG_PROMISE] = largest;
    results[CG_WEIGHTED_UNITS] = sum;
}

static void set_diagonal(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_diagonal_operands o = *(const cg_diagonal_operands *)operands;
    const real *units = o.units;
    const double least = sizeof(pair_real) == 8 ? 1e-40 : 1e-9;
    pair_real *diagonal = o.diagonal;
    (void)results;
    for (int64_t i = begin; i < end; i++) {
        const double unit = larger(o.factor * units[i], least);
        diagonal[i] = (pair_real)(unit * unit);
    }
    for (int64_t i = end; i % PADDING; i++)
        diagonal[i] = 1;
}

#endif
