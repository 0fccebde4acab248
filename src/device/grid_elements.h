/* The filter's kernels. See elements.h. */
#ifndef CG_GRID_ELEMENTS_H
#define CG_GRID_ELEMENTS_H

#include "bases.h"

typedef struct {
    pair_real re, im;
} number;

INLINE number turned(number v, term a)
{
    const pair_real re = (pair_real)a.re, im = (pair_real)a.im;
    const number product = {re * v.re - im * v.im, re * v.im + im * v.re};
    return product;
}

/* a u + conj(b) v */
INLINE number mixed(number u, term a, number v, term b)
{
    const number one = turned(u, a), other = turned(v, term_of(0, b.re, -b.im));
    const number sum = {one.re + other.re, one.im + other.im};
    return sum;
}

/* An element of a tile is one complex number of the DFT, and so a row of two lines. */
typedef struct {
    cg_tile_operands o;
    int64_t row, column, columns;
    pair_real *line, *next_line; /* NULL if the lines are odd, and have ended */
} tile_site;

INLINE pair_real *line_in_field(const cg_tile_operands *o, int64_t line)
{
    return AT(pair_real, o->field) + line / o->columns * o->length * o->inner + line % o->columns;
}

/* Returns 0 for one beyond the tile. */
INLINE int find_site(const cg_launch *l, int64_t i, tile_site *at)
{
    const cg_tile_operands *o = &at->o;
    at->o = l->o.tile, at->o.roots = AT(double, l->o.tile.roots), at->columns = width_of(o) / 2;
    if (o->inner == 1) {
        at->row = i / CG_TILE_COLUMNS % o->length;
        at->column = i / CG_TILE_COLUMNS / o->length * CG_TILE_COLUMNS + i % CG_TILE_COLUMNS;
    } else {
        at->row = i / at->columns, at->column = i % at->columns;
    }
    if (at->column >= at->columns)
        return 0;
    at->line = line_in_field(o, 2 * at->column);
    at->next_line = 2 * at->column + 1 < o->slabs * o->columns ? line_in_field(o, 2 * at->column + 1) : 0;
    return 1;
}

INLINE number from_field(const tile_site *at, int64_t row)
{
    const number found = {at->line[row * at->o.inner], at->next_line ? at->next_line[row * at->o.inner] : 0};
    return found;
}

INLINE number *in_tile(const tile_site *at, int64_t row)
{
    return AT(number, at->o.numbers) + row * at->columns + at->column;
}

ELEMENT(fill_tile, double)
{
    tile_site at;
    if (!find_site(l, i, &at))
        return;
    const term unit = term_of(0, l->unit_re, l->unit_im);
    if (at.o.is_back) {
        const term a = coefficient_of(&at.o, unit, at.row), b = coefficient_of(&at.o, unit, partner_of(&at.o, at.row));
        *in_tile(&at, at.row) = mixed(from_field(&at, a.row), a, from_field(&at, b.row), b);
    } else {
        const term turn = sample_of(&at.o, at.row);
        *in_tile(&at, at.row) = turned(from_field(&at, turn.row), turn);
    }
}

ELEMENT(empty_tile, double)
{
    tile_site at;
    if (!find_site(l, i, &at))
        return;
    const term unit = term_of(0, l->unit_re, l->unit_im);
    const term a = at.o.is_back ? sample_of(&at.o, at.row) : coefficient_of(&at.o, unit, at.row);
    const number own = *in_tile(&at, at.row);
    const number made = at.o.is_back ? turned(own, a) : mixed(own, a, *in_tile(&at, partner_of(&at.o, at.row)), a);
    at.line[a.row * at.o.inner] = made.re;
    if (at.next_line)
        at.next_line[a.row * at.o.inner] = made.im;
}

ELEMENT(move_cells, double)
{
    const cg_cell_operands *o = &l->o.cells;
    pair_real *cell = AT(pair_real, o->field) + AT(uint32_t, o->places)[i];
    if (o->is_back)
        V(o->v) = *cell;
    else
        *cell = o->is_ordinary ? (pair_real)V(o->v) : R(o->v);
}

