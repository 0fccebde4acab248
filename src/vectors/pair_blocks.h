/* The kernels of the pair memory. passes.h says what each computes.
 *
 * They go through a block in tiles that stay in the cache, so each row comes from memory once
 * a pass. Within a tile they compute in the pairs' own precision; the tiles' sums are added in double.
 */
#ifndef CG_PAIR_BLOCKS_H
#define CG_PAIR_BLOCKS_H

#include "passes.h"
#include "simd.h"
#include "vector_blocks.h"

enum {
    /* Measured: in shorter runs of a row, the processor's prefetcher never gets up to speed. */
    TILE = 4096,
    PADDING = CG_PADDING_BYTES / sizeof(pair_real),
    /* Rows taken together: enough independent sums to hide the latency of an addition. */
    GROUP = 5,
    /* A full memory of the default size. */
    USUAL_PAIRS = 10,
};

typedef struct {
    int64_t start;
    int length, padded;
} tile;

#define FOR_EACH_TILE(t, begin, end)                                                                       \
    for (tile t = tile_at(begin, end); t.length > 0; t = tile_at(t.start + TILE, end))

INLINE tile tile_at(int64_t start, int64_t end)
{
    const int length = end - start < TILE ? (int)(end - start) : TILE;
    return (tile){start, length, (length + PADDING - 1) / PADDING * PADDING};
}

INLINE pair_real *part(const void *row, tile t) { return (pair_real *)row + t.start; }

/* out = factor * v, in the pairs' precision and padded with zeros. */
INLINE void narrow(pair_real *restrict out, double factor, const void *v, tile t)
{
    const real *restrict from = (const real *)v + t.start;
    if (t.length < t.padded)
        memset(out + t.padded - PADDING, 0, PADDING * sizeof *out);
    for (int i = 0; i < t.length; i++)
        out[i] = (pair_real)(factor * from[i]);
}

INLINE void drop_active(pair_real *v, const void *projected_gradient, tile t)
{
    const real *projected = (const real *)projected_gradient + t.start;
    FOR_EACH_VECTOR(0, t.length, {
        store_in_row(v + i, only(~is_active(load(projected + i, width)), load_row(v + i)));
    });
}

/* The subtractions are made in double, because they may cancel. */
INLINE pair_real *store_row(const cg_new_row new, int has_minus, tile t)
{
    const real *restrict v = (const real *)new.v + t.start;
    const real *restrict minus = has_minus ? (const real *)new.minus + t.start : NULL;
    pair_real *restrict out = part(new.row, t);
    if (t.length < t.padded)
        memset(out + t.padded - PADDING, 0, PADDING * sizeof *out);
    if (new.projected) {
        const real *projected = (const real *)new.projected + t.start, *moved = (const real *)new.moved + t.start;
        const pair_real *previous = new.weight != 0 ? part(new.previous, t) : NULL;
        FOR_EACH_VECTOR(0, t.length, {
            doubles element = has_minus ? load(v + i, width) - load(minus + i, width) : load(v + i, width);
            element = new.factor * only(is_in_pair(load(projected + i, width), load(moved + i, width)), element);
            store_in_row(out + i, previous ? element - new.weight * load_row(previous + i) : element);
        });
    } else if (new.weight != 0) {
        const pair_real *restrict previous = part(new.previous, t);
        for (int i = 0; i < t.length; i++)
            out[i] = (pair_real)(new.factor * (has_minus ? (double)v[i] - minus[i] : v[i])
                                 - new.weight * previous[i]);
    } else {
        for (int i = 0; i < t.length; i++)
            out[i] = (pair_real)(new.factor * (has_minus ? (double)v[i] - minus[i] : v[i]));
    }
    return out;
}

INLINE pair_reals stream(const pair_real *from)
{
    fetch_ahead(from);
    return load_pair(from);
}

/* Call `function` on the rows in groups, with the size of each group a constant. */
#define IN_GROUPS(count, function, ...)                                                                    \
    do {                                                                                                   \
        int first = 0;                                                                                     \
        for (; first + GROUP <= (count); first += GROUP)                                                   \
            function(first, GROUP, __VA_ARGS__);                                                           \
        if ((count) - first == 4)                                                                          \
            function(first, 4, __VA_ARGS__);                                                               \
        else if ((count) - first == 3)                                                                     \
            function(first, 3, __VA_ARGS__);                                                               \
        else if ((count) - first == 2)                                                                     \
            function(first, 2, __VA_ARGS__);                                                               \
        else if ((count) - first == 1)                                                                     \
            function(first, 1, __VA_ARGS__);                                                               \
    } while (0)

