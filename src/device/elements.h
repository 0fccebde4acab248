/* A device's kernels, each as a function of one element. passes.h and grid.h say what each computes.
 *
 * They are in the C that CUDA shares, and both a GPU and the emulator run them. Whoever includes this defines
 * CG_REAL_SIZE, CG_PAIR_SIZE, INLINE, UNROLLED, and AT, which gives a pointer of a type into the device's memory.
 *
 * An element loads all that it needs first, and then computes and stores. So its loads wait for memory together.
 */
#ifndef CG_ELEMENTS_H
#define CG_ELEMENTS_H

#if CG_PAIR_SIZE == 8
#define WEIGHT(j) l->weights.of_doubles[j]
#else
#define WEIGHT(j) l->weights.of_floats[j]
#endif

#include "formulas.h"
#include "launch.h"

/* The element's entry in a vector, and in a row. */
#define V(vector) AT(real, vector)[i]
#define R(row) AT(pair_real, row)[i]

/* `first` is the first row of the sweep. `s` has the thread's results so far. */
#define ELEMENT(name, sum) INLINE void name##_at(const cg_launch *l, int first, int64_t i, sum *s)

#include "vector_elements.h"

#include "box_elements.h"
#include "grid_elements.h"
#include "pair_elements.h"
#include "sphere_elements.h"

/* Which of the pass's results a thread's result k is, in the sweep from that row; or -1. */
INLINE int result_of(const cg_launch *l, int first_by_row, int first, int k)
{
    if (!first_by_row || k < first_by_row)
        return first == 0 && k < l->results ? k : -1;
    const int list = (k - first_by_row) / CG_GROUP, row = first + (k - first_by_row) % CG_GROUP;
    const int result = first_by_row + list * l->row_count + row;
    return row < l->row_count && result < l->results ? result : -1;
}

INLINE double merged(int result, double a, double b) { return result ? a + b : larger(a, b); }

#endif
