#include "cuda_libraries.h"

#include <stdio.h>
#include <string.h>

#include "system.h"

static int load_from(const char *path, const char *const *names, void *pointers)
{
    void *library = cg_open_library(path), *function = library;
    for (int k = 0; function && names[k]; k++)
        if ((function = cg_find_function(library, names[k])))
            memcpy((void **)pointers + k, &function, sizeof function);
    return function != NULL;
}

static int load_among(const char *folders, const char *file, const char *const *names, void *pointers)
{
    char path[CG_PATH_BYTES];
    for (int length; folders && *folders; folders += length + (folders[length] != 0)) {
        length = (int)strcspn(folders, CG_PATH_SEPARATOR);
        const int fits = snprintf(path, sizeof path, "%.*s/%s", length, folders, file) < (int)sizeof path;
        if (length && fits && load_from(path, names, pointers))
            return 1;
    }
    return 0;
}

int cg_load_cuda_library(const char *file, const char *folders, const char *const *names, void *pointers)
{
    char chosen[CG_PATH_BYTES];
    return load_among(cg_text_in_environment("CGCORE_CUDA_PATH", chosen), file, names, pointers)
        || load_from(file, names, pointers) || load_among(folders, file, names, pointers);
}
