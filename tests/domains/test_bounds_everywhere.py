"""Bounds through the other front ends."""

import numpy as np
import pytest
from embedding_support import START, bits, c_objective, drive, quiet_rosenbrock
from objectives import in_form
from planted import Planted

from cgcore import Bounds, Compiled, Solver, Status, minimize, minimize_many
from cgcore._cli import main

pytestmark = pytest.mark.on_each_device


@pytest.mark.parametrize("n", [6, 40])
@pytest.mark.parametrize("options", [{}, {"method": "dk"}, {"method": "hs1"}, {"precond": lambda g: g / 20}])
def test_a_checkpoint_from_any_moment_goes_on_to_the_same_bits(tmp_path, options, n):
    p, paths, code = Planted(4, n, condition=4), [], {k: v for k, v in options.items() if callable(v)}

    def save(*_):
        if len(paths) < 25:
            paths.append(tmp_path / str(len(paths)))
            solver.save(paths[-1])

    solver = Solver(p.x0, bounds=p.bounds, callback=save, **options)
    expected = solver.run(lambda x: (save(), p.f(x))[1], jac=lambda x: (save(), p.g(x))[1])
    p.check(expected)
    for path in paths:
        result = Solver.load(path, **code).run(p.f, jac=p.g)
        assert bits(result) == bits(expected)
        assert np.array_equal(result.active_mask, expected.active_mask)


@pytest.mark.parametrize("form", ["pair", "separate"])
@pytest.mark.parametrize("budget", [{"maxfev": 2}, {"maxiter": 1}])
def test_budgets_that_are_granted_anew_leave_the_path_alone(form, budget):
    p = Planted(5, 40)
    solver, objective = Solver(p.x0, bounds=p.bounds, method="dk", **budget), in_form(form, p.f, p.g)
    while not (result := solver.run(**objective)).success:
        assert result.status in (Status.MAXFEV, Status.MAXITER)
    p.check(result)


@pytest.mark.on_host_alone
def test_ask_and_tell_and_compiled_objectives():
    bounds = Bounds(np.linspace(-1, 0.3, 6), 0.8)
    expected = minimize(quiet_rosenbrock, START, jac=True, bounds=bounds)
    drive(solver := Solver(START, bounds=bounds))
    assert bits(solver.result) == bits(expected)
    assert bits(minimize(Compiled(c_objective("rosenbrock")), START, bounds=bounds)) == bits(expected)


TOPS = np.array([0.5, np.inf, 0.8])[:, None] * np.ones(6)


@pytest.mark.parametrize("is_compiled", [True, False])
@pytest.mark.parametrize(
    ("bounds", "tops"),
    [
        (Bounds(ub=0.5), TOPS[[0, 0, 0]]),
        ([(None, top) for top in np.linspace(0.5, 2, 6)], [np.linspace(0.5, 2, 6)] * 3),
        (Bounds(ub=TOPS), TOPS),
        (Bounds(ub=TOPS[:, :1]), TOPS),
        ([[(None, top) for top in row] for row in TOPS], TOPS),
    ],
)
@pytest.mark.on_host_alone
def test_many_problems_share_bounds_or_have_their_own(bounds, tops, is_compiled):
    starts = START * np.array([[1], [0.5], [-1]])
    objective = (
        {"fun": Compiled(c_objective("rosenbrock"))}
        if is_compiled
        else {"fun": quiet_rosenbrock, "jac": True}
    )
    many = minimize_many(starts=starts, bounds=bounds, **objective)
    for row, top in enumerate(tops):
        one = minimize(quiet_rosenbrock, starts[row], jac=True, bounds=Bounds(ub=top))
        assert (many.x[row].tobytes(), many.nfev[row]) == (one.x.tobytes(), one.nfev)
        assert np.array_equal(many.active_mask[row], one.active_mask)


@pytest.mark.parametrize("way", ["in turn", "vectorized", "compiled"])
@pytest.mark.parametrize("form", ["sides", "pairs", "masked"])
@pytest.mark.parametrize("void", [np.nan, -np.inf])
def test_a_row_with_no_start_needs_no_sound_bounds(void, form, way):
    def solve(starts, tops):
        pairs = np.stack([np.full_like(tops, -2), tops], axis=-1)
        bounds = {"sides": Bounds(-2, tops), "masked": Bounds(-2, np.ma.masked_invalid(tops))}.get(
            form, pairs
        )
        if way == "compiled":
            return minimize_many(Compiled(c_objective("rosenbrock")), starts, bounds=bounds)
        fun = lambda x: (np.sum((x - 1) ** 2, axis=-1), 2 * (x - 1))  # noqa: E731
        return minimize_many(fun, starts, jac=True, bounds=bounds, vectorized=way == "vectorized")

    starts, tops = np.tile(START, (3, 1)), np.linspace(0.5, 2, 18).reshape(3, 6)
    expected, tops[1] = solve(starts, tops), void
    with pytest.raises(ValueError, match=r"the bounds of x\[1, 0\]"):
        solve(starts, tops)
    starts[1] = void
    result = solve(starts, tops)
    assert result.status.tolist() == [Status.CONVERGED, Status.NOT_FINITE, Status.CONVERGED]
    assert np.array_equal(result.x[::2], expected.x[::2])
    assert np.array_equal(result.active_mask[::2], expected.active_mask[::2])


def test_many_problems_refuse_bounds_for_other_rows():
    with pytest.raises(ValueError, match="starts has shape"):
        minimize_many(pytest.fail, np.zeros((2, 6)), bounds=Bounds(ub=TOPS))


def test_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "roots.py").write_text(
        "import math\nf = lambda x: sum(v + math.sqrt(v) ** 5 for v in x[:2]) - x[2]"
    )
    np.save("start.npy", [-1.0, 2, 0])
    np.save("lower.npy", [0, 0.5, -np.inf])
    arguments = [
        "solve",
        "roots.py:f",
        "--x0",
        "start.npy",
        "--lower",
        "lower.npy",
        "--upper",
        "3",
        "--out",
        "x.npy",
    ]
    assert main(arguments) == 0
    assert np.load("x.npy").tolist() == [0, 0.5, 3]
    assert (
        main(["solve", "torsion:100"])
        == main(["solve", "rosenbrock", "--lower", "-inf", "--upper", "-1e-1"])
        == 0
    )
    assert "on a bound" in capsys.readouterr().out
    assert main(["solve", "rosenbrock", "--lower", "1", "--upper", "0"]) == 2
