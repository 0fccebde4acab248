/* Formulas for one element, which the host and a GPU share. Whoever includes it defines INLINE and the sizes. */
#ifndef CG_FORMULAS_H
#define CG_FORMULAS_H

#include <math.h>

#include "passes.h"

#if CG_REAL_SIZE == 8
typedef double real;
#else
typedef float real;
#endif

#if CG_PAIR_SIZE == 8
typedef double pair_real;
#else
typedef float pair_real;
#endif

INLINE double larger(double a, double b) { return a > b ? a : b; }

INLINE double smaller(double a, double b) { return a < b ? a : b; }

INLINE double size_of(const cg_sizes sizes, double x, double peak)
{
    const double reach = peak > 0 ? smaller(sizes.decrease / peak, sizes.most) : 0;
    return x != 0 || reach > 0 ? larger(fabs(x), reach) : sizes.for_zero;
}

INLINE pair_real diagonal_entry(double size)
{
    /* Its square, times that of an entry of a pair, stays clear of underflow. */
    size = larger(size, sizeof(pair_real) == 8 ? 1e-40 : 1e-9);
    return (pair_real)(size * size);
}

/* In (-1, 1), by the finaliser of SplitMix64. */
INLINE double scattered(uint64_t index)
{
    uint64_t z = (index + 1) * 0x9e3779b97f4a7c15u;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9u;
    z = (z ^ z >> 27) * 0x94d049bb133111ebu;
    return (double)(z >> 11) * 0x1p-52 - 1;
}

INLINE double scattered_move(const cg_scatter_operands *o, int64_t i, double size, double g, int is_low, int is_high)
{
    /* Its magnitude is at least a half, so that every variable takes part. */
    const double share = scattered(o->first_index + i), move = (share + copysign(1.0, share)) / 2 * size;
    if (!is_low && !is_high)
        return move;
    return (is_low - is_high) * g * size > o->most_rise ? 0 : (is_low - is_high) * fabs(move);
}

INLINE void mark_entry(const cg_mark_operands *o, real *g, int64_t i)
{
    const int64_t at = o->last - i * o->spacing > 0 ? o->last - i * o->spacing : 0;
    if (!o->spoils || g[at] == CG_MARK_VALUE)
        g[at] = o->spoils ? (real)nan("") : CG_MARK_VALUE;
}

INLINE int side_in_box(double x, double g, double low, double high)
{
    return x <= low && x >= high ? (g < 0 ? 1 : -1) : (x >= high) - (x <= low);
}

INLINE pair_real eighth_power(pair_real left, pair_real right, pair_real share)
{
    const pair_real q = left + share * (right - left), square = q * q;
    return (square * square) * (square * square);
}

#endif