/* with_u[j] += rows[j] . u, and the same for v unless `with_v` is NULL. */
INLINE void dot_group(int first, int size, void *const *rows, tile t, const pair_real *u, double *with_u,
                      const pair_real *v, double *with_v)
{
    const pair_real *row[GROUP];
    pair_reals u_sums[GROUP] = {{0}}, v_sums[GROUP] = {{0}};
    for (int j = 0; j < size; j++)
        row[j] = part(rows[first + j], t);
    for (int i = 0; i < t.padded; i += PAIR_LANES) {
        const pair_reals at_u = load_pair(u + i), at_v = with_v ? load_pair(v + i) : at_u;
        for (int j = 0; j < size; j++) {
            pair_reals element = with_v ? stream(row[j] + i) : load_pair(row[j] + i);
            KEEP_IN_REGISTER(element);
            u_sums[j] = add_pair_product(u_sums[j], element, at_u);
            if (with_v)
                v_sums[j] = add_pair_product(v_sums[j], element, at_v);
        }
    }
    for (int j = 0; j < size; j++) {
        with_u[first + j] += pair_total(u_sums[j]);
        if (with_v)
            with_v[first + j] += pair_total(v_sums[j]);
    }
}

/* sum += sign * weights[j] * rows[j] */
INLINE void add_group(int first, int size, void *const *rows, tile t, const double *weights, double sign,
                      pair_real *sum)
{
    const pair_real *row[GROUP];
    pair_reals weight[GROUP];
    for (int j = 0; j < size; j++) {
        row[j] = part(rows[first + j], t);
        weight[j] = fill_pair(sign * weights[first + j]);
    }
    for (int i = 0; i < t.padded; i += PAIR_LANES) {
        pair_reals element = load_pair(sum + i);
        for (int j = 0; j < size; j++)
            element = add_pair_product(element, weight[j], stream(row[j] + i));
        store_pair(sum + i, element);
    }
}

/* In every lane. */
INLINE pair_reals dot(const pair_real *u, const pair_real *v, int length)
{
    pair_reals even = load_pair(u) * load_pair(v), odd = {0};
    int i = PAIR_LANES;
    for (; i + PAIR_LANES < length; i += 2 * PAIR_LANES) {
        odd = add_pair_product(odd, load_pair(u + i), load_pair(v + i));
        even = add_pair_product(even, load_pair(u + i + PAIR_LANES), load_pair(v + i + PAIR_LANES));
    }
    if (i < length)
        odd = add_pair_product(odd, load_pair(u + i), load_pair(v + i));
    return spread_total(length > PAIR_LANES ? even + odd : even);
}

/* The sums by which a new pair judges the diagonal. */
typedef struct {
    pair_reals ss, yy, abs_sy, y_d_y, s_inverse_d_s;
} pair_sums;

INLINE void weigh(pair_sums *sums, pair_reals s, pair_reals y, const pair_real *diagonal, int i)
{
    sums->ss = add_pair_product(sums->ss, s, s);
    sums->yy = add_pair_product(sums->yy, y, y);
    sums->abs_sy += pair_magnitude(s * y);
    if (diagonal) {
        sums->y_d_y = add_pair_product(sums->y_d_y, y * load_pair(diagonal + i), y);
        sums->s_inverse_d_s = add_pair_product(sums->s_inverse_d_s, s / load_pair(diagonal + i), s);
    }
}

/* With no box or padding: one loop, so that its waits for memory overlap. */
INLINE void store_plain_pair(const cg_learn_operands *o, tile t, int has_previous, const pair_real *diagonal,
                             pair_real *g_tile, pair_sums *sums)
{
    const real *d = (const real *)o->s.v + t.start, *g = (const real *)o->g + t.start;
    const real *g_old = (const real *)o->y.minus + t.start;
    const pair_real *s_old = has_previous ? part(o->s.previous, t) : NULL;
    const pair_real *y_old = has_previous ? part(o->y.previous, t) : NULL;
    const double s_factor = o->s.factor, y_factor = o->y.factor, g_factor = o->g_factor;
    const double s_weight = o->s.weight, y_weight = o->y.weight;
    pair_real *s_row = part(o->s.row, t), *y_row = part(o->y.row, t);
    for (int i = 0; i < t.length; i += PAIR_LANES) {
        doubles s_parts[PARTS], y_parts[PARTS], g_parts[PARTS];
        for (int k = 0, at = i; k < PARTS; k++, at += LANES) {
            const doubles slope = load(g + at, LANES);
            g_parts[k] = g_factor * slope;
            s_parts[k] = s_factor * load(d + at, LANES);
            y_parts[k] = y_factor * (slope - load(g_old + at, LANES));
            if (has_previous) {
                s_parts[k] = add_product(s_parts[k], fill(-s_weight), load_row(s_old + at));
                y_parts[k] = add_product(y_parts[k], fill(-y_weight), load_row(y_old + at));
            }
        }
        const pair_reals s = joined(s_parts), y = joined(y_parts);
        fetch_ahead(s_row + i), fetch_ahead(y_row + i);
        if (has_previous)
            fetch_ahead(s_old + i), fetch_ahead(y_old + i);
        if (diagonal)
            fetch_ahead(diagonal + i);
        store_pair(g_tile + i, joined(g_parts));
        store_pair(s_row + i, s);
        store_pair(y_row + i, y);
        weigh(sums, s, y, diagonal, i);
    }
}

