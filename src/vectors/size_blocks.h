/* The kernels that size up single variables. They run seldom. passes.h says what each computes. */
#ifndef CG_SIZE_BLOCKS_H
#define CG_SIZE_BLOCKS_H

#include <math.h>

#include "box_blocks.h"
#include "pair_blocks.h"
#include "passes.h"
#include "simd.h"

static void scaled_norm(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_scaled_norm_operands o = *(const cg_scaled_norm_operands *)operands;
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

INLINE double size_at(const cg_sizes sizes, int64_t i)
{
    return size_of(sizes, ((const real *)sizes.x)[i], sizes.peaks ? ((const real *)sizes.peaks)[i] : 0);
}

static void measure_sizes(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_size_operands o = *(const cg_size_operands *)operands;
    const real *g = o.g;
    double largest = 0, sum = 0, squares = 0;
    for (int64_t i = begin; i < end; i++) {
        const double slope = g ? o.factor * fabs(g[i]) : 1, size = size_at(o.sizes, i);
        largest = larger(largest, slope * size);
        sum += slope * slope * size;
        squares += (slope * size) * (slope * size);
    }
    results[CG_LARGEST_CHANGE] = largest;
    results[CG_WEIGHTED_SIZES] = sum;
    results[CG_SQUARED_CHANGES] = squares;
}

static void rescale(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_size_operands o = *(const cg_size_operands *)operands;
    (void)results;
    for (int64_t i = begin; i < end; i++) {
        const double size = size_at(o.sizes, i);
        ((real *)o.out)[i] = (real)(o.factor * ((const real *)o.g)[i] * size * size);
    }
}

static void set_diagonal(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_size_operands o = *(const cg_size_operands *)operands;
    pair_real *diagonal = o.out;
    (void)results;
    for (int64_t i = begin; i < end; i++)
        diagonal[i] = diagonal_entry(o.factor * size_at(o.sizes, i));
    for (int64_t i = end; i % PADDING; i++)
        diagonal[i] = 1;
}

static void scatter(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_scatter_operands o = *(const cg_scatter_operands *)operands;
    const real *x = o.sizes.x, *peaks = o.sizes.peaks, *g = o.g;
    OPEN_BOX(box, o.box);
    results[0] = results[CG_LOW_PEAKS] = 0;
    for (int64_t i = begin; i < end; i++) {
        const int is_low = o.box && x[i] <= box.lower.bounds[i & box.lower.index_mask];
        const int is_high = o.box && x[i] >= box.upper.bounds[i & box.upper.index_mask];
        const double slope = is_low || is_high ? g[i] : 0;
        ((real *)o.out)[i] = (real)scattered_move(&o, i, size_at(o.sizes, i), slope, is_low, is_high);
        results[CG_LOW_PEAKS] += peaks && peaks[i] <= o.low_peak;
    }
}

#endif
