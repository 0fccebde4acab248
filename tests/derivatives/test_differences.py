import json

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from objectives import Recorded, Valley, assert_same_run, every_method, quietly

import cgcore
from cgcore import Status, minimize
from cgcore._derivatives.differences import Differences
from cgcore.manifolds import Sphere

VALLEY = Valley()
real_schemes = pytest.mark.parametrize("scheme", ["2-point", "3-point"])


def estimate(differences, f, x):
    gradient, _, differences.known = differences.estimate(f, x.copy(), float(f(x.copy())))
    return gradient


@pytest.mark.parametrize(("scheme", "rtol"), [("2-point", 1e-4), ("3-point", 1e-6), ("cs", 1e-13)])
@pytest.mark.parametrize("unit", [1e-100, 1e-9, 1, 1e9, 1e100, np.array([1e-60, 1e-5, 1, 1e4, 1e60, 1])])
def test_steps_suit_the_scale_of_x(scheme, rtol, unit):
    gradient = estimate(Differences(scheme), lambda x: VALLEY.f(x / unit), VALLEY.x0 * unit)
    assert_allclose(gradient * unit, VALLEY.g(VALLEY.x0), rtol=rtol)


@real_schemes
@pytest.mark.parametrize("unit", [1e-100, 1e-9, 1, 1e9])
@pytest.mark.parametrize("start", [0, 1e-14])
def test_the_scale_is_found_from_a_start_that_does_not_show_it(scheme, unit, start):
    x = np.full(6, start, float)
    gradient = estimate(Differences(scheme), quietly(lambda x: VALLEY.f(x / unit)), x * unit)
    assert_allclose(gradient * unit, VALLEY.g(x), rtol=1e-3)


@every_method
def test_every_method_converges_without_a_gradient(method):
    result = minimize(VALLEY.f, VALLEY.x0, method=method)
    assert result.success, result.message
    assert abs(VALLEY.g(result.x)).max() <= 1.25e-5


@real_schemes
@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
@pytest.mark.parametrize("shape", [(), (3,), (2, 2)])
def test_types_and_shapes(scheme, dtype, shape):
    valley = Valley(shape, dtype=dtype)
    result = minimize(valley.f, valley.x0, jac=scheme, gtol=1e-3)
    assert result.success, result.message
    assert (result.jac.dtype, result.jac.shape) == (dtype, shape)
    assert_allclose(result.x, valley.centre, atol=1e-3)


COARSE_MODELS = {
    "float32": lambda x: np.float32(Valley(dtype="f4").f(x.astype("f4"))),
    "float32 with a constant": lambda x: np.float32(5 + VALLEY.f(x)),
    "large constant": lambda x: 1e8 + VALLEY.f(x),
    "six decimals": lambda x: round(VALLEY.f(x), 6),
    "noise": lambda x: VALLEY.f(x) + 1e-8 * np.sin(1e13 * x).sum(),
}


@real_schemes
@pytest.mark.parametrize("model", COARSE_MODELS)
def test_a_coarse_model_is_solved_to_a_tolerance_that_it_can_show(model, scheme):
    result = minimize(COARSE_MODELS[model], VALLEY.x0, jac=scheme, gtol=1e-2)
    assert result.success, result.message
    assert abs(VALLEY.g(result.x)).max() <= 1.25e-2


@pytest.mark.parametrize("model", COARSE_MODELS)
def test_a_coarse_model_gets_no_false_success(model):
    result = minimize(COARSE_MODELS[model], VALLEY.x0, gtol=1e-9)
    assert result.status == Status.NO_PROGRESS
    assert_allclose(result.x, VALLEY.centre, atol=1e-2)
    assert "exact jac" in result.message


@pytest.mark.parametrize(("norm", "gtol"), [(1, 1e-3), (1, 0.1), (2, 3e-2)])
def test_the_errors_of_many_slopes_add_up_in_the_norm(norm, gtol):
    weights = np.linspace(0.1, 1, 30)

    def f(x):
        return np.float32(100 + (np.exp(x, dtype=float) - 2 * x) @ weights)

    for start in np.random.default_rng(0).uniform(0, 1, (5, 30)).astype("f4"):
        result = minimize(f, start, gtol=gtol, norm=norm)
        assert result.success == (gtol > 1e-3), result.message
        assert result.success == (np.linalg.norm((np.exp(result.x) - 2) * weights, norm) < 1.25 * gtol)


def test_a_float32_start_that_is_small_by_chance_leaves_room_for_long_steps():
    successes = 0
    for rng in map(np.random.default_rng, range(40)):
        half, start = rng.normal(size=(5, 5)).astype("f4"), np.r_[1, rng.normal(0, 0.01, 4)].astype("f4")
        result = minimize(lambda x, a: x @ a @ x, start, args=(half + half.T,), manifold=Sphere())
        successes += result.success
    assert successes >= 34


def test_a_slope_hidden_by_a_constant_is_not_taken_for_zero():
    for gtol in None, 1e-5:
        result = minimize(lambda x: 1e12 + 1e-2 * np.hypot(x[0] - 300, 1) + x[1] ** 2, [1.0, 1.0], gtol=gtol)
        assert abs(result.x[0] - 300) < 1
        assert result.success == (gtol is None)  # f is at its noise, and the gradient cannot be known


def test_central_differences_take_over_where_forward_ones_are_biased():
    result = minimize(lambda x: 1e5 * VALLEY.f(x), VALLEY.x0, gtol=1e-6)
    assert result.success
    assert abs(1e5 * VALLEY.g(result.x)).max() <= 1.25e-6


