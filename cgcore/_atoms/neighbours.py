"""Pairs of atoms that are near each other, in any cell, in time proportional to their number."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from ase.geometry import complete_cell, minkowski_reduce
from numpy.typing import NDArray
from scipy.spatial import KDTree

from cgcore._support.arrays import Floats

Indices = NDArray[np.intp]


class Pairs(NamedTuple):
    """Sorted by `first`. Each is there in both directions, unless an atom has too many neighbours."""

    first: Indices
    second: Indices
    vectors: Floats


def nearest(atoms: Any, reach: float, most: int) -> Pairs:
    """Up to `most` neighbours of each atom within `reach`, periodic images among them."""
    positions, images, owners = _with_images(atoms, reach)
    distances, found = KDTree(images).query(positions, most + 1, distance_upper_bound=reach)
    # This drops the atom itself, and one on top of it, to which there is no direction.
    first, rank = np.nonzero((distances > 0) & np.isfinite(distances))
    found = np.asarray(found)[first, rank]
    return Pairs(first, owners[found], images[found] - positions[first])


def _with_images(atoms: Any, reach: float) -> tuple[Floats, Floats, Indices]:
    is_periodic = atoms.pbc & atoms.cell.array.any(axis=1)
    # The same lattice by its shortest vectors: a skewed cell would need very many images.
    cell = complete_cell(minkowski_reduce(atoms.cell.array * is_periodic[:, None], is_periodic)[0])
    inverse = np.linalg.inv(cell)
    fractions = atoms.positions @ inverse
    fractions -= np.floor(fractions) * is_periodic
    margins = reach * np.linalg.norm(inverse, axis=0)
    counts = np.ceil(margins).astype(int) * is_periodic
    images, owners = [], []
    for shift in product(*(range(-count, count + 1) for count in counts)):
        shifted = fractions + shift
        (near,) = np.nonzero(((abs(shifted - 0.5) <= 0.5 + margins) | ~is_periodic).all(axis=1))
        images.append(shifted[near] @ cell)
        owners.append(near)
    return fractions @ cell, np.concatenate(images), np.concatenate(owners)


def leaving(origins: Indices, first: Indices) -> tuple[Indices, Indices]:
    """Every (k, e) with `first[e] == origins[k]`, for a sorted `first`."""
    starts = np.searchsorted(first, origins)
    counts = np.searchsorted(first, origins, "right") - starts
    which = np.repeat(np.arange(origins.size), counts)
    return which, np.arange(which.size) + (starts - counts.cumsum() + counts)[which]
