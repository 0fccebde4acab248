"""`cgcore.ase.CG`."""

import numpy as np
import pytest

import cgcore
from cgcore import Bounds, Status

pytest.importorskip("ase", reason="needs the extra `ase`")
from ase import filters
from ase.build import add_adsorbate, bulk, fcc100, fcc111
from ase.calculators.emt import EMT
from ase.cluster import Icosahedron
from ase.constraints import FixAtoms, FixBondLengths, FixCom, FixConstraint, FixedPlane, Hookean
from ase.io import read
from ase.mep import NEB
from ase.optimize import BFGS

CG = cgcore.ase.CG


class Watched(EMT):
    def __init__(self, spoil=None):
        super().__init__()
        self.visited, self.spoil = [], spoil

    def calculate(self, atoms, *args):
        super().calculate(atoms, *args)
        self.visited.append(atoms.positions.copy())
        if self.spoil:
            self.spoil(self)


def prepared(atoms, spread=0.1, spoil=None):
    atoms.rattle(spread, seed=1)
    atoms.calc = Watched(spoil)
    return atoms


def cluster(**settings):
    return prepared(Icosahedron("Cu", 2), **settings)


def largest_force(atoms):
    return np.linalg.norm(atoms.get_forces(), axis=1).max()


def assert_relaxes_as_bfgs_does(build, wrap=lambda atoms: atoms, **options):
    atoms, reference = build(), build()
    assert CG(wrap(atoms), logfile=None, **options).run(fmax=1e-3, steps=200)
    assert BFGS(wrap(reference), logfile=None).run(fmax=1e-3, steps=500)
    assert atoms.get_potential_energy() == pytest.approx(reference.get_potential_energy(), abs=1e-4)
    return atoms


@pytest.mark.parametrize(
    "options", [{}, {"method": "dk"}, {"method": "prp+"}, {"precond": "dense"}, {"precond": np.full(39, 0.1)}]
)
def test_a_cluster(options):
    assert largest_force(assert_relaxes_as_bfgs_does(cluster, **options)) < 1e-3


def test_the_calculator_runs_only_for_the_solver():
    optimizer = CG(atoms := cluster(), logfile=None)
    assert optimizer.run(fmax=1e-4)
    assert len(atoms.calc.visited) == optimizer.result.nfev < 1.5 * optimizer.nsteps
    np.testing.assert_array_equal(atoms.positions, atoms.calc.visited[-1])


def test_the_log_the_trajectory_and_observers(tmp_path, capsys):
    atoms, energies = cluster(), []
    with CG(atoms, trajectory=tmp_path / "relax.traj") as optimizer:
        optimizer.attach(lambda: energies.append(atoms.get_potential_energy()))
        verdicts = list(optimizer.irun(fmax=0.01))
    assert verdicts == [False] * optimizer.nsteps + [True]
    assert [image.get_potential_energy() for image in read(tmp_path / "relax.traj", ":")] == energies
    assert energies == sorted(energies, reverse=True)
    assert capsys.readouterr().out.count("CG: ") == len(energies) == optimizer.nsteps + 1


def test_a_run_in_parts_is_one_run():
    whole, parts = cluster(), cluster()
    CG(whole, logfile=None).run(fmax=1e-4)
    optimizer = CG(parts, logfile=None)
    assert (optimizer.run(fmax=1e-4, steps=3), optimizer.nsteps) == (False, 3)
    assert optimizer.run(fmax=0.05)
    assert optimizer.run(fmax=1e-4)
    np.testing.assert_array_equal(parts.calc.visited, whole.calc.visited)


@pytest.mark.parametrize("change", ["positions", "elements", "count", "constraint"])
def test_a_change_between_runs_starts_afresh(change):
    (optimizer := CG(atoms := cluster(), logfile=None)).run(steps=3)
    if change == "positions":
        atoms.rattle(0.1)
    elif change == "elements":
        atoms.symbols[0] = "Ni"
    elif change == "count":
        del atoms[-1]
    else:
        atoms.set_constraint(FixAtoms(range(6)))
    fresh = atoms.copy()
    atoms.calc, fresh.calc = EMT(), EMT()
    assert optimizer.run(fmax=0.01)
    assert CG(fresh, logfile=None).run(fmax=0.01)
    np.testing.assert_allclose(atoms.positions, fresh.positions, atol=1e-9)


@pytest.mark.parametrize(
    "constraint",
    [FixAtoms(range(4)), FixedPlane([4, 11], (1, 0, 0)), FixCom(), FixBondLengths([(8, 9), (4, 11)])],
)
def test_constraints(constraint):
    def slab():
        atoms = prepared(fcc111("Al", (2, 2, 3), vacuum=6))
        atoms.set_constraint(constraint.copy())
        return atoms

    start, relaxed = slab(), assert_relaxes_as_bfgs_does(slab)
    start.set_positions(relaxed.positions)
    np.testing.assert_allclose(start.positions, relaxed.positions, atol=1e-8)


