"""Unit vectors, orthonormal columns and covariances: cgcore beside Pymanopt's CG, and by hand."""

from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from statistics import geometric_mean
from time import perf_counter
from typing import Any

import numpy as np

from cgcore import minimize
from cgcore.manifolds import Sphere, Stiefel

from .solvers import blas_threads

IS_INSTALLED = find_spec("pymanopt") is not None
ENTRANTS = ("cgcore", "Pymanopt CG", "by hand")
BUDGET, SEEDS = 5000, 3
Objective = Callable[[Any], tuple[Any, Any]]
Case = tuple[Objective, Any, Any]


def charges(random: Any) -> Case:
    def fg(x: Any) -> tuple[Any, Any]:
        squares = 2 - 2 * x @ x.T
        np.fill_diagonal(squares, np.inf)
        return (squares**-0.5).sum() / 2, squares**-1.5 @ x

    return fg, random.normal(size=(100, 3)), Sphere()


def magnet(random: Any, side: int = 64) -> Case:
    """Exchange on a torus, in a weak field that turns."""
    angle = 2 * np.pi * np.arange(side)[:, None] / side
    field = 0.02 * np.hstack([np.cos(angle), np.sin(angle), 0 * angle + 0.5])

    def fg(m: Any) -> tuple[Any, Any]:
        pull = sum(2 * m - np.roll(m, 1, axis) - np.roll(m, -1, axis) for axis in (0, 1))
        return np.vdot(m, pull / 2 - field), pull - field

    return fg, np.array([0, 0, 1]) + 0.1 * random.normal(size=(side, side, 3)), Sphere()


def synchronisation(random: Any) -> Case:
    """The semidefinite relaxation of finding signs from their noisy products, in factors of rank 10."""
    signs, noise = random.choice([-1, 1], 400), random.normal(size=(400, 400))
    products = (np.outer(signs, signs) + 9 * (noise + noise.T)) / 400
    return lambda x: (-np.vdot(x, pull := products @ x) / 2, -pull), random.normal(size=(400, 10)), Sphere()


def orbitals(random: Any) -> Case:
    """Six of them in a double well, with a contact repulsion."""
    t = np.linspace(-8, 8, 256)[:, None]

    def fg(x: Any) -> tuple[Any, Any]:
        density = (x * x).sum(1, keepdims=True)
        pull = -128 * np.diff(np.pad(x, ((1, 1), (0, 0))), 2, axis=0) + (t * t - 9) ** 2 / 40 * x
        return np.vdot(x, pull) + 10 * np.vdot(density, density), 2 * pull + 40 * density * x

    return fg, random.normal(size=(256, 6)), Stiefel()


def principal_axes(random: Any) -> Case:
    """Of a sample covariance, each in its place."""
    samples = random.normal(size=(600, 300))
    covariance, ranks = samples.T @ samples / 600, np.arange(5, 0, -1)
    return (
        lambda x: (-np.vdot(x, pull := covariance @ x * ranks), -2 * pull),
        random.normal(size=(300, 5)),
        Stiefel(),
    )


def _scatter(random: Any, n: int, condition: float) -> Any:
    axes = np.linalg.qr(random.normal(size=(n, n)))[0]
    return axes * np.geomspace(1, condition**-0.5, n)


def _definite(n: int) -> Any:
    from pymanopt.manifolds import SymmetricPositiveDefinite

    return SymmetricPositiveDefinite(n)


def robust_covariance(random: Any) -> Case:
    """Of Student's t with four degrees of freedom, from the identity."""
    samples = _scatter(random, 10, 1e3) @ random.standard_t(4, (10, 300))

    def fg(x: Any) -> tuple[Any, Any]:
        squares = 4 + (samples * (solved := (inverse := np.linalg.inv(x)) @ samples)).sum(0)
        f = np.linalg.slogdet(x)[1] + 14 * np.log(squares).mean()
        return f, inverse - 14 / 300 * (solved / squares) @ solved.T

    return fg, np.eye(10), _definite(10)


def mean_covariance(random: Any) -> Case:
    """The geometric mean of twenty sample covariances, from their arithmetic mean."""
    samples = _scatter(random, 12, 1e3) @ random.normal(size=(20, 12, 30))
    points = samples @ samples.mT / 30

    def fg(x: Any) -> tuple[Any, Any]:
        whiten = np.linalg.inv(np.linalg.cholesky(x))
        ratios, axes = np.linalg.eigh(whiten @ points @ whiten.T)
        logarithms, axes = np.log(ratios), whiten.T @ axes
        return (logarithms**2).sum() / 2, -((axes * logarithms[:, None]) @ axes.mT).sum(0)

    return fg, points.mean(0), _definite(12)


CASES = {
    case.__name__.replace("_", " "): case
    for case in (
        charges,
        magnet,
        synchronisation,
        orbitals,
        principal_axes,
        robust_covariance,
        mean_covariance,
    )
}


