"""Objectives that misbehave at random calls, with every method, search and form of gradient."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from objectives import FORMS, Valley, in_form, quietly

from cgcore import Status, minimize
from cgcore._methods import METHODS, SEARCHES

WILD = (np.nan, np.inf, -np.inf, 1e308, -1e308, 0.0)


class ModelError(Exception):
    pass


class Hostile:
    """Remembers every answer that it gave at every point."""

    def __init__(self, rng, valley):
        self.rng, self.valley, self.calls, self.error = rng, valley, 0, ModelError()
        self.values, self.gradients = {}, {}
        self.wild_f, self.wild_g, self.wrong_g = rng.choice([0, 0, 0.02, 0.3], 3)
        self.noise = rng.choice([0, 0, 1e-12, 1e-6, 1e-2])
        self.raises = rng.choice([0, 0, 0, 0.02])

    def _maybe_raise(self, x):
        assert np.isfinite(x).all()
        if self.rng.random() < self.raises:
            raise self.error

    @quietly
    def f(self, x):
        self.calls += 1
        self._maybe_raise(x)
        value = self.valley.f(x) + np.float64(self.noise * self.rng.normal())
        if self.rng.random() < self.wild_f:
            value = self.rng.choice(WILD).astype(value.dtype)
        self.values.setdefault(x.tobytes(), []).append(value)
        return value

    @quietly
    def g(self, x):
        self._maybe_raise(x)
        gradient = (self.valley.g(x) + self.noise * self.rng.normal(size=x.shape)).astype(x.dtype)
        if self.rng.random() < self.wrong_g:
            gradient *= self.rng.choice([-1, 1e-8, 1e8], x.shape)
        if self.rng.random() < self.wild_g:
            gradient[self.rng.integers(x.size)] = self.rng.choice(WILD)
        self.gradients.setdefault(x.tobytes(), []).append(gradient.copy())
        return gradient


def check_one_solve(method, form, seed):
    rng = np.random.default_rng(seed)
    valley = Valley((rng.integers(1, 6),), dtype=rng.choice(["f8", "f8", "f4"] + ["c16"] * (form != "cs")))
    hostile = Hostile(rng, valley)
    gtol, maxfev, maxiter = rng.choice([1e-2, 1e-6]), rng.integers(1, 200), rng.integers(0, 60)
    options = {
        "line_search": rng.choice([None] * 8 + list(SEARCHES)),
        "precond": 1 / valley.weights if rng.random() < 0.2 else None,
        "max_step": rng.choice([None, None, 0.5]),
    }
    try:
        result = minimize(
            x0=valley.x0, method=method, gtol=gtol, maxfev=maxfev, maxiter=maxiter, **options,
            **in_form(form, hostile.f, hostile.g),
        )  # fmt: skip
    except ModelError as error:
        result = error
    assert hostile.calls <= maxfev
    if result is hostile.error:
        return

    assert result.nfev == hostile.calls
    assert result.nit <= maxiter
    assert result.success == (result.status == Status.CONVERGED)
    assert result.message
    key = result.x.tobytes()
    assert key in hostile.values, "x was never evaluated"
    if not np.isfinite(result.fun):
        assert result.status == Status.NOT_FINITE
        assert_array_equal(result.x, valley.x0)
        return
    assert result.fun in hostile.values[key]
    if form in FORMS:
        # After a gradient of 1e308, the stored ones are scaled so far down that their last bits underflow.
        assert any(np.allclose(result.jac, g, 0, 1e-20, equal_nan=True) for g in hostile.gradients[key])
    if result.success:
        assert abs(result.jac).max() <= gtol
        if form not in FORMS and hostile.wild_f == 0:
            assert abs(valley.g(result.x)).max() <= 2 * gtol


@pytest.mark.parametrize(("row", "method"), list(enumerate(METHODS)))
@pytest.mark.parametrize(("column", "form"), list(enumerate([*FORMS, "2-point", "3-point", "cs"])))
def test_the_promises_hold(row, method, column, form):
    for trial in range(100 if method == "auto" else 10):
        try:
            check_one_solve(method, form, [row, column, trial])
        except BaseException as error:
            error.add_note(f"check_one_solve({method!r}, {form!r}, {[row, column, trial]})")
            raise
