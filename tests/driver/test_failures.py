"""A solve that cannot succeed stops soon, at its best point, and names the cause."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from objectives import Recorded, Valley, every_method, in_form, quietly

from cgcore import Status, minimize

VALLEY = Valley()


def fail(f, g, x0, method, form="separate", **options):
    """Solve, and check what every failure promises."""
    f, g = quietly(f), quietly(g)
    recorded = Recorded(f)
    result = minimize(x0=x0, method=method, maxfev=20_000, **in_form(form, recorded, g), **options)
    assert not result.success, result.message
    lowest = min(value for value in recorded.values if np.isfinite(value))
    assert result.fun <= lowest + 4 * np.finfo(float).eps * abs(lowest)
    assert result.fun == f(result.x)
    assert_array_equal(result.jac, g(result.x))
    assert np.isfinite(result.x).all()
    return result


@every_method
@pytest.mark.parametrize("form", ["pair", "separate"])
@pytest.mark.parametrize("slip", [np.negative, lambda g: g + 30, lambda g: g * [1, 1, 1, 1, 1, -1]])
def test_a_wrong_gradient(method, form, slip):
    result = fail(VALLEY.f, lambda x: slip(VALLEY.g(x)), VALLEY.x0, method, form)
    assert result.status == Status.NO_PROGRESS
    assert "check_gradient" in result.message


@every_method
def test_a_tolerance_below_the_noise(method):
    def f(x):
        return VALLEY.f(x) + 1e-9 * np.sin(1e20 * x).sum()

    result = fail(f, lambda x: VALLEY.g(x) + 1e-7 * np.cos(1e20 * x), VALLEY.x0, method, gtol=1e-14)
    assert result.status == Status.NO_PROGRESS
    assert "noise" in result.message
    assert_allclose(result.x, VALLEY.centre, atol=1e-3)


@every_method
def test_a_tolerance_below_rounding(method):
    matrix = np.random.default_rng(0).normal(size=(40, 6))
    result = fail(
        lambda x: np.sum((matrix @ x - 1) ** 2),
        lambda x: 2 * (matrix @ x - 1) @ matrix,
        VALLEY.x0,
        method,
        gtol=0,
    )
    assert result.status == Status.NO_PROGRESS
    assert "noise" in result.message


UNBOUNDED = {
    "plane": (np.sum, np.ones_like),
    "dome": (lambda x: -x @ x, lambda x: -2 * x),
    "cliff": (lambda x: -np.exp(x).sum(), lambda x: -np.exp(x)),
    "saddle": (lambda x: x[1:] @ x[1:] - x[0] ** 2, lambda x: 2 * x * [-1, 1, 1, 1, 1, 1]),
}


@every_method
@pytest.mark.parametrize("shape", UNBOUNDED)
def test_no_lower_bound(method, shape):
    result = fail(*UNBOUNDED[shape], VALLEY.x0, method)
    assert result.status == Status.UNBOUNDED
    assert "lower bound" in result.message


@pytest.mark.parametrize("method", ["auto", "dk", "hz", "prp+", "fr", "ttdl2"])
def test_no_lower_bound_along_a_gutter(method):
    """Each line has a minimum, so only conjugate directions find the way out. `sd` would zigzag for ever."""
    walls, slope = np.arange(6), np.eye(6)[0]
    result = fail(
        lambda x: x[0] + walls @ (x - 1) ** 2, lambda x: slope + 2 * walls * (x - 1), VALLEY.x0, method
    )
    assert result.status == Status.UNBOUNDED


@every_method
@pytest.mark.parametrize("outside", [np.nan, np.inf, -np.inf])
def test_a_minimum_beyond_the_domain(method, outside):
    def f(x):
        return VALLEY.f(x) if x[0] < 1 else outside

    by_default = minimize(f, VALLEY.x0, jac=VALLEY.g, method=method)
    for result in by_default, fail(f, VALLEY.g, VALLEY.x0, method, gtol=1e-5):
        assert result.status == Status.NOT_FINITE
        assert "invalid region" in result.message


@every_method
@pytest.mark.parametrize("form", ["pair", "separate"])
def test_a_search_backs_off_from_an_invalid_region(method, form):
    rates = np.linspace(30, 70, 6)
    objective = in_form(
        form, quietly(lambda x: np.sum(rates * x - np.log(x))), quietly(lambda x: rates - 1 / x)
    )
    result = minimize(x0=np.full(6, 0.5), method=method, gtol=1e-4, **objective)
    assert result.success, result.message
    assert_allclose(result.x, 1 / rates, rtol=1e-4)


@pytest.mark.parametrize("form", ["pair", "separate", "inplace", None, "3-point"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_bad_start(form, bad):
    result = minimize(x0=VALLEY.x0, **in_form(form, lambda x: bad, VALLEY.g))
    assert (result.status, result.nfev) == (Status.NOT_FINITE, 1)
    assert f"At x0, f is {bad}" in result.message
    assert_array_equal(result.x, VALLEY.x0)


@pytest.mark.parametrize("form", ["pair", None])
def test_a_bad_gradient_at_the_start(form):
    objective = in_form(form, lambda x: np.nan if x[0] != 1 else 1.0, lambda x: x * np.nan)
    result = minimize(x0=[1.0], **objective)
    assert result.status == Status.NOT_FINITE
    assert "gradient is not finite" in result.message


@every_method
@pytest.mark.parametrize("f_unit", [1e-100, 1, 1e100])
@pytest.mark.parametrize("x_unit", [1e-100, 1, 1e100])
def test_extreme_scales(method, f_unit, x_unit):
    @quietly
    def both(x):
        return f_unit * VALLEY.f(x / x_unit), f_unit / x_unit * VALLEY.g(x / x_unit)

    for x0 in (VALLEY.x0 * x_unit, np.zeros(6)):
        result = minimize(both, x0, jac=True, method=method, gtol_rel=1e-7, maxfev=20_000)
        assert result.success, result.message
        assert_allclose(result.x / x_unit, VALLEY.centre, atol=1e-4)


@every_method
@pytest.mark.parametrize(("unit", "dtype"), [(1e-7, float), (1e-19, float), (1e-30, float), (1e-19, "f4")])
def test_tiny_units_are_not_taken_for_convergence(method, unit, dtype):
    x0 = VALLEY.x0.astype(dtype)
    result = minimize(lambda x: (unit * VALLEY.f(x), unit * VALLEY.g(x)), x0, jac=True, method=method)
    assert_allclose(result.x, VALLEY.centre, atol=1e-2)


@every_method
def test_a_long_straight_slope(method):
    centre = np.array([700.0, -350.0, 90.0])
    result = minimize(
        lambda x: (np.hypot(1, x - centre).sum(), (x - centre) / np.hypot(1, x - centre)),
        np.zeros(3), jac=True, method=method,
    )  # fmt: skip
    assert result.success, result.message


@every_method
def test_a_constant_that_hides_the_last_decreases(method):
    result = minimize(lambda x: (1e10 + VALLEY.f(x), VALLEY.g(x)), VALLEY.x0, jac=True, method=method)
    assert result.success, result.message


@pytest.mark.parametrize("method", ["auto", "dk", "prp+"])
def test_a_minimum_close_to_the_edge_of_the_domain(method):
    costs = np.linspace(8, -2, 50)
    entropy = quietly(lambda x: (x @ (np.log(x) + costs), np.log(x) + 1 + costs))
    result = minimize(entropy, np.full(50, 0.5), jac=True, method=method, maxfev=5000)
    assert result.success, result.message
    assert_allclose(result.x, np.exp(-1 - costs), rtol=1e-3)


@pytest.mark.parametrize(("start", "dtype"), [(1e-8, "f4"), (1e-14, float)])
def test_a_long_fall_from_a_summit_is_not_unbounded(start, dtype):
    squares = np.linspace(0.5, 4, 15, dtype=dtype)
    result = minimize(
        lambda x: (np.sum(x**4 - squares * x * x), 4 * x**3 - 2 * squares * x),
        np.full(15, start, dtype),
        jac=True,
    )
    assert result.status != Status.UNBOUNDED
    assert_allclose(result.x**2, squares / 2, rtol=1e-4)


def test_float32_far_from_the_origin():
    valley, unit = Valley(dtype="f4"), np.float32(1e25)
    result = minimize(
        lambda x: (valley.f(x / unit), valley.g(x / unit) / unit), np.zeros(6, "f4"), jac=True, gtol_rel=1e-4
    )
    assert result.success, result.message


@pytest.mark.parametrize("method", ["auto", "dk"])
def test_a_noisy_gradient_ends_the_solve_although_f_can_fall_for_ever(method):
    rng, valley = np.random.default_rng(0), Valley((15,))
    result = minimize(
        lambda x: (valley.f(x), valley.g(x) + 1e-3 * rng.normal(size=15)), valley.x0, jac=True, method=method
    )
    assert result.status in (Status.CONVERGED, Status.NO_PROGRESS)
    assert result.nfev < 5000
    assert_allclose(result.x, valley.centre, atol=1e-2)


def test_a_solve_ends_when_its_steps_underflow():
    matrix = np.eye(5) + np.diag([1.0, 2, 3, 4, 5]) @ np.ones((5, 5)) @ np.diag([1.0, 2, 3, 4, 5])
    result = minimize(lambda x: (x @ matrix @ x / 2, matrix @ x), np.ones(5), jac=True, gtol=0)
    assert result.nfev < 1000
    assert abs(result.x).max() < 1e-100


@pytest.mark.parametrize(("max_step", "options"), [(1e-20, {}), (1e-3, {"maxiter": 10})])
def test_a_tight_max_step_is_named(max_step, options):
    result = minimize(VALLEY.f, VALLEY.x0, jac=VALLEY.g, max_step=max_step, **options)
    assert "max_step" in result.message
