"""Sparse-view CT, with the total variation by PyLops."""

from typing import Any

import numpy as np
from scipy import sparse

from .job import Job, with_noise
from .models import chest, places

_SIDE, _VIEWS, _WEIGHT, _ROUNDING = 100, 30, 0.5, 1e-3


def _projector() -> Any:
    """Parallel beams. Each pixel is shared between the two bins that it falls between."""
    down, across = places((_SIDE, _SIDE)).reshape(2, -1) * (_SIDE - 1) / 2
    angles, bins = np.linspace(0, np.pi, _VIEWS, endpoint=False)[:, None], 3 * _SIDE // 2
    first, share = np.divmod(bins / 2 + down * np.sin(angles) + across * np.cos(angles), 1)
    rows = (first.astype(int) + bins * np.arange(_VIEWS)[:, None]).ravel()
    columns, shares = np.tile(np.arange(down.size), 2 * _VIEWS), np.ravel([1 - share, share])
    return sparse.csr_array((shares, (np.r_[rows, rows + 1], columns)), shape=(_VIEWS * bins, down.size))


def tomography() -> Job:
    """A density that is nowhere negative, from 30 views. The total variation is rounded at zero."""
    import pylops

    truth = chest(*places((4 * _SIDE, 4 * _SIDE))).reshape(_SIDE, 4, _SIDE, 4).mean((1, 3))
    projector, gradient = pylops.MatrixMult(_projector()), pylops.Gradient(truth.shape, kind="forward")
    sinogram = with_noise(projector.matvec(truth.ravel()), 0.02)

    def fg(x: Any) -> tuple[float, Any]:
        residual, slopes = projector.matvec(x) - sinogram, gradient.matvec(x).reshape(2, -1)
        steepness = np.sqrt(np.square(slopes).sum(0) + _ROUNDING**2)
        pull = _WEIGHT * gradient.rmatvec((slopes / steepness).ravel())
        return residual @ residual / 2 + _WEIGHT * steepness.sum(), projector.rmatvec(residual) + pull

    return Job(fg, np.zeros(truth.size), {"grid": truth.shape}, (0.0, np.inf), truth=truth.ravel())
