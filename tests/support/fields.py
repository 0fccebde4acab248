"""Energies of fields, with any ends."""

import numpy as np

PADDING = {"free": "edge", "clamped": "constant", "periodic": "wrap"}


def laplacian(u, ends):
    """Minus it. `ends` has a pair of kinds, or None, for each axis."""
    total = 0
    for axis, kinds in enumerate(ends):
        if kinds is None:
            continue
        widths = [[(0, 0)] * u.ndim for _ in kinds]
        widths[0][axis], widths[1][axis] = (1, 0), (0, 1)
        before, after = (np.pad(u, width, PADDING[kind]) for width, kind in zip(widths, kinds, strict=True))
        total = total + np.diff(before, axis=axis) - np.diff(after, axis=axis)
    return total


class Membrane:
    """On a weak bed that stiffens. Its solution is planted."""

    def __init__(self, shape, ends=None, dtype="f8"):
        self.ends = ends or [("clamped", "clamped") if length > 8 else None for length in shape]
        places = np.meshgrid(*[(np.arange(length) + 0.5) / length for length in shape], indexing="ij")
        bump = np.exp(-25 * sum((place - 0.3 - 0.03 * axis) ** 2 for axis, place in enumerate(places)))
        self.x0, self.bed = np.zeros(shape, dtype), 3 / max(shape) ** 2
        self.solution = ((0.3 + bump) * (1 + 2j if self.x0.dtype.kind == "c" else 1)).astype(dtype)

    def fg(self, u):
        miss = u - self.solution
        pull, squares = laplacian(miss, self.ends), abs(miss) ** 2
        f = np.sum((miss.conj() * pull).real / 2 + self.bed * (squares / 2 + squares**2 / 4), dtype=float)
        return f, pull + self.bed * miss * (1 + squares)
