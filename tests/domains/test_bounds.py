"""Solves in a box: the right point, and no call outside."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from objectives import FORMS, Recorded, Valley, assert_same_run, every_method, in_form, quietly
from planted import KINDS, Planted
from scipy import optimize

from cgcore import Bounds, Status, check_gradient, minimize, problems
from cgcore._methods import SEARCHES

pytestmark = pytest.mark.on_each_device

kinds = pytest.mark.parametrize("kind", KINDS)
VALLEY = Valley()


@kinds
@pytest.mark.parametrize("n", [1, 2, 7, 32, 33, 300])
@pytest.mark.parametrize(("method", "form"), [("auto", "pair"), ("auto", "separate"), ("dk", "inplace")])
def test_planted_solutions(method, form, n, kind):
    for seed in range(8 if n < 100 else 2):
        p = Planted(seed, n, kind)
        result = minimize(x0=p.x0, bounds=p.bounds, method=method, gtol=1e-8, **in_form(form, p.f, p.g))
        p.check(result, 1e-6)
        assert_array_equal(result.jac, p.g(result.x))
        is_pressed = (p.push != 0) & (p.bounds.lb < p.bounds.ub)
        assert_array_equal(result.active_mask[is_pressed], p.side[is_pressed])


@every_method
@kinds
def test_every_rule(method, kind):
    p = Planted(0, 9, kind, condition=10)
    p.check(minimize(p.fg, p.x0, jac=True, bounds=p.bounds, method=method))


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("method", ["auto", "prp+"])
@pytest.mark.parametrize("n", [9, 40])
def test_every_search(search, method, n):
    for seed, form in enumerate(FORMS):
        p = Planted(seed, n, condition=5)
        options = {"method": method, "line_search": search, "gtol": 1e-5}
        p.check(minimize(x0=p.x0, bounds=p.bounds, **options, **in_form(form, p.f, p.g)))


@kinds
@pytest.mark.parametrize("scheme", ["2-point", "3-point", "cs"])
def test_differences_stay_inside(scheme, kind):
    for seed in range(5):
        p = Planted(seed, 6, kind)
        result = minimize(p.f, p.x0, jac=scheme, bounds=p.bounds, gtol=1e-5)
        assert result.success or (kind == "tiny" and "exact jac" in result.message), result.message
        assert abs(result.x - p.solution).max() < 1e-4


@kinds
@pytest.mark.parametrize("n", [6, 250])
def test_check_gradient_stays_inside(n, kind):
    p = Planted(1, n, kind)
    index = int(np.argmax((p.push != 0) & (p.bounds.ub - p.bounds.lb > 0.1)))
    assert check_gradient(p.f, p.g, p.solution, bounds=p.bounds)
    slipped = check_gradient(p.f, lambda x: p.g(x) + (np.arange(n) == index), p.solution, bounds=p.bounds)
    assert slipped.wrong == [(index,)]
    with pytest.raises(ValueError, match="within the bounds"):
        check_gradient(p.f, p.g, p.solution + 10 * p.side, bounds=p.bounds)


@pytest.mark.parametrize("method", ["auto", "dk", "ttdl"])
@pytest.mark.parametrize("n", [8, 300])
@pytest.mark.parametrize("option", ["weights", "matrix", "max_step", "norm"])
def test_other_options(option, n, method):
    p = Planted(2, n)
    inverse = np.linalg.inv(p.hessian)
    options = {
        "weights": {"precond": 1 / np.diag(p.hessian)},
        "matrix": {"precond": lambda g: inverse @ g},
        "max_step": {"max_step": 0.3},
        "norm": {"norm": 1},
    }[option]
    p.check(minimize(p.fg, p.x0, jac=True, bounds=p.bounds, method=method, gtol=1e-6, **options))


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("shape", [(6,), (2, 3), (5, 8)])
def test_float32_bounds_round_inwards(shape, jac):
    p = Planted(3, int(np.prod(shape)), condition=5)
    bounds = Bounds(p.bounds.lb.reshape(shape), p.bounds.ub)
    result = minimize(
        p.fg if jac else p.f, p.x0.astype("f4").reshape(shape), jac=jac, bounds=bounds, gtol=1e-3
    )
    p.check(result, 2e-3)
    assert (result.x.dtype, result.active_mask.shape) == (np.float32, shape)
    assert_array_equal(result.active_mask.ravel(), p.side)


@pytest.mark.parametrize("jac", [np.ones_like, None])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("value", [0.1, 0.7, -0.1, 1e-60])  # their nearest float32 are on either side
def test_a_fixed_float32_is_the_nearest_and_no_other_leaves_its_bounds(value, sign, jac):
    fun = Recorded(lambda x: sign * x.sum(dtype=float))
    bounds = Bounds(value, [value, 2]) if sign > 0 else Bounds([value, -2], value)
    result = minimize(fun, np.zeros(2, "f4") + sign, jac=jac and (lambda x: sign * jac(x)), bounds=bounds)
    fixed, free = np.array(fun.points, float).T
    assert result.success, result.message
    assert set(fixed) == {float(np.float32(value))}
    assert 0 <= (sign * (free - value)).min() < 1e-7


@pytest.mark.parametrize("jac", [VALLEY.g, None])
@pytest.mark.parametrize("bounds", [Bounds(), [(None, None)] * 6, Bounds(None, np.full(6, np.inf))])
def test_no_finite_bound_is_no_bound(bounds, jac):
    result, expected = (minimize(VALLEY.f, VALLEY.x0, jac=jac, bounds=given) for given in (bounds, None))
    assert_same_run(result, expected)
    assert (result.active_mask.tolist(), expected.active_mask) == ([0] * 6, None)


@every_method
def test_a_step_far_beyond_a_tiny_box_finds_its_way_back(method):
    def fg(x):
        return (x[0] - 3) ** 2 - 4 + 1e3 * (x[1] - 4e-10) ** 2, [2 * (x[0] - 3), 2e3 * (x[1] - 4e-10)]

    result = minimize(fg, [0, 0], jac=True, bounds=[(0, 1), (0, 1e-9)], method=method, gtol=1e-9)
    assert result.success, result.message


def test_a_narrow_box_is_not_solved_by_being_narrow():
    result = minimize(lambda x: (x[0], np.ones(1)), [1e-9], jac=True, bounds=[(0, 1e-9)], gtol=1e-5)
    assert (result.success, result.x[0]) == (True, 0)


def test_a_value_that_is_not_finite_on_a_face_is_a_step_too_long():
    costs = np.linspace(0.5, 6, 40)
    fg = quietly(lambda x: (np.sum(x * np.log(x) + costs * x), np.log(x) + 1 + costs))
    result = minimize(fg, np.ones(40), jac=True, bounds=Bounds(0))
    assert result.success
    assert result.x == pytest.approx(np.exp(-1 - costs), rel=1e-3)


@pytest.mark.parametrize("n", [4, 50])
def test_a_linear_objective(n):
    slopes = np.geomspace(1e-3, 50, n) * np.resize([1, -1], n)
    fg = Recorded(lambda x: (slopes @ x, slopes))
    result = minimize(fg, np.zeros(n), jac=True, bounds=Bounds(-1, 3))
    assert (result.success, result.x.tolist()) == (True, np.resize([-1, 3], n).tolist())
    assert result.nfev < 12
    assert minimize(fg, np.zeros(n), jac=True, bounds=Bounds(ub=3)).status == Status.UNBOUNDED


def test_threads_change_no_bit():
    valley = Valley((300_000,))
    one, two = (
        minimize(
            valley.f, valley.x0, jac=valley.g, bounds=Bounds(1, valley.centre[::-1] + 1), threads=threads
        )
        for threads in (1, 2)
    )
    assert one.success
    assert_same_run(one, two)


@pytest.mark.parametrize("name", problems.names("bounded"))
def test_the_bounded_problems(name):
    p = problems.get(name, None if name == "mixture-fit" else 120)
    result = minimize(p.fg, p.x0, jac=True, bounds=p.bounds, gtol=1e-7)
    bounds, options = optimize.Bounds(p.bounds.lb, p.bounds.ub), {"ftol": 0, "gtol": 1e-8}
    peer = optimize.minimize(p.fg, p.x0, jac=True, bounds=bounds, method="L-BFGS-B", options=options)
    assert result.success, result.message
    assert result.active_mask.any()
    assert result.fun == pytest.approx(peer.fun, rel=1e-6, abs=1e-8)
    assert check_gradient(p.fun, p.jac, (p.x0 + result.x) / 2, bounds=p.bounds)
    assert name not in problems.names()


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, None), (None, None), (None, 4)],
        np.array([[0, 4]] * 3),
        [(np.array([0.0]), 4), [0, np.array([4])], (0, 4)],
        [(0, 1.79e308), (-1.79e308, 1.79e308), (-1.79e308, 4)],
        zip([0, 0, 0], [4, 4, 4], strict=True),
        Bounds(0, 4),
        Bounds([0, None, -np.inf], [[[4]]]),
        optimize.Bounds(0, 4),
    ],
)
@pytest.mark.on_host_alone  # an iterator serves only once
def test_the_forms_of_bounds(bounds):
    centre = np.array([-2.5, 0.5, 7.25])
    result = minimize(
        lambda x: (np.sum((x - centre) ** 2), 2 * (x - centre)), [1, 1, 9], jac=True, bounds=bounds
    )
    assert result.x == pytest.approx([0, 0.5, 4], abs=1e-5)


@pytest.mark.parametrize(
    ("x0", "bounds", "error", "text"),
    [
        ([1, 1, 1], [(0, 4)] * 2, ValueError, "each of the 3 elements"),
        ([1, 1, 1], ([0, 0, 0], [4, 4, 4]), ValueError, r"cgcore.Bounds\(lows, highs\)"),
        ([1, 1], (0, 4), ValueError, "cgcore.Bounds"),
        ([1, 1], [(0, 4), (0, 1, 2)], ValueError, "pair"),
        ([1, 1], [(0, 4), None], ValueError, "pair"),
        ([1, 1], [(0, 4), (3, 1)], ValueError, r"x\[1\] are \(3.0, 1.0\): the lower bound is above"),
        ([1, 1], [(0, 4), (np.nan, 1)], ValueError, "cannot be NaN"),
        ([1, 1], Bounds(np.inf), ValueError, "no finite float64"),
        (np.float32([1]), [(0.3, 0.3 + 1e-12)], ValueError, "no finite float32"),
        (np.float32([1]), [(1e300, 1e300)], ValueError, "no finite float32"),
        ([1, 1], Bounds([0, 0, 0]), ValueError, r"bounds.lb has shape \(3,\)"),
        ([1, 1], [("0", "4")] * 2, TypeError, "real numbers"),
        ([1, 1], Bounds(1j), TypeError, "real numbers"),
        ([1, 1], 4, TypeError, "pairs, or an object with lb and ub"),
        ([1j], [(0, 1)], TypeError, "real x0"),
    ],
)
def test_bad_bounds_are_refused_before_any_call(x0, bounds, error, text):
    with pytest.raises(error, match=text):
        minimize(pytest.fail, x0, bounds=bounds)
