// The GPU's own source, for one precision. The build defines CG_REAL_SIZE and CG_PAIR_SIZE.
#include "module.h"
#include "threads.h"

#pragma GCC visibility push(hidden)
#include "kernels.cu"
#pragma GCC visibility pop

#define LIST(name, ...) {"cg_" #name, [](const void *launch) { cg_##name(*(const cg_launch *)launch); }},

extern "C" const Kernel kernels[] = {CG_DEVICE_KERNELS(LIST){nullptr, nullptr}};
