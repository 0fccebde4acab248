import numpy as np
import pytest
from objectives import FORMS, Valley, in_form, quietly

import cgcore
from cgcore import check_gradient


def with_error(g, index, factor):
    def wrong(x):
        gradient = g(x)
        gradient[index] *= factor
        return gradient

    return wrong


@pytest.mark.parametrize("name", cgcore.problems.names())
def test_no_false_alarm_on_the_test_problems(name):
    problem = cgcore.problems.get(name)
    check = check_gradient(quietly(problem.fun), problem.jac, problem.x0)
    assert check, check


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
def test_names_the_wrong_component(form, dtype):
    valley = Valley((2, 3), dtype=dtype)
    assert check_gradient(x=valley.x0, **in_form(form, valley.f, valley.g))
    check = check_gradient(x=valley.x0, **in_form(form, valley.f, with_error(valley.g, (1, 2), 2)))
    assert not check
    assert check.wrong == [(1, 2)]
    assert check.jac[1, 2] / check.estimate[1, 2] == pytest.approx(2, rel=1e-2)
    assert "1 of 6" in str(check)
    assert "[1, 2]" in str(check)


@pytest.mark.parametrize("f_unit", [1e-100, 1, 1e100])
@pytest.mark.parametrize("x_unit", [1e-100, 1, 1e100])
@pytest.mark.parametrize("constant", [0, 1e7])
def test_at_any_scale(f_unit, x_unit, constant):
    valley = Valley()

    def f(x):
        return f_unit * (constant + valley.f(x / x_unit))

    def g(x):
        return f_unit / x_unit * valley.g(x / x_unit)

    assert check_gradient(f, g, valley.x0 * x_unit)
    assert check_gradient(f, g, valley.centre * x_unit)
    assert check_gradient(f, with_error(g, 4, 1.001), valley.x0 * x_unit).wrong == [(4,)]


def test_a_large_problem_takes_few_calls():
    valley = Valley((20_000,))
    good = check_gradient(valley.f, valley.g, valley.x0)
    assert good
    bad = check_gradient(valley.f, with_error(valley.g, 12_345, -1), valley.x0)
    assert bad.wrong == [(12_345,)]
    assert max(good.nfev, bad.nfev) < 600


@pytest.mark.parametrize("n", [6, 1000])
def test_a_gradient_that_is_not_finite_or_all_zero(n):
    valley = Valley((n,))
    assert check_gradient(valley.f, with_error(valley.g, 3, np.nan), valley.x0).wrong == [(3,)]
    assert check_gradient(valley.f, np.zeros_like, valley.x0).wrong


def test_pure_noise_proves_nothing():
    rng = np.random.default_rng(0)
    check = check_gradient(lambda x: x @ x + 1e6 * rng.normal(), lambda x: -x, np.ones(3))
    assert not check


def test_args_and_bad_input():
    assert check_gradient(lambda x, a: a * x @ x, lambda x, a: 2 * a * x, [1, 2], args=3.0)
    with pytest.raises(TypeError, match="jac must be"):
        check_gradient(np.sum, None, [1.0])
    with pytest.raises(TypeError, match="must return"):
        check_gradient(np.sum, True, [1.0])
    with pytest.raises(ValueError, match="x must be finite"):
        check_gradient(np.sum, np.ones_like, [np.nan])
    with pytest.raises(ValueError, match="is inf"):
        check_gradient(lambda x: np.inf, np.ones_like, [1.0])
    with pytest.raises(ValueError, match="shape"):
        check_gradient(np.sum, lambda x: [1, 1], [1.0])
