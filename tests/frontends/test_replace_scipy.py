"""`replace_scipy`, and the phrases that SciPy's clients look for."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.optimize import fmin_l_bfgs_b, minimize, rosen, rosen_der

from cgcore import replace_scipy, scipy_method

X0 = [-1.2, 1.0]
methods = pytest.mark.parametrize("method", ["L-BFGS-B", "CG", "BFGS"])


def is_ours(method):
    return "nrestart" in minimize(rosen, X0, jac=rosen_der, method=method)


def test_only_the_named_methods_are_replaced_and_only_inside():
    def replaced():
        return [is_ours(method) for method in ("L-BFGS-B", "CG", "BFGS")]

    with replace_scipy():
        assert replaced() == [True, True, False]
        with replace_scipy(["bfgs", "CG"]):
            assert replaced() == [True, True, True]
        assert replaced() == [True, True, False]
    assert replaced() == [False, False, False]


def test_an_exception_restores_scipy():
    with pytest.raises(ZeroDivisionError), replace_scipy():
        minimize(lambda x: 1 / 0, X0, method="CG")
    assert not is_ours("CG")


def test_threads_share_it_and_may_leave_in_any_order():
    first, second = replace_scipy(), replace_scipy()
    with ThreadPoolExecutor(1) as other:
        first.__enter__()
        assert other.submit(is_ours, "CG").result()
        other.submit(second.__enter__).result()
        first.__exit__(None, None, None)
        assert is_ours("CG")
        other.submit(second.__exit__, None, None, None).result()
    assert not is_ours("CG")


@methods
@pytest.mark.parametrize("jac", [True, rosen_der, None, "3-point", "cs"])
def test_the_result_has_scipys_fields(method, jac):
    fun = (lambda x: (rosen(x), rosen_der(x))) if jac is True else rosen
    theirs = minimize(fun, X0, jac=jac, method=method)
    with replace_scipy(method):
        ours = minimize(fun, X0, jac=jac, method=method)
    assert ours.success, ours.message
    assert_allclose(ours.x, 1, atol=1e-4)
    assert ours.keys() >= theirs.keys()
    assert isinstance(ours.hess_inv, np.ndarray) == (method == "BFGS")


def test_the_older_functions_and_their_bounds():
    with replace_scipy(["L-BFGS-B", "CG", "BFGS"]):
        x, _, details = fmin_l_bfgs_b(rosen, X0, approx_grad=True, bounds=[(None, 0.5), (0, None)])
        assert_allclose(x, [0.5, 0.25], atol=1e-4)
        assert (details["warnflag"], details["task"][:9]) == (0, "Converged")
        assert fmin_l_bfgs_b(rosen, X0, rosen_der, maxiter=2)[2]["warnflag"] == 1
        for fmin in optimize.fmin_cg, optimize.fmin_bfgs:
            x, *_, warnflag, iterates = fmin(rosen, X0, rosen_der, full_output=True, retall=True, disp=False)
            assert_allclose([x, iterates[-1]], 1, atol=1e-4)
            assert warnflag == 0


def test_global_methods_run_on_it():
    box = [(-2, 2)] * 2
    with replace_scipy():
        assert optimize.shgo(rosen, box, minimizer_kwargs={"method": "L-BFGS-B"}).fun < 1e-8
        assert optimize.dual_annealing(rosen, box, maxiter=5, seed=0).fun < 1e-8


@methods
def test_both_kinds_of_callback_and_stop_iteration(method):
    points = []

    def stop(intermediate_result):
        assert intermediate_result.fun == rosen(intermediate_result.x)
        raise StopIteration

    with replace_scipy(method):
        assert minimize(rosen, X0, jac=rosen_der, method=method, callback=points.append).nit == len(points)
        stopped = minimize(rosen, X0, jac=rosen_der, method=method, callback=stop)
    assert_allclose(points[-1], 1, atol=1e-4)
    assert (stopped.status, stopped.nit, stopped.success) == (99, 1, False)


def test_a_scipy_without_the_hook_is_refused_and_left_alone(monkeypatch):
    monkeypatch.delattr(optimize._minimize, "_minimize_lbfgsb")
    with pytest.raises(RuntimeError, match=r"L-BFGS-B in SciPy \d.*scipy_method"), replace_scipy():
        pass
    assert not is_ours("CG")


@pytest.mark.parametrize(("methods", "error"), [("SLSQP", ValueError), (3, TypeError), ([None], TypeError)])
def test_bad_methods(methods, error):
    with pytest.raises(error, match="method"), replace_scipy(methods):
        pass


@pytest.mark.parametrize("method", ["L-BFGS-B", "CG"])
@pytest.mark.parametrize("options", [{"gtol": 1e-3}, {"maxiter": 2}, {"maxfun": 3}, {"ftol": 0.1}])
def test_messages_have_scipys_phrase_after_cgcores_words(method, options):
    if method == "CG" and options.keys() & {"maxfun", "ftol"}:
        options = {"maxiter": 3}
    if method == "L-BFGS-B":
        options = {"ftol": 0, "gtol": 1e-9} | options
    theirs, ours = (
        minimize(rosen, X0, jac=rosen_der, method=m, options=options) for m in (method, scipy_method)
    )
    assert ours.message.startswith(("Converged", "Stopped by"))
    assert theirs.message.replace("_", " ").replace("REL ", "RELATIVE ") in ours.message
