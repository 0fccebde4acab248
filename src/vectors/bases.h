/* Makes every basis's transform out of one complex DFT, for two real lines at once. See grid.h.
 *
 * Forward, row j of the DFT's input is a turn of one row of the line: Makhoul's order, for the cosines. Each
 * coefficient is then a V[j] + conj(a) V[partner of j] of its output V. Back is the transpose of all that.
 *
 * A GPU compiles this too. Whoever includes it defines INLINE.
 */
#ifndef CG_BASES_H
#define CG_BASES_H

#include <math.h>

#include "grid.h"

typedef struct {
    int64_t row;
    double re, im;
} term;

INLINE term term_of(int64_t row, double re, double im)
{
    const term made = {row, re, im};
    return made;
}

INLINE int is_quarter_wave(const cg_tile_operands *o) { return o->basis >= CG_FREE_CLAMPED; }

/* The row of the line that goes with row j of the DFT. */
INLINE term sample_of(const cg_tile_operands *o, int64_t j)
{
    const int64_t n = o->length, row = 2 * j < n ? 2 * j : 2 * (n - j) - 1;
    const double sign = o->basis != CG_FREE && row % 2 ? -1 : 1;
    if (o->basis == CG_PERIODIC)
        return term_of(j, 1, 0);
    if (!is_quarter_wave(o))
        return term_of(row, sign, 0);
    const double *root = o->roots + 2 * (2 * j < n ? 2 * j : 2 * j - n);
    const int64_t place = o->basis == CG_CLAMPED_FREE ? n - 1 - row : row;
    return 2 * j < n ? term_of(place, sign * root[0], sign * root[1])
                     : term_of(place, sign * root[1], -sign * root[0]);
}

INLINE int64_t partner_of(const cg_tile_operands *o, int64_t j)
{
    return is_quarter_wave(o) ? o->length - 1 - j : j ? o->length - j : 0;
}

/* The coefficient that goes with it, and its a. `unit` is the part of a that all have. */
INLINE term coefficient_of(const cg_tile_operands *o, term unit, int64_t j)
{
    const int64_t n = o->length;
    const double re = o->roots[2 * j], im = o->roots[2 * j + 1];
    if (is_quarter_wave(o))
        return term_of(j, unit.re * re - unit.im * im, unit.re * im + unit.im * re);
    const double size = j == 0 || (o->basis == CG_PERIODIC && 2 * j == n) ? unit.re * sqrt(0.5) : unit.re;
    if (o->basis != CG_PERIODIC)
        return term_of(o->basis == CG_CLAMPED ? n - 1 - j : j, size * re, size * im);
    return 2 * j <= n ? term_of(j ? 2 * j - 1 : 0, size, 0) : term_of(2 * (n - j), 0, -size);
}

#ifndef __CUDACC_RTC__ /* a launch brings it along */
INLINE term unit_of(const cg_tile_operands *o)
{
    const double size = sqrt(0.5 / (double)o->length), angle = is_quarter_wave(o) ? atan(1.0) / (double)o->length : 0;
    return term_of(0, size * cos(angle), -size * sin(angle));
}
#endif

INLINE int64_t width_of(const cg_tile_operands *o) { return (o->slabs * o->columns + 1) / 2 * 2; }

#endif
