import numpy as np
import pytest
from numpy.testing import assert_allclose
from objectives import Recorded, Valley, assert_same_run, every_method
from scipy.sparse import diags
from scipy.sparse.linalg import aslinearoperator

from cgcore import Status, minimize

pytestmark = pytest.mark.on_each_device

STEEP = Valley((40,), condition=1e6)
PROBLEM = {"fun": STEEP.f, "x0": STEEP.x0, "jac": STEEP.g}


@every_method
def test_the_three_forms_agree_and_help(method):
    inverse = 1 / STEEP.weights

    def in_place(g):
        g *= inverse
        return g

    result = minimize(**PROBLEM, method=method, precond=inverse, gtol=1e-4)
    assert result.success, result.message
    assert result.nit < 150
    assert abs(STEEP.g(result.x)).max() <= 1e-4
    for precond in (inverse.tolist(), lambda g: inverse * g, in_place, aslinearoperator(diags(inverse))):
        assert_same_run(minimize(**PROBLEM, method=method, precond=precond, gtol=1e-4), result)


@pytest.mark.parametrize(
    "method", ["fr", "prp", "hs", "dy", "cd", "ls", "dk", "hz", "dl", "scg", "ttdl", "mn"]
)
def test_preconditioning_is_a_change_of_variables(method):
    valley, root = Valley(), np.array([1, 2, 0.5, 4, 0.25, 1])
    options = {"method": method, "line_search": "exact", "maxiter": 3, "restart": "never"}
    direct = minimize(valley.f, valley.x0, jac=valley.g, precond=root**2, **options)
    changed = minimize(
        lambda u: valley.f(root * u), valley.x0 / root, jac=lambda u: root * valley.g(root * u), **options
    )
    assert_allclose(direct.x, root * changed.x, rtol=1e-5)


@pytest.mark.parametrize("dtype", ["f4", "c16"])
def test_other_shapes_and_types(dtype):
    valley = Valley((4, 5), condition=1e3, dtype=dtype)
    for precond in (1 / valley.weights, lambda g: g / valley.weights):
        result = minimize(valley.f, valley.x0, jac=valley.g, precond=precond, method="dk", gtol=1e-2)
        assert result.success
        assert result.nit < 20


@pytest.mark.parametrize("precond", [np.negative, np.zeros_like, lambda g: g * np.nan])
@pytest.mark.parametrize("method", ["auto", "dk"])
def test_a_preconditioner_that_is_not_positive_is_named(precond, method):
    result = minimize(**PROBLEM, precond=precond, method=method)
    assert result.status == Status.NO_PROGRESS
    assert "positive definite" in result.message


def test_a_preconditioner_of_the_wrong_size():
    with pytest.raises(ValueError, match="what precond returned has shape"):
        minimize(**PROBLEM, precond=lambda g: g[1:])


@every_method
@pytest.mark.parametrize("precond", [None, np.geomspace(100, 10, 6)])
def test_max_step_limits_the_euclidean_distance_to_every_trial(method, precond):
    valley = Valley()
    iterates, distances = [valley.x0], []

    def f(x):
        distances.append(np.linalg.norm(x - iterates[-1]))
        return valley.f(x)

    result = minimize(
        f, valley.x0, jac=valley.g, method=method, precond=precond, max_step=0.2, callback=iterates.append
    )
    assert result.success, result.message
    assert max(distances) <= 0.2 * (1 + 1e-9)


def test_max_step_keeps_to_the_nearest_well():
    f = Recorded(lambda x: np.sum(x**2 - x**4 / 50))
    result = minimize(f, [4.0], jac=lambda x: 2 * x - x**3 / 12.5, max_step=0.5)
    assert result.x == pytest.approx(0, abs=1e-5)
    assert np.max(np.abs(f.points)) <= 4
