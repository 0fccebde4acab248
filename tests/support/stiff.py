"""Badly conditioned convex problems whose Hessian has a known pattern."""

import numpy as np
from scipy import sparse


class Stiff:
    """Half of (x - solution).A(x - solution), and a weak quartic."""

    def __init__(self, matrix, dtype=float):
        self.matrix, n = sparse.csr_array(matrix), matrix.shape[0]
        self.solution, self.x0 = 1 + np.sin(np.linspace(0, 9, n)), np.zeros(n, dtype)
        self.weight = 1e-6

    def f(self, x):
        return self.fg(x)[0]

    def g(self, x):
        return self.fg(x)[1]

    def fg(self, x):
        miss = x - self.solution
        pull = self.matrix @ miss
        return miss @ pull / 2 + self.weight * np.sum(miss**4), pull + 4 * self.weight * miss**3

    def check(self, result, calls):
        assert result.success, result.message
        assert result.njev <= calls
        np.testing.assert_allclose(result.x, self.solution, atol=1e-3)


def laplacian(n, ends):
    """Of the graph with these pairs of ends, held at its first node."""
    incidence = sparse.eye_array(n, format="csr")[ends[0]] - sparse.eye_array(n, format="csr")[ends[1]]
    stiffness = sparse.diags_array(10 ** np.random.default_rng(n).uniform(-1, 1, len(ends[0])))
    return incidence.T @ stiffness @ incidence + sparse.diags_array(1.0 * (np.arange(n) == 0) + 1e-4)


def band(n, width, dtype=float):
    first = np.arange(n - width)
    return Stiff(laplacian(n, np.hstack([[first, first + k] for k in range(1, width + 1)])), dtype)


def grid(side):
    index = np.arange(side * side).reshape(side, side)
    pairs = [[index[1:].ravel(), index[:-1].ravel()], [index[:, 1:].ravel(), index[:, :-1].ravel()]]
    return Stiff(laplacian(index.size, np.hstack(pairs)))


def torus(side):
    index = np.arange(side * side).reshape(side, side)
    pairs = [[index.ravel(), np.roll(index, 1, axis).ravel()] for axis in (0, 1)]
    return Stiff(laplacian(index.size, np.hstack(pairs)))


def ring(n):
    return Stiff(laplacian(n, [np.arange(n), np.roll(np.arange(n), 1)]))


def mesh(side):
    """A grid whose nodes are in no order."""
    order = np.random.default_rng(side).permutation(side * side)
    return Stiff(grid(side).matrix[order][:, order])


def arrow(n):
    chain = np.arange(n - 2)
    hub = laplacian(n, [np.arange(n - 1), np.full(n - 1, n - 1)])
    return Stiff(laplacian(n, [chain, chain + 1]) + 1e-3 * hub)


def full(n, condition=1e5):
    basis = np.linalg.qr(np.random.default_rng(n).normal(size=(n, n)))[0]
    return Stiff((basis * np.geomspace(1e-2, 1e-2 * condition, n)) @ basis.T)
