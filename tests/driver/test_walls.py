"""A wall of NaN, overflow or a penalty is no minimum, and no noise."""

import numpy as np
import pytest
from judging import Case, outcomes, run
from ordeals import FAMILIES

from cgcore import Status, minimize


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("n", [1, 2, 5])
@pytest.mark.parametrize("beyond", [np.nan, np.inf, 1e10])
@pytest.mark.parametrize("power", [1, 2])
def test_a_fall_that_ends_at_a_wall_is_no_minimum(power, beyond, n, dtype):
    def fg(x):
        return -(x**power).sum() if x.max() < 3 else beyond, -power * x ** (power - 1)

    assert not minimize(fg, np.linspace(0.5, 1, n, dtype=dtype), jac=True, maxfev=3000).success


@pytest.mark.parametrize("jac", [None, lambda x: 2 * x])
@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("n", [2, 40])
def test_a_corner_of_nan_is_named(n, dtype, jac):
    for start in np.random.default_rng(0).uniform(2, 4, (3, n)).astype(dtype):
        result = minimize(lambda x: x @ x if (x >= 1).all() else np.nan, start, jac=jac, maxfev=50_000)
        assert result.status == Status.NOT_FINITE, result.message


def test_a_fall_that_ends_in_overflow_is_no_minimum():
    with np.errstate(over="ignore"):
        for start in np.random.default_rng(0).uniform(1e-10, 2e-9, (10, 2)).astype("f4"):
            assert (
                minimize(lambda x: (-np.exp(x).sum(), -np.exp(x)), start, jac=True).status == Status.UNBOUNDED
            )


@pytest.mark.parametrize("options", [{}, {"gtol": 1e-6}, {"method": "dk"}, {"jac": None}])
@pytest.mark.parametrize("penalty", [1e2, 1e4, 1e10, 1e100])
def test_a_penalty_wall_is_not_taken_for_noise_and_climbed(penalty, options):
    for start in np.linspace(-1, 1.8, 5):
        result = minimize(
            lambda x: (x[0] - 3) ** 2 if x[0] < 2 else penalty, [start],
            **{"jac": lambda x: 2 * (x - 3) * (x < 2)} | options,
        )  # fmt: skip
        assert not result.success
        assert result.fun == pytest.approx(1, abs=0.01)


def test_a_small_jump_under_a_steep_slope_is_not_taken_for_a_wall():
    cases = list(FAMILIES["clipped_losses"]())
    assert all(run(cases[seed]).solved for seed in (0, 22, 29))


def walled(seed, n, height, is_added, unit=1):
    """A bowl whose bottom is beyond a penalty of `height` times its depth at the start."""
    rng = np.random.default_rng(seed)
    weights, start, bottom = rng.uniform(0.5, 3, n), rng.uniform(-2, 0.9, n), rng.choice([0, 100, -7])
    penalty = height * weights @ (start - 2) ** 2

    def f(x):
        inside = weights @ (x - 2) ** 2
        return unit * (bottom + (inside if x[0] < 1 else penalty + is_added * inside))

    return f, lambda x: unit * 2 * weights * (x - 2), start


@pytest.mark.parametrize(("method", "gtol"), [("auto", None), ("auto", 1e-6), ("dk", None)])
@pytest.mark.parametrize("is_added", [False, True])
@pytest.mark.parametrize("height", [1.5, 30])
@pytest.mark.parametrize("n", [1, 3, 40])
@pytest.mark.parametrize("unit", [1, 1e-7])
def test_a_low_penalty_is_not_climbed(unit, n, height, is_added, method, gtol):
    for seed in range(5):
        f, g, start = walled(seed, n, height, is_added, unit)
        result = minimize(f, start, jac=g, method=method, gtol=gtol and unit * gtol)
        assert not result.success
        assert result.x[0] < 1


def test_the_rounding_of_a_warm_start_is_no_penalty():
    def warm_starts():
        for rng in map(np.random.default_rng, range(300)):
            features, answer = rng.normal(size=(40, 10)).astype("f4"), rng.normal(0, 3, 10).astype("f4")
            target = features @ answer

            def fg(x, a=features.T @ features, b=features.T @ target, c=target @ target):
                return x @ a @ x - 2 * b @ x + c, 2 * (a @ x - b)

            is_right = lambda x, fg=fg: abs(fg(x)[1]).max() <= 1e-3  # noqa: E731
            yield Case(fg, rng.normal(answer, 1e-4).astype("f4"), is_right, {"gtol": 1e-3})

    blind, wary = (np.mean([each.solved for each in outcomes(warm_starts, off)]) for off in (["penalty"], []))
    assert wary == pytest.approx(blind, abs=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_differences_that_straddle_a_penalty_do_not_make_it_noise(seed):
    f, _, start = walled(seed, 40, 5, False)
    result = minimize(f, start, maxfev=8000)
    assert not result.success
    assert result.x[0] < 1
