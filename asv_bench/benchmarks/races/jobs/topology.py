"""Topology optimisation by SIMP, with scikit-fem."""

from typing import Any

import numpy as np
from scipy import ndimage, optimize, sparse

from .job import Job, Tally

_SHAPE = (72, 32)  # elements along the beam, and up it
_SHARE, _PENALTY, _RADIUS, _VOID, _MOVE = 0.4, 20.0, 2.4, 1e-6, 0.2


def topology() -> Job:
    """The stiffest cantilever, with a density filter, and a quadratic penalty on missing the volume."""
    import skfem
    from skfem.models.elasticity import linear_elasticity

    mesh = skfem.MeshQuad.init_tensor(*(np.arange(length + 1.0) for length in _SHAPE))
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()), intorder=2)
    # The elements are equal squares, so one matrix serves for all. Plane stress, with Poisson's ratio 0.3.
    solid = linear_elasticity(0.3 / 0.91, 1 / 2.6).elemental(basis).tolocal()[0]
    dofs = basis.element_dofs.T[np.lexsort(mesh.p[::-1, mesh.t].mean(1))]
    entries = np.repeat(dofs, 8, 1).ravel(), np.tile(dofs, 8).ravel()
    wall, load = basis.get_dofs(lambda p: p[0] == 0), basis.zeros()
    load[basis.nodal_dofs[1, np.argmax(mesh.p[0] - mesh.p[1])]] = -1  # at the lower corner of the free end

    cone = np.maximum(0, _RADIUS - np.hypot(*np.mgrid[-2:3, -2:3]))

    def spread(field: Any) -> Any:
        return ndimage.convolve(field.reshape(_SHAPE), cone, mode="constant").ravel()

    x0 = np.full(len(dofs), _SHARE)
    weights = spread(np.ones(x0.size))
    volumes = spread(1 / weights) / x0.sum()  # its product with x is 1 at the wanted volume

    def compliance(x: Any) -> tuple[float, Any]:
        density = spread(x) / weights
        stiffness = sparse.csr_matrix((np.outer(_VOID + density**3, solid).ravel(), entries))
        u = skfem.solve(*skfem.condense(stiffness, load, D=wall), permc_spec="MMD_AT_PLUS_A")
        energies = ((u[dofs] @ solid) * u[dofs]).sum(1)
        return load @ u, spread(-3 * density**2 * energies / weights)

    first = compliance(x0)[0]

    def fg(x: Any) -> tuple[float, Any]:
        (value, slope), excess = compliance(x), volumes @ x - 1
        return value / first + _PENALTY * excess**2 / 2, slope / first + _PENALTY * excess * volumes

    def price(x: Any) -> float:
        return _PENALTY * (volumes @ x - 1)

    def resized(x: Any, worth: Any) -> Any:
        """The multiplier of the volume is the penalty's slope at the new design, so that f is the same."""

        def design(multiplier: float) -> Any:
            return np.clip(
                x * np.sqrt(worth / multiplier), np.maximum(x - _MOVE, 0), np.minimum(x + _MOVE, 1)
            )

        return design(optimize.brentq(lambda multiplier: price(design(multiplier)) - multiplier, 1e-9, 1e3))

    def optimality_criteria(tally: Tally) -> None:
        x = x0
        while True:
            x = resized(x, np.maximum(price(x) - tally(x)[1] / volumes, 0))

    return Job(fg, x0, {"grid": _SHAPE}, (0.0, 1.0), optimality_criteria)
