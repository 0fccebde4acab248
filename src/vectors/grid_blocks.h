/* The kernels around the transforms of a filter. passes.h says what each computes.
 *
 * Their loops are plain, for the compiler to vectorise. A block has the items of work that start within it.
 */
#ifndef CG_GRID_BLOCKS_H
#define CG_GRID_BLOCKS_H

#include "passes.h"
#include "simd.h"

INLINE int64_t items_before(int64_t element, int64_t size) { return (element + size - 1) / size; }

/* Where a row of real numbers starts. A complex row is two: its real parts, and its imaginary parts. */
INLINE pair_real *row_of(const cg_lines *lines, int64_t outer, int64_t row)
{
    const int64_t within = lines->is_complex ? (row >> 1) * lines->row_stride + (row & 1) : row * lines->row_stride;
    return (pair_real *)lines->data + outer * lines->outer_stride + within;
}

INLINE void mix_row(pair_real *restrict out, int out_step, const pair_real *u, const pair_real *v, int in_step,
                    pair_real a, pair_real b, int64_t length)
{
    for (int64_t i = 0; i < length; i++)
        out[i * out_step] = a * u[i * in_step] + b * v[i * in_step];
}

static void mix_wide(const cg_mix_operands o, int64_t first, int64_t last)
{
    const pair_real *weights = o.weights;
    for (int64_t item = first; item < last; item++) {
        const int64_t outer = item / o.rows, j = item % o.rows;
        const pair_real *u = row_of(&o.in, outer, o.sources[2 * j]), a = weights[2 * j];
        const pair_real *v = row_of(&o.in, outer, o.sources[2 * j + 1]), b = weights[2 * j + 1];
        pair_real *out = row_of(&o.out, outer, j);
        if (o.out.is_complex)
            mix_row(out, 2, u, v, 1, a, b, o.inner);
        else if (o.in.is_complex)
            mix_row(out, 1, u, v, 2, a, b, o.inner);
        else
            mix_row(out, 1, u, v, 1, a, b, o.inner);
    }
}

/* Several lines share each look at the tables. */
INLINE void mix_lines(const cg_mix_operands o, int64_t outer, int count, int64_t first, int64_t last, int64_t inner)
{
    const pair_real *weights = o.weights;
    const int in_step = 1 + o.in.is_complex, out_step = 1 + o.out.is_complex;
    for (int64_t j = first; j < last; j++) {
        const pair_real *u = row_of(&o.in, outer, o.sources[2 * j]), a = weights[2 * j];
        const pair_real *v = row_of(&o.in, outer, o.sources[2 * j + 1]), b = weights[2 * j + 1];
        pair_real *restrict out = row_of(&o.out, outer, j);
        for (int64_t i = 0; i < inner; i++)
            for (int line = 0; line < count; line++) {
                const int64_t at = line * o.in.outer_stride + i * in_step;
                out[line * o.out.outer_stride + i * out_step] = a * u[at] + b * v[at];
            }
    }
}

static void mix(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_mix_operands o = *(const cg_mix_operands *)operands;
    const int64_t size = o.inner * cg_lines_together(o.outer, o.inner), last = items_before(end, size);
    (void)results;
    if (o.inner >= CG_WIDE_ROW) {
        mix_wide(o, items_before(begin, size), last);
        return;
    }
    for (int64_t item = items_before(begin, size), count; item < last; item += count) {
        const int64_t outer = item / o.rows * (size / o.inner), j = item % o.rows;
        count = last - item < o.rows - j ? last - item : o.rows - j;
        if (size == CG_LINES_TOGETHER && o.inner == 1 && outer + size <= o.outer)
            mix_lines(o, outer, CG_LINES_TOGETHER, j, j + count, 1);
        else
            for (int64_t line = outer; line < outer + size / o.inner && line < o.outer; line++)
                mix_lines(o, line, 1, j, j + count, o.inner);
    }
}

INLINE void add_row_to_band(pair_real *restrict sum, const pair_real *v, pair_real weight, int64_t length, int squares)
{
    for (int64_t i = 0; i < length; i++)
        sum[i] += weight * (squares ? v[i] * v[i] : v[i]);
}

static void sum_bands(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_band_operands o = *(const cg_band_operands *)operands;
    const pair_real *weights = o.weights;
    const int64_t size = o.inner * items_before(o.rows, o.bands);
    (void)results;
    for (int64_t item = items_before(begin, size); item < items_before(end, size); item++) {
        const int64_t outer = item / o.bands, band = item % o.bands, middle = o.starts[band];
        pair_real *sum = (pair_real *)o.out + item * o.inner;
        const pair_real *in = (const pair_real *)o.in + outer * o.rows * o.inner;
        double total = 0;
        memset(sum, 0, o.inner * sizeof *sum);
        for (int64_t j = o.starts[band - (band > 0)]; j < o.starts[band + 1]; j++) {
            const pair_real weight = weights[2 * j + (j < middle)];
            if (o.inner == 1)
                total += weight * (o.squares ? in[j] * in[j] : in[j]);
            else if (o.squares)
                add_row_to_band(sum, in + j * o.inner, weight, o.inner, 1);
            else
                add_row_to_band(sum, in + j * o.inner, weight, o.inner, 0);
        }
        sum[0] += (pair_real)total;
    }
}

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

static void weigh_by_element(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_weigh_operands o = *(const cg_weigh_operands *)operands;
    const pair_real *in = o.in, *factors = o.factors;
    pair_real *v = o.out;
    if (o.power == 1)
        for (int64_t i = begin; i < end; i++)
            v[i] = in[i] * factors[i];
    else if (o.power == 2)
        for (int64_t i = begin; i < end; i++)
            v[i] = in[i] * factors[i] * factors[i];
    else
        for (int64_t i = begin; i < end; i++)
            v[i] = in[i] / factors[i];
    results[0] = results[1] = 0;
    SUM_OF_SQUARES(results[1], begin, end, ELEMENT);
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

#endif
