"""The model Hessian of `cgcore.ase.CG`."""

import numpy as np
import pytest
from scipy import sparse

import cgcore

pytest.importorskip("ase", reason="needs the extra `ase`")
from ase import Atoms
from ase.build import add_adsorbate, bulk, fcc111, molecule
from ase.calculators.emt import EMT
from ase.calculators.lj import LennardJones
from ase.cluster import Icosahedron
from ase.constraints import FixAtoms, FixCom, FixedLine, FixSubsetCom
from ase.filters import Filter, FrechetCellFilter
from ase.neighborlist import neighbor_list

from cgcore._atoms import model
from cgcore._atoms.neighbours import nearest
from cgcore._atoms.springs import network_of


def calls(atoms, **options):
    optimizer = cgcore.ase.CG(atoms, logfile=None, **options)
    assert optimizer.run(fmax=1e-3, steps=200)
    return optimizer.result.nfev


@pytest.mark.parametrize("pbc", [True, False, (True, False, True)])
def test_neighbours_in_a_small_skewed_cell_with_atoms_outside_it(pbc):
    positions = np.random.default_rng(0).uniform(-3, 5, (6, 3))
    atoms = Atoms("C6", positions, cell=[[2, 0, 0], [3, 3, 0], [1, -1, 4]], pbc=pbc)
    first, second, vectors = nearest(atoms, 4.3, 200)
    found = sorted(zip(first, second, np.linalg.norm(vectors, axis=1), strict=True))
    np.testing.assert_allclose(found, sorted(zip(*neighbor_list("ijd", atoms, 4.3), strict=True)))


@pytest.mark.parametrize(
    ("name", "rigid"), [("CH3CH2OH", 6), ("C6H6", 6), ("H2CO", 6), ("CH3CN", 6), ("CO2", 5), ("C2H2", 5)]
)
def test_only_rigid_motions_of_a_molecule_are_free(name, rigid):
    stiffnesses = np.linalg.eigvalsh(network_of(molecule(name), False).hessian.toarray())
    assert abs(stiffnesses[:rigid]).max() < 1e-3
    assert 0.05 < stiffnesses[rigid] < stiffnesses[-1] < 500


def test_a_strain_costs_what_the_same_moves_of_the_atoms_do():
    atoms, strain = molecule("CH3CH2OH"), np.random.default_rng(0).normal(size=(3, 3))
    cancelling = np.r_[-(atoms.positions @ strain.T).ravel(), strain.ravel()]
    assert abs(network_of(atoms, True).hessian @ cancelling).max() < 1e-9


@pytest.mark.parametrize("wrap", [lambda atoms: atoms, FrechetCellFilter])
def test_it_halves_the_calls_on_a_long_crystal(wrap):
    def bar():
        atoms = bulk("Cu", cubic=True).repeat((8, 1, 1))
        atoms.rattle(0.1, seed=0)
        atoms.calc = EMT()
        return wrap(atoms)

    assert calls(bar()) <= calls(bar(), precond="pairs") / 2


@pytest.mark.parametrize(("sigma", "epsilon"), [(1, 1), (3.4, 0.0104)])
def test_atoms_whose_radii_say_nothing(sigma, epsilon):
    atoms = Icosahedron("Ar", 2, latticeconstant=1.55 * sigma)
    atoms.rattle(0.05 * sigma, seed=0)
    atoms.calc = LennardJones(sigma=sigma, epsilon=epsilon, rc=4 * sigma)
    assert calls(atoms) < 25


@pytest.mark.parametrize("atoms", [Atoms("H"), Atoms("H2"), Atoms("CuC", [(0, 0, 0), (50, 0, 0)])])
def test_atoms_with_no_neighbours(atoms):
    v = np.arange(1.0, 3 * len(atoms) + 1)
    assert 0 < v @ model.ModelHessian(atoms).solve(v, None) < np.inf


def test_iterating_agrees_with_factoring_and_keeps_to_the_constraints(monkeypatch):
    atoms = fcc111("Pt", (3, 3, 3), vacuum=5)
    atoms.set_constraint([FixAtoms(range(9)), FixedLine(20, (1, 1, 0))])
    system = FrechetCellFilter(atoms, constant_volume=True)
    v = np.random.default_rng(0).normal(size=3 * len(system))
    factored = model.ModelHessian(system).solve(v, None)
    monkeypatch.setattr(model, "_MOST_FACTORED", 0)
    iterated = model.ModelHessian(system).solve(v, None)
    assert abs(iterated - factored).max() < 0.02 * abs(factored).max()
    rows = iterated.reshape(-1, 3)
    assert not rows[:9].any()
    np.testing.assert_allclose([*np.cross(rows[20], (1, 1, 0)), np.trace(rows[-3:])], 0, atol=1e-12)


