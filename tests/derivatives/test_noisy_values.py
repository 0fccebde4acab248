"""Differences of an f with noise, mostly in the place of L-BFGS-B, whose step and `ftol` assume none."""

import hashlib

import numpy as np
import pytest
from objectives import Recorded
from scipy import optimize

from cgcore import fmin_l_bfgs_b, minimize, scipy_method


def noise_at(x):
    """Uniform on (-1, 1), and the same at every call."""
    return int.from_bytes(hashlib.blake2b(x.tobytes(), digest_size=4).digest()) / 2**31 - 1


def problems(count):
    """Pairs of a function whose minimum is 1, and a start."""
    for seed in range(count):
        rng = np.random.default_rng(seed)
        n = rng.choice([2, 3, 5])
        units, centre, mixing = 10 ** rng.uniform(-2, 1, n), rng.normal(size=n), rng.normal(size=(2 * n, n))
        start = units * (centre + rng.normal(size=n))

        def bowl(x, units=units, centre=centre, mixing=mixing):
            return 1 + np.mean((mixing @ (x / units - centre)) ** 2)

        yield bowl, start
        yield lambda x: 1 + optimize.rosen(x), abs(rng.normal(size=3))


def race(spoil, count, **options):
    """The excess of each exact f over its minimum at the answer, and whether that was called a success."""
    excesses, successes = [], []
    for f, x0 in problems(count):
        x, _, details = fmin_l_bfgs_b(lambda x, f=f: spoil(f(x), x), x0, approx_grad=True, **options)
        excesses.append(f(x) - 1)
        successes.append(details["warnflag"] == 0)
    return np.array(excesses), np.array(successes)


@pytest.mark.parametrize("epsilon", [1e-8, 1e-4])
@pytest.mark.parametrize("noise", [1e-9, 1e-7, 1e-5])
def test_a_noisy_fit_reaches_the_minimum_and_says_so(noise, epsilon):
    excesses, successes = race(lambda f, x: f + noise * noise_at(x), 40, epsilon=epsilon)
    assert excesses[successes].max() < max(100 * noise, 1e-5)
    assert successes.mean() > 0.9


def test_values_in_float32_are_not_taken_for_coarse_variables():
    excesses, successes = race(lambda f, x: float(np.float32(f)), 40)
    assert excesses.max() < 1e-5
    assert successes.mean() > 0.9


def test_a_given_step_that_is_far_too_short_does_not_spoil_the_final_check():
    for f, x0 in problems(40):
        noisy = lambda x, f=f: f(x) + 1e-7 * noise_at(x)  # noqa: E731
        result = optimize.minimize(noisy, x0, method=scipy_method, options={"eps": 1e-11})
        assert f(result.x) < 1 + 1e-5 or not result.success


def test_the_teeth_of_rounding_are_not_blamed_on_the_gradient():
    """A Kalman filter adds a small variance to a vast one, and so sees it in steps in one term of f."""
    for f, x0 in problems(20):

        def toothed(x, f=f):
            return f(x) + np.sum((1e9 + x * x) - 1e9 - x * x)

        assert (
            "rate that the gradient predicts" not in fmin_l_bfgs_b(toothed, x0, approx_grad=True)[2]["task"]
        )


@pytest.mark.parametrize("width", [1e-6, 1e-5, 3e-5])
def test_a_narrow_well_at_zero_is_not_taken_for_noise(width):
    """It is as narrow as the given step. A likelihood has one where a variance is tiny."""

    def well(x):
        return np.log(1 + (x[0] / width) ** 2) / 100 + (x[1] - 1) ** 2 + 1 + 1e-10 * noise_at(x)

    for x0 in np.random.default_rng(0).uniform(0.01, 0.1, (30, 2)):
        _, f, details = fmin_l_bfgs_b(well, x0, approx_grad=True, epsilon=1e-5)
        assert f < 1 + 1e-5 or "what is left to gain" not in details["task"]


def test_proving_a_tolerance_repeats_no_call():
    bowl = Recorded(lambda x: np.sum(np.arange(1, 6) * (x - 2) ** 2))
    assert "<= 1e-05" in fmin_l_bfgs_b(bowl, np.full(5, 1.5), approx_grad=True)[2]["task"]
    assert len(np.unique(bowl.points, axis=0)) == len(bowl.points)


def calls_after_the_last_iteration(f, x0):
    recorded, counts = Recorded(f), []
    result = minimize(recorded, x0, callback=lambda x: counts.append(len(recorded.points)))
    assert result.success, result.message
    return np.array(recorded.points[counts[-1] :]), result


@pytest.mark.parametrize("seed", range(4))
def test_the_return_from_a_nudge_ends_once_the_gradient_is_lost_in_noise(seed):
    """The last variable has no slope, so a saddle is suspected. The return may take 24 steps."""
    n, x0 = 40, np.random.default_rng(seed).uniform(2, 3, 40)
    points, _ = calls_after_the_last_iteration(
        lambda x: 1 + np.sum((x[:-1] - 1) ** 2) + 1e-6 * noise_at(x), x0
    )
    assert len(points) < 24 * n
