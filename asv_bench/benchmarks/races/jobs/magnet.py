"""Nonlinear magnetostatics on an unstructured mesh, with scikit-fem."""

from typing import Any

import numpy as np
from scipy import sparse, spatial

from .job import Job, Tally

# The iron's reluctivity, over that of air, rises from _SOFTEST to 1 as |B| passes _KNEE.
_SOFTEST, _KNEE, _CURRENT = 2e-3, 1.6, 6.0


def _nodes() -> Any:
    """Rings that follow the borders of the materials, with the nodes closest in the iron."""
    radii = np.r_[np.linspace(0, 0.5, 13)[1:], np.linspace(0.5, 0.8, 15)[1:], np.geomspace(0.8, 1.5, 11)[1:]]
    random, rings = np.random.RandomState(0), [[0j]]
    for radius, gap in zip(radii, np.gradient(radii), strict=True):
        count = round(2 * np.pi * radius / gap)
        rings.append(
            radius * np.exp(2j * np.pi * (np.arange(count) + random.uniform(-0.2, 0.2, count)) / count)
        )
    return np.concatenate(rings).view(float).reshape(-1, 2)


def magnet() -> Job:
    """The vector potential of a dipole magnet: two coils within an iron yoke, which they partly saturate."""
    import skfem
    from skfem.helpers import dot

    nodes = _nodes()
    mesh = skfem.MeshTri(nodes.T.copy(), spatial.Delaunay(nodes).simplices.T.copy())
    basis = skfem.Basis(mesh, skfem.ElementTriP1(), intorder=1)
    free = mesh.interior_nodes()
    across, up = basis.global_coordinates().value
    radius = np.hypot(across, up)
    contrast = (1 - _SOFTEST) * (abs(radius - 0.65) < 0.15)
    current = _CURRENT * np.sign(across) * ((abs(radius - 0.375) < 0.085) & (abs(up) < 1.7 * abs(across)))
    source = skfem.LinearForm(lambda v, _: current * v).assemble(basis)[free]

    def state(x: Any) -> tuple[Any, Any, Any]:
        """The gradient of the potential, which is B turned; its square; and 1 + (|B| / knee)⁴."""
        potential = basis.zeros()
        potential[free] = x
        slope = basis.interpolate(potential).grad
        squared = dot(slope, slope)
        return slope, squared, 1 + (squared / _KNEE**2) ** 2

    def fg(x: Any) -> tuple[float, Any]:
        slope, squared, saturation = state(x)
        energy = (squared - contrast * _KNEE**2 * np.arctan(squared / _KNEE**2)) / 2
        field = (1 - contrast / saturation) * slope
        force = skfem.LinearForm(lambda v, _: dot(field, v.grad)).assemble(basis)
        return np.vdot(energy, basis.dx) - source @ x, force[free] - source

    def hessian(x: Any) -> Any:
        slope, squared, saturation = state(x)
        reluctivity, rise = 1 - contrast / saturation, 4 * contrast * squared / (_KNEE**2 * saturation) ** 2

        def tangent(u: Any, v: Any, _: Any) -> Any:
            return reluctivity * dot(u.grad, v.grad) + rise * dot(slope, u.grad) * dot(slope, v.grad)

        return skfem.BilinearForm(tangent).assemble(basis)[free][:, free]

    def newton(tally: Tally) -> None:
        """With halved steps. Only the calls count: assembling and factorising the Hessian are free."""
        x = np.zeros(free.size)
        f, g = tally(x)
        while True:
            step, before = sparse.linalg.spsolve(hessian(x), -g), f
            f, g = tally(x + step)
            while f > before:
                step /= 2
                f, g = tally(x + step)
            x = x + step

    x0 = np.zeros(free.size)
    return Job(fg, x0, {"hess_sparsity": hessian(x0) != 0}, own_method=newton)
