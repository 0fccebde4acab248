"""Arguments that libraries pass to SciPy mean the same in every form that stands in for it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.optimize import minimize, rosen, rosen_der

import cgcore
from cgcore import replace_scipy, scipy_method

X0, METHODS = np.array([-1.2, 1.0]), ["L-BFGS-B", "CG", "BFGS"]


def fmin(module, name, fun, x0, jac, **keywords):
    if name == "fmin_l_bfgs_b":
        return module.fmin_l_bfgs_b(fun, x0, jac, approx_grad=jac is None, **keywords)[0]
    return getattr(module, name)(fun, x0, jac, disp=False, **keywords)


@pytest.mark.parametrize("name", ["fmin_l_bfgs_b", "fmin_cg", "fmin_bfgs"])
@pytest.mark.parametrize("args", [[3, 2], np.array([3.0, 2.0]), [[3, 4]], [], None])
@pytest.mark.parametrize("jac", [None, lambda x, centre=1, weight=1: 2 * weight * (x - centre)])
def test_the_older_functions_unpack_any_sequence(name, args, jac):
    def fun(x, centre=1, weight=1):
        return weight * ((x - centre) ** 2).sum()

    expected = 1 if args is None or not len(args) else args[0]
    with replace_scipy(METHODS):
        for module in optimize, cgcore:
            if hasattr(module, name):
                assert_allclose(fmin(module, name, fun, X0, jac, args=args), expected, atol=1e-4)


@pytest.mark.parametrize("method", [*METHODS, scipy_method])
def test_minimize_takes_a_list_as_one_argument(method):
    with replace_scipy(METHODS):
        result = minimize(lambda x, centre, *_: ((x - centre) ** 2).sum(), X0, [3, 4], method)
    assert_allclose(result.x, [3, 4], atol=1e-4)


@pytest.mark.parametrize(
    ("name", "keywords"),
    [("fmin_l_bfgs_b", {}), ("fmin_l_bfgs_b", {"bounds": [(-2, 2)] * 2}), ("fmin_cg", {}), ("fmin_bfgs", {})],
)
def test_a_float32_start_gives_scipys_types(name, keywords):
    def types(module):
        seen = set()

        def fun(x):
            seen.add(x.dtype)
            return ((x - 1) ** 2).sum()

        x = fmin(module, name, fun, X0.astype(np.float32), lambda x: 2 * (x - 1), **keywords)
        assert_allclose(x, 1, atol=1e-4)
        return seen, name == "fmin_l_bfgs_b" and x.dtype

    with np.errstate(over="ignore"):  # SciPy's CG compares its step with 1e100
        expected = types(optimize)
    with replace_scipy(METHODS):
        assert types(optimize) == types(cgcore if hasattr(cgcore, name) else optimize) == expected


@pytest.mark.parametrize("method", [*METHODS, scipy_method])
@pytest.mark.parametrize("gtol", [-1, -np.inf])
def test_a_negative_gtol_turns_the_test_off(method, gtol):
    def faint(x):
        return 1e-9 * rosen(x), 1e-9 * rosen_der(x)

    with replace_scipy(METHODS):
        options = {"gtol": gtol, "maxiter": 5, "ftol": gtol}
        assert minimize(faint, X0, jac=True, method=method, options=options).nit == 5


def test_without_the_gradients_test_l_bfgs_b_still_ends_by_ftol():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(40, 10)), rng.normal(size=40)

    def both(x):
        return np.sum((a @ x - b) ** 2), 2 * (a @ x - b) @ a

    with replace_scipy():
        assert minimize(both, np.zeros(10), jac=True, method="L-BFGS-B", options={"gtol": -1}).success
    assert cgcore.fmin_l_bfgs_b(both, np.zeros(10), pgtol=-1)[2]["warnflag"] == 0


@pytest.mark.parametrize(
    ("method", "given", "meant"),
    [
        ("BFGS", {"c1": 0.45}, (0.45, 0.9)),
        ("BFGS", {"c1": 0.45, "c2": 0.9}, (0.45, 0.9)),
        ("BFGS", {"c2": 0.4}, (1e-4, 0.4)),
        ("CG", {"c1": 0.1}, (0.1, 0.4)),
        ("CG", {"c2": 0.9}, (1e-4, 0.9)),
    ],
)
def test_each_method_has_its_own_wolfe_constants(method, given, meant):
    with replace_scipy(method):
        result = minimize(rosen, X0, jac=rosen_der, method=method, options=given)
    search = cgcore.LineSearch("strong-wolfe", c1=meant[0], c2=meant[1])
    assert result.x.tolist() == cgcore.minimize(rosen, X0, jac=rosen_der, line_search=search).x.tolist()


@pytest.mark.parametrize("scale", [1, 1e-2, 1e-3, 1e-4])
@pytest.mark.parametrize("seed", range(4))
def test_a_librarys_fixed_step_serves_small_variables(scale, seed):
    """The likelihood of three deviations, each of which is seen over a floor, with a little noise."""
    rng = np.random.default_rng(seed)
    truth, floors = rng.uniform(0.5, 2, 3) * [1, 0.1, 0.01], np.array([0.1, 0.01, 0.001])

    def misfit(x):
        ratio = (truth**2 + floors**2) / ((x / scale) ** 2 + floors**2)
        return 3 + np.sum(ratio - np.log(ratio) - 1) + 1e-9 * np.sin(1e13 * x.sum() / scale)

    x, *_ = cgcore.fmin_l_bfgs_b(misfit, scale * np.array([1, 0.2, 0.1]), approx_grad=True, epsilon=1e-5)
    assert misfit(x) < 3 + 1e-4


@pytest.mark.parametrize("start", [0, 1e-12, 1e-6, 1])
def test_a_given_step_with_a_start_that_stands_for_zero(start):
    result = minimize(
        lambda x: 1 + rosen(x + np.arange(2)), [start] * 2, method=scipy_method, options={"eps": 1e-7}
    )
    assert result.success, result.message
    assert_allclose(result.x, [1, 0], atol=1e-4)


@pytest.mark.parametrize("start", [0, 1e-9, 1e-3])
def test_a_long_step_that_was_chosen_for_noise_is_respected(start):
    def exact(x):
        return (x - [0, 1, 0]) ** 2 @ [1, 3, 10] + (x[0] + x[1] - 1) ** 2

    def noisy(x):
        return 1 + exact(x) + 1e-6 * np.sin(1e14 * x.sum())

    assert exact(cgcore.fmin_l_bfgs_b(noisy, [start] * 3, approx_grad=True, epsilon=1e-2)[0]) < 1e-5
