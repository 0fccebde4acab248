"""Convex problems in a box, built from their solution."""

import numpy as np

from cgcore import Bounds

KINDS = ("plain", "degenerate", "fixed", "tiny", "one-sided")


class Planted:
    """Its methods fail the test if they are called outside the box by one bit."""

    def __init__(self, seed, n, kind="plain", condition=50.0):
        rng = np.random.default_rng([seed, n])
        basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
        self.hessian = (basis * np.geomspace(1, condition, n)) @ basis.T
        lower = rng.uniform(-1, 1, n) / 3
        width = rng.choice({"fixed": [0, 0.7], "tiny": [1e-13, 1e-9, 1e-5, 1]}.get(kind, [0.7, 2]), n)
        upper, self.side = lower + width, rng.integers(-1, 2, n)
        inside = lower + width * rng.uniform(0.2, 0.8, n)
        self.solution = np.where(self.side < 0, lower, np.where(self.side > 0, upper, inside))
        self.push = -self.side * rng.uniform(0.5, 3, n) * (rng.random(n) < 0.5 if kind == "degenerate" else 1)
        if kind == "one-sided":
            lower[self.side >= 0], upper[self.side <= 0] = -np.inf, np.inf
        self.bounds, self.x0 = Bounds(lower, upper), 2 * rng.normal(size=n)

    def _miss(self, x):
        wide = x.real.astype(float).reshape(-1)
        assert ((self.bounds.lb <= wide) & (wide <= self.bounds.ub)).all(), "a call outside the box"
        return x.reshape(-1) - self.solution

    def f(self, x):
        miss = self._miss(x)
        return miss @ (self.hessian @ miss / 2 + self.push) + np.sum(miss**4)

    def g(self, x):
        miss = self._miss(x)
        return (self.hessian @ miss + self.push + 4 * miss**3).reshape(x.shape)

    def fg(self, x):
        return self.f(x), self.g(x)

    def check(self, result, atol=1e-4):
        assert result.success, result.message
        assert abs(self._miss(result.x)).max() <= atol
