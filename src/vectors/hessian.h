/* Passes that measure, factor and apply a sparse Hessian. Each goes through the variables in order, on one
 * thread of one process, and returns one number or 0. */
#ifndef CG_HESSIAN_H
#define CG_HESSIAN_H

#include "space.h"

enum {
    /* The greatest half-width of a band. */
    CG_WIDEST_BAND = 32,
    /* The most variables that one gradient perturbs in the search for a pattern. */
    CG_MOST_SITES = 9,
    /* The vectors that a pass may need on the host. */
    CG_STAGED_VECTORS = 6,
};

/* A symmetric matrix of doubles. No row has two variables of one colour, unless it is dense.
 *
 * If `starts` is NULL it is a band. Its row i has the entries (i, i), (i, i - 1) ... (i, i - width), and once
 * it is factored as L D L', 1 / D and those of L. Variable j has the colour j mod (2 width + 1).
 *
 * Otherwise it has compressed columns, with both triangles. `mirror` has each entry's twin in the other one,
 * and `diagonal` each column's entry on the diagonal. */
typedef struct {
    double *entries;
    int width;
    const int64_t *starts, *rows, *mirror, *diagonal, *colours, *is_dense;
} cg_pattern;

typedef struct {
    cg_pattern pattern;
    const cg_box *box;
    const void *x, *g, *g_perturbed;
    void *steps, *out;
    int colour, is_in_use, site_count;
    const int64_t *sites;
    double share, size, longest;
    char *stage; /* room on the host for those of a space that cannot be addressed; `steps` is there already */
} cg_hessian_operands;

typedef enum {
    /* Whether float32 can hold every entry of g. */
    CG_IS_SINGLE,
    /* out = x, with each of the `sites` moved by share * (|x| + size), but no more than `longest`. */
    CG_PERTURB_SITES,
    /* Choose such a step for each variable, and clear the entries. A Hessian that `is_in_use` says in which
     * units the variables compare, and so shares `size` out among them. Returns the longest step. */
    CG_CHOOSE_STEPS,
    /* out = x, with the variables of one colour moved by their steps. */
    CG_PERTURB_COLOUR,
    /* Enter the columns of one colour. Of an entry's two estimates the smaller is kept, since a coupling from
     * outside the pattern can only have added to the other. A dense row mixes the columns of a colour, so it
     * is read from its column. Returns the largest change of the gradient. */
    CG_TAKE_COLUMNS,
    /* |H s - y|^2 / |y|^2, with each entry weighed by the diagonal, for s = out - x and y = g_perturbed - g. */
    CG_MISFIT,
    /* How far from the nearest of the rising `sites` the gradient has changed, by more than `share` of its
     * largest change at one. Above the widest band if it is farther, or nothing has changed. */
    CG_BAND_WIDTH,
    /* Cut the active variables loose, by the projected gradient g, and factor with the least shift that
     * works. Returns that, or a negative number if none does. `out` is scratch. */
    CG_BAND_FACTOR,
    /* out = the inverse of the factored band, times g. */
    CG_BAND_SOLVE,
    CG_HESSIAN_KERNELS
} cg_hessian_kernel;

typedef double (*const cg_hessian_table[CG_HESSIAN_KERNELS])(const cg_hessian_operands *operands, int64_t n);
extern cg_hessian_table cg_hessian_double, cg_hessian_float;

double cg_hessian_pass(cg_space *space, cg_hessian_kernel kernel, const cg_hessian_operands *operands);

#endif
