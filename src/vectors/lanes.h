/* Choosing by lane, and the box as the kernels read it. */
#ifndef CG_LANES_H
#define CG_LANES_H

#include "passes.h"
#include "simd.h"

/* All ones in the lanes where a comparison holds. */
typedef double_bits lanes;

INLINE doubles fill(double value) { return value - (doubles){0}; }

INLINE doubles only(lanes where, doubles v) { return (doubles)(where & (double_bits)v); }

INLINE doubles choose(lanes where, doubles yes, doubles no)
{
#if defined(__AVX2__)
    return _mm256_blendv_pd(no, yes, (doubles)where);
#else
    return (doubles)((where & (double_bits)yes) | (~where & (double_bits)no));
#endif
}

INLINE double any_lane(lanes where) { return total(only(where, fill(1))); }

INLINE lanes is_active(doubles projected) { return (double_bits)projected == INT64_MIN; }

INLINE lanes is_in_pair(doubles projected, doubles moved) { return ~is_active(projected) & (moved != 0); }

/* A side with one bound is read from a vector of that bound, at an index that is masked to 0. */
typedef struct {
    const real *bounds;
    int64_t index_mask;
} side;

typedef struct {
    side lower, upper;
} sides;

INLINE side side_of(const void *vector, double bound, real *same)
{
    for (int lane = 0; lane < LANES; lane++)
        same[lane] = (real)bound;
    return vector ? (side){vector, -1} : (side){same, 0};
}

/* Declares `name`. With no box, it must not be read. */
#define OPEN_BOX(name, box)                                                                                \
    real name##_low[LANES], name##_high[LANES];                                                            \
    const sides name = (box) ? (sides){side_of((box)->lower, (box)->low, name##_low),                      \
                                       side_of((box)->upper, (box)->high, name##_high)}                    \
                             : (sides){{NULL, 0}, {NULL, 0}}

INLINE doubles bound_at(side s, int64_t i, int width) { return load(s.bounds + (i & s.index_mask), width); }

/* A NaN, which only an overflow can bring, goes to the lower bound. */
INLINE doubles clipped(doubles v, doubles low, doubles high)
{
#if defined(__AVX2__)
    return _mm256_min_pd(_mm256_max_pd(v, low), high);
#else
    v = choose(v > low, v, low);
    return choose(v < high, v, high);
#endif
}

#endif
