import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from objectives import Recorded, Valley, assert_same_run, every_method, quietly

import cgcore
from cgcore import Bounds, Solver, Status, minimize, minimize_many
from cgcore.manifolds import Sphere

VALLEY = Valley()
real_schemes = pytest.mark.parametrize("scheme", ["2-point", "3-point"])


def estimate(scheme, f, x):
    return minimize(f, x, jac=scheme, gtol=0, maxiter=0).jac


@pytest.mark.parametrize(("scheme", "rtol"), [("2-point", 1e-4), ("3-point", 1e-6), ("cs", 1e-13)])
@pytest.mark.parametrize("unit", [1e-100, 1e-9, 1, 1e9, 1e100, np.array([1e-60, 1e-5, 1, 1e4, 1e60, 1])])
def test_steps_suit_the_scale_of_x(scheme, rtol, unit):
    gradient = estimate(scheme, lambda x: VALLEY.f(x / unit), VALLEY.x0 * unit)
    assert_allclose(gradient * unit, VALLEY.g(VALLEY.x0), rtol=rtol)


@real_schemes
@pytest.mark.parametrize("unit", [1e-100, 1e-9, 1, 1e9])
@pytest.mark.parametrize("start", [0, 1e-14])
def test_the_scale_is_found_from_a_start_that_does_not_show_it(scheme, unit, start):
    x = np.full(6, start, float)
    gradient = estimate(scheme, quietly(lambda x: VALLEY.f(x / unit)), x * unit)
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
    for rng in map(np.random.default_rng, range(40)):
        half, start = rng.normal(size=(5, 5)).astype("f4"), np.r_[1, rng.normal(0, 0.01, 4)].astype("f4")
        result = minimize(lambda x, a: x @ a @ x, start, args=(half + half.T,), manifold=Sphere())
        assert result.success, result.message
        assert result.fun == pytest.approx(np.linalg.eigvalsh(half + half.T)[0], abs=1e-4)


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


@pytest.mark.parametrize("gtol", [None, 1e-6])
@pytest.mark.parametrize("x0", [np.zeros(2), np.ones(2), np.zeros(40), np.ones(40)])
def test_complex_steps_on_a_function_that_is_not_analytic_are_no_success(x0, gtol):
    result = minimize(lambda x: x @ x + abs(x[0] - 5) ** 2, x0, jac="cs", gtol=gtol)
    assert not result.success
    assert "not analytic" in result.message


@pytest.mark.parametrize("n", [2, 40])
@pytest.mark.parametrize("constant", [0, 1e9])
def test_complex_steps_on_an_analytic_function_raise_no_alarm(n, constant):
    assert minimize(lambda x: constant + scipy.optimize.rosen(x), np.full(n, 0.9), jac="cs").success


def test_fewer_calls_than_scipys_cg_at_its_tolerance():
    problems = [
        cgcore.problems.get(*key) for key in [("rosenbrock", 2), ("beale",), ("wolfe", 20), ("miele", 4)]
    ]
    ours = [minimize(problem.fun, problem.x0, gtol=1e-5) for problem in problems]
    assert all(result.success for result in ours)
    theirs = [scipy.optimize.minimize(problem.fun, problem.x0, method="CG") for problem in problems]
    assert sum(result.nfev for result in ours) < sum(result.nfev for result in theirs)


def test_a_steep_variable_in_float32_is_not_taken_for_noise():
    weights = np.float32([1e7, 1, 1e-1])
    for start in np.random.default_rng(0).uniform(-1, 2, (20, 3)).astype("f4"):
        result = minimize(lambda x: 1 + (x - 0.5) ** 2 @ weights, start)
        assert result.success
        assert_allclose(result.x, 0.5, atol=0.02)


def test_fits_end_where_noise_would_ask_for_more_for_ever():
    noise = np.random.default_rng(0).normal
    result = minimize(lambda x: VALLEY.f(x) + noise(0, 1e-6), VALLEY.x0, gtol=0, maxfev=10**5)
    assert result.status == Status.NO_PROGRESS


def test_the_final_check_spends_no_calls_on_an_active_variable():
    n, counts = 20, []
    f = Recorded(lambda x: 1 + np.geomspace(1, 10, n) @ np.hypot(1, x - 1) + x[0] * x[1] / 10)
    bounds = [(2, 5)] + [(None, None)] * (n - 1)
    assert minimize(
        f, np.full(n, 3.0), bounds=bounds, callback=lambda x: counts.append(len(f.points))
    ).success
    check = np.array(f.points[counts[-1] :])
    assert len(check) > n * (n - 2)
    assert np.count_nonzero(check[:, 0] != 2) < n - 2


def by_rows(x):
    """Analytic, and each row's bits depend on that row alone."""
    height, miss = x[:, 1] - x[:, 0] * x[:, 0], x[:, 2] - 0.7
    return 3 + 10 * height * height + miss * miss + (x[:, 0] - x[:, 2]) * (x[:, 0] - x[:, 2])


def by_one(x):
    return by_rows(x[None])[0]


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("scheme", ["2-point", "3-point", "cs"])
@pytest.mark.parametrize(
    "options",
    [{}, {"gtol_rel": 1e-4}, {"method": "dk", "maxfev": 50}, {"maxiter": 3}, {"bounds": Bounds(0, 0.6)}],
)
def test_every_front_end_takes_the_same_differences(options, scheme, dtype):
    starts = np.vstack([np.zeros(3), np.random.default_rng(0).uniform(-1, 1, (5, 3))]).astype(dtype)
    in_turn = minimize_many(by_one, starts, jac=scheme, **options)
    at_once = minimize_many(by_rows, starts, jac=scheme, vectorized=True, batch_size=4, **options)
    for row, start in enumerate(starts):
        expected = minimize(by_one, start, jac=scheme, **options)
        assert_same_run(Solver(start, **options).run(by_one, jac=scheme), expected)
        for many in in_turn, at_once:
            for name in "x", "fun", "jac", "nit", "nfev", "njev", "status":
                assert_array_equal(many[name][row], expected[name], f"{name} of row {row}")


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("scheme", ["2-point", "3-point", "cs"])
def test_a_gradient_under_way_goes_on_from_a_checkpoint(scheme, dtype, tmp_path):
    start = np.zeros(3, dtype)
    expected = minimize(by_one, start, jac=scheme)
    for calls in range(2, expected.nfev, 11):
        solver = Solver(start, maxfev=calls)
        solver.run(by_one, jac=scheme)
        solver.save(tmp_path / "solve")
        (loaded := Solver.load(tmp_path / "solve")).resume(maxfev=np.inf)
        assert_same_run(loaded.run(by_one, jac=scheme), expected)
