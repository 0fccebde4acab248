"""`grid` as a mask of active cells, and as a list of fields."""

import numpy as np
import pytest
from embedding_support import bits
from fields import Island, Membrane, Several
from numpy.testing import assert_allclose

from cgcore import Bounds, Solver, minimize

pytestmark = pytest.mark.on_each_device

ROW, COLUMN = np.mgrid[-1:1:48j, -1:1:40j]
DISC = np.hypot(ROW, COLUMN) < 0.9
MASKS = {"disc": DISC, "corner": (ROW < 0) | (COLUMN < 0), "slope": np.sin(4 * COLUMN) / 3 - 0.5 < ROW}


def solve(problem, **options):
    result = minimize(problem.fg, problem.x0, jac=True, **{"grid": problem.grid, "maxfev": 2000} | options)
    assert result.success, result.message
    return result


@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
@pytest.mark.parametrize("mask", MASKS)
def test_a_mask_brings_the_filter_to_the_active_cells(mask, dtype):
    problem = Island(MASKS[mask], dtype)
    told, flat = (solve(problem, gtol_rel=1e-5, grid=grid) for grid in (problem.grid, None))
    assert (told.metric, told.x.dtype) == ("spectral", dtype)
    assert_allclose(told.x, problem.solution, atol=2e-3)
    assert told.nfev < flat.nfev / 2


def test_inactive_margins_change_no_bit():
    problem = Island(np.ones((30, 24), bool))
    framed = solve(problem, grid=np.pad(problem.grid, ((3, 0), (5, 2))))
    assert bits(framed) == bits(solve(problem)) == bits(solve(problem, grid=[30, 24]))


def test_the_solver_keeps_its_own_mask(tmp_path):
    problem, mask = Island(DISC), DISC.copy()
    solver = Solver(problem.x0, grid=mask)
    mask[:] = False
    solver.save(tmp_path / "saved")
    assert bits(Solver.load(tmp_path / "saved").run(problem.fg, jac=True)) == bits(solve(problem))


@pytest.mark.parametrize("expensive", [False, True])
@pytest.mark.parametrize("unit", [1, 30, 1e4])
def test_each_field_has_its_own_scale_and_gains(unit, expensive):
    problem = Several([Membrane((40, 32)), Island(DISC), Membrane((20, 24))], [1, unit, 1 / unit])
    result = solve(problem, expensive=expensive)
    assert_allclose(result.x / problem.units, problem.solution, atol=1e-3)
    assert result.nfev < 120


def test_a_field_whose_gradient_is_lost_in_float32_is_found():
    problem = Several([Membrane((30, 30), dtype="f4"), Membrane((24, 24), dtype="f4")], [1, 1e6])
    result = minimize(
        lambda x: (problem.fg(x)[0] + 1, problem.fg(x)[1]),
        problem.x0,
        jac=True,
        grid=problem.grid,
        expensive=True,
        maxfev=300,
    )
    assert_allclose(result.x / problem.units, problem.solution, atol=0.02)


def test_a_few_numbers_beside_a_field_are_no_line():
    """Transformed along their axis, their units would be mixed."""
    field, weights = Membrane((32, 32)), np.array([1e-3, 1e3, 1, 1e2, 1e-2])

    def fg(x):
        f, g = field.fg(x[:-5].reshape(32, 32))
        return f + weights @ (x[-5:] - 1) ** 2 / 2, np.r_[g.ravel(), weights * (x[-5:] - 1)]

    result = minimize(fg, np.zeros(1029), jac=True, grid=[(32, 32), 5], expensive=True, maxfev=70)
    assert_allclose(result.x, np.r_[field.solution.ravel(), np.ones(5)], atol=1e-4)


def test_a_field_that_f_does_not_depend_on_stays_where_it_is():
    field = Membrane((32, 32))

    def fg(x):
        f, g = field.fg(x[:1024].reshape(32, 32))
        return f, np.r_[g.ravel(), np.zeros(400)]

    result = minimize(fg, np.ones(1424), jac=True, grid=[(32, 32), (20, 20)], gtol=1e-7, maxfev=50)
    assert (result.success, result.metric) == (True, "spectral")
    assert (result.x[1024:] == 1).all()


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("bounds", [None, Bounds(0, 0.8)])
def test_ask_and_tell_and_checkpoints_give_the_same_bits(bounds, dtype, tmp_path):
    problem = Several([Island(DISC[::2, ::2], dtype), Membrane((12, 14), dtype=dtype)], [1, 5])
    options = {"grid": problem.grid, "bounds": bounds, "gtol_rel": 1e-4, "expensive": True}
    whole, solver = solve(problem, **options), Solver(problem.x0, **options)
    while not solver.done:
        solver.save(tmp_path / "saved")
        solver = Solver.load(tmp_path / "saved")
        solver.tell(*problem.fg(solver.ask()))
    assert (bits(solver.result), whole.metric) == (bits(whole), "spectral")


@pytest.mark.parametrize(
    ("grid", "error", "words"),
    [
        (np.eye(5, dtype=bool), ValueError, "12 elements: 5 of its cells are true"),
        (np.eye(3, 4, dtype=bool), ValueError, r"as in x0\[grid\]"),
        (np.zeros((3, 4), bool), ValueError, "0 of its cells"),
        (np.ones((3, 4), int), TypeError, r"astype\(bool\)"),
        (np.ones((3, 4)), TypeError, "not an array of float64"),
        ([(2, 3), (2, 2)], ValueError, r"its fields have 6 \+ 4 cells"),
        ([(3, 4), (0, 2)], ValueError, r"grid\[1\] has no cells"),
        ([(3, 4), (-1, 2), (1, 2)], ValueError, r"grid\[1\] has no cells"),
        ([[True] * 4] * 3, TypeError, "a boolean array"),
        ([(2, 3), None], TypeError, "grid must be a shape"),
        ([[(2, 3), (2, 3)]], TypeError, "grid must be a shape"),
    ],
)
def test_a_grid_that_does_not_fit_is_refused(grid, error, words):
    with pytest.raises(error, match=words):
        minimize(pytest.fail, np.zeros(12), grid=grid)
