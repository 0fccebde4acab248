"""Problems with bounds: contact, fits with signs, a dual and a control. Few of their minima are known."""

from typing import Any

import numpy as np

from cgcore._bounds import Bounds
from cgcore.problems._family import Collection, Instance, Sizes, fixed
from cgcore.problems._forms import Lazy, general, seeded, small_squares, squares
from cgcore.problems._grids import Grid, dirichlet, smoothed_length
from cgcore.problems._problem import Vector

FAMILIES = Collection()
_POSITIVE = Bounds(0, np.inf)


def _membrane(grid: Grid, density: Any, load: float, bounds: Bounds) -> Instance:
    def energy(x: Vector) -> Lazy:
        value, gradient = grid.slope_energy(x, density, clamped=True)
        return value - load * grid.h**2 * x.sum(), lambda: gradient() - load * grid.h**2

    return Instance(general(energy), np.zeros(grid.s.size), None, bounds)


@FAMILIES.add("obstacle", Sizes(10_000), "A loaded membrane that rests on hills")
def _obstacle(n: int) -> Instance:
    grid = Grid(n)
    return _membrane(grid, dirichlet, -4, Bounds(0.3 * grid.hills() - 0.05))


@FAMILIES.add("torsion", Sizes(10_000), "The elastic-plastic torsion of a square bar")
def _torsion(n: int) -> Instance:
    grid = Grid(n)
    to_edge = np.minimum(np.minimum(grid.s, 1 - grid.s), np.minimum(grid.t, 1 - grid.t)).ravel()
    return _membrane(grid, dirichlet, 8, Bounds(-to_edge, to_edge))


@FAMILIES.add("soap-film", Sizes(4096), "A minimal surface over a pedestal")
def _soap_film(n: int) -> Instance:
    grid = Grid(n)
    pedestal = np.where(np.hypot(grid.s - 0.45, grid.t - 0.55) < 0.25, 0.2, -np.inf).ravel()
    return _membrane(grid, smoothed_length(1, grid.h), 0, Bounds(pedestal))


@FAMILIES.add("nonnegative-squares", Sizes(600), "Least squares with signs, on half as many rows as columns")
def _nonnegative_squares(n: int) -> Instance:
    """The matrix is dense."""
    random = seeded(11)
    a = random.random_sample((min(n // 2 + 1, 1000), n)) ** 4
    target = a @ (random.random_sample(n) < 0.1) + 0.2 * random.standard_normal(len(a))

    def residuals(x: Vector) -> Lazy:
        miss = a @ x - target
        return miss, lambda: miss @ a

    return Instance(squares(residuals), np.zeros(n), None, _POSITIVE)


@FAMILIES.add(
    "svm-dual", Sizes(600, most=5000), "The dual of a support vector machine with a Gaussian kernel"
)
def _svm_dual(n: int) -> Instance:
    """A call costs O(n²)."""
    random = seeded(12)
    points = random.standard_normal((n, 6))
    labels = np.sign(np.sin(2 * points[:, 0]) + points[:, 1] * points[:, 2] + 0.3 * random.standard_normal(n))
    lengths = (points * points).sum(axis=1)
    kernel = (1 + np.exp((2 * points @ points.T - np.add.outer(lengths, lengths)) / 8)) * np.outer(
        labels, labels
    )

    def formula(x: Vector) -> Lazy:
        margins = kernel @ x
        return x @ margins / 2 - x.sum(), lambda: margins - 1

    return Instance(general(formula), np.zeros(n), None, Bounds(0, 5))


def _blur(n: int, width: float) -> Any:
    response = np.exp(-2 * (np.pi * width * np.fft.rfftfreq(n)) ** 2)
    return lambda v: np.fft.irfft(response * np.fft.rfft(v), n)


@FAMILIES.add("photon-counts", Sizes(4096), "Sharp lines from a blurred spectrum of Poisson counts")
def _photon_counts(n: int) -> Instance:
    random, blur, background = seeded(13), _blur(n, 2), 3
    lines = (random.random_sample(n) < 0.03) * random.exponential(300, n)
    counts = random.poisson(blur(lines).clip(0) + background)

    def formula(x: Vector) -> Lazy:
        rates = blur(x) + background
        return (rates - counts * np.log(rates)).sum(), lambda: blur(1 - counts / rates)

    return Instance(general(formula), np.full(n, 10.0), None, _POSITIVE)


@FAMILIES.add("clipped-deblurring", Sizes(8192), "A blurred bar code, whose shades lie between 0 and 1")
def _clipped_deblurring(n: int) -> Instance:
    random, blur = seeded(14), _blur(n, 3)
    seen = blur(np.cumsum(random.random_sample(n) < 0.08) % 2) + 0.02 * random.standard_normal(n)

    def formula(x: Vector) -> Lazy:
        miss = blur(x) - seen
        return (miss @ miss + 1e-3 * (x - 0.5) @ (x - 0.5)) / 2, lambda: blur(miss) + 1e-3 * (x - 0.5)

    return Instance(general(formula), np.full(n, 0.5), None, Bounds(0, 1))


@FAMILIES.add("heater-control", Sizes(500), "A limited heater that is to follow a square wave")
def _heater_control(n: int) -> Instance:
    t = np.arange(n) * 10 / n
    wanted = np.sin(1.7 * t) > 0
    response = np.fft.rfft(t * np.exp(-2 * t) * 40 / n, 2 * n)

    def formula(x: Vector) -> Lazy:
        miss = np.fft.irfft(response * np.fft.rfft(x, 2 * n))[:n] - wanted

        def gradient() -> Any:
            return np.fft.irfft(response.conj() * np.fft.rfft(miss, 2 * n))[:n] + 1e-3 * x

        return (miss @ miss + 1e-3 * x @ x) / 2, gradient

    return Instance(general(formula), np.zeros(n), None, Bounds(0, 1.5))


@FAMILIES.add(
    "nonnegative-factors", Sizes(600, 10, multiple=10), "A matrix as a product of rank 5; not convex"
)
def _nonnegative_factors(n: int) -> Instance:
    """A call costs O(n²)."""
    random, side = seeded(15), n // 10
    left, right = random.standard_normal((2, side, 5)).clip(0)
    data = left @ right.T + 0.05 * random.standard_normal((side, side))

    def formula(x: Vector) -> Lazy:
        u, v = x.reshape(2, side, 5)
        miss = u @ v.T - data
        return (miss * miss).sum() / 2, lambda: np.concatenate([miss @ v, miss.T @ u], axis=None)

    return Instance(general(formula), random.random_sample(n), None, _POSITIVE)


@FAMILIES.add("mixture-fit", fixed(5), "Two decays and a background, which comes to rest on its bound")
def _mixture_fit(n: int) -> Instance:
    t = np.linspace(0, 6, 40)
    data = 3 * np.exp(-2.5 * t) + np.exp(-0.4 * t) - 0.02

    def residuals(fast: float, fast_rate: float, slow: float, slow_rate: float, background: float) -> Lazy:
        first, second = np.exp(-fast_rate * t), np.exp(-slow_rate * t)
        miss = fast * first + slow * second + background - data
        return miss, lambda: (first, -t * fast * first, second, -t * slow * second, 1)

    return Instance(small_squares(residuals), [1, 5, 1, 0.1, 1], None, _POSITIVE)
