// Thomson's problem: twelve charges on a sphere come to rest at the corners of an icosahedron.
#include <cgcore.h>

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <memory>
#include <vector>

static double energy(intptr_t n, const double *x, double *g, void *)
{
    double f = 0;
    std::fill(g, g + n, 0.0);
    for (intptr_t i = 0; i < n; i += 3)
        for (intptr_t j = 0; j < i; j += 3) {
            const double inverse = 1 / std::hypot(x[i] - x[j], x[i + 1] - x[j + 1], x[i + 2] - x[j + 2]);
            f += inverse;
            for (int k = 0; k < 3; k++) {
                const double push = (x[i + k] - x[j + k]) * inverse * inverse * inverse;
                g[i + k] -= push;
                g[j + k] += push;
            }
        }
    return f;
}

int main()
{
    std::vector<double> x(12 * 3);
    for (std::size_t i = 0; i < x.size(); i++)
        x[i] = std::sin(1.0 + i * i);

    const std::unique_ptr<cgcore_solver, decltype(&cgcore_destroy)> solver(cgcore_create(x.size()), cgcore_destroy);
    const bool has_converged = cgcore_set_sphere(solver.get(), 3, 1) == 0 &&
                               cgcore_minimize(solver.get(), energy, nullptr, x.data()) == CGCORE_CONVERGED;
    std::puts(cgcore_message(solver.get()));
    return has_converged ? 0 : 1;
}
