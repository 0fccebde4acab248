"""Acoustic full-waveform inversion, with Deepwave."""

from typing import Any

import numpy as np
from scipy import ndimage

from .autograd import differentiated, torch_lbfgs
from .job import Job, Tally, with_noise
from .models import layered_earth

_SHAPE, _SPACING = (36, 72), 15.0  # metres
_SHOTS, _HERTZ, _STEPS, _STEP = 3, 12.0, 350, 0.0019
_SLOWEST, _FASTEST = 1.5, 3.2  # km/s


def waveforms() -> Job:
    """The velocity in float32 and within bounds, from shots at the surface, with no regulariser."""
    import deepwave
    import torch

    truth = 1.7 + 1.2 * layered_earth(_SHAPE, layers=7)
    start = torch.tensor(ndimage.gaussian_filter(truth, 5), dtype=torch.float32)
    sources = torch.tensor([[[1, round(column)]] for column in np.linspace(6, _SHAPE[1] - 7, _SHOTS)])
    receivers = torch.tensor([[[1, column] for column in range(_SHAPE[1])]] * _SHOTS)
    wavelets = deepwave.wavelets.ricker(_HERTZ, _STEPS, _STEP, 1.3 / _HERTZ).float().repeat(_SHOTS, 1, 1)

    def traces(velocity: Any) -> Any:
        # A fixed max_vel keeps the absorbing layer and the time step from changing with the model.
        return deepwave.scalar(
            1000 * velocity, _SPACING, _STEP,
            source_amplitudes=wavelets, source_locations=sources, receiver_locations=receivers,
            pml_width=8, pml_freq=_HERTZ, max_vel=1000 * _FASTEST,
        )[-1]  # fmt: skip

    observed = torch.tensor(with_noise(traces(torch.tensor(truth).float()).numpy(), 0.01)).float()
    first = (traces(start) - observed).square().sum()

    def loss(velocity: Any) -> Any:
        return (traces(velocity) - observed).square().sum() / first

    def lbfgs_on_logits(tally: Tally) -> None:
        """PyTorch's L-BFGS takes no bounds."""
        span = _FASTEST - _SLOWEST
        torch_lbfgs(
            lambda logits: loss(_SLOWEST + span * logits.sigmoid()),
            ((start - _SLOWEST) / span).logit(),
            tally,
        )

    x0, bounds = start.numpy().ravel(), (_SLOWEST, _FASTEST)
    return Job(differentiated(loss, start), x0, {"grid": _SHAPE}, bounds, lbfgs_on_logits, truth.ravel())
