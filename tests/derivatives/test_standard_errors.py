"""Standard errors of fits against closed forms, in any units and at any offset; and fits with none."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

from cgcore import Bounds, covariance, minimize, minimize_many

JULIAN_DATE = 2.46e6
with_and_without = pytest.mark.parametrize("has_jac", [True, False])


class Fit:
    """f is a sum of losses of a model's predictions. Its minimum is at u = 0, where the Hessian is known."""

    def __init__(self, kind, rng, is_exact, n):
        self.kind, t = kind, np.linspace(-3, 3, 40)
        self.t, self.prior = t, np.zeros(n if kind != "pulse" else 3)
        self.design = rng.normal(size=(40, n)) + rng.choice([0, 3]) * rng.normal(size=(40, 1))
        self.base = rng.uniform(20, 200, 40) if kind == "counts" else rng.uniform(-1, 1, 40)
        if kind == "counts":  # a constrained nuisance
            self.prior[-1] = 0.01
        mean, slopes = self.model(0 * self.prior)
        weights = {"counts": 1 / mean, "logistic": expit(mean) * expit(-mean), "poisson": np.exp(mean)}
        mean = {"logistic": expit(mean), "poisson": np.exp(mean)}.get(kind, mean)
        # Misfits that change neither the gradient nor the Hessian at 0.
        bends = [(self.model(1e-20j * unit)[1].imag * 1e20) for unit in np.eye(len(self.prior))]
        unseen = np.hstack([slopes, *bends])
        misfit = rng.normal(size=40) * 0.02 * (not is_exact)
        misfit -= unseen @ np.linalg.lstsq(unseen, misfit, rcond=1e-12)[0]
        self.y = mean + misfit * (mean if kind == "counts" else 1)
        weight = self.y / mean**2 if kind == "counts" else weights.get(kind, 1)
        self.hessian = slopes.T * weight @ slopes + np.diag(self.prior)

    def model(self, u):
        if self.kind != "pulse":
            return self.base.astype(u.dtype) + self.design.astype(u.dtype) @ u, self.design.astype(u.dtype)
        z = (self.t.astype(u.dtype) - u[0]) / (1 + u[1])
        shape = np.exp(-(z**2) / 2)
        pulse = (2 + u[2]) * shape
        return pulse, np.stack([pulse * z / (1 + u[1]), pulse * z**2 / (1 + u[1]), shape], axis=1)

    def both(self, u):
        (m, slopes), y, prior = self.model(u), self.y.astype(u.dtype), self.prior.astype(u.dtype)
        if self.kind == "counts":
            losses, pulls = m - y - y * np.log(m / y), 1 - y / m
        elif self.kind == "poisson":
            losses, pulls = np.exp(m) - y * m, np.exp(m) - y
        elif self.kind == "logistic":
            losses, pulls = np.logaddexp(0, m) - y * m, expit(m) - y
        else:
            losses, pulls = (m - y) ** 2 / 2, m - y
        return losses.sum() + prior @ u**2 / 2, pulls @ slopes + prior * u


def check_errors(seed, kind, has_jac, dtype=np.float64, is_boxed=False):
    rng, is_single = np.random.default_rng(seed), dtype == np.float32
    fit = Fit(kind, rng, is_exact=seed % 2, n=rng.integers(1, 5))
    n, points = len(fit.prior), []
    units = 10 ** (rng.uniform(-1, 1, n) * rng.choice([0, 4] if is_single else [0, 4, 12]))
    offsets = [0, 1e-17, -1e-12, 1e-6, 1, -30] + [1e4, 1e8] * (not is_single)
    centre = units * rng.choice(offsets, n if seed % 3 else 1)
    if seed % 5 == 0 and not is_single:
        centre[0], units[0] = JULIAN_DATE + rng.uniform(), 0.01
    centre, units = centre.astype(dtype), units.astype(dtype)
    weight = dtype(10 ** rng.choice([0.0, 0.0, -6.0, 6.0]))
    # At an exact fit, a solver ends a rounding error away from the minimum.
    x = centre + units * dtype(rng.choice([0, 1e-16, 1e-9])) * rng.normal(size=n).astype(dtype)
    low, high = x - units * rng.choice([1e-5, 1e-2, np.inf], n), x + units * rng.choice([1, np.inf], n)

    def fun(x):
        points.append(x.copy())
        f, g = fit.both((x - centre) / units)
        return (weight * f, weight * g / units) if has_jac else weight * f

    found = covariance(fun, x, jac=has_jac, bounds=Bounds(low, high) if is_boxed else None)
    exact = np.linalg.inv(fit.hessian) * np.outer(units, units) / weight
    deviations = np.sqrt(exact.diagonal())
    error = abs((found - exact) / np.outer(deviations, deviations)).max()
    assert error < (0.05 if is_single else 0.01 if is_boxed else 2e-3), (seed, error)
    assert not is_boxed or ((low <= points) & (points <= high)).all()


