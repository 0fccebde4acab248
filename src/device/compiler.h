/* Compiles kernels.cu by NVRTC, and keeps what it has made in the user's cache. */
#ifndef CG_COMPILER_H
#define CG_COMPILER_H

#include "passes.h"

typedef struct {
    int capability;   /* of the GPU, such as 90 */
    int driver_major; /* of the CUDA that its driver supports, such as 12 */
    cg_precision precision;
    const char *folders; /* as for cg_open_cuda */
} cg_target;

/* Both are the caller's to free. With no code, the log says why, unless there was no memory for that either. */
typedef struct {
    char *code, *log;
} cg_compiled;

cg_compiled cg_compile_kernels(cg_target target);

#endif
