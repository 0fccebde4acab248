/* system.h for Linux, macOS and their kin. */
#define _GNU_SOURCE
#define _DARWIN_C_SOURCE

#include <dlfcn.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "system.h"

static double read_clock(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

#ifndef CLOCK_MONOTONIC_COARSE
#define CLOCK_MONOTONIC_COARSE CLOCK_MONOTONIC
#endif

double cg_now(void) { return read_clock(CLOCK_MONOTONIC); }

double cg_roughly_now(void) { return read_clock(CLOCK_MONOTONIC_COARSE); }

double cg_thread_cpu_time(void) { return read_clock(CLOCK_THREAD_CPUTIME_ID); }

double cg_process_cpu_time(void) { return read_clock(CLOCK_PROCESS_CPUTIME_ID); }

int64_t cg_process_id(void) { return getpid(); }

int cg_processors(void)
{
#ifdef CPU_COUNT_S
    cpu_set_t allowed[8]; /* one holds 1,024 processors, and Linux refuses a mask that is too short */
    if (sched_getaffinity(0, sizeof allowed, allowed) == 0)
        return CPU_COUNT_S(sizeof allowed, allowed);
#endif
    const long online = sysconf(_SC_NPROCESSORS_ONLN);
    return online > 0 ? (int)online : 1;
}

const char *cg_text_in_environment(const char *name, char *text)
{
    const char *found = getenv(name);
    return found && *found && strlen(found) < CG_PATH_BYTES ? strcpy(text, found) : NULL;
}

int cg_make_cache_folder(char *path)
{
    const char *chosen = cg_text_in_environment("XDG_CACHE_HOME", path), *home = getenv("HOME");
    if (!chosen && !(home && *home && snprintf(path, CG_PATH_BYTES, "%s/.cache", home) < CG_PATH_BYTES))
        return 0;
    if (strlen(path) + sizeof "/cgcore" > CG_PATH_BYTES)
        return 0;
    mkdir(path, 0700);
    mkdir(strcat(path, "/cgcore"), 0700);
    return 1;
}

void *cg_open_library(const char *path) { return dlopen(path, RTLD_NOW | RTLD_LOCAL); }

void *cg_find_function(void *library, const char *name) { return dlsym(library, name); }

int cg_find_library_of(void *function, char *path)
{
    Dl_info found;
    return dladdr(function, &found) && found.dli_fname && strlen(found.dli_fname) < CG_PATH_BYTES
        && strcpy(path, found.dli_fname);
}

static void advise_whole_pages(void *start, int64_t bytes, int advice)
{
    const uintptr_t page = (uintptr_t)sysconf(_SC_PAGESIZE);
    const uintptr_t first = ((uintptr_t)start + page - 1) & -page, end = ((uintptr_t)start + bytes) & -page;
    if (first < end)
        madvise((void *)first, end - first, advice);
}

void cg_prefer_huge_pages(void *start, int64_t bytes)
{
#ifdef MADV_HUGEPAGE
    advise_whole_pages(start, bytes, MADV_HUGEPAGE);
#else
    (void)start, (void)bytes;
#endif
}

void cg_return_pages(void *start, int64_t bytes) { advise_whole_pages(start, bytes, MADV_DONTNEED); }

static void *enter(void *pointer)
{
    const cg_thread_start *start = pointer;
    start->run(start->argument);
    return NULL;
}

int cg_start_thread(cg_thread_start *start)
{
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pthread_t thread;
    const int has_started = pthread_create(&thread, NULL, enter, start) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (has_started)
        pthread_detach(thread);
    return has_started;
}

void cg_yield(void) { sched_yield(); }

struct cg_bell {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    int has_rung;
};

cg_bell *cg_make_bell(void)
{
    cg_bell *bell = calloc(1, sizeof *bell);
    if (bell && pthread_mutex_init(&bell->lock, NULL) == 0 && pthread_cond_init(&bell->changed, NULL) == 0)
        return bell;
    free(bell);
    return NULL;
}

void cg_ring(cg_bell *bell)
{
    pthread_mutex_lock(&bell->lock);
    bell->has_rung = 1;
    pthread_mutex_unlock(&bell->lock);
    pthread_cond_signal(&bell->changed);
}

int cg_wait_for(cg_bell *bell, int seconds)
{
    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec += seconds;
    pthread_mutex_lock(&bell->lock);
    while (!bell->has_rung && pthread_cond_timedwait(&bell->changed, &bell->lock, &deadline) == 0)
        continue;
    const int has_rung = bell->has_rung;
    bell->has_rung = 0;
    pthread_mutex_unlock(&bell->lock);
    return has_rung;
}
