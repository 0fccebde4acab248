import inspect
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from objectives import Recorded, assert_same_run
from scipy import optimize
from scipy.optimize import OptimizeResult, OptimizeWarning, rosen, rosen_der

import cgcore

X0 = np.array([-1.2, 1.0, 0.7])


def run(fun=rosen, jac=rosen_der, x0=X0, method=cgcore.scipy_method, **keywords):
    return optimize.minimize(fun, x0, jac=jac, method=method, **keywords)


def test_the_result_has_what_scipys_has():
    x0 = X0.copy()
    ours, theirs = run(x0=x0, options={"return_all": True}), run(method="CG", options={"return_all": True})
    assert isinstance(ours, OptimizeResult)
    assert ours.keys() >= theirs.keys()
    assert (ours.success, ours.status, type(ours.status)) == (True, 0, int)
    assert_allclose(ours.x, 1, atol=1e-4)
    assert len(ours.allvecs) == ours.nit + 1
    assert_array_equal([x0, ours.allvecs[0], ours.allvecs[-1]], [X0, X0, ours.x])
    assert "success: True" in repr(ours)


def test_jac_true_goes_round_scipys_cache():
    both = Recorded(lambda x: (rosen(x), rosen_der(x)))
    result = run(both, True)
    assert result.nfev == len(both.values)
    assert_same_run(result, cgcore.minimize(both, X0, jac=True))


def test_gtol_wins_over_tol():
    assert abs(run(tol=1e-10).jac).max() <= 1e-10
    assert_same_run(run(tol=1e-10, options={"gtol": 1e-2}), run(tol=1e-2))


@pytest.mark.parametrize(
    "options", [{"method": "prp+", "restart": 3}, {"line_search": "exact"}, {"norm": 1, "gtol": 1e-3}]
)
def test_cgcores_options(options):
    assert_same_run(run(options=options), cgcore.minimize(rosen, X0, jac=rosen_der, **options))


def test_c1_and_c2_choose_a_strong_wolfe_search():
    search = cgcore.LineSearch("strong-wolfe", c1=1e-4, c2=0.05)
    assert_same_run(run(options={"c2": 0.05}), cgcore.minimize(rosen, X0, jac=rosen_der, line_search=search))
    with pytest.raises(ValueError, match="c1 must be less than c2"):
        run(options={"c1": 0.5})
    with pytest.raises(ValueError, match="not both"):
        run(options={"c1": 0.01, "line_search": "exact"})


@pytest.mark.parametrize(
    "case", [{"options": {"maxiter": 2}}, {"jac": lambda x: -rosen_der(x)}, {"fun": lambda x: np.nan}]
)
def test_failures_have_scipys_codes(case):
    case = {"jac": lambda x: x * np.nan} | case if "fun" in case else case
    assert run(**case).status == run(method="CG", **case).status != 0


def test_other_endings_get_the_nearest_of_scipys_codes():
    assert run(options={"maxfev": 3}).status == 1
    assert run(np.sum, np.ones_like).status == 2


@pytest.mark.parametrize("return_all", [False, True])
def test_both_callback_conventions(return_all):
    points, results = [], []

    def stop(intermediate_result):
        results.append(intermediate_result)
        if len(results) == 3:
            raise StopIteration

    assert run(callback=points.append, options={"return_all": return_all}).nit == len(points)
    stopped = run(callback=stop, options={"return_all": return_all})
    assert (stopped.status, stopped.success, stopped.nit) == (99, False, 3)
    assert isinstance(results[-1], OptimizeResult)
    assert results[-1].fun == rosen(points[2])


@pytest.mark.parametrize(
    ("options", "steps"),
    [({"eps": 1e-6}, 1e-6), ({"eps": [1e-6, 1e-7, 1e-8]}, [1e-6, 1e-7, 1e-8]),
     ({"finite_diff_rel_step": 1e-6}, [1.2e-6, 1e-6, 1e-6])],
)  # fmt: skip
def test_difference_steps(options, steps):
    f = Recorded(rosen)
    assert run(f, None, options=options).success
    assert_allclose(f.points[1:4] - X0, np.eye(3) * steps, rtol=1e-6)


def test_workers():
    batches = []

    def mapper(function, points):
        batches.append([function(point) for point in points])
        return batches[-1]

    serial = run(jac=None)
    assert_same_run(run(jac=None, options={"workers": mapper}), serial)
    assert sum(map(len, batches)) > serial.nfev / 2
    assert run(jac=None, options={"workers": mapper, "maxfev": 10}).nfev <= 10


