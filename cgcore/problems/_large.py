"""Large problems without a grid: bad conditioning, regression and a molecular cluster."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from cgcore.problems._family import Collection, Instance, Sizes
from cgcore.problems._forms import Lazy, general, repeated, seeded, tilted
from cgcore.problems._problem import Vector

FAMILIES = Collection()

# The lowest known energies of the complete Mackay icosahedra, by number of atoms.
_ICOSAHEDRA = {
    13: -44.326801,
    55: -279.248470,
    147: -876.461207,
    309: -2007.218985,
    561: -3842.393626,
    923: -6552.722600,
}
_PAIRS_AT_A_TIME = 16_384  # keeps the memory linear in the atoms, and the temporaries in cache


@FAMILIES.add("scaled-quadratic", Sizes(10_000), "A diagonal quadratic with condition number 1e5")
def _scaled_quadratic(n: int) -> Instance:
    """Its eigenvalues are spread geometrically from 0.01 to 1000."""
    curvatures = np.geomspace(1e-2, 1e3, n)
    return _quadratic(lambda v: curvatures * v, n)


@FAMILIES.add("rotated-quadratic", Sizes(4096), "The same spectrum in a basis where scaling cannot help")
def _rotated_quadratic(n: int) -> Instance:
    """That basis is Fourier's, so a call costs O(n log n)."""
    curvatures = seeded(4).permutation(np.geomspace(1e-2, 1e3, n // 2 + 1))
    return _quadratic(lambda v: np.fft.irfft(curvatures * np.fft.rfft(v), n), n)


def _quadratic(hessian_times: Callable[[Any], Any], n: int) -> Instance:
    minimiser = seeded(5).standard_normal(n)

    def formula(x: Vector) -> Lazy:
        miss = x - minimiser
        gradient = hessian_times(miss)
        return miss @ gradient / 2, lambda: gradient

    return Instance(general(formula), np.zeros(n), 0)


@FAMILIES.add("chained-rosenbrock", Sizes(500, 2), "Rosenbrock's valley between all neighbours")
def _chained_rosenbrock(n: int) -> Instance:
    """It takes O(n) iterations."""

    def formula(x: Vector) -> Lazy:
        valley, miss = x[1:] - x[:-1] ** 2, x[:-1] - 1

        def gradient() -> Vector:
            g = np.zeros(n)
            g[:-1] = 2 * miss - 400 * x[:-1] * valley
            g[1:] += 200 * valley
            return g

        return 100 * (valley @ valley) + miss @ miss, gradient

    return Instance(general(formula), repeated([-1.2, 1], n), 0)


@FAMILIES.add("logistic-regression", Sizes(2000), "Sparse logistic regression with rare and common features")
def _logistic_regression(n: int) -> Instance:
    """It has 5n samples and a ridge penalty."""

    def loss(scores: Any, labels: Any) -> Lazy:
        return np.logaddexp(0, scores) - labels * scores, lambda: (1 + np.tanh(scores / 2)) / 2 - labels

    return _regression(n, loss, lambda scores, random: scores + random.logistic(size=scores.size) > 0)


@FAMILIES.add("robust-regression", Sizes(2000), "Sparse regression with outliers and a pseudo-Huber loss")
def _robust_regression(n: int) -> Instance:
    """It has the design of `logistic-regression`, and heavy-tailed noise."""

    def loss(scores: Any, targets: Any) -> Lazy:
        miss = scores - targets
        length = np.sqrt(0.01 + miss * miss)
        return length, lambda: miss / length

    return _regression(n, loss, lambda scores, random: scores + 0.1 * random.standard_t(2, scores.size))


def _regression(
    n: int, loss: Callable[[Any, Any], Lazy], observe: Callable[[Any, np.random.RandomState], Any]
) -> Instance:
    """5n samples of 8 features each, and a ridge penalty centred so that the true weights are the best."""
    random, samples, ridge = seeded(6), 5 * n, 0.01
    features = (n * random.random_sample((samples, 8)) ** 3).astype(np.intp)
    amounts = random.uniform(0, 1, features.shape)

    def predict(weights: Vector) -> Any:
        return np.einsum("ij,ij->i", amounts, weights[features])

    truth = random.standard_normal(n)
    observed = observe(predict(truth), random)

    def formula(x: Vector) -> Lazy:
        losses, slopes = loss(predict(x), observed)

        def gradient() -> Any:
            return np.bincount(features.ravel(), (amounts * slopes()[:, None]).ravel(), n) + ridge * x

        return losses.sum() + ridge / 2 * (x @ x), gradient

    objective, fmin = tilted(formula, truth)
    return Instance(objective, np.zeros(n), fmin)


@FAMILIES.add("lennard-jones", Sizes(441, 6, multiple=3), "A cluster of n/3 atoms; a call costs O(n^2)")
def _lennard_jones(n: int) -> Instance:
    """It takes O(n) memory, and starts from a shaken Mackay icosahedron."""
    atoms = n // 3
    rows_at_a_time = max(1, _PAIRS_AT_A_TIME // atoms)

    def formula(x: Vector) -> Lazy:
        positions = np.ascontiguousarray(x.reshape(atoms, 3).T)
        energy, gradient = 0.0, np.empty((atoms, 3))
        for first in range(0, atoms, rows_at_a_time):
            rows = slice(first, first + rows_at_a_time)
            offsets = positions[:, rows, None] - positions[:, None, :]
            squared = np.einsum("kij,kij->ij", offsets, offsets)
            np.fill_diagonal(squared[:, rows], np.inf)
            sixth = 1 / (squared * squared * squared)
            energy += 2 * (sixth * (sixth - 1)).sum()  # each pair comes twice
            gradient[rows] = np.einsum("ij,kij->ik", sixth * (24 - 48 * sixth) / squared, offsets)
        return energy, gradient.ravel

    shaken = 1.08 * _icosahedral_sites(atoms).ravel() + seeded(7).uniform(-0.1, 0.1, n)
    return Instance(general(formula), shaken, _ICOSAHEDRA.get(atoms))


def _icosahedral_sites(count: int) -> Any:
    """The first sites of Mackay's packing, shell by shell, with unit spacing along the radii."""
    golden = (1 + 5**0.5) / 2
    corners = np.array([np.roll([0, a, b * golden], k) for a in (1, -1) for b in (1, -1) for k in range(3)])
    corners /= np.hypot(1, golden)
    # Each site lies inside exactly one corner, edge or face.
    pieces = [
        corners[list(piece)]
        for size in (1, 2, 3)
        for piece in itertools.combinations(range(12), size)
        if all(corners[i] @ corners[j] > 0 for i, j in itertools.combinations(piece, 2))
    ]
    shells = (
        np.diff([0, *cuts, shell]) @ piece
        for shell in itertools.count(1)
        for piece in pieces
        for cuts in itertools.combinations(range(1, shell), len(piece) - 1)
    )
    return np.array([np.zeros(3), *itertools.islice(shells, count - 1)])
