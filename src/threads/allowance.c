#include "allowance.h"

#include <limits.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "system.h"

enum { LONGEST_PATH = 4096, MOST_THREADS_A_CORE = 4 };

/* Each is 0 if it is not set. */
static atomic_int default_by_environment, default_by_call, hard_limit;

static int least(int a, int b) { return a < b ? a : b; }

static int or_else(int count, int fallback) { return count > 0 ? count : fallback; }

static int count_in_environment(const char *name)
{
    char text[CG_PATH_BYTES];
    const long count = cg_text_in_environment(name, text) ? strtol(text, NULL, 10) : 0;
    return count > 0 && count < INT_MAX ? (int)count : 0;
}

void cg_read_thread_variables(void)
{
    /* A list, as in "4,2", has an entry for each level of nesting. */
    default_by_environment = count_in_environment("OMP_NUM_THREADS");
    hard_limit = count_in_environment("OMP_THREAD_LIMIT");
}

static int within_hard_limit(int threads)
{
    return least(or_else(threads, INT_MAX), CG_HAS_THREADS ? or_else(hard_limit, INT_MAX) : 1);
}

void cg_set_default_threads(int threads)
{
    /* threadpoolctl ends a limit by setting the count that it found before. */
    const int usual = least(within_hard_limit(default_by_environment), cg_usable_cores());
    default_by_call = threads == usual ? 0 : threads;
}

int cg_most_threads(int requested)
{
    return within_hard_limit(or_else(requested, or_else(default_by_call, default_by_environment)));
}

/* Reads up to two numbers, and leaves alone those that it does not find. */
static void read_numbers(const char *folder, const char *name, long long *numbers)
{
    char path[LONGEST_PATH + 32];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    FILE *file = fopen(path, "r");
    if (!file)
        return;
    for (int k = 0; k < 2 && fscanf(file, "%lld", numbers + k) == 1; k++)
        continue;
    fclose(file);
}

static int quota_of_group(const char *folder, int is_unified)
{
    long long numbers[3] = {0};
    if (is_unified) {
        read_numbers(folder, "cpu.max", numbers);
    } else {
        read_numbers(folder, "cpu.cfs_quota_us", numbers);
        read_numbers(folder, "cpu.cfs_period_us", numbers + 1);
    }
    const long long quota = numbers[0], period = numbers[1];
    if (quota <= 0 || period <= 0 || quota / period >= INT_MAX)
        return INT_MAX;
    return (int)((quota - 1) / period + 1);
}

/* Every group above binds too. In a container the group's own folder may be hidden, and is then the top one. */
static int quota_up_from(const char *root, const char *controllers, const char *group)
{
    char folder[LONGEST_PATH];
    const int top = snprintf(folder, sizeof folder, "%s/sys/fs/cgroup/%s", root, controllers);
    if (top < 0 || top + strlen(group) >= sizeof folder)
        return INT_MAX;
    strcat(folder, group);
    int quota = INT_MAX;
    for (char *end = strchr(folder, '\0'); end; end = strrchr(folder + top, '/')) {
        *end = '\0';
        quota = least(quota, quota_of_group(folder, !*controllers));
    }
    return quota;
}

static int names_cpu(const char *controllers)
{
    for (const char *at = controllers; (at = strstr(at, "cpu")); at++)
        if ((at == controllers || at[-1] == ',') && (at[3] == ',' || !at[3]))
            return 1;
    return 0;
}

int cg_cpu_quota(const char *root)
{
    char line[LONGEST_PATH];
    snprintf(line, sizeof line, "%s/proc/self/cgroup", root);
    FILE *groups = fopen(line, "r");
    if (!groups)
        return INT_MAX;
    int quota = INT_MAX;
    /* A line is "number:controllers:path". Version 2 of control groups names no controllers. */
    while (fgets(line, sizeof line, groups)) {
        line[strcspn(line, "\n")] = '\0';
        char *controllers = strchr(line, ':'), *group = controllers ? strchr(++controllers, ':') : NULL;
        if (!group)
            continue;
        *group++ = '\0';
        if (!*controllers || names_cpu(controllers))
            quota = least(quota, quota_up_from(root, controllers, group));
    }
    fclose(groups);
    return quota;
}

int cg_usable_cores(void)
{
#ifdef __linux__
    return least(cg_processors(), cg_cpu_quota(""));
#else
    return cg_processors();
#endif
}

int cg_thread_count(int requested)
{
    return least(cg_most_threads(requested), cg_usable_cores() * (requested > 0 ? MOST_THREADS_A_CORE : 1));
}
