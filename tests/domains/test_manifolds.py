"""Unit vectors, orthonormal columns, and the caller's own manifolds."""

import numpy as np
import pytest
from embedding_support import OBJECTIVE, bits, drive, failing_at
from numpy.testing import assert_allclose, assert_array_equal
from objectives import FORMS, Recorded, in_form

from cgcore import Compiled, Solver, Status, check_gradient, minimize, minimize_many
from cgcore.manifolds import Sphere, Stiefel

pytestmark = pytest.mark.on_each_device

types = pytest.mark.parametrize("dtype", ["f8", "f4", "c16", "c8"])


def random(seed, shape, dtype="f8"):
    parts = np.random.default_rng(seed).normal(size=(2, *shape))
    return (parts[0] + 1j * parts[1] if np.dtype(dtype).kind == "c" else parts[0]).astype(dtype)


class Ellipsoid:
    """|x / axes| = 1, as a user would write it."""

    def __init__(self, axes=1.0):
        self.axes = axes

    def project(self, x, v):
        normal = x / self.axes**2
        return v - normal * np.vdot(normal, v).real / np.vdot(normal, normal).real

    def retract(self, x, v):
        return (x + v) / np.linalg.norm((x + v) / self.axes)


class Spectrum:
    """The trace of x' A x, which ignores the basis and the phases."""

    def __init__(self, n=24, columns=3, dtype="f8"):
        axes = np.linalg.qr(random(0, (n, n), dtype))[0]
        self.matrix = (axes * np.arange(1, n + 1)).astype(dtype) @ axes.conj().T
        self.lowest, self.x0, self.least = (
            axes[:, :columns],
            random(1, (n, columns), dtype),
            sum(range(columns + 1)),
        )

    def f(self, x):
        return np.vdot(x, self.matrix @ x).real

    def g(self, x):
        return 2 * self.matrix @ x

    def fg(self, x):
        return self.f(x), self.g(x)


def misfit(manifold, x):
    x = np.asarray(x, np.result_type(x, float))
    if isinstance(manifold, Stiefel):
        return abs(x.conj().mT @ x - np.eye(x.shape[-1])).max()
    return abs((abs(x) ** 2).sum(getattr(manifold, "axis", None)) - 1).max()


KINDS = {
    "sphere": (Sphere(0), 1),
    "all of x": (Sphere(None), 1),
    "stiefel": (Stiefel(), 3),
    "own": (Ellipsoid(), 1),
}
kinds = pytest.mark.parametrize(("manifold", "columns"), KINDS.values(), ids=KINDS)


@types
@kinds
@pytest.mark.parametrize("method", ["auto", "dk", "prp+", "hz"])
def test_the_lowest_eigenvectors(method, manifold, columns, dtype):
    problem = Spectrum(columns=columns, dtype=dtype)
    fg, epsilon = Recorded(problem.fg), np.finfo(dtype).eps
    result = minimize(fg, problem.x0, jac=True, manifold=manifold, method=method)
    assert result.success, result.message
    assert result.x.dtype == dtype
    assert_allclose(problem.lowest @ (problem.lowest.conj().T @ result.x), result.x, atol=2e-3)
    assert_allclose(result.jac, manifold.project(result.x, problem.g(result.x)), atol=300 * epsilon)
    assert max(misfit(manifold, point) for point in fg.points) < 50 * epsilon


@kinds
@pytest.mark.parametrize("form", [*FORMS, None, "3-point"])
def test_every_form_of_objective_is_called_only_on_it(form, manifold, columns):
    problem = Spectrum(8, columns)
    f = Recorded(problem.f)
    result = minimize(x0=problem.x0, manifold=manifold, **in_form(form, f, problem.g))
    assert result.success, result.message
    assert result.fun == pytest.approx(problem.least, abs=1e-8)
    assert max(misfit(manifold, point) for point in f.points) < 1e-14


