"""Batches whose objective takes many problems at once."""

import io
import subprocess
import sys
from contextlib import redirect_stderr

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import rosen

from cgcore import Bounds, Status, minimize, minimize_many
from cgcore.manifolds import Sphere, Stiefel

RNG = np.random.default_rng(0)
STARTS, BOTTOMS = RNG.uniform(-1, 1, (400, 2)), RNG.uniform(0.5, 1.5, (400, 1))


def values(x, bottom, steepness=30):
    """Each row's bits depend on that row alone."""
    height, miss = x[:, 1] - x[:, 0] * x[:, 0], x[:, 0] - bottom[:, 0]
    return steepness * height * height + miss * miss


def gradients(x, bottom, steepness=30):
    height, miss = x[:, 1] - x[:, 0] * x[:, 0], x[:, 0] - bottom[:, 0]
    return np.stack([2 * miss - 4 * steepness * x[:, 0] * height, 2 * steepness * height], 1)


def both(*given):
    return values(*given), gradients(*given)


def in_place(x, g, *given):
    g[...] = gradients(x, *given)
    return values(x, *given)


def solve(fun=both, starts=STARTS, data=BOTTOMS, **options):
    return minimize_many(fun, starts, data, vectorized=True, **{"jac": True} | options)


def alone(function):
    return lambda x, row, *args: function(x[None], row[None], *args)[0]


@pytest.mark.parametrize("is_separate", [False, True])
@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"gtol": 1e-4, "batch_size": 7},
        {"method": "dk", "maxfev": 12, "batch_size": 300, "threads": 2},
        {"method": "prp+", "maxfev": 6},
        {"bounds": Bounds([-2, 0.1], [0.9, np.inf]), "batch_size": 64},
        {"precond": [0.5, 0.1], "norm": "metric", "gtol": 1e-3, "args": (10,)},
        {"manifold": Sphere(), "maxiter": 6},
    ],
)
def test_each_row_has_the_bits_that_it_would_have_alone(options, dtype, is_separate):
    starts, data = STARTS.astype(dtype), BOTTOMS.astype(dtype)
    many = solve(
        values if is_separate else both, starts, data, jac=gradients if is_separate else True, **options
    )
    own = {name: value for name, value in options.items() if name not in ("batch_size", "args")}
    fun, jac = alone(values), alone(gradients)
    objective = (
        {"fun": fun, "jac": jac} if is_separate else {"fun": lambda *a: (fun(*a), jac(*a)), "jac": True}
    )
    for row in range(0, len(starts), 9):
        one = minimize(x0=starts[row], args=(data[row], *options.get("args", ())), **objective, **own)
        for name in "x", "fun", "jac", "nit", "nfev", "njev", "status", "metric":
            assert_array_equal(many[name][row], one[name], f"{name} of row {row}")
    assert many.x.dtype == dtype


def test_all_that_are_running_come_in_order():
    seen = []

    def fun(x, row):
        seen.append(row[:, 1].astype(int))
        return both(x, row)

    many = solve(fun, data=np.c_[BOTTOMS, np.arange(400)])
    for count, rows in enumerate(seen):
        assert_array_equal(rows, np.flatnonzero(many.nfev > count))


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("batch_size", [1, 32, 100])
def test_every_call_has_batch_size_rows_and_that_changes_nothing(batch_size, jac):
    objective, shapes = both if jac else values, set()

    def fun(x, bottom):
        shapes.add((x.shape, bottom.shape))
        return objective(x, bottom)

    given = {"starts": STARTS[:40], "data": BOTTOMS[:40], "jac": jac}
    many = solve(fun, batch_size=batch_size, **given)
    assert shapes == {((batch_size, 2), (batch_size, 1))}
    assert many.success.all()
    assert_array_equal(many.x, solve(objective, **given).x)


@pytest.mark.parametrize(
    ("jac", "fun"), [(None, values), ("2-point", values), ("cs", values), ("inplace", in_place)]
)
@pytest.mark.parametrize("gtol", [None, 1e-6])
def test_other_forms_of_gradient(gtol, jac, fun):
    many = solve(fun, jac=jac, gtol=gtol)
    assert many.success.all()
    assert_allclose(many.x, np.c_[BOTTOMS, BOTTOMS**2], atol=1e-4)