KINDS = ["line", "counts", "poisson", "logistic", "pulse"]


@with_and_without
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "setting", [{}, {"is_boxed": True}, {"dtype": np.float32}], ids=["free", "box", "single"]
)
def test_errors_agree_with_the_closed_form_in_any_units_and_at_any_offset(kind, has_jac, setting):
    for seed in range(12):
        check_errors(seed, kind, has_jac, **setting)


def redundant(kind, rng):
    """f with its gradient, and a start. No data could tell some of the variables apart."""
    design = np.c_[np.ones(200), np.eye(3)[rng.integers(0, 3, 200)], rng.normal(size=200)]
    if kind == "collinear":
        design[:, 1:4] = rng.normal(size=(200, 2)) @ rng.normal(size=(2, 3)) / 2
    if kind in ("dummies", "collinear"):
        counts = rng.poisson(np.exp(design @ rng.normal(size=5) / 2))
        return lambda u: (
            np.sum(np.exp(m := design @ u) - counts * m),
            (np.exp(m) - counts) @ design,
        ), np.zeros(5)
    if kind == "no events":  # the best rate of one group is 0, so its logarithm has no minimum
        groups = design[:, 1:4]
        counts = rng.poisson(3, 200) * (1 - groups[:, 0])
        return lambda u: (
            np.sum(np.exp(m := groups @ u) - counts * m),
            (np.exp(m) - counts) @ groups,
        ), np.zeros(3)
    t = np.linspace(0, 3, 30)
    y = 2 * np.exp(-t) + rng.choice([0, 0.05]) * rng.normal(size=30)
    height = {
        "product": lambda a, b: (a * b, b, a),
        "ratio": lambda a, b: (a / b, 1 / b, -a / b**2),
        "exponent": lambda a, b: (a * np.exp(b), np.exp(b), a * np.exp(b)),
        "unused": lambda a, b: (a, 1, 0),
    }[kind]

    def both(u):
        (size, by_a, by_b), decay = height(u[0], u[1]), np.exp(-u[2] * t)
        miss = size * decay - y
        return miss @ miss / 2, miss @ np.c_[by_a * decay, by_b * decay, -size * t * decay]

    return both, rng.uniform(0.7, 1.5, 3)


def check_refusal(seed, kind, has_jac):
    rng = np.random.default_rng(seed)
    both, start = redundant(kind, rng)
    best = minimize(both, start, jac=True, gtol=rng.choice([1e-4, 1e-6, 1e-10])).x
    units = 10 ** (rng.uniform(-4, 4, len(start)) * (seed % 2))
    centre = units * rng.choice([0, 0, 1e3], len(start)) - best * units * (seed % 3 == 0)

    def fun(x):
        with np.errstate(all="ignore"):
            f, g = both((x - centre) / units)
        return (f, g / units) if has_jac else f

    with pytest.raises(ValueError, match="does not determine"):
        covariance(fun, centre + best * units, jac=has_jac)


REDUNDANCIES = ["dummies", "collinear", "no events", "product", "ratio", "exponent", "unused"]


@with_and_without
@pytest.mark.parametrize("kind", REDUNDANCIES)
def test_variables_that_f_does_not_determine_get_no_numbers(kind, has_jac):
    for seed in range(8):
        check_refusal(seed, kind, has_jac)


