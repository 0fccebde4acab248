"""`expensive`, and how soon the default takes up the filter."""

import numpy as np
import pytest
import stiff
from embedding_support import bits
from fields import Membrane, Reflections, Scaled, Smoothing
from numpy.testing import assert_allclose
from scipy import optimize

from cgcore import Bounds, Method, Solver, minimize, minimize_many, scipy_method


def calls(problem, **options):
    result = minimize(problem.fg, problem.x0, jac=True, **{"gtol_rel": 1e-6, "maxfev": 5000} | options)
    assert result.success, result.message
    return result.nfev


@pytest.mark.parametrize("bounds", [None, Bounds(-1.2, 1.2)])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_long_memory_spares_calls_with_no_grid(dtype, bounds):
    problem = Smoothing(dtype)
    plain, long = (calls(problem, gtol_rel=1e-5, bounds=bounds, expensive=e) for e in (False, True))
    assert long < 0.7 * plain


def test_the_filter_is_used_from_the_first_step():
    problem = Membrane((40, 40))
    assert minimize(problem.fg, problem.x0, jac=True, maxiter=1, expensive=True).metric == "spectral"
    asked = minimize(problem.fg, problem.x0, jac=True, precond="spectral", method=Method("auto", memory=128))
    assert bits(minimize(problem.fg, problem.x0, jac=True, expensive=True)) == bits(asked)


@pytest.mark.parametrize(("n", "dtype"), [(10**4, "f8"), (3 * 10**6, "f8"), (10**7, "f4")])
def test_the_pairs_stay_within_two_gibibytes(n, dtype):
    pairs = Solver(np.zeros(n, dtype), expensive=True)._solve.machine.pairs
    assert pairs * 8 * n <= 2**31
    assert pairs == 128 or (pairs + 1) * 8 * n > 2**31


def test_a_chosen_memory_stays():
    assert Solver(np.zeros(999), expensive=True, method=Method("auto", memory=5))._solve.machine.pairs == 5


MESH = stiff.grid(12)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "dk"},
        {"precond": "pairs"},
        {"precond": "dense"},
        {"precond": np.ones(144)},
        {"precond": lambda g: g},
        {"hess": MESH.matrix},
        {"hess_sparsity": MESH.matrix},
    ],
    ids=lambda options: next(iter(options)),
)
def test_it_goes_with_every_method_and_metric(options):
    assert calls(MESH, expensive=True, **options) <= 1.1 * calls(MESH, **options)


def test_a_batch_takes_it():
    problem = Membrane((30, 30))
    result = minimize_many(problem.fg, [problem.x0], jac=True, expensive=True)
    assert_allclose(result.x[0], problem.solution, atol=1e-4)


def test_no_scipy_form_takes_the_filter_unasked():
    problem = Membrane((40, 40))

    def flat(x):
        f, g = problem.fg(x.reshape(40, 40))
        return f, g.ravel()

    def metric(**options):
        return optimize.minimize(flat, np.zeros(1600), jac=True, method=scipy_method, options=options).metric

    assert (
        scipy_method(flat, problem.x0, jac=True, expensive=True).metric == metric(expensive=True) == "pairs"
    )
    assert metric(grid=(40, 40)) == metric(grid=(40, 40), maxcor=10, expensive=True) == "spectral"


@pytest.mark.parametrize("problem", [Membrane((64, 64)), Reflections(damping=0.01)], ids=["smooth", "waves"])
def test_where_it_is_sure_the_default_is_hardly_later(problem):
    assert calls(problem) <= calls(problem, expensive=True) + 8


@pytest.mark.parametrize("expensive", [False, True])
def test_a_filter_gives_way_to_a_diagonal_that_does_better(expensive):
    """On its own steps the filter scores well here, though the solve would take several times the calls."""
    problem = Scaled((40, 40))
    assert calls(problem, expensive=expensive) < 1.3 * calls(problem, expensive=expensive, precond="pairs")


@pytest.mark.parametrize("given", ["yes", 2, 0.5, [True]])
def test_it_is_a_flag(given):
    with pytest.raises(TypeError, match="expensive must be True or False"):
        minimize(pytest.fail, np.zeros(3), expensive=given)
