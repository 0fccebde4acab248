"""Problems 1, 13, 14 and 20 to 35 of Moré, Garbow and Hillstrom (1981): those that take many sizes."""

from typing import Any

import numpy as np

from cgcore.problems._family import Collection, Instance, Sizes, fixed
from cgcore.problems._forms import Lazy, blocks, counting, general, repeated, shifted, squares
from cgcore.problems._problem import Vector

FAMILIES = Collection()

_PENALTY_WEIGHT = 1e-5


@FAMILIES.add("extended-rosenbrock", Sizes(1000, 2, multiple=2), "Copies of Rosenbrock's valley", mgh=21)
@FAMILIES.add("rosenbrock", Sizes(2, 2, multiple=2), "Rosenbrock's valley, one copy for each pair", mgh=1)
def _rosenbrock(n: int) -> Instance:
    def formula(a: Vector, b: Vector) -> Lazy:
        valley, miss = b - a * a, a - 1

        def derivatives() -> tuple[Vector, Vector]:
            by_b = np.multiply(valley, 200, out=valley)
            by_a = np.subtract(miss, a * by_b, out=miss)
            by_a *= 2
            return by_a, by_b

        return 100 * (valley @ valley) + miss @ miss, derivatives

    return Instance(blocks(2, formula), repeated([-1.2, 1], n), 0)


@FAMILIES.add("extended-powell", Sizes(1000, 4, multiple=4), "Copies of Powell's singular function", mgh=22)
@FAMILIES.add("powell-singular", fixed(4), "Powell's function, singular at its minimum", mgh=13)
def _powell_singular(n: int) -> Instance:
    def formula(a: Vector, b: Vector, c: Vector, d: Vector) -> Lazy:
        p, q, r, s = a + 10 * b, c - d, b - 2 * c, a - d
        r3, s3 = r * r * r, s * s * s
        value = p @ p + 5 * (q @ q) + r3 @ r + 10 * (s3 @ s)
        return value, lambda: (2 * p + 40 * s3, 20 * p + 4 * r3, 10 * q - 8 * r3, -10 * q - 40 * s3)

    return Instance(blocks(4, formula), repeated([3, -1, 0, 1], n), 0)


@FAMILIES.add("wood", Sizes(4, 4), "Wood's function, one copy for each four variables", mgh=14)
def _wood(n: int) -> Instance:
    def formula(a: Vector, b: Vector, c: Vector, d: Vector) -> Lazy:
        p, q, r, s, both, gap = b - a * a, a - 1, d - c * c, c - 1, b + d - 2, b - d
        value = 100 * (p @ p) + q @ q + 90 * (r @ r) + s @ s + 10 * (both @ both) + 0.1 * (gap @ gap)
        return value, lambda: (
            2 * q - 400 * a * p,
            200 * p + 20 * both + 0.2 * gap,
            2 * s - 360 * c * r,
            180 * r + 20 * both - 0.2 * gap,
        )

    return Instance(blocks(4, formula), repeated([-3, -1], n), 0)


@FAMILIES.add("watson", Sizes(9, 2, 31), "Watson's polynomial fit to a differential equation", mgh=20)
def _watson(n: int) -> Instance:
    """`fmin` is known at n = 6, 9 and 12."""
    powers = np.vander(counting(29) / 29, n, increasing=True)
    slopes = np.zeros_like(powers)
    slopes[:, 1:] = powers[:, :-1] * counting(n - 1)

    def formula(x: Vector) -> Lazy:
        height = powers @ x
        r, last = slopes @ x - height**2 - 1, x[1] - x[0] ** 2 - 1

        def gradient() -> Any:
            g = r @ slopes - 2 * (r * height) @ powers
            g[:2] += x[0] * (1 - 2 * last), last
            return 2 * g

        return r @ r + x[0] ** 2 + last**2, gradient

    minima = {6: 2.28767005355e-3, 9: 1.3997601381e-6, 12: 4.72238e-10}
    return Instance(general(formula), np.zeros(n), minima.get(n))


@FAMILIES.add("penalty1", Sizes(10), "Penalty function I", mgh=23)
def _penalty1(n: int) -> Instance:
    def formula(x: Vector) -> Lazy:
        miss, excess = x - 1, x @ x - 0.25
        return _PENALTY_WEIGHT * (
            miss @ miss
        ) + excess**2, lambda: 2 * _PENALTY_WEIGHT * miss + 4 * excess * x

    # At the minimum all variables are equal, to the one positive root of a cubic.
    t = np.roots([2 * n, 0, _PENALTY_WEIGHT - 0.5, -_PENALTY_WEIGHT]).real.max()
    return Instance(
        general(formula), counting(n), _PENALTY_WEIGHT * n * (t - 1) ** 2 + (n * t * t - 0.25) ** 2
    )


