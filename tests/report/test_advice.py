"""What a solve that a budget stopped says: hints that are true, and a warning if it has fitted noise."""

from types import SimpleNamespace

import numpy as np
import pytest
import stiff
from embedding_support import bits
from fields import Membrane, Reflections, Several, Smoothing, laplacian

from cgcore import Method, Solver, minimize, minimize_many
from cgcore.manifolds import Sphere

MESH = stiff.grid(30)


def hints(problem=MESH, **options):
    message = minimize(problem.fg, problem.x0, jac=True, **{"maxfev": 40, "gtol": 0} | options).message
    assert "\n" not in message
    names = ("expensive", "grid", "hess_sparsity", "precond", "method")
    return {name for name in names if f"{name}=" in message}


def test_a_hint_names_only_what_is_missing_and_could_apply():
    assert hints() == {"expensive", "grid", "hess_sparsity"}
    assert hints(expensive=True) == hints(maxfev=5) == {"grid", "hess_sparsity"}
    assert hints(method=Method("auto", memory=5)) == {"grid", "hess_sparsity"}
    assert hints(precond=np.ones(900)) == hints(Smoothing(), grid=(20, 30)) == {"expensive"}
    assert hints(SimpleNamespace(fg=MESH.fg, x0=MESH.x0 + 1), manifold=Sphere()) == {"expensive", "grid"}
    assert hints(stiff.grid(12), maxfev=5) == {"hess_sparsity"}
    assert hints(method="dk") == {"method", "hess_sparsity"}
    assert hints(Membrane((64, 64)), maxfev=9) == hints(hess_sparsity=MESH.matrix) == hints(gtol=1e9) == set()


def test_each_hint_helps():
    def calls(problem, **options):
        return minimize(problem.fg, problem.x0, jac=True, gtol_rel=1e-6, **options).nfev

    assert calls(MESH) > 1.3 * max(calls(MESH, grid=(30, 30)), calls(MESH, hess_sparsity=MESH.matrix))
    assert calls(MESH, method="dk") > calls(MESH)


def test_a_slow_solve_of_few_variables_is_pointed_to_a_full_matrix():
    assert "precond" in hints(stiff.full(300, 1e9), maxfev=1200)


def error(problem, result):
    return np.linalg.norm(result.x - problem.truth) / np.linalg.norm(problem.x0 - problem.truth)


@pytest.mark.parametrize("budget", [{"maxiter": 50}, {"maxfev": 40, "expensive": True}, {"maxiter": 10**5}])
@pytest.mark.parametrize("offset", [0, 1000])
def test_a_ruined_model_comes_with_a_warning_whose_advice_works(offset, budget):
    problem = Reflections(damping=1e-8, offset=offset)
    with pytest.warns(RuntimeWarning, match="fitting noise.*ftarget") as said:
        ruined = minimize(problem.fg, problem.x0, jac=True, **budget)
    assert (len(said), said[0].filename) == (1, __file__)
    assert str(said[0].message) in ruined.message
    assert "Raise max" not in ruined.message
    corner = int(ruined.message.split("after iteration ")[1].split(",")[0])
    for remedy in {"maxiter": corner - 1}, {"ftarget": problem.misfit_of_noise}:
        stopped = minimize(problem.fg, problem.x0, jac=True, **budget | remedy)
        assert error(problem, stopped) < 1 < error(problem, ruined) / 3


@pytest.mark.parametrize(
    "problem",
    [
        Reflections(damping=0.01),
        Reflections(damping=1e-8, noise=0),
        Membrane((64, 64)),
        Several([Reflections(damping=0.01), Membrane((30, 30))], [1, 1e4]),
    ],
    ids=["regularised", "clean", "elliptic", "unequal units"],
)
def test_no_budget_brings_a_false_warning(problem):
    solver = Solver(problem.x0, maxiter=1, gtol=0, grid=getattr(problem, "grid", None), expensive=True)
    assert not any("noise:" in solver.run(problem.fg, jac=True).message for _ in range(60))


def test_a_stiff_first_step_brings_no_false_warning():
    """It makes nearly all of the decrease, and x then grows. But f has no floor."""
    walls = np.pad(np.zeros((47, 47)), (1, 0), constant_values=1e3)

    def fg(u):
        flux = laplacian(u, [("free", "free")] * 2)
        return np.sum(walls * (u - 1) ** 2 + u * flux) / 2, walls * (u - 1) + flux

    solver = Solver(0 * walls, maxiter=2)
    assert not any("noise:" in solver.run(fg, jac=True).message for _ in range(40))


def test_a_penalty_that_is_cooled_too_far_brings_it():
    solver = Solver(Reflections(0).x0, maxiter=15, expensive=True)
    for damping in 1, 0.1, 0.01:
        solver.run(Reflections(damping).fg, jac=True)
        solver.restart()
    with pytest.warns(RuntimeWarning, match="fitting noise"):
        solver.run(Reflections(1e-8).fg, jac=True)


def test_a_batch_is_not_pointed_to_a_grid():
    (message,) = minimize_many(MESH.fg, [MESH.x0], jac=True, maxiter=30).message
    assert ("expensive=" in message, "grid=" in message) == (True, False)


def test_a_solve_with_no_budget_is_after_the_minimum():
    problem = Reflections(damping=1e-8)
    assert "fitting" not in minimize(problem.fg, problem.x0, jac=True).message


def test_the_warning_outlives_checkpoints_comes_once_and_ends_with_its_objective(tmp_path):
    problem = Reflections(damping=1e-8)
    solver = Solver(problem.x0, maxiter=40)
    with pytest.warns(RuntimeWarning):
        whole = minimize(problem.fg, problem.x0, jac=True, maxiter=40)
    while not solver.done:
        solver.save(tmp_path / "saved")
        solver = Solver.load(tmp_path / "saved")
        solver.tell(*problem.fg(solver.ask()))
    with pytest.warns(RuntimeWarning, match="fitting noise"):
        first = solver.result
    assert (bits(solver.result), first.message) == (bits(whole), whole.message)
    solver.restart()
    assert "fitting" not in solver.run(Reflections(damping=0.01).fg, jac=True).message
