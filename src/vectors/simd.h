/* Vectors as wide as the instruction set's, in the notation that GCC and Clang share.
 *
 * Lanes are counted from the start of a block, never from an aligned address, so where an array lies in
 * memory cannot change a sum.
 */
#ifndef CG_SIMD_H
#define CG_SIMD_H

#include <stdint.h>
#include <string.h>

#if defined(__SSE2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#ifdef __AVX2__
#define VECTOR_BYTES 32
#else
#define VECTOR_BYTES 16
#endif

#define INLINE static inline __attribute__((always_inline))

/* GCC would load a vector again for each use, and loads are what the loops wait for. */
#if defined(__SSE2__)
#define KEEP_IN_REGISTER(v) __asm__("" : "+x"(v))
#else
#define KEEP_IN_REGISTER(v) (void)(v)
#endif

#include "formulas.h"

enum { LANES = VECTOR_BYTES / sizeof(double), PAIR_LANES = VECTOR_BYTES / sizeof(pair_real) };

typedef double doubles __attribute__((vector_size(VECTOR_BYTES)));
typedef int64_t double_bits __attribute__((vector_size(VECTOR_BYTES)));
typedef float floats __attribute__((vector_size(LANES * sizeof(float))));
typedef pair_real pair_reals __attribute__((vector_size(VECTOR_BYTES)));

/* Run `statement` with `i` at each vector of [begin, end) and `width` the lanes in use there. The full
 * vectors get a loop of their own, in which `width` is a constant. */
#define FOR_EACH_VECTOR(begin, end, ...)                                                                   \
    do {                                                                                                   \
        int64_t i = (begin);                                                                               \
        for (const int width = LANES; i + LANES <= (end); i += LANES) {                                    \
            __VA_ARGS__                                                                                    \
        }                                                                                                  \
        if (i < (end)) {                                                                                   \
            const int width = (int)((end) - i) % LANES;                                                    \
            __VA_ARGS__                                                                                    \
        }                                                                                                  \
    } while (0)

/* Ask for what comes soon: the processor's own prefetcher starts anew at every page. That may lie beyond the
 * array, so its address is only a number. */
INLINE void fetch_ahead(const void *at) { __builtin_prefetch((const void *)((uintptr_t)at + 768)); }

INLINE doubles load_doubles(const void *from)
{
    doubles all;
    memcpy(&all, from, sizeof all);
    return all;
}

INLINE doubles load_floats(const void *from)
{
#if defined(__AVX2__)
    return _mm256_cvtps_pd(_mm_loadu_ps(from)); /* GCC splits the generic conversion in two */
#else
    floats all;
    memcpy(&all, from, sizeof all);
    return __builtin_convertvector(all, doubles);
#endif
}

/* Lanes beyond `width` are zero. */
INLINE doubles load(const real *from, int width)
{
    if (width < LANES) {
#if VECTOR_BYTES == 32
        return (doubles){from[0], width > 1 ? from[1] : 0, width > 2 ? from[2] : 0, 0};
#else
        return (doubles){from[0], 0};
#endif
    }
    fetch_ahead(from);
    return sizeof(real) == 8 ? load_doubles(from) : load_floats(from);
}

/* As the vectors' own type would hold it. */
INLINE doubles rounded(doubles v)
{
    if (sizeof(real) == 8)
        return v;
    const floats narrow = __builtin_convertvector(v, floats);
    return load_floats(&narrow);
}

INLINE void store(real *to, doubles v, int width)
{
    const floats narrow = __builtin_convertvector(v, floats);
    if (width < LANES)
        for (int lane = 0; lane < width; lane++)
            to[lane] = (real)v[lane];
    else if (sizeof(real) == 8)
        memcpy(to, &v, sizeof v);
    else
        memcpy(to, &narrow, sizeof narrow);
}

/* Rows are padded, so they have no ragged end. */
INLINE doubles load_row(const pair_real *from)
{
    return sizeof(pair_real) == 8 ? load_doubles(from) : load_floats(from);
}

