"""Deformable registration of two images, in PyTorch."""

from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from .autograd import differentiated, torch_lbfgs
from .job import Job, with_noise
from .models import chest, places

_SHAPE, _STIFFNESS = (64, 80), 0.02


def registration() -> Job:
    """A displacement in pixels at each pixel, under squared differences and a diffusion regulariser."""
    import torch

    def scan(points: Any) -> Any:
        tissue = 1 + 0.15 * np.sin(11 * points[0] + 3 * points[1]) * np.cos(9 * points[1])
        return ndimage.gaussian_filter(chest(*points) * tissue, 1.2)

    points, pixel = places(_SHAPE), 2 / (np.reshape(_SHAPE, (2, 1, 1)) - 1)
    down, across = points
    breath = np.exp(-(down**2) - across**2) * [3.5 * np.cos(2 * across + down), 3 * np.sin(3 * across - down)]
    moving, fixed = map(
        torch.tensor, with_noise(np.array([scan(points), scan(points + pixel * breath)]), 0.01)
    )
    points, pixel = torch.tensor(points), torch.tensor(pixel)

    def loss(shift: Any) -> Any:
        sampled = (points + pixel * shift).flip(0).permute(1, 2, 0)  # grid_sample wants (x, y) last
        # Bilinear sampling would put a kink at every pixel's edge.
        warped = torch.nn.functional.grid_sample(
            moving[None, None], sampled[None], mode="bicubic", padding_mode="border", align_corners=True
        )
        roughness = sum(shift.diff(dim=axis).square().mean() for axis in (1, 2))
        return (warped - fixed).square().mean() + _STIFFNESS * roughness

    start = torch.zeros(breath.shape, dtype=torch.float64)
    return Job(
        differentiated(loss, start),
        np.zeros(breath.size),
        {"grid": breath.shape},
        own_method=partial(torch_lbfgs, loss, start),
        truth=breath.ravel(),
    )
