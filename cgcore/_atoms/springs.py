"""A Hessian guessed from the geometry alone, as a sum of springs, in eV and Å.

Stretches, bends and torsions that weaken with distance follow Lindh and others (1995), but with covalent
radii for their table, so that any element has them. Metals are held by their neighbours alone, partly in
every direction, and a lattice sets its own unit of length, as in Packwood and others (2016).
Only ratios matter after the first step, since the solver measures the scale.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from ase.data import covalent_radii
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cgcore._atoms.neighbours import Indices, Pairs, leaving, nearest
from cgcore._support.arrays import Floats

# The elements whose bonds have directions: H, B to F, Si to Cl, Ge to Br, and Sb to I.
_COVALENT = (1, 5, 6, 7, 8, 9, 14, 15, 16, 17, 32, 33, 34, 35, 51, 52, 53)
# A pair's strength is exp(_DECAY (1 - length / sum of radii)), as from a single C-C bond to a triple one.
_DECAY = 6.0
# Below the first a pair is no bond, and below the second no spring. The cap is for atoms that overlap.
_BOND, _WEAKEST, _STRONGEST = 0.2, 0.02, 8.0
# eV/Å² at strength 1, with none, one or both of the atoms covalent: about Cu-Cu, Pt-C and C-C.
_STRETCH = (2.5, 6.0, 32.0)
# In Å. Covalent bonds longer than C-C soften as the square of their length.
_CARBON_BOND = 1.5
# The share of a metal's spring that acts in every direction, and stands in for its bends.
_SIDEWAYS = 0.05
# eV/rad² for a bend, for a planar centre's pucker, and for each torsion about a single bond.
_BEND, _PUCKER, _TORSION = 4.0, 1.0, 0.04
# A bond to a metal has less of a direction.
_METAL_END = 0.2
# Torsions stiffen with this power of their axis's strength, up to that of a double bond.
_TORSION_POWER, _DOUBLE_BOND = 4, 2.0
# An atom with more bonds is held by their stretches, and would have very many angles. Beyond the first count
# its bonds to metals have none, and beyond the second no bond has.
_MOST_WITH_METALS, _MOST_BONDS = 4, 6
# Atoms that merely touch, as in a hydrogen bond: eV/Å² at a gap between their radii, and its decay in Å.
_CONTACT, _CONTACT_GAP, _CONTACT_DECAY = 0.6, 1.2, 0.4
# Neighbours are sought so far beyond the largest radii, in Å. The count holds two shells of a dense metal.
_BEYOND, _MOST_NEIGHBOURS = 1.8, 24
# Where the usual nearest neighbour is outside these multiples of the radii, as in a noble gas or in reduced
# units, the radii are scaled. It is sought among a few, and no further than this many Å.
_USUAL_RATIOS, _FEW, _FURTHEST = (0.75, 1.15), 4, 6.0
# A bend counts as straight, and so resists in both planes, from this cosine on.
_STRAIGHT = -0.85
_TINY = 1e-8


class _Springs(NamedTuple):
    """Coordinates of one kind, each a function of a few pairs' vectors."""

    stiffness: Floats
    slopes: list[tuple[Indices, Floats]]  # a pair, and the derivative by its vector


class Network(NamedTuple):
    hessian: Any  # sparse and semidefinite: over the positions, then the nine components of a strain if asked
    molecule_sizes: Indices  # for each atom, how many are bonded into one with it


def network_of(atoms: Any, with_strain: bool) -> Network:
    radii = covalent_radii[atoms.numbers]
    unit = _unit_of_length(atoms, radii)
    pairs = nearest(atoms, unit * (2 * radii.max() + _BEYOND), _MOST_NEIGHBOURS)
    scaled = pairs._replace(vectors=pairs.vectors / unit)
    changes = _changes_of_vectors(pairs, len(atoms), with_strain)
    hessian = sparse.csr_array((changes.shape[1],) * 2)
    for springs in _all_springs(scaled, radii, np.isin(atoms.numbers, _COVALENT)):
        rows = _weighted_slopes(springs, changes.shape[0]) @ changes
        hessian = hessian + rows.T @ rows
    return Network(sparse.csr_array(hessian), _molecule_sizes(scaled, radii))


