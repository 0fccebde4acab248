"""Every manifold of Pymanopt's is solved, or is refused before the first call."""

import math

import numpy as np
import pytest
from scipy import linalg

from cgcore import Solver, minimize, minimize_many

pymanopt = pytest.importorskip("pymanopt", reason="needs Pymanopt")
M = pymanopt.manifolds

SPAN = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 3)))[0]
SQUARE, TALL, STACK = np.eye(4), np.eye(6, 3), np.stack([np.eye(3)] * 2)
# With the start that a user would write.
MANIFOLDS = [
    (M.ComplexCircle(5), np.ones(5, complex)),
    (M.ComplexEuclidean(3, 2), np.zeros((3, 2), complex)),
    (M.ComplexGrassmann(6, 3), TALL + 0j),
    (M.Elliptope(6, 3), np.tile(np.eye(3), (2, 1))),
    (M.Euclidean(3, 2), np.zeros((3, 2))),
    (M.Grassmann(6, 3), TALL),
    (M.HermitianPositiveDefinite(4), SQUARE + 0j),
    (M.Oblique(6, 3), TALL),
    (M.PSDFixedRank(6, 3), TALL),
    (M.PSDFixedRankComplex(6, 3), TALL + 0j),
    (M.PoincareBall(3), np.zeros(3)),
    (M.PoincareBall(3, k=4), np.zeros((4, 3))),
    (M.Positive(3, 2), np.ones((3, 2))),
    (M.Product([M.SpecialOrthogonalGroup(3), M.SymmetricPositiveDefinite(3)]), STACK),
    (M.SkewSymmetric(4), 0 * SQUARE),
    (M.SpecialHermitianPositiveDefinite(4), SQUARE + 0j),
    (M.SpecialOrthogonalGroup(4), SQUARE),
    (M.SpecialOrthogonalGroup(3, k=2), STACK),
    (M.Sphere(3, 2), np.ones((3, 2))),
    (M.SphereSubspaceComplementIntersection(SPAN), np.ones(6)),
    (M.SphereSubspaceIntersection(SPAN), np.ones(6)),
    (M.Stiefel(6, 3), TALL),
    (M.Symmetric(4), np.tri(4)),
    (M.SymmetricPositiveDefinite(4), SQUARE),
    (M.SymmetricPositiveDefinite(3, k=2), STACK),
    (M.UnitaryGroup(4), SQUARE + 0j),
]
REFUSED = [
    (M.ComplexCircle(5), np.ones(5), "must be complex"),
    (M.ComplexCircle(2), np.array([1j, 0]), "not finite"),
    (M.ComplexGrassmann(6, 3), TALL, "must be complex"),
    (M.FixedRankEmbedded(6, 3, 2), TALL, "three factors"),
    (M.HermitianPositiveDefinite(4), SQUARE, "must be complex"),
    (M.PoincareBall(3), np.ones(3), "not below 1"),
    (M.Positive(3, 2), np.eye(3, 2), "not positive"),
    (M.Product([M.Sphere(3), M.Sphere(3)]), np.ones(6), "must stack"),
    (M.Product([M.Sphere(3, 3), M.Positive(3, 3)]), STACK, r"x0\[1\] is not on"),
    (M.SpecialOrthogonalGroup(4), np.diag([1.0, 1, 1, -1]), "determinant"),
    (M.SpecialOrthogonalGroup(3), TALL, "square"),
    (M.SpecialOrthogonalGroup(2), np.ones((2, 2)), "determinant"),
    (M.SymmetricPositiveDefinite(4), 0 * SQUARE, "not positive definite"),
    (M.SymmetricPositiveDefinite(2), np.diag([1.0, -1]), "not positive definite"),
    (M.UnitaryGroup(4), SQUARE, "must be complex"),
]


def name_of(value):
    return type(value).__name__ if isinstance(value, M.manifold.Manifold) else ""


def random_point(manifold, seed):
    np.random.seed(seed)  # noqa: NPY002, since Pymanopt draws from it
    return np.array(manifold.random_point())


def distance_to(target, manifold):
    """It is 0 at that point of the manifold. On a quotient, it is the same for all that stand for one."""
    if not isinstance(manifold, M.Grassmann | M.ComplexGrassmann):
        return lambda x: (np.sum(abs(x - target) ** 2), 2 * (x - target))

    def fg(x):
        miss = x @ x.conj().T - target @ target.conj().T
        return np.sum(abs(miss) ** 2), 4 * miss @ x

    return fg


