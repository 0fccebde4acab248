/* The kernels that measure a Hessian by differences of the gradient, be it a band or any other pattern. */
#ifndef CG_HESSIAN_BLOCKS_H
#define CG_HESSIAN_BLOCKS_H

#include <math.h>

#include "hessian.h"
#include "simd.h"

INLINE int rows_above(int width, int64_t i) { return i < width ? (int)i : width; }

INLINE double *band_entry(double *band, int width, int64_t i, int64_t j)
{
    return band + (i > j ? i * (width + 1) + i - j : j * (width + 1) + j - i);
}

/* The entries of column j are numbered from `first` to `end`. In a band, each by its row. */
typedef struct {
    int64_t first, end;
} column;

INLINE column column_of(const cg_pattern *p, int64_t j, int64_t n)
{
    if (p->starts)
        return (column){p->starts[j], p->starts[j + 1]};
    return (column){j - rows_above(p->width, j), j + p->width < n ? j + p->width + 1 : n};
}

INLINE int64_t row_of(const cg_pattern *p, int64_t k) { return p->starts ? p->rows[k] : k; }

INLINE double *entry_of(const cg_pattern *p, int64_t j, int64_t k)
{
    return p->starts ? p->entries + k : band_entry(p->entries, p->width, k, j);
}

INLINE double diagonal_at(const cg_pattern *p, int64_t j)
{
    return fabs(p->entries[p->starts ? p->diagonal[j] : j * (p->width + 1)]);
}

/* The same once the Hessian is in use: a band has then been factored in place. */
INLINE double diagonal_in_use(const cg_pattern *p, int64_t j)
{
    if (p->starts)
        return diagonal_at(p, j);
    const double *row = p->entries + j * (p->width + 1);
    double sum = 1 / row[0];
    for (int k = 1; k <= rows_above(p->width, j); k++)
        sum += row[k] * row[k] / row[-k * (p->width + 1)];
    return sum;
}

#define FOR_EACH_OF_COLOUR(j, p, colour, n)                                                                \
    for (int64_t j = (p)->starts ? 0 : (colour); j < (n); j += (p)->starts ? 1 : 2 * (p)->width + 1)       \
        if (!(p)->starts || (p)->colours[j] == (colour))

/* x[i] moved by `step`, or as far as the box allows on its roomier side. */
INLINE real perturbed(const cg_box *box, const real *x, int64_t i, double step)
{
    if (!box)
        return (real)(x[i] + step);
    const double low = box->lower ? ((const real *)box->lower)[i] : box->low;
    const double high = box->upper ? ((const real *)box->upper)[i] : box->high;
    const int turns = !(low <= x[i] + step && x[i] + step <= high);
    const double signed_step = !turns ? step : high - x[i] >= x[i] - low ? fabs(step) : -fabs(step);
    return (real)smaller(larger(x[i] + signed_step, low), high);
}

static double is_single(const cg_hessian_operands *o, int64_t n)
{
    const real *g = o->g;
    for (int64_t i = 0; i < n; i++)
        if ((float)g[i] != g[i])
            return 0;
    return 1;
}

static double perturb_sites(const cg_hessian_operands *o, int64_t n)
{
    const real *x = o->x;
    memcpy(o->out, x, n * sizeof *x);
    for (int k = 0; k < o->site_count; k++) {
        const int64_t i = o->sites[k];
        const double step = smaller(o->share * (fabs(x[i]) + o->size), o->longest);
        ((real *)o->out)[i] = perturbed(o->box, x, i, step);
    }
    return 0;
}

static double choose_steps(const cg_hessian_operands *o, int64_t n)
{
    const cg_pattern *p = &o->pattern;
    const real *x = o->x;
    real *steps = o->steps;
    double mean_root = 0, longest = 0;
    for (int64_t i = 0; i < n; i++) {
        steps[i] = (real)(o->is_in_use ? sqrt(diagonal_in_use(p, i)) : 1);
        mean_root += steps[i] / (double)n;
    }
    for (int64_t i = 0; i < n; i++) {
        const double size = fabs(x[i]) + o->size * (steps[i] > 0 ? mean_root / steps[i] : 1);
        steps[i] = perturbed(o->box, x, i, smaller(o->share * size, o->longest)) - x[i];
        longest = larger(longest, fabs(steps[i]));
    }
    for (int64_t k = 0, count = p->starts ? p->starts[n] : n * (p->width + 1); k < count; k++)
        p->entries[k] = INFINITY;
    return longest;
}

static double perturb_colour(const cg_hessian_operands *o, int64_t n)
{
    memcpy(o->out, o->x, n * sizeof(real));
    FOR_EACH_OF_COLOUR(j, &o->pattern, o->colour, n)
        ((real *)o->out)[j] = perturbed(o->box, o->x, j, ((const real *)o->steps)[j]);
    return 0;
}

static double take_columns(const cg_hessian_operands *o, int64_t n)
{
    const cg_pattern pattern = o->pattern, *p = &pattern;
    const real *g = o->g, *g_perturbed = o->g_perturbed, *steps = o->steps;
    double largest = 0;
    FOR_EACH_OF_COLOUR(j, p, o->colour, n) {
        const double inverse = steps[j] != 0 ? 1.0 / steps[j] : 0;
        const column c = column_of(p, j, n);
        for (int64_t k = c.first; k < c.end; k++) {
            const int64_t i = row_of(p, k);
            const double change = (double)g_perturbed[i] - g[i], estimate = change * inverse;
            double *entry = entry_of(p, j, k);
            largest = larger(largest, fabs(change));
            if (!p->starts)
                *entry = fabs(estimate) < fabs(*entry) ? estimate : *entry;
            else if (fabs(estimate) < fabs(*entry) && p->is_dense[i] <= p->is_dense[j])
                *entry = p->entries[p->mirror[k]] = estimate;
        }
    }
    return largest;
}

static double misfit(const cg_hessian_operands *o, int64_t n)
{
    const cg_pattern pattern = o->pattern, *p = &pattern;
    const real *x = o->x, *point = o->out, *g = o->g, *g_perturbed = o->g_perturbed;
    double misses = 0, changes = 0;
    for (int64_t j = 0; j < n; j++) {
        const double y = (double)g_perturbed[j] - g[j], diagonal = diagonal_at(p, j);
        const column c = column_of(p, j, n);
        double miss = -y;
        for (int64_t k = c.first; k < c.end; k++)
            miss += *entry_of(p, j, k) * ((double)point[row_of(p, k)] - x[row_of(p, k)]);
        if (diagonal > 0)
            misses += miss * (miss / diagonal), changes += y * (y / diagonal);
    }
    return misses / changes;
}

#endif
