"""All the problems, by name and by group."""

from cgcore._support.names import resolve
from cgcore.problems import (
    _bounded,
    _fits,
    _grids,
    _large,
    _mgh_scalable,
    _mgh_small,
    _schittkowski,
    _shareef,
)
from cgcore.problems._family import Family

_MGH = sorted([*_mgh_small.FAMILIES, *_mgh_scalable.FAMILIES], key=lambda family: family.mgh or 0)

GROUPS: dict[str, list[Family]] = {
    "mgh": _MGH,
    "schittkowski": _schittkowski.FAMILIES,
    "shareef": [*(family for family in _MGH if family.name == "wood"), *_shareef.FAMILIES],
    "large": [*_large.FAMILIES, *_grids.FAMILIES],
    "fits": _fits.FAMILIES,
    "bounded": _bounded.FAMILIES,
}
FAMILIES = {family.name: family for group in GROUPS.values() for family in group}
# A program that loops over all problems, and passes no bounds, must not get one that needs them.
UNBOUNDED = [family for family in FAMILIES.values() if family not in _bounded.FAMILIES]
SPELLINGS = FAMILIES | {f"mgh{family.mgh}": family for family in _MGH}


def find(name: str) -> Family:
    return SPELLINGS[resolve(name, SPELLINGS, "problem")]