@pytest.mark.filterwarnings("ignore:.*fork")
def test_workers_as_processes():
    assert_same_run(run(jac=None, options={"workers": 2}), run(jac=None))


@pytest.mark.parametrize(
    ("keywords", "text"),
    [
        ({"constraints": {"type": "eq", "fun": np.sum}}, "constraints"),
        ({"constraints": optimize.LinearConstraint(np.eye(3), 0, 1)}, "constraints"),
        ({"options": {"eps": 0}}, "eps"),
        ({"options": {"eps": [1e-6, 1e-6]}}, "eps"),
        ({"options": {"workers": 0}}, "workers"),
    ],
)
def test_refusals(keywords, text):
    with pytest.raises(ValueError, match=text):
        run(pytest.fail, None, **keywords)


def test_warnings_point_at_the_caller():
    with pytest.warns(OptimizeWarning, match="Unknown solver options: xtol") as unknown:
        run(options={"xtol": 1})
    with pytest.warns(RuntimeWarning, match="hess") as unused:
        run(hessp=optimize.rosen_hess_prod)
    with pytest.warns(OptimizeWarning, match="maxiter") as failed:
        run(options={"maxiter": 1, "disp": True})
    with pytest.warns(OptimizeWarning, match="maxiter") as old_style:
        cgcore.fmin_cg(rosen, X0, maxiter=1)
    assert {caught[0].filename for caught in (unknown, unused, failed, old_style)} == {__file__}


@pytest.mark.parametrize("has_gradient", [True, False])
def test_inside_basinhopping(has_gradient):
    def wells(x):
        value = x @ x / 10 - np.cos(3 * x).sum()
        return (value, x / 5 + 3 * np.sin(3 * x)) if has_gradient else value

    local = {"method": cgcore.scipy_method, "jac": has_gradient}
    np_seed = {"rng" if "rng" in inspect.signature(optimize.basinhopping).parameters else "seed": 1}
    result = optimize.basinhopping(wells, [4.0], niter=30, stepsize=2, minimizer_kwargs=local, **np_seed)
    assert result.fun == pytest.approx(-1)
    assert result.minimization_failures == 0


@pytest.mark.parametrize("full_output", [0, 1])
@pytest.mark.parametrize("retall", [0, 1])
@pytest.mark.parametrize("x0", [[[0, 0], [0, 0]], 3.0])
def test_fmin_cg_returns_scipys_shapes(full_output, retall, x0, capsys):
    def outline(fmin_cg):
        out = fmin_cg(lambda x, c: (x - c) @ (x - c), x0, args=(2,), full_output=full_output, retall=retall)
        parts = out if isinstance(out, tuple) else [out]
        assert_allclose(parts[0], 2, atol=1e-5)
        labels = [line.split(":")[0] for line in capsys.readouterr().out.splitlines()]
        return type(out), [list if isinstance(part, list) else np.shape(part) for part in parts], labels

    assert outline(cgcore.fmin_cg) == outline(optimize.fmin_cg)


def test_fmin_cg_takes_scipys_arguments_in_scipys_order():
    theirs = list(inspect.signature(optimize.fmin_cg).parameters)
    assert list(inspect.signature(cgcore.fmin_cg).parameters) == theirs


STIFFNESS = 1e6 * np.geomspace(1, 1e4, 300)


@pytest.mark.parametrize("factor", [1e-12, 1, 1e9])
@pytest.mark.parametrize("kind", ["weights", "function", "hess", "plain rule", "sparse"])
def test_hess_inv_has_the_scale_of_the_inverse_hessian_whatever_that_of_the_metric(kind, factor):
    rough = factor / STIFFNESS * np.linspace(1, 1.5, 300)
    options = {
        "weights": {"precond": rough},
        "function": {"precond": lambda g: rough * g},
        "hess": {"hess": np.diag(1 / rough)},
        "plain rule": {"precond": rough, "method": "dk"},
        "sparse": {"precond": "sparse"},
    }[kind]
    result = cgcore.scipy_method(
        lambda x: (x @ (STIFFNESS * x) / 2, STIFFNESS * x), np.ones(300), jac=True, maxiter=3, **options
    )
    ratios = np.diag(result.hess_inv.todense()) * STIFFNESS
    assert 0.5 < ratios.min() <= ratios.max() < 2
    copied = np.diag(pickle.loads(pickle.dumps(result)).hess_inv.todense())
    assert 0.5 / STIFFNESS.max() < np.median(copied) < 2 / STIFFNESS.min()
