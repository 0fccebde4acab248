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


class Island:
    """A membrane on the true cells of a mask, clamped at its shore. x is flat."""

    def __init__(self, mask, dtype="f8"):
        self.grid, self._whole = mask, Membrane(mask.shape, dtype=dtype)
        self.x0, self.solution = self._whole.x0[mask], self._whole.solution[mask]

    def fg(self, x):
        u = self._whole.solution.astype(x.dtype)
        u[self.grid] = x
        f, g = self._whole.fg(u)
        return f, g[self.grid]


class Several:
    """Problems one after another in a flat x, each in its own unit."""

    def __init__(self, parts, units):
        self._parts, sizes = parts, [part.x0.size for part in parts]
        self.grid = [getattr(part, "grid", part.x0.shape) for part in parts]
        self.units, self._ends = np.repeat(units, sizes).astype(parts[0].x0.dtype), np.cumsum(sizes)[:-1]
        self.x0 = np.concatenate([part.x0.ravel() for part in parts]) * self.units

    @property
    def solution(self):
        return np.concatenate([part.solution.ravel() for part in self._parts])

    def fg(self, x):
        pieces = zip(self._parts, np.split(x / self.units, self._ends), strict=True)
        values, gradients = zip(*(part.fg(u.reshape(part.x0.shape)) for part, u in pieces), strict=True)
        return sum(values), np.concatenate([g.ravel() for g in gradients]) / self.units


class Scaled(Membrane):
    """Each cell has a unit of its own."""

    def fg(self, u):
        size = np.exp(np.random.default_rng(0).normal(size=u.shape))
        f, g = super().fg(size * u)
        return f, size * g


class Smoothing:
    """A flat profile from a few wide averages of it, under a penalty: some 50 stiff directions."""

    def __init__(self, dtype="f8"):
        places = np.linspace(0, 1, 600)
        self._kernel = (3 / (1 + (np.subtract.outer(places[::4], places) / 0.03) ** 2)).astype(dtype)
        noise = 0.3 * np.random.default_rng(0).normal(size=150)
        self.x0, self.data = np.zeros(600, dtype), (self._kernel @ np.cos(11 * places) + noise).astype(dtype)

    def fg(self, x, data=None, weight=0.1):
        miss = self._kernel @ x - (self.data if data is None else data)
        return (np.sum(miss**2, dtype=float) + weight * np.sum(x**2, dtype=float)) / 2, (
            miss @ self._kernel + weight * x
        )


class Reflections:
    """Layers, from noisy echoes of a wavelet. Only the damping holds its lowest and highest frequencies."""

    def __init__(self, damping, noise=0.05, offset=0):
        random, waves = np.random.default_rng(0), (np.fft.rfftfreq(96) / 0.12) ** 2
        self._spectrum, self._damping = (waves * np.exp(1 - waves))[:, None], damping
        self.x0 = np.full((96, 24), float(offset))
        self.truth = self.x0 + self._echo(random.normal(size=(96, 1)) + random.normal(size=(96, 24)) / 3)
        self._data = self._echo(self.truth) + noise * random.normal(size=(96, 24))
        self.misfit_of_noise = noise**2 * self.x0.size / 2

    def _echo(self, u):
        return np.fft.irfft(self._spectrum * np.fft.rfft(u, axis=0), axis=0)

    def fg(self, u):
        miss, pull = self._echo(u) - self._data, self._damping * (u - self.x0)
        return np.sum(miss**2 + pull * (u - self.x0)) / 2, self._echo(miss) + pull
