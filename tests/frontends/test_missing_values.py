"""What is no value counts as not finite; and NumPy's error settings are the objective's alone."""

import numba
import numpy as np
import pytest
from numba import types
from objectives import Valley, in_form

import cgcore
from cgcore import Status, minimize

VALLEY = Valley()
DOUBLES = types.CPointer(types.float64)


@pytest.mark.parametrize("jac", [None, "3-point", "cs", lambda x: 1 - 2 / x])
def test_a_masked_value_is_a_step_too_long(jac):
    def f(x):
        return np.ma.masked if x[0].real < 1.5 else 10 + x[0] - 2 * np.log(x[0])

    assert minimize(f, [30.0], jac=jac).x == pytest.approx(2, abs=1e-3)
    assert minimize(f, [1.0], jac=jac).status == Status.NOT_FINITE


def test_a_mask_on_the_gradient_is_kept():
    assert (
        minimize(lambda x: (x @ x, np.ma.masked_less(2 * x, 3)), [1.0, 2], jac=True).status
        == Status.NOT_FINITE
    )
    assert minimize(lambda x: (x @ x, np.ma.array(2 * x)), [1.0, 2], jac=True).success


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("n", [1, 3, 1000])
@pytest.mark.parametrize("failing", [0, -1])
def test_a_cfunc_that_raises_fails_its_own_row(n, failing):
    @numba.cfunc(types.float64(types.intp, DOUBLES, DOUBLES, DOUBLES))
    def weighted(n, x, g, widths):
        total = 1.0
        for i in range(n):
            g[i] = 2 * (x[i] - 3) / widths[i]
            total += g[i] * (x[i] - 3) / 2
        return total

    widths = np.ones((3, n))
    widths[1, failing] = 0
    many = cgcore.minimize_many(cgcore.Compiled(weighted), np.zeros((3, n)), widths, threads=1)
    assert many.status.tolist() == [Status.CONVERGED, Status.NOT_FINITE, Status.CONVERGED]
    assert minimize(cgcore.Compiled(weighted, widths[1]), np.zeros(n)).status == Status.NOT_FINITE


@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
def test_a_gradient_in_place_has_to_be_written(dtype):
    def accumulating(x, g):
        g *= 0
        g += 2 * x
        return np.vdot(x, x).real

    assert minimize(lambda x, g: 0.0, np.ones(40, dtype), jac="inplace").status == Status.NOT_FINITE
    assert minimize(accumulating, np.ones(5, dtype), jac="inplace").success


@pytest.mark.parametrize("form", ["pair", "separate", "2-point", "3-point", "cs"])
@pytest.mark.parametrize(("unit", "dtype"), [(1, "f8"), (1e-300, "f8"), (1e300, "f8"), (1e-50, "f4")])
def test_the_callers_error_settings_reach_the_objective_alone(form, unit, dtype):
    seen = set()

    def scaled(function):
        def call(x):
            seen.add(np.geterr()["under"])
            with np.errstate(all="ignore"):
                return unit * function(x.astype(np.result_type(x, float)))

        return call

    f, g, x0 = scaled(VALLEY.f), scaled(VALLEY.g), np.zeros(6, dtype)
    expected = minimize(x0=x0, maxfev=500, **in_form(form, f, g))
    seen.clear()
    with np.errstate(all="raise"):
        result = minimize(x0=x0, maxfev=500, **in_form(form, f, g))
        cgcore.check_gradient(f, g, x0)
        cgcore.check_gradient(f, lambda x: np.ones(6), x0)
    assert result.fun == expected.fun
    assert seen == {"raise"}