def test_differences_stay_in_each_rows_box_and_within_its_budget():
    upper = np.c_[BOTTOMS - 0.2, np.where(np.arange(400) % 5, 9, -1)]
    calls = np.zeros(400, int)

    def fun(x, row):
        assert (x >= -1).all()
        rows = row[:, 1].astype(int)
        assert (x <= upper[rows]).all()
        calls[rows] += 1
        return values(x, row)

    given = {"data": np.c_[BOTTOMS, np.arange(400)], "bounds": Bounds(-1, upper)}
    many = solve(fun, jac=None, **given)
    assert many.success.all()
    assert_allclose(many.x, solve(**given).x, atol=1e-4)
    assert_array_equal(many.nfev, calls)
    assert solve(fun, jac=None, maxfev=23, **given).nfev.max() <= 23


def test_differences_in_float32_have_no_bias_at_the_end():
    many = solve(values, STARTS.astype("f4"), BOTTOMS.astype("f4"), jac=None)
    assert many.success.mean() > 0.95
    assert_allclose(many.x, np.c_[BOTTOMS, BOTTOMS**2], atol=1e-3)  # plain forward ones would miss by 0.03


def test_differences_do_not_go_on_below_their_rounding():
    many = solve(lambda x: (np.exp(3 * x) - 7 * x).sum(1), STARTS.reshape(-1, 5).astype("f4"), None, jac=None)
    assert many.success.all()
    assert_allclose(many.x, np.log(7 / 3) / 3, atol=1e-3)
    assert many.nit.mean() < 22


@pytest.mark.parametrize("offset", [0, 1])
def test_the_rounding_of_a_stiff_variable_hides_no_other_slope(offset):
    weights, starts = np.float32([1e8, 1, 1e-2]), np.random.default_rng(0).uniform(-1, 2, (200, 3))
    many = solve(lambda x: offset + (x - 0.5) ** 2 @ weights, starts.astype("f4"), None, jac=None)
    assert many.success.all()
    assert_allclose(many.x, 0.5, atol=0.02)


@pytest.mark.parametrize(("dtype", "offset"), [("f4", 100), ("f8", 1e12)])
def test_the_rounding_of_differences_is_no_kink(dtype, offset):
    starts = np.random.default_rng(0).uniform(-0.01, 0.02, (50, 3)).astype(dtype)
    many = solve(lambda x: offset + rosen(x.T), starts, None, jac=None)
    # A few ulps above the minimum, the curved valley may leave a doubt.
    assert all("may be no minimum" in text for text in many.message[~many.success])
    assert many.success.mean() > 0.95
    assert_allclose(many.x, 1, atol=0.1)


def test_differences_on_a_sphere():
    def fun(x, field):
        assert_allclose((x * x).sum(1), 1)
        return -(x * field).sum(1)

    many = solve(fun, data=STARTS[::-1], jac=None, manifold=Sphere())
    assert_allclose(many.x, Sphere().retract(STARTS[::-1], 0), atol=1e-4)


@pytest.mark.parametrize("tolerance", [{"gtol": 1e-6}, {"gtol_rel": 1e-9}, {"gtol": 1e-6, "norm": 200}])
def test_a_tolerance_that_differences_cannot_show_is_no_success(tolerance):
    many = solve(lambda x, bottom: 1e9 + values(x, bottom), jac=None, **tolerance)
    assert not many.success.any()


@pytest.mark.parametrize(("norm", "is_shown"), [(np.inf, True), (1, False)])
def test_the_rounding_of_many_slopes_adds_up_in_the_norm(norm, is_shown):
    def fun(x):
        return np.float32(1 + (x.astype(float) - 0.5) ** 2 @ np.linspace(0.1, 1, 100))

    many = solve(fun, np.zeros((1, 100), "f4"), None, jac=None, gtol=2e-6, norm=norm)
    assert many.success[0] == is_shown


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("beyond", [np.nan, np.inf, -np.inf])
def test_differences_at_a_wall_take_the_slope_from_its_other_side(beyond, dtype):
    def fun(x, centre):
        return np.where((x >= 1).all(1), squares(x, centre), beyond).astype(dtype)

    inside = (3 + STARTS[:40]).astype(dtype)
    away = solve(fun, np.ones_like(inside), inside, jac=None)
    assert_allclose(away.x, inside, atol=1e-3)
    assert not solve(fun, inside, 0 * inside, jac=None).success.any()


