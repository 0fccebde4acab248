/* The two-loop recursion as it is usually written, for short vectors. passes.h says what it computes. */
#ifndef CG_RECURSION_BLOCKS_H
#define CG_RECURSION_BLOCKS_H

#include "pair_blocks.h"

/* sum += weight * v, and then sum . next in every lane. One loop and four sums cut the wait between steps. */
INLINE pair_reals add_and_dot(pair_real *sum, pair_reals weight, const pair_real *v, const pair_real *next,
                              int length)
{
    enum { SUMS = 4 };
    pair_reals sums[SUMS] = {{0}};
    int i = 0;
    for (; i + SUMS * PAIR_LANES <= length; i += SUMS * PAIR_LANES)
        for (int k = 0, at = i; k < SUMS; k++, at += PAIR_LANES) {
            const pair_reals element = add_pair_product(load_pair(sum + at), weight, load_pair(v + at));
            store_pair(sum + at, element);
            sums[k] = add_pair_product(sums[k], element, load_pair(next + at));
        }
    pair_reals total = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    for (; i < length; i += PAIR_LANES) {
        const pair_reals element = add_pair_product(load_pair(sum + i), weight, load_pair(v + i));
        store_pair(sum + i, element);
        total = length == PAIR_LANES ? element * load_pair(next + i)
                                     : add_pair_product(total, element, load_pair(next + i));
    }
    return spread_total(total);
}

/* `g` and `q` are scratch. Every step waits for the one before, so what counts is each step's latency. */
INLINE double recurse_on(const cg_recurse_operands *o, tile t, pair_real *restrict g, pair_real *restrict q)
{
    pair_reals weights[CG_MAX_PAIRS];
    const int length = t.padded, last = o->count - 1;
    narrow(g, o->g_factor, o->g, t);
    memcpy(q, g, length * sizeof *q);
    pair_reals along = dot(last >= 0 ? o->s_rows[last] : g, q, length);
    for (int j = last; j >= 0; j--) {
        weights[j] = along * fill_pair(-o->inverse_sy[j]);
        along = add_and_dot(q, weights[j], o->y_rows[j], o->s_rows[j - (j > 0)], length);
    }

    if (o->diagonal)
        for (int i = 0; i < length; i += PAIR_LANES)
            store_pair(q + i, load_pair(q + i) * load_pair((const pair_real *)o->diagonal + i));

    if (o->is_projected)
        drop_active(q, o->g, t);

    /* In units of gamma, which may be out of a float's range. */
    const double unit = -1 / o->gamma;
    along = dot(last >= 0 ? o->y_rows[0] : g, q, length);
    for (int j = 0; j <= last; j++) {
        const pair_reals wanted = weights[j] * fill_pair(o->stretches[j] * unit);
        const pair_reals lacking = add_pair_product(wanted, along, fill_pair(-o->inverse_sy[j]));
        along = add_and_dot(q, lacking, o->s_rows[j], o->y_rows[j + (j < last)], length);
    }
    memcpy(o->r, q, length * sizeof *q);
    return dot(g, q, length)[0];
}

static void recurse(const void *operands, int64_t begin, int64_t end, double *results)
{
    const tile t = tile_at(begin, end);
    results[0] = 0;
    if (t.padded == PADDING) {
        /* With its length a constant, a very short vector stays in a register throughout. */
        pair_real g[PADDING], q[PADDING];
        results[CG_G_H_G] = recurse_on(operands, (tile){0, t.length, PADDING}, g, q);
    } else if (t.padded == 2 * PADDING) {
        pair_real g[2 * PADDING], q[2 * PADDING];
        results[CG_G_H_G] = recurse_on(operands, (tile){0, t.length, 2 * PADDING}, g, q);
    } else {
        pair_real g[CG_SHORT], q[CG_SHORT];
        results[CG_G_H_G] = recurse_on(operands, t, g, q);
    }
}

#endif
