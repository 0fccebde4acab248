"""How an optimizer's variables stand to the atoms, and which ways they may move."""

from typing import Any

import numpy as np
from ase import Atoms, constraints, filters
from scipy import sparse

from cgcore._support.arrays import Floats

# These hold each atom by itself. Any other constraint corrects the step when the positions are set,
# or has its `recentring`.
_OF_SINGLE_ATOMS = (
    constraints.FixAtoms,
    constraints.FixCartesian,
    constraints.FixScaled,
    constraints.FixedLine,
    constraints.FixedPlane,
)
# A singular value below this share of the largest is rounding.
_RANK = 1e-8


def atoms_in(system: Any) -> Any:
    """The atoms whose geometry makes the variables, or None if it is not known how it does."""
    is_filter = type(system) is filters.Filter or has_cell(system)
    atoms = system.atoms if is_filter else system
    if not isinstance(atoms, Atoms):
        return None
    # A filter or a constraint of the user's own may limit only the forces, in ways that cannot be seen here.
    parts = [*atoms.constraints, *[system] * is_filter]
    if not all(type(part).__module__.startswith("ase.") for part in parts):
        return None
    return None if _fixed_centres(atoms) and not _has_free_groups(system, atoms) else atoms


def _fixed_centres(atoms: Any) -> list[Any]:
    return [each for each in atoms.constraints if isinstance(each, constraints.FixCom)]


def _has_free_groups(system: Any, atoms: Any) -> bool:
    """Whether nothing else holds an atom of a fixed centre. ASE would apply the two in turn, and meet one."""
    centres, held = np.zeros((2, len(atoms)), int)
    for each in atoms.constraints:
        if isinstance(each, (constraints.FixCom, *_OF_SINGLE_ATOMS)):
            (centres if isinstance(each, constraints.FixCom) else held)[each.index] += 1
    return type(system) is not filters.Filter and not (centres * (centres + held) > 1).any()


def has_cell(system: Any) -> bool:
    return isinstance(system, filters.UnitCellFilter)


def to_coordinates(system: Any) -> Any:
    """From the variables to the positions and the strain. A cell filter's deformation is taken as small."""
    size = 3 * len(atoms_in(system))
    if has_cell(system):
        # The filter with a plain exponential has its factor in the forces alone.
        is_plain = isinstance(system, getattr(filters, "ExpCellFilter", ()))
        factor = 1.0 if is_plain else getattr(system, "exp_cell_factor", system.cell_factor)
        return _diagonal(np.r_[np.ones(size), np.full(9, 1 / factor)])
    rows = np.arange(size).reshape(-1, 3)[slice(None) if isinstance(system, Atoms) else system.index]
    return _diagonal(np.ones(size))[:, rows.ravel()]


def projector(system: Any) -> Any:
    """Onto the moves that are allowed. A cell filter limits only its forces, so the step must keep to it."""
    atoms = atoms_in(system)
    columns = [np.tile(axis, (len(atoms), 1)) for axis in np.eye(3)]
    for constraint in atoms.constraints:
        if isinstance(constraint, _OF_SINGLE_ATOMS):
            for column in columns:
                constraint.adjust_forces(atoms, column)
    blocks = np.stack(columns, axis=2)[system.index if type(system) is filters.Filter else slice(None)]
    places = np.arange(len(blocks) + 1)
    matrix = sparse.bsr_array((_onto_range(blocks), places[:-1], places), (3 * len(blocks),) * 2)
    whole = sparse.csr_array(sparse.block_diag([matrix, _of_strain(system)]) if has_cell(system) else matrix)
    whole.eliminate_zeros()
    return whole


def rigid_motions(system: Any) -> Floats:
    """Orthonormal rows: the ways in which all the atoms could move as one."""
    atoms = atoms_in(system)
    if type(system) is filters.Filter or any(isinstance(c, _OF_SINGLE_ATOMS) for c in atoms.constraints):
        return np.zeros((0, 3 * len(system)))
    motions = [np.tile(axis, (len(atoms), 1)) for axis in np.eye(3)]
    # FixInternals takes the torque out of the forces even in a periodic cell.
    if not atoms.pbc.any() or any(isinstance(c, constraints.FixInternals) for c in atoms.constraints):
        motions += [np.cross(axis, atoms.positions - atoms.positions.mean(axis=0)) for axis in np.eye(3)]
    _, sizes, rows = np.linalg.svd(np.reshape(motions, (len(motions), -1)), full_matrices=False)
    return np.pad(rows[sizes > _RANK * sizes[0]], ((0, 0), (0, 9 * has_cell(system))))


def recentring(system: Any) -> tuple[Floats, Floats]:
    """Rows `moves` and `shifts`: a step z keeps the fixed centres of mass as z - (moves @ z) @ shifts.

    ASE would put a centre back by shifting every atom, which is not the step that the solver reckons with.
    """
    atoms = atoms_in(system)
    weights = np.zeros((len(centres := _fixed_centres(atoms)), len(system)))
    for row, centre in zip(weights[:, : len(atoms)], centres, strict=True):
        row[centre.index] = (masses := atoms.get_masses()[centre.index]) / masses.sum()
    moves = np.asarray(np.kron(weights, np.eye(3)), float)
    return moves, np.sign(moves)


def without_force(gradient: Floats) -> Any:
    """The variables of atoms that feel none at all, which is how a calculator holds them itself."""
    return np.repeat(~gradient.reshape(-1, 3).any(axis=1), 3)


def without_drift(system: Any, gradient: Floats, most: float) -> Floats:
    """Less its net force and torque, up to `most` an atom. A grid leaves some that no move relieves."""
    if (atoms := atoms_in(system)) is None or _fixed_centres(atoms) or not np.isfinite(gradient).all():
        return gradient
    if without_force(gradient)[: 3 * len(atoms)].any():
        return gradient
    motions = rigid_motions(system)
    drift = (motions @ gradient) @ motions
    size = float(np.linalg.norm(drift.reshape(-1, 3), axis=1).max())
    return np.asarray(gradient - drift * (most / size if size > most else 1.0))


def _of_strain(system: Any) -> Any:
    """What the filter does to a stress, in its order."""
    of_trace = np.outer(np.eye(3), np.eye(3)) / 3
    allowed = np.reshape(system.mask, (9, 1)) * (of_trace if system.hydrostatic_strain else np.eye(9))
    if system.constant_volume:
        allowed = allowed - of_trace @ allowed
    return sparse.csr_array(_onto_range(allowed))


def _onto_range(matrices: Any) -> Any:
    if np.array_equal(matrices @ np.swapaxes(matrices, -1, -2), matrices):  # as most are, and exactly
        return matrices
    vectors, sizes, _ = np.linalg.svd(matrices)
    return (vectors * (sizes > _RANK)[..., None, :]) @ np.swapaxes(vectors, -1, -2)


def _diagonal(entries: Floats) -> Any:
    return sparse.diags_array(entries, format="csr")
