/* One step of a solve whose gradients are separate jobs. loop.sh shows its use.
 *
 *     step CHECKPOINT N start < x0 > x      begins a solve
 *     step CHECKPOINT N tell < f_and_g > x  goes on with it
 *
 * It prints the next point, or the result. Its exit status is MORE while the solve goes on, and 0 on success.
 */
#include <cgcore.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MORE = 3 };

static void read_numbers(double *numbers, intptr_t count)
{
    for (intptr_t i = 0; i < count; i++)
        if (scanf("%lf", numbers + i) != 1) {
            fputs("step: too few numbers on the input\n", stderr);
            exit(EXIT_FAILURE);
        }
}

int main(int argc, char **argv)
{
    const intptr_t n = argc == 4 ? atol(argv[2]) : 0;
    cgcore_solver *solver = cgcore_create(n);
    double *numbers = solver ? malloc(n * sizeof(double)) : NULL, *g, f;
    const double *x;
    int status;
    if (!numbers) {
        fputs("usage: step CHECKPOINT N start|tell\n", stderr);
        return EXIT_FAILURE;
    }

    if (strcmp(argv[3], "start") == 0) {
        read_numbers(numbers, n);
        cgcore_set_number(solver, "gtol", 1e-8);
        status = cgcore_start(solver, numbers);
    } else if ((status = cgcore_load(solver, argv[1])) == CGCORE_RUNNING) {
        cgcore_ask(solver, &x, &g);
        read_numbers(&f, 1);
        read_numbers(g, n);
        status = cgcore_tell(solver, f);
    }
    if (status == CGCORE_ERROR || cgcore_save(solver, argv[1]) == CGCORE_ERROR) {
        fprintf(stderr, "step: %s\n", cgcore_message(solver));
        return EXIT_FAILURE;
    }

    if (cgcore_ask(solver, &x, &g) != CGCORE_RUNNING) {
        cgcore_result(solver, numbers, NULL, NULL);
        fprintf(stderr, "%s\n", cgcore_message(solver));
        x = numbers;
    }
    for (intptr_t i = 0; i < n; i++)
        printf("%.17g\n", x[i]); /* enough digits to give the same bits back */
    cgcore_destroy(solver);
    free(numbers);
    return status == CGCORE_RUNNING ? MORE : status == CGCORE_CONVERGED ? EXIT_SUCCESS : EXIT_FAILURE;
}
