"""Each mechanism of the default method, by the behaviour that it exists for."""

import numpy as np
import pytest
from checkpoint_bytes import arrays_of

import cgcore
from cgcore import Method
from cgcore._core.engine import switch_off


@pytest.mark.parametrize("n", [200, 1000, 5000])
def test_under_a_metric_conjugate_pairs_give_linear_cg_at_one_call_a_step(n):
    weights = np.linspace(1, 1e3, n)  # evenly spaced, so that rounding does not slow linear CG itself
    quadratic = {
        "fun": lambda x: (weights @ x**2 / 2, weights * x),
        "x0": np.ones(n),
        "jac": True,
        "gtol": 1e-8,
    }
    linear_cg = cgcore.minimize(**quadratic, method="hs", line_search="exact")
    result = cgcore.minimize(**quadratic, precond=np.ones(n))  # so that no diagonal is learned
    assert result.success
    assert result.nfev < 1.1 * linear_cg.nit


@pytest.mark.parametrize("n", [100, 1000, 5000])
def test_the_diagonal_undoes_bad_scaling(n):
    weights = np.geomspace(1, 1e8, n)
    result = cgcore.minimize(lambda x: (weights @ x**2 / 2, weights * x), np.ones(n), jac=True, gtol=1e-6)
    assert result.success
    assert result.nfev < 300  # plain CG takes tens of thousands


def test_stale_pairs_are_dropped_in_a_curved_valley():
    problem = cgcore.problems.get("rosenbrock", 2000)
    x0 = problem.x0 + 0.01 * np.random.default_rng(1).normal(size=2000)
    result = cgcore.minimize(problem.fg, x0, jac=True, gtol=1e-6)
    assert result.success
    assert result.nfev < 150


def pairs_held(problem, iterations, path, **options):
    solver = cgcore.Solver(problem.x0, maxiter=iterations, **options)
    while not solver.done:
        solver.tell(*problem.fg(solver.ask()))
    solver.save(path)
    return sum(".pair" in name and name.endswith(".s") for name in arrays_of(path.read_bytes()))


def test_spent_pairs_are_dropped_unless_the_memory_was_chosen(tmp_path):
    problem = cgcore.problems.get("rotated-quadratic")
    assert pairs_held(problem, 50, tmp_path / "default.npz") == 2
    assert pairs_held(problem, 50, tmp_path / "chosen.npz", method=Method("auto", memory=10)) == 10


@pytest.mark.parametrize(
    "name", ["rotated-quadratic", "minimal-surface", "logistic-regression", "deblurring"]
)
def test_dropping_spent_pairs_costs_next_to_no_calls(name):
    problem = cgcore.problems.get(name)
    default, full = (
        cgcore.minimize(problem.fg, problem.x0, jac=True, method=method, gtol=1e-5)
        for method in ("auto", Method("auto", memory=10))
    )
    assert default.success
    assert default.nfev <= 1.1 * full.nfev


def test_a_polynomial_fit_of_condition_1e14_is_solved():
    t = np.linspace(0, 3, 30)
    design = np.vander(t, 8)
    target = np.sin(2 * t)
    result = cgcore.minimize(
        lambda c: (np.sum((design @ c - target) ** 2), 2 * (design @ c - target) @ design),
        np.ones(8),
        jac=True,
        gtol=1e-7,
    )
    assert result.success
    np.testing.assert_allclose(design @ result.x, design @ np.linalg.lstsq(design, target)[0], atol=1e-6)


@pytest.mark.parametrize("n", [12, 600, 6000])
@pytest.mark.parametrize(("f_unit", "x_unit"), [(2.0**40, 1), (2.0**-40, 2.0**20), (2.0**300, 2.0**-100)])
def test_units_do_not_change_the_path(n, f_unit, x_unit):
    problem = cgcore.problems.get("wood", n)

    def in_units(x):
        f, g = problem.fg(x / x_unit)
        return f * f_unit, g * (f_unit / x_unit)

    plain = cgcore.minimize(problem.fg, problem.x0, jac=True, gtol_rel=1e-9)
    scaled = cgcore.minimize(in_units, problem.x0 * x_unit, jac=True, gtol_rel=1e-9)
    assert plain.success
    assert scaled.nfev == plain.nfev
    np.testing.assert_allclose(scaled.x / x_unit, plain.x, rtol=1e-9)


@pytest.mark.parametrize("memory", [1, 2, 3, 128])
@pytest.mark.parametrize("n", [4, 400, 4400])
def test_any_memory_converges(n, memory):
    problem = cgcore.problems.get("wood", n)
    result = cgcore.minimize(
        problem.fg, problem.x0, jac=True, method=Method("auto", memory=memory), gtol=1e-7
    )
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-5)


def test_the_passes_and_the_recursion_give_the_same_iterates(request):
    """Variables that f ignores lengthen the vectors past the point where one takes over from the other."""
    request.addfinalizer(switch_off)
    switch_off("learned_diagonal")  # whose rate depends on n
    problem = cgcore.problems.get("wood", 40)

    def path(n):
        seen = []

        def fg(x):
            f, g = problem.fg(x[:40])
            return f, np.pad(g, (0, n - 40))

        start = np.pad(problem.x0 + np.linspace(0, 0.1, 40), (0, n - 40))
        cgcore.minimize(
            fg,
            start,
            jac=True,
            method=Method("auto", memory=5),
            precond="pairs",
            maxiter=25,
            callback=lambda x: seen.append(x[:40]),
        )
        return seen

    np.testing.assert_allclose(path(40), path(1000), atol=1e-7)


@pytest.mark.parametrize("method", ["auto", "dk"])
def test_a_separate_jac_is_skipped_where_the_value_settles_a_trial(method):
    problem = cgcore.problems.get("rosenbrock", 2)
    result = cgcore.minimize(problem.fun, problem.x0, jac=problem.jac, method=method)
    assert result.success
    assert result.njev < result.nfev
