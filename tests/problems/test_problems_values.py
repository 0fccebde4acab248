"""The test problems against published values. SciPy finds the minima, so that no fault of ours hides one."""

import numpy as np
import pytest
from scipy.optimize import minimize

from cgcore import problems

# Moré, Garbow and Hillstrom print these to six digits, cut off.
PUBLISHED_MINIMA = [
    ("jennrich-sampson", 2, 124.362),
    ("bard", 3, 8.21487e-3),
    ("gaussian", 3, 1.12793e-8),
    ("meyer", 3, 87.9458),
    ("kowalik-osborne", 4, 3.07505e-4),
    ("brown-dennis", 4, 85822.2),
    ("osborne1", 5, 5.46489e-5),
    ("osborne2", 11, 4.01377e-2),
    ("watson", 6, 2.28767e-3),
    ("watson", 9, 1.39976e-6),
    ("penalty1", 4, 2.24997e-5),
    ("penalty1", 10, 7.08765e-5),
    ("penalty2", 4, 9.37629e-6),
    ("penalty2", 10, 2.93660e-4),
    ("chebyquad", 8, 3.51687e-3),
    ("chebyquad", 10, 6.50395e-3),
]
LOCAL_MINIMA = {
    "freudenstein-roth": 48.9842,
    "s202": 48.9842,
    "biggs-exp6": 5.65565e-3,
    "trigonometric": 2.79506e-5,
}
MINIMISERS = {
    "rosenbrock": [1, 1],
    "freudenstein-roth": [5, 4],
    "brown-badly-scaled": [1e6, 2e-6],
    "beale": [3, 0.5],
    "helical-valley": [1, 0, 0],
    "gulf": [50, 25, 1.5],
    "box": [1, 10, 1],
    "biggs-exp6": [1, 10, 1, 5, 4, 3],
    "wood": [1, 1, 1, 1],
    "trigonometric": [0, 0, 0],
    "brown-almost-linear": [1, 1, 1],
    "linear-full-rank": [-1, -1, -1],
    "s201": [5, 6],
    "s206": [1, 1],
    "s311": [-3.77931025, -3.28318599],
    "s314": [1.79540285, 1.37785978],
    "sum-quartic": [1, 2, 3],
    "powell3": [1, 1, 1],
    "miele": [0, 1, 1, 1],
    "central": [0, 1, 1, 1],
}
# f at the standard start and the usual size
STARTS = {
    1: 24.2, 2: 400.5, 3: 1.135262, 4: 9.99998e11, 5: 14.20313, 6: 4171.306, 7: 2500, 8: 41.68170,
    9: 3.888107e-6, 10: 1.693608e9, 11: 12.11071, 12: 1031.154, 13: 215, 14: 19192, 15: 5.313172e-3,
    16: 7.926693e6, 17: 0.8790263, 18: 0.7790701, 19: 2.093420, 20: 30, 21: 500 * 24.2, 22: 250 * 215,
    23: 148032.6, 24: 162.6528, 25: 2198551, 26: 7.075759e-3, 27: 273.2480, 28: 7.885191e-4,
    29: 6.341684e-2, 30: 21, 31: 360, 32: 50, 33: 8658670, 34: 4067996, 35: 3.861770e-2,
}  # fmt: skip


def lowest_value(problem):
    if problem.n < 20:
        method, options = "BFGS", {"gtol": 1e-12, "maxiter": 5000}
    else:
        method, options = "L-BFGS-B", {"gtol": 1e-9, "ftol": 0}
    with np.errstate(all="ignore"):
        return minimize(problem.fg, problem.x0, jac=True, method=method, options=options).fun


@pytest.mark.parametrize(("number", "value"), STARTS.items())
def test_value_at_the_start(number, value):
    problem = problems.get(f"mgh{number}")
    assert problem.fun(problem.x0) == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize(("name", "x"), MINIMISERS.items())
def test_value_at_the_published_minimiser(name, x):
    problem = problems.get(name, len(x))
    assert problem.fun(x) == pytest.approx(problem.fmin, abs=1e-12)
    assert abs(problem.jac(x)).max() < 1e-5


@pytest.mark.parametrize(("name", "n", "published"), PUBLISHED_MINIMA)
def test_the_published_minimum_is_reached(name, n, published):
    problem = problems.get(name, n)
    assert problem.fmin == pytest.approx(published, rel=1e-5)
    assert lowest_value(problem) == pytest.approx(problem.fmin, rel=1e-7)


@pytest.mark.parametrize("name", problems.names())
def test_the_start_leads_to_fmin_or_a_known_local_minimum(name):
    usual = problems.get(name)
    problem = usual if usual.n < 500 else problems.get(name, 120)
    if name in LOCAL_MINIMA:
        ends = [pytest.approx(LOCAL_MINIMA[name], rel=1e-5), pytest.approx(problem.fmin)]
    else:
        ends = [pytest.approx(problem.fmin, rel=1e-8, abs=1e-9)]
    assert lowest_value(problem) in ends


@pytest.mark.parametrize(("n", "fmin"), [(50, 4.31785005e-4), (100, 9.02490977e-4), (200, 1.86106004e-3)])
def test_the_minimum_of_penalty1_is_known_at_any_size(n, fmin):
    assert problems.get("penalty1", n).fmin == pytest.approx(fmin, rel=1e-8)


@pytest.mark.parametrize(("atoms", "energy"), [(13, -44.326801), (55, -279.248470), (309, -2007.218985)])
def test_the_cluster_relaxes_to_the_published_icosahedron(atoms, energy):
    problem = problems.get("lennard-jones", 3 * atoms)
    assert problem.fmin == energy == pytest.approx(lowest_value(problem), abs=1e-6)


@pytest.mark.parametrize(("name", "n"), [("watson", 7), ("penalty2", 11), ("lennard-jones", 42)])
def test_an_unknown_minimum_is_none(name, n):
    assert problems.get(name, n).fmin is None


def test_penalty2_overflows_where_its_description_says():
    last, first = problems.get("penalty2", 3533), problems.get("penalty2", 3534)
    assert last.fun(last.x0) < first.fun(first.x0) == np.inf


def test_the_banded_and_integral_sums_follow_their_definitions():
    n = 9
    x, t = np.random.default_rng(0).normal(size=n), np.arange(1, n + 1) / (n + 1)
    below = np.subtract.outer(range(n), range(n))
    band = (below >= -1) & (below <= 5) & (below != 0)
    banded = x * (2 + 5 * x**2) + 1 - band @ (x * (1 + x))
    assert problems.get("broyden-banded", n).fun(x) == pytest.approx(banded @ banded)
    kernel = np.minimum.outer(t, t) * (1 - np.maximum.outer(t, t))
    integral = x + kernel @ (x + t + 1) ** 3 / (2 * (n + 1))
    assert problems.get("integral-equation", n).fun(x) == pytest.approx(integral @ integral)
