/* The one place that decides how many threads cgcore may use. */
#ifndef CG_ALLOWANCE_H
#define CG_ALLOWANCE_H

/* Take note of OMP_NUM_THREADS and OMP_THREAD_LIMIT. Hold the GIL, so that nobody changes them. */
void cg_read_thread_variables(void);

/* A default that replaces OMP_NUM_THREADS, as threadpoolctl sets it. The usual one, or 0, takes it back. */
void cg_set_default_threads(int threads);

/* What the user allows, however many cores there are. `requested` is the option `threads`, or 0. */
int cg_most_threads(int requested);

/* Those that this thread may run on, within a container's quota. It reads files. */
int cg_usable_cores(void);

/* The two together. Objectives may wait as well as compute, so a request may exceed the cores. */
int cg_thread_count(int requested);

/* The CPU quota of this process's control groups, in whole cores, or INT_MAX. Paths start at `root`. */
int cg_cpu_quota(const char *root);

#endif
