"""Metals under EMT and molecules under GFN2-xTB: `cgcore.ase.CG` beside ASE's optimizers, by calls."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from timeit import timeit
from typing import Any

import numpy as np

import cgcore

IS_INSTALLED = find_spec("ase") is not None
HAS_XTB = find_spec("tblite") is not None
FMAX, SEEDS, MOST_STEPS = (0.05, 0.001), 5, 2000
ENTRANTS = ("cgcore.ase", "LBFGS", "BFGSLineSearch", "FIRE")
LARGE_CRYSTALS = (("Cu", 14), ("Si", 11))


def icosahedron(seed: int) -> Any:
    from ase.cluster import Icosahedron

    return _shaken(Icosahedron("Cu", 3), 0.15, seed)


def alloy_cluster(seed: int) -> Any:
    from ase.cluster import Octahedron

    atoms = Octahedron("Au", 5, cutoff=1)
    atoms.symbols = np.random.RandomState(seed).choice(["Au", "Cu", "Pt", "Ag"], len(atoms))
    return _shaken(atoms, 0.1, seed)


def melted_cluster(seed: int) -> Any:
    from ase.cluster import Octahedron

    return _shaken(Octahedron("Ag", 4, cutoff=1), 0.45, seed)


def slab_with_adsorbate(seed: int) -> Any:
    from ase.build import add_adsorbate, fcc111, molecule
    from ase.constraints import FixAtoms

    atoms = fcc111("Pt", (3, 3, 4), vacuum=8)
    add_adsorbate(atoms, molecule("CO"), 1.9, "bridge", mol_index=1)
    atoms.set_constraint(FixAtoms(mask=atoms.get_tags() > 2))
    return _shaken(atoms, 0.05, seed)


def stepped_slab(seed: int) -> Any:
    from ase.build import fcc211

    atoms = fcc211("Cu", (6, 3, 5), vacuum=8)
    del atoms[0]
    return _shaken(atoms, 0.1, seed)


def alloy_and_cell(seed: int) -> Any:
    from ase.build import bulk

    atoms = bulk("Ni", cubic=True).repeat(2)
    atoms.symbols = np.random.RandomState(seed).choice(["Ni", "Al", "Pd"], len(atoms))
    return _shaken(atoms, 0.05, seed)


def small_molecule(name: str, seed: int) -> Any:
    from ase.collections import g2, s22

    return _shaken((g2 if g2.has(name) else s22)[name], 0.1, seed)


def _shaken(atoms: Any, spread: float, seed: int) -> Any:
    atoms.rattle(spread, seed)
    return atoms


CASES: dict[str, Callable[[int], Any]] = {
    build.__name__.replace("_", " "): build
    for build in (
        icosahedron,
        alloy_cluster,
        melted_cluster,
        slab_with_adsorbate,
        stepped_slab,
        alloy_and_cell,
    )
}
MOLECULES = {
    "ethanol": "CH3CH2OH",
    "butane": "trans-butane",
    "pyridine": "C5H5N",
    "formamide dimer": "Formamide_dimer",
}
if HAS_XTB:
    CASES |= {case: partial(small_molecule, name) for case, name in MOLECULES.items()}


def _calculator(case: str) -> Any:
    if case in MOLECULES:
        from tblite.ase import TBLite

        return TBLite(verbosity=0)
    from ase.calculators.emt import EMT

    return EMT()


def counting(calculator: Any) -> list[None]:
    """A list that grows by one with each calculation."""
    made: list[None] = []
    calculate = calculator.calculate

    def counted(*args: Any, **keywords: Any) -> None:
        made.append(None)
        calculate(*args, **keywords)

    calculator.calculate = counted
    return made


def optimizer_for(entrant: str, system: Any) -> Any:
    import ase.optimize

    return (cgcore.ase.CG if entrant == ENTRANTS[0] else getattr(ase.optimize, entrant))(system, logfile=None)


def calls(entrant: str, case: str, seed: int) -> list[float]:
    """Calculations until each of FMAX is met, in one relaxation; infinity if it is not."""
    from ase.filters import FrechetCellFilter

    atoms = CASES[case](seed)
    atoms.calc = _calculator(case)
    made = counting(atoms.calc)
    optimizer = optimizer_for(entrant, FrechetCellFilter(atoms) if case.endswith("cell") else atoms)
    return [len(made) if optimizer.run(fmax, MOST_STEPS) else np.inf for fmax in FMAX]


def crystal(element: str, cells: int) -> Any:
    from ase.build import bulk

    return _shaken(bulk(element, cubic=True).repeat(cells), 0.05, 0)


def seconds_of_model(atoms: Any) -> tuple[float, float]:
    """To build the model Hessian, and to apply it to a smooth force, which takes it longest."""
    from cgcore._atoms.model import ModelHessian

    model, force = ModelHessian(atoms), np.sin(2 * np.pi * atoms.get_scaled_positions()).ravel()
    first, later = (timeit(lambda: model.solve(force, None), number=1) for _ in range(2))
    return first - later, later


def race(case: str, seeds: int = SEEDS) -> dict[str, list[float]]:
    """Each entrant's calls for each of FMAX, in geometric mean over the seeds."""
    return {
        entrant: np.exp(np.log([calls(entrant, case, seed) for seed in range(seeds)]).mean(axis=0)).tolist()
        for entrant in ENTRANTS
    }
