"""A solve that goes on with other tolerances, or on another objective."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from objectives import FORMS, Valley, assert_same_run, in_form

from cgcore import Solver, Status, minimize


@pytest.mark.parametrize("form", ["pair", "separate", None])
@pytest.mark.parametrize("first", [{}, {"gtol": 1e-1}, {"ftol": 1e-2, "gtol": 1e-9}])
@pytest.mark.parametrize("n", [5, 80])
def test_a_finished_solve_can_be_tightened(n, first, form, tmp_path):
    valley = Valley((n,))
    objective = in_form(form, valley.f, valley.g)
    solver = Solver(valley.x0, **first)
    loose = solver.run(**objective)
    assert loose.success
    solver.resume(gtol=1e-7, ftol=0)
    solver.save(tmp_path / "saved")
    tight = solver.run(**objective)
    assert tight.success, tight.message
    assert abs(valley.g(tight.x)).max() <= 1.3e-7
    assert_same_run(Solver.load(tmp_path / "saved").run(**objective), tight)


def test_tightening_takes_the_path_of_a_tight_solve():
    valley = Valley((80,))
    (solver := Solver(valley.x0, gtol=1e-2, precond="pairs")).run(valley.f, jac=valley.g)
    solver.resume(gtol=1e-8)
    assert not solver.done
    whole = minimize(valley.f, valley.x0, jac=valley.g, gtol=1e-8, precond="pairs")
    assert_same_run(solver.run(valley.f, jac=valley.g), whole)


def test_a_tolerance_that_failed_can_be_loosened():
    valley = Valley()
    solver = Solver(valley.x0, gtol=1e-12)
    noisy = solver.run(valley.f, jac=lambda x: valley.g(x) + 1e-7 * np.cos(1e20 * x))
    assert noisy.status == Status.NO_PROGRESS
    solver.resume(gtol=1e-4)
    assert (solver.done, solver.result.success, solver.result.nfev) == (True, True, noisy.nfev)


def test_a_bad_tolerance_changes_nothing():
    valley = Valley()
    before = (solver := Solver(valley.x0)).run(valley.f, jac=valley.g)
    with pytest.raises(ValueError, match="gtol_rel"):
        solver.resume(gtol=1e-9, gtol_rel=-1)
    assert solver.done
    assert_same_run(solver.result, before)


@pytest.mark.parametrize("form", [*FORMS, None])
@pytest.mark.parametrize("maxfev", [20, None])
def test_a_checkpoint_notices_another_objective(maxfev, form, tmp_path):
    valley = Valley()
    (solver := Solver(valley.x0, maxfev=maxfev)).run(**in_form(form, valley.f, valley.g))
    solver.save(tmp_path / "saved")
    (solver := Solver.load(tmp_path / "saved")).resume(maxfev=2000)
    with pytest.warns(RuntimeWarning, match="not the one that this checkpoint was saved from"):
        result = solver.run(**in_form(form, lambda x: 3 + valley.f(x - 0.1), lambda x: valley.g(x - 0.1)))
    assert (result.success, result.fun) == (True, 3 + valley.f(result.x - 0.1))
    assert_allclose(result.x, valley.centre + 0.1, atol=1e-3)


def test_a_large_constant_hides_no_change(tmp_path):
    valley = Valley()
    (solver := Solver(valley.x0)).run(lambda x: 1e9 + valley.f(x), jac=valley.g)
    solver.save(tmp_path / "saved")
    with pytest.warns(RuntimeWarning, match="not the one"):
        Solver.load(tmp_path / "saved").run(
            lambda x: 1e9 + valley.f(x - 0.1), jac=lambda x: valley.g(x - 0.1)
        )


def test_noise_is_not_another_objective(tmp_path, recwarn):
    valley, noise = Valley(), np.random.default_rng(0).normal
    fg = lambda x: (valley.f(x) + noise(0, 1e-4), valley.g(x))  # noqa: E731
    (solver := Solver(valley.x0, maxfev=5)).run(fg, jac=True)
    solver.save(tmp_path / "saved")
    assert Solver.load(tmp_path / "saved").run(fg, jac=True).nfev == 10
    assert not recwarn
