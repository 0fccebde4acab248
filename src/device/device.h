/* A device as the back end of a space: a GPU, or the emulator that stands in for one. */
#ifndef CG_DEVICE_H
#define CG_DEVICE_H

#include "launch.h"
#include "space.h"

typedef struct cg_device cg_device;

typedef enum { CG_SOUND, CG_FAULTED, CG_OUT_OF_MEMORY, CG_DISAGREES } cg_health;
typedef enum { CG_INWARDS, CG_OUTWARDS, CG_WITHIN } cg_route;

/* What differs between the two. None but `release` and `close` is called after a failure. */
typedef struct {
    void (*prepare)(cg_device *device, cg_precision precision);
    /* It waits only if there are results. */
    void (*launch)(cg_device *device, cg_precision precision, cg_device_kernel kernel, cg_launch *launch,
                   double *results);
    void *(*allocate)(cg_device *device, int64_t bytes); /* NULL if there is no memory, which is no failure */
    void (*release)(cg_device *device, void *block);
    void (*clear)(cg_device *device, void *start, int64_t bytes);
    void (*copy)(cg_device *device, void *to, const void *from, int64_t bytes, cg_route route);
    void (*await)(cg_device *device, int for_all_streams);
    int (*reaches)(cg_device *device, const void *address);
    void (*close)(cg_device *device);
} cg_device_kind;

struct cg_device {
    const cg_device_kind *kind;
    void *stream; /* the front end may change it, once the device has been waited for */

    /* A framework's allocator, in place of the device's own; or NULL. */
    void *(*allocate)(void *allocator, int64_t bytes);
    void (*release)(void *allocator, void *block);
    void *allocator;

    cg_health health; /* the first failure sticks */
    char complaint[400];

    double *scratch; /* CG_SCRATCH doubles, from the first `cg_prepare_device` */
    int is_prepared[CG_PRECISIONS];
};

extern const cg_back_end cg_on_device;

/* These return NULL only if the host has no memory. Any other failure shows in the device's health.
 *
 * An `ordinal` of -1 takes the thread's current context, if it has one. CUDA's libraries are looked for in the
 * folders of CGCORE_CUDA_PATH, then as the system does, and then in `folders`, a list like PATH. */
cg_device *cg_open_emulator(void);
cg_device *cg_open_cuda(int ordinal, const char *folders);
void cg_close_device(cg_device *device); /* NULL is allowed */

/* Load the kernels of a precision, and check them against the host's. These three return the health. */
cg_health cg_prepare_device(cg_device *device, cg_precision precision);

/* Wait for its own work, or for all on the GPU. */
cg_health cg_await_device(cg_device *device, int for_all_streams);

/* For a GPU's filter. The transform is as in filter/fields.pxd; if it fails on a sound device, it lacked memory.
 * Its memory is the allocator's, until it is released. */
cg_health cg_prepare_cufft(cg_device *device);
int cg_transform_by_cufft(void *device, void *numbers, intptr_t length, intptr_t count, int is_single);
void cg_release_cufft_memory(cg_device *device);

/* Whether a kernel can read there. */
int cg_device_reaches(cg_device *device, const void *address);

/* As the back end's, but not cleared. */
void *cg_allocate_on_device(cg_device *device, int64_t bytes);
void cg_release_on_device(cg_device *device, void *block);

void cg_fail_device(cg_device *device, cg_health health, const char *format, ...) __attribute__((format(printf, 3, 4)));

/* launches.c: a pass as launches. self_check.c: what `cg_prepare_device` checks. */
void cg_launch_pass(cg_device *device, cg_precision precision, cg_kernel kernel, const void *operands, int64_t n,
                    double *results, int count);
void cg_check_kernels(cg_device *device, cg_precision precision);

#endif
