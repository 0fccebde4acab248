"""cgcore in the place of L-BFGS-B."""

import inspect
import pickle

import numpy as np
import pytest
from objectives import Valley
from scipy import optimize
from scipy.optimize import rosen, rosen_der
from scipy.sparse.linalg import LinearOperator

import cgcore
from cgcore import Status

X0, PAIRS = np.array([-1.2, 1.0, 0.3]), [(None, 0.5), (0, None), (None, None)]


def run(fun=rosen, x0=X0, jac=rosen_der, bounds=None, **options):
    return optimize.minimize(fun, x0, jac=jac, bounds=bounds, method=cgcore.scipy_method, options=options)


@pytest.mark.parametrize("jac", [rosen_der, None])
@pytest.mark.parametrize("bounds", [PAIRS, optimize.Bounds(-1, 0.5), [(-1, 0.5)], [(0.2, 0.2)] * 3])
def test_bounds_as_scipy_takes_them(bounds, jac):
    result = run(jac=jac, bounds=bounds)
    assert result.success, result.message
    assert result.x == pytest.approx(optimize.minimize(rosen, X0, jac=rosen_der, bounds=bounds).x, abs=1e-4)


def test_fmin_l_bfgs_b_has_scipys_arguments_and_results():
    ours, theirs = (inspect.signature(module.fmin_l_bfgs_b).parameters for module in (cgcore, optimize))
    # Newer releases of SciPy have dropped these two, which older callers still pass.
    assert [name for name in ours if name in theirs or name not in ("iprint", "disp")] == list(theirs)
    assert {name for name in theirs if ours[name].default != theirs[name].default} <= {"iprint", "disp"}
    expected = optimize.fmin_l_bfgs_b(rosen, X0, rosen_der, bounds=PAIRS)
    for fun, keywords in [
        (rosen, {"fprime": rosen_der}),
        (rosen, {"approx_grad": True}),
        (lambda x, a, b: (a * rosen(x), a * rosen_der(x), b), {"args": [1, "extra"]}),
    ]:
        x, f, details = cgcore.fmin_l_bfgs_b(fun, X0.astype("f4"), bounds=PAIRS, **keywords)
        assert (x.dtype, details.keys(), details["warnflag"]) == (float, expected[2].keys(), 0)
        assert (x, f) == (pytest.approx(expected[0], abs=1e-4), pytest.approx(expected[1]))
    assert cgcore.fmin_l_bfgs_b(rosen, X0, rosen_der, maxiter=2)[2]["warnflag"] == 1
    assert cgcore.fmin_l_bfgs_b(rosen, X0, lambda x: -rosen_der(x))[2]["warnflag"] == 2


def test_the_options_keep_their_meaning(capsys):
    assert (run(maxfun=7).nfev, run(maxfun=7).status, run(maxiter=3.1).nit) == (7, 1, 4)
    assert run(maxcor=2).hess_inv.n_corrs <= 2 < run(maxcor=9).hess_inv.n_corrs
    assert (run(maxls=1).status, "maxls" in run(maxls=1).message, run(maxls=20).status) == (2, True, 0)
    assert run(iprint=-1).success
    assert capsys.readouterr().out == ""
    result = run(iprint=5)
    assert capsys.readouterr().out.count("At iterate") == result.nit // 5
    for name in ("maxcor", "maxls", "maxfun"):
        with pytest.raises(ValueError, match=name):
            run(**{name: -1})


@pytest.mark.parametrize("jac", [True, None])
def test_ftol_needs_several_small_falls_and_says_so(jac):
    valley = Valley((20,), condition=1e3)
    fun = (lambda x: (100 + valley.f(x), valley.g(x))) if jac else lambda x: 100 + valley.f(x)
    result = cgcore.minimize(fun, valley.x0, jac=jac, ftol=1e-4, gtol=1e-12, method="dk", trace=True)
    assert result.success
    assert "ftol" in result.message
    assert (-np.diff(result.trace.f)[-3:] < 1e-4 * 101).all()
    assert "ftol" not in cgcore.minimize(fun, valley.x0, jac=jac, ftol=1e-300, gtol=1e-3).message


