/* The kernel of unit vectors. passes.h says what it computes. A block has the vectors that start within it. */
#ifndef CG_SPHERE_BLOCKS_H
#define CG_SPHERE_BLOCKS_H

#include <math.h>

#include "lanes.h"
#include "passes.h"
#include "simd.h"

/* `out` is an input or lies apart from all, so no vector depends on another. */
#ifdef __clang__
#define INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#else
#define INDEPENDENT _Pragma("GCC ivdep")
#endif

/* One vector of `length` entries, `stride` apart, each of `parts` real numbers. With constants for those, the
 * compiler vectorises the loop around it. */
INLINE void on_one_vector(const cg_sphere_operands o, int64_t start, int64_t length, int64_t stride, int parts,
                          int places)
{
    const real *x = (const real *)o.x + start, *d = (const real *)o.d + start;
    real *out = (real *)o.out + start;
    double squares = 0, along = 0;
    for (int64_t j = 0; j < length; j++)
        for (int64_t i = j * stride; i < j * stride + parts; i++) {
            const double point = x[i] + o.step * d[i];
            squares += point * point;
            along += places ? 0 : point * out[i];
        }
    const double factor = places ? 1 / sqrt(squares) : along / squares;
    for (int64_t j = 0; j < length; j++)
        for (int64_t i = j * stride; i < j * stride + parts; i++) {
            const double point = factor * (x[i] + o.step * d[i]);
            out[i] = (real)(places ? point : out[i] - point);
        }
}

INLINE void on_long_vector(const cg_sphere_operands o, int64_t start, int64_t length, int places)
{
    const real *x = o.x, *d = o.d;
    real *out = o.out;
    doubles squares = {0}, along = {0};
    FOR_EACH_VECTOR(start, start + length, {
        const doubles point = load(x + i, width) + o.step * load(d + i, width);
        squares = add_product(squares, point, point);
        if (!places)
            along = add_product(along, point, load(out + i, width));
    });
    const double factor = places ? 1 / sqrt(total(squares)) : total(along) / total(squares);
    FOR_EACH_VECTOR(start, start + length, {
        const doubles point = factor * (load(x + i, width) + o.step * load(d + i, width));
        store(out + i, places ? point : load(out + i, width) - point, width);
    });
}

INLINE void on_vectors(const cg_sphere_operands o, int64_t first, int64_t last, int places)
{
    const int64_t size = o.shape.length * o.shape.parts, inner = o.shape.inner;
    if (inner == 1 && size == 3) {
        INDEPENDENT for (int64_t v = first; v < last; v++) on_one_vector(o, 3 * v, 3, 1, 1, places);
    } else if (inner == 1 && size == 2) {
        INDEPENDENT for (int64_t v = first; v < last; v++) on_one_vector(o, 2 * v, 2, 1, 1, places);
    } else if (inner == 1) {
        for (int64_t v = first; v < last; v++)
            on_long_vector(o, size * v, size, places);
    }
    for (int64_t v = first, end; inner > 1 && v < last; v = end) {
        const int64_t outer = v / inner, base = outer * inner * (size - o.shape.parts);
        end = (outer + 1) * inner < last ? (outer + 1) * inner : last;
        if (size == 3) {
            INDEPENDENT for (int64_t w = v; w < end; w++) on_one_vector(o, base + w, 3, inner, 1, places);
        } else {
            for (int64_t w = v; w < end; w++)
                on_one_vector(o, base + w * o.shape.parts, o.shape.length, inner * o.shape.parts, o.shape.parts,
                              places);
        }
    }
}

static void on_spheres(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_sphere_operands o = *(const cg_sphere_operands *)operands;
    const int64_t size = o.shape.length * o.shape.parts;
    (void)results;
    if (o.places)
        on_vectors(o, (begin + size - 1) / size, (end + size - 1) / size, 1);
    else
        on_vectors(o, (begin + size - 1) / size, (end + size - 1) / size, 0);
}

#endif
