"""Right with no options: no wild step, and no variable left behind for its units."""

import numpy as np
import pytest
from objectives import FORMS, Recorded, Valley, every_method, in_form
from scipy.special import expit

from cgcore import LineSearch, Status, minimize, problems
from cgcore.problems._fits import DRAWS
from cgcore.problems._forms import seeded

guarded = pytest.mark.parametrize("method", ["auto", "dk", "hz", "ttdl2"])
seeds = pytest.mark.parametrize("seed", range(10))


@guarded
@pytest.mark.parametrize("name", problems.names("fits"))
def test_fits_come_out_right_with_no_value_that_is_not_finite(name, method):
    for seed in range(5):
        objective, x0, fmin, _ = DRAWS[name](seeded(seed))
        fg = Recorded(objective.fg)
        result = minimize(fg, x0, jac=True, method=method)
        assert result.fun == pytest.approx(fmin, rel=1e-6, abs=1e-6), seed
        assert np.isfinite([value for value, _ in fg.values]).all()


@guarded
@pytest.mark.parametrize("form", FORMS)
def test_no_leap_onto_a_plateau(method, form):
    f = Recorded(lambda x: (expit(x[0]) - 0.1) ** 2)
    slope = lambda x: 2 * (expit(x) - 0.1) * expit(x) * expit(-x)  # noqa: E731
    result = minimize(x0=[2.0], method=method, **in_form(form, f, slope))
    assert result.x == pytest.approx(-np.log(9), abs=1e-3)
    assert min(f.points) > -6


def test_the_radius_holds_for_any_rule_under_that_search_and_for_no_other_search():
    def farthest(search):
        fg = Recorded(lambda x: (np.exp(x[0]) - 1e4 * x[0], np.exp(x) - 1e4))
        with np.errstate(over="ignore"):
            assert minimize(fg, [0.5], jac=True, method="prp+", line_search=search).success
        return max(fg.points)

    assert farthest("approximate-wolfe") < 20 < farthest(LineSearch("strong-wolfe"))


@guarded
def test_a_quadratic_is_followed_far_beyond_the_radius(method):
    result = minimize(lambda x: ((x[0] - 1e9) ** 2, 2 * (x - 1e9)), [1.0], jac=True, method=method)
    assert result.success
    assert result.nfev <= 10


def test_a_large_variable_lends_its_radius_to_no_small_one():
    def fg(p):
        return (p[0] / 1e7 - 3) ** 2 + np.exp(p[1]) - 50 * p[1], [2e-7 * (p[0] / 1e7 - 3), np.exp(p[1]) - 50]

    fg = Recorded(fg)
    assert minimize(fg, [1e7, 1], jac=True).x == pytest.approx([3e7, np.log(50)], rel=1e-4)
    assert max(abs(point[1]) for point in fg.points) < 10


def two_units(x):
    return (x[0] / 1e6 - 3) ** 2 + (x[1] - 2) ** 2, np.array([2e-6 * (x[0] / 1e6 - 3), 2 * (x[1] - 2)])


@every_method
@pytest.mark.parametrize("start", [1e6, 0])
def test_a_variable_in_large_units_is_not_left_behind(method, start):
    result = minimize(two_units, [start, 0], jac=True, method=method, maxiter=1000)
    assert result.success or (method == "sd" and result.status == Status.MAXITER)  # it zigzags for ever
    assert result.x == pytest.approx([3e6, 2], rel=2e-3)


def test_a_given_tolerance_keeps_its_meaning():
    result = minimize(two_units, [1e6, 2], jac=True, gtol=1e-5)
    assert (result.success, result.nfev, result.x.tolist()) == (True, 1, [1e6, 2])


@seeds
@pytest.mark.parametrize(("n", "form"), [(2, "pair"), (5, "separate"), (4, "2-point"), (60, "pair")])
@pytest.mark.parametrize("start", [0, -0.5])
def test_each_variable_in_units_of_its_own(start, n, form, seed):
    rng, valley = np.random.default_rng(seed), Valley((n,))
    units, mix = (
        10 ** rng.uniform(0 if start == 0 else -4, 8, n),
        np.eye(n) + rng.normal(size=(n, n)) / (2 * n),
    )
    result = minimize(
        x0=start * units,
        **in_form(
            form, lambda x: valley.f(mix @ (x / units)), lambda x: valley.g(mix @ (x / units)) @ mix / units
        ),
    )
    assert result.fun < 1e-4


@pytest.mark.parametrize("n", [5000, 20_000])
def test_large_units_in_a_long_vector(n):
    valley, units = Valley((n,)), np.resize([1, 1, 1e8], n)
    result = minimize(lambda x: (valley.f(x / units), valley.g(x / units) / units), -units / 2, jac=True)
    assert result.success
    assert result.x / units == pytest.approx(valley.centre, abs=1e-3)


def test_variables_far_from_the_origin_cost_few_more_calls():
    valley = Valley()
    fg = lambda x: (valley.f(x - 1e4), valley.g(x - 1e4))  # noqa: E731
    assert (
        minimize(fg, valley.x0 + 1e4, jac=True).nfev
        <= minimize(fg, valley.x0 + 1e4, jac=True, gtol=1e-5).nfev + 2 * valley.x0.size
    )


@guarded
def test_a_clipped_loss_is_crossed_by_its_gradient(method):
    def fg(x):
        return min((x[0] - 5.4) ** 2, 0.01), 2 * (x - 5.4)

    result = minimize(fg, [5.0], jac=True, method=method)
    assert result.success
    assert result.x == pytest.approx(5.4)
