"""`covariance` against inverse Hessians that are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from objectives import FORMS, Recorded, in_form

from cgcore import Bounds, covariance

forms = pytest.mark.parametrize("form", [*FORMS, None])


class Bowl:
    """Not quadratic, and with a constant."""

    def __init__(self, seed, n, condition=1e3, spread=3):
        rng = np.random.default_rng(seed)
        axes, units = np.linalg.qr(rng.normal(size=(n, n)))[0], 10 ** rng.uniform(-spread, spread, n)
        self.root = axes.T * np.geomspace(1, condition**0.5, n)[:, None] / units
        self.centre = rng.uniform(1, 3, n) * rng.choice([-1, 1], n) * units

    def f(self, x):
        u = self.root @ (x - self.centre)
        return 100 + np.sum(np.exp(u) - u)

    def g(self, x):
        return np.expm1(self.root @ (x - self.centre)) @ self.root

    def check(self, found, free=slice(None), error=0.01):
        inverse_root = np.linalg.inv(np.linalg.qr(self.root[:, free])[1])
        exact = inverse_root @ inverse_root.T
        deviations = np.sqrt(np.diag(exact))
        assert abs((found[free][:, free] - exact) / np.outer(deviations, deviations)).max() < error


@forms
@pytest.mark.parametrize(("n", "condition"), [(1, 1), (3, 1e3), (8, 1e7)])
@pytest.mark.parametrize("seed", range(3))
def test_in_any_units(seed, n, condition, form):
    bowl = Bowl(seed, n, condition)
    found = covariance(x=bowl.centre, **in_form(form, bowl.f, bowl.g))
    assert (found == found.T).all()
    bowl.check(found)


@forms
def test_a_minimum_at_or_near_zero(form):
    bowl = Bowl(0, 3, spread=0)
    bowl.centre = np.array([0, 1e-12, -1e-7])
    bowl.check(covariance(x=bowl.centre, **in_form(form, bowl.f, bowl.g)))


def test_the_standard_errors_of_a_straight_line():
    t = np.linspace(0, 50, 20)
    y = 3 + 0.2 * t + np.random.default_rng(0).normal(size=20)
    line, exact = np.polyfit(t, y, 1, cov=True)

    def squares(p, t, y):
        return np.sum((np.polyval(p, t) - y) ** 2)

    assert_allclose(covariance(squares, line, (t, y)) * 2 * squares(line, t, y) / (20 - 2), exact, rtol=1e-4)


def test_steps_are_fitted_to_the_noise():
    bowl, noise = Bowl(1, 3), np.random.default_rng(0).normal
    bowl.check(covariance(lambda x: bowl.f(x) + noise(0, 1e-9), bowl.centre), error=0.02)


@forms
def test_a_variable_on_a_bound_gets_nan_and_no_call_is_outside(form):
    bowl = Bowl(2, 4, spread=0)
    lower, f = bowl.centre - [0, 1e-9, 1, 1], Recorded(bowl.f)
    found = covariance(x=bowl.centre, bounds=Bounds(lower), **in_form(form, f, bowl.g))
    assert np.isnan([*found[0], *found[:, 0]]).all()
    bowl.check(found, slice(1, None))
    assert (np.array(f.points) >= lower).all()


@forms
@pytest.mark.parametrize(
    ("hessian", "words"),
    [
        (np.diag([2.0, -1, 3]), r"in x\[1\]: f curves downwards"),
        (np.diag([2.0, 1, 0]), r"in x\[2\]: f does not determine"),
        (np.array([[1.0, 0, 1], [0, 5, 0], [1, 0, 1]]), r"in x\[0\], x\[2\]: f does not determine"),
    ],
)
def test_a_hessian_that_is_not_definite_names_its_variables(hessian, words, form):
    objective = in_form(form, lambda x: 7 + (x - 1) @ hessian @ (x - 1) / 2, lambda x: hessian @ (x - 1))
    with pytest.raises(ValueError, match=words):
        covariance(x=np.ones(3), **objective)


@forms
@pytest.mark.parametrize("seed", range(4))
def test_a_curvature_that_depends_on_the_step_is_no_curvature(seed, form):
    """At the bottom of a quartic, every step finds a positive one."""
    rng = np.random.default_rng(seed)
    centre, powers = rng.uniform(1, 3, 3), np.where(np.arange(3) == seed % 3, 4, 2)
    objective = in_form(
        form, lambda x: 1 + np.sum((x - centre) ** powers), lambda x: powers * (x - centre) ** (powers - 1)
    )
    with pytest.raises(ValueError, match=rf"in x\[{seed % 3}\]: f does not determine"):
        covariance(x=centre, **objective)


def test_x_keeps_its_shape_and_type():
    def fun(x):
        assert (x.shape, x.dtype) == ((2, 2), np.float32)
        return np.sum(np.float32([[1, 2], [4, 8]]) * (x - 1) ** 2) / 2

    assert_allclose(covariance(fun, np.ones((2, 2), np.float32)), np.diag([1, 0.5, 0.25, 0.125]), atol=1e-3)


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        ({"x": [1j]}, TypeError, "real x"),
        ({"x": [np.nan]}, ValueError, "x must be finite"),
        ({"x": []}, ValueError, "not empty"),
        ({"bounds": [(2, 3)]}, ValueError, "within the bounds"),
        ({"fun": 3}, TypeError, "fun must be callable"),
        ({"fun": lambda x: np.inf}, ValueError, "finite at x"),
        ({"fun": lambda x: 0.0 if x == 1 else np.nan}, ValueError, "not finite around x"),
        ({"jac": 3}, TypeError, "jac must be"),
        ({"jac": True}, TypeError, r"must return \(f, gradient\)"),
    ],
)
def test_bad_input(given, error, words):
    with pytest.raises(error, match=words):
        covariance(**{"fun": lambda x: (x[0] - 1) ** 2, "x": [1.0]} | given)