@pytest.mark.parametrize(
    "f", [lambda x: 3.0, lambda x: 0.0, lambda x: x @ x, lambda x: 1 + np.cosh(x[0] - 1)]
)
def test_true_zeros_of_the_gradient_are_believed(f):
    result = minimize(f, np.zeros(3))
    assert result.success, result.message
    assert_array_equal(result.x[1:], 0)


@real_schemes
@pytest.mark.parametrize("outside", [np.nan, np.inf])
@pytest.mark.parametrize("side", [1, -1])
def test_a_start_on_the_edge_of_the_domain(scheme, outside, side):
    result = minimize(lambda x: outside if side * x[0] > 1 else x @ x, [side, 1.0], jac=scheme)
    assert result.success
    assert_allclose(result.x, 0, atol=1e-5)


@pytest.mark.parametrize("scheme", ["2-point", "3-point", "cs"])
def test_maxfev_counts_differences_and_no_budget_gives_a_false_success(scheme):
    for maxfev in range(1, minimize(VALLEY.f, VALLEY.x0, jac=scheme).nfev + 1, 3):
        f = Recorded(VALLEY.f)
        result = minimize(f, VALLEY.x0, jac=scheme, maxfev=maxfev)
        assert result.nfev == len(f.values) <= maxfev
        assert result.status in (Status.MAXFEV, Status.CONVERGED)
        assert not result.success or abs(VALLEY.g(result.x)).max() <= 1.25e-5


@pytest.mark.parametrize("scheme", ["2-point", "3-point", "cs"])
def test_the_objective_may_overwrite_x(scheme):
    def spoiler(x):
        value = VALLEY.f(x)
        x[:] = np.nan
        return value

    assert_same_run(minimize(spoiler, VALLEY.x0, jac=scheme), minimize(VALLEY.f, VALLEY.x0, jac=scheme))


@pytest.mark.parametrize("scheme", ["2-point", "3-point", "cs"])
def test_stop_iteration_from_the_objective_is_not_swallowed(scheme):
    allowance = iter(range(4))
    with pytest.raises(StopIteration):
        minimize(lambda x: next(allowance) * 0 + VALLEY.f(x), VALLEY.x0, jac=scheme)


def test_complex_steps_reach_full_precision():
    result = minimize(VALLEY.f, VALLEY.x0, jac="cs", gtol=1e-12)
    assert result.success
    assert abs(VALLEY.g(result.x)).max() <= 1e-12


def test_complex_steps_refuse_what_they_cannot_do():
    with pytest.raises(TypeError, match="real x0"):
        minimize(VALLEY.f, VALLEY.x0 + 0j, jac="cs")
    with pytest.raises(TypeError, match="must return one complex number"):
        minimize(lambda x: np.linalg.norm(x - 1), VALLEY.x0, jac="cs")
    result = minimize(lambda x: x @ x + abs(x[0] - 5) ** 2, [0.0, 0.0], jac="cs")
    assert not result.success
    assert "not analytic" in result.message


def test_fewer_calls_than_scipys_cg():
    problems = [
        cgcore.problems.get(*key) for key in [("rosenbrock", 2), ("beale",), ("wolfe", 20), ("miele", 4)]
    ]
    ours = [minimize(problem.fun, problem.x0) for problem in problems]
    assert all(result.success for result in ours)
    theirs = [scipy.optimize.minimize(problem.fun, problem.x0, method="CG") for problem in problems]
    assert sum(result.nfev for result in ours) < sum(result.nfev for result in theirs)


def test_sharpening_ends():
    differences, rng = Differences("2-point"), np.random.default_rng(0)
    for _ in range(20):
        estimate(differences, VALLEY.f, rng.normal(size=6))
        estimate(differences, VALLEY.f, rng.normal(size=6))
        if not differences.sharpen(0.0):
            return
    pytest.fail("sharpen() never gave up")


def fitted():
    differences = Differences("2-point")
    estimate(differences, VALLEY.f, VALLEY.x0)
    assert differences.sharpen(1e-5)
    estimate(differences, VALLEY.f, VALLEY.x0)
    return differences


def test_a_bad_fit_excuses_no_change_of_curvature():
    def f(x):
        return np.exp(x).sum()

    differences = Differences("3-point")
    estimate(differences, f, np.ones(2))
    assert differences.sharpen()
    estimate(differences, f, np.ones(2))
    differences.known = differences.known._replace(error=1e20)
    estimate(differences, f, np.full(2, 25.0))
    assert differences.known.has_drifted


def test_a_restored_state_gives_the_same_bits():
    original, copy = fitted(), Differences("2-point")
    state = original.state()
    copy.restore(
        {k: v if np.ndim(v) else json.loads(json.dumps(v, allow_nan=False)) for k, v in state.items()}
    )
    assert_array_equal(estimate(copy, VALLEY.f, VALLEY.x0 + 1), estimate(original, VALLEY.f, VALLEY.x0 + 1))


@pytest.mark.parametrize("bad", ["text", -2.0, np.nan, [1.0], np.full(6, np.inf), np.ones((6, 1))])
def test_a_damaged_state_is_refused(bad):
    state = fitted().state()
    for name in [*state, "stranger"]:
        with pytest.raises(ValueError, match=name):
            Differences("2-point").restore(state | {name: bad})
