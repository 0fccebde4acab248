"""The six problems from Schittkowski's collection that Fan, Zhu and Zhou (2011) solve."""

from typing import Any

import numpy as np

from cgcore.problems._family import Collection, Instance, fixed
from cgcore.problems._forms import Lazy, general, small_squares
from cgcore.problems._mgh_small import beale, freudenstein_roth
from cgcore.problems._problem import Vector

FAMILIES = Collection()


@FAMILIES.add("s201", fixed(2), "A convex quadratic")
def _s201(n: int) -> Instance:
    """f = 4(x₁−5)² + (x₂−6)², from (8, 9)."""

    def residuals(a: Any, b: Any) -> Lazy:
        return [2 * (a - 5), b - 6], lambda: ([2, 0], [0, 1])

    return Instance(small_squares(residuals), [8, 9], 0)


@FAMILIES.add("s202", fixed(2), "Freudenstein and Roth, from beside its local minimum at 48.98")
def _s202(n: int) -> Instance:
    """It starts at (15, −2), which leads to that minimum."""
    return freudenstein_roth(n)._replace(x0=[15, -2])


@FAMILIES.add("s205", fixed(2), "Beale's function, from the origin")
def _s205(n: int) -> Instance:
    return beale(n)._replace(x0=[0, 0])


@FAMILIES.add("s206", fixed(2), "Rosenbrock's function with its weights exchanged")
def _s206(n: int) -> Instance:
    """f = (x₂−x₁²)² + 100(1−x₁)², from (−1.2, 1)."""

    def residuals(a: Any, b: Any) -> Lazy:
        return [b - a * a, 10 * (1 - a)], lambda: ([-2 * a, -10], [1, 0])

    return Instance(small_squares(residuals), [-1.2, 1], 0)


@FAMILIES.add("s311", fixed(2), "Himmelblau's function, with four minima")
def _s311(n: int) -> Instance:
    """f = (x₁²+x₂−11)² + (x₁+x₂²−7)², from (1, 1)."""

    def residuals(a: Any, b: Any) -> Lazy:
        return [a * a + b - 11, a + b * b - 7], lambda: ([2 * a, 1], [1, 2 * b])

    return Instance(small_squares(residuals), [1, 1], 0)


@FAMILIES.add("s314", fixed(2), "A local minimum beside a pole")
def _s314(n: int) -> Instance:
    """f = (x₁−2)² + (x₂−1)² + 0.04/(1−x₁²/4−x₂²) + 5(x₁−2x₂+1)², from (2, 2)."""

    def formula(x: Vector) -> Lazy:
        a, b = x
        ellipse, line = 1 - a * a / 4 - b * b, a - 2 * b + 1
        pull = 0.04 / ellipse**2
        value = (a - 2) ** 2 + (b - 1) ** 2 + 0.04 / ellipse + 5 * line**2
        return value, lambda: np.array(
            [2 * (a - 2) + pull * a / 2 + 10 * line, 2 * (b - 1) + 2 * pull * b - 20 * line]
        )

    return Instance(general(formula), [2, 2], 0.169042679196)