@with_and_without
@pytest.mark.parametrize("exp", [np.exp, math.exp])
def test_an_unused_variable_is_named_even_if_f_overflows_far_along_it(exp, has_jac):
    def fun(x):
        f = (x[0] - 1) ** 2 + 0 * exp(x[1])
        return (f, [2 * (x[0] - 1), 0 * f]) if has_jac else f

    with np.errstate(over="raise"), pytest.raises(ValueError, match=r"in x\[1\]: f does not determine"):
        covariance(fun, [1.0, 2.0], jac=has_jac)


@with_and_without
def test_noise_is_not_taken_for_a_curvature(has_jac):
    """A minimum at 0 has the longest climb through the noise."""
    rng = np.random.default_rng(0)
    fit = Fit("poisson", rng, is_exact=False, n=3)

    def fun(x):
        f, g = fit.both(x)
        return (f, g + rng.normal(0, 1e-7, x.shape)) if has_jac else f + rng.normal(0, 1e-7)

    for _ in range(15):
        found = covariance(fun, np.zeros(3), jac=has_jac)
        assert_allclose(found.diagonal(), np.linalg.inv(fit.hessian).diagonal(), rtol=0.01)


DELAYS = np.linspace(0, 5, 12)


def decays(p, frames, weight=1.0):
    """For one pixel, or for one a row."""
    shape = np.exp(-DELAYS / p[..., 1:])
    miss = p[..., :1] * shape - frames
    slopes = [(miss * shape).sum(-1), (miss * p[..., :1] * shape * DELAYS / p[..., 1:] ** 2).sum(-1)]
    return weight * (miss**2).sum(-1) / 2, weight * np.stack(slopes, axis=-1)


def pixels(count):
    """Exact fits, and their inverse Hessians."""
    x = np.random.default_rng(0).uniform(1, 4, (count, 2))
    shape = np.exp(-DELAYS / x[:, 1:])
    slopes = np.stack([shape, x[:, :1] * shape * DELAYS / x[:, 1:] ** 2], axis=1)
    return x, x[:, :1] * shape, np.linalg.inv(slopes @ slopes.swapaxes(1, 2))


def fill(p, out, *rest):
    f, out[...] = decays(p, *rest)
    return f


@pytest.mark.parametrize("how", [{}, {"vectorized": True}, {"vectorized": True, "batch_size": 4}], ids=str)
@pytest.mark.parametrize(
    ("fun", "jac"),
    [
        (decays, True),
        (fill, "inplace"),
        (lambda *a: decays(*a)[0], lambda *a: decays(*a)[1]),
        (lambda *a: decays(*a)[0], None),
    ],
)
def test_each_row_gets_its_own_matrix_or_nan(fun, jac, how):
    x, movie, exact = pixels(9)
    lower = np.full((9, 2), [-np.inf, 0.1])
    x[1, 0], movie[1] = 0, 0  # a dark pixel has no lifetime
    x[2, 1], lower[2], movie[3, 0] = np.nan, np.nan, np.nan
    lower[4, 1] = x[4, 1]
    exact[1:4], exact[4] = np.nan, [[1 / np.linalg.inv(exact[4])[0, 0], np.nan], [np.nan, np.nan]]

    def checked(p, *rest):
        assert np.isfinite(p).all()
        assert len(p) == how.get("batch_size", len(p))
        return fun(p, *rest)

    found = covariance(checked, x, 4.0, jac=jac, bounds=Bounds(lower), data=movie, **how)
    assert_allclose(found, exact / 4, rtol=1e-4)
    alone = covariance(fun, x[8], (movie[8], 4.0), jac=jac, bounds=Bounds(lower[8]))
    assert_allclose(found[8], alone, rtol=1e-9)


@with_and_without
def test_the_calls_do_not_grow_with_the_rows(has_jac):
    _, movie, _ = pixels(2000)
    movie += np.random.default_rng(1).normal(0, 0.02, movie.shape)
    x, calls = minimize_many(decays, np.full((2000, 2), 2.0), movie, jac=True, vectorized=True).x, []

    def fun(p, frames):
        calls.append(len(p))
        return decays(p, frames) if has_jac else decays(p, frames)[0]

    found = covariance(fun, x, jac=has_jac, data=movie, vectorized=True)
    hessians = np.stack([decays(x + 1e-20j * unit, movie)[1].imag * 1e20 for unit in np.eye(2)], axis=1)
    assert_allclose(found, np.linalg.inv(hessians), rtol=1e-3)
    assert len(calls) < 300


