// A stand-in for CUDA's driver, NVRTC and cuFFT, whose memory is the host's.
//
// It is as strict as they may be: no work is done until somebody waits for it, new memory holds NaNs, and a call
// needs a current context. Where cuda.h can be found, its functions are held to the real declarations.
#include <dlfcn.h>

#include <complex>
#include <cstring>
#include <deque>
#include <functional>
#include <map>
#include <mutex>
#include <string>
#include <vector>

#include "launch.h"
#include "module.h"
#include "threads.h"

#if __has_include(<cuda.h>)
#include <cuda.h>
#else
typedef int CUresult, CUdevice, CUdevice_attribute, CUpointer_attribute;
typedef unsigned long long CUdeviceptr;
typedef struct CUctx_st *CUcontext;
typedef struct CUstream_st *CUstream;
typedef struct CUmod_st *CUmodule;
typedef struct CUfunc_st *CUfunction;
enum {
    CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT = 16, CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR = 75,
    CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR = 76, CU_POINTER_ATTRIBUTE_DEVICE_POINTER = 3,
    CU_MEMHOSTALLOC_DEVICEMAP = 2,
};
#endif

namespace {

enum { INVALID_VALUE = 1, OUT_OF_MEMORY = 2, INVALID_DEVICE = 101, INVALID_CONTEXT = 201, NOT_FOUND = 500, FAULT = 700 };

std::recursive_mutex lock;
thread_local std::vector<CUcontext> contexts;
const CUcontext PRIMARY = (CUcontext)0x1000;
std::map<std::string, long long> numbers; // the tests' settings, and counts for them
std::map<char *, size_t> blocks;
std::map<CUstream, std::deque<std::function<void()>>> streams;
struct Plan {
    long long length, stride, distance, count;
    int type;
    void *work;
    CUstream stream;
};
std::map<int, Plan> plans;

bool is_on_device(const void *address)
{
    auto after = blocks.upper_bound((char *)address);
    return after != blocks.begin() && (char *)address < std::prev(after)->first + std::prev(after)->second;
}

void drain(CUstream stream)
{
    for (auto &queue = streams[stream]; !queue.empty(); queue.pop_front())
        if (!numbers["has_faulted"])
            queue.front()();
}

void drain_all()
{
    for (auto &stream : streams)
        drain(stream.first);
}

// "fail NAME" is the number of the call that is to fail, and of all after it. "error" is its code.
int complaint(const std::string &name, bool needs_context)
{
    const long long call = ++numbers[name], first_to_fail = numbers["fail " + name];
    if (first_to_fail && call >= first_to_fail)
        return (int)numbers["error"];
    return !needs_context ? 0 : contexts.empty() ? INVALID_CONTEXT : numbers["has_faulted"] ? FAULT : 0;
}

template <typename Real> void transform(const Plan &plan, std::complex<Real> *numbers)
{
    std::vector<std::complex<double>> roots(plan.length), line(plan.length);
    for (long long k = 0; k < plan.length; k++)
        roots[k] = std::polar(1.0, -2 * M_PI * k / plan.length);
    for (long long column = 0; column < plan.count; column++, numbers += plan.distance) {
        for (long long j = 0; j < plan.length; j++)
            line[j] = numbers[j * plan.stride];
        for (long long k = 0; k < plan.length; k++) {
            std::complex<double> sum = 0;
            for (long long j = 0; j < plan.length; j++)
                sum += line[j] * roots[j * k % plan.length];
            numbers[k * plan.stride] = sum;
        }
    }
}

template <typename Real> int execute(int handle, void *in, void *out, int direction, int type)
{
    const Plan plan = plans.at(handle);
    if (in != out || direction != -1 || plan.type != type || !plan.work)
        return INVALID_VALUE;
    streams[plan.stream].push_back([=] { memset(plan.work, 0xff, 1024), transform(plan, (std::complex<Real> *)in); });
    return 0;
}

}

#define ENTER(needs_context)                                                                               \
    std::lock_guard<std::recursive_mutex> guard(lock);                                                     \
    if (const int code = complaint(__func__, needs_context))                                               \
        return (CUresult)code
#define DONE(code) return (CUresult)(code)

