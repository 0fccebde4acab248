/* cgcore_mpi.h, with an empty first rank. Each rank has its own rows of a stack of independent chains. */
#include <cgcore_mpi.h>

#include <assert.h>
#include <stdio.h>

enum { ROWS = 12, COLUMNS = 100 };

static double chains(intptr_t n, const double *x, double *g, void *data)
{
    double f = 0;
    (void)data;
    for (intptr_t i = 0; i < n; i++) {
        g[i] = 2 * x[i] - (i % COLUMNS ? x[i - 1] : 0) - ((i + 1) % COLUMNS ? x[i + 1] : 0) - 1e-3;
        f += x[i] * (g[i] - 1e-3) / 2;
    }
    return f;
}

int main(void)
{
    int rank;
    MPI_Init(NULL, NULL);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    assert(!cgcore_create_mpi(rank == 1 ? -1 : 5, MPI_COMM_WORLD));

    const intptr_t shape[] = {rank * ROWS, COLUMNS}, n = shape[0] * shape[1];
    double *x = (double *)calloc(n + 1, sizeof(double)), f;
    cgcore_solver *solver = cgcore_create_mpi(n, MPI_COMM_WORLD);
    assert(cgcore_set_grid(solver, 2, shape) == 0 && cgcore_set_name(solver, "precond", "spectral") == 0);
    assert(cgcore_minimize(solver, chains, NULL, x) == CGCORE_CONVERGED);
    cgcore_result(solver, NULL, &f, NULL);
    if (rank == 0)
        printf("%.17g\n", f);
    cgcore_destroy(solver);
    free(x);
    return MPI_Finalize();
}
