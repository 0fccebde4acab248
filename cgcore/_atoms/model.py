"""The model Hessian as the solver's first guess: when it is built anew, and how it is inverted."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, sparse

from cgcore._atoms import freedom
from cgcore._atoms.springs import Network, network_of
from cgcore._metrics.matrix import Model
from cgcore._support.arrays import Floats

# In eV/Å². Every atom is tied to its place so weakly, since some motions stretch no spring.
_FLOOR = 0.02
# And a molecule as a whole by so much, which stands in for the charges that hold it among the others.
_MOLECULE = 1.0
# Moving all the atoms as one costs nothing, but a net force is mostly noise, which must not fill the step.
_RIGID = 2.0
# Shares of a strain's mean stiffness, for every strain and for one that only turns the cell.
_STRAIN_FLOOR, _TURN = 0.01, 1.0
# In eV. That mean is no less, even where no spring crosses the cell.
_SOFTEST_CELL = 2.0
# In Å. It is built anew once an atom has moved so far. A large one, which takes longer, waits longer.
_STALE, _STALE_IF_LARGE = 0.02, 0.1
# Up to so many variables it is factored. A solid's factor fills in, so beyond that it is iterated on,
_MOST_FACTORED = 900
# until the residual has shrunk so far, which is much closer than the model is to the truth.
_RESIDUAL, _MOST_ITERATIONS = 1e-3, 300


class ModelHessian(Model):
    def __init__(self, system: Any) -> None:
        self._system, self._atoms = system, freedom.atoms_in(system)
        self._built_at: Floats | None = None
        self._is_active: Any = None
        self._is_idle = np.zeros(3 * len(system), bool)

    def note(self, gradient: Floats) -> None:
        self._is_idle = freedom.without_force(gradient)

    def solve(self, v: Floats, is_active: Any) -> Floats:
        is_active = self._is_idle if is_active is None else self._is_idle | is_active
        geometry = np.vstack([self._atoms.positions, self._atoms.cell.array])
        stale = _STALE if v.size <= _MOST_FACTORED else _STALE_IF_LARGE
        if (
            self._built_at is None
            or abs(geometry - self._built_at).max() > stale
            or not np.array_equal(is_active, self._is_active)
            or self._holds_most_of(v)
        ):
            self._build(is_active)
            self._built_at, self._is_active = geometry, is_active
        moves, shifts = self._recentring
        v = self._allowed.T @ (v - (shifts @ v) @ moves)
        as_one = self._rigid @ v
        z = self._inverse(v - as_one @ self._rigid)
        z = self._allowed @ (z + (as_one / _RIGID - self._rigid @ z) @ self._rigid)
        return np.asarray(z - (moves @ z) @ shifts)

    def _holds_most_of(self, v: Floats) -> bool:
        """Then a constraint has been lifted since it was built."""
        return bool(np.linalg.norm(self._allowed.T @ v) < np.linalg.norm(v) / 2)

    def _build(self, is_active: Any) -> None:
        system = self._system
        network = network_of(self._atoms, freedom.has_cell(system))
        hessian = network.hessian + _floor(network, freedom.has_cell(system))
        allowed, rigid = freedom.projector(system), freedom.rigid_motions(system)
        if is_active.any():
            allowed = sparse.diags_array(1.0 - is_active) @ allowed
            rigid = rigid[:0] if rigid[:, is_active].any() else rigid
        moves = freedom.to_coordinates(system) @ allowed
        # What may not move gets a stiffness of 1, which only keeps the matrix definite.
        held = sparse.eye_array(allowed.shape[0]) - allowed.T @ allowed
        matrix = sparse.csr_array(moves.T @ hessian @ moves + held)
        inverse: Callable[[Floats], Floats] = partial(_by_iteration, matrix)
        if matrix.shape[0] <= _MOST_FACTORED:
            inverse = partial(linalg.cho_solve, linalg.cho_factor(matrix.toarray()), check_finite=False)
        self._allowed, self._rigid, self._inverse = allowed, rigid, inverse
        self._recentring = freedom.recentring(system)


def _floor(network: Network, has_strain: bool) -> Any:
    of_atoms = sparse.diags_array((_FLOOR + _MOLECULE / network.molecule_sizes).repeat(3))
    if not has_strain:
        return of_atoms
    turning = (np.eye(9) - np.eye(9)[np.arange(9).reshape(3, 3).T.ravel()]) / 2
    mean = max(network.hessian.diagonal()[-9:].mean(), _SOFTEST_CELL)
    return sparse.block_diag([of_atoms, mean * (_STRAIN_FLOOR * np.eye(9) + _TURN * turning)])


def _by_iteration(matrix: Any, v: Floats) -> Floats:
    """Linear conjugate gradients, each of whose iterates is a direction of descent."""
    weights = 1 / matrix.diagonal()
    z, residual, direction = np.zeros_like(v), v.copy(), weights * v
    size = first_size = residual @ direction
    for _ in range(_MOST_ITERATIONS):
        if not size > _RESIDUAL**2 * first_size:
            break
        response = matrix @ direction
        step = size / (direction @ response)
        z += step * direction
        residual -= step * response
        last_size, size = size, residual @ (weights * residual)
        direction = weights * residual + size / last_size * direction
    return z