def test_rows_keep_their_shape_and_type_and_need_no_data():
    def fun(x):
        assert (x.shape[1:], x.dtype) == ((2, 2), np.float32)
        return ((x - 1) ** 2).sum(axis=(1, 2))

    x = np.ones((3, 2, 2), np.float32)
    assert_allclose(covariance(fun, x, vectorized=True), [np.eye(4) / 2] * 3, atol=1e-3)
    assert covariance(fun, x[:0], vectorized=True).shape == (0, 4, 4)
    assert_array_equal(covariance(fun, x * np.nan, vectorized=True), np.full((3, 4, 4), np.nan))


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        ({"x": [1.0, 2.0]}, ValueError, "one problem in each row"),
        ({"data": np.ones((2, 12))}, ValueError, "each of the 3 rows of x"),
        ({"data": {"a": 1}}, TypeError, "data must be"),
        ({"vectorized": "yes"}, TypeError, "vectorized must be"),
        ({"vectorized": False, "batch_size": 2}, ValueError, "needs vectorized"),
        ({"bounds": Bounds([[0, 0], [0, 2], [0, 0]])}, ValueError, "row 1 does not"),
        ({"fun": lambda p, frames: 1.0, "jac": None}, ValueError, "a value for each"),
        ({"fun": lambda p, frames: 1 / 0, "vectorized": False}, ZeroDivisionError, "in row 0"),
    ],
)
def test_bad_input_for_many_rows(given, error, words):
    usual = {"fun": decays, "x": np.ones((3, 2)), "jac": True, "data": np.ones((3, 12)), "vectorized": True}
    with pytest.raises(error, match=words):
        covariance(**usual | given)


@with_and_without
@pytest.mark.parametrize(("dtype", "unit"), [("d", 1e-12), ("d", 1e-17), ("f", 1e-6), ("f", 1e-9)])
def test_an_exact_fit_in_tiny_units(has_jac, dtype, unit):
    t = np.linspace(0, 5, 30, dtype=dtype)
    for rate in 0.5, 0.9, 1.3, 2.0:
        x = np.array([2 * unit, rate, unit / 3], dtype)

        def fun(p, y=x[0] * np.exp(-x[1] * t) + x[2]):  # noqa: B008
            miss = p[0] * (decay := np.exp(-p[1] * t)) + p[2] - y
            slopes = np.array([miss @ decay, -p[0] * miss @ (t * decay), miss.sum()])
            return (miss @ miss / 2, slopes) if has_jac else miss @ miss / 2

        decay = np.exp(-rate * t.astype(float))
        design = np.stack([decay, -2 * t * decay, np.ones(30)], axis=1)
        exact = np.linalg.inv(design.T @ design).diagonal() / [1, unit**2, 1]
        assert_allclose(covariance(fun, x, jac=has_jac).diagonal(), exact, rtol=0.1)


@pytest.mark.parametrize("seed", range(12))
def test_steps_in_float32_keep_a_scale_positive(seed):
    rng = np.random.default_rng(seed)
    y = rng.normal(0, 10 ** rng.uniform(-4, 3), 20).astype("f")
    x = np.float32([y.mean(), y.std()])
    found = covariance(lambda p: 20 * math.log(p[1]) + ((y - p[0]) ** 2).sum() / 2 / p[1] ** 2, x)
    assert_allclose(found.diagonal(), float(x[1]) ** 2 / np.array([20, 40]), rtol=0.1)


def test_a_dark_pixel_does_not_abort_a_batch_whose_model_raises_far_away():
    t, x = np.linspace(0, 5, 12), np.array([[2, 1.0], [0, 1.0]])

    def fun(p, y):
        if (p[:, 1] <= 0).any():
            raise ValueError("a lifetime must be positive")
        return ((p[:, :1] * np.exp(-t / p[:, 1:]) - y) ** 2).sum(1)

    found = covariance(fun, x, data=x[:, :1] * np.exp(-t), vectorized=True)
    assert np.isfinite(found[0]).all()
    assert np.isnan(found[1]).all()
