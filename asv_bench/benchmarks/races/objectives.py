"""Cheap NumPy objectives, on which the solver's own work shows.

Each has `x0`, `fun(x)`, `jac(x)` and `fg(x)`. They check nothing, unlike `cgcore.problems.Problem`, whose
checks would take as long as a small solver's iteration.
"""

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]


def _inner(u: Vector, v: Vector) -> float:
    return float(np.einsum("i,i->", u, v))  # `@` would wake the threads of BLAS


class Objective:
    x0: Vector

    def fun(self, x: Vector) -> float:
        raise NotImplementedError

    def fg(self, x: Vector) -> tuple[float, Vector]:
        raise NotImplementedError

    def jac(self, x: Vector) -> Vector:
        return self.fg(x)[1]


class Springs(Objective):
    """A chain of unequal springs, held at one end. No solver finishes it in a few dozen iterations.

    It allocates nothing but the gradient that it returns.
    """

    def __init__(self, n: int) -> None:
        self.x0 = np.random.default_rng(1).standard_normal(n)
        self._stiffness = np.logspace(0, 4, n)
        self._stretch, self._tension = np.ones(n), np.ones(n)

    def fun(self, x: Vector) -> float:
        self._stretch[0] = x[0]
        np.subtract(x[1:], x[:-1], out=self._stretch[1:])
        np.multiply(self._stiffness, self._stretch, out=self._tension)
        return _inner(self._tension, self._stretch) / 2

    def fill(self, x: Vector, g: Vector) -> float:
        energy = Springs.fun(self, x)
        np.subtract(self._tension[:-1], self._tension[1:], out=g[:-1])
        g[-1] = self._tension[-1]
        return energy

    def fg(self, x: Vector) -> tuple[float, Vector]:
        g = np.empty_like(x)
        return self.fill(x, g), g


class CoupledSprings(Springs):
    """With a dense term of low rank, whose products go through BLAS and its threads."""

    def __init__(self, n: int) -> None:
        super().__init__(n)
        self._modes = np.random.default_rng(2).standard_normal((16, n)) / np.sqrt(n)

    def fun(self, x: Vector) -> float:
        amplitudes = self._modes @ x
        return super().fun(x) + _inner(amplitudes, amplitudes) / 2

    def fg(self, x: Vector) -> tuple[float, Vector]:
        energy, g = super().fg(x)
        amplitudes = self._modes @ x
        g += amplitudes @ self._modes
        return energy + _inner(amplitudes, amplitudes) / 2, g


class Rosenbrock(Objective):
    """Extended Rosenbrock. From the standard start all pairs would move as one, so it is perturbed."""

    def __init__(self, n: int) -> None:
        self.x0 = np.tile([-1.2, 1.0], n // 2) + 0.01 * np.random.default_rng(0).standard_normal(n)

    def _terms(self, x: Vector) -> tuple[float, Vector, Vector]:
        along = x[0::2]
        height, miss = x[1::2] - along * along, along - 1
        return 100 * _inner(height, height) + _inner(miss, miss), height, miss

    def fun(self, x: Vector) -> float:
        return self._terms(x)[0]

    def fg(self, x: Vector) -> tuple[float, Vector]:
        value, height, miss = self._terms(x)
        g = np.empty_like(x)
        g[0::2] = 2 * miss - 400 * x[0::2] * height
        g[1::2] = 200 * height
        return value, g


class Smoothing(Objective):
    """Edge-preserving smoothing: a noisy signal of flat pieces, under smoothed total variation."""

    def __init__(self, n: int) -> None:
        random = np.random.default_rng(0)
        levels = random.standard_normal(n // 50)
        self._signal = levels.repeat(50) + 0.2 * random.standard_normal(n)
        self.x0 = self._signal.copy()

    def _terms(self, x: Vector) -> tuple[float, Vector, Vector, Vector]:
        residual, jumps = x - self._signal, x[1:] - x[:-1]
        lengths = np.sqrt(jumps * jumps + 0.01)
        return _inner(residual, residual) / 2 + float(lengths.sum()), residual, jumps, lengths

    def fun(self, x: Vector) -> float:
        return self._terms(x)[0]

    def fg(self, x: Vector) -> tuple[float, Vector]:
        value, g, slopes, lengths = self._terms(x)
        slopes /= lengths
        g[1:] += slopes
        g[:-1] -= slopes
        return value, g


class Logistic(Objective):
    """Ridge logistic regression on features that share a factor, and whose scales span a hundredfold."""

    SAMPLES, RIDGE = 2000, 1e-3

    def __init__(self, n: int) -> None:
        random = np.random.default_rng(0)
        features = random.standard_normal((self.SAMPLES, n)) + random.standard_normal((self.SAMPLES, 1))
        features *= np.logspace(-1, 1, n)
        scores = features @ random.standard_normal(n) / np.sqrt(n)
        labels = np.sign(scores + random.logistic(size=self.SAMPLES))
        self._signed_features = labels[:, None] * features
        self.x0 = np.zeros(n)

    def _terms(self, x: Vector) -> tuple[float, Vector]:
        margins = self._signed_features @ x
        return float(np.logaddexp(0, -margins).mean()) + self.RIDGE / 2 * _inner(x, x), margins

    def fun(self, x: Vector) -> float:
        return self._terms(x)[0]

    def fg(self, x: Vector) -> tuple[float, Vector]:
        value, margins = self._terms(x)
        slopes = (np.tanh(margins / 2) - 1) / (2 * self.SAMPLES)
        return value, slopes @ self._signed_features + self.RIDGE * x


_KINDS = {
    "springs": Springs,
    "springs+blas": CoupledSprings,
    "rosenbrock": Rosenbrock,
    "smoothing": Smoothing,
    "logistic": Logistic,
}


def build(case: str) -> Objective:
    """The objective KIND:N."""
    kind, n = case.split(":")
    return _KINDS[kind](int(n))