def _by_hand(fg: Objective, x0: Any, manifold: Any) -> None:
    """f at the nearest point, or of a covariance's factor, by the chain rule."""

    def pulled_back(z: Any) -> tuple[Any, Any]:
        if is_definite:
            f, g = fg(z @ z.T)
            return f, (g + g.T) @ z
        if isinstance(manifold, Sphere):
            lengths = np.linalg.norm(z, axis=-1, keepdims=True)
            f, g = fg(z / lengths)
            return f, manifold.project(z / lengths, g) / lengths
        left, sizes, right = np.linalg.svd(z, full_matrices=False)
        f, g = fg(left @ right)
        within = left.T @ g @ right.T
        turned = left @ ((within - within.T) / np.add.outer(sizes, sizes))
        return f, (turned + (g @ right.T - left @ within) / sizes) @ right

    is_definite = not isinstance(manifold, Sphere | Stiefel)
    minimize(pulled_back, np.linalg.cholesky(x0) if is_definite else x0, jac=True, gtol=0, precond="pairs")


def _pymanopt(fg: Objective, x0: Any, manifold: Any) -> None:
    """A value and a gradient at one point count as one call. Its unit vectors are columns."""
    import pymanopt

    def laid_out(v: Any) -> Any:
        return v.reshape(-1, v.shape[-1]).T if is_sphere else v

    def both(point: Any) -> tuple[Any, Any]:
        if not last or last[0] is not point:
            f, g = fg(point.T.reshape(x0.shape) if is_sphere else point)
            last[:] = point, (f, laid_out(g))
        return last[1]

    is_sphere, last = isinstance(manifold, Sphere), []
    kind = {Sphere: pymanopt.manifolds.Oblique, Stiefel: pymanopt.manifolds.Stiefel}.get(type(manifold))
    theirs = kind(*laid_out(x0).shape) if kind else manifold
    cost, gradient = (pymanopt.function.numpy(theirs)(lambda x, k=k: both(x)[k]) for k in (0, 1))
    pymanopt.optimizers.ConjugateGradient(
        verbosity=0, max_iterations=BUDGET, max_cost_evaluations=10**9, min_gradient_norm=0, min_step_size=0
    ).run(pymanopt.Problem(theirs, cost, euclidean_gradient=gradient), initial_point=laid_out(x0))


def _cgcore(fg: Objective, x0: Any, manifold: Any) -> None:
    minimize(fg, x0, jac=True, manifold=manifold, gtol=0)


class _Stop(Exception):
    pass


def _run(solve: Callable[..., None], fg: Objective, start: Any, manifold: Any) -> tuple[float, float]:
    """The calls and seconds until the tangent gradient is 1e-6 of its start; infinite if it never is."""
    is_ours, calls, refereeing, is_solved = isinstance(manifold, Sphere | Stiefel), 0, 0.0, False
    x0, project = (
        (manifold.retract(start, 0 * start), manifold.project) if is_ours else (start, manifold.projection)
    )
    tolerance = 1e-6 * abs(project(x0, fg(x0)[1])).max()

    def watched(x: Any) -> tuple[Any, Any]:
        nonlocal calls, refereeing, is_solved
        (f, g), began = fg(x), perf_counter()
        calls, is_solved = calls + 1, abs(project(x, g)).max() <= tolerance
        refereeing += perf_counter() - began
        if is_solved or calls == BUDGET:
            raise _Stop
        return f, g

    began = perf_counter()
    with suppress(_Stop):
        solve(watched, x0, manifold)
    return (calls, perf_counter() - began - refereeing) if is_solved else (np.inf, np.inf)


def race(case: str, seeds: int = SEEDS) -> dict[str, tuple[float, float]]:
    """Each entrant's calls and seconds, in geometric mean over the starts. The faster of two runs counts."""
    figures = {}
    with blas_threads(1):
        for name, solve in zip(ENTRANTS, (_cgcore, _pymanopt, _by_hand), strict=True):
            given = [CASES[case](np.random.default_rng(seed)) for seed in range(seeds)]
            calls, seconds = zip(*(min(_run(solve, *one) for _ in range(2)) for one in given), strict=True)
            figures[name] = geometric_mean(calls), geometric_mean(seconds)
    return figures


def own_seconds(side: int, is_confined: bool, iterations: int = 20) -> float:
    """An iteration on the magnet, outside its objective and with no filter."""
    (fg, start, manifold), inside, marks = magnet(np.random.default_rng(0), side), 0.0, []

    def timed(m: Any) -> tuple[Any, Any]:
        nonlocal inside
        marks.append((began := perf_counter()) - inside)
        answer = fg(m)
        inside += perf_counter() - began
        return answer

    options = {"manifold": manifold if is_confined else None, "precond": "pairs", "maxiter": iterations}
    minimize(timed, start, jac=True, gtol=0, **options)
    return (marks[-1] - marks[0]) / iterations