@FAMILIES.add("penalty2", Sizes(10), "Penalty function II; overflows from n = 3534", mgh=24)
def _penalty2(n: int) -> Instance:
    """`fmin` is known at n = 4 and 10."""
    weights = counting(n)[::-1]
    with np.errstate(over="ignore"):
        growth = np.exp(counting(n) / 10)
        y = growth[1:] + growth[:-1]

    def formula(x: Vector) -> Lazy:
        e = np.exp(x / 10)
        pairs, singles, excess = e[1:] + e[:-1] - y, e[1:] - np.exp(-0.1), weights @ (x * x) - 1

        def gradient() -> Any:
            g = np.zeros(n)
            g[1:] = pairs + singles
            g[:-1] += pairs
            g = _PENALTY_WEIGHT / 5 * e * g + 4 * excess * weights * x
            g[0] += 2 * (x[0] - 0.2)
            return g

        return (x[0] - 0.2) ** 2 + _PENALTY_WEIGHT * (pairs @ pairs + singles @ singles) + excess**2, gradient

    return Instance(general(formula), np.full(n, 0.5), {4: 9.37629300736e-6, 10: 2.93660537457e-4}.get(n))


@FAMILIES.add("variably-dimensioned", Sizes(10), "A quadratic plus a steep quartic of rank one", mgh=25)
def _variably_dimensioned(n: int) -> Instance:
    j = counting(n)

    def formula(x: Vector) -> Lazy:
        miss = x - 1
        total = j @ miss
        return miss @ miss + total**2 + total**4, lambda: 2 * miss + (2 * total + 4 * total**3) * j

    return Instance(general(formula), 1 - j / n, 0)


@FAMILIES.add("trigonometric", Sizes(10), "Trigonometric equations; many local minima", mgh=26)
def _trigonometric(n: int) -> Instance:
    """At n = 10, descent from the start often ends at 2.795e-5."""
    i = counting(n)

    def residuals(x: Vector) -> Lazy:
        sine, versine = np.sin(x), 2 * np.sin(x / 2) ** 2  # 1 − cos x would cancel near the start
        r = versine.sum() + i * versine - sine
        return r, lambda: r.sum() * sine + r * (i * sine + versine - 1)

    return Instance(squares(residuals), np.full(n, 1 / n), 0)


@FAMILIES.add("brown-almost-linear", Sizes(10), "Brown's almost linear equations", mgh=27)
def _brown_almost_linear(n: int) -> Instance:
    def residuals(x: Vector) -> Lazy:
        miss = x - 1
        r = miss + miss.sum()
        r[-1] = x.prod() - 1

        def pulled_back() -> Any:
            # The product of all the others, without dividing by a variable that may be zero.
            others = np.ones(n)
            others[1:] = np.cumprod(x[:-1])
            others[:-1] *= np.cumprod(x[:0:-1])[::-1]
            g = r[-1] * others + r[:-1].sum()
            g[:-1] += r[:-1]
            return g

        return r, pulled_back

    return Instance(squares(residuals), np.full(n, 0.5), 0)


@FAMILIES.add("boundary-value", Sizes(10), "A discrete boundary value problem", mgh=28)
def _boundary_value(n: int) -> Instance:
    h = 1 / (n + 1)
    t = h * counting(n)

    def residuals(x: Vector) -> Lazy:
        u = x + t + 1
        r = 2 * x - shifted(x, -1) - shifted(x, 1) + h * h / 2 * u * u * u
        return r, lambda: (2 + 1.5 * h * h * u * u) * r - shifted(r, -1) - shifted(r, 1)

    return Instance(squares(residuals), t * (t - 1), 0)


@FAMILIES.add("integral-equation", Sizes(10), "A discrete integral equation", mgh=29)
def _integral_equation(n: int) -> Instance:
    h = 1 / (n + 1)
    t = h * counting(n)

    def integrate(v: Any) -> Any:
        """Apply the symmetric kernel min(s, t)·(1 − max(s, t))·h/2 by two running sums."""
        above = shifted(np.cumsum(((1 - t) * v)[::-1])[::-1], 1)
        return h / 2 * ((1 - t) * np.cumsum(t * v) + t * above)

    def residuals(x: Vector) -> Lazy:
        u = x + t + 1
        r = x + integrate(u * u * u)
        return r, lambda: r + 3 * u * u * integrate(r)

    return Instance(squares(residuals), t * (t - 1), 0)


