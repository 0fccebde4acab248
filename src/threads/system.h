/* All that the core needs of an operating system. posix.c and windows.c each supply it. */
#ifndef CG_SYSTEM_H
#define CG_SYSTEM_H

#include <stdint.h>

/* Seconds on a clock that never goes back. */
double cg_now(void);

/* The same clock, up to a few milliseconds behind, but perhaps far quicker to read. */
double cg_roughly_now(void);

/* Seconds of computing. They may be counted in ticks as long as CG_CPU_TICK. */
double cg_thread_cpu_time(void);
double cg_process_cpu_time(void);
#ifdef _WIN32
#define CG_CPU_TICK 0.016
#else
#define CG_CPU_TICK 0.004
#endif

int64_t cg_process_id(void);

/* How many processors this thread may run on. */
int cg_processors(void);

enum { CG_PATH_BYTES = 4096 };
#ifdef _WIN32
#define CG_PATH_SEPARATOR ";"
#else
#define CG_PATH_SEPARATOR ":"
#endif

/* An environment variable, copied into CG_PATH_BYTES; or NULL if it is unset, empty or too long. */
const char *cg_text_in_environment(const char *name, char *text);

/* The folder `cgcore` in the user's cache, into CG_PATH_BYTES. Returns 0 if there is no such place. */
int cg_make_cache_folder(char *path);

/* Each is NULL if there is none. */
void *cg_open_library(const char *path);
void *cg_find_function(void *library, const char *name);

/* The file that a library's function came from, into CG_PATH_BYTES. Returns 0 if that is not known. */
int cg_find_library_of(void *function, char *path);

/* Hints on a stretch of memory: that it is long and will be swept, and that its contents are no longer needed,
 * so that the system may have its pages until they are written again. */
void cg_prefer_huge_pages(void *start, int64_t bytes);
void cg_return_pages(void *start, int64_t bytes);

/* A thread that nobody joins and that gets no signals. `start` must outlive it. Returns 0 on failure. */
typedef struct {
    void (*run)(void *argument);
    void *argument;
} cg_thread_start;
int cg_start_thread(cg_thread_start *start);

void cg_yield(void);

/* One thread waits for a bell that others ring. A ring lasts until it is heard. NULL if there is no memory. */
typedef struct cg_bell cg_bell;
cg_bell *cg_make_bell(void);
void cg_ring(cg_bell *bell);

/* Returns 0 if it did not ring in time. */
int cg_wait_for(cg_bell *bell, int seconds);

#endif
