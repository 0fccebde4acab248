/* The operands of the filter's passes. Fields are in the pairs' precision, unless a flag says otherwise. */
#ifndef CG_GRID_H
#define CG_GRID_H

#include <stdint.h>

/* By the ends that they suit. In all of them the coefficients come in the order of their frequency. */
typedef enum { CG_FREE, CG_CLAMPED, CG_PERIODIC, CG_FREE_CLAMPED, CG_CLAMPED_FREE, CG_BASES } cg_basis;

/* Some lines of a field of the shape (any, length, inner): `columns` of each of its next `slabs`, which are all
 * of a slab's if there are several. CG_FILL_TILE packs them two by two into the columns of `numbers`. Once those
 * have had a forward DFT, CG_EMPTY_TILE writes the lines' orthonormal transform, or its inverse, in their place.
 * Each is a pass over one element. `spare` is as large as `numbers`, and `roots` has exp(-i pi k / (2 length)) for k < length. */
typedef struct {
    void *field, *numbers, *spare;
    const double *roots;
    int64_t length, inner, slabs, columns;
    cg_basis basis;
    int is_back;
} cg_tile_operands;

/* field[places[i]] = v[i], or the reverse. v may be one of the ordinary vectors. */
typedef struct {
    void *v, *field;
    const uint32_t *places;
    int is_ordinary, is_back;
} cg_cell_operands;

/* Where a row lies between two knots. */
typedef struct {
    int32_t left;
    float share; /* of the right one */
} cg_hat;

/* The rows of a field, each of `inner` elements, and planes like a row at the knots from `first_knot` on. In a
 * periodic basis an odd row takes the next one's hat, since they have one frequency. */
typedef struct {
    const cg_hat *hats;
    int64_t first_row, rows, inner, first_knot;
    int is_periodic;
} cg_rows;

static inline cg_hat cg_hat_of(const cg_rows *rows, int64_t row)
{
    const int64_t whole = rows->first_row + row;
    return rows->hats[whole + (whole & rows->is_periodic)];
}

/* Adds the squares of the field to so many planes of zeros, by the hats. */
typedef struct {
    cg_rows rows;
    const void *field;
    double *planes;
    int64_t knots;
} cg_band_operands;

/* A pass over one element, from doubles of the shape (outer, knots, inner) to (outer, rows, inner), which are in
 * the pairs' precision if it `narrows`; or by the transpose, from doubles to doubles. */
typedef struct {
    cg_rows rows;
    int64_t outer, knots;
    void *at_knots, *at_rows;
    int is_transposed, narrows;
} cg_interpolation_operands;

/* out = in * q ^ (8 * power), where q is interpolated between the planes and the power is 1, 2 or -1. The eighth
 * power makes that nearly an interpolation of logarithms. One side may be an ordinary vector; or else it sums the
 * squares of `out`, which may be `in`. */
typedef struct {
    cg_rows rows;
    const void *in, *planes;
    void *out;
    int power, is_in_ordinary, is_out_ordinary;
} cg_weigh_operands;

/* It sums the squares of v, and of its differences over a `distance` within each `period`. */
typedef struct {
    const void *v;
    int64_t distance, period;
} cg_roughness_operands;

/* CG_COPY_LINE: u[i * u_stride] = v[i * v_stride]. CG_SUM_OVERLAPS sums the magnitudes of their products. */
typedef struct {
    void *u;
    const void *v;
    int64_t u_stride, v_stride;
} cg_line_operands;

#endif
