/* The filter's passes over whole fields. grid.h says what each computes.
 *
 * Their loops are plain, for the compiler to vectorise.
 */
#ifndef CG_GRID_BLOCKS_H
#define CG_GRID_BLOCKS_H

#include "grid.h"
#include "simd.h"

/* A sum by lanes, which the compiler may not form on its own. `term` is one of the two macros below. */
#define SUM_OF_SQUARES(total, begin, end, term)                                                            \
    do {                                                                                                   \
        int64_t at = (begin);                                                                              \
        pair_reals lanes = {0};                                                                            \
        for (; at + PAIR_LANES <= (end); at += PAIR_LANES) {                                               \
            const pair_reals element = term(load_pair);                                                    \
            lanes = add_pair_product(lanes, element, element);                                             \
        }                                                                                                  \
        for (total += pair_total(lanes); at < (end); at++)                                                 \
            total += term(*) * term(*);                                                                    \
    } while (0)
#define ELEMENT(get) (get(v + at))
#define DIFFERENCE(get) (get(v + at + o.distance) - get(v + at))

static void move_cells(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_cell_operands o = *(const cg_cell_operands *)operands;
    pair_real *field = o.field;
    (void)results;
    if (o.is_back)
        for (int64_t i = begin; i < end; i++)
            ((real *)o.v)[i] = field[o.places[i]];
    else if (o.is_ordinary)
        for (int64_t i = begin; i < end; i++)
            field[o.places[i]] = (pair_real)((const real *)o.v)[i];
    else
        for (int64_t i = begin; i < end; i++)
            field[o.places[i]] = ((const pair_real *)o.v)[i];
}

#define WEIGH(out_type, in_type, by_factor)                                                                \
    for (int64_t k = 0; k < count; k++) {                                                                  \
        const pair_real factor = eighth_power(left[k], right[k], hat.share);                               \
        ((out_type *)o.out)[at + k] = (pair_real)((const in_type *)o.in)[at + k] by_factor;                \
    }

static void weigh_by_element(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_weigh_operands o = *(const cg_weigh_operands *)operands;
    const int64_t inner = o.rows.inner;
    int64_t row = begin / inner, column = begin % inner;
    for (int64_t at = begin, count; at < end; at += count, row++, column = 0) {
        const cg_hat hat = cg_hat_of(&o.rows, row);
        const pair_real *left = (const pair_real *)o.planes + (hat.left - o.rows.first_knot) * inner + column;
        const pair_real *right = hat.share > 0 ? left + inner : left;
        count = end - at < inner - column ? end - at : inner - column;
        if (o.is_in_ordinary)
            WEIGH(pair_real, real, *factor)
        else if (o.is_out_ordinary)
            WEIGH(real, pair_real, *factor)
        else if (o.power == 1)
            WEIGH(pair_real, pair_real, *factor)
        else if (o.power == 2)
            WEIGH(pair_real, pair_real, *factor * factor)
        else
            WEIGH(pair_real, pair_real, / factor)
    }
    const pair_real *v = o.out;
    results[0] = results[1] = 0;
    if (!o.is_in_ordinary && !o.is_out_ordinary)
        SUM_OF_SQUARES(results[1], begin, end, ELEMENT);
}

#if CG_REAL_SIZE == CG_PAIR_SIZE

/* A block has the strips of so many columns that start within it. */
enum { STRIP = 512 };

static void sum_bands(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_band_operands o = *(const cg_band_operands *)operands;
    const int64_t inner = o.rows.inner, size = STRIP * o.rows.rows;
    (void)results;
    for (int64_t column = (begin + size - 1) / size * STRIP; column * o.rows.rows < end; column += STRIP)
        for (int64_t row = 0; row < o.rows.rows; row++) {
            const cg_hat hat = cg_hat_of(&o.rows, row);
            const int64_t count = inner - column < STRIP ? inner - column : STRIP;
            const pair_real *v = (const pair_real *)o.field + row * inner + column;
            double *restrict left = o.planes + (hat.left - o.rows.first_knot) * inner + column;
            double *restrict right = left + inner;
            const double share = hat.share;
            if (share > 0)
                for (int64_t k = 0; k < count; k++) {
                    const double square = (double)v[k] * v[k];
                    left[k] += (1 - share) * square, right[k] += share * square;
                }
            else
                for (int64_t k = 0; k < count; k++)
                    left[k] += (double)v[k] * v[k];
        }
}

static void measure_roughness(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_roughness_operands o = *(const cg_roughness_operands *)operands;
    const pair_real *v = o.v;
    results[0] = results[1] = results[2] = 0;
    SUM_OF_SQUARES(results[1], begin, end, ELEMENT);
    for (int64_t start = begin / o.period * o.period; start < end; start += o.period) {
        const int64_t stop = start + o.period - o.distance;
        SUM_OF_SQUARES(results[2], start > begin ? start : begin, stop < end ? stop : end, DIFFERENCE);
    }
}

static void interpolate(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_interpolation_operands o = *(const cg_interpolation_operands *)operands;
    const int64_t inner = o.rows.inner;
    (void)begin, (void)end, (void)results;
    if (o.is_transposed)
        memset(o.at_knots, 0, o.outer * o.knots * inner * sizeof(double));
    for (int64_t slab = 0, at = 0; slab < o.outer; slab++)
        for (int64_t row = 0; row < o.rows.rows; row++, at += inner) {
            const cg_hat hat = cg_hat_of(&o.rows, row);
            const double share = hat.share;
            double *left = (double *)o.at_knots + (slab * o.knots + hat.left) * inner;
            double *right = share > 0 ? left + inner : left, *wide = o.at_rows;
            for (int64_t k = 0; k < inner; k++)
                if (o.is_transposed)
                    left[k] += (1 - share) * wide[at + k], right[k] += share * wide[at + k];
                else if (o.narrows)
                    ((pair_real *)o.at_rows)[at + k] = (pair_real)(left[k] + share * (right[k] - left[k]));
                else
                    wide[at + k] = left[k] + share * (right[k] - left[k]);
        }
}

static void copy_line(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_line_operands o = *(const cg_line_operands *)operands;
    (void)results;
    for (int64_t i = begin; i < end; i++)
        ((pair_real *)o.u)[i * o.u_stride] = ((const pair_real *)o.v)[i * o.v_stride];
}

static void sum_overlaps(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_line_operands o = *(const cg_line_operands *)operands;
    const pair_real *u = o.u, *v = o.v;
    double sum = 0;
    for (int64_t i = begin; i < end; i++)
        sum += fabs((double)u[i * o.u_stride] * v[i * o.v_stride]);
    results[0] = results[2] = 0;
    results[1] = sum;
}

#endif
#endif