static void learn(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_learn_operands *o = operands;
    const int is_plain = !o->y.projected && o->y.v == o->g && !o->s.weight == !o->y.weight;
    double *const with_g = results + CG_LEARN_ROWS, *const with_y = with_g + o->count;
    pair_real g[TILE];
    memset(results, 0, (CG_LEARN_ROWS + 2 * o->count) * sizeof *results);
    FOR_EACH_TILE(t, begin, end) {
        const int is_fused = o->y.row && is_plain && t.length == t.padded;
        if (o->count > 0 && !is_fused)
            narrow(g, o->g_factor, o->g, t);
        if (!o->y.row) {
            IN_GROUPS(o->count, dot_group, o->s_rows, t, g, with_g, NULL, NULL);
            continue;
        }
        const pair_real *diagonal = o->diagonal ? part(o->diagonal, t) : NULL, *y = part(o->y.row, t);
        pair_sums sums = {{0}, {0}, {0}, {0}, {0}};
        if (is_fused && o->s.weight != 0) {
            store_plain_pair(o, t, 1, diagonal, g, &sums);
        } else if (is_fused) {
            store_plain_pair(o, t, 0, diagonal, g, &sums);
        } else {
            const pair_real *s = store_row(o->s, 0, t);
            store_row(o->y, 1, t);
            for (int i = 0; i < t.padded; i += PAIR_LANES)
                weigh(&sums, load_pair(s + i), load_pair(y + i), diagonal, i);
        }
        results[CG_S_S] += pair_total(sums.ss);
        results[CG_Y_Y] += pair_total(sums.yy);
        results[CG_ABS_S_Y] += pair_total(sums.abs_sy);
        results[CG_Y_D_Y] += pair_total(diagonal ? sums.y_d_y : sums.yy);
        results[CG_S_INVERSE_D_S] += pair_total(diagonal ? sums.s_inverse_d_s : sums.ss);
        IN_GROUPS(o->count, dot_group, o->s_rows, t, g, with_g, y, with_y);
    }
}

INLINE pair_reals updated_diagonal(pair_reals old, pair_reals s, pair_reals y, pair_reals s_weight,
                                   pair_reals y_weight)
{
    /* u and v are taken times D, which saves a division. */
    const pair_reals u = y_weight * (y * old) * (y * old), v = s_weight * s * s;
    const pair_reals shared = old + u + v;
    return old * ((shared + v) / (shared + u));
}

/* Returns y . D y for the new D. */
INLINE double update_diagonal(const cg_project_operands *o, tile t)
{
    const pair_real *s_row = part(o->s, t), *y_row = part(o->y, t);
    const pair_reals y_weight = fill_pair(o->y_weight), s_weight = fill_pair(o->s_weight);
    const int is_set = o->diagonal_is_set;
    pair_real *diagonal = part(o->diagonal, t);
    pair_reals sum = {0};
    for (int i = 0; i < t.padded; i += PAIR_LANES) {
        const pair_reals s = load_pair(s_row + i), y = load_pair(y_row + i);
        const pair_reals old = is_set ? load_pair(diagonal + i) : fill_pair(1);
        const pair_reals updated = updated_diagonal(old, s, y, s_weight, y_weight);
        store_pair(diagonal + i, updated);
        sum = add_pair_product(sum, updated * y, y);
    }
    return pair_total(sum);
}

