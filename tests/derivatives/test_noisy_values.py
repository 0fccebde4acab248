"""Differences of an f with noise, mostly in the place of L-BFGS-B, whose step and `ftol` assume none."""

import hashlib
import itertools

import numpy as np
import pytest
from objectives import Recorded, assert_same_run
from scipy import optimize

from cgcore import Solver, fmin_l_bfgs_b, minimize
from cgcore._core.engine import LineDifferences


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


def test_a_tight_ftol_is_not_given_up_for_slight_noise():
    """The default rule would be content with 1e-8 of f."""
    for f, x0 in problems(20):
        result = minimize(lambda x, f=f: f(x) + 1e-13 * noise_at(x), x0, ftol=1e-15, gtol=1e-12)
        assert f(result.x) < 1 + 1e-11


def test_a_drop_that_is_only_noise_does_not_cut_the_final_check_short():
    """The cheap differences are all noise, so these solves come to rest at once, far from the minimum."""
    for n, seed in itertools.product([3, 6], range(200)):
        rng = np.random.default_rng(seed)
        mixing, centre, units = rng.normal(size=(2 * n, n)), rng.normal(size=n), 10 ** rng.uniform(-1, 1, n)

        def f(x, mixing=mixing, centre=centre, units=units):
            return np.mean(np.hypot(1, mixing @ (x / units - centre)))

        x0 = units * (centre + rng.normal(size=n))
        assert f(minimize(lambda x, f=f: f(x) + 1e-5 * noise_at(x), x0, precond=units**2).x) < 1.01


def test_a_slope_is_fitted_although_the_noise_was_measured_far_too_low():
    for origin in np.random.default_rng(0).uniform(1, 2, 100):

        def line(offset, origin=origin):
            return 1 + offset + offset**2 + 1e-5 * noise_at(np.array(origin + offset))

        differences = LineDifferences(line(0), False)
        differences.measure_noise(lambda k, line=line: line(0) + 4e-7 * (-1) ** k, 1e6)
        assert abs(differences.fit(line, origin, np.inf, np.inf, 1e-8, 0.1, 0, 0)[0] - 1) < 5


@pytest.mark.parametrize("n", [2, 6])
def test_a_start_on_a_ridge_is_left_and_the_steps_that_fitted_there_are_too(n):
    """By symmetry, the longest step gives the right slope across the ridge. Beside it, it does not."""

    def f(x):
        return (x[0] ** 2 - 1) ** 2 + np.sum((x[1:] - 1) ** 2)

    starts = np.random.default_rng(0).uniform(2, 3, (100, n)) * (np.arange(n) > 0)
    for x0 in starts:
        x, _, details = fmin_l_bfgs_b(lambda x: 1 + f(x) + 1e-5 * noise_at(x), x0, approx_grad=True)
        assert f(x) < 1e-3 or f(x) > 0.99
        assert f(x) < 1e-3 or "what is left to gain" not in details["task"]


def test_a_slope_of_one_ulp_does_not_shrink_the_size_of_a_variable_on_a_ridge():
    rng = np.random.default_rng(0)
    for height in 10 ** rng.uniform(-3, 0, 200):

        def f(x, height=height):
            return 1 + height * (x[0] ** 2 - 1) ** 2 + np.sum((x[1:] - 1) ** 2)

        assert minimize(f, [0, *rng.uniform(2, 3, 2)]).fun < 1 + height / 2


def test_a_solve_that_has_given_up_its_ftol_goes_on_from_any_checkpoint(tmp_path):
    def f(x):
        return 1 + np.sum([1, 5] * (x - 1) ** 2) + 1e-6 * noise_at(x)

    solver, paths = Solver([2.0, 3.0], gtol=1e-12, ftol=1e-9), []

    def saving(x):
        paths.append(tmp_path / str(len(paths)))
        solver.save(paths[-1])
        return f(x)

    whole = solver.run(saving)
    assert "what is left to gain" in whole.message
    for path in paths:
        assert_same_run(Solver.load(path).run(f), whole)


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


def test_central_differences_are_tried_before_a_solve_with_a_tolerance_gives_up():
    """The curvature that corrects forward ones changes over a few steps here."""

    def well(x):
        return np.log(1 + (x[0] / 3e-5) ** 2) / 100 + (x[1] - 1) ** 2 + 1 + 1e-10 * noise_at(x)

    for x0 in np.random.default_rng(0).uniform(0.01, 0.1, (60, 2)):
        assert "too coarse" not in fmin_l_bfgs_b(well, x0, approx_grad=True, epsilon=1e-5)[2]["task"]


@pytest.mark.parametrize("start", [1.5, 30])
def test_proving_a_tolerance_repeats_no_call(start):
    bowl = Recorded(lambda x: 1e-3 + np.sum(np.arange(1, 6) * (x - 2) ** 2) / 10)
    assert "<= 1e-05" in fmin_l_bfgs_b(bowl, np.full(5, start), approx_grad=True)[2]["task"]
    assert len(np.unique(bowl.points, axis=0)) == len(bowl.points)


def all_but_the_last(x):
    return 1 + np.geomspace(1, 10, x.size - 1) @ np.hypot(1, x[:-1] - 1)


@pytest.mark.parametrize("noise", [1e-12, 1e-10, 1e-8, 1e-6])
def test_noise_does_not_make_an_unused_variable_seem_to_have_mattered(noise):
    starts = np.random.default_rng(0).uniform(2, 3, (20, 4))
    results = [minimize(lambda x: all_but_the_last(x) + noise * noise_at(x), x0) for x0 in starts]
    assert np.mean([result.success for result in results]) >= 0.75


@pytest.mark.parametrize("seed", range(3))
def test_the_return_from_a_nudge_may_take_forward_differences(seed):
    """The last variable has no slope, so a saddle is suspected."""
    f, n = Recorded(all_but_the_last), 8
    assert minimize(f, np.random.default_rng(seed).uniform(2, 3, n)).success
    trials = np.flatnonzero((np.diff(f.points, axis=0) != 0).sum(axis=1) > 2)
    assert 1 + n in np.diff(trials[-4:])
