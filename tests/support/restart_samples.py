"""Relaxations whose restart files are stored, since every later release has to go on from them.

    python tests/support/restart_samples.py

writes those of the current format version that are missing.
"""

import lzma
import tempfile
from pathlib import Path

import numpy as np
from ase.build import bulk, fcc100, molecule
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms, FixBondLengths
from ase.filters import FrechetCellFilter
from embedding_support import TESTS

from cgcore import Bounds
from cgcore._atoms.restart import _VERSION as VERSION
from cgcore.ase import CG

FOLDER = TESTS / "data" / "restarts"
STEPS = 4


def shaken(atoms, *constraints):
    atoms.rattle(0.08, seed=3)
    atoms.set_constraint(list(constraints))
    atoms.calc = EMT()
    return atoms


def methane(*constraints):
    return shaken(molecule("CH4"), *constraints)


# Each makes what is to be relaxed, and gives the optimizer's options.
RELAXATIONS = {
    "molecule": (methane, {}),
    "molecule-with-a-fixed-bond": (lambda: methane(FixBondLengths([(0, 1)], bondlengths=[1.2])), {}),
    "molecule-by-pairs": (methane, {"precond": "pairs"}),
    "molecule-with-weights": (methane, {"precond": np.full(15, 0.05)}),
    "molecule-by-a-rule": (methane, {"method": "dk"}),
    "molecule-in-a-box": (methane, {"bounds": Bounds(-0.6, 2)}),
    "cell": (lambda: FrechetCellFilter(shaken(bulk("Cu", a=3.8, cubic=True))), {}),
    "slab": (lambda: shaken(fcc100("Cu", (2, 2, 2), vacuum=5), FixAtoms(range(4))), {}),
}


def stored(name):
    """One file for each version that has it."""
    return sorted(FOLDER.glob(f"v?-{name}.restart.xz"))


def write(name, target):
    build, options = RELAXATIONS[name]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / name
        assert not CG(build(), None, restart=path, **options).run(1e-4, STEPS)
        target.write_bytes(lzma.compress(path.read_bytes()))


if __name__ == "__main__":
    for name in RELAXATIONS:
        if not (target := FOLDER / f"v{VERSION}-{name}.restart.xz").exists():
            write(name, target)
