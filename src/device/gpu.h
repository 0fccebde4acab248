/* A CUDA GPU, as gpu.c and cufft.c share it. */
#ifndef CG_GPU_H
#define CG_GPU_H

#include "cuda_libraries.h"
#include "device.h"

/* Handles are pointers, and so are addresses on the device. */
#define CG_DRIVER_FUNCTIONS(F)                                                                             \
    F(cuInit, (unsigned flags))                                                                            \
    F(cuGetErrorString, (int code, const char **text))                                                     \
    F(cuDriverGetVersion, (int *version))                                                                  \
    F(cuDeviceGet, (int *card, int ordinal))                                                               \
    F(cuDeviceGetAttribute, (int *value, int attribute, int card))                                         \
    F(cuDevicePrimaryCtxRetain, (void **context, int card))                                                \
    F(cuDevicePrimaryCtxRelease_v2, (int card))                                                            \
    F(cuCtxGetCurrent, (void **context))                                                                   \
    F(cuCtxGetDevice, (int *card))                                                                         \
    F(cuCtxPushCurrent_v2, (void *context))                                                                \
    F(cuCtxPopCurrent_v2, (void **context))                                                                \
    F(cuCtxSynchronize, (void))                                                                            \
    F(cuStreamSynchronize, (void *stream))                                                                 \
    F(cuModuleLoadData, (void **module, const void *code))                                                 \
    F(cuModuleUnload, (void *module))                                                                      \
    F(cuModuleGetFunction, (void **function, void *module, const char *name))                              \
    F(cuOccupancyMaxActiveBlocksPerMultiprocessor, (int *blocks, void *function, int threads, size_t shared)) \
    F(cuLaunchKernel, (void *function, unsigned blocks, unsigned, unsigned, unsigned threads, unsigned, unsigned, \
                       unsigned shared, void *stream, void **parameters, void **extra))                    \
    F(cuMemAlloc_v2, (void **block, size_t bytes))                                                         \
    F(cuMemFree_v2, (void *block))                                                                         \
    F(cuMemHostAlloc, (void **block, size_t bytes, unsigned flags))                                        \
    F(cuMemHostGetDevicePointer_v2, (void **address, void *block, unsigned flags))                         \
    F(cuMemFreeHost, (void *block))                                                                        \
    F(cuMemsetD8Async, (void *start, unsigned char value, size_t bytes, void *stream))                     \
    F(cuMemcpyAsync, (void *to, const void *from, size_t bytes, void *stream))                             \
    F(cuPointerGetAttribute, (void *value, int attribute, const void *address))

typedef struct {
    cg_device device;
    struct {
        CG_DRIVER_FUNCTIONS(CG_FUNCTION_POINTER)
    } driver;
    char *folders;
    void *context;
    int card, has_retained_context, driver_major, capability, multiprocessors;
    void *modules[CG_PRECISIONS];
    struct {
        void *function;
        int most_blocks; /* that run at once */
    } kernels[CG_PRECISIONS][CG_DEVICE_KERNEL_COUNT];
    double *totals, *totals_there; /* pinned, as the host and as the device know it */
    unsigned *arrived;
    struct cg_cufft *cufft;
} cg_gpu;

/* Make its context current, and then the caller's again. The first returns 0 if it cannot. */
int cg_enter_gpu(cg_gpu *gpu);
void cg_leave_gpu(cg_gpu *gpu);

/* Within the context. */
void cg_close_cufft(cg_gpu *gpu);

#endif
