"""Tolerances, budgets, callbacks, the trace and the result."""

import pickle
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from objectives import FORMS, Recorded, Valley, assert_same_run, every_method, in_form

from cgcore import Status, minimize

VALLEY = Valley((12,), condition=100)


def solve(**options):
    return minimize(VALLEY.f, VALLEY.x0, jac=VALLEY.g, **options)


@pytest.mark.parametrize("method", ["auto", "dk"])
@pytest.mark.parametrize("norm", [np.inf, 2, 1, 3.5, -np.inf])
@pytest.mark.parametrize("dtype", ["f8", "c16"])
@pytest.mark.parametrize(
    "given",
    [
        {"gtol": 1e-7},
        {"gtol_rel": 1e-4},
        {"gtol_fun": 1e-4},
        {"gtol": 1e-3, "gtol_fun": 1e-6, "gtol_rel": 1e-9},
    ],
)
def test_a_solve_stops_at_the_first_iterate_within_the_tolerance(method, norm, dtype, given):
    valley = Valley((12,), condition=100, dtype=dtype)
    result = minimize(
        lambda x: valley.f(x) - 50, valley.x0, jac=valley.g, method=method, norm=norm, trace=True, **given
    )
    trace, t = result.trace, {"gtol": 0, "gtol_rel": 0, "gtol_fun": 0} | given
    tolerances = np.maximum(t["gtol"] + t["gtol_fun"] * abs(trace.f), t["gtol_rel"] * trace.gnorm[0])
    assert result.success
    assert np.flatnonzero(trace.gnorm <= tolerances).tolist() == [result.nit]
    assert trace.gnorm[-1] == pytest.approx(np.linalg.norm(valley.g(result.x), norm), rel=1e-9, abs=0)


def test_a_start_at_the_solution():
    for gtol, calls in (1e-5, 1), (None, 1 + VALLEY.x0.size):  # it might be a saddle
        result = minimize(VALLEY.f, VALLEY.centre, jac=VALLEY.g, gtol=gtol)
        assert (result.success, result.nit, result.nfev) == (True, 0, calls)


def test_with_no_tolerance_the_gradient_must_also_fall():
    def small(x):
        return 1e-9 * VALLEY.f(x), 1e-9 * VALLEY.g(x)

    assert minimize(small, VALLEY.x0, jac=True, gtol=1e-5).nit == 0
    assert abs(minimize(small, VALLEY.x0, jac=True).jac).max() <= 1e-5 * abs(small(VALLEY.x0)[1]).max()


@every_method
def test_maxiter(method):
    for maxiter in (0, 1, 4):
        result = solve(method=method, maxiter=maxiter)
        assert (result.status, result.success, result.nit) == (Status.MAXITER, False, maxiter)
        assert "maxiter" in result.message


@every_method
@pytest.mark.parametrize("form", FORMS)
def test_maxfev_is_exact_and_the_best_point_is_returned(method, form):
    for maxfev in range(1, 9):
        f = Recorded(VALLEY.f)
        result = minimize(x0=VALLEY.x0, method=method, maxfev=maxfev, **in_form(form, f, VALLEY.g))
        assert (result.status, result.nfev, len(f.values)) == (Status.MAXFEV, maxfev, maxfev)
        assert result.fun == min(f.values) == VALLEY.f(result.x)
        assert_array_equal(result.jac, VALLEY.g(result.x))


@pytest.mark.parametrize("form", ["pair", "separate", None])
def test_no_call_starts_after_maxtime(form):
    def slow(x):
        time.sleep(0.02)
        return VALLEY.f(x)

    result = minimize(x0=VALLEY.x0, maxtime=0.05, **in_form(form, slow, VALLEY.g))
    assert result.status == Status.MAXTIME
    assert 1 <= result.nfev <= 3


@every_method
def test_callbacks_and_the_trace_see_each_iterate_and_change_nothing(method):
    points, results = [], []

    def spoiler(x):
        points.append(x.copy())
        x.fill(np.nan)

    def keep(intermediate_result):
        results.append(intermediate_result)

    plain = solve(method=method, maxiter=30)
    assert plain.trace is None
    assert_same_run(solve(method=method, maxiter=30, callback=spoiler), plain)
    traced = solve(method=method, maxiter=30, callback=keep, trace=True)
    assert_same_run(traced, plain)
    assert_array_equal([result.x for result in results], points)
    assert_array_equal([result.jac for result in results], [VALLEY.g(x) for x in points])
    assert_array_equal(traced.trace.f, [VALLEY.f(x) for x in [VALLEY.x0, *points]])
    assert_array_equal(traced.trace.nfev[1:], [result.nfev for result in results])
    assert {len(column) for column in traced.trace.values()} == {plain.nit + 1}
    assert (traced.trace.slope[1:] < 0).all()


def test_the_trace_holds_the_steps_that_were_taken():
    points = [VALLEY.x0]
    result = solve(method="prp", restart=4, trace=True, callback=points.append, maxiter=10)
    trace, direction = result.trace, 0
    for k in range(1, 11):
        gradient = VALLEY.g(points[k - 1])
        direction = -gradient + trace.beta[k] * direction
        assert_allclose(points[k], points[k - 1] + trace.step[k] * direction)
        assert trace.slope[k] == pytest.approx(gradient @ direction)
    assert trace.restart.sum() == result.nrestart >= 2


def test_stop_iteration_stops_the_run():
    def stop(intermediate_result):
        if intermediate_result.nit == 3:
            raise StopIteration

    result = solve(callback=stop)
    assert (result.status, result.success, result.nit) == (Status.CALLBACK, False, 3)


def test_the_result_is_a_record():
    result = solve(trace=True)
    assert result["x"] is result.x
    assert "status: 0 (CONVERGED)" in repr(result)
    assert_same_run(pickle.loads(pickle.dumps(result)), result)
    with pytest.raises(AttributeError, match="hess_inv"):
        _ = result.hess_inv