def test_ftol_is_no_excuse_for_a_wrong_gradient_or_an_unmoved_variable():
    assert cgcore.minimize(rosen, X0, jac=lambda x: -rosen_der(x), ftol=1e-3).status == Status.NO_PROGRESS
    valley, units = Valley(), np.array([1, 1, 1, 1, 1, 1e9])
    result = cgcore.minimize(
        lambda x: (valley.f(x / units), valley.g(x / units) / units), -units, jac=True, ftol=1e-6, gtol=0
    )
    assert result.success
    assert result.fun < 1e-4


@pytest.mark.parametrize("unit", [1, 1e40])
def test_hess_inv(unit):
    hessian = unit * np.array([[3.0, 1, 0], [1, 2, 0.5], [0, 0.5, 40]])
    result = run(lambda x: (x @ hessian @ x / 2, hessian @ x), jac=True, gtol=unit * 1e-9)
    operator = pickle.loads(pickle.dumps(result)).hess_inv
    assert isinstance(operator, LinearOperator)
    np.testing.assert_allclose(operator.todense() @ hessian, np.eye(3), atol=0.05)
    np.testing.assert_allclose(operator @ X0, operator.T.todense() @ X0)
    np.testing.assert_allclose(operator @ operator.yk[-1], operator.sk[-1], rtol=1e-6)
    assert (np.diag(run(method="dk").hess_inv.todense()) > 0).all()


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("metric", ["weights", "function", "hess", "spectral"])
def test_hess_inv_under_a_metric_is_definite_and_in_the_hessians_units(metric, unit):
    half = np.random.default_rng(0).normal(size=(80, 40))
    hessian = unit * half.T @ half
    rough = hessian + unit * 30 * np.eye(40)
    options = {
        "weights": {"precond": 1 / np.diag(rough)},
        "function": {"precond": lambda g: np.linalg.solve(rough, g)},
        "spectral": {"precond": "spectral"},
    }.get(metric, {})
    result = optimize.minimize(
        lambda x: (unit + x @ hessian @ x / 2, hessian @ x), np.ones(40), jac=True,
        hess=rough if metric == "hess" else None, method=cgcore.scipy_method, options=options,
    )  # fmt: skip
    inverse = result.hess_inv.todense()
    np.testing.assert_allclose(inverse, inverse.T, atol=1e-9 * inverse.max())
    assert (abs(np.log10(np.linalg.eigvals(inverse @ hessian).real)) < 2.5).all()


def test_a_fit_with_too_many_unknowns_gets_the_solution_of_least_norm():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(5, 12)), rng.normal(size=5)
    x, *_ = cgcore.fmin_l_bfgs_b(
        lambda x: (np.sum((a @ x - b) ** 2), 2 * (a @ x - b) @ a), np.zeros(12), factr=0
    )
    assert x == pytest.approx(np.linalg.pinv(a) @ b, abs=1e-5)


def test_what_scipy_accepts():
    assert cgcore.fmin_cg(
        lambda x, a: (x[0] - a) ** 2 + 0 * a**2, [0.0], args=[3.0], disp=0
    ) == pytest.approx(3)
    assert cgcore.fmin_cg(lambda x, a: np.sum((x - a) ** 2), [0, 0], args=[3, 4], disp=0) == pytest.approx(
        [3, 4]
    )
    assert run(lambda x: (rosen(x), rosen_der(x), "extra"), jac=True).success
    failed = run(pytest.fail, [1, np.nan])
    assert (failed.status, failed.success, failed.nfev) == (3, False, 0)
    box = [(-2, 0.5)] * 2
    local = {"method": cgcore.scipy_method, "bounds": box}
    assert optimize.dual_annealing(
        rosen, box, maxiter=5, minimizer_kwargs=local, seed=0
    ).fun == pytest.approx(0.25)
