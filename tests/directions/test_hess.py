"""The caller's own matrix, the norm in a metric, and a preconditioner in a box."""

import numpy as np
import pytest
import stiff
from embedding_support import bits, failing_at
from numpy.testing import assert_allclose
from objectives import Recorded, in_form
from scipy import optimize, sparse
from scipy.optimize import rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import aslinearoperator, splu

from cgcore import Bounds, Solver, Status, minimize, scipy_method
from cgcore._sparse import factor

START = np.array([-1.2, 1, -0.5, 0.8])
storages = pytest.mark.parametrize("stored", [sparse.csr_array, sparse.coo_matrix, lambda m: m.toarray()])


class Rod:
    """A loaded rod in finite elements, on a graded mesh, over a bed that stiffens."""

    def __init__(self, n):
        nodes = np.linspace(0, 1, n + 2) ** 2
        lengths, step = np.diff(nodes), sparse.eye_array(n + 1, n) - sparse.eye_array(n + 1, n, k=-1)
        self.stiffness = sparse.csr_array(step.T @ sparse.diags_array(1 / lengths) @ step)
        self.mass, self.load, self.x0 = (
            (lengths[1:] + lengths[:-1]) / 2,
            90 * np.sin(7 * nodes[1:-1]),
            np.zeros(n),
        )

    def fg(self, u):
        pull = self.stiffness @ u
        return u @ pull / 2 + self.mass @ (9 * np.cosh(u) - self.load * u), pull + self.mass * (
            9 * np.sinh(u) - self.load
        )


@storages
@pytest.mark.parametrize("bounds", [None, Bounds(-0.4, 0.9)])
def test_a_stiffness_matrix_takes_few_calls_on_any_mesh(bounds, stored):
    for rod in Rod(30), Rod(300):
        options = {"hess": stored(rod.stiffness), "norm": "metric", "gtol": 1e-7, "bounds": bounds}
        result = minimize(rod.fg, rod.x0, jac=True, **options)
        assert (result.success, result.metric) == (True, "hess")
        assert result.nfev < (15 if bounds is None else 120)


@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
@pytest.mark.parametrize("n", [3, 5000])
def test_the_hessian_of_a_quadratic_solves_it_at_once(n, dtype):
    coupling = np.full(n - 1, 0.4j if dtype == "c16" else 0.4)
    matrix, centre = (
        sparse.diags_array([coupling.conj(), np.arange(1.0, n + 1), coupling], offsets=[-1, 0, 1]),
        1.5,
    )

    def fg(x):
        g = matrix @ (x - centre)
        return np.vdot(x - centre, g).real / 2, g

    result = minimize(
        fg, np.ones(n, dtype), jac=True, hess=matrix if n > 3 else matrix.toarray(), gtol_rel=1e-5
    )
    assert (result.success, result.nfev) == (True, 2)


def test_a_function_gets_args_and_is_asked_again_only_while_it_changes():
    exact = Recorded(rosen_hess)
    newton = minimize(
        lambda x, c: c * rosen(x),
        START,
        (3,),
        jac=lambda x, c: c * rosen_der(x),
        hess=lambda x, c: c * exact(x),
    )
    assert newton.success
    assert 5 < len(exact.points) <= newton.nit < minimize(rosen, START, jac=rosen_der).nit

    constant = Recorded(lambda x: np.eye(4))
    result = minimize(rosen, START, jac=rosen_der, hess=constant)
    assert result.success
    assert len(constant.points) <= 2 + np.log2(result.nit)


def test_gauss_newton_on_close_exponentials():
    t, truth = np.linspace(0, 1.5, 30), np.array([0.2, 1, 1.4, 0.8, 2.7, 5.5])

    def model(p):
        terms = np.exp(-np.outer(t, p[3:]))
        return terms @ p[:3] - np.exp(-np.outer(t, truth[3:])) @ truth[:3], np.c_[
            terms, -t[:, None] * terms * p[:3]
        ]

    def fg(p):
        miss, jacobian = model(p)
        return miss @ miss, 2 * miss @ jacobian

    start = [0.5, 3, 4, 0.6, 4, 6.5]
    result = minimize(fg, start, jac=True, hess=lambda p: 2 * model(p)[1].T @ model(p)[1])
    assert result.success, result.message
    assert_allclose(result.x, truth, rtol=1e-4)
    assert result.nfev < minimize(fg, start, jac=True).nfev / 2