@FAMILIES.add("broyden-tridiagonal", Sizes(10), "Broyden's tridiagonal equations", mgh=30)
def _broyden_tridiagonal(n: int) -> Instance:
    return tridiagonal_equations(n, curvature=2)


def tridiagonal_equations(n: int, curvature: float) -> Instance:
    def residuals(x: Vector) -> Lazy:
        r = (3 - curvature * x) * x - shifted(x, -1) - 2 * shifted(x, 1) + 1
        return r, lambda: (3 - 2 * curvature * x) * r - shifted(r, 1) - 2 * shifted(r, -1)

    return Instance(squares(residuals), np.full(n, -1), 0)


@FAMILIES.add("broyden-banded", Sizes(10), "Broyden's banded equations", mgh=31)
def _broyden_banded(n: int) -> Instance:
    band = np.array([1.0, 0, 1, 1, 1, 1, 1])  # one neighbour above, five below

    def residuals(x: Vector) -> Lazy:
        r = x * (2 + 5 * x * x) + 1 - np.convolve(x * (1 + x), band)[1 : n + 1]
        return r, lambda: (2 + 15 * x * x) * r - (1 + 2 * x) * np.convolve(r, band[::-1])[5 : n + 5]

    return Instance(squares(residuals), np.full(n, -1), 0)


@FAMILIES.add("linear-full-rank", Sizes(10), "Linear least squares of full rank, 2n terms", mgh=32)
def _linear_full_rank(n: int) -> Instance:
    def residuals(x: Vector) -> Lazy:
        r = np.full(2 * n, -x.mean() - 1)
        r[:n] += x
        return r, lambda: r[:n] - r.sum() / n

    return Instance(squares(residuals), np.ones(n), n)


@FAMILIES.add("linear-rank1", Sizes(10), "Linear least squares of rank one, 2n terms", mgh=33)
def _linear_rank1(n: int) -> Instance:
    m = 2 * n
    return _rank_one(counting(m), counting(n), m * (m - 1) / (2 * (2 * m + 1)))


@FAMILIES.add("linear-rank1-zeros", Sizes(10, 3), "The same with zero rows and columns, 2n terms", mgh=34)
def _linear_rank1_zeros(n: int) -> Instance:
    m = 2 * n
    rows, columns = counting(m) - 1, counting(n)
    rows[-1] = columns[0] = columns[-1] = 0
    return _rank_one(rows, columns, (m * m + 3 * m - 6) / (2 * (2 * m - 3)))


def _rank_one(rows: Vector, columns: Vector, fmin: float) -> Instance:
    def residuals(x: Vector) -> Lazy:
        r = rows * (columns @ x) - 1
        return r, lambda: (rows @ r) * columns

    return Instance(squares(residuals), np.ones(columns.size), fmin)


@FAMILIES.add("chebyquad", Sizes(8), "Nodes of Chebyshev quadrature; a call costs O(n^2)", mgh=35)
def _chebyquad(n: int) -> Instance:
    """It has n terms, and takes O(n) memory. `fmin` is known up to n = 10."""
    degrees = counting(n)
    integrals = np.zeros(n)
    integrals[1::2] = -1 / (degrees[1::2] ** 2 - 1)

    def residuals(x: Vector) -> Lazy:
        z = 2 * x - 1
        twice = 2 * z
        sums, older, newer = np.empty(n), np.ones(n), z
        for k in range(n):
            sums[k] = newer.sum()
            older, newer = newer, twice * newer - older
        r = sums / n - integrals

        def pulled_back() -> Any:
            # T′ₖ = k·Uₖ₋₁, and Clenshaw's recurrence sums the series in U.
            older, newer = np.zeros(n), np.zeros(n)
            for coefficient in (degrees * r)[::-1]:
                older, newer = newer, twice * newer - older + coefficient
            return 2 / n * newer

        return r, pulled_back

    fmin = 0 if n <= 7 or n == 9 else {8: 3.51687372568e-3, 10: 6.50395480088e-3}.get(n)
    return Instance(squares(residuals), degrees / (n + 1), fmin)
