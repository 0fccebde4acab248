/* Compiled objectives for the tests. */
#include <Python.h>
#include <stdatomic.h>
#include <stdint.h>

#ifdef _WIN32 /* where nanosleep needs a library of MinGW's */
#include <windows.h>
static void pause_for(int64_t microseconds) { Sleep((DWORD)((microseconds + 999) / 1000)); }
#else
#include <time.h>
static void pause_for(int64_t microseconds) { nanosleep(&(struct timespec){.tv_nsec = 1000 * microseconds}, NULL); }
#endif

/* data: NULL, or the steepness. */
double rosenbrock(intptr_t n, const double *x, double *g, void *data)
{
    const double steepness = data ? *(double *)data : 100;
    double f = 0;
    for (intptr_t i = 0; i < n; i += 2) {
        const double bend = x[i + 1] - x[i] * x[i], offset = 1 - x[i];
        g[i] = -4 * steepness * x[i] * bend - 2 * offset;
        g[i + 1] = 2 * steepness * bend;
        f += steepness * bend * bend + offset * offset;
    }
    return f;
}

typedef struct {
    _Atomic int64_t calls, calls_with_gil;
    _Atomic int64_t pause; /* in microseconds a call */
    _Atomic int64_t inside, most_inside;
} watch;

/* data: a watch. */
double watched(intptr_t n, const double *x, double *g, void *data)
{
    watch *w = data;
    const int64_t inside = ++w->inside;
    if (inside > w->most_inside)
        w->most_inside = inside;
    w->calls++;
    w->calls_with_gil += PyGILState_Check();
    if (w->pause)
        pause_for(w->pause);
    w->inside--;
    return rosenbrock(n, x, g, NULL);
}