def test_none_is_left_out():
    assert {name_of(row[0]) for row in MANIFOLDS + REFUSED} == set(M.__all__)


@pytest.mark.parametrize("is_random", [False, True])
@pytest.mark.parametrize(("manifold", "usual"), MANIFOLDS, ids=name_of)
def test_a_point_of_each_is_found(manifold, usual, is_random):
    fg = distance_to(random_point(manifold, 1), manifold)
    result = minimize(fg, random_point(manifold, 2) if is_random else usual, jac=True, manifold=manifold)
    assert result.success
    assert result.fun < 1e-10


@pytest.mark.parametrize(("manifold", "usual"), MANIFOLDS, ids=name_of)
def test_a_pull_off_it_ends_at_a_stationary_point_on_it(manifold, usual):
    """Pymanopt's own retraction is the judge: it leads to no lower point nearby, and back to this one."""
    inside = random_point(manifold, 1)
    noise = np.random.default_rng(0).normal(size=inside.shape)
    fg = distance_to(inside + 0.02 * abs(inside).min() * noise, manifold)
    result = minimize(fg, usual, jac=True, manifold=manifold)
    assert result.success
    x = list(result.x) if isinstance(manifold, M.Product) else result.x
    assert np.allclose(manifold.retraction(x, manifold.zero_vector(x)), x, rtol=0, atol=1e-12)
    for _ in range(5):
        step = manifold.random_tangent_vector(x)
        ends = [fg(np.array(manifold.retraction(x, sign * 1e-5 * step)))[0] for sign in (1, -1)]
        assert abs(ends[0] - ends[1]) < 1e-10


@pytest.mark.parametrize(("manifold", "x0", "cause"), REFUSED, ids=name_of)
def test_a_start_that_cannot_be_brought_onto_it_is_refused_before_any_call(manifold, x0, cause):
    with pytest.raises(ValueError, match=cause):
        minimize(lambda x: pytest.fail("called"), x0, jac=True, manifold=manifold)


def test_a_start_is_brought_into_a_subspace():
    def solved(manifold, x0):
        return minimize(lambda x: (np.sum((x - 1) ** 2), 2 * (x - 1)), x0, jac=True, manifold=manifold).x

    assert np.allclose(solved(M.Symmetric(3), np.tri(3)), 1)
    assert np.allclose(solved(M.SkewSymmetric(3), np.tri(3)), 0)
    best = SPAN @ SPAN.sum(0)
    assert np.allclose(solved(M.SphereSubspaceIntersection(SPAN), np.arange(6.0)), best / linalg.norm(best))


class Renamed:
    """Pymanopt's conventions, in a class that cgcore does not know."""

    def __init__(self, manifold):
        self.projection, self.retraction = manifold.projection, manifold.retraction
        self.euclidean_to_riemannian_gradient = manifold.euclidean_to_riemannian_gradient


@pytest.mark.parametrize(
    ("manifold", "x0", "cause"),
    [
        (M.SpecialOrthogonalGroup(4), SQUARE, "not embedded"),
        (M.SpecialHermitianPositiveDefinite(4), SQUARE + 0j, "not an orthogonal projection"),
    ],
)
def test_other_conventions_are_found_out_even_at_the_identity(manifold, x0, cause):
    with pytest.raises(ValueError, match=cause):
        minimize(lambda x: pytest.fail("called"), x0, jac=True, manifold=Renamed(manifold))


def covariance(seed, n, condition):
    axes = linalg.qr(np.random.default_rng(seed).normal(size=(n, n)))[0]
    return (axes * np.geomspace(1, 1 / condition, n)) @ axes.T


def likelihood(scatter, weight=1):
    def fg(x):
        root = np.linalg.cholesky(x)  # which raises off the set
        inverse = linalg.cho_solve((root, True), np.eye(len(x)))
        f = 2 * np.log(root.diagonal()).sum() + np.vdot(inverse, scatter)
        return weight * f, weight * (inverse - inverse @ scatter @ inverse)

    return fg


