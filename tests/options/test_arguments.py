"""Bad arguments get an error that names them, before anything is evaluated."""

import pickle
import sys

import numpy as np
import pytest

import cgcore
from cgcore import minimize

BAD_VALUES = {
    "x0": [[], np.zeros((2, 0)), [1, np.nan], np.inf, np.ma.array([1.0, 2], mask=[0, 1])],
    "jac": ["4-point"],
    "method": ["newton"],
    "line_search": ["golden"],
    "restart": ["sometimes", 0, -1, 2.5],
    "gtol": [-1, np.nan, np.inf],
    "gtol_rel": [-1, np.nan],
    "gtol_fun": [-1, np.nan],
    "norm": [0, -1, np.nan],
    "maxiter": [-1, 2.5, np.nan],
    "maxfev": [0, 2.5, np.nan],
    "maxtime": [-1, np.nan],
    "max_step": [0, -1, np.nan],
    "threads": [0, -1, 1.5],
    "precond": [[1.0], [1, 0], [1, -1], [1, np.nan], [1, np.inf], np.eye(2)],
}
BAD_TYPES = {
    "fun": [None, "rosenbrock"],
    "x0": [None, "12", ["a"], [[1, 2], [3]], {"a": 1}],
    "jac": [1.5, np.ones(2)],
    "method": [3, None],
    "line_search": [3],
    "restart": [True, [3]],
    "gtol": ["1e-5", [1e-5, 1e-5], 1j],
    "norm": ["fro"],
    "maxiter": ["10", True],
    "callback": [3],
    "trace": ["yes"],
    "progress": ["no"],
    "precond": [b"jacobi", [1j, 1j]],
}


@pytest.mark.parametrize(
    ("error", "name", "value"),
    [
        (error, name, value)
        for error, table in ((ValueError, BAD_VALUES), (TypeError, BAD_TYPES))
        for name, values in table.items()
        for value in values
    ],
)
def test_a_bad_argument_is_named(error, name, value):
    with pytest.raises(error, match=name):
        minimize(**{"fun": pytest.fail, "x0": [1.0, 2.0], "jac": True, name: value})


@pytest.mark.parametrize(
    ("name", "typed", "meant"),
    [
        ("method", "atuo", "auto"),
        ("line_search", "strongwolfe", "strong-wolfe"),
        ("jac", "2point", "2-point"),
    ],
)
def test_the_nearest_name_is_suggested(name, typed, meant):
    with pytest.raises(ValueError, match=f"Did you mean '{meant}'"):
        minimize(pytest.fail, [1.0], **{name: typed})


@pytest.mark.parametrize(
    ("returned", "jac", "error", "text"),
    [
        (1.0, True, TypeError, r"must return \(f, gradient\)"),
        ((1.0, np.ones(6)), None, TypeError, "pass jac=True"),
        (None, None, TypeError, "NoneType"),
        (np.ones(6), None, ValueError, "one number"),
        (1 + 1j, None, TypeError, "must be real"),
        ((1.0, np.ones(5)), True, ValueError, r"shape \(5,\), but x has shape \(2, 3\)"),
        ((1.0, np.ones((3, 2))), True, ValueError, "shape"),
        ((1.0, 1.0), True, ValueError, "shape"),
        ((1.0, None), True, TypeError, "gradient"),
        ((1.0, np.ones(6) * 1j), True, TypeError, "complex"),
    ],
)
def test_a_bad_return_is_refused_at_once(returned, jac, error, text):
    calls = []
    with pytest.raises(error, match=text):
        minimize(lambda x: calls.append(x) or returned, np.ones((2, 3)), jac=jac)
    assert len(calls) == 1


def test_numbers_and_names_are_taken_as_people_write_them():
    result = minimize(
        lambda x: (x @ x, 2 * x), [1.0], jac=True, method="PRP+", line_search="Strong_Wolfe", maxiter=1e3,
        maxfev=np.int64(100), gtol=np.float32(1e-6), maxtime=np.inf, trace=1,
    )  # fmt: skip
    assert result.success


def test_a_name_may_come_from_an_array():
    (method,) = np.array(["dk"])
    assert minimize(lambda x: (x @ x, 2 * x), [1.0], jac=True, method=method).success


@pytest.mark.parametrize("choice", [cgcore.Method("mn", mu=3), cgcore.LineSearch("strong-wolfe", c2=0.4)])
def test_parameters_can_be_pickled_but_not_changed(choice):
    copy, parameters = pickle.loads(pickle.dumps((choice, choice.parameters)))
    assert (copy, parameters) == (choice, choice.parameters)
    with pytest.raises(TypeError, match="cannot be changed"):
        parameters["mu"] = 1


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations were evaluated at once")
def test_annotations_that_only_a_type_checker_can_resolve():
    seen = []

    def callback(intermediate_result: Unimported):  # noqa: F821
        seen.append(intermediate_result.fun)

    def f(x: Unimported, shift):  # noqa: F821
        return (x - shift) @ (x - shift)

    assert cgcore.minimize(f, [1.0], (3.0,), callback=callback).fun == seen[-1]
    assert cgcore.fmin_cg(f, [1.0], args=[3.0], disp=False) == pytest.approx(3)