def _unit_of_length(atoms: Any, radii: Floats) -> float:
    first, second, vectors = nearest(atoms, _FURTHEST, _FEW)
    if not first.size:
        return 1.0
    ratios = _lengths(vectors) / (radii[first] + radii[second])
    usual = np.median(np.minimum.reduceat(ratios, np.unique(first, return_index=True)[1]))
    return float(usual / np.clip(usual, *_USUAL_RATIOS))


def _strengths(pairs: Pairs, radii: Floats) -> Floats:
    natural = radii[pairs.first] + radii[pairs.second]
    return np.asarray(np.minimum(np.exp(_DECAY * (1 - _lengths(pairs.vectors) / natural)), _STRONGEST))


def _molecule_sizes(pairs: Pairs, radii: Floats) -> Indices:
    is_bond = _strengths(pairs, radii) > _BOND
    ends = pairs.first[is_bond], pairs.second[is_bond]
    bonds = sparse.csr_array((np.ones(is_bond.sum()), ends), (radii.size,) * 2)
    molecules = connected_components(bonds, directed=False)[1]
    return np.asarray(np.bincount(molecules)[molecules])


def _all_springs(pairs: Pairs, radii: Floats, is_covalent: Any) -> Iterator[_Springs]:
    first, second, vectors = pairs
    lengths, natural = _lengths(vectors), radii[first] + radii[second]
    strengths = _strengths(pairs, radii)
    covalent_ends = is_covalent[first].astype(int) + is_covalent[second]
    stretch = np.take(_STRETCH, covalent_ends) * strengths * (strengths > _WEAKEST)
    stretch *= np.where(covalent_ends == 2, np.minimum(1.2, (_CARBON_BOND / natural) ** 2), 1)
    contact = _CONTACT * np.exp(np.minimum(0, (natural + _CONTACT_GAP - lengths) / _CONTACT_DECAY))
    # Halved, since each pair comes twice.
    along = (stretch + contact * (covalent_ends > 0)) / 2
    (held,) = np.nonzero(along)
    yield _Springs(along[held], [(held, vectors[held] / lengths[held, None])])
    (metallic,) = np.nonzero((covalent_ends < 2) & (stretch > 0))
    for axis in np.eye(3):
        yield _Springs(_SIDEWAYS * stretch[metallic] / 2, [(metallic, np.tile(axis, (metallic.size, 1)))])

    is_bond = (strengths > _BOND) & is_covalent[first]
    counts = np.bincount(first[is_bond], minlength=radii.size)
    is_bond &= is_covalent[second] | (counts[first] <= _MOST_WITH_METALS)
    counts = np.bincount(first[is_bond], minlength=radii.size)
    (bonds,) = np.nonzero(is_bond & (counts[first] <= _MOST_BONDS))
    weights = np.sqrt(np.minimum(strengths, _DOUBLE_BOND)) * np.where(covalent_ends == 2, 1, _METAL_END)
    yield from _bends(pairs, bonds, weights)
    yield _puckers(pairs, bonds[counts[first[bonds]] == 3].reshape(-1, 3), weights)
    yield _torsions(pairs, bonds, weights)


def _bends(pairs: Pairs, bonds: Indices, weights: Floats) -> Iterator[_Springs]:
    one, other = leaving(pairs.first[bonds], pairs.first[bonds])
    a, b = bonds[one[one < other]], bonds[other[one < other]]
    (u, u_length), (v, v_length) = _directions(pairs.vectors[a]), _directions(pairs.vectors[b])
    normal = np.cross(u, v)
    is_in_line = _lengths(normal) < _TINY
    normal[is_in_line] = np.cross(u[is_in_line], np.eye(3)[abs(u[is_in_line]).argmin(axis=1)])
    normal = _directions(normal)[0]
    stiffness = _BEND * weights[a] * weights[b]
    yield _Springs(stiffness, [(a, np.cross(u, normal) / u_length), (b, np.cross(normal, v) / v_length)])
    straightness = np.maximum(0, (_STRAIGHT - _dots(u, v)) / (1 + _STRAIGHT))
    yield _Springs(stiffness * straightness, [(a, normal / u_length), (b, normal / v_length)])


