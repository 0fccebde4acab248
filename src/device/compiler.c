#include "compiler.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cuda_libraries.h"
#include "records.h"
#include "system.h"

/* From embed_source.py. */
extern const char cg_kernel_source[], cg_kernel_digest[];

#define NVRTC_FUNCTIONS(F)                                                                                 \
    F(nvrtcVersion, (int *major, int *minor))                                                              \
    F(nvrtcGetNumSupportedArchs, (int *count))                                                             \
    F(nvrtcGetSupportedArchs, (int *capabilities))                                                         \
    F(nvrtcCreateProgram, (void **program, const char *source, const char *name, int, const char *const *, \
                           const char *const *))                                                           \
    F(nvrtcCompileProgram, (void *program, int count, const char *const *options))                         \
    F(nvrtcGetProgramLogSize, (void *program, size_t *bytes))                                              \
    F(nvrtcGetProgramLog, (void *program, char *log))                                                      \
    F(nvrtcGetCUBINSize, (void *program, size_t *bytes))                                                   \
    F(nvrtcGetCUBIN, (void *program, char *code))                                                          \
    F(nvrtcGetPTXSize, (void *program, size_t *bytes))                                                     \
    F(nvrtcGetPTX, (void *program, char *code))                                                            \
    F(nvrtcDestroyProgram, (void **program))

typedef struct {
    NVRTC_FUNCTIONS(CG_FUNCTION_POINTER)
} nvrtc;

enum { OLDEST_MAJOR = 12, OLDEST_CAPABILITY = 70, MOST_CAPABILITIES = 256, NAME_BYTES = 64 };

#ifdef _WIN32
#define NVRTC_FILE "nvrtc64_%d0_0.dll"
#define BUILTINS_FILE "nvrtc-builtins64_%d%d.dll"
#else
#define NVRTC_FILE "libnvrtc.so.%d"
#define BUILTINS_FILE "libnvrtc-builtins.so.%d.%d"
#endif

/* The highest that it can compile for, up to the GPU's; or 0. */
static int nearest_capability(const nvrtc *compiler, int capability)
{
    int count = 0, known[MOST_CAPABILITIES], nearest = 0;
    if (compiler->nvrtcGetNumSupportedArchs(&count) || count > MOST_CAPABILITIES || compiler->nvrtcGetSupportedArchs(known))
        return 0;
    for (int k = 0; k < count; k++)
        if (nearest < known[k] && known[k] <= capability)
            nearest = known[k];
    return nearest;
}

/* The newest whose code the driver can load. Returns the capability to compile for, or 0. */
static int find_compiler(nvrtc *compiler, cg_target target)
{
    static const char *const names[] = {NVRTC_FUNCTIONS(CG_FUNCTION_NAME) NULL};
    char file[NAME_BYTES];
    for (int major = target.driver_major, capability; major >= OLDEST_MAJOR; major--) {
        snprintf(file, sizeof file, NVRTC_FILE, major);
        if (cg_load_cuda_library(file, target.folders, names, compiler)
            && (capability = nearest_capability(compiler, target.capability)))
            return capability;
    }
    return 0;
}

/* NVRTC opens them by name alone, and some of its wheels do not look in their own folder. */
static void load_builtins(const nvrtc *compiler)
{
    char path[CG_PATH_BYTES + NAME_BYTES];
    int major, minor;
    if (compiler->nvrtcVersion(&major, &minor) || !cg_find_library_of((void *)compiler->nvrtcVersion, path))
        return;
    char *name = path + strlen(path);
    while (name > path && name[-1] != '/' && name[-1] != '\\')
        name--;
    snprintf(name, NAME_BYTES, BUILTINS_FILE, major, minor);
    cg_open_library(path);
}

/* With a zero after it. */
static char *fetched(void *program, int (*measure)(void *, size_t *), int (*fetch)(void *, char *), size_t *bytes)
{
    char *content = measure(program, bytes) ? NULL : calloc(*bytes + 1, 1);
    if (content && fetch(program, content))
        free(content), content = NULL;
    return content;
}

