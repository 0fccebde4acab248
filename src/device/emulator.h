/* The emulated device runs a GPU's element functions on the host, over memory that faults when any other code
 * touches it. Its addresses have a bit set that no mapped address has. A kernel flips that bit, so it faults in
 * its turn on an address of the host's. */
#ifndef CG_EMULATOR_H
#define CG_EMULATOR_H

#include "launch.h"

/* ARM ignores the top byte. */
static inline void *cg_unveiled(const void *address)
{
    return (void *)((uintptr_t)address ^ (uintptr_t)((uint64_t)1 << 54));
}

typedef void (*const cg_emulated_table[CG_DEVICE_KERNEL_COUNT])(const cg_launch *launch, double *totals);
extern cg_emulated_table cg_emulated_double, cg_emulated_mixed, cg_emulated_float;

#endif