/* With no box or padding: one loop, which fetches each row once. `count` is constant. */
INLINE void project_plainly(const cg_project_operands *o, tile t, int count, double *results)
{
    const int learns = o->s != NULL, applies = o->applies_diagonal;
    const real *g = (const real *)o->g + t.start;
    const pair_real *row[USUAL_PAIRS], *s_row = learns ? part(o->s, t) : NULL;
    const pair_reals y_weight = fill_pair(o->y_weight), s_weight = fill_pair(o->s_weight);
    const double g_factor = o->g_factor;
    pair_real *r_row = part(o->r, t), *diagonal = learns || applies ? part(o->diagonal, t) : NULL;
    pair_reals weight[USUAL_PAIRS], with_y[USUAL_PAIRS] = {{0}}, with_g = {0}, y_d_y = {0};
    for (int j = 0; j < count; j++)
        row[j] = part(o->y_rows[j], t), weight[j] = fill_pair(-o->weights[j]);
    for (int i = 0; i < t.length; i += PAIR_LANES) {
        doubles parts[PARTS];
        for (int k = 0; k < PARTS; k++)
            parts[k] = g_factor * load(g + i + k * LANES, LANES);
        const pair_reals slope = joined(parts);
        pair_reals sums[2] = {slope, {0}}, scaling = learns || applies ? load_pair(diagonal + i) : slope;
        for (int j = 0; j < count; j++)
            sums[j % 2] = add_pair_product(sums[j % 2], weight[j], stream(row[j] + i));
        if (learns) {
            const pair_reals y = load_pair(row[count - 1] + i);
            scaling = updated_diagonal(scaling, load_pair(s_row + i), y, s_weight, y_weight);
            store_pair(diagonal + i, scaling);
            y_d_y = add_pair_product(y_d_y, scaling * y, y);
        }
        const pair_reals r = applies ? (sums[0] + sums[1]) * scaling : sums[0] + sums[1];
        fetch_ahead(r_row + i);
        store_pair(r_row + i, r);
        with_g = add_pair_product(with_g, r, slope);
        for (int j = 0; j < count; j++)
            with_y[j] = add_pair_product(with_y[j], r, load_pair(row[j] + i));
    }
    results[CG_NEW_Y_D_Y] += pair_total(y_d_y);
    results[CG_R_G] += pair_total(with_g);
    for (int j = 0; j < count; j++)
        results[CG_PROJECT_ROWS + j] += pair_total(with_y[j]);
}

/* The memory is nearly always full, or down to the few pairs that are never spent. Returns 0 otherwise. */
INLINE int project_usual_count(const cg_project_operands *o, tile t, double *results)
{
    switch (o->count) {
    case 3: project_plainly(o, t, 3, results); return 1;
    case 4: project_plainly(o, t, 4, results); return 1;
    case USUAL_PAIRS: project_plainly(o, t, USUAL_PAIRS, results); return 1;
    default: return 0;
    }
}

static void project(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_project_operands *o = operands;
    const int applies_diagonal = o->applies_diagonal;
    pair_real g[TILE];
    memset(results, 0, (CG_PROJECT_ROWS + o->count) * sizeof *results);
    const int is_plain = o->count > 0 && !o->is_projected && o->half == CG_WHOLE
                      && (!o->s || (o->diagonal_is_set && o->y == o->y_rows[o->count - 1]));
    FOR_EACH_TILE(t, begin, end) {
        if (is_plain && t.length == t.padded && project_usual_count(o, t, results))
            continue;
        if (o->s)
            results[CG_NEW_Y_D_Y] += update_diagonal(o, t);
        if (o->count == 0 && o->half == CG_WHOLE)
            continue;
        pair_real *r = o->half == CG_FIRST_HALF ? g : part(o->r, t);
        const pair_real *diagonal = applies_diagonal ? part(o->diagonal, t) : NULL;
        narrow(g, o->g_factor, o->g, t);
        if (o->half == CG_SECOND_HALF) {
            narrow(r, o->v_factor, o->v, t);
        } else {
            if (r != g)
                memcpy(r, g, t.padded * sizeof *r);
            IN_GROUPS(o->count, add_group, o->y_rows, t, o->weights, -1, r);
        }
        if (o->is_projected)
            drop_active(r, o->g, t);
        if (o->half == CG_FIRST_HALF) {
            for (int i = 0; i < t.length; i++)
                ((real *)o->v)[t.start + i] = r[i];
            continue;
        }

        for (int i = 0; applies_diagonal && i < t.padded; i += PAIR_LANES)
            store_pair(r + i, load_pair(r + i) * load_pair(diagonal + i));
        results[CG_R_G] += dot(r, g, t.padded)[0];
        IN_GROUPS(o->count, dot_group, o->y_rows, t, r, results + CG_PROJECT_ROWS, NULL, NULL);
    }
}

INLINE void combine_rows(const cg_combine_operands o, int64_t begin, int64_t end, double *results,
                         int is_boxed)
{
    const int arrives = o.move.last_step != 0, leaves = o.move.step != 0;
    pair_real sum[TILE];
    move_sums sums = {{0}, {0}, {0}};
    OPEN_BOX(box, o.move.box);
    FOR_EACH_TILE(t, begin, end) {
        memcpy(sum, part(o.r, t), t.padded * sizeof *sum);
        IN_GROUPS(o.count, add_group, o.s_rows, t, o.weights, 1, sum);
        FOR_EACH_VECTOR(0, t.length, {
            move_vector(o.move, box, t.start + i, width, o.factor * load_row(sum + i), arrives, leaves,
                        is_boxed, &sums);
        });
    }
    report_move(&sums, results);
}

static void combine(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_combine_operands *o = operands;
    if (o->move.box)
        combine_rows(*o, begin, end, results, 1);
    else
        combine_rows(*o, begin, end, results, 0);
}

#endif
