/* Finds CUDA's libraries at run time, so that nothing of CUDA is needed to build. */
#ifndef CG_CUDA_LIBRARIES_H
#define CG_CUDA_LIBRARIES_H

#include <stddef.h>

/* A library's functions are listed as F(name, parameters). Each returns 0 or an error's code. */
#define CG_FUNCTION_POINTER(name, parameters) int(*name) parameters;
#define CG_FUNCTION_NAME(name, parameters) #name,

/* Fill a struct of the pointers from the library of that file name. `names` ends with NULL, and `folders` is as
 * for cg_open_cuda. Returns 0 if there is no such library with all of them. It is never unloaded. */
int cg_load_cuda_library(const char *file, const char *folders, const char *const *names, void *pointers);

#endif