def mean_of(centre):
    root, moves = linalg.sqrtm(centre).real, np.random.default_rng(0).normal(size=(4, *centre.shape)) / 5
    points = [root @ linalg.expm(sign * (move + move.T)) @ root for move in moves for sign in (1, -1)]

    def fg(x):
        pairs = [linalg.eigh(point, x) for point in points]
        return sum(np.sum(np.log(w) ** 2) for w, _ in pairs) / 2, -sum(v * np.log(w) @ v.T for w, v in pairs)

    return fg


def is_near(x, best, share=1e-5):
    return np.allclose(linalg.eigvalsh(x, best), 1, rtol=0, atol=share)


@pytest.mark.parametrize("objective", [likelihood, mean_of])
@pytest.mark.parametrize(("n", "condition"), [(4, 1e4), (12, 1e2), (24, 1e6)])
def test_definite_matrices_take_no_more_calls_than_pymanopts_solver(objective, n, condition):
    manifold, fg, calls = M.SymmetricPositiveDefinite(n), objective(best := covariance(n, n, condition)), []
    wrap = pymanopt.function.numpy(manifold)
    cost, gradient = wrap(lambda x: calls.append(x) or fg(x)[0]), wrap(lambda x: fg(x)[1])
    problem = pymanopt.Problem(manifold, cost, euclidean_gradient=gradient)
    with np.errstate(all="ignore"):
        pymanopt.optimizers.ConjugateGradient(verbosity=0).run(problem, initial_point=np.eye(n))
    result = minimize(fg, np.eye(n), jac=True, manifold=manifold)
    assert result.success
    assert is_near(result.x, best)
    assert result.nfev <= len(calls)


@pytest.mark.parametrize(("units", "weight"), [(1e-8, 1), (1e8, 1), (1, 1e9), (1, 1e-9), (1e4, 1e6)])
def test_definite_matrices_in_any_units(units, weight):
    best = units * covariance(0, 5, 1e3)
    result = minimize(likelihood(best, weight), np.eye(5), jac=True, manifold=M.SymmetricPositiveDefinite(5))
    assert result.success
    assert is_near(result.x, best)


@pytest.mark.parametrize("wrap", [lambda manifold: manifold, Renamed])
@pytest.mark.parametrize("options", [{}, {"method": "hz"}, {"gtol": 1e-6}])
def test_a_badly_conditioned_start_is_on_it(wrap, options):
    best, manifold = covariance(0, 5, 10), wrap(M.SymmetricPositiveDefinite(5))
    result = minimize(mean_of(best), covariance(1, 5, 1e8), jac=True, manifold=manifold, **options)
    assert result.success
    assert is_near(result.x, best)


def test_a_callers_precond_takes_the_place_of_the_metric():
    manifold, asked = M.SymmetricPositiveDefinite(3), []
    fg = likelihood(best := covariance(0, 3, 3))
    result = minimize(fg, np.eye(3), jac=True, manifold=manifold, precond=lambda g: asked.append(g) or g)
    assert asked
    assert is_near(result.x, best)


def test_each_problem_of_a_batch_has_the_metric():
    manifold, fg = M.SymmetricPositiveDefinite(3), likelihood(covariance(0, 3, 1e4))
    batch = minimize_many(fg, [np.eye(3), 2 * np.eye(3)], jac=True, manifold=manifold)
    assert np.array_equal(batch.x[0], minimize(fg, np.eye(3), jac=True, manifold=manifold).x)


@pytest.mark.parametrize("objective", [likelihood, lambda best: distance_to(best, None)])
def test_a_checkpoint_at_every_call_changes_no_bit(objective, tmp_path):
    manifold, fg, path = M.SymmetricPositiveDefinite(4), objective(covariance(0, 4, 1e3)), tmp_path / "saved"
    solver = Solver(np.eye(4), manifold=manifold)
    while not solver.done:
        x = solver.ask()
        solver.save(path)
        solver = Solver.load(path, manifold=manifold)
        solver.ask()
        solver.tell(*fg(x))
    assert np.array_equal(solver.result.x, minimize(fg, np.eye(4), jac=True, manifold=manifold).x)
    with pytest.raises(ValueError, match="has none"):
        Solver.load(path, manifold=M.Symmetric(4))


