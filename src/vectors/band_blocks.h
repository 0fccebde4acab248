/* The kernels that measure a banded Hessian, factor it and solve with it. passes.h has its layout. */
#ifndef CG_BAND_BLOCKS_H
#define CG_BAND_BLOCKS_H

#include <math.h>

#include "passes.h"
#include "simd.h"
#include "unit_blocks.h"

/* Call `function` with the two usual widths as constants. */
#define BY_WIDTH(width, function, ...)                                                                     \
    ((width) == 1   ? function(1, __VA_ARGS__)                                                             \
     : (width) == 2 ? function(2, __VA_ARGS__)                                                             \
                    : function(width, __VA_ARGS__))

INLINE int reach_back(int width, int64_t i) { return i < width ? (int)i : width; }

INLINE double lower_at(const cg_box *box, int64_t i)
{
    return box->lower ? ((const real *)box->lower)[i] : box->low;
}

INLINE double upper_at(const cg_box *box, int64_t i)
{
    return box->upper ? ((const real *)box->upper)[i] : box->high;
}

/* x[i] moved by `step`, or as far as the box allows on its roomier side. */
INLINE real nudged(const cg_box *box, const real *x, int64_t i, double step)
{
    if (!box)
        return (real)(x[i] + step);
    const double low = lower_at(box, i), high = upper_at(box, i);
    const int turns = !(low <= x[i] + step && x[i] + step <= high);
    const double signed_step = !turns ? step : high - x[i] >= x[i] - low ? fabs(step) : -fabs(step);
    return (real)smaller(larger(x[i] + signed_step, low), high);
}

INLINE double diagonal_of_factored(const double *band, int width, int64_t i)
{
    const double *row = band + i * (width + 1);
    double sum = 1 / row[0];
    for (int k = 1; k <= reach_back(width, i); k++)
        sum += row[k] * row[k] / row[-k * (width + 1)];
    return sum;
}

/* Choose `steps`, as the share `size` of each variable's scale, and clear the band. A factored band says in
 * which units the variables compare. */
static void band_steps(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_band_operands o = *(const cg_band_operands *)operands;
    const real *x = o.x;
    real *steps = o.steps;
    double mean = 0;
    (void)results;
    for (int64_t i = begin; i < end; i++) {
        steps[i] = (real)(o.is_factored ? 1 / sqrt(diagonal_of_factored(o.band, o.width, i)) : 1);
        mean += fabs(x[i]) / steps[i] / (double)end;
    }
    for (int64_t i = begin; i < end; i++) {
        const double scale = fabs(x[i]) + mean * steps[i];
        steps[i] = nudged(o.box, x, i, o.size * (scale > 0 && scale < INFINITY ? scale : 1)) - x[i];
    }
    for (int64_t k = 0; k < end * (o.width + 1); k++)
        o.band[k] = INFINITY;
}

/* out = x, with the variables of one colour moved by their steps. */
static void band_nudge(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_band_operands o = *(const cg_band_operands *)operands;
    (void)begin, (void)results;
    memcpy(o.out, o.x, end * sizeof(real));
    for (int64_t j = o.colour; j < end; j += 2 * o.width + 1)
        ((real *)o.out)[j] = nudged(o.box, o.x, j, ((const real *)o.steps)[j]);
}

/* Enter the columns of one colour. Of an entry's two estimates the smaller is kept, since a coupling from
 * outside the band can only have added to the other. */
static void band_take(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_band_operands o = *(const cg_band_operands *)operands;
    const real *g = o.g, *g_nudged = o.g_nudged, *steps = o.steps;
    (void)begin, (void)results;
    for (int64_t j = o.colour; j < end; j += 2 * o.width + 1) {
        const double inverse = steps[j] != 0 ? 1.0 / steps[j] : 0;
        for (int64_t i = j - reach_back(o.width, j); i <= j + o.width && i < end; i++) {
            double *entry = o.band + (i > j ? i * (o.width + 1) + i - j : j * (o.width + 1) + j - i);
            const double estimate = ((double)g_nudged[i] - g[i]) * inverse;
            *entry = fabs(estimate) < fabs(*entry) ? estimate : *entry;
        }
    }
}

INLINE double entry_at(const double *band, int width, int64_t i, int64_t j)
{
    return band[i > j ? i * (width + 1) + i - j : j * (width + 1) + j - i];
}

/* |H s - y|^2 / |y|^2, with each entry weighed by the diagonal, for s = out - x and y = g_nudged - g. */
static void band_misfit(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_band_operands o = *(const cg_band_operands *)operands;
    const real *x = o.x, *point = o.out, *g = o.g, *g_nudged = o.g_nudged;
    double misses = 0, changes = 0;
    for (int64_t i = begin; i < end; i++) {
        const double y = (double)g_nudged[i] - g[i], diagonal = fabs(o.band[i * (o.width + 1)]);
        double miss = -y;
        for (int64_t j = i - reach_back(o.width, i); j <= i + o.width && j < end; j++)
            miss += entry_at(o.band, o.width, i, j) * ((double)point[j] - x[j]);
        if (diagonal > 0)
            misses += miss * (miss / diagonal), changes += y * (y / diagonal);
    }
    results[0] = misses / changes;
}

