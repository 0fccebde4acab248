/* The filter's transforms on a GPU, by cuFFT. Its plans are made once, and their memory is the allocator's. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "gpu.h"

#define CUFFT_FUNCTIONS(F)                                                                                 \
    F(cufftCreate, (int *plan))                                                                            \
    F(cufftSetAutoAllocation, (int plan, int allocates))                                                   \
    F(cufftMakePlanMany64, (int plan, int rank, long long *lengths, long long *in_lengths, long long in_stride, \
                            long long in_distance, long long *out_lengths, long long out_stride,           \
                            long long out_distance, int type, long long count, size_t *work_bytes))        \
    F(cufftSetWorkArea, (int plan, void *work))                                                            \
    F(cufftSetStream, (int plan, void *stream))                                                            \
    F(cufftExecC2C, (int plan, void *in, void *out, int direction))                                        \
    F(cufftExecZ2Z, (int plan, void *in, void *out, int direction))                                        \
    F(cufftDestroy, (int plan))

/* As cufft.h has them. */
enum { ALLOC_FAILED = 2, FORWARD = -1, C2C = 0x29, Z2Z = 0x69 };

/* A field has a few for each axis. */
enum { MOST_PLANS = 128 };

#ifdef _WIN32
#define CUFFT_FILE "cufft64_%d.dll"
#else
#define CUFFT_FILE "libcufft.so.%d"
#endif

typedef struct {
    intptr_t length, count;
    int is_single, handle;
    size_t work_bytes;
} plan;

typedef struct cg_cufft {
    struct {
        CUFFT_FUNCTIONS(CG_FUNCTION_POINTER)
    } library;
    plan plans[MOST_PLANS];
    int plan_count;
    void *work;
    size_t work_bytes;
} cufft;

/* A lack of memory is no failure of the device. */
static int succeeds(cg_gpu *gpu, const char *function, int code)
{
    if (code && code != ALLOC_FAILED)
        cg_fail_device(&gpu->device, CG_FAULTED, "%s has failed with error %d", function, code);
    return !code;
}

#define CALL(function, ...) succeeds(gpu, #function, gpu->cufft->library.function(__VA_ARGS__))

static void destroy_plans(cg_gpu *gpu)
{
    cg_await_device(&gpu->device, 1);
    while (gpu->cufft->plan_count)
        gpu->cufft->library.cufftDestroy(gpu->cufft->plans[--gpu->cufft->plan_count].handle);
}

static const plan *plan_for(cg_gpu *gpu, intptr_t length, intptr_t count, int is_single)
{
    cufft *fft = gpu->cufft;
    for (const plan *p = fft->plans; p < fft->plans + fft->plan_count; p++)
        if (p->length == length && p->count == count && p->is_single == is_single)
            return p;
    if (fft->plan_count == MOST_PLANS)
        destroy_plans(gpu);
    plan made = {length, count, is_single};
    long long lengths[] = {length};
    if (!CALL(cufftCreate, &made.handle))
        return NULL;
    if (CALL(cufftSetAutoAllocation, made.handle, 0)
        && CALL(cufftMakePlanMany64, made.handle, 1, lengths, lengths, count, 1, lengths, count, 1, is_single ? C2C : Z2Z,
                count, &made.work_bytes)) {
        fft->plans[fft->plan_count] = made;
        return fft->plans + fft->plan_count++;
    }
    fft->library.cufftDestroy(made.handle);
    return NULL;
}

void cg_release_cufft_memory(cg_device *device)
{
    cufft *fft = ((cg_gpu *)device)->cufft;
    if (fft)
        cg_release_on_device(device, fft->work), fft->work = NULL, fft->work_bytes = 0;
}

static int has_work_area(cg_gpu *gpu, size_t bytes)
{
    if (bytes > gpu->cufft->work_bytes) {
        cg_release_cufft_memory(&gpu->device);
        if ((gpu->cufft->work = cg_allocate_on_device(&gpu->device, (int64_t)bytes)))
            gpu->cufft->work_bytes = bytes;
    }
    return bytes <= gpu->cufft->work_bytes;
}

int cg_transform_by_cufft(void *device, void *numbers, intptr_t length, intptr_t count, int is_single)
{
    cg_gpu *gpu = device;
    if (gpu->device.health || !cg_enter_gpu(gpu))
        return 1;
    const plan *p = plan_for(gpu, length, count, is_single != 0);
    const int is_done = p && has_work_area(gpu, p->work_bytes)
                     && (!p->work_bytes || CALL(cufftSetWorkArea, p->handle, gpu->cufft->work))
                     && CALL(cufftSetStream, p->handle, gpu->device.stream)
                     && (is_single ? CALL(cufftExecC2C, p->handle, numbers, numbers, FORWARD)
                                   : CALL(cufftExecZ2Z, p->handle, numbers, numbers, FORWARD));
    cg_leave_gpu(gpu);
    return !is_done;
}

/* A 1 in the second row of the last column turns into a wave there. */
static void check_transform(cg_device *device)
{
    enum { LENGTH = 6, COUNT = 3 };
    float numbers[LENGTH][COUNT][2] = {[1][COUNT - 1][0] = 1};
    cg_space space = {.back_end = &cg_on_device, .device = device};
    cg_on_device.copy_in(&space, device->scratch, numbers, sizeof numbers);
    if (cg_transform_by_cufft(device, device->scratch, LENGTH, COUNT, 1))
        cg_fail_device(device, CG_OUT_OF_MEMORY, "the device has no memory for cuFFT");
    cg_release_cufft_memory(device);
    cg_on_device.copy_out(&space, numbers, device->scratch, sizeof numbers);
    for (int row = 0; row < LENGTH; row++)
        for (int column = 0; column < COUNT; column++) {
            const double angle = -8 * atan(1) * row / LENGTH, size = column == COUNT - 1;
            if (!(hypot(numbers[row][column][0] - size * cos(angle), numbers[row][column][1] - size * sin(angle)) < 1e-4))
                cg_fail_device(device, CG_DISAGREES, "cuFFT disagrees with the host's transform");
        }
}

cg_health cg_prepare_cufft(cg_device *device)
{
    static const char *const names[] = {CUFFT_FUNCTIONS(CG_FUNCTION_NAME) NULL};
    cg_gpu *gpu = (cg_gpu *)device;
    char file[64];
    if (device->health || gpu->cufft)
        return device->health;
    if (!(gpu->cufft = calloc(1, sizeof(cufft)))) {
        cg_fail_device(device, CG_OUT_OF_MEMORY, "there is no memory for cuFFT's plans");
        return device->health;
    }
    /* That of CUDA 12 is number 11, and so on. */
    for (int number = gpu->driver_major - 1; number >= 11; number--) {
        snprintf(file, sizeof file, CUFFT_FILE, number);
        if (cg_load_cuda_library(file, gpu->folders, names, &gpu->cufft->library)) {
            check_transform(device);
            return device->health;
        }
    }
    cg_fail_device(device, CG_FAULTED, "the filter needs cuFFT, and none was found; install nvidia-cufft-cu12, name its "
                                       "folder in CGCORE_CUDA_PATH, or set precond to 'pairs'");
    return device->health;
}

void cg_close_cufft(cg_gpu *gpu)
{
    if (!gpu->cufft)
        return;
    cg_release_cufft_memory(&gpu->device);
    destroy_plans(gpu);
    free(gpu->cufft);
}
