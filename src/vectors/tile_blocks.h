/* Packs and unpacks the filter's tiles, a row at a time. bases.h has the method. */
#ifndef CG_TILE_BLOCKS_H
#define CG_TILE_BLOCKS_H

#include "simd.h"

#include "bases.h"

/* Of `width` real numbers, as complex ones. */
static void turn_row(pair_real *restrict out, const pair_real *restrict v, term a, int64_t width)
{
    const pair_real re = (pair_real)a.re, im = (pair_real)a.im;
    if (im == 0)
        for (int64_t k = 0; k < width; k++)
            out[k] = re * v[k];
    else
        for (int64_t k = 0; k < width; k += 2)
            out[k] = re * v[k] + -im * v[k + 1], out[k + 1] = re * v[k + 1] + im * v[k];
}

/* out = a u + conj(b) v */
static void mix_rows(pair_real *restrict out, const pair_real *u, term a, const pair_real *v, term b, int64_t width)
{
    const pair_real a_re = (pair_real)a.re, b_re = (pair_real)b.re;
    pair_reals a_im, b_im;
    for (int lane = 0; lane < PAIR_LANES; lane++)
        a_im[lane] = (pair_real)(lane % 2 ? a.im : -a.im), b_im[lane] = (pair_real)(lane % 2 ? -b.im : b.im);
    int64_t k = 0;
    for (; k + PAIR_LANES <= width; k += PAIR_LANES) {
        const pair_reals first = load_pair(u + k), second = load_pair(v + k), crossed = a_im * first + b_im * second;
        pair_reals swapped;
        for (int lane = 0; lane < PAIR_LANES; lane++)
            swapped[lane] = crossed[lane ^ 1];
        store_pair(out + k, (a_re * first + b_re * second) - swapped);
    }
    for (; k < width; k++)
        out[k] = (a_re * u[k] + b_re * v[k]) - (a_im[(k ^ 1) % 2] * u[k ^ 1] + b_im[(k ^ 1) % 2] * v[k ^ 1]);
}

enum { SIDE = 4, SQUARE = 16 };
typedef pair_real side_reals __attribute__((vector_size(SIDE * sizeof(pair_real))));

INLINE void transpose_sides(pair_real *restrict out, int64_t out_stride, const pair_real *restrict in, int64_t in_stride)
{
    side_reals a, b, c, d;
    memcpy(&a, in, sizeof a), memcpy(&b, in + in_stride, sizeof b);
    memcpy(&c, in + 2 * in_stride, sizeof c), memcpy(&d, in + 3 * in_stride, sizeof d);
    const side_reals low = {a[0], b[0], a[1], b[1]}, high = {a[2], b[2], a[3], b[3]};
    const side_reals next_low = {c[0], d[0], c[1], d[1]}, next_high = {c[2], d[2], c[3], d[3]};
    const side_reals turned[SIDE] = {
        {low[0], low[1], next_low[0], next_low[1]}, {low[2], low[3], next_low[2], next_low[3]},
        {high[0], high[1], next_high[0], next_high[1]}, {high[2], high[3], next_high[2], next_high[3]},
    };
    for (int k = 0; k < SIDE; k++)
        memcpy(out + k * out_stride, &turned[k], sizeof a);
}

/* Between `lines` of the field, each of n, and the columns of a tile. It goes by squares of whole cache lines, and
 * finishes the field's one by one, since lines of a round length share a cache set. */
INLINE void transpose(pair_real *field, pair_real *tile, int64_t lines, int64_t n, int64_t width, int is_to_field)
{
    const int64_t whole_lines = lines - lines % SIDE, whole_rows = n - n % SIDE;
    for (int64_t first = 0; first < whole_lines; first += SQUARE)
        for (int64_t top = 0; top < whole_rows; top += SQUARE)
            for (int64_t i = first; i < first + SQUARE && i < whole_lines; i += SIDE)
                for (int64_t j = top; j < top + SQUARE && j < whole_rows; j += SIDE)
                    if (is_to_field)
                        transpose_sides(field + i * n + j, n, tile + j * width + i, width);
                    else
                        transpose_sides(tile + j * width + i, width, field + i * n + j, n);
    for (int64_t i = 0; i < lines; i++)
        for (int64_t j = i < whole_lines ? whole_rows : 0; j < n; j++)
            *(is_to_field ? field + i * n + j : tile + j * width + i) = is_to_field ? tile[j * width + i] : field[i * n + j];
}

/* Whether the field's own rows will do as those of the tile. If not, `spare` stands in for them. */
INLINE int lies_in_rows(const cg_tile_operands *o) { return o->slabs == 1 && o->columns % 2 == 0; }

static void copy_lines(const cg_tile_operands *o, int is_to_field)
{
    const int64_t n = o->length, width = width_of(o);
    pair_real *field = o->field, *spare = o->spare;
    if (o->inner == 1 && is_to_field) {
        transpose(field, spare, o->slabs, n, width, 1);
    } else if (o->inner == 1) {
        transpose(field, spare, o->slabs, n, width, 0);
    } else {
        for (int64_t slab = 0; slab < o->slabs; slab++)
            for (int64_t j = 0; j < n; j++) {
                pair_real *own = field + (slab * n + j) * o->inner, *copy = spare + j * width + slab * o->columns;
                memcpy(is_to_field ? own : copy, is_to_field ? copy : own, o->columns * sizeof *own);
            }
    }
    for (int64_t j = 0; !is_to_field && width > o->slabs * o->columns && j < n; j++)
        spare[(j + 1) * width - 1] = 0;
}

static void fill_tile(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_tile_operands o = *(const cg_tile_operands *)operands;
    const int64_t width = width_of(&o), stride = lies_in_rows(&o) ? o.inner : width;
    const pair_real *rows = lies_in_rows(&o) ? o.field : o.spare;
    const term unit = unit_of(&o);
    (void)begin, (void)end, (void)results;
    if (!lies_in_rows(&o))
        copy_lines(&o, 0);
    for (int64_t j = 0; j < o.length; j++) {
        pair_real *out = (pair_real *)o.numbers + j * width;
        if (o.is_back) {
            const term a = coefficient_of(&o, unit, j), b = coefficient_of(&o, unit, partner_of(&o, j));
            mix_rows(out, rows + a.row * stride, a, rows + b.row * stride, b, width);
        } else {
            const term turn = sample_of(&o, j);
            turn_row(out, rows + turn.row * stride, turn, width);
        }
    }
}

static void empty_tile(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_tile_operands o = *(const cg_tile_operands *)operands;
    const int64_t width = width_of(&o), stride = lies_in_rows(&o) ? o.inner : width;
    const pair_real *numbers = o.numbers;
    pair_real *rows = lies_in_rows(&o) ? o.field : o.spare;
    const term unit = unit_of(&o);
    (void)begin, (void)end, (void)results;
    for (int64_t j = 0; j < o.length; j++) {
        const term a = o.is_back ? sample_of(&o, j) : coefficient_of(&o, unit, j);
        if (o.is_back)
            turn_row(rows + a.row * stride, numbers + j * width, a, width);
        else
            mix_rows(rows + a.row * stride, numbers + j * width, a, numbers + partner_of(&o, j) * width, a, width);
    }
    if (!lies_in_rows(&o))
        copy_lines(&o, 1);
}

#endif
