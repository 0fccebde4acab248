/* The two-loop recursion as it is usually written, for short vectors. passes.h says what it computes. */
#ifndef CG_RECURSION_BLOCKS_H
#define CG_RECURSION_BLOCKS_H

#include "pair_blocks.h"

INLINE void add_multiple(pair_real *sum, pair_reals weight, const pair_real *v, int length)
{
    for (int i = 0; i < length; i += PAIR_LANES)
        store_pair(sum + i, add_pair_product(load_pair(sum + i), weight, load_pair(v + i)));
}

/* `g` and `q` are scratch. Every step waits for the one before, so what counts is each step's latency. */
INLINE double recurse_on(const cg_recurse_operands *o, tile t, pair_real *restrict g, pair_real *restrict q)
{
    pair_reals weights[CG_MAX_PAIRS];
    const int length = t.padded;
    narrow(g, o->g_factor, o->g, t);
    memcpy(q, g, length * sizeof *q);
    for (int j = o->count - 1; j >= 0; j--) {
        weights[j] = dot(o->s_rows[j], q, length) * fill_pair(-o->inverse_sy[j]);
        add_multiple(q, weights[j], o->y_rows[j], length);
    }

    if (o->z) {
        narrow(o->r, o->g_factor, o->z, t);
        memcpy(q, o->r, length * sizeof *q);
        for (int j = o->count - 1; j >= 0; j--)
            add_multiple(q, weights[j], o->w_rows[j], length);
    }
    if (o->diagonal)
        for (int i = 0; i < length; i += PAIR_LANES)
            store_pair(q + i, load_pair(q + i) * load_pair((const pair_real *)o->diagonal + i));

    if (o->is_free_gradient)
        drop_held(q, o->g, t);

    /* In units of gamma, which may be out of a float's range. */
    const double unit = -1 / o->gamma;
    for (int j = 0; j < o->count; j++) {
        const pair_reals wanted = weights[j] * fill_pair(o->stretches[j] * unit);
        const pair_reals present = dot(o->y_rows[j], q, length);
        const pair_reals lacking = add_pair_product(wanted, present, fill_pair(-o->inverse_sy[j]));
        add_multiple(q, lacking, o->s_rows[j], length);
    }
    memcpy(o->r, q, length * sizeof *q);
    return dot(g, q, length)[0];
}

static void recurse(const void *operands, int64_t begin, int64_t end, double *results)
{
    const tile t = tile_at(begin, end);
    results[0] = 0;
    if (t.padded == PADDING) {
        /* With its length a constant, the shortest vector stays in a register throughout. */
        pair_real g[PADDING], q[PADDING];
        results[CG_G_H_G] = recurse_on(operands, (tile){0, t.length, PADDING}, g, q);
    } else {
        pair_real g[CG_SHORT], q[CG_SHORT];
        results[CG_G_H_G] = recurse_on(operands, t, g, q);
    }
}

#endif
