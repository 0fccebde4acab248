/* The plate of ../mpi_heat.py on one process. With FFTW the solver learns a filter, and needs far fewer calls.
 *
 *     cc -O2 heat.c $(cgcore config --cflags --libs --fftw) -o heat && ./heat 512
 */
#include <cgcore.h>

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct {
    intptr_t size;
    double *source;
} plate;

static double energy(intptr_t n, const double *u, double *g, void *data)
{
    const plate *p = data;
    const intptr_t size = p->size;
    const double cell_area = 1.0 / ((size + 1) * (size + 1));
    double f = 0;
    for (intptr_t k = 0; k < n; k++) {
        const intptr_t column = k % size;
        const double flux = 4 * u[k] - (k >= size ? u[k - size] : 0) - (k + size < n ? u[k + size] : 0) -
                            (column > 0 ? u[k - 1] : 0) - (column + 1 < size ? u[k + 1] : 0);
        const double radiation = u[k] * u[k] * u[k];
        f += u[k] * (flux / 2 + cell_area * (radiation / 4 - p->source[k]));
        g[k] = flux + cell_area * (radiation - p->source[k]);
    }
    return f;
}

int main(int argc, char **argv)
{
    const intptr_t size = argc > 1 ? atoi(argv[1]) : 128, n = size * size, shape[] = {size, size};
    plate p = {size, malloc(n * sizeof(double))};
    double *u = calloc(n, sizeof(double)), f;
    if (!p.source || !u)
        return EXIT_FAILURE;
    for (intptr_t k = 0; k < n; k++) {
        const double down = (k / size + 1.0) / (size + 1) - 0.4, across = (k % size + 1.0) / (size + 1) - 0.6;
        p.source[k] = 400 * exp(-30 * (down * down + across * across));
    }

    cgcore_solver *solver = cgcore_create(n);
    int status = CGCORE_ERROR;
    if (cgcore_set_number(solver, "gtol_rel", 1e-8) == 0 && cgcore_set_grid(solver, 2, shape) == 0)
        status = cgcore_minimize(solver, energy, &p, u);
    puts(cgcore_message(solver));
    if (status != CGCORE_ERROR && cgcore_result(solver, NULL, &f, NULL) == status)
        printf("energy: %.10f, calls: %lld\n", f, (long long)cgcore_count(solver, "nfev"));

    cgcore_destroy(solver);
    free(u);
    free(p.source);
    return status == CGCORE_CONVERGED ? EXIT_SUCCESS : EXIT_FAILURE;
}