/* Whether the band is positive definite with `shift` times `sizes` added. `keeps` stores the factor. */
INLINE int factor_rows(int width, double *band, const real *sizes, int64_t n, double shift, int keeps)
{
    enum { KEPT = 64 }; /* rows, in a trial; a power of two above the widest band */
    double recent[KEPT * (CG_WIDEST_BAND + 1)], scaled[CG_WIDEST_BAND + 1];
    double *const rows = keeps ? band : recent;
    const int64_t mask = keeps ? -1 : KEPT - 1;
    for (int64_t i = 0; i < n; i++) {
        const double *given = band + i * (width + 1);
        double *row = rows + (i & mask) * (width + 1), pivot = given[0] + shift * sizes[i];
        const int back = reach_back(width, i);
        for (int k = back; k >= 1; k--) {
            const double *earlier = rows + ((i - k) & mask) * (width + 1);
            double entry = given[k];
            for (int m = back; m > k; m--)
                entry -= scaled[m] * earlier[m - k];
            scaled[k] = entry;
            row[k] = entry * earlier[0];
            pivot -= entry * row[k];
        }
        if (!(pivot > 0 && 1 / pivot < INFINITY && pivot < INFINITY))
            return 0;
        row[0] = 1 / pivot;
    }
    return 1;
}

/* Cut the held variables loose, by the free gradient `g`, and factor with the least shift that works, which
 * is the result; it is negative if none does. `out` is scratch. */
static void band_factor(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_band_operands o = *(const cg_band_operands *)operands;
    const double shifts[] = {sizeof(real) == 8 ? 1e-13 : 1e-7, 1e-9, 1e-7, 1e-5, 1e-3, 1e-2, 0.1, 1.01};
    const int stride = o.width + 1;
    const real *g = o.g;
    real *sizes = o.out, *roots = o.steps;
    double largest = 0;
    for (int64_t i = begin; i < end; i++) {
        for (int k = 1; k <= o.width; k++)
            if (k > i || (o.box && ((g[i] == 0 && signbit(g[i])) || (g[i - k] == 0 && signbit(g[i - k])))))
                o.band[i * stride + k] = 0;
        largest = larger(largest, roots[i] = (real)sqrt(fabs(o.band[i * stride])));
    }
    /* A row's sum in the units of the diagonal, so that a shift of 1 makes any band dominant. */
    for (int64_t i = begin; i < end; i++)
        roots[i] = (real)(roots[i] > 0 ? roots[i] : largest);
    for (int64_t i = begin; i < end; i++) {
        double sum = roots[i];
        for (int64_t j = i - reach_back(o.width, i); j <= i + o.width && j < end; j++)
            sum += j == i ? 0 : fabs(entry_at(o.band, o.width, i, j)) / roots[j];
        sizes[i] = (real)(sum * roots[i]);
        if (o.band[i * stride] == 0)
            o.band[i * stride] = 1e-6 * sizes[i];
    }
    results[0] = -1;
    for (size_t k = 0; k < sizeof shifts / sizeof *shifts && results[0] < 0; k++)
        if (BY_WIDTH(o.width, factor_rows, o.band, sizes, end, shifts[k], 0))
            results[0] = k ? 3 * shifts[k] : shifts[0]; /* well clear of singular */
    if (results[0] >= 0 && !BY_WIDTH(o.width, factor_rows, o.band, sizes, end, results[0], 1))
        results[0] = -1;
}

/* The nearest neighbour comes last, and from a register: all else can overlap with the row before. */
INLINE int solve_rows(int width, const double *band, const real *g, real *z, int64_t n)
{
    double last = 0;
    for (int64_t i = 0; i < n; i++) {
        const double *row = band + i * (width + 1);
        double sum = g[i];
        for (int k = reach_back(width, i); k > 1; k--)
            sum -= row[k] * z[i - k];
        z[i] = (real)(last = width ? sum - row[1] * last : sum);
    }
    for (int64_t i = n - 1; i >= 0; i--) {
        const double *row = band + i * (width + 1);
        const int ahead = reach_back(width, n - 1 - i);
        double sum = z[i] * row[0];
        for (int k = ahead; k > 1; k--)
            sum -= row[k * (width + 2)] * z[i + k];
        z[i] = (real)(last = ahead ? sum - row[width + 2] * last : sum);
    }
    return 0;
}

/* out = the inverse of the factored band, times g. */
static void band_solve(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_band_operands o = *(const cg_band_operands *)operands;
    (void)begin, (void)results;
    BY_WIDTH(o.width, solve_rows, o.band, o.g, o.out, end);
}

#endif
