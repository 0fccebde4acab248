"""Nudged elastic bands for three hops under EMT: `cgcore.ase.CG` beside ASE's optimizers, by calls."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .atoms import counting, optimizer_for

FMAX, IMAGES, MOST_STEPS = 0.01, 5, 500
ENTRANTS = ("cgcore.ase", "BFGS", "FIRE")


def adatom(surface: str, element: str, height: float, site: str) -> tuple[Any, Any]:
    import ase.build
    from ase.constraints import FixAtoms

    before = getattr(ase.build, surface)(element, (2, 2, 3))
    ase.build.add_adsorbate(before, "Au", height, site)
    before.center(axis=2, vacuum=4)
    before.set_constraint(FixAtoms(mask=before.get_tags() > 1))
    after = before.copy()
    after.positions[-1, 0] += before.cell[0, 0] / 2
    return before, after


def vacancy() -> tuple[Any, Any]:
    from ase.build import bulk

    crystal = bulk("Cu", cubic=True).repeat(2)
    before, after = crystal[1:], crystal[1:]
    after.positions[0] = crystal.positions[0]
    return before, after


CASES: dict[str, Callable[[], tuple[Any, Any]]] = {
    "Au on Al(100)": partial(adatom, "fcc100", "Al", 1.7, "hollow"),
    "Au on Pt(111)": partial(adatom, "fcc111", "Pt", 2.0, "fcc"),
    "vacancy in Cu": vacancy,
}


def calls(entrant: str, case: str, climbs: bool) -> float:
    """Calculations of each image; infinity if FMAX is not met."""
    from ase.calculators.emt import EMT
    from ase.mep import NEB

    before, after = CASES[case]()
    images = [before, *(before.copy() for _ in range(IMAGES)), after]
    for image in images:
        image.calc = EMT()
    for end in before, after:
        optimizer_for("BFGS", end).run(FMAX)
    band = NEB(images, climb=climbs, method="improvedtangent")
    band.interpolate()
    for seed, image in enumerate(images[1:-1]):
        image.rattle(0.03, seed)
    made = counting(images[1].calc)
    return len(made) if optimizer_for(entrant, band).run(FMAX, MOST_STEPS) else np.inf
