"""Energies of partial differential equations, and imaging problems, on a rectangular grid.

The convex ones are manufactured: the solution is chosen first, and the load or the data follow from it.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cgcore.problems._family import Collection, Instance, Sizes
from cgcore.problems._forms import Lazy, general, seeded, tilted
from cgcore.problems._problem import Vector

FAMILIES = Collection()


class Grid:
    """n points in the rectangle nearest to a square, with coordinates `s` and `t` inside (0, 1)."""

    def __init__(self, n: int) -> None:
        rows = next(k for k in range(math.isqrt(n), 0, -1) if n % k == 0)
        self.shape = rows, n // rows
        self.h = 1 / (n // rows + 1)
        self.s, self.t = np.meshgrid(*(np.arange(1, k + 1) / (k + 1) for k in self.shape), indexing="ij")

    def hills(self) -> Any:
        """A smooth field that vanishes on the boundary and is no eigenfunction of the Laplacian."""
        s, t = self.s, self.t
        return (16 * s * (1 - s) * t * (1 - t) * np.sin(5 * s + 3 * t * t)).ravel()

    def phantom(self) -> Any:
        """An image of a disc and a bar on a ramp."""
        s, t = self.s, self.t
        disc = np.hypot(s - 0.4, t - 0.35) < 0.22
        bar = (abs(s - 0.65) < 0.2) & (abs(t - 0.75) < 0.1)
        return (0.2 * t + 0.7 * disc + 0.5 * bar).ravel()

    def slope_energy(self, x: Vector, density: Callable[[Any], Lazy], *, clamped: bool) -> Lazy:
        """The sum of `density(q)` over the cells, where q is the squared forward difference of x.

        `density` gives its values and, on demand, its derivative by q. A clamped field is zero beyond
        the edges; a free one has no slope across them.
        """
        field = x.reshape(self.shape)
        framed = np.pad(field, 1) if clamped else np.pad(field, (0, 1), mode="edge")
        down, right = framed[1:, :-1] - framed[:-1, :-1], framed[:-1, 1:] - framed[:-1, :-1]
        values, derivative = density(down * down + right * right)

        def gradient() -> Any:
            weight = 2 * derivative()
            flux_down, flux_right = weight * down, weight * right
            g = -flux_down - flux_right
            g[1:] += flux_down[:-1]
            g[:, 1:] += flux_right[:, :-1]
            return (g[1:, 1:] if clamped else g).ravel()

        return values.sum(), gradient


def dirichlet(q: Any) -> Lazy:
    return q / 2, lambda: 0.5


def smoothed_length(weight: float, smoothing: float) -> Callable[[Any], Lazy]:
    def density(q: Any) -> Lazy:
        length = np.sqrt(q + smoothing**2)
        return weight * length, lambda: weight / 2 / length

    return density


@FAMILIES.add("diffusion", Sizes(10_000), "Diffusion through a chequerboard with a contrast of 100")
def _diffusion(n: int) -> Instance:
    """f = ½∫k‖∇u‖², where k is the chequerboard."""
    grid = Grid(n)
    stripes = (4 * np.arange(k + 1) // (k + 1) for k in grid.shape)
    conductivity = np.where(np.add.outer(*stripes) % 2, 10, 0.1)

    def energy(x: Vector) -> Lazy:
        return grid.slope_energy(x, lambda q: (conductivity * q / 2, lambda: conductivity / 2), clamped=True)

    objective, fmin = tilted(energy, grid.hills())
    return Instance(objective, np.zeros(n), fmin)


@FAMILIES.add("poisson-boltzmann", Sizes(10_000), "The Poisson-Boltzmann energy, which grows exponentially")
def _poisson_boltzmann(n: int) -> Instance:
    """f = ∫½‖∇u‖² + 10 cosh u."""
    grid = Grid(n)
    screening = 10 * grid.h**2

    def energy(x: Vector) -> Lazy:
        value, gradient = grid.slope_energy(x, dirichlet, clamped=True)
        return value + screening * np.cosh(x).sum(), lambda: gradient() + screening * np.sinh(x)

    objective, fmin = tilted(energy, 5 * grid.hills())
    return Instance(objective, np.zeros(n), fmin)


@FAMILIES.add("minimal-surface", Sizes(10_000), "The area of a loaded membrane")
def _minimal_surface(n: int) -> Instance:
    """f = ∫√(1 + ‖∇u‖²)."""
    grid = Grid(n)
    area = smoothed_length(grid.h, grid.h)
    objective, fmin = tilted(lambda x: grid.slope_energy(x, area, clamped=True), grid.hills() / 2)
    return Instance(objective, np.zeros(n), fmin)


@FAMILIES.add("allen-cahn", Sizes(10_000), "Two phases in a double well; not convex")
def _allen_cahn(n: int) -> Instance:
    """It starts from a random mixture."""
    grid = Grid(n)
    depth = 0.1  # makes an interface a few cells wide, so that the grid does not pin it

    def energy(x: Vector) -> Lazy:
        value, gradient = grid.slope_energy(x, dirichlet, clamped=False)
        well = x * x - 1
        return value + depth / 4 * (well @ well), lambda: gradient() + depth * well * x

    # One phase has the majority, so the droplets of the other shrink away.
    return Instance(general(energy), 0.1 + seeded(1).uniform(-1, 1, n), 0)


@FAMILIES.add("denoising", Sizes(16_384), "Denoising an image by smoothed total variation")
def _denoising(n: int) -> Instance:
    grid = Grid(n)
    variation = smoothed_length(0.1, 1e-3)
    clean = grid.phantom() + 1e-3 * seeded(2).standard_normal(n)
    noisy = clean + grid.slope_energy(clean, variation, clamped=False)[1]()

    def energy(x: Vector) -> Lazy:
        value, gradient = grid.slope_energy(x, variation, clamped=False)
        miss = x - noisy
        return value + miss @ miss / 2, lambda: gradient() + miss

    return Instance(general(energy), noisy, energy(clean)[0])


@FAMILIES.add("deblurring", Sizes(16_384), "Undoing a Gaussian blur, with smoothed total variation")
def _deblurring(n: int) -> Instance:
    """A call costs O(n log n)."""
    grid = Grid(n)
    variation = smoothed_length(2e-3, 1e-2)
    frequencies = np.add.outer(np.fft.fftfreq(grid.shape[0]) ** 2, np.fft.rfftfreq(grid.shape[1]) ** 2)
    response = np.exp(-2 * (np.pi * 2) ** 2 * frequencies)  # a standard deviation of two pixels

    def blur(x: Any) -> Any:
        return np.fft.irfft2(response * np.fft.rfft2(x.reshape(grid.shape)), grid.shape).ravel()

    sharp = grid.phantom()
    blurred = blur(sharp) + 0.01 * seeded(3).standard_normal(n)

    def energy(x: Vector) -> Lazy:
        value, gradient = grid.slope_energy(x, variation, clamped=False)
        miss = blur(x) - blurred
        return value + miss @ miss / 2, lambda: gradient() + blur(miss)

    objective, fmin = tilted(energy, sharp)
    return Instance(objective, blurred, fmin)