INLINE void store_in_row(pair_real *to, doubles v)
{
    const floats narrow = __builtin_convertvector(v, floats);
    memcpy(to, sizeof(pair_real) == 8 ? (const void *)&v : (const void *)&narrow, LANES * sizeof *to);
}

INLINE double total(doubles v)
{
#if VECTOR_BYTES == 32
    return (v[0] + v[2]) + (v[1] + v[3]);
#else
    return v[0] + v[1];
#endif
}

/* max(largest, |v|) by lane. What a NaN gives is left open: callers see NaNs in their sums. */
INLINE doubles grow_to_magnitude(doubles largest, doubles v)
{
    const doubles magnitude = (doubles)((double_bits)v & INT64_MAX);
#if defined(__AVX2__)
    return _mm256_max_pd(magnitude, largest);
#elif defined(__SSE2__)
    return _mm_max_pd(magnitude, largest);
#elif defined(__aarch64__)
    return vmaxnmq_f64(magnitude, largest);
#else
    const double_bits grows = magnitude > largest;
    return (doubles)((grows & (double_bits)magnitude) | (~grows & (double_bits)largest));
#endif
}

INLINE double largest_lane(doubles v)
{
    double largest = v[0];
    for (int lane = 1; lane < LANES; lane++)
        largest = v[lane] > largest ? v[lane] : largest;
    return largest;
}

/* sum + a * b. The build forbids the compiler to fuse on its own, because a trial point must come out the
 * same in every kernel that forms it. Sums may fuse, and say so here. */
INLINE doubles add_product(doubles sum, doubles a, doubles b)
{
#if defined(__AVX2__) && defined(__FMA__)
    return _mm256_fmadd_pd(a, b, sum);
#elif defined(__aarch64__)
    return vfmaq_f64(sum, a, b);
#else
    return sum + a * b;
#endif
}

INLINE pair_reals add_pair_product(pair_reals sum, pair_reals a, pair_reals b)
{
#if CG_PAIR_SIZE == 8
    return add_product(sum, a, b);
#elif defined(__AVX2__) && defined(__FMA__)
    return _mm256_fmadd_ps(a, b, sum);
#elif defined(__aarch64__)
    return vfmaq_f32(sum, a, b);
#else
    return sum + a * b;
#endif
}

INLINE pair_reals load_pair(const pair_real *from)
{
    pair_reals v;
    memcpy(&v, from, sizeof v);
    return v;
}

INLINE void store_pair(pair_real *to, pair_reals v) { memcpy(to, &v, sizeof v); }

/* The doubles that make up one vector of a row. */
enum { PARTS = PAIR_LANES / LANES };

INLINE pair_reals joined(const doubles *parts)
{
#if CG_PAIR_SIZE == 8
    return parts[0];
#elif defined(__AVX2__)
    return _mm256_set_m128(_mm256_cvtpd_ps(parts[1]), _mm256_cvtpd_ps(parts[0]));
#else
    return (pair_reals){(float)parts[0][0], (float)parts[0][1], (float)parts[1][0], (float)parts[1][1]};
#endif
}

INLINE pair_reals fill_pair(double value) { return (pair_real)value - (pair_reals){0}; }

INLINE double pair_total(pair_reals v)
{
#if CG_PAIR_SIZE == 8
    return total(v);
#elif VECTOR_BYTES == 32
    return ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7]));
#else
    return (v[0] + v[2]) + (v[1] + v[3]);
#endif
}

/* The total in every lane. */
INLINE pair_reals spread_total(pair_reals v)
{
#if CG_PAIR_SIZE == 8 && defined(__AVX2__)
    v += _mm256_permute2f128_pd(v, v, 1);
    return v + _mm256_permute_pd(v, 5);
#else
    return fill_pair(pair_total(v));
#endif
}

INLINE pair_reals pair_magnitude(pair_reals v)
{
    return (pair_reals)((double_bits)v & ~(double_bits)fill_pair(-0.0));
}

#endif
