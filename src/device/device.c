/* What all devices share: the back end's table, their memory, and their health. */
#include "device.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Far more than a launch costs, and still in the second cache of a large card. */
enum { TILE_ELEMENTS = 1 << 22 };

void cg_fail_device(cg_device *device, cg_health health, const char *format, ...)
{
    if (device->health)
        return;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(device->complaint, sizeof device->complaint, format, arguments);
    va_end(arguments);
    device->health = health;
}

cg_health cg_prepare_device(cg_device *device, cg_precision precision)
{
    if (device->health || device->is_prepared[precision])
        return device->health;
    if (!device->scratch && !(device->scratch = device->kind->allocate(device, CG_SCRATCH * sizeof(double))))
        cg_fail_device(device, CG_OUT_OF_MEMORY, "the device has no memory for its sums");
    if (!device->health)
        device->kind->prepare(device, precision);
    if (!device->health)
        cg_check_kernels(device, precision);
    device->is_prepared[precision] = 1;
    return device->health;
}

cg_health cg_await_device(cg_device *device, int for_all_streams)
{
    if (!device->health)
        device->kind->await(device, for_all_streams);
    return device->health;
}

int cg_device_reaches(cg_device *device, const void *address)
{
    return !device->health && device->kind->reaches(device, address);
}

void cg_close_device(cg_device *device)
{
    if (!device)
        return;
    cg_await_device(device, 1);
    if (device->scratch)
        device->kind->release(device, device->scratch);
    device->kind->close(device);
    free(device);
}

void *cg_allocate_on_device(cg_device *device, int64_t bytes)
{
    if (device->health)
        return NULL;
    return device->allocate ? device->allocate(device->allocator, bytes) : device->kind->allocate(device, bytes);
}

void cg_release_on_device(cg_device *device, void *block)
{
    if (!block)
        return;
    cg_await_device(device, 1); /* an allocator may hand it out at once, and the stream may be gone */
    if (device->release)
        device->release(device->allocator, block);
    else
        device->kind->release(device, block);
}

static int has_failed(cg_space *space)
{
    const cg_device *device = space->device;
    if (device->health)
        space->news.failed_rank = 1;
    return device->health != CG_SOUND;
}

static void pass(cg_space *space, cg_kernel kernel, const void *operands, int64_t n, double *results, int count)
{
    cg_launch_pass(space->device, space->precision, kernel, operands, n, results, count);
    for (int k = has_failed(space) ? 0 : count; k < count; k++)
        results[k] = NAN;
}

static void clear(cg_space *space, void *start, int64_t bytes)
{
    cg_device *device = space->device;
    if (!has_failed(space) && bytes)
        device->kind->clear(device, start, bytes);
}

static void *allocate(cg_space *space, int64_t bytes)
{
    void *block = cg_allocate_on_device(space->device, bytes);
    clear(space, block, block ? bytes : 0);
    return block;
}

static void release(cg_space *space, void *block) { cg_release_on_device(space->device, block); }

static int copy(cg_space *space, void *to, const void *from, int64_t bytes, cg_route route)
{
    cg_device *device = space->device;
    if (!device->health && bytes)
        device->kind->copy(device, to, from, bytes, route);
    cg_await_device(device, 0);
    return has_failed(space);
}

static int copy_in(cg_space *space, void *to, const void *from, int64_t bytes)
{
    return copy(space, to, from, bytes, CG_INWARDS);
}

static int copy_out(cg_space *space, void *to, const void *from, int64_t bytes)
{
    return copy(space, to, from, bytes, CG_OUTWARDS) && memset(to, 0, (size_t)bytes);
}

const cg_back_end cg_on_device = {pass, allocate, release, clear, copy_in, copy_out, 0, TILE_ELEMENTS};