@pytest.mark.parametrize(
    "wrap",
    [
        filters.FrechetCellFilter,
        filters.UnitCellFilter,
        filters.StrainFilter,
        lambda atoms: filters.Filter(atoms, indices=[2, 0]),
        lambda atoms: filters.UnitCellFilter(atoms, constant_volume=True, cell_factor=1.0),
        lambda atoms: filters.FrechetCellFilter(atoms, hydrostatic_strain=True, scalar_pressure=0.05),
        lambda atoms: filters.FrechetCellFilter(atoms, constant_volume=True),
        lambda atoms: filters.UnitCellFilter(atoms, mask=[1, 0, 1, 0, 0, 0]),
    ],
)
def test_cell_filters(wrap):
    def crystal():
        atoms = bulk("Cu", cubic=True)
        atoms.set_cell(atoms.cell @ [[1.06, 0.02, 0], [0.02, 0.97, 0], [0, 0, 1.03]], scale_atoms=True)
        return prepared(atoms, 0.03)

    assert_relaxes_as_bfgs_does(crystal, wrap)


@pytest.mark.parametrize("method", ["auto", "dk", "prp+"])
@pytest.mark.parametrize("maxstep", [None, 0.03])
def test_no_trial_moves_an_atom_beyond_maxstep_wherever_the_origin_is(method, maxstep):
    atoms = cluster(spread=0.4)
    atoms.translate([500, 0, 0])
    optimizer, before, seen = (
        CG(atoms, logfile=None, maxstep=maxstep, method=method),
        atoms.get_positions(),
        0,
    )
    for _ in optimizer.irun(fmax=0.01):
        assert np.linalg.norm(atoms.calc.visited[seen:] - before, axis=2).max() <= (maxstep or 0.2) + 1e-9
        before, seen = atoms.get_positions(), len(atoms.calc.visited)
    assert largest_force(atoms) < 0.01


def test_maxstep_may_change_between_runs():
    optimizer = CG(atoms := cluster(spread=0.3), None, None, 0.1)
    for maxstep in (0.1, 0.01, 0.05):
        optimizer.maxstep, before = maxstep, atoms.get_positions()
        optimizer.run(steps=1)
        assert np.linalg.norm(atoms.positions - before, axis=1).max() == pytest.approx(maxstep)
    with pytest.raises(ValueError, match="maxstep must be"):
        optimizer.maxstep = -1


def test_bounds_hold_and_forces_against_them_do_not_count():
    atoms = cluster()
    low, high = atoms.positions - 0.02, atoms.positions + 0.02
    assert (optimizer := CG(atoms, logfile=None, bounds=Bounds(low, high))).run(fmax=1e-3, steps=100)
    assert ((low <= atoms.calc.visited) & (atoms.calc.visited <= high)).all()
    assert largest_force(atoms) > 0.1
    assert np.abs(atoms.get_forces()[optimizer.result.active_mask == 0]).max() < 1e-3


def test_relaxed_atoms_outside_the_bounds_have_not_converged():
    CG(atoms := cluster(), logfile=None).run(fmax=1e-3)
    top = atoms.positions.max() - 0.1
    assert CG(atoms, logfile=None, bounds=Bounds(None, top)).run(fmax=0.01)
    assert atoms.positions.max() <= top


@pytest.mark.parametrize("constraint", [FixAtoms(range(6)), FixCom()])
def test_bounds_that_fight_a_constraint_are_refused(constraint):
    (atoms := cluster()).set_constraint(constraint)
    assert CG(atoms, logfile=None, bounds=Bounds(-99, 99)).run()
    start = atoms.get_positions()
    with pytest.raises(ValueError, match="bounds and a constraint both decide row 0"):
        CG(atoms, logfile=None, bounds=Bounds(start + 0.1, None)).run()
    np.testing.assert_allclose(atoms.positions, start, atol=1e-12)


@pytest.mark.parametrize("length", [2.2, 3.2])
def test_a_constraint_that_is_not_met_at_the_start(length):
    def stretched():
        (atoms := cluster(spread=0.01)).set_constraint(FixBondLengths([(0, 1)], bondlengths=[length]))
        return atoms

    assert assert_relaxes_as_bfgs_does(stretched).get_distance(0, 1) == pytest.approx(length)


def test_the_result_and_the_bar_follow_fmax(capsys):
    pytest.importorskip("tqdm")
    optimizer = CG(atoms := cluster(), logfile=None, progress=True)
    assert (optimizer.run(steps=2), optimizer.result.success) == (False, False)
    assert capsys.readouterr().err.endswith("\n")
    assert (optimizer.run(), optimizer.result.status) == (True, Status.CONVERGED)
    assert capsys.readouterr().err.endswith("\n")
    np.testing.assert_array_equal(optimizer.result.x, atoms.positions)


def test_a_budget_ends_the_run_and_the_next_goes_on():
    optimizer = CG(atoms := cluster(), logfile=None, maxfev=4)
    assert not optimizer.run(fmax=1e-3)
    assert (optimizer.result.status, len(atoms.calc.visited)) == (Status.MAXFEV, 4)
    assert any(optimizer.run(fmax=1e-3) for _ in range(5))