/* For a card that is newer than the compiler it makes PTX, which the driver finishes. */
static cg_compiled compile(const nvrtc *compiler, cg_target target, int capability, size_t *bytes)
{
    const int is_native = capability == target.capability;
    char architecture[NAME_BYTES];
    snprintf(architecture, sizeof architecture, "--gpu-architecture=%s_%d", is_native ? "sm" : "compute", capability);
    /* A trial point must come out the same in every kernel that forms it, so no product is fused with a sum. */
    const char *const options[] = {
        architecture, "--fmad=false", "--std=c++17", "--device-as-default-execution-space", "--ptxas-options=-v",
        target.precision == CG_FLOAT ? "-DCG_REAL_SIZE=4" : "-DCG_REAL_SIZE=8",
        target.precision == CG_DOUBLE ? "-DCG_PAIR_SIZE=8" : "-DCG_PAIR_SIZE=4",
    };
    cg_compiled made = {NULL, NULL};
    void *program;
    size_t log_bytes;
    load_builtins(compiler);
    if (compiler->nvrtcCreateProgram(&program, cg_kernel_source, "cgcore.cu", 0, NULL, NULL))
        return made;
    if (!compiler->nvrtcCompileProgram(program, sizeof options / sizeof *options, options))
        made.code = is_native ? fetched(program, compiler->nvrtcGetCUBINSize, compiler->nvrtcGetCUBIN, bytes)
                              : fetched(program, compiler->nvrtcGetPTXSize, compiler->nvrtcGetPTX, bytes);
    made.log = fetched(program, compiler->nvrtcGetProgramLogSize, compiler->nvrtcGetProgramLog, &log_bytes);
    compiler->nvrtcDestroyProgram(&program);
    return made;
}

/* Returns 0 if there is no cache. */
static int find_cached_file(char *path, const nvrtc *compiler, cg_target target)
{
    char folder[CG_PATH_BYTES];
    int major = 0, minor = 0;
    return !compiler->nvrtcVersion(&major, &minor) && cg_make_cache_folder(folder)
        && snprintf(path, CG_PATH_BYTES, "%s/kernels-%s-%s-sm%d-nvrtc%d.%d-%d", folder, CG_VERSION, cg_kernel_digest,
                    target.capability, major, minor, target.precision) < CG_PATH_BYTES;
}

/* The cache's files are ledgers, which are written whole or not at all, and have checksums. */
static char *read_cached(const char *path)
{
    cg_ledger ledger;
    cg_record *root = cg_open_ledger(&ledger);
    cg_read_file(&ledger, path);
    const cg_entry *stored = cg_field(root, "code");
    char *code = stored && stored->kind == CG_BYTES ? calloc((size_t)stored->whole + 1, 1) : NULL;
    if (code)
        cg_read_array(&ledger, stored, code);
    if (ledger.failure)
        free(code), code = NULL;
    cg_close_ledger(&ledger);
    return code;
}

static void write_cached(const char *path, char *code, size_t bytes)
{
    cg_ledger ledger;
    cg_visit_items(cg_open_ledger(&ledger), "code", code, (int64_t)bytes, CG_BYTES);
    cg_write_file(&ledger, path);
    cg_close_ledger(&ledger);
}

static cg_compiled refusal(const char *format, int number, int other)
{
    enum { BYTES = 256 };
    char *log = malloc(BYTES);
    if (log)
        snprintf(log, BYTES, format, number, other);
    return (cg_compiled){NULL, log};
}

cg_compiled cg_compile_kernels(cg_target target)
{
    nvrtc compiler;
    char path[CG_PATH_BYTES];
    size_t bytes = 0;
    if (target.capability < OLDEST_CAPABILITY)
        return refusal("the GPU is sm_%d, and they need sm_%d or later", target.capability, OLDEST_CAPABILITY);
    if (target.driver_major < OLDEST_MAJOR)
        return refusal("the driver is for CUDA %d, and they need %d or later", target.driver_major, OLDEST_MAJOR);
    const int capability = find_compiler(&compiler, target);
    if (!capability)
        return refusal("no NVRTC was found for sm_%d and CUDA %d or before; install nvidia-cuda-nvrtc-cu12, or name its "
                       "folder in CGCORE_CUDA_PATH", target.capability, target.driver_major);
    const int has_cache = find_cached_file(path, &compiler, target);
    cg_compiled made = {has_cache ? read_cached(path) : NULL, NULL};
    if (!made.code && (made = compile(&compiler, target, capability, &bytes)).code && has_cache)
        write_cached(path, made.code, bytes);
    return made;
}
