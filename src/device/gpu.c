/* A CUDA GPU as a device, through the driver's own interface.
 *
 * It waits by the driver, and never by polling memory, so a kernel that faults is an error and not a hang.
 */
#include "gpu.h"

#include <stdlib.h>
#include <string.h>

#include "compiler.h"

/* As cuda.h has them. */
enum {
    OUT_OF_MEMORY = 2,
    MULTIPROCESSOR_COUNT = 16, CAPABILITY_MAJOR = 75, CAPABILITY_MINOR = 76,
    HOST_ALLOC_PORTABLE = 1, HOST_ALLOC_DEVICE_MAP = 2,
    POINTER_ON_DEVICE = 3,
};

/* Where there are results, a thread has at least so many elements, which repay its part in the sums. */
enum { ELEMENTS_A_THREAD = 4 };

#ifdef _WIN32
#define DRIVER_FILE "nvcuda.dll"
#else
#define DRIVER_FILE "libcuda.so.1"
#endif

static int succeeds(cg_gpu *gpu, const char *function, int code)
{
    const char *text = NULL;
    if (code && (gpu->driver.cuGetErrorString(code, &text) || !text))
        text = "an unknown error";
    if (code)
        cg_fail_device(&gpu->device, code == OUT_OF_MEMORY ? CG_OUT_OF_MEMORY : CG_FAULTED,
                       "CUDA's %s has failed with error %d: %s", function, code, text);
    return !code;
}

#define CALL(function, ...) succeeds(gpu, #function, gpu->driver.function(__VA_ARGS__))

int cg_enter_gpu(cg_gpu *gpu) { return gpu->context && CALL(cuCtxPushCurrent_v2, gpu->context); }

void cg_leave_gpu(cg_gpu *gpu)
{
    void *context;
    CALL(cuCtxPopCurrent_v2, &context);
}

/* Declares `gpu`, and runs the statement that follows in its context, unless that cannot be entered. */
#define IN_CONTEXT(device) for (cg_gpu *gpu = (cg_gpu *)(device); gpu && cg_enter_gpu(gpu); cg_leave_gpu(gpu), gpu = NULL)

static void find_kernels(cg_gpu *gpu, cg_precision precision)
{
#define SPELL(name, sum, sums, first_by_row) "cg_" #name,
    static const char *const names[] = {CG_DEVICE_KERNELS(SPELL)};
    for (int k = 0, blocks; k < CG_DEVICE_KERNEL_COUNT; k++) {
        void **function = &gpu->kernels[precision][k].function;
        if (!CALL(cuModuleGetFunction, function, gpu->modules[precision], names[k])
            || !CALL(cuOccupancyMaxActiveBlocksPerMultiprocessor, &blocks, *function, CG_THREADS, 0))
            return;
        blocks = (blocks > 1 ? blocks : 1) * gpu->multiprocessors;
        gpu->kernels[precision][k].most_blocks = blocks < CG_MOST_BLOCKS ? blocks : CG_MOST_BLOCKS;
    }
}

static void prepare(cg_device *device, cg_precision precision)
{
    const cg_gpu *card = (cg_gpu *)device;
    const cg_compiled made = cg_compile_kernels((cg_target){card->capability, card->driver_major, precision, card->folders});
    if (!made.code)
        cg_fail_device(device, CG_FAULTED, "the kernels cannot be compiled: %s", made.log ? made.log : "NVRTC has failed");
    else
        IN_CONTEXT(device)
            if (CALL(cuModuleLoadData, &gpu->modules[precision], made.code))
                find_kernels(gpu, precision);
    free(made.code), free(made.log);
}

static void launch(cg_device *device, cg_precision precision, cg_device_kernel kernel, cg_launch *l, double *results)
{
    IN_CONTEXT(device) {
        const int64_t wanted = l->elements / (CG_THREADS * (l->results ? ELEMENTS_A_THREAD : 1)) + 1;
        const int most = gpu->kernels[precision][kernel].most_blocks;
        l->of_blocks = device->scratch, l->totals = gpu->totals_there, l->arrived = gpu->arrived;
        if (CALL(cuLaunchKernel, gpu->kernels[precision][kernel].function, (unsigned)(wanted < most ? wanted : most), 1, 1,
                 CG_THREADS, 1, 1, 0, device->stream, (void *[]){l}, NULL)
            && l->results && CALL(cuStreamSynchronize, device->stream))
            memcpy(results, gpu->totals, l->results * sizeof *results);
    }
}

static void *allocate(cg_device *device, int64_t bytes)
{
    void *block = NULL;
    IN_CONTEXT(device) {
        const int code = gpu->driver.cuMemAlloc_v2(&block, (size_t)bytes);
        if (code == OUT_OF_MEMORY || !succeeds(gpu, "cuMemAlloc", code))
            block = NULL;
    }
    return block;
}