@pytest.mark.parametrize("dtype", ["f8", "c16"])
@pytest.mark.parametrize("shape", [(5, 5), (9, 4), (3, 6, 2)])
def test_procrustes(shape, dtype):
    target = random(2, shape, dtype)
    left, _, right = np.linalg.svd(target, full_matrices=False)
    start = left @ right + 0.2 * random(3, shape, dtype)
    result = minimize(
        lambda x: (np.sum(abs(x - target) ** 2), 2 * (x - target)), start, jac=True, manifold=Stiefel()
    )
    assert result.success, result.message
    assert_allclose(result.x, left @ right, atol=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_thomsons_twelve_charges_make_an_icosahedron(seed):
    def fg(x):
        inverse = (np.maximum(2 - 2 * x @ x.T, 1e-300) + np.diag(np.full(12, np.inf))) ** -0.5
        return inverse.sum() / 2, inverse**3 @ x

    edge = 1 / np.sin(2 * np.pi / 5)
    result = minimize(fg, random(seed, (12, 3)), jac=True, manifold=Sphere())
    assert result.success, result.message
    assert result.fun == pytest.approx(30 / edge + 30 / (edge * (1 + 5**0.5) / 2) + 3, rel=1e-10)


@types
@pytest.mark.parametrize(
    ("shape", "axis"),
    [
        ((7, 3), -1),
        ((7, 2), 1),
        ((5, 13), -1),
        ((3, 11), 0),
        ((4, 3, 5), 1),
        ((2, 5, 3), -2),
        ((6, 1), 1),
        ((), None),
    ],
)
def test_vectors_along_any_axis(shape, axis, dtype):
    field = random(4, shape, dtype)
    best = field / np.sqrt((abs(field) ** 2).sum(axis, keepdims=True))
    start = best + random(5, shape, dtype) / 5
    result = minimize(lambda x: (-np.vdot(field, x).real, -field), start, jac=True, manifold=Sphere(axis))
    assert result.success, result.message
    assert_allclose(result.x, best, atol=3e-3)


def spins(m):
    """Exchange on a torus, in a weak field that turns."""
    pull = sum(2 * m - np.roll(m, 1, axis) - np.roll(m, -1, axis) for axis in (0, 1))
    angle = 2 * np.pi * np.arange(len(m))[:, None] / len(m)
    field = 0.02 * np.hstack([np.cos(angle), np.sin(angle), 0 * angle + 0.5])
    return (m * (pull / 2 - field)).sum(), pull - field


def test_the_filter_works_on_spins_and_threads_change_nothing():
    start = [0, 0, 1] + 0.1 * random(0, (48, 48, 3))
    filtered, plain = (
        minimize(spins, start, jac=True, manifold=Sphere(), precond=p) for p in (None, "pairs")
    )
    assert (filtered.success, filtered.metric) == (True, "spectral")
    assert filtered.nfev < plain.nfev / 2
    start = [0, 0, 1] + 0.1 * random(0, (301, 301, 3))
    one, two = (minimize(spins, start, jac=True, manifold=Sphere(), maxiter=12, threads=t) for t in (1, 2))
    assert bits(one) == bits(two)


@kinds
@pytest.mark.parametrize("method", ["auto", "dk"])
def test_a_preconditioner_helps(method, manifold, columns):
    stiffness, x0 = np.geomspace(1, 1e4, 300)[:, None], random(0, (300, columns))
    choices = [("dk", None), (method, 1 / stiffness + 0 * x0), (method, lambda g: g / stiffness)]
    plain, *helped = (
        minimize(
            lambda x: ((stiffness * x * x).sum(), 2 * stiffness * x), x0 / stiffness, jac=True,
            manifold=manifold, method=chosen, precond=precond, gtol=1e-6,
        )
        for chosen, precond in choices
    )  # fmt: skip
    assert all(result.success and result.nfev < plain.nfev / 3 for result in helped)


def test_the_nearest_point_of_an_ellipsoid():
    result = minimize(
        lambda x: (x @ x, 2 * x), [1.0, 1, 1], jac=True, manifold=Ellipsoid(np.array([3, 0.5, 2]))
    )
    assert_allclose(result.x, [0, 0.5, 0], atol=1e-4)


@pytest.mark.parametrize(("manifold", "iterations"), [(Sphere(), 100_000), (Stiefel(), 5000)])
def test_float32_does_not_drift_off_it(manifold, iterations):
    """A limit on the step keeps the solve going."""
    target, worst = random(0, (4, 3), "f4"), []

    def fg(x):
        worst.append(x if len(worst) % 500 == 0 else worst[-1])
        return -np.vdot(target.astype(float), x), -target

    result = minimize(
        fg, 0.1 - target, jac=True, manifold=manifold, max_step=1 / iterations, maxiter=iterations
    )
    assert result.nit == iterations
    assert max(misfit(manifold, x) for x in [*worst[::500], result.x]) < 1e-6


@kinds
@pytest.mark.parametrize("form", ["pair", "separate"])
def test_a_budget_returns_the_best_point(form, manifold, columns):
    problem = Spectrum(columns=columns)
    for maxfev in range(1, 12):
        f = Recorded(problem.f)
        objective = in_form(form, f, problem.g)
        result = minimize(x0=problem.x0, manifold=manifold, method="prp+", maxfev=maxfev, **objective)
        assert (result.status, result.fun, result.fun) == (Status.MAXFEV, min(f.values), problem.f(result.x))
        assert_allclose(result.jac, manifold.project(result.x, problem.g(result.x)), atol=1e-12)


@kinds
@pytest.mark.parametrize("is_asked", [False, True])
def test_ask_and_tell_and_checkpoints_give_the_same_bits(is_asked, manifold, columns, tmp_path):
    problem, path = Spectrum(columns=columns), tmp_path / "saved"
    whole = minimize(problem.fg, problem.x0, jac=True, manifold=manifold, trace=True)
    solver = Solver(problem.x0, manifold=manifold, trace=True)
    while not solver.done:
        x = solver.ask() if is_asked else None
        solver.save(path)
        solver = Solver.load(path, manifold=manifold if isinstance(manifold, Ellipsoid) else None)
        solver.tell(*problem.fg(x if is_asked else solver.ask()))
    assert bits(solver.result) == bits(whole)


def test_a_checkpoint_says_which_manifold_it_needs(tmp_path):
    for saved, given, words in (Ellipsoid(), None, "pass it again"), (Sphere(), Stiefel(), "cannot change"):
        Solver([1.0, 2], manifold=saved).save(tmp_path / "saved")
        with pytest.raises(ValueError, match=words):
            Solver.load(tmp_path / "saved", manifold=given)


@pytest.mark.parametrize("method", ["project", "retract"])
@pytest.mark.parametrize("call", [4, 5, 9])
def test_a_manifold_that_raises_loses_nothing(call, method):
    problem, fragile = Spectrum(columns=1), Ellipsoid()
    setattr(fragile, method, failing_at(call, getattr(fragile, method)))
    solver = Solver(problem.x0, manifold=fragile)
    with pytest.raises(ZeroDivisionError):
        solver.run(problem.fg, jac=True)
    assert bits(solver.run(problem.fg, jac=True)) == bits(
        drive(Solver(problem.x0, manifold=Ellipsoid()), problem.fg).result
    )


@kinds
@pytest.mark.parametrize("is_compiled", [False, True])
@pytest.mark.on_host_alone
def test_each_row_of_a_batch_is_as_it_would_be_alone(is_compiled, manifold, columns):
    problem = Spectrum(8, columns)

    @OBJECTIVE
    def compiled(n, x, g, data):
        x, g = (np.ctypeslib.as_array(array, problem.x0.shape) for array in (x, g))
        f, g[...] = problem.fg(x)
        return f

    starts = random(7, (4, *problem.x0.shape))
    starts[2] = np.nan
    given = {"fun": Compiled(compiled)} if is_compiled else {"fun": problem.fg, "jac": True}
    many = minimize_many(starts=starts, manifold=manifold, **given)
    assert many.success.tolist() == [True, True, False, True]
    for row in 0, 1, 3:
        assert_array_equal(many.x[row], minimize(problem.fg, starts[row], jac=True, manifold=manifold).x)


def test_check_gradient_takes_the_ordinary_gradient():
    start = Sphere().retract(random(0, (5, 5, 3)), 0)
    assert check_gradient(spins, True, start)


class Flattening(Ellipsoid):
    def retract(self, x, v):
        return super().retract(x, v).ravel()


@pytest.mark.parametrize(
    ("x0", "options", "error", "words"),
    [
        ([[1, 0], [0, 0]], {"manifold": Sphere()}, ValueError, r"x0\[1, :\] is zero"),
        ([0, 0], {"manifold": Sphere(None)}, ValueError, "is zero"),
        ([[3], [4]], {"manifold": Sphere()}, ValueError, r"has length 1 in x0.*Sphere\(0\)"),
        ([1, 0], {"manifold": Sphere(1)}, ValueError, "axis is 1, but x0 has the shape"),
        ([[1, 2], [2, 4], [3, 6]], {"manifold": Stiefel()}, ValueError, "linearly dependent"),
        (np.ones((2, 3)), {"manifold": Stiefel()}, ValueError, "no more columns than rows"),
        ([1, 2], {"manifold": Stiefel()}, ValueError, "needs a matrix"),
        ([[1, 2]], {"manifold": Flattening()}, ValueError, r"retract returned the shape \(2,\)"),
        ([1, 2], {"manifold": Sphere}, TypeError, r"instance, such as Sphere\(\)"),
        ([1, 2], {"manifold": "sphere"}, TypeError, "project"),
        ([1, 2], {"manifold": Sphere(), "bounds": [(0, 1)] * 2}, ValueError, "with bounds"),
        ([1, 2], {"manifold": Sphere(), "precond": "sparse"}, ValueError, "precond='sparse'"),
        ([1, 2], {"manifold": Sphere(), "jac": "cs"}, ValueError, "off the manifold"),
    ],
)
def test_bad_input(x0, options, error, words):
    with pytest.raises(error, match=words):
        minimize(pytest.fail, x0, **options)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_batch_refuses_columns_as_unit_rows_but_not_starts_of_one_number(vectorized):
    options = {"jac": True, "manifold": Sphere(), "vectorized": vectorized}
    with pytest.raises(ValueError, match="has length 1"):
        minimize_many(pytest.fail, np.ones((2, 3, 1)), **options)
    result = minimize_many(lambda x: (x.sum(axis=-1), np.ones_like(x)), [[3.0], [-2]], **options)
    assert result.x.tolist() == [[1], [-1]]


def test_complex_vectors_of_length_one_are_phases():
    target = random(0, (5, 1), "c16")
    result = minimize(
        lambda z: (-np.vdot(target, z).real, -target), np.ones((5, 1), complex), jac=True, manifold=Sphere()
    )
    assert_allclose(result.x, target / abs(target), atol=1e-4)


@pytest.mark.parametrize("manifold", [Sphere(0), Stiefel()])
@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_a_start_of_any_length_is_moved_onto_it(size, manifold):
    assert misfit(manifold, Solver(size * random(0, (5, 2)), manifold=manifold).ask()) < 1e-14


@pytest.mark.parametrize(("seed", "shape", "manifold"), [(15, (3, 3), Stiefel()), (136, (4, 3), Sphere())])
def test_the_bend_of_a_long_step_is_not_taken_for_noise(seed, shape, manifold):
    rng, values = np.random.default_rng(seed), []
    target, start = rng.normal(size=shape), rng.normal(size=shape)
    result = minimize(
        lambda x: (-np.vdot(target, x), -target), start, jac=True, manifold=manifold,
        callback=lambda x: values.append(-np.vdot(target, x)),
    )  # fmt: skip
    assert result.success
    assert np.diff(values).max() < 1e-12


def test_a_lone_phase_bears_the_filter():
    result = minimize(
        lambda z: (-z.real, -np.ones_like(z)), np.array(1 + 1j), jac=True, manifold=Sphere(axis=None),
        precond="spectral",
    )  # fmt: skip
    assert result.success
    assert abs(result.x - 1) < 1e-4
