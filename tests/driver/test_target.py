"""`ftarget`: success at the first call that is low enough."""

import numpy as np
import pytest
from embedding_support import bits
from scipy.optimize import rosen, rosen_der

from cgcore import Bounds, Solver, Status, minimize, minimize_many, scipy_method
from cgcore.manifolds import Sphere

X0 = np.tile([-1.2, 1], 5)


def both(x):
    return rosen(x), rosen_der(x)


@pytest.mark.parametrize("is_separate", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "dk"},
        {"method": "prp+"},
        {"bounds": Bounds(-2, 1.5)},
        {"manifold": Sphere()},
        {"gtol": 0},
    ],
    ids=str,
)
def test_every_record_low_of_a_solve_ends_it_as_a_target(options, is_separate):
    """Some of them are trials that the search would have refused."""

    def run(**more):
        seen = []

        def fun(x):
            seen.append(rosen(x))
            return seen[-1] if is_separate else (seen[-1], rosen_der(x))

        return minimize(fun, X0, jac=rosen_der if is_separate else True, **options, **more), seen

    values = run(maxfev=25)[1]
    for count, value in enumerate(values, 1):
        if value < min(values[: count - 1], default=np.inf):
            result, seen = run(ftarget=value)
            assert (result.success, result.fun, result.nfev, seen) == (True, value, count, values[:count])
            assert rosen(result.x) == value
            assert "ftarget" in result.message


def test_with_differences_the_result_has_its_gradient():
    result = minimize(rosen, X0, ftarget=5)
    assert result.success
    assert 0.1 < result.fun <= 5
    np.testing.assert_allclose(result.jac, rosen_der(result.x), atol=1e-2)


def test_a_minimum_above_the_target_is_a_success_that_says_so():
    result = minimize(both, X0, jac=True, ftarget=-1)
    assert result.success
    assert result.x.tobytes() == minimize(both, X0, jac=True).x.tobytes()
    assert "stays above ftarget" in result.message


@pytest.mark.parametrize("wall", [(-np.inf, np.ones(1)), (-5, np.full(1, np.nan))])
def test_what_is_not_finite_meets_no_target(wall):
    result = minimize(lambda x: (x[0], np.ones(1)) if x[0] > 0 else wall, [1.0], jac=True, ftarget=-1)
    assert not result.success


def test_a_target_beats_a_saddle_and_a_runaway():
    assert minimize(lambda x: (-x @ x, -2 * x), np.zeros(50), jac=True, ftarget=-1e-9).fun <= -1e-9
    assert minimize(lambda x: (x.sum(), np.ones(3)), np.zeros(3), jac=True, ftarget=-1e6).success


def test_it_is_saved_and_may_be_lowered(tmp_path):
    Solver(X0, ftarget=8).save(tmp_path / "saved")
    solver = Solver.load(tmp_path / "saved")
    assert bits(solver.run(both, jac=True)) == bits(minimize(both, X0, jac=True, ftarget=8))
    solver.resume(ftarget=0.5)
    while not solver.done:
        solver.tell(*both(solver.ask()))
    assert solver.result.status == Status.CONVERGED
    assert 1e-3 < solver.result.fun <= 0.5


def test_scipy_and_batches_take_it():
    alone = minimize(both, X0, jac=True, ftarget=3).fun
    theirs = scipy_method(both, X0, jac=True, ftarget=3)
    assert (theirs.fun, "PGTOL" in theirs.message) == (alone, False)

    def rows(x):
        return rosen(x.T), np.array([rosen_der(row) for row in x])

    batch = minimize_many(rows, [X0, X0 / 2], jac=True, vectorized=True, ftarget=3)
    assert batch.success.all()
    assert (batch.fun[0], 0.1 < batch.fun[1] <= 3) == (pytest.approx(alone), True)


@pytest.mark.parametrize(("given", "error"), [(np.nan, ValueError), (np.inf, ValueError), ("low", TypeError)])
def test_bad_input(given, error):
    with pytest.raises(error, match="ftarget"):
        minimize(pytest.fail, X0, ftarget=given)