def test_a_constraint_that_is_lifted_is_forgotten():
    atoms = molecule("H2O")
    atoms.set_constraint(FixAtoms([0]))
    hessian, v = model.ModelHessian(atoms), np.eye(9)[0]
    assert not hessian.solve(v, None).any()
    atoms.set_constraint()
    assert hessian.solve(v, None)[0] > 0


def test_a_cell_of_any_skew_has_the_model_of_its_lattice():
    plain = bulk("Si")
    skewed = plain.copy()
    skewed.set_cell(np.array([[1, 0, 0], [300, 1, 0], [500, 200, 1]]) @ plain.cell)
    one, other = (network_of(atoms, False).hessian.toarray() for atoms in (plain, skewed))
    np.testing.assert_allclose(one, other, atol=0.02 * one.max())


def test_each_molecule_is_held_as_a_whole():
    atoms = molecule("H2O") + molecule("CH4")
    atoms.positions[3:, 0] += 20
    assert network_of(atoms, False).molecule_sizes.tolist() == [3] * 3 + [5] * 5
    apart = np.kron([1 / 3] * 3 + [-1 / 5] * 5, [1, 0, 0])  # a pull of 1 eV/Å
    moves = model.ModelHessian(atoms).solve(apart, None).reshape(-1, 3)[:, 0]
    assert 1.5 < moves[:3].mean() - moves[3:].mean() < 2


@pytest.mark.parametrize("order", [1, -1])
def test_a_fixed_centre_of_mass_moves_no_fixed_atom(order):
    atoms = fcc111("Pt", (2, 2, 3), vacuum=7)
    add_adsorbate(atoms, molecule("CO"), 2.0, "ontop", mol_index=1)
    atoms.rattle(0.03, seed=1)
    atoms.set_constraint([FixAtoms(range(4)), FixSubsetCom([12, 13])][::order])
    atoms.calc, before = EMT(), atoms.copy()
    assert calls(atoms) < 30
    np.testing.assert_allclose(atoms.positions[:4], before.positions[:4], atol=1e-10)
    np.testing.assert_allclose(*(each.get_center_of_mass(indices=[12, 13]) for each in (atoms, before)))


@pytest.mark.parametrize("seed", range(4))
def test_a_fixed_centre_of_unequal_masses_costs_next_to_nothing(seed):
    def cluster(*constraints):
        atoms = Icosahedron("Cu", 2)
        atoms.set_masses([1] * 12 + [200])
        atoms.rattle(0.15, seed=seed)
        atoms.set_constraint(constraints)
        atoms.calc = EMT()
        return atoms

    assert calls(cluster(FixCom())) <= calls(cluster()) + 2


def test_a_step_across_a_bonds_well_is_judged_by_the_energy():
    for length in np.linspace(0.6, 0.75, 16):
        atoms = Atoms("H2", [(0, 0, 0), (0, 0, length)], calculator=EMT())
        assert calls(atoms) < 12
        assert atoms.get_distance(0, 1) == pytest.approx(0.779, abs=1e-3)


@pytest.mark.parametrize(
    ("constraints", "moving"),
    [
        ([FixCom()], range(1, 13)),
        ([FixCom(), FixSubsetCom([0, 1, 2])], None),
        ([FixCom(), FixAtoms([1])], None),
        ([FixAtoms([1]), FixCom()], None),
    ],
)
def test_a_fixed_centre_whose_atoms_are_held_otherwise_too_does_without_the_model(constraints, moving):
    def system():
        atoms = Icosahedron("Cu", 2)
        atoms.rattle(0.1, seed=0)
        atoms.set_constraint(constraints)
        atoms.calc = EMT()
        return atoms if moving is None else Filter(atoms, list(moving))

    assert calls(system()) == calls(system(), precond="pairs")


def test_it_makes_no_sparse_matrices(monkeypatch):
    def refuse(matrix, *_, **__):
        pytest.fail(f"a {type(matrix).__name__} was made, and SciPy is deprecating those")

    atoms = bulk("Cu", cubic=True)
    atoms.rattle(0.05, seed=0)
    atoms.constraints, atoms.calc = FixAtoms([0]), EMT()
    system = FrechetCellFilter(atoms)
    for kind in ("bsr", "coo", "csc", "csr", "dia"):
        monkeypatch.setattr(getattr(sparse, f"{kind}_matrix"), "__init__", refuse)
    v = np.ones(3 * len(system))
    assert v @ model.ModelHessian(system).solve(v, np.arange(v.size) == 5) > 0
