/* The kernels on a GPU: a loop over a thread's elements, and the sums across threads and blocks.
 *
 * Every sum has a fixed order for a given number of blocks, so a solve repeats bit for bit on one kind of card.
 */
#define INLINE static __device__ __forceinline__
#define UNROLLED _Pragma("unroll")
#define AT(type, pointer) ((type *)(pointer))

#include "elements.h"

enum { WARP = 32, WARPS = CG_THREADS / WARP };

/* On a multiprocessor. Told nothing, the compiler spills registers to make room for more. */
enum { FEWEST_BLOCKS = CG_REAL_SIZE == 4 ? 3 : 2 };

/* Only its first lane has the total. */
INLINE double over_warp(int result, double v)
{
    UNROLLED for (int distance = WARP / 2; distance; distance /= 2)
        v = merged(result, v, __shfl_down_sync(0xffffffffu, v, distance));
    return v;
}

template <int SUMS, typename Sum> INLINE void over_block(const cg_launch *l, int first_by_row, int first, const Sum *s)
{
    __shared__ double of_warps[SUMS][WARPS];
    UNROLLED for (int k = 0; k < SUMS; k++) {
        const double total = over_warp(k, s[k]);
        if (threadIdx.x % WARP == 0)
            of_warps[k][threadIdx.x / WARP] = total;
    }
    __syncthreads();
    const int result = threadIdx.x < SUMS ? result_of(l, first_by_row, first, threadIdx.x) : -1;
    if (result >= 0) {
        double total = of_warps[threadIdx.x][0];
        for (int warp = 1; warp < WARPS; warp++)
            total = merged(result, total, of_warps[threadIdx.x][warp]);
        l->of_blocks[result * gridDim.x + blockIdx.x] = total;
        __threadfence();
    }
    __syncthreads();
}

/* The last block to arrive adds up those of all, straight into the host's memory. The count wraps round to 0. */
INLINE void over_grid(const cg_launch *l)
{
    __shared__ bool is_last;
    if (threadIdx.x == 0) {
        __threadfence();
        is_last = atomicInc(l->arrived, gridDim.x - 1) == gridDim.x - 1;
        __threadfence();
    }
    __syncthreads();
    for (int result = threadIdx.x / WARP; is_last && result < l->results; result += WARPS) {
        double total = result ? 0 : l->least;
        for (unsigned block = threadIdx.x % WARP; block < gridDim.x; block += WARP)
            total = merged(result, total, __ldcg(l->of_blocks + result * gridDim.x + block));
        total = over_warp(result, total);
        if (threadIdx.x % WARP == 0)
            l->totals[result] = total;
    }
}

#define DEFINE_KERNEL(name, sum, sums, first_by_row)                                                       \
    extern "C" __global__ void __launch_bounds__(CG_THREADS, FEWEST_BLOCKS)                                \
        cg_##name(const __grid_constant__ cg_launch launch)                                                \
    {                                                                                                      \
        const cg_launch *l = &launch;                                                                      \
        const int64_t stride = (int64_t)gridDim.x * CG_THREADS;                                            \
        int first = 0;                                                                                     \
        do {                                                                                               \
            sum s[(sums) + !(sums)] = {(sum)l->least};                                                     \
            for (int64_t i = (int64_t)blockIdx.x * CG_THREADS + threadIdx.x; i < l->elements; i += stride) \
                name##_at(l, first, i, s);                                                                 \
            if ((sums) != 0 && l->results)                                                                 \
                over_block<(sums) + !(sums)>(l, first_by_row, first, s);                                   \
        } while ((first_by_row) != 0 && l->results > (first_by_row) && (first += CG_GROUP) < l->row_count); \
        if ((sums) != 0 && l->results)                                                                     \
            over_grid(l);                                                                                  \
    }

CG_DEVICE_KERNELS(DEFINE_KERNEL)