def squares(x, centre):
    return ((x - centre) ** 2).sum(1)


@pytest.mark.parametrize(("dtype", "start"), [("f8", 1e-12), ("f8", 6e-17), ("f8", 1e-300), ("f4", 1e-6)])
def test_differences_grow_from_a_tiny_start(dtype, start):
    starts = np.tile(np.array([start, 1], dtype), (400, 1))
    many = solve(squares, starts, STARTS.astype(dtype), jac=None)
    assert many.success.all()
    assert_allclose(many.x, STARTS, atol=1e-4)
    assert_array_equal(many.x[7], solve(squares, starts[:1], STARTS[7:8].astype(dtype), jac=None).x[0])


@pytest.mark.parametrize("returned", ["f4", "f8"])
def test_differences_see_that_fun_computes_in_float32(returned):
    many = solve(
        lambda x, centre: (1000 + squares(x, centre).astype("f4")).astype(returned),
        0 * STARTS,
        STARTS,
        jac=None,
    )
    assert many.success.mean() > 0.95
    assert_allclose(many.x, STARTS, atol=1e-2)


@pytest.mark.parametrize(
    ("dtype", "returned", "offset"), [("f4", "f8", 1e6), ("f4", "f4", 1e4), ("f8", "f8", 1e12)]
)
def test_the_bias_of_long_steps_makes_no_false_minimum(dtype, returned, offset):
    many = solve(
        lambda x, bottom: offset + values(x, bottom, 100).astype(returned), STARTS[:40].astype(dtype),
        np.ones((40, 1), dtype), jac=None,
    )  # fmt: skip
    assert many.success.any()
    assert values(many.x, np.ones((40, 1)), 100)[many.success].max() < 0.05


def test_a_round_value_with_an_unused_variable_is_not_taken_for_float32():
    assert solve(lambda x, _: 100 + (x[:, 0] - 1) ** 2, jac=None, gtol=1e-6).success.all()


def test_differences_shrink_for_a_variable_of_tiny_units_that_starts_at_zero():
    starts, centres = np.zeros((400, 2), "f4"), STARTS.astype("f4")
    many = solve(lambda x, centre: 1 + squares(np.float32(1e12) * x, centre), starts, centres, jac=None)
    assert_allclose(1e12 * many.x, STARTS, atol=1e-2)


@pytest.mark.parametrize("options", [{}, {"gtol": 1e-6}])
@pytest.mark.parametrize("maxfev", [5, 8, 13, 30])
def test_differences_that_a_budget_keeps_from_growing_are_no_success(maxfev, options):
    many = solve(squares, np.full((400, 2), 1e-300), STARTS, jac=None, maxfev=maxfev, **options)
    assert (many.status == Status.MAXFEV).all()
    assert many.nfev.max() <= maxfev


def test_data_may_be_any_sequence_and_masked_rows_keep_their_masks():
    many = solve(lambda x, row: squares(x, row[:, None]), STARTS[:5], range(5), jac=None)
    assert_allclose(many.x[:, 0], range(5), atol=1e-6)
    rows = list(np.ma.masked_equal([[1.0, -999, 1]] * 5, -999))
    assert_allclose(solve(squares, np.zeros((5, 1)), rows, jac=None).x, 1, atol=1e-6)


def test_complex_starts_of_any_shape_and_no_data():
    centre = np.array([[1 + 2j, 3], [-1j, 0]])
    many = solve(
        lambda x: ((abs(x - centre) ** 2).sum((1, 2)), 2 * (x - centre)), np.ones((3, 2, 2), complex), None
    )
    assert_allclose(many.x, [centre] * 3, atol=1e-8)


