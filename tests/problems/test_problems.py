"""The interface of the test problems, and their gradients."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cgcore import Bounds, problems
from cgcore.problems._catalogue import FAMILIES

NAMES = problems.names()


def small_sizes(name):
    """The smallest sizes, where the ends meet, and some that fill no whole block or square."""
    sizes = FAMILIES[name].sizes
    return sorted({n for n in (sizes.least, 2, 3, 6, 7, 12) if n in sizes})


def slope(problem, x, direction, h):
    """A difference of fourth order."""
    values = [problem.fun(x + k * h * direction) for k in (-2, -1, 1, 2)]
    return (8 * (values[2] - values[1]) - (values[3] - values[0])) / (12 * h)


@pytest.mark.parametrize(("name", "n"), [(name, n) for name in NAMES for n in small_sizes(name)])
def test_each_component_of_the_gradient_agrees_with_differences(name, n):
    problem = problems.get(name, n)
    scale = np.where(problem.x0 == 0, 1, abs(problem.x0))
    x = problem.x0 + 0.05 * scale * np.random.default_rng(0).uniform(-1, 1, n)
    value, gradient = problem.fg(x)
    differences = [slope(problem, x, step, 1e-5) for step in np.diag(scale)]
    assert_allclose(gradient * scale, differences, rtol=1e-6, atol=1e-10 * (1 + abs(value)))


def test_the_small_terms_of_the_gradient_show_near_a_badly_scaled_minimum():
    problem = problems.get("brown-badly-scaled")
    x = np.array([1e6 + 1, 3e-6])
    assert_allclose(problem.jac(x), [2 + 6e-6 * (1 + 3e-6), 2e-6 + 2 * (1e6 + 1) * (1 + 3e-6)])


@pytest.mark.parametrize("name", NAMES)
def test_the_usual_size_is_consistent(name):
    problem = problems.get(name)
    assert (problem.name, problem.x0.shape, problem.x0.dtype) == (name, (problem.n,), np.float64)
    x = problem.x0.copy()
    value, gradient = problem.fg(x)
    assert type(value) is float
    assert value == problem.fun(x) > problem.fmin
    assert_array_equal(gradient, problem.jac(x))
    assert_array_equal(x, problem.x0)
    assert_array_equal(problems.get(name).x0, problem.x0)
    downhill = -gradient / np.linalg.norm(gradient)
    assert slope(problem, x, downhill, 1e-5) == pytest.approx(gradient @ downhill, rel=1e-5)


@pytest.mark.parametrize("name", NAMES)
def test_far_and_singular_points_give_no_warning(name):
    problem = problems.get(name, small_sizes(name)[-1])
    for fill in (0, 1e4, -1e4, 1e200, -1e200, np.inf, np.nan):
        x = np.full(problem.n, fill)
        with np.errstate(all="raise"):
            value, gradient = problem.fg(x)
            assert_array_equal(problem.fun(x), value)
        assert gradient.shape == x.shape
    assert np.isnan(value)


@pytest.mark.parametrize(("name", "size"), [("rosenbrock", 2), ("wood", 4), ("powell3", 3)])
def test_blocks_are_independent_across_chunks(name, size):
    copies = 20_001
    one, many = problems.get(name, size), problems.get(name, size * copies)
    value, gradient = many.fg(many.x0)
    assert value == pytest.approx(copies * one.fun(one.x0), rel=1e-12)
    assert_allclose(gradient, np.tile(one.jac(one.x0), copies), rtol=1e-14)


def test_variables_after_the_last_block_play_no_part():
    ten, eight = problems.get("wood", 10), problems.get("wood", 8)
    assert ten.fun(ten.x0) == eight.fun(eight.x0)
    assert_array_equal(ten.jac(ten.x0), [*eight.jac(eight.x0), 0, 0])


def test_groups_and_other_spellings():
    sizes = {
        group: len(problems.names(group)) for group in ("mgh", "schittkowski", "shareef", "large", "fits")
    }
    assert sizes == {"mgh": 35, "schittkowski": 6, "shareef": 7, "large": 12, "fits": 8}
    assert [problems.get(f"MGH{number}").name for number in range(1, 36)] == problems.names("mgh")
    assert problems.get("Helical_Valley", np.int64(3)).name == "helical-valley"
    assert problems.get("rosenbrock").fun([1, 1]) == 0


@pytest.mark.parametrize(
    ("name", "n", "error", "message"),
    [
        ("rosenbrok", None, ValueError, "Did you mean 'rosenbrock'"),
        (21, None, TypeError, "must be a name"),
        ("rosenbrock", 3, ValueError, r"needs n = 2, 4, \.\.\., not n = 3"),
        ("beale", 4, ValueError, "needs n = 2, not"),
        ("wood", 3, ValueError, "needs n >= 4"),
        ("watson", 32, ValueError, "needs 2 <= n <= 31"),
        ("wolfe", 0, ValueError, "needs n >= 1"),
        ("wolfe", 10.0, TypeError, "n must be an integer"),
        ("wolfe", True, TypeError, "n must be an integer"),
    ],
)
def test_a_bad_name_or_size_is_refused(name, n, error, message):
    with pytest.raises(error, match=message):
        problems.get(name, n)


def test_a_bad_point_is_refused():
    problem = problems.get("rosenbrock", 4)
    with pytest.raises(ValueError, match=r"shape \(4,\) for rosenbrock, not \(2,\)"):
        problem.fg([1, 1])
    with pytest.raises(TypeError, match="real numbers, not complex"):
        problem.fun(problem.x0 + 1j)


def test_a_users_problem_needs_only_fg():
    problem = problems.Problem("bowl", lambda x: (x @ x, 2 * x), [1, 2])
    assert (problem.n, problem.fun([3, 4]), list(problem.jac([3, 4])), problem.fmin) == (2, 25, [6, 8], None)
    with pytest.raises(ValueError, match="x0 must be a vector"):
        problems.Problem("bowl", problem.fg, [])
    with pytest.raises(TypeError, match="fg must be a function"):
        problems.Problem("bowl", [1, 2], problem.fg)


def test_bounds_that_are_all_infinite_are_none():
    open_box = Bounds([-np.inf] * 2, np.inf)
    assert problems.Problem("bowl", lambda x: (x @ x, 2 * x), [1, 2], bounds=open_box).bounds is None


@pytest.mark.parametrize("name", ["beale", "wood", "denoising", *problems.names("bounded")[:1]])
def test_a_problem_can_be_pickled_as_it_now_is(name):
    problem = problems.get(name, 8 if name == "wood" else None)
    problem.x0 += 0.5
    copy, fg = pickle.loads(pickle.dumps((problem, problem.fg)))
    assert (type(copy), repr(copy), repr(copy.bounds)) == (
        problems.Problem,
        repr(problem),
        repr(problem.bounds),
    )
    np.testing.assert_equal(fg(copy.x0), problem.fg(problem.x0))
