/* The kernel of the full matrix. passes.h says what it computes. */
#ifndef CG_MATRIX_BLOCKS_H
#define CG_MATRIX_BLOCKS_H

#include "lanes.h"
#include "passes.h"
#include "simd.h"

/* Two rows share each load of the four vectors. */
INLINE void update_rows(const cg_matrix_operands o, int64_t first, int count)
{
    doubles with_y[2] = {{0}}, with_g[2] = {{0}}, u_here[2], s_here[2];
    const doubles factor = fill(o.factor);
    for (int k = 0; k < count; k++)
        u_here[k] = fill(o.u[first + k]), s_here[k] = fill(o.s[first + k]);
    for (int64_t j = 0; j < o.stride; j += LANES) {
        const doubles u = load_doubles(o.u + j), s = load_doubles(o.s + j);
        const doubles y = load_doubles(o.y + j), g = load_doubles(o.g + j);
        for (int k = 0; k < count; k++) {
            double *at = o.matrix + (first + k) * o.stride + j;
            /* Not fused, so that the matrix stays symmetric to the bit. */
            const doubles entry = add_product(u_here[k] * s + s_here[k] * u, factor, load_doubles(at));
            memcpy(at, &entry, sizeof entry);
            with_y[k] = add_product(with_y[k], entry, y);
            with_g[k] = add_product(with_g[k], entry, g);
        }
    }
    for (int k = 0; k < count; k++)
        o.with_y[first + k] = total(with_y[k]), o.with_g[first + k] = total(with_g[k]);
}

/* A block has the rows that start within it. */
static void update_matrix(const void *operands, int64_t begin, int64_t end, double *results)
{
    const cg_matrix_operands o = *(const cg_matrix_operands *)operands;
    const int64_t last = (end + o.stride - 1) / o.stride;
    int64_t row = (begin + o.stride - 1) / o.stride;
    (void)results;
    for (; row + 2 <= last; row += 2)
        update_rows(o, row, 2);
    if (row < last)
        update_rows(o, row, 1);
}

#endif
