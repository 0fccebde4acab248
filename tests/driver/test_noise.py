"""Objectives whose last digits are noise."""

import numpy as np
import pytest
from objectives import Valley, in_form

from cgcore import Status, minimize, problems


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("form", ["pair", "separate"])
@pytest.mark.parametrize("method", ["auto", "dk"])
def test_a_solve_stops_soon_at_the_noise_floor(method, form, seed):
    valley = Valley((3,))
    noisy = in_form(
        form,
        lambda x: 50 + valley.f(x) + 1e-4 * rng.normal(),
        lambda x: valley.g(x) + 3e-4 * rng.normal(size=3),
    )
    for gtol, status in (1e-5, Status.NO_PROGRESS), (None, Status.CONVERGED):
        rng = np.random.default_rng(seed)
        result = minimize(x0=valley.x0, method=method, gtol=gtol, **noisy)
        assert result.status == status
        assert "noise" in result.message or (result.success and "negligible" in result.message)
        assert valley.f(result.x) < 1e-3
        assert result.nfev < 120


@pytest.mark.parametrize("seed", range(3))
def test_noise_in_f_is_not_read_as_curvature(seed):
    rng, problem = np.random.default_rng(seed), problems.get("rotated-quadratic", 512)

    def left_after_300_calls(noise):
        def fg(x):
            f, g = problem.fg(x)
            return f * (1 + noise * rng.normal()), g

        return problem.fun(minimize(fg, problem.x0, jac=True, gtol=0, maxfev=300).x)

    assert left_after_300_calls(1e-3) < 2 * left_after_300_calls(0)


def test_an_exact_gradient_leads_on_where_f_is_all_noise():
    rng, valley = np.random.default_rng(0), Valley()
    result = minimize(
        lambda x: (valley.f(x) + 1e-3 * rng.normal(), valley.g(x)), valley.x0, jac=True, gtol=1e-9
    )
    assert result.success


@pytest.mark.parametrize("seed", range(8))
def test_noise_that_fades_as_x_ceases_to_move_is_still_noise(seed):
    """As in a float32 network: the shortest steps change only the least weights, and little of the noise."""
    rng, curvatures = np.random.default_rng(seed), np.logspace(-3, 0, 300)
    mixing, sizes = np.linalg.qr(rng.normal(size=(300, 300)))[0], np.logspace(-6, 0, 300)
    hessian = mixing * curvatures @ mixing.T

    def fg(x):
        g = hessian @ (x - sizes)
        return g @ (x - sizes) / 2 + 1e-4 * x @ np.sin(1e15 * x.astype(float)), g

    assert minimize(fg, (sizes * rng.normal(size=300)).astype(np.float32), jac=True, gtol=1e-6).success