def test_a_row_that_gives_nan_spoils_no_other():
    starts, data = STARTS.copy(), BOTTOMS.copy()
    starts[3, 0] = data[5] = np.nan
    many, whole = solve(starts=starts, data=data.tolist(), batch_size=16), solve()
    assert np.flatnonzero(~many.success).tolist() == [3, 5]
    assert set(many.status[[3, 5]]) == {Status.NOT_FINITE}
    assert_array_equal(many.x[many.success], whole.x[many.success])


def test_fun_may_keep_or_spoil_its_arguments():
    def spoiler(x, bottom):
        answer = both(x, bottom)
        x.fill(np.nan)
        bottom.fill(np.nan)
        return answer

    assert_array_equal(solve(spoiler).x, solve().x)


@pytest.mark.parametrize("shape", [(2,), (9000, 2)])
def test_results_of_more_problems_than_a_block(shape):
    centres = np.random.default_rng(0).normal(size=(9000, 2))
    upper = np.random.default_rng(1).uniform(0, 1, shape)
    centres[8500] = np.nan
    many = solve(
        lambda x, centre: (squares(x, centre), 2 * (x - centre)), np.full((9000, 2), -0.5), centres,
        bounds=Bounds(-1, upper), batch_size=500,
    )  # fmt: skip
    assert_array_equal(many.active_mask, 1 * (centres > upper) - (centres < -1))
    assert [row for row, text in enumerate(many.message) if "Converged" not in text] == [8500]


def test_no_problems():
    assert solve(pytest.fail, np.empty((0, 2)), np.empty((0, 1))).x.shape == (0, 2)


def test_progress_counts_problems():
    with redirect_stderr(io.StringIO()) as log:
        solve(progress=True, batch_size=100)
    assert "100%" in (last := log.getvalue().splitlines()[-1])
    assert "400 of 400 problems" in last


def test_jax_compiles_once():
    code = (
        "import jax, numpy as np, cgcore; traces = []\n"
        "def one(x, y): traces.append(1); return ((x - y) ** 4 + (x - y) ** 2).sum()\n"
        "y = np.linspace(0, 3, 150, dtype='f4').reshape(50, 3)\n"
        "fun = jax.jit(jax.vmap(jax.value_and_grad(one)))\n"
        "many = cgcore.minimize_many(fun, 0 * y, y, jac=True, vectorized=True, batch_size=16, gtol=1e-3)\n"
        "assert many.success.all() and traces == [1]"
    )
    pytest.importorskip("jax")
    subprocess.run([sys.executable, "-P", "-c", code], check=True, timeout=120)


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        ({"fun": lambda x, b: (values(x, b).sum(), gradients(x, b))}, ValueError, "for each of its 400 rows"),
        ({"fun": lambda x, b: (values(x, b), gradients(x, b).T)}, ValueError, r"the shape \(2, 400\)"),
        ({"fun": lambda x, b: (1j * values(x, b), gradients(x, b))}, TypeError, "must be real"),
        ({"fun": values}, TypeError, r"\(values, gradients\)"),
        ({"jac": None}, TypeError, "pass jac=True"),
        ({"batch_size": 0}, ValueError, "batch_size must be a whole number"),
        ({"batch_size": 2.5}, ValueError, "batch_size must be a whole number"),
        ({"batch_size": 10**12}, ValueError, "would be padded"),
        ({"batch_size": "8"}, TypeError, "batch_size"),
        ({"method": lambda p: 0}, ValueError, "a method in Python"),
        ({"precond": np.copy}, ValueError, "a function as precond"),
        ({"precond": "sparse"}, ValueError, "precond='sparse'"),
        ({"manifold": Stiefel(), "starts": STARTS[..., None]}, ValueError, "any manifold but Sphere"),
        ({"manifold": Sphere(), "bounds": Bounds(0, 1)}, ValueError, "with bounds"),
    ],
)
def test_bad_input(given, error, words):
    with pytest.raises(error, match=words):
        solve(**given)


def test_batch_size_needs_vectorized():
    with pytest.raises(ValueError, match="needs vectorized=True"):
        minimize_many(both, STARTS, BOTTOMS, batch_size=8)