def test_a_calculator_that_raises_leaves_the_last_step():
    def spoil(calculator):
        if len(calculator.visited) == 5:
            raise RuntimeError("no self-consistency")

    optimizer, steps = CG(atoms := cluster(spoil=spoil), logfile=None), []
    optimizer.attach(lambda: steps.append(atoms.get_positions()))
    with pytest.raises(RuntimeError, match="self-consistency"):
        optimizer.run()
    np.testing.assert_array_equal(atoms.positions, steps[-1])
    assert optimizer.run(fmax=1e-3)


def test_noise_in_the_energy_alone_does_not_stop_it():
    random = np.random.default_rng(0)

    def spoil(calculator):
        calculator.results["free_energy"] += 1e-4 * random.normal()

    assert CG(cluster(spoil=spoil), logfile=None).run(fmax=1e-4, steps=200)


@pytest.mark.parametrize("method", ["auto", "dk"])
def test_the_forces_are_followed_through_a_ripple_in_the_energy(method):
    def spoil(calculator):
        calculator.results["free_energy"] += 0.01 * np.cos(30 * calculator.atoms.positions).sum()

    optimizer = CG(atoms := cluster(spoil=spoil), logfile=None, method=method)
    assert not optimizer.run(fmax=1e-4, steps=3)
    assert optimizer.result.fun == pytest.approx(atoms.get_potential_energy(force_consistent=True))
    assert optimizer.run(fmax=1e-4, steps=60)


def test_a_net_force_that_no_move_relieves_is_not_chased():
    def spoil(calculator):
        calculator.results["forces"] = calculator.results["forces"] + 4e-4

    assert CG(cluster(spoil=spoil), logfile=None).run(fmax=1e-3, steps=20)


def test_a_net_force_that_a_move_relieves_is_followed():
    (atoms := cluster()).set_constraint(Hookean(0, (9.0, 0, 0), k=1, rt=5))
    assert CG(atoms, logfile=None).run(fmax=1e-3, steps=100)


@pytest.mark.parametrize("holder", ["calculator", "constraint"])
def test_atoms_that_are_held_by_their_forces_alone_stay(holder):
    class Holding(FixConstraint):
        def adjust_positions(self, atoms, new):
            pass

        def adjust_forces(self, atoms, forces):
            forces[:4, 2] = 0

    if holder == "calculator":
        atoms = cluster(spoil=lambda calculator: calculator.results["forces"][:4].fill(0))
    else:
        (atoms := cluster()).set_constraint(Holding())
    start = atoms.get_positions()
    assert CG(atoms, logfile=None).run(fmax=1e-3, steps=100)
    np.testing.assert_array_equal(atoms.positions[:4, 2], start[:4, 2])


def test_a_stress_that_is_not_the_energys_is_followed():
    def spoil(calculator):
        calculator.results["stress"] = calculator.results["stress"] + [0.02, 0.02, 0.02, 0, 0, 0]

    atoms = prepared(bulk("Cu", cubic=True), 0.03, spoil)
    assert CG(filters.FrechetCellFilter(atoms), logfile=None).run(fmax=1e-4, steps=30)


@pytest.mark.parametrize("climb", [False, True])
def test_a_nudged_elastic_band(climb):
    first = fcc100("Al", (2, 2, 2), vacuum=5)
    add_adsorbate(first, "Au", 1.7, "hollow")
    first.set_constraint(FixAtoms(range(4)))
    first.calc = EMT()
    CG(first, logfile=None).run(fmax=1e-3)

    def barrier(kind):
        images = [first.copy() for _ in range(5)]
        for share, image in zip(np.linspace(0, 0.5, 5), images, strict=True):
            image.positions[-1, 0] += share * first.cell[0, 0]
            image.calc = EMT()
        band = NEB(images, climb=climb, method="improvedtangent")
        assert kind(band, logfile=None).run(fmax=0.01, steps=100)
        return band.get_potential_energy()

    assert barrier(CG) == pytest.approx(barrier(BFGS), abs=2e-3)


def test_forces_that_are_not_the_energys_end_the_run_with_a_warning():
    def spoil(calculator):
        calculator.results["forces"] *= -1

    start = (atoms := cluster(spoil=spoil)).get_potential_energy()
    with pytest.warns(RuntimeWarning, match="stopped short of fmax.*gradient"):
        assert not CG(atoms, logfile=None).run()
    assert atoms.get_potential_energy() <= start + 1e-9


@pytest.mark.parametrize(
    ("options", "error", "text"),
    [
        ({"maxstep": 0}, ValueError, "maxstep must be"),
        ({"alpha": 70}, TypeError, "unknown option 'alpha'"),
        ({"restart": -1}, ValueError, "restart must"),
    ],
)
def test_a_bad_option_spares_the_old_trajectory(tmp_path, options, error, text):
    (old := tmp_path / "relax.traj").write_text("days of work")
    with pytest.raises(error, match=text):
        CG(cluster(), trajectory=old, **options)
    assert old.read_text() == "days of work"
