"""With no tolerance given, success means a minimum: in any units, and whatever the gradient's size."""

import math
import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from objectives import Recorded, Valley, in_form, quietly
from scipy.optimize import least_squares, rosen, rosen_der
from scipy.special import expit

from cgcore import Bounds, Method, Status, minimize
from cgcore.manifolds import Sphere, Stiefel
from cgcore.problems._fits import DRAWS
from cgcore.problems._forms import seeded

pytestmark = pytest.mark.on_each_device(fewest=33)

forms = pytest.mark.parametrize("form", ["pair", "separate", None])
methods = pytest.mark.parametrize("method", ["auto", "dk"])


def in_units(fg, of_f, of_x, form):
    objective = quietly(lambda x: fg(x / of_x))
    return in_form(form, lambda x: of_f * objective(x)[0], lambda x: of_f * objective(x)[1] / of_x)


@pytest.mark.parametrize("form", ["pair", None])
@pytest.mark.parametrize("name", DRAWS)
@pytest.mark.parametrize("seed", range(3))
def test_the_verdict_on_a_fit_has_no_units(seed, name, form):
    objective, x0, fmin, _ = DRAWS[name](seeded(seed))
    x0, units = np.array(x0, float), 10 ** np.random.default_rng(seed).uniform(-3, 3, len(x0))
    for of_f, of_x in (1e-12, 1), (1e12, 1), (1, 1e6), (1, 1e-6), (1, np.where(x0 == 0, 1, units)):
        result = minimize(x0=x0 * of_x, **in_units(objective.fg, of_f, of_x, form))
        assert result.success, (of_f, of_x, result.message)
        assert result.fun / of_f == pytest.approx(fmin, rel=1e-6, abs=1e-6), (of_f, of_x)


@pytest.mark.parametrize(("seed", "tries"), [(1, 50), (300, 50), (354, 1)])
def test_differences_find_the_way_back_from_saturation(seed, tries):
    """In these units, the first step takes a logistic curve's rate or middle far out."""
    objective, x0, fmin, _ = DRAWS["growth-fit"](seeded(seed))
    units = 10 ** np.random.default_rng(seed).uniform(-3, 3, len(x0))
    for last_digits in 1 + 1e-15 * np.arange(tries):  # they decide where it lands
        result = minimize(x0=x0 * units * last_digits, **in_units(objective.fg, 1, units, None))
        assert result.success == (result.fun < fmin + 1e-6), result.message


@pytest.mark.parametrize("bounds", [None, Bounds(0, np.inf)])
def test_differences_in_float32_fit_a_curve_in_any_units(bounds):
    times, verdicts = np.linspace(0, 10, 30, dtype="f4"), []
    for rng in map(np.random.default_rng, range(100)):
        units = (10 ** rng.uniform(-3.5, 2, 3)).astype("f4")

        def misfit(x, units=units):
            height, rate, middle = x / units
            return ((height * expit(rate * (times - middle)) - 7 * expit(times - 5)) ** 2).sum()

        result = minimize(misfit, (rng.uniform([3, 0.5, 2], [12, 2, 11]) * units).astype("f4"), bounds=bounds)
        assert result.fun < 1e-3 or not result.success
        verdicts.append(result.success)
    assert np.median(verdicts)


@methods
@pytest.mark.parametrize("n", [2, 20, 33, 400])
@pytest.mark.parametrize("of_f", [1e-12, 1, 1e12])
@pytest.mark.parametrize("of_x", [1e-6, 1, 1e6])
def test_nor_has_that_on_a_valley_of_any_size(of_x, of_f, n, method):
    valley = Valley((n,))
    fg = lambda x: (1 + valley.f(x), valley.g(x))  # noqa: E731
    result = minimize(x0=valley.x0 * of_x, method=method, **in_units(fg, of_f, of_x, "pair"))
    assert result.success, result.message
    assert_allclose(result.x / of_x, valley.centre, atol=2e-3)


@forms
@pytest.mark.parametrize("height", [1e-6, 1, 1e3, 1e6])
def test_a_sum_of_squares_is_right_whether_its_residuals_are_small_or_large(height, form):
    t = np.linspace(0, 6, 40)
    y = height * (3 * np.exp(-0.7 * t) + 0.05 * np.random.default_rng(1).normal(size=40))

    def miss(p):
        return p[0] * np.exp(-p[1] * t) - y

    def gradient(p):
        return 2 * np.array([np.exp(-p[1] * t), -t * p[0] * np.exp(-p[1] * t)]) @ miss(p)

    best = least_squares(lambda p: miss(p * [height, 1]) / height, [3, 0.7], xtol=1e-14, ftol=1e-14).x
    result = minimize(x0=[2 * height, 1], **in_form(form, lambda p: miss(p) @ miss(p), gradient))
    assert result.success, result.message
    assert_allclose(result.x, best * [height, 1], rtol=1e-5)


