// Runs a CUDA kernel on the host, one block after another, with a fibre for each thread. So its barriers, shuffles
// and shared memory behave as on a GPU.
#pragma once

#include <math.h>
#include <stdint.h>

struct Index {
    unsigned x;
};
extern Index threadIdx, blockIdx, gridDim;

#define __device__
#define __global__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __grid_constant__
#define __shared__ static

void __syncthreads();
double __shfl_down_sync(unsigned mask, double value, int distance);
inline void __threadfence() {}
inline double __ldcg(const double *at) { return *at; }

inline unsigned atomicInc(unsigned *count, unsigned most)
{
    const unsigned old = *count;
    *count = old >= most ? 0 : old + 1;
    return old;
}

void run_grid(void (*kernel)(const void *parameter), const void *parameter, unsigned blocks, unsigned threads);
