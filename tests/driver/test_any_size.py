"""The verdict is one rule, so it is true on both sides of the size up to which a model is measured."""

import numpy as np
import pytest
from judging import FAMILIES, outcomes
from numpy.testing import assert_allclose, assert_array_equal
from objectives import Valley
from sized_ordeals import SIZES, regression

from cgcore import Solver, Status, minimize

pytestmark = pytest.mark.on_each_device(fewest=33)

SIZED = [name for name, family in FAMILIES.items() if family.module == "sized_ordeals"]
sizes = pytest.mark.parametrize("n", SIZES)


@pytest.mark.parametrize("name", SIZED)
def test_each_solve_is_right_and_says_so(name):
    found = outcomes(FAMILIES[name])
    assert found
    assert [index for index, outcome in enumerate(found) if not (outcome.solved and outcome.is_true)] == []


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("n", [*SIZES, 1000])
def test_a_start_at_the_answer_costs_a_few_calls_and_stays(n, dtype):
    valley = Valley((n,), 300.0, dtype=dtype)
    result = minimize(lambda x: (1 + valley.f(x), valley.g(x)), valley.centre.astype(dtype), jac=True)
    assert (result.success, result.nit) == (True, 0), result.message
    assert result.nfev <= 3 * min(n, 32)
    assert_array_equal(result.x, valley.centre.astype(dtype))


@sizes
def test_the_message_gives_a_reason_and_no_threshold(n):
    valley = Valley((n,))
    message = minimize(lambda x: (1 + valley.f(x), valley.g(x)), valley.x0, jac=True).message
    assert message.startswith("Converged: what is left to gain")
    assert "<=" not in message


@sizes
@pytest.mark.parametrize("gtol", [1e-1, 1e-9])
def test_a_given_tolerance_alone_decides(gtol, n):
    valley, norms = Valley((n,)), []
    result = minimize(
        lambda x: (1 + valley.f(x), valley.g(x)), valley.x0, jac=True, gtol=gtol,
        callback=lambda x: norms.append(abs(valley.g(x)).max()),
    )  # fmt: skip
    assert result.success
    assert norms[-1] <= gtol < min(norms[:-1])


@pytest.mark.parametrize("n", [3, *SIZES])
def test_the_rounding_of_a_steep_start_in_float32_hides_no_gain(n):
    rng = np.random.default_rng(0)
    weights = (np.resize([1e7, 1, 0.1], n) * rng.uniform(1, 2, n)).astype("f4")
    for start in rng.uniform(-1, 2, (5, n)).astype("f4"):
        result = minimize(lambda x: ((x - 0.5) ** 2 @ weights, 2 * weights * (x - 0.5)), start, jac=True)
        assert result.success, result.message
        assert_allclose(result.x, 0.5, atol=0.02)


@sizes
def test_steps_that_max_step_keeps_from_showing_a_gain_are_no_success(n):
    valley = Valley((n,))
    assert not minimize(valley.f, valley.x0, jac=valley.g, max_step=1e-20).success


@sizes
def test_a_budget_that_ends_the_second_opinion_returns_the_point_of_rest(n):
    """And the solve that goes on is the unbroken one."""
    features, data = regression(np.random.default_rng(0), n)

    def fg(x):
        return np.sum((features @ x - data) ** 2), 2 * (features @ x - data) @ features

    answer = np.linalg.lstsq(features, data)[0]
    whole, solver = minimize(fg, answer, jac=True), Solver(answer, maxfev=2)
    while (part := solver.run(fg, jac=True)).status == Status.MAXFEV:
        assert part.fun == pytest.approx(fg(answer)[0], rel=1e-12)
    assert (part.success, part.nfev) == (True, whole.nfev)
    assert_array_equal(part.x, whole.x)


def humps(x):
    """Each variable has a maximum at 0."""
    weights = np.linspace(1, 3, x.size)
    return weights @ (x * x - 1) ** 2, 4 * weights * x * (x * x - 1)


@sizes
def test_no_second_opinion_overruns_maxiter_or_is_left_out_for_it(n):
    start = np.r_[0, np.linspace(0.4, 0.9, n - 1)]
    for maxiter in range(minimize(humps, start, jac=True).nit):
        result = minimize(humps, start, jac=True, maxiter=maxiter)
        assert (result.status, result.nit) == (Status.MAXITER, maxiter)


@sizes
def test_a_second_opinion_that_new_options_have_cut_off_counts_for_none(n):
    start = np.r_[0, np.linspace(-0.5, 0.9, n - 1)]
    for maxfev in range(2, minimize(humps, start, jac=True).nfev):
        (solver := Solver(start, maxfev=maxfev)).run(humps, jac=True)
        solver.resume(ftol=1e-300, maxfev=1000)
        result = solver.run(humps, jac=True)
        assert (result.success, result.fun < 1e-12) == (True, True), maxfev


def test_an_exact_fit_ends_where_one_large_variable_is_at_its_last_digit():
    rng, start = np.random.default_rng(0), 1e6 * np.eye(1, 60)[0]
    weights, offsets, values = np.exp(rng.uniform(0, 7, 60)), rng.normal(size=60), []

    def fg(x):
        miss = x - start - offsets
        values.append(weights @ miss**2)
        return values[-1], 2 * weights * miss

    assert minimize(fg, start, jac=True).success
    assert len(values) < 2 * np.argmax(np.array(values) < 2 * min(values))