static void release(cg_device *device, void *block) { IN_CONTEXT(device) CALL(cuMemFree_v2, block); }

static void clear(cg_device *device, void *start, int64_t bytes)
{
    IN_CONTEXT(device) CALL(cuMemsetD8Async, start, 0, (size_t)bytes, device->stream);
}

/* The driver knows the route from the addresses. */
static void copy(cg_device *device, void *to, const void *from, int64_t bytes, cg_route route)
{
    IN_CONTEXT(device) CALL(cuMemcpyAsync, to, from, (size_t)bytes, device->stream);
}

static void await(cg_device *device, int for_all_streams)
{
    IN_CONTEXT(device) {
        if (for_all_streams)
            succeeds(gpu, "cuCtxSynchronize", gpu->driver.cuCtxSynchronize());
        else
            CALL(cuStreamSynchronize, device->stream);
    }
}

static int reaches(cg_device *device, const void *address)
{
    void *known_as = NULL;
    IN_CONTEXT(device)
        if (gpu->driver.cuPointerGetAttribute(&known_as, POINTER_ON_DEVICE, address))
            known_as = NULL;
    return known_as == address;
}

static void close_gpu(cg_device *device)
{
    IN_CONTEXT(device) {
        cg_close_cufft(gpu);
        for (int precision = 0; precision < CG_PRECISIONS; precision++)
            if (gpu->modules[precision])
                gpu->driver.cuModuleUnload(gpu->modules[precision]);
        if (gpu->arrived)
            gpu->driver.cuMemFree_v2(gpu->arrived);
        if (gpu->totals)
            gpu->driver.cuMemFreeHost(gpu->totals);
    }
    cg_gpu *gpu = (cg_gpu *)device;
    if (gpu->has_retained_context)
        gpu->driver.cuDevicePrimaryCtxRelease_v2(gpu->card);
    free(gpu->folders);
}

static const cg_device_kind cuda = {prepare, launch, allocate, release, clear, copy, await, reaches, close_gpu};

/* The frameworks all use a card's primary context. */
static int find_context(cg_gpu *gpu, int ordinal)
{
    if (!CALL(cuInit, 0) || (ordinal < 0 && !CALL(cuCtxGetCurrent, &gpu->context)))
        return 0;
    if (gpu->context)
        return CALL(cuCtxGetDevice, &gpu->card);
    return gpu->has_retained_context = CALL(cuDeviceGet, &gpu->card, ordinal < 0 ? 0 : ordinal)
                                    && CALL(cuDevicePrimaryCtxRetain, &gpu->context, gpu->card);
}

static int survey_card(cg_gpu *gpu)
{
    int version, major, minor;
    if (!(CALL(cuDriverGetVersion, &version) && CALL(cuDeviceGetAttribute, &major, CAPABILITY_MAJOR, gpu->card)
          && CALL(cuDeviceGetAttribute, &minor, CAPABILITY_MINOR, gpu->card)
          && CALL(cuDeviceGetAttribute, &gpu->multiprocessors, MULTIPROCESSOR_COUNT, gpu->card)))
        return 0;
    gpu->driver_major = version / 1000, gpu->capability = 10 * major + minor;
    return 1;
}

static void make_room_for_sums(cg_device *device)
{
    IN_CONTEXT(device)
        if (CALL(cuMemHostAlloc, (void **)&gpu->totals, CG_MAX_RESULTS * sizeof(double),
                 HOST_ALLOC_PORTABLE | HOST_ALLOC_DEVICE_MAP)
            && CALL(cuMemHostGetDevicePointer_v2, (void **)&gpu->totals_there, gpu->totals, 0)
            && CALL(cuMemAlloc_v2, (void **)&gpu->arrived, sizeof *gpu->arrived)
            && CALL(cuMemsetD8Async, gpu->arrived, 0, sizeof *gpu->arrived, NULL))
            CALL(cuStreamSynchronize, NULL);
}

cg_device *cg_open_cuda(int ordinal, const char *folders)
{
    static const char *const names[] = {CG_DRIVER_FUNCTIONS(CG_FUNCTION_NAME) NULL};
    cg_gpu *gpu = calloc(1, sizeof *gpu);
    if (!gpu || !(gpu->folders = malloc(strlen(folders) + 1))) {
        free(gpu);
        return NULL;
    }
    strcpy(gpu->folders, folders);
    gpu->device.kind = &cuda;
    if (!cg_load_cuda_library(DRIVER_FILE, NULL, names, &gpu->driver))
        cg_fail_device(&gpu->device, CG_FAULTED, "no CUDA driver was found: " DRIVER_FILE " cannot be loaded");
    else if (find_context(gpu, ordinal) && survey_card(gpu))
        make_room_for_sums(&gpu->device);
    return &gpu->device;
}
