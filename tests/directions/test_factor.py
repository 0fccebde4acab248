"""Inverting the caller's matrix: the shift that makes it definite, and factors that cost a lot."""

import subprocess
import sys

import numpy as np
import pytest
import stiff
from embedding_support import ctrl_c_once
from numpy.testing import assert_allclose
from scipy import optimize, sparse

from cgcore import Solver, minimize, scipy_method
from cgcore._metrics.definite import inverse_of
from cgcore._sparse import factor


def lattice(*shape):
    index = np.arange(np.prod(shape)).reshape(shape)
    ends = [[np.delete(index, end, axis).ravel() for end in (0, -1)] for axis in range(len(shape))]
    return stiff.laplacian(index.size, np.hstack(ends))


def tangle(n):
    """A random graph, whose factor is nearly full."""
    return stiff.laplacian(n, np.random.default_rng(n).integers(n, size=(2, 4 * n)))


def tree(n, children):
    return stiff.laplacian(n, [np.arange(1, n), np.arange(n - 1) // children])


def inverse_as_matrix(matrix, is_active=None):
    solve = inverse_of(matrix, is_active)
    return np.array([solve(column) for column in np.eye(matrix.shape[0])])


@pytest.mark.parametrize("stored", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("has_border", [False, True])
@pytest.mark.parametrize("depth", [1e-5, 1e-3, 0.1])
@pytest.mark.parametrize("seed", range(3))
def test_an_indefinite_matrix_is_shifted_until_it_is_definite_and_not_much_further(
    seed, depth, has_border, stored
):
    rng, n = np.random.default_rng(seed), 80
    matrix = (stiff.arrow(n) if has_border else stiff.band(n, 2)).matrix.toarray()
    matrix /= np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    matrix -= (np.linalg.eigvalsh(matrix)[0] + depth) * np.eye(n)
    squares = np.outer(*[10 ** rng.uniform(-3, 3, n)] * 2)  # the variables' units are to make no difference

    inverse = inverse_as_matrix(stored(matrix * squares)) * squares
    assert_allclose(inverse, inverse.T, atol=1e-8 * abs(inverse).max())
    assert np.linalg.eigvalsh(inverse)[0] > 0
    added = np.linalg.inv(inverse) - matrix
    assert_allclose(added, np.diag(added.diagonal()), atol=1e-8)
    # The shifts are up to 100 apart, and are then tripled.
    assert 0 < added.diagonal().min() <= added.diagonal().max() < 300 * depth * abs(matrix).sum(axis=1).max()


@pytest.mark.parametrize("stored", [np.asarray, sparse.csr_array])
def test_a_definite_matrix_is_inverted_as_it_is_on_the_free_variables(stored):
    matrix, is_free = stiff.grid(6).matrix.toarray(), np.arange(36) % 5 > 0
    inverse = inverse_as_matrix(stored(matrix), ~is_free)[is_free][:, is_free]
    assert_allclose(inverse, np.linalg.inv(matrix[is_free][:, is_free]), rtol=1e-6, atol=1e-12)


@pytest.fixture
def ample_memory(monkeypatch):
    monkeypatch.setattr(factor, "_memory", lambda: np.inf)
    monkeypatch.setattr(factor, "_factors_if_definite", lambda *given: pytest.fail("it is being factored"))


@pytest.mark.usefixtures("ample_memory")
@pytest.mark.parametrize("way", ["matrix", "function", "scipy", "pattern", "among loose variables"])
def test_a_factor_that_would_fit_but_take_hours_is_refused(way, monkeypatch):
    monkeypatch.setattr(factor, "_MOST_WORK", factor._MOST_WORK / 4**3)  # for a quarter of the size
    matrix = tangle(20_000)
    if way == "among loose variables":
        matrix = sparse.block_diag([matrix, sparse.eye_array(50_000)])
    name = "hess_sparsity" if way == "pattern" else "hess"
    options = {name: (lambda x: matrix) if way == "function" else matrix}
    solve = optimize.minimize if way == "scipy" else minimize
    with pytest.raises(MemoryError, match=rf"{name} (returned )?is of no use: its factor .* operations"):
        solve(
            lambda x: (x @ x, 2 * x), np.ones(matrix.shape[0]), jac=True,
            method=scipy_method if way == "scipy" else "auto", **options,
        )  # fmt: skip


@pytest.mark.usefixtures("ample_memory")
@pytest.mark.parametrize(
    "build",
    [
        lambda: lattice(600, 600),
        lambda: lattice(60, 60, 60),
        lambda: stiff.band(100_000, 5).matrix,
        lambda: stiff.arrow(100_000).matrix,
        lambda: tree(200_000, 2),
        lambda: tree(300_000, 60),
        lambda: sparse.kron(tree(40_000, 2), np.ones((3, 3))),
    ],
    ids=["plane", "cube", "band", "arrow", "tree", "bush", "tree of blocks"],
)
def test_large_matrices_with_ordinary_fill_are_taken(build):
    n = (matrix := build()).shape[0]
    assert Solver(np.zeros(n), hess=matrix).ask().shape == (n,)


@pytest.mark.parametrize(
    "build", [lambda: lattice(80, 80), lambda: lattice(16, 16, 16), lambda: stiff.band(3000, 9).matrix]
)
def test_the_estimate_is_of_the_size_of_the_factor(build):
    matrix = sparse.csr_array(build())
    lengths = np.diff(factor.factor(matrix, np.zeros(matrix.shape[0], bool)).L.indptr).astype(float)
    ratios = np.divide(factor._cost_by_fronts(matrix), [2 * lengths.sum(), lengths @ lengths])
    assert 1 / 4 < ratios.min() <= ratios.max() < 4


@pytest.fixture
def children(monkeypatch):
    """Every factor counts as long. These are the processes that are started."""
    started = []

    class Noted(subprocess.Popen):
        def communicate(self, *args, **options):
            started.append(self)
            return super().communicate(*args, **options)

    monkeypatch.setattr(factor, "_LONG_WORK", 0)
    monkeypatch.setattr(factor, "_FEW_ROUNDS", 1)
    monkeypatch.setattr(subprocess, "Popen", Noted)
    return started


@pytest.mark.parametrize("shift", [0, 0.02])
@pytest.mark.parametrize("problem", [stiff.mesh(9), stiff.arrow(81)], ids=["mesh", "arrow"])
def test_a_long_factorisation_gives_the_same_inverse(problem, shift, request):
    matrix = problem.matrix - shift * sparse.diags_array(problem.matrix.diagonal())
    expected, children = inverse_as_matrix(matrix), request.getfixturevalue("children")
    assert_allclose(inverse_as_matrix(matrix), expected, rtol=1e-7, atol=1e-10)
    assert {child.returncode for child in children} == {0}


@pytest.mark.parametrize("executable", [None, "/no/such/python", "an-embedding-host"])
def test_it_is_made_here_where_no_python_can_be_started(executable, children, monkeypatch):
    monkeypatch.setattr(sys, "executable", executable)
    matrix = stiff.grid(5).matrix
    assert_allclose(inverse_as_matrix(matrix) @ matrix, np.eye(25), atol=1e-8)
    assert children == []


@pytest.mark.skipif(sys.platform == "win32", reason="needs pthread_kill")
def test_ctrl_c_ends_it_and_the_solve_can_go_on(children, monkeypatch):
    problem = stiff.grid(5)
    solver = Solver(problem.x0, hess=problem.matrix)
    with monkeypatch.context() as endless:
        endless.setattr(factor, "_CHILD", factor._CHILD + "import time; time.sleep(100)")
        with ctrl_c_once(lambda: children):
            solver.run(problem.fg, jac=True)
    assert children[0].wait() < 0  # it was killed
    assert_allclose(solver.run(problem.fg, jac=True).x, problem.solution, atol=1e-4)