extern "C" {

void stand_in_reset() { drain_all(), numbers.clear(); }
void stand_in_set(const char *name, long long value) { numbers[name] = value; }
long long stand_in_get(const char *name) { return strcmp(name, "blocks") ? numbers[name] : blocks.size(); }

// For a library whose arrays are to count as the device's. A size of 0 forgets one.
void stand_in_register(char *block, size_t bytes) { bytes ? (void)(blocks[block] = bytes) : (void)blocks.erase(block); }

CUresult cuInit(unsigned) { ENTER(false); DONE(0); }
CUresult cuGetErrorString(CUresult code, const char **text) { *text = (int)code == FAULT ? "an illegal address" : "refused"; DONE(0); }
CUresult cuDriverGetVersion(int *version) { ENTER(false); *version = 12040 + numbers["later_driver"]; DONE(0); }
CUresult cuDeviceGet(CUdevice *card, int ordinal) { ENTER(false); *card = 0; DONE(ordinal ? INVALID_DEVICE : 0); }

CUresult cuDeviceGetAttribute(int *value, CUdevice_attribute attribute, CUdevice)
{
    ENTER(false);
    const int capability = 90 + numbers["later_card"];
    *value = attribute == CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT       ? 3 + numbers["more_multiprocessors"]
           : attribute == CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR ? capability / 10
           : attribute == CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR ? capability % 10 : -1;
    DONE(*value < 0);
}

CUresult cuDevicePrimaryCtxRetain(CUcontext *context, CUdevice) { ENTER(false); *context = PRIMARY; DONE(0); }
CUresult cuDevicePrimaryCtxRelease_v2(CUdevice) { ENTER(false); DONE(0); }
CUresult cuCtxGetCurrent(CUcontext *context) { ENTER(false); *context = contexts.empty() ? nullptr : contexts.back(); DONE(0); }
CUresult cuCtxGetDevice(CUdevice *card) { ENTER(true); *card = 0; DONE(0); }
CUresult cuCtxPushCurrent_v2(CUcontext context) { ENTER(false); contexts.push_back(context); DONE(context != PRIMARY); }
CUresult cuCtxPopCurrent_v2(CUcontext *context) { ENTER(false); *context = contexts.back(), contexts.pop_back(); DONE(0); }
CUresult cuCtxSynchronize() { ENTER(true); drain_all(); DONE(numbers["has_faulted"] ? FAULT : 0); }
CUresult cuStreamSynchronize(CUstream stream) { ENTER(true); drain(stream); DONE(numbers["has_faulted"] ? FAULT : 0); }

// Its "code" is the compiler's options.
CUresult cuModuleLoadData(CUmodule *module, const void *code)
{
    ENTER(true);
    const char *options = (const char *)code;
    Dl_info own;
    dladdr((void *)stand_in_reset, &own);
    const char *precision = strstr(options, "CG_REAL_SIZE=4") ? "float" : strstr(options, "CG_PAIR_SIZE=4") ? "mixed" : "double";
    void *library = dlopen((std::string(own.dli_fname) + "." + precision).c_str(), RTLD_NOW);
    numbers["has_ptx"] = strstr(options, "compute_") != nullptr;
    *module = (CUmodule)dlsym(library, "kernels");
    DONE(!strstr(options, "--fmad=false"));
}

CUresult cuModuleUnload(CUmodule) { ENTER(true); DONE(0); }

CUresult cuModuleGetFunction(CUfunction *function, CUmodule module, const char *name)
{
    ENTER(true);
    Kernel *kernel = (Kernel *)module;
    while (kernel->name && strcmp(kernel->name, name))
        kernel++;
    *function = (CUfunction)kernel;
    DONE(kernel->name ? 0 : NOT_FOUND);
}

CUresult cuOccupancyMaxActiveBlocksPerMultiprocessor(int *count, CUfunction, int, size_t) { ENTER(true); *count = 1; DONE(0); }

// "fault" is the number of the launch that faults, and "skip KERNEL" makes one do nothing.
CUresult cuLaunchKernel(CUfunction function, unsigned blocks, unsigned rows, unsigned layers, unsigned threads, unsigned height,
                        unsigned depth, unsigned shared, CUstream stream, void **parameters, void **extra)
{
    ENTER(true);
    static_assert(sizeof(cg_launch) <= 4096, "a kernel's parameters are limited");
    if (!blocks || rows * layers * height * depth != 1 || threads != CG_THREADS || shared || extra)
        DONE(INVALID_VALUE);
    const Kernel *kernel = (const Kernel *)function;
    const cg_launch launch = *(const cg_launch *)parameters[0];
    const bool faults = numbers[__func__] == numbers["fault"], is_skipped = numbers[std::string("skip ") + kernel->name];
    numbers["stream"] = (intptr_t)stream;
    streams[stream].push_back([=] {
        if (!(numbers["has_faulted"] = faults) && !is_skipped)
            run_grid(kernel->run, &launch, blocks, threads);
    });
    DONE(0);
}

CUresult cuMemAlloc_v2(CUdeviceptr *block, size_t bytes)
{
    ENTER(true);
    char *made = bytes ? (char *)aligned_alloc(256, (bytes + 255) / 256 * 256) : nullptr;
    if (made)
        blocks[made] = bytes, *block = (CUdeviceptr)memset(made, 0xff, bytes);
    DONE(made ? 0 : bytes ? OUT_OF_MEMORY : INVALID_VALUE);
}

CUresult cuMemFree_v2(CUdeviceptr block)
{
    ENTER(true);
    drain_all();
    if (!blocks.erase((char *)block))
        abort();
    free((void *)block);
    DONE(0);
}

CUresult cuMemHostAlloc(void **block, size_t bytes, unsigned flags) { ENTER(true); *block = malloc(bytes); DONE(!(flags & CU_MEMHOSTALLOC_DEVICEMAP)); }
CUresult cuMemHostGetDevicePointer_v2(CUdeviceptr *address, void *block, unsigned flags) { ENTER(true); *address = (CUdeviceptr)block; DONE(flags); }
CUresult cuMemFreeHost(void *block) { ENTER(true); drain_all(), free(block); DONE(0); }

CUresult cuMemsetD8Async(CUdeviceptr start, unsigned char value, size_t bytes, CUstream stream)
{
    ENTER(true);
    streams[stream].push_back([=] { memset((void *)start, value, bytes); });
    DONE(0);
}

CUresult cuMemcpyAsync(CUdeviceptr to, CUdeviceptr from, size_t bytes, CUstream stream)
{
    ENTER(true);
    if (is_on_device((void *)to) != is_on_device((void *)from))
        numbers["longest_crossing"] = std::max<long long>(numbers["longest_crossing"], bytes);
    streams[stream].push_back([=] { memcpy((void *)to, (void *)from, bytes); });
    DONE(0);
}

CUresult cuPointerGetAttribute(void *value, CUpointer_attribute attribute, CUdeviceptr address)
{
    ENTER(true);
    *(CUdeviceptr *)value = address;
    DONE(attribute != CU_POINTER_ATTRIBUTE_DEVICE_POINTER || !is_on_device((void *)address));
}

int nvrtcVersion(int *major, int *minor) { *major = 12, *minor = 4; return 0; }
int nvrtcGetNumSupportedArchs(int *count) { *count = 3; return 0; }
int nvrtcGetSupportedArchs(int *known) { known[0] = 70, known[1] = 80, known[2] = 90; return 0; }
int nvrtcCreateProgram(std::string **program, const char *, const char *, int, const char *const *, const char *const *) { ENTER(false); *program = new std::string; return 0; }

int nvrtcCompileProgram(std::string *program, int count, const char *const *options)
{
    ENTER(false);
    for (int k = 0; k < count; k++)
        *program += options[k];
    return 0;
}

int nvrtcGetProgramLogSize(std::string *, size_t *bytes) { *bytes = sizeof "the log"; return 0; }
int nvrtcGetProgramLog(std::string *, char *log) { strcpy(log, "the log"); return 0; }
int nvrtcGetCUBINSize(std::string *program, size_t *bytes) { *bytes = program->size() + 1; return 0; }
int nvrtcGetCUBIN(std::string *program, char *code) { strcpy(code, program->c_str()); return !strstr(code, "=sm_"); }
int nvrtcGetPTXSize(std::string *program, size_t *bytes) { return nvrtcGetCUBINSize(program, bytes); }
int nvrtcGetPTX(std::string *program, char *code) { strcpy(code, program->c_str()); return 0; }
int nvrtcDestroyProgram(std::string **program) { delete *program; return 0; }

int cufftCreate(int *handle) { ENTER(true); static int made; plans[*handle = ++made] = {}; return 0; }
int cufftSetAutoAllocation(int, int allocates) { ENTER(true); return allocates; }

int cufftMakePlanMany64(int handle, int rank, long long *lengths, long long *in_lengths, long long stride, long long distance,
                        long long *out_lengths, long long out_stride, long long out_distance, int type, long long count, size_t *bytes)
{
    ENTER(true);
    plans.at(handle) = {lengths[0], stride, distance, count, type}, *bytes = 1024 + 8 * lengths[0];
    return rank != 1 || !in_lengths || !out_lengths || out_stride != stride || out_distance != distance;
}

int cufftSetWorkArea(int handle, void *work) { ENTER(true); plans.at(handle).work = work; return 0; }
int cufftSetStream(int handle, CUstream stream) { ENTER(true); plans.at(handle).stream = stream; return 0; }
int cufftExecC2C(int handle, void *in, void *out, int direction) { ENTER(true); return execute<float>(handle, in, out, direction, 0x29); }
int cufftExecZ2Z(int handle, void *in, void *out, int direction) { ENTER(true); return execute<double>(handle, in, out, direction, 0x69); }
int cufftDestroy(int handle) { ENTER(false); return !plans.erase(handle); }
}