@forms
@pytest.mark.parametrize("n", [3, 200])
def test_a_spent_budget_is_no_success_however_small_the_gradient(n, form):
    weights = np.geomspace(1e-10, 1e-7, n)
    objective = in_form(form, lambda x: weights @ (x - 2) ** 2, lambda x: 2 * weights * (x - 2))
    for budget in {"maxfev": 3}, {"maxiter": 1}:
        result = minimize(x0=np.zeros(n), **objective, **budget)
        assert (result.success, result.status.name.lower()) == (False, *budget)


@forms
@methods
def test_no_trial_lands_on_zero(method, form):
    """A deviation enters squared, so `log` raises only there."""
    objective = in_form(form, lambda s: math.log(s[0] ** 2) + 0.04 / s[0] ** 2, lambda s: 2 / s - 0.08 / s**3)
    for start in 1, 2, 3.5, 16:
        result = minimize(x0=[start], method=method, **objective)
        assert result.success, result.message
        assert abs(result.x) == pytest.approx(0.2, rel=1e-3)


@pytest.mark.parametrize("n", [1, 3, 50])
def test_a_value_that_ignores_x_fails_where_it_began(n):
    stale = Recorded(lambda x: (2.5, np.ones(n)))
    result = minimize(stale, np.zeros(n), jac=True)
    assert "gradient is probably wrong" in result.message
    assert_array_equal(result.x, 0)
    assert abs(np.array(stale.points)).max() < 1e12


@pytest.mark.parametrize("n", [4, 60])
@pytest.mark.parametrize("seed", range(4))
def test_a_steep_wall_at_a_bound_is_not_noise(seed, n):
    holding, ordering = np.random.default_rng(seed).uniform(1, 30, (2, n))
    result = minimize(
        lambda q: (holding @ q + ordering @ (1 / q), holding - ordering / q**2),
        np.full(n, 5000.0), jac=True, bounds=Bounds(1e-10),
    )  # fmt: skip
    assert result.success, result.message
    assert_allclose(result.x, np.sqrt(ordering / holding), rtol=1e-3)


@forms
@pytest.mark.parametrize("start", [0, 0.9])
def test_a_maximum_on_a_face_is_left(start, form):
    objective = in_form(form, lambda x: (x[0] ** 2 - 0.04) ** 2, lambda x: 4 * x * (x**2 - 0.04))
    result = minimize(x0=[start], bounds=Bounds(0), **objective)
    assert result.success, result.message
    assert result.x == pytest.approx(0.2, abs=1e-3)


@forms
@methods
@pytest.mark.parametrize("n", [2, 9])
def test_a_saddle_is_left(n, method, form):
    """Two variables start alike, and the gradient keeps them so."""
    apart = np.r_[1, -1, np.zeros(n - 2)]
    objective = in_form(
        form,
        lambda x: ((x @ apart) ** 2 - 4) ** 2 + np.sum((x - 1) ** 2) - (x @ apart) ** 2 / 2,
        lambda x: (4 * ((x @ apart) ** 2 - 4) - 1) * (x @ apart) * apart + 2 * (x - 1),
    )
    result = minimize(x0=np.zeros(n), method=method, **objective)
    assert result.success, result.message
    assert abs(result.x @ apart) == pytest.approx(2, abs=1e-3)


@forms
@pytest.mark.parametrize("n", [1, 3])
def test_a_variable_that_never_mattered_beyond_rounding_is_on_no_plateau(n, form):
    objective = in_form(form, lambda x: 100 + (x * x).sum(), lambda x: 2 * x)
    result = minimize(x0=np.full(n, 1e-3, "f4"), **objective)
    assert result.success, result.message


def test_a_plateau_is_no_minimum():
    """The rate has only to grow, until the model no longer depends on it."""
    t = np.arange(1.0, 6)

    def fg(p):
        miss = p[0] * (1 - np.exp(-p[1] * t)) - [10.5, 10, 10, 9.8, 9.7]
        return miss @ miss, 2 * np.array([1 - np.exp(-p[1] * t), p[0] * t * np.exp(-p[1] * t)]) @ miss

    result = minimize(fg, [5, 1], jac=True)
    assert result.fun == pytest.approx(0.38, abs=1e-6)  # the infimum, so success is true as well
    assert result.success or "variable 1" in result.message