@storages
@pytest.mark.parametrize(
    "matrix",
    [
        np.zeros((4, 4)),
        -np.eye(4),
        np.ones((4, 4)),
        np.eye(4)[::-1],
        1e-30 * np.eye(4),
        np.diag([1e9, 1, 0, -1e-4]),
    ],
)
def test_a_poor_one_still_ends_at_the_answer(matrix, stored):
    result = minimize(
        rosen, [0.5, 0.1, 2, 1], jac=rosen_der, hess=stored(sparse.csr_array(matrix)), maxfev=5000
    )
    assert result.success, result.message
    assert_allclose(result.x, 1, atol=1e-3)


@pytest.mark.parametrize("shape", [(), (1,), (1, 1)])
@pytest.mark.parametrize("x0", [2.0, [2.0], [[2.0]]])
def test_the_curvature_of_one_variable_is_a_number_in_any_shape(x0, shape):
    for hess in lambda x: np.exp(x).reshape(shape), np.full(shape, 3.0):
        result = minimize(lambda x: np.sum(np.exp(x) - 3 * x), x0, jac=lambda x: np.exp(x) - 3, hess=hess)
        assert (result.success, result.metric) == (True, "hess")
        assert_allclose(result.x, np.log(3), rtol=1e-5)


def test_scipy_passes_it_on():
    result = optimize.minimize(rosen, START, jac=rosen_der, hess=rosen_hess, method=scipy_method)
    assert (result.success, result.metric) == (True, "hess")


@pytest.mark.parametrize("is_function", [False, True])
@pytest.mark.parametrize("options", [{}, {"norm": "metric", "gtol": 1e-9}, {"bounds": Bounds(-2, 0.9)}])
@storages
def test_checkpoints_give_the_same_bits_from_inside_hess_too(stored, options, is_function, tmp_path):
    def function(x):
        return stored(sparse.csr_array(rosen_hess(x)))

    fg, hess = lambda x: (rosen(x), rosen_der(x)), function if is_function else function(START)
    whole, solver = minimize(fg, START, jac=True, hess=hess, **options), Solver(START, hess=hess, **options)
    while not solver.done:
        solver.save(tmp_path / "saved")
        solver = Solver.load(tmp_path / "saved", hess=function if is_function else None)
        solver.tell(*fg(solver.ask()))
    assert bits(solver.result) == bits(whole)

    with pytest.raises(ZeroDivisionError):
        (solver := Solver(START, hess=failing_at(2, function), **options)).run(fg, jac=True)
    solver.save(tmp_path / "saved")
    with pytest.raises(ValueError, match="pass it again"):
        Solver.load(tmp_path / "saved")
    resumed = Solver.load(tmp_path / "saved", hess=function).run(fg, jac=True)
    assert bits(resumed) == bits(minimize(fg, START, jac=True, hess=function, **options))


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"hess": np.eye(3)}, ValueError, r"hess has shape \(3, 3\), but x0 has 4"),
        ({"hess": lambda x: np.ones(4)}, ValueError, "what hess returned has shape"),
        ({"hess": np.triu(np.ones((4, 4)))}, ValueError, "hess must be symmetric"),
        ({"hess": sparse.eye_array(4, k=1)}, ValueError, "hess must be symmetric"),
        ({"hess": np.full((4, 4), np.inf)}, ValueError, "hess must be finite"),
        ({"hess": lambda x: np.nan * sparse.eye_array(4)}, ValueError, "returned must be finite"),
        ({"hess": 1j * np.eye(4)}, TypeError, "hess is complex"),
        ({"hess": "2-point"}, TypeError, "dense or sparse matrix"),
        ({"hess": aslinearoperator(np.eye(4))}, TypeError, "as precond"),
        ({"hess": np.eye(4), "precond": np.ones(4)}, ValueError, "no precond"),
        ({"hess": np.eye(4), "method": "dk"}, ValueError, "needs the method 'auto'"),
        ({"norm": "metric"}, ValueError, "needs a metric of your own"),
        ({"norm": "metric", "precond": "sparse"}, ValueError, "needs a metric of your own"),
    ],
)
def test_bad_input(options, error, words):
    with pytest.raises(error, match=words):
        minimize(rosen, START, jac=rosen_der, **options)


