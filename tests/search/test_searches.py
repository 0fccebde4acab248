"""Every accepted step meets the stated conditions of its search."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm

import cgcore
from cgcore import LineSearch

seeded = settings(derandomize=True, max_examples=25, deadline=None, database=None)
cases = given(
    seed=st.integers(0, 2**32),
    method=st.sampled_from(["prp+", "dk", "fr", "ttdl2", "vls"]),
    separate=st.booleans(),
)
SLACK = 1e-9


def bumpy(seed):
    """Smooth, bounded below and not convex."""
    rng = np.random.default_rng(seed)
    n = rng.integers(3, 9)
    a, weights = rng.normal(size=(n, n)), rng.uniform(0.5, 5, n)

    def fg(x):
        return weights @ (x**2 + x**4 / 10) + np.sin(a @ x).sum(), weights * (2 * x + 0.4 * x**3) + np.cos(
            a @ x
        ) @ a

    return fg, 3 * rng.normal(size=n)


def steps(seed, method, separate, search):
    """Each step of a solve, from the iterates and the function alone."""
    fg, x0 = bumpy(seed)
    points, tried = [x0], [[]]

    def value(x):
        tried[-1].append(x.copy())
        return fg(x)[0] if separate else fg(x)

    def note(x):
        points.append(x)
        tried.append([])

    result = cgcore.minimize(
        value,
        x0,
        jac=(lambda x: fg(x)[1]) if separate else True,
        method=method,
        line_search=search,
        gtol=1e-3,
        maxiter=25,
        trace=True,
        callback=note,
    )
    assert result.nit > 1
    tried[0].pop(0)
    found = []
    for k, (before, after) in enumerate(pairwise(points)):
        (f0, g0), (f, g), alpha = fg(before), fg(after), result.trace.step[k + 1]
        d = (after - before) / alpha
        assert result.trace.slope[k + 1] == pytest.approx(g0 @ d, rel=1e-6)
        found.append(
            SimpleNamespace(
                f0=f0,
                f=f,
                g0=g0,
                g=g,
                d=d,
                alpha=alpha,
                slope0=g0 @ d,
                slope=g @ d,
                first=norm(tried[k][0] - before) / norm(d),
                is_long=(abs(after - before) >= 0.998 * abs(before)).any(),
                is_restart=result.trace.restart[k + 1],
            )
        )
    return found


def falls_enough(step, c1):
    return step.f <= step.f0 + c1 * step.alpha * step.slope0 + 1e-13 * (1 + abs(step.f0))


@pytest.mark.parametrize(("c1", "c2"), [(1e-4, 0.1), (0.4, 0.45), (1e-4, 1e-3)])
@pytest.mark.parametrize("name", ["wolfe", "strong-wolfe", "approximate-wolfe"])
@seeded
@cases
def test_wolfe(name, c1, c2, seed, method, separate):
    for step in steps(seed, method, separate, LineSearch(name, c1=c1, c2=c2)):
        ratio = step.slope / step.slope0
        is_at_radius = name == "approximate-wolfe" and step.is_long
        assert (abs(ratio) if name == "strong-wolfe" else ratio) <= c2 + SLACK or is_at_radius
        is_hidden = name == "approximate-wolfe" and step.f <= step.f0 + 1e-9 * abs(step.f0)
        assert falls_enough(step, c1) or (is_hidden and ratio >= 2 * c1 - 1)


@seeded
@cases
def test_armijo(seed, method, separate):
    for step in steps(seed, method, separate, LineSearch("armijo", c1=0.2, rho=0.3)):
        assert falls_enough(step, 0.2)
        assert is_whole(np.log(step.alpha / step.first) / np.log(0.3))


def is_whole(power):
    return power > -1e-4 and abs(power - round(power)) < 1e-4


@seeded
@cases
def test_exact(seed, method, separate):
    for step in steps(seed, method, separate, "exact"):
        assert step.f < step.f0
        assert abs(step.slope) <= 1e-8 * -step.slope0


@seeded
@cases
def test_cubic(seed, method, separate):
    for step in steps(seed, method, separate, "cubic"):
        assert step.f < step.f0
        assert step.first == pytest.approx(min(1, abs(2 * step.f0 / step.slope0)), rel=1e-6)


@seeded
@cases
def test_grippo_lucidi(seed, method, separate):
    for step, following in pairwise(steps(seed, method, separate, "grippo-lucidi")):
        assert step.first == pytest.approx(-1.5 * step.slope0 / (step.d @ step.d), rel=1e-6)
        assert is_whole(np.log2(step.first / step.alpha))
        assert step.f - step.f0 <= -0.01 * step.alpha**2 * (step.d @ step.d) + 1e-13
        assert 0.25 - 1e-6 <= -following.slope0 / (step.g @ step.g) <= 1.5 + 1e-6


def test_grippo_lucidi_asks_for_no_gradient_before_f_has_fallen():
    fg, x0 = bumpy(0)
    lowest, at_gradients = [fg(x0)[0]], []

    def jac(x):
        at_gradients.append(fg(x)[0] <= lowest[-1])
        return fg(x)[1]

    result = cgcore.minimize(
        lambda x: fg(x)[0],
        x0,
        jac=jac,
        method="vls",
        line_search="grippo-lucidi",
        gtol=1e-3,
        callback=lambda x: lowest.append(fg(x)[0]),
    )
    assert all(at_gradients)
    assert result.njev < result.nfev


@pytest.mark.parametrize("estimate", [1, 2, 3])
@seeded
@given(seed=st.integers(0, 2**32), separate=st.booleans())
def test_lipschitz_armijo(estimate, seed, separate):
    for step, following in pairwise(steps(seed, f"hs{estimate}", separate, None)):
        assert falls_enough(step, 0.25)
        s, y = step.alpha * step.d, step.g - step.g0
        assert following.is_restart or (s @ y > 0 and following.slope0 <= (SLACK - 0.75) * (step.g @ step.g))
        lipschitz = max(1, [norm(y) / norm(s), y @ y / (s @ y), s @ y / (s @ s)][estimate - 1])
        expected = -0.25 * following.slope0 / (lipschitz * (following.d @ following.d))
        assert following.first == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("choice", "formula"),
    [
        ("slope-ratio", lambda last, new: last.alpha * last.slope0 / new.slope0),
        ("norm-ratio", lambda last, new: last.alpha * norm(last.d) / norm(new.d)),
        ("quadratic", lambda last, new: 2 * (last.f - last.f0) / new.slope0),
        ("unit", lambda last, new: 1),
    ],
)
def test_first_steps(choice, formula):
    for last, new in pairwise(steps(3, "prp+", False, LineSearch("strong-wolfe", first_step=choice))):
        assert new.first == pytest.approx(formula(last, new), rel=1e-5)


@pytest.mark.parametrize("search", ["approximate-wolfe", "strong-wolfe", "wolfe", "exact", "cubic"])
def test_slopes_carry_on_where_rounding_hides_all_of_f(search):
    fg, x0 = bumpy(5)
    result = cgcore.minimize(
        lambda x: (1e30 + fg(x)[0], fg(x)[1]), x0, jac=True, method="hz", line_search=search, gtol=1e-9
    )
    assert result.success, result.message
