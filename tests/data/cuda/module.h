#pragma once

struct Kernel {
    const char *name;
    void (*run)(const void *launch);
};