INLINE cg_hat hat_at(cg_rows rows, int64_t row)
{
    rows.hats = AT(cg_hat, rows.hats);
    return cg_hat_of(&rows, row);
}

/* The first row that lies at that knot or beyond it. */
INLINE int64_t first_row_from(cg_rows rows, int64_t knot)
{
    int64_t low = 0, high = rows.rows;
    while (low < high) {
        const int64_t middle = (low + high) / 2;
        if (hat_at(rows, middle).left < knot)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* The transpose of the interpolation. An item of the slices is one knot of one slab. */
ELEMENT(slice_bands, double)
{
    const cg_interpolation_operands *o = &l->o.hats;
    const int64_t inner = o->rows.inner, slice = i / inner % l->slices.count, item = i / inner / l->slices.count;
    const int64_t knot = o->rows.first_knot + item % o->knots, end = first_row_from(o->rows, knot + 1);
    const int64_t column = item / o->knots * o->rows.rows * inner + i % inner;
    double sum = 0;
    for (int64_t row = first_row_from(o->rows, knot - 1) + slice; row < end; row += l->slices.count) {
        const cg_hat hat = hat_at(o->rows, row);
        const int64_t at = column + row * inner;
        const double v = l->squares ? AT(pair_real, o->at_rows)[at] : AT(double, o->at_rows)[at];
        sum += (hat.left == knot ? 1 - (double)hat.share : hat.share) * (l->squares ? v * v : v);
    }
    AT(double, l->slices.parts)[i] = sum;
}

ELEMENT(fold_slices, double)
{
    const cg_slices *o = &l->slices;
    const int64_t size = o->after * o->columns;
    double *parts = AT(double, o->parts) + i / size * o->count * o->columns + i % size, sum = 0;
    for (int64_t at = 0; at < o->before * o->columns; at += size)
        sum += parts[at];
    *(o->out && o->after == 1 ? AT(double, o->out) + i : parts) = sum;
}

ELEMENT(interpolate, double)
{
    const cg_interpolation_operands *o = &l->o.hats;
    const int64_t inner = o->rows.inner, row = i / inner;
    const cg_hat hat = hat_at(o->rows, row % o->rows.rows);
    const double *left = AT(double, o->at_knots) + (row / o->rows.rows * o->knots + hat.left) * inner + i % inner;
    const double value = left[0] + hat.share * (left[hat.share > 0 ? inner : 0] - left[0]);
    if (o->narrows)
        R(o->at_rows) = (pair_real)value;
    else
        AT(double, o->at_rows)[i] = value;
}

ELEMENT(weigh, pair_real)
{
    const cg_weigh_operands *o = &l->o.weigh;
    const int64_t inner = o->rows.inner;
    const cg_hat hat = hat_at(o->rows, i / inner);
    const pair_real *left = AT(pair_real, o->planes) + (hat.left - o->rows.first_knot) * inner + i % inner;
    const pair_real factor = eighth_power(left[0], left[hat.share > 0 ? inner : 0], hat.share);
    const pair_real v = o->is_in_ordinary ? (pair_real)V(o->in) : R(o->in);
    const pair_real out = o->power == 1 ? v * factor : o->power == 2 ? v * factor * factor : v / factor;
    if (o->is_out_ordinary)
        V(o->out) = out;
    else
        R(o->out) = out;
    if (!o->is_in_ordinary && !o->is_out_ordinary)
        s[1] += out * out;
}

ELEMENT(measure_roughness, pair_real)
{
    const cg_roughness_operands *o = &l->o.roughness;
    const pair_real *v = &R(o->v), change = i % o->period + o->distance < o->period ? v[o->distance] - v[0] : 0;
    s[1] += v[0] * v[0], s[2] += change * change;
}

ELEMENT(copy_line, double)
{
    const cg_line_operands *o = &l->o.line;
    AT(pair_real, o->u)[i * o->u_stride] = AT(pair_real, o->v)[i * o->v_stride];
}

ELEMENT(sum_overlaps, double)
{
    const cg_line_operands *o = &l->o.line;
    s[1] += fabs((double)AT(pair_real, o->u)[i * o->u_stride] * AT(pair_real, o->v)[i * o->v_stride]);
}

#endif
