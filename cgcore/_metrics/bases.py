"""The orthonormal bases along one axis, each as NumPy's FFT between two sparse maps.

In all of them the coefficients come in the order of their frequency. The cosine transform is Makhoul's.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# By the ends that they suit: free, clamped, joined, or one of each.
BASES = ("free", "clamped", "periodic", "free-clamped", "clamped-free")


class Map(NamedTuple):
    """Row j of the output is a weighted sum of two of the input. A complex row counts as two."""

    sources: NDArray[np.int32]
    weights: NDArray[Any]


class Transform(NamedTuple):
    before: Map
    fft: Callable[..., Any]
    after: Map


def map_of(dtype: Any, sources: Any, weights: Any, others: Any = None, other_weights: Any = 0.0) -> Map:
    both = np.empty((len(sources), 2), np.int32), np.empty((len(sources), 2), dtype)
    both[0][:, 0], both[0][:, 1] = sources, sources if others is None else others
    both[1][:, 0], both[1][:, 1] = weights, other_weights
    return Map(*both)


def transforms_of(basis: str, n: int, dtype: Any) -> tuple[Transform, Transform]:
    """To the coefficients, and back. The FFTs are to be called with norm="ortho"."""
    if basis == "periodic":
        return _periodic(n, dtype)
    order = np.concatenate([np.arange(0, n, 2), np.arange(n - 1 - n % 2, 0, -2)])
    if basis in ("free", "clamped"):
        return _cosine(order, basis == "clamped", dtype)
    return _quarter_wave(order, basis == "clamped-free", dtype)


def _shares(n: int) -> NDArray[np.float64]:
    """Each frequency of a real FFT stands for two, except the first and perhaps the last."""
    k = np.arange(n // 2 + 1)
    return np.where((k == 0) | (2 * k == n), 1, np.sqrt(2))


def _periodic(n: int, dtype: Any) -> tuple[Transform, Transform]:
    rows, parts, shares = np.arange(n), np.arange(2 * (n // 2 + 1)), _shares(n)
    same, taken = map_of(dtype, rows, 1), rows + (rows > 0)
    restored = map_of(dtype, np.clip(parts - 1, 0, n - 1), ((parts != 1) & (parts <= n)) / shares[parts // 2])
    return (
        Transform(same, np.fft.rfft, map_of(dtype, taken, shares[taken // 2])),
        Transform(restored, np.fft.irfft, same),
    )


def _cosine(order: NDArray[np.intp], is_sine: bool, dtype: Any) -> tuple[Transform, Transform]:
    """A sine transform is that of the signal with every other sign changed, read backwards."""
    n, signs, back = order.size, 1 - 2 * (order % 2) * is_sine, np.argsort(order)
    k = np.arange(n)[:: -1 if is_sine else 1]  # of the cosine at each place, and the place of each cosine
    folded, angles = np.minimum(k, n - k), np.pi * k / (2 * n)
    size = np.where(k == 0, 1, np.sqrt(2))
    after = map_of(
        dtype, 2 * folded, size * np.cos(angles), 2 * folded + 1, size * np.sin(angles) * np.sign(n - 2 * k)
    )

    half = np.arange(n // 2 + 1)
    cosines, sines = np.cos(np.pi * half / (2 * n)), np.sin(np.pi * half / (2 * n))
    own, mirrored = np.where(half == 0, 1, np.sqrt(0.5)), np.where(half == 0, 0, np.sqrt(0.5))
    before = map_of(
        dtype, np.repeat(k[half], 2), np.ravel([own * cosines, own * sines], "F"),
        np.repeat(k[-half], 2), np.ravel([mirrored * sines, -mirrored * cosines], "F"),
    )  # fmt: skip
    return (
        Transform(map_of(dtype, order, signs), np.fft.rfft, after),
        Transform(before, np.fft.irfft, map_of(dtype, back, signs[back])),
    )


def _quarter_wave(order: NDArray[np.intp], is_mirrored: bool, dtype: Any) -> tuple[Transform, Transform]:
    """The cosine transform of type IV, which is its own inverse."""
    n, rows = order.size, np.arange(order.size)
    turned = np.exp(-1j * np.pi * rows / n) * (1 - 2 * (order % 2))
    phases = np.sqrt(2) * np.exp(1j * np.pi * (2 * rows + 1) / (4 * n))
    places = rows[::-1] if is_mirrored else rows

    def transform(sources: NDArray[np.intp], taken: NDArray[np.intp]) -> Transform:
        after = map_of(dtype, 2 * taken, phases.real[taken], 2 * taken + 1, phases.imag[taken])
        return Transform(map_of(dtype, np.repeat(sources, 2), turned.view(float)), np.fft.fft, after)

    return transform(places[order], rows), transform(order, places)
