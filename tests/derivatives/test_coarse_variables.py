"""Differences where f sees a variable coarsely, or not at all."""

import math

import numpy as np
import pytest
from objectives import Recorded, Valley
from scipy.optimize import rosen, rosen_der

from cgcore import check_gradient, minimize

seeds = pytest.mark.parametrize("seed", range(8))
COARSE = {
    "four decimals": lambda v: round(v, 4),
    "six decimals": lambda v: float(f"{v:.6f}"),
    "added to a clock": lambda v: (1.7e9 + v) - 1.7e9,
    "float32": lambda v: float(np.float32(v)),
}


class Bowl:
    """A coupled quadratic that sees one of its variables through `coarsen`."""

    def __init__(self, seed, coarsen=float, n=3):
        rng = np.random.default_rng(seed)
        self.a, self.centre = np.eye(n) + rng.normal(size=(n, n)) / (2 * n), rng.uniform(1, 3, n)
        self.x0, self.index, self.coarsen = rng.choice([0, 0.5, 5]) * np.ones(n), rng.integers(n), coarsen

    def f(self, x):
        x[self.index] = self.coarsen(x[self.index])
        return np.sum((self.a @ (x - self.centre)) ** 2)

    def g(self, x):
        return 2 * self.a.T @ (self.a @ (x - self.centre))


@seeds
@pytest.mark.parametrize("kind", COARSE)
@pytest.mark.parametrize("scheme", ["2-point", "3-point"])
def test_a_coarse_variable_is_moved_and_not_certified_beyond_its_quantisation_step(kind, scheme, seed):
    bowl = Bowl(seed, COARSE[kind])
    np.testing.assert_allclose(minimize(bowl.f, bowl.x0, jac=scheme).x, bowl.centre, atol=2e-3)
    result = minimize(bowl.f, bowl.x0, jac=scheme, gtol=1e-5)
    np.testing.assert_allclose(result.x, bowl.centre, atol=2e-3)
    assert abs(bowl.g(result.x)).max() <= 1.25e-5 if result.success else "exact jac" in result.message


@seeds
@pytest.mark.parametrize("kind", COARSE)
def test_a_tolerance_above_the_quantisation_step_is_met(kind, seed):
    bowl = Bowl(seed, COARSE[kind])
    result = minimize(bowl.f, bowl.x0, gtol=1e-2)
    assert result.success, result.message
    assert abs(bowl.g(result.x)).max() <= 1.25e-2


@seeds
@pytest.mark.parametrize("constant", [1e3, 1e6, 1e9, 1e12])
def test_an_added_constant(constant, seed):
    bowl = Bowl(seed)
    result = minimize(lambda x: constant + bowl.f(x), bowl.x0)
    assert result.success
    assert bowl.f(result.x.copy()) <= 1e-8 * bowl.f(bowl.x0.copy()) + 1e-14 * constant
    result = minimize(lambda x: constant + bowl.f(x), bowl.x0, gtol=1e-5)
    assert abs(bowl.g(result.x)).max() <= 1.25e-5 if result.success else "exact jac" in result.message


def test_a_slope_that_levels_off_is_not_taken_for_zero_from_afar():
    result = minimize(lambda x: 1e12 + np.hypot(1, x[0] - 0.2), [-0.2], gtol=1e-8)
    assert not result.success
    assert result.x[0] == pytest.approx(0.2, abs=0.05)


@seeds
@pytest.mark.parametrize("idle", [0, 1e-9, -3, 500])
def test_an_unused_variable_stays_and_is_not_probed_far(idle, seed):
    bowl = Bowl(seed)
    f = Recorded(lambda x: bowl.f(x[1:].copy()) + 0 * math.exp(x[0]))
    start = bowl.centre if seed % 2 else bowl.x0
    result = minimize(f, [idle, *start])
    assert result.success, result.message
    assert result.x[0] == idle
    assert max(abs(point[0]) for point in f.points) <= abs(idle) + 1.01 * max(1, abs(idle) / 10, *start)


@pytest.mark.parametrize("scheme", ["2-point", "3-point"])
@pytest.mark.parametrize("x0", [np.zeros(2), np.float32([0, 3e38]), np.array([-1.79e308, 1e-300])])
def test_a_constant_is_probed_only_nearby(x0, scheme):
    f = Recorded(lambda x: 7.0)
    assert minimize(f, x0, jac=scheme).success
    assert check_gradient(f, np.zeros_like, x0)
    assert (abs(np.array(f.points)) - abs(x0) <= 1.001 * np.maximum(1, abs(x0) / 5)).all()


def test_a_flat_region_is_a_minimum_and_no_terrace():
    result = minimize(lambda x: max(abs(x[0] - 1) - 0.05, 0) ** 2 + (x[1] - 2) ** 2, [1.02, 0])
    assert result.success, result.message
    assert result.x == pytest.approx([1.02, 2], abs=1e-5)


@seeds
def test_a_spoilt_first_difference_does_not_set_the_tolerance(seed):
    rng, x0 = np.random.default_rng(seed), np.array([-1.0, 2.0])
    result = minimize(lambda x: rosen(x) + 1e-5 * rng.normal(), x0, gtol_rel=1e-2)
    assert result.success, result.message
    assert abs(rosen_der(result.x)).max() <= 1.3e-2 * abs(rosen_der(x0)).max()


@seeds
@pytest.mark.parametrize("kind", COARSE)
@pytest.mark.parametrize("n", [3, 300])
def test_check_gradient_allows_for_a_coarse_variable(n, kind, seed):
    bowl = Bowl(seed, COARSE[kind], n)
    x = bowl.x0 + 0.123
    assert check_gradient(bowl.f, bowl.g, x)
    slipped = check_gradient(bowl.f, lambda x: bowl.g(x) * np.where(np.arange(n) == bowl.index, -1, 1), x)
    assert slipped.wrong == [(bowl.index,)]


def test_check_gradient_allows_for_a_huge_constant():
    valley = Valley()
    assert check_gradient(lambda x: 1e12 + valley.f(x), valley.g, valley.x0)
    assert not check_gradient(lambda x: 1e12 + valley.f(x), lambda x: 2 * valley.g(x), valley.x0)
