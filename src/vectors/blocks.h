/* The kernels on one block of elements. blocks.c is built once for each precision and instruction set. */
#ifndef CG_BLOCKS_H
#define CG_BLOCKS_H

#include "passes.h"

/* `begin` is a multiple of CG_BLOCK_UNIT. */
typedef void cg_block(const void *operands, int64_t begin, int64_t end, double *results);
typedef cg_block *const cg_block_table[CG_KERNELS];

enum { CG_BLOCK_UNIT = 16384 };

extern cg_block_table cg_baseline_double, cg_baseline_mixed, cg_baseline_float;
extern cg_block_table cg_avx2_double, cg_avx2_mixed, cg_avx2_float;

#endif
