"""Families of solves that a better metric shortens, or that a false one would spoil."""

import numpy as np
import stiff
from judging import Case, family, stationary, stiff_case
from scipy import sparse

from cgcore import problems


@family()
def bands():
    return [stiff_case(stiff.band(n, width)) for n, width in ((100, 1), (300, 2), (500, 5))]


@family()
def false_bands():
    for n in 600, 900:
        p = stiff.band(n, 1)
        p.matrix += stiff.laplacian(n, [np.arange(10, 60), np.arange(n - 60, n - 10)])
        yield stiff_case(p, gtol=1e-7)


@family()
def full_hessians():
    return [stiff_case(stiff.full(n)) for n in (50, 80)]


@family()
def full_matrices():
    for problem in map(problems.get, ("logistic-regression", "robust-regression"), (200, 200)):
        yield stationary(problem, problem.x0, precond="dense")
    yield stiff_case(stiff.full(100), precond="dense")


@family("auto", "dk")
def sparse_hessians():
    yield from (stiff_case(p, precond="sparse") for p in (stiff.grid(15), stiff.arrow(300), stiff.torus(12)))
    for problem in map(problems.get, ("minimal-surface", "allen-cahn", "obstacle"), (400, 400, 400)):
        yield stationary(problem, problem.x0, precond="sparse")


@family()
def incomplete_patterns():
    for side, kept in ((side, kept) for side in (15, 20) for kept in (0.1, 0.3, 0.5, 0.7, 0.97)):
        p, mask = stiff.mesh(side), np.random.default_rng(0).random((side**2, side**2)) < kept
        yield stiff_case(p, hess_sparsity=sparse.triu(p.matrix).toarray() * mask)


@family()
def smooth_fields():
    problem = problems.get("poisson-boltzmann", 64 * 64)
    fg = lambda x: ((found := problem.fg(x.reshape(problem.x0.shape)))[0], found[1].reshape(x.shape))  # noqa: E731
    yield Case(fg, problem.x0.reshape(64, 64), lambda x: abs(fg(x)[1]).max() < 1.01e-8, {"gtol": 1e-8})