@pytest.mark.parametrize("form", ["pair", "separate"])
@pytest.mark.parametrize("bounds", [None, Bounds(-0.4, 0.9)])
@pytest.mark.parametrize("kind", ["weights", "function", "function:dk", "hess"])
def test_the_norm_in_the_metric(kind, bounds, form):
    rod = Rod(40)
    weights, solve = 1 / rod.stiffness.diagonal(), splu(rod.stiffness.tocsc()).solve
    options = {"weights": {"precond": weights}, "hess": {"hess": rod.stiffness}}.get(kind, {"precond": solve})
    objective = in_form(form, lambda u: rod.fg(u)[0], lambda u: rod.fg(u)[1])
    result = minimize(
        x0=rod.x0, norm="metric", gtol=1e-6, bounds=bounds, trace=True,
        method=kind.partition(":")[2] or "auto", **objective, **options,
    )  # fmt: skip
    g = result.jac * (1 if bounds is None else result.active_mask == 0)
    assert result.success, result.message
    assert result.trace.gnorm[-1] == pytest.approx(
        np.sqrt(g @ (weights * g if kind == "weights" else solve(g)))
    )
    assert result.trace.gnorm[-1] <= 1e-6 < result.trace.gnorm[:-1].min()


def test_a_function_in_a_box_keeps_its_pairs_from_face_to_face(tmp_path):
    problem = stiff.grid(30)
    precond = splu(sparse.csc_array(problem.matrix + sparse.eye_array(900))).solve
    options = {"bounds": Bounds(None, np.quantile(problem.solution, 0.6)), "gtol": 1e-6}
    helped, plain = (
        minimize(problem.fg, problem.x0, jac=True, precond=p, **options) for p in (precond, np.ones(900))
    )
    assert (helped.success, helped.metric) == (True, "function")
    assert helped.nfev < plain.nfev

    (solver := Solver(problem.x0, precond=precond, maxfev=9, **options)).run(problem.fg, jac=True)
    solver.save(tmp_path / "saved")
    (solver := Solver.load(tmp_path / "saved", precond=precond)).resume(maxfev=1e4)
    assert bits(solver.run(problem.fg, jac=True)) == bits(helped)


def test_a_function_in_a_box_that_is_not_positive_is_named():
    result = minimize(rosen, START, jac=rosen_der, precond=np.negative, bounds=Bounds(-2, 2))
    assert (result.status, "positive definite" in result.message) == (Status.NO_PROGRESS, True)


def test_a_variable_that_is_coupled_to_all_is_kept_out_of_the_ordering(monkeypatch):
    problem, ordered, sizes = stiff.arrow(300), factor._factors_if_definite, []
    monkeypatch.setattr(factor, "_factors_if_definite", lambda m: (sizes.append(m.shape[0]), ordered(m))[1])
    result = minimize(problem.fg, problem.x0, jac=True, precond="sparse", gtol=1e-8)
    assert (result.success, result.metric, set(sizes)) == (True, "sparse", {299})
    assert result.nfev < 40


@pytest.mark.parametrize("n", [2, 40])
def test_next_to_no_curvature_is_not_taken_for_an_endless_fall(n):
    result = minimize(
        lambda x: (np.logaddexp(x, -x).sum(), np.tanh(x)), np.linspace(1, 200, n), jac=True,
        hess=lambda x: np.diag(np.cosh(np.clip(x, -300, 300)) ** -2),
    )  # fmt: skip
    assert result.success
    assert abs(result.x).max() < 1e-3


def test_a_curvature_that_is_infinite_on_a_bound_ends_nothing():
    costs = np.array([-1.0, 0.5, 1, 2])
    with np.errstate(divide="ignore"):
        result = minimize(
            lambda x: ((x**1.5 - costs * x).sum(), 1.5 * x**0.5 - costs), np.full(4, 3.0), jac=True,
            hess=lambda x: np.diag(0.75 / x**0.5), bounds=[(0, 9)] * 4,
        )  # fmt: skip
    assert result.success
    np.testing.assert_allclose(result.x, (costs.clip(0) / 1.5) ** 2, atol=1e-4)
