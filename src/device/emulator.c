/* The emulated device. See emulator.h. */
#include "emulator.h"

#include <stdlib.h>
#include <string.h>

#include "device.h"

/* A GPU's memory is not cleared for it either. */
enum { STALE_BYTE = 0xff };

static void prepare(cg_device *device, cg_precision precision) {}

static void launch(cg_device *device, cg_precision precision, cg_device_kernel kernel, cg_launch *l, double *results)
{
    static cg_emulated_table *const tables[] = {&cg_emulated_double, &cg_emulated_mixed, &cg_emulated_float};
    for (int k = 0; k < l->results; k++)
        results[k] = k ? 0 : l->least;
    (*tables[precision])[kernel](l, results);
}

static void *allocate(cg_device *device, int64_t bytes)
{
    void *block = malloc((size_t)bytes);
    return block ? cg_unveiled(memset(block, STALE_BYTE, (size_t)bytes)) : NULL;
}

static void release(cg_device *device, void *block) { free(cg_unveiled(block)); }

static void clear(cg_device *device, void *start, int64_t bytes) { memset(cg_unveiled(start), 0, (size_t)bytes); }

static void copy(cg_device *device, void *to, const void *from, int64_t bytes, cg_route route)
{
    memcpy(route == CG_OUTWARDS ? to : cg_unveiled(to), route == CG_INWARDS ? from : cg_unveiled(from), (size_t)bytes);
}

static void await(cg_device *device, int for_all_streams) {}

static int reaches(cg_device *device, const void *address) { return (uintptr_t)cg_unveiled(address) < (uintptr_t)address; }

static void close_emulator(cg_device *device) {}

static const cg_device_kind emulator = {prepare, launch, allocate, release, clear, copy, await, reaches, close_emulator};

cg_device *cg_open_emulator(void)
{
    cg_device *device = calloc(1, sizeof *device);
    if (device)
        device->kind = &emulator;
    return device;
}
