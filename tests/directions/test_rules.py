"""The direction rules: their formulas, their guarantees, and their parameters."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import norm

import cgcore
from cgcore import LineSearch, Method
from cgcore._methods import METHODS, SEARCHES

pytestmark = pytest.mark.on_each_device

RULES = [name for name in METHODS if name != "auto"]
seeded = settings(derandomize=True, max_examples=60, deadline=None, database=None)


def by_the_book(name, g0, g, d, alpha, c):
    """Each direction from the vectors themselves, as docs/methods.md states it."""
    y, s = g - g0, alpha * d
    fr, prp, hs, dy = g @ g / (g0 @ g0), g @ y / (g0 @ g0), g @ y / (d @ y), g @ g / (d @ y)
    w = g @ g - norm(g) / norm(g0) * (g @ g0)
    steep, flat = y @ y / (s @ y), s @ y / (s @ s)
    if name == "scg":
        return -g / flat + (y / flat - s) @ g / (s @ y) * s
    weights = {
        "ttdl": lambda: c["t"],
        "zzl": lambda: 0,
        "ttdl1": lambda: (1 / c["eta"] - 1) * steep,
        "ttdl2": lambda: (
            -steep if norm(y) * abs(g @ s) <= c["gamma"] * norm(g) * (s @ y) else (1 / c["eta"] - 1) * steep
        ),
        "ttdl3": lambda: max(c["xi"], 1 - steep),
        "ttdl4": lambda: max(c["xi"], 2 - flat / steep - flat),
        "ttdl-theta": lambda: max(c["xi"], 1 + c["theta"] * steep - (c["theta"] + 1) * flat),
    }
    if name in weights:
        return -g + (hs - weights[name]() * (g @ s) / abs(d @ y)) * d - g @ d / (d @ y) * y
    betas = {
        "sd": lambda: 0,
        "fr": lambda: fr,
        "prp": lambda: prp,
        "prp+": lambda: max(prp, 0),
        "cd": lambda: -(g @ g) / (d @ g0),
        "ls": lambda: -(g @ y) / (d @ g0),
        "dy": lambda: dy,
        "hz": lambda: max(
            (y - 2 * d * (y @ y) / (d @ y)) @ g / (d @ y), -1 / (norm(d) * min(c["eta"], norm(g0)))
        ),
        "dk": lambda: max((y - d * (y @ y) / (d @ y)) @ g / (d @ y), c["eta"] * (g @ d) / (d @ d)),
        "dl": lambda: g @ (y - c["t"] * s) / (d @ y),
        "hs-dy": lambda: max(0, min(hs, dy)),
        "fr-prp": lambda: np.clip(prp, -fr, fr),
        "wyl": lambda: w / (g0 @ g0),
        "vls": lambda: -w / (d @ g0),
        "mfr": lambda: c["mu1"] * (g @ g) / (c["mu2"] * abs(g @ d) + c["mu3"] * (g0 @ g0)),
        "yu": lambda: max(0, g @ g - abs(g @ g0)) / (c["mu"] * abs(g @ d) + g0 @ g0),
        "mn": lambda: w / (c["mu"] * abs(g @ d) + g0 @ g0),
        "vmn": lambda: c["mu1"] * w / (c["mu2"] * abs(g @ d) + c["mu3"] * (g0 @ g0)),
        "logistic": lambda: c["mu"] * dy * (1 - g @ s / (d @ y) * dy),
    } | dict.fromkeys(["hs", "hs1", "hs2", "hs3"], lambda: hs)
    return -g + betas[name]() * d


def random_step(seed):
    """g0, g, d and alpha of any relative size, with d descending and d.y positive."""
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 12)
    while True:
        g0, g, d = rng.normal(size=(3, n)) * 10 ** rng.uniform(-2, 2, (3, 1))
        if g0 @ d < 0 and d @ (g - g0) > 1e-2 * norm(d) * norm(g - g0):
            return g0, g, d, 10 ** rng.uniform(-2, 2)


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize("factor", [1, 0.9])
def test_each_rule_is_its_formula(name, factor):
    parameters = {key: value * factor**k for k, (key, value) in enumerate(METHODS[name].defaults.items(), 1)}
    for seed in range(60):
        step = random_step(seed)
        expected = by_the_book(name, *step, parameters)
        got = cgcore.direction(Method(name, **parameters), *step)
        assert norm(got - expected) <= 1e-10 * max(norm(expected), norm(step[1]))


DESCENT_CONSTANTS = [
    (Method("hz"), 7 / 8),
    (Method("dk"), 1 / 2),
    (Method("dk", eta=0.1), 3 / 4),
    (Method("mfr", mu1=1.5, mu2=4), 1 - 1.5 / 4),
    (Method("yu", mu=1.25), 1 - 1 / 1.25),
    (Method("mn"), 1 - 2 / 2.5),
    (Method("vmn", mu1=2, mu2=5), 1 - 2 * 2 / 5),
    (Method("ttdl2", gamma=0.9), 1 - 0.9**2),
    *((Method(name), 1) for name in ["sd", "ttdl", "zzl", "ttdl1", "ttdl3", "ttdl4", "ttdl-theta"]),
]


@pytest.mark.parametrize(("method", "constant"), DESCENT_CONSTANTS, ids=repr)
@seeded
@given(seed=st.integers(0, 2**32))
def test_proven_descent_constants_hold(method, constant, seed):
    g0, g, d, alpha = random_step(seed)
    new = cgcore.direction(method, g0, g, d, alpha)
    assert g @ new <= -constant * (g @ g) + 1e-12 * norm(g) * norm(new)


def test_mn_can_ascend_inside_the_published_range():
    assert -10 * cgcore.direction(Method("mn", mu=1.5), [1], [-10], [-1], 1) == pytest.approx([25])


def quadratic(n):
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
    matrix, b = basis * np.geomspace(1, 30, n) @ basis.T, rng.normal(size=n)
    return matrix, b, lambda x: (x @ matrix @ x / 2 - b @ x, matrix @ x - b)


@pytest.mark.parametrize(
    "method",
    [
        "fr",
        "prp",
        "prp+",
        "hs",
        "cd",
        "ls",
        "dy",
        "hz",
        "dk",
        "dl",
        "hs-dy",
        "fr-prp",
        "scg",
        "wyl",
        "vls",
        "yu",
        "mn",
        "mfr",
        "logistic",
        "zzl",
        "ttdl",
        "ttdl2",
    ],
)
def test_exact_steps_on_a_quadratic_are_linear_cg(method):
    matrix, b, fg = quadratic(12)
    x, residual, d, expected = np.zeros(12), b, b, []
    for _ in range(8):
        step = residual @ residual / (d @ matrix @ d)
        x, new = x + step * d, residual - step * matrix @ d
        residual, d = new, new + new @ new / (residual @ residual) * d
        expected.append(x)
    got = []
    cgcore.minimize(
        fg, np.zeros(12), jac=True, method=method, line_search="exact", maxiter=8, callback=got.append
    )
    np.testing.assert_allclose(got, expected, atol=1e-10)


@pytest.mark.parametrize("search", SEARCHES)
def test_every_rule_runs_with_every_search(search):
    matrix, b, fg = quadratic(6)
    for method in [*METHODS, lambda p: p.gy / p.dy]:
        result = cgcore.minimize(fg, np.zeros(6), jac=True, method=method, line_search=search, gtol=1e-4)
        assert result.success, (method, result.message)
        np.testing.assert_allclose(result.x, np.linalg.solve(matrix, b), atol=1e-3)


def test_a_python_rule_gives_the_bits_of_its_compiled_twin():
    problem = cgcore.problems.get("wood", 8)
    ours, theirs = (
        cgcore.minimize(problem.fg, problem.x0, jac=True, method=method)
        for method in (lambda p: max(p.gy / p.g0g0, 0), "prp+")
    )
    assert ours.success
    assert (ours.nfev, ours.x.tolist()) == (theirs.nfev, theirs.x.tolist())


def test_a_python_rule_sees_every_product():
    g0, g, d, alpha = random_step(1)
    seen = []
    new = cgcore.direction(lambda p: seen.append(p) or 0.25, g0, g, d, alpha)
    y, s, (p,) = g - g0, alpha * d, seen
    np.testing.assert_allclose(new, -g + 0.25 * d)
    np.testing.assert_allclose(
        [p.gg, p.gy, p.yy, p.gd, p.dy, p.dd, p.gg0, p.g0g0, p.dg0, p.alpha, p.gs, p.sy, p.ss],
        [g @ g, g @ y, y @ y, g @ d, d @ y, d @ d, g @ g0, g0 @ g0, d @ g0, alpha, g @ s, s @ y, s @ s],
    )


@pytest.mark.parametrize("beta", [np.nan, np.inf, 1e300])
def test_a_useless_beta_restarts_and_is_counted(beta):
    result = cgcore.minimize(
        quadratic(6)[2], np.zeros(6), jac=True, method=lambda p: beta, trace=True, gtol=1e-6
    )
    assert result.success
    assert result.nrestart == result.trace.restart.sum() == result.nit - 1


def restarts_on_rosenbrock(**options):
    problem = cgcore.problems.get("rosenbrock", 2)
    gradients = [problem.jac(problem.x0)]
    result = cgcore.minimize(
        problem.fg,
        problem.x0,
        jac=True,
        maxiter=15,
        trace=True,
        line_search="exact",
        callback=lambda x: gradients.append(problem.jac(x)),
        **options,
    )
    return np.flatnonzero(result.trace.restart).tolist(), gradients


@pytest.mark.parametrize(
    ("method", "restart", "expected"),
    [("hs", 4, [5, 9, 13]), ("auto", 6, [7, 13]), ("fr", "never", []), ("prp", None, [])],
)
def test_restarts_come_by_the_period(method, restart, expected):
    assert restarts_on_rosenbrock(method=method, restart=restart)[0] == expected


@pytest.mark.parametrize("method", ["dk", "hz"])
def test_the_everyday_rules_restart_in_long_cycles(method):
    problem = cgcore.problems.get("mgh10")
    result = cgcore.minimize(problem.fg, problem.x0, jac=True, method=method, maxiter=80, trace=True, gtol=0)
    cycles = np.diff(np.flatnonzero(result.trace.restart), prepend=1)
    assert 6 * problem.n <= cycles[0] < cycles[1] < cycles[2] <= 24 * problem.n


@pytest.mark.parametrize(("method", "restart"), [("hs", "powell"), ("fr", None), ("cd", None), ("dy", None)])
def test_powell_restarts_when_gradients_are_far_from_orthogonal(method, restart):
    restarts, g = restarts_on_rosenbrock(method=method, restart=restart)
    assert restarts
    assert restarts == [k + 1 for k in range(1, len(g) - 1) if abs(g[k] @ g[k - 1]) >= 0.2 * (g[k] @ g[k])]


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: Method("mn", mu=1), ValueError, r"mu of 'mn' must be in \(1, inf\)"),
        (lambda: Method("logistic", mu=1.01), ValueError, r"\(0, 1\]"),
        (lambda: Method("dl", t=np.nan), ValueError, "t of 'dl'"),
        (lambda: Method("vmn", mu1=3), ValueError, "mu2 must be greater than mu1"),
        (lambda: Method("auto", memory=2.5), ValueError, "whole number"),
        (lambda: Method("hz", mu=2), TypeError, "its parameters are eta"),
        (lambda: Method("hz", eta="1"), TypeError, "must be a number"),
        (lambda: Method("ttdl5"), ValueError, "Did you mean"),
        (lambda: LineSearch("strong-wolfe", c1=0.5), ValueError, "c1 must be less than c2"),
        (lambda: LineSearch("wolfe", first_step="quadric"), ValueError, "Did you mean 'quadratic'"),
        (lambda: LineSearch("cubic", first_step="unit"), TypeError, "its own first step"),
        (lambda: cgcore.direction("auto", [1], [1], [1], 1), ValueError, "no single update"),
        (lambda: cgcore.direction("fr", [1], [1, 2], [1], 1), ValueError, "g_new has shape"),
        (lambda: cgcore.direction("fr", [1], [1], [np.nan], 1), ValueError, "d_old must be finite"),
        (lambda: cgcore.direction("fr", [1], [1], [1], 0), ValueError, "alpha"),
    ],
)
def test_bad_parameters_are_named(make, error, words):
    with pytest.raises(error, match=words):
        make()


def test_names_are_taken_in_any_case():
    assert Method("PRP+") == Method("prp+")
    assert LineSearch("Strong_Wolfe", c2=0.4).parameters == {"c1": 1e-4, "c2": 0.4}


def test_the_trace_has_the_beta_of_the_step_taken_when_a_search_looks_ahead():
    problem = cgcore.problems.get("wood", 4)
    trace = cgcore.minimize(
        problem.fg, problem.x0, jac=True, method="fr", line_search="grippo-lucidi", restart="never", norm=2,
        maxiter=4, trace=True,
    ).trace  # fmt: skip
    assert trace.beta[1:] == pytest.approx([0, *(trace.gnorm[1:-1] / trace.gnorm[:-2]) ** 2])