@forms
def test_a_direction_that_f_ignores_spoils_nothing(form):
    objective = in_form(form, lambda x: 1 + (x.sum() - 3) ** 2, lambda x: np.full(4, 2 * (x.sum() - 3)))
    result = minimize(x0=[0.1, 0.2, 0.3, 0.4], **objective)
    assert result.success, result.message
    assert result.x.sum() == pytest.approx(3, abs=1e-4)


@pytest.mark.parametrize("n", [5, 45])
@pytest.mark.parametrize("seed", range(3))
def test_a_kink_is_named_soon(seed, n):
    features = np.random.default_rng(seed).normal(size=(3 * n, n))

    def lasso(x):
        miss = features @ x - features[:, :2].sum(1)
        return miss @ miss / 2 + 4 * abs(x).sum(), miss @ features + 4 * np.sign(x)

    result = minimize(lasso, np.full(n, 0.3), jac=True)
    assert (result.success, "kink" in result.message) == (False, True), result.message
    assert result.nfev < 3000


@pytest.mark.parametrize("n", [2, 40])
@pytest.mark.parametrize("f", [lambda x: -np.exp(x), lambda x: -(x**40), lambda x: -1e250 * x])
def test_in_a_closed_box_a_finite_f_is_not_unbounded(f, n):
    result = minimize(
        lambda x: (f(x).sum(), f(x + 1e-30j).imag * 1e30), np.ones(n), jac=True, bounds=Bounds(0, 500)
    )
    assert result.status == Status.CONVERGED
    assert_array_equal(result.x, 500)


def test_a_few_calls_without_a_gradient_go_a_long_way():
    t, guess = np.linspace(0, 900, 30), np.array([300, 0.002, 12])
    model = lambda p: p[0] * np.tanh(p[1] * t) + p[2]  # noqa: E731
    for factors in np.random.default_rng(0).uniform(0.6, 1.6, (5, 3)):
        misfit = lambda p, y=model(guess * factors): np.mean((model(p) - y) ** 2)  # noqa: B008, E731
        assert minimize(misfit, guess, bounds=Bounds(guess / 9, guess * 9), maxfev=80).fun < 0.02 * misfit(
            guess
        )


@pytest.mark.parametrize("options", [{"max_step": 1e30}, {"method": Method("auto", memory=20)}])
def test_an_option_that_changes_little_costs_little(options):
    load = np.cos(np.arange(1500.0) ** 2)

    def fg(x):
        pull = 1e5 * np.diff(x)
        return (x - load) @ (x - load) / 2 + pull @ pull / 2e5, x - load - np.diff(np.pad(pull, 1))

    assert minimize(fg, 0 * load, jac=True, **options).nfev <= 2 * minimize(fg, 0 * load, jac=True).nfev


@pytest.mark.parametrize("options", [{}, {"maxfev": 9}, {"method": "dk"}, {"precond": "sparse"}])
@pytest.mark.parametrize("n", [6, 300])
def test_jac_is_called_only_where_fun_last_was(n, options):
    load, visited = np.cos(np.arange(n) ** 2.0), []

    def fun(x):
        visited.append(x.copy())
        return np.cosh(x - load).sum() + 500 * np.diff(x) @ np.diff(x)

    def adjoint(x):
        assert_array_equal(x, visited[-1])
        return np.sinh(x - load) - 1000 * np.diff(np.pad(np.diff(x), 1))

    result = minimize(fun, np.zeros(n), jac=adjoint, **options)
    assert (result.success, result.nfev) == ("maxfev" not in options, len(visited))


@pytest.mark.parametrize(
    ("f", "x0"), [(rosen, [1e5, 1e5]), (lambda x: 1e18 * (x[2] - 1) ** 2 + rosen(x[:2]), [-1.2, 1, 0])]
)
def test_a_very_bad_start_does_not_make_the_rest_negligible(f, x0):
    result = minimize(f, x0)
    assert result.success, result.message
    assert_allclose(result.x, 1, atol=1e-3)


@pytest.mark.parametrize("shift", [1e4, 1e6, 1e7, 1e8])
def test_far_from_the_origin_a_bend_is_not_taken_for_noise(shift):
    result = minimize(lambda x: rosen(x - shift), [shift - 1.2, shift + 1])
    assert result.fun < 1e-6 or not result.success


@pytest.mark.parametrize("components", [2, 3])
@pytest.mark.parametrize("start", [(0, 0), (1, 1)])
def test_the_components_of_a_mixture_part_although_they_start_alike(start, components):
    sample = np.random.default_rng(0).normal([0, 0, 3, 7], [1, 1, 0.7, 2], (40, 4)).reshape(-1, 1)

    def fg(p):
        weights, z = np.exp(p[0]) / np.exp(p[0]).sum(), (sample - p[1]) / np.exp(p[2])
        parts = weights * np.exp(-z * z / 2 - p[2])
        shares = parts / parts.sum(1, keepdims=True)
        slopes = [shares - weights, shares * z / np.exp(p[2]), shares * (z * z - 1)]
        return -np.log(parts.sum(1)).sum(), -np.sum(slopes, axis=1)

    result = minimize(quietly(fg), np.outer([0, *start], np.ones(components)), jac=True)
    assert result.fun < sample.size * (np.log(sample.std()) + 0.5) - 10  # which one component reaches


