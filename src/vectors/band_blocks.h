/* The kernels that find a band's width, factor it and solve with it. hessian.h says what each computes. */
#ifndef CG_BAND_BLOCKS_H
#define CG_BAND_BLOCKS_H

#include <math.h>

#include "hessian_blocks.h"

/* Of its row's sum, for a variable that has none. It is small, so that the variable may move far. */
#define CG_CURVATURE_FOR_ZERO 1e-6

/* Call `function` with the two usual widths as constants. */
#define BY_WIDTH(width, function, ...)                                                                     \
    ((width) == 1   ? function(1, __VA_ARGS__)                                                             \
     : (width) == 2 ? function(2, __VA_ARGS__)                                                             \
                    : function(width, __VA_ARGS__))

static double band_width(const cg_hessian_operands *o, int64_t n)
{
    const real *g = o->g, *g_perturbed = o->g_perturbed;
    const int64_t *site = o->sites, *last = site + o->site_count - 1;
    double least = 0;
    int64_t width = 0;
    for (int k = 0; k < o->site_count; k++)
        least = larger(least, o->share * fabs((double)g_perturbed[site[k]] - g[site[k]]));
    for (int64_t i = 0; i < n && width <= CG_WIDEST_BAND; i++) {
        site += site < last && site[1] - i < i - site[0];
        if (!(fabs((double)g_perturbed[i] - g[i]) <= least))
            width = (int64_t)larger((double)width, fabs((double)(i - *site)));
    }
    return least > 0 ? (double)width : CG_WIDEST_BAND + 1;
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
        const int back = rows_above(width, i);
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

INLINE int is_marked_active(real projected) { return projected == 0 && signbit(projected); }

/* Each row's sum in the units of the diagonal, so that a shift of 1 makes any band dominant. */
INLINE void sum_rows(int width, double *band, real *sizes, int64_t n, double root_for_zero)
{
    enum { KEPT = 128 }; /* a power of two above twice the widest band */
    double inverse_roots[KEPT];
    for (int64_t ahead = 0, i = -width; i < n; ahead++, i++) {
        if (ahead < n) {
            const double root = sqrt(fabs(band[ahead * (width + 1)]));
            inverse_roots[ahead % KEPT] = 1 / (root > 0 ? root : root_for_zero);
        }
        if (i < 0)
            continue;
        const double root = 1 / inverse_roots[i % KEPT];
        double sum = root;
        for (int64_t j = i - rows_above(width, i); j <= i + width && j < n; j++)
            sum += j == i ? 0 : fabs(*band_entry(band, width, i, j)) * inverse_roots[j % KEPT];
        sizes[i] = (real)(sum * root);
        if (band[i * (width + 1)] == 0)
            band[i * (width + 1)] = CG_CURVATURE_FOR_ZERO * sizes[i];
    }
}

static double band_factor(const cg_hessian_operands *o, int64_t n)
{
    /* The first covers rounding, and the last makes any band dominant. */
    const double shifts[] = {sizeof(real) == 8 ? 1e-13 : 1e-7, 1e-9, 1e-7, 1e-5, 1e-3, 1e-2, 0.1, 1.01};
    const int width = o->pattern.width;
    const real *g = o->g;
    double *band = o->pattern.entries, largest = 0, shift = -1;
    real *sizes = o->out;
    for (int64_t i = 0; i < n; i++) {
        for (int k = 1; k <= width; k++)
            if (k > i || (o->box && (is_marked_active(g[i]) || is_marked_active(g[i - k]))))
                band[i * (width + 1) + k] = 0;
        largest = larger(largest, fabs(band[i * (width + 1)]));
    }
    sum_rows(width, band, sizes, n, sqrt(largest));
    for (size_t k = 0; k < sizeof shifts / sizeof *shifts && shift < 0; k++)
        if (BY_WIDTH(width, factor_rows, band, sizes, n, shifts[k], 0))
            shift = k ? 3 * shifts[k] : shifts[0]; /* well clear of singular */
    return shift >= 0 && BY_WIDTH(width, factor_rows, band, sizes, n, shift, 1) ? shift : -1;
}

/* The nearest neighbour comes last, and from a register: all else can overlap with the row before. */
INLINE int solve_rows(int width, const double *band, const real *g, real *z, int64_t n)
{
    double last = 0;
    for (int64_t i = 0; i < n; i++) {
        const double *row = band + i * (width + 1);
        double sum = g[i];
        for (int k = rows_above(width, i); k > 1; k--)
            sum -= row[k] * z[i - k];
        z[i] = (real)(last = width ? sum - row[1] * last : sum);
    }
    for (int64_t i = n - 1; i >= 0; i--) {
        const double *row = band + i * (width + 1);
        const int ahead = rows_above(width, n - 1 - i);
        double sum = z[i] * row[0];
        for (int k = ahead; k > 1; k--)
            sum -= row[k * (width + 2)] * z[i + k];
        z[i] = (real)(last = ahead ? sum - row[width + 2] * last : sum);
    }
    return 0;
}

static double band_solve(const cg_hessian_operands *o, int64_t n)
{
    return BY_WIDTH(o->pattern.width, solve_rows, o->pattern.entries, o->g, o->out, n);
}

#endif