def _puckers(pairs: Pairs, triples: Indices, weights: Floats) -> _Springs:
    """The volume that three bonds' directions span. No bend resists it where they lie in a plane."""
    units, lengths = zip(*(_directions(pairs.vectors[bond]) for bond in triples.T), strict=True)
    slopes = []
    for k in range(3):
        slope = np.cross(units[k - 2], units[k - 1])
        slopes.append((triples[:, k], (slope - _dots(slope, units[k])[:, None] * units[k]) / lengths[k]))
    return _Springs(_PUCKER * weights[triples].prod(axis=1), slopes)


def _torsions(pairs: Pairs, bonds: Indices, weights: Floats) -> _Springs:
    """About each bond `axis`, between a bond `a` from its first atom and a bond `b` from its second."""
    first, second, vectors = pairs
    axis = bonds[first[bonds] <= second[bonds]]
    which, a = leaving(first[axis], first[bonds])
    axis, a = axis[which], bonds[a]
    which, b = leaving(second[axis], first[bonds])
    axis, a, b = axis[which], a[which], bonds[b]
    along, length = _directions(vectors[axis])
    normals = [np.cross(along, vectors[end]) for end in (a, b)]
    squared_sines = [_dots(n, n) / _lengths(vectors[e]) ** 2 for n, e in zip(normals, (a, b), strict=True)]
    # The angle has no meaning where an end is in line with the axis, or is the axis itself.
    fade = np.prod(np.minimum(1, 2 * np.array(squared_sines)) ** 2, axis=0)
    by_a, by_b = (sign * n / (_dots(n, n) + _TINY)[:, None] for sign, n in zip((-1, 1), normals, strict=True))
    by_axis = -(_dots(vectors[a], along)[:, None] * by_a + _dots(vectors[b], along)[:, None] * by_b) / length
    stiffness = _TORSION * fade * weights[a] * weights[b] * weights[axis] ** (2 * _TORSION_POWER)
    return _Springs(stiffness * (fade > _TINY), [(a, by_a), (b, by_b), (axis, by_axis)])


def _weighted_slopes(springs: _Springs, width: int) -> Any:
    is_kept = springs.stiffness > 0
    columns = np.hstack([3 * pair[is_kept, None] + np.arange(3) for pair, _ in springs.slopes])
    entries = np.hstack([slope[is_kept] for _, slope in springs.slopes])
    return _from_rows(entries * np.sqrt(springs.stiffness[is_kept, None]), columns, width)


def _changes_of_vectors(pairs: Pairs, count: int, with_strain: bool) -> Any:
    """The derivative of all the pairs' vectors."""
    axes = np.arange(3)
    columns = [3 * pairs.first[:, None] + axes, 3 * pairs.second[:, None] + axes]
    entries: list[Any] = [-1.0, 1.0]
    if with_strain:
        columns += [3 * count + 3 * axes + k for k in axes]
        entries += [pairs.vectors[:, [k]] for k in axes]
    shape = pairs.vectors.shape
    stacked = [
        np.column_stack([np.broadcast_to(part, shape).ravel() for part in parts])
        for parts in (entries, columns)
    ]
    return _from_rows(stacked[0], stacked[1], 3 * count + 9 * with_strain)


def _from_rows(entries: Floats, columns: Indices, width: int) -> Any:
    starts = np.arange(len(entries) + 1) * entries.shape[1]
    return sparse.csr_array((entries.ravel(), columns.ravel(), starts), (len(entries), width))


def _dots(u: Floats, v: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", u, v))


def _lengths(vectors: Floats) -> Floats:
    return np.sqrt(_dots(vectors, vectors))


def _directions(vectors: Floats) -> tuple[Floats, Floats]:
    lengths = _lengths(vectors)[:, None]
    return vectors / lengths, lengths