@forms
@pytest.mark.parametrize(
    ("f", "g", "least"),
    [
        (lambda x: (x[0] * x[1] - 1) ** 2, lambda x: 2 * (x[0] * x[1] - 1) * x[::-1], 0),
        (lambda x: np.cos(x).sum(), lambda x: -np.sin(x), -2),
    ],
)
def test_a_start_with_no_slope_at_all(f, g, least, form):
    result = minimize(x0=np.zeros(2), **in_form(form, f, g))
    assert (result.success, result.fun) == (True, pytest.approx(least, abs=1e-8))


@pytest.mark.parametrize("kept", [[1, 0], [0, 0]])
def test_a_gradient_that_leaves_out_a_variable_is_found_wrong(kept):
    result = minimize(rosen, [-1.2, 1], jac=lambda x: kept * rosen_der(x))
    assert "gradient is probably wrong" in result.message
    assert result.nfev < 100


def test_a_minimum_very_near_a_bound_is_no_plateau():
    costs = np.array([1, 10, 30])
    result = minimize(
        lambda x: (x @ (np.log(x) + costs), np.log(x) + 1 + costs),
        np.ones(3),
        jac=True,
        bounds=Bounds(1e-300),
    )
    assert result.success, result.message


@pytest.mark.parametrize("seed", range(6))
def test_a_solve_does_not_cycle_where_x_is_at_its_last_digit(seed):
    t = np.linspace(-1, 1, 80) + 2459000
    dip = 100 * np.exp(-(((t - 2459000.02) / 0.05) ** 2) / 2) - np.random.default_rng(seed).normal(size=80)

    def fg(p):
        z = (t - p[1]) / p[2]
        shape = 1e4 * np.exp(-z * z / 2)
        miss = p[0] * shape - dip
        return miss @ miss, 2 * shape * [z**0, p[0] * z / p[2], p[0] * z * z / p[2]] @ miss

    assert minimize(fg, [0.02, 2459000, 0.08], jac=True, maxfev=4000).success


@methods
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("manifold", [None, Sphere(None), Stiefel()])
@pytest.mark.parametrize("n", [8, 60])
def test_a_start_at_the_minimum_is_a_success(n, manifold, seed, method):
    rng = np.random.default_rng(seed)
    root, target = rng.normal(size=(n, n)), rng.normal(size=(n, 1)) * (manifold is None)
    matrix = root @ root.T + np.eye(n)
    lowest = np.linalg.eigh(matrix)[1][:, : 3 if manifold == Stiefel() else 1]
    start = lowest if manifold else np.linalg.solve(matrix, target)

    def fg(x):
        return np.vdot(x, matrix @ x / 2 - target), matrix @ x - target

    result = minimize(fg, start, jac=True, manifold=manifold, method=method)
    assert result.success, result.message
    assert result.fun == pytest.approx(fg(start)[0], rel=1e-12)


def test_a_loss_that_differences_have_brought_to_its_floor_is_mostly_a_success():
    verdicts = []
    for rng in map(np.random.default_rng, range(30)):
        features = rng.normal(size=(30, 4))
        signed = features * np.sign(features @ rng.normal(size=4))[:, None]
        result = minimize(lambda w, signed=signed: (np.maximum(1 - signed @ w, 0) ** 2).sum(), np.zeros(4))
        assert result.fun < 1e-7
        verdicts.append(result.success)
    assert np.median(verdicts)


@pytest.mark.parametrize(("dtype", "noise"), [("f4", 0), ("f8", 1e-6)])
@pytest.mark.parametrize(
    ("fun", "answer"),
    [
        (lambda x: (np.exp(3 * x) - 7 * x).sum(), math.log(7 / 3) / 3),
        (lambda x: 1 + (10 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum(), 1),
    ],
)
def test_long_steps_of_a_model_from_rough_values_promise_no_false_decrease(fun, answer, dtype, noise):
    def rough(x):
        return fun(x) + noise * np.random.default_rng(zlib.crc32(x.tobytes())).normal()

    for start in np.random.default_rng(0).uniform(0.3, 1.8, (10, 6)).astype(dtype):
        result = minimize(rough, start)
        assert result.success, result.message
        assert_allclose(result.x, answer, atol=1e-2)