def test_a_solve_that_was_begun_without_the_metric_goes_on_without(tmp_path):
    manifold, fg = M.SymmetricPositiveDefinite(3), likelihood(best := covariance(0, 3, 3))
    flat = Renamed(manifold)
    del flat.euclidean_to_riemannian_gradient
    solver = Solver(np.eye(3), manifold=flat)
    for _ in range(4):
        solver.tell(*fg(solver.ask()))
    solver.save(tmp_path / "saved")
    result = Solver.load(tmp_path / "saved", manifold=manifold).run(fg, jac=True)
    assert result.success
    assert is_near(result.x, best)


@pytest.mark.parametrize(
    "manifold", [M.Positive(3, 3), M.PoincareBall(3, k=3), M.SymmetricPositiveDefinite(3)], ids=name_of
)
def test_a_solve_that_is_caught_at_the_edge_does_not_report_success(manifold):
    """The metric vanishes there, and hides the way back."""
    for seed in range(12):
        rows = np.random.default_rng(seed).normal(size=(9, 9)) * np.geomspace(1, 30, 9)[:, None]
        best = random_point(manifold, seed) * (1 if isinstance(manifold, M.PoincareBall) else 0.1)

        def fg(x, rows=rows, best=best):
            miss = rows @ (x - best).ravel()
            return miss @ miss, 2 * (miss @ rows).reshape(3, 3)

        result = minimize(fg, random_point(manifold, seed + 99), jac=True, manifold=manifold, maxfev=1000)
        assert result.fun < 1e-7 or not result.success


def test_a_fall_without_end_towards_the_edge_is_no_success():
    with np.errstate(all="ignore"):
        result = minimize(
            lambda x: (np.log(x).sum(), 1 / x), np.ones((2, 2)), jac=True, manifold=M.Positive(2, 2)
        )
    assert not result.success


@pytest.mark.parametrize("seed", range(6))
def test_an_objective_that_the_metric_does_not_suit_is_not_led_to_the_edge(seed):
    manifold = M.SymmetricPositiveDefinite(4)
    fg = distance_to(covariance(seed, 4, 10) if seed else np.diag([1.0, 2, 3, 4]), manifold)
    result = minimize(fg, covariance(seed + 9, 4, 1e3), jac=True, manifold=manifold, maxfev=300)
    assert result.success
    assert result.fun < 1e-10


def test_a_start_of_far_larger_numbers_does_not_make_later_moves_seem_settled():
    rng = np.random.default_rng(1)
    rows, best = rng.normal(size=(12, 9)), np.exp(rng.normal(size=9))

    def fg(x):
        miss = rows @ (x - best)
        return miss @ miss, 2 * miss @ rows

    assert minimize(fg, np.float32([1e6] + [1] * 8), jac=True, manifold=M.Positive(9, 1)).fun < 1e-6


class Simplex(M.Positive):
    def projection(self, x, v):
        return v - v.mean()

    def retraction(self, x, v):
        point = x * np.exp(np.clip(v / x, -5, 5))
        return point / point.sum()


class ShortSteps(M.manifold.Manifold):
    """A sphere with no more than it needs. Its retraction raises for a step of length 1."""

    def __init__(self):
        super().__init__("sphere", 19)

    inner_product = norm = random_point = random_tangent_vector = zero_vector = None

    def projection(self, x, v):
        return v - x * (x @ v)

    def retraction(self, x, v):
        return math.sqrt(1 - v @ v) * x + v


def test_a_subclass_keeps_its_own_set():
    counts = np.arange(1.0, 5)[:, None]
    result = minimize(
        lambda x: (-np.sum(counts * np.log(x)), -counts / x),
        np.full((4, 1), 0.25),
        jac=True,
        manifold=Simplex(4, 1),
    )
    assert np.allclose(result.x, counts / 10, atol=1e-5)


def test_a_subclass_needs_no_metric_and_no_long_steps():
    best = np.full(20, 20**-0.5)
    near = best + 0.01 * np.sin(np.arange(20))
    fg = distance_to(best, None)
    assert minimize(fg, near / linalg.norm(near), jac=True, manifold=ShortSteps(), max_step=0.5).fun < 1e-10


def test_the_nearest_definite_matrix_may_lie_on_the_edge():
    fg = distance_to(np.array([[1.0, 2], [2, 1]]), None)
    assert np.allclose(minimize(fg, np.eye(2), jac=True, manifold=M.SymmetricPositiveDefinite(2)).x, 1.5)
