"""The earths and pictures that the jobs try to recover, all from formulas."""

from typing import Any

import numpy as np

Shape = tuple[int, int]

# The centre, the half axes, the tilt and the added density.
_ORGANS = (
    (0.0, 0.0, 0.74, 0.9, 0.0, 1.0),
    (0.0, 0.0, 0.68, 0.84, 0.0, -0.6),
    (-0.08, -0.38, 0.42, 0.24, 0.25, -0.3),
    (-0.05, 0.4, 0.38, 0.22, -0.3, -0.3),
    (0.48, 0.0, 0.12, 0.13, 0.0, 0.5),
    (-0.25, 0.02, 0.17, 0.1, 0.4, 0.15),
    (-0.15, 0.42, 0.05, 0.05, 0.0, 0.25),
    (0.45, -0.38, 0.04, 0.08, 0.8, 0.1),
)


def places(shape: Shape) -> Any:
    """Each cell's coordinates, from -1 to 1."""
    return np.array(np.meshgrid(*(np.linspace(-1, 1, length) for length in shape), indexing="ij"))


def layered_earth(shape: Shape, layers: int, seed: int = 0) -> Any:
    """Folded beds cut by a fault, with depth first. The values run from 0 to 1, and tend to rise with depth.

    The seed changes the values and leaves the beds where they are.
    """
    down, across = places(shape)
    age = down + 0.1 * (1 + down) * np.exp(-6 * (across + 0.3) ** 2) - 0.06 * across
    age -= 0.12 * (across > 0.4 + 0.2 * down)
    tops = (
        np.linspace(-0.75, 0.9, layers - 1) + np.random.RandomState(0).uniform(-0.6, 0.6, layers - 1) / layers
    )
    values = np.linspace(0, 1, layers) + np.random.RandomState(seed).uniform(-0.2, 0.2, layers)
    return ((values - values.min()) / np.ptp(values))[np.searchsorted(tops, age)]


def chest(down: Any, across: Any) -> Any:
    """A phantom of ellipses, at any points of the square from -1 to 1."""
    density = np.zeros(down.shape)
    for row, column, height, width, tilt, added in _ORGANS:
        offset = (down - row + 1j * (across - column)) * np.exp(-1j * tilt)
        density += added * (np.hypot(offset.real / height, offset.imag / width) < 1)
    return density
