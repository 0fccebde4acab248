"""Quantum optimal control by GRAPE, in PyTorch. GRAPE's usual method is L-BFGS-B itself."""

from functools import reduce
from typing import Any

import numpy as np

from .autograd import differentiated
from .job import Job

_SPINS, _STEPS, _DURATION, _STRONGEST = 3, 512, 8.0, 2.0
_X, _Y, _Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def _on(spin: int, operator: Any) -> Any:
    return reduce(np.kron, [operator if k == spin else np.eye(2) for k in range(_SPINS)])


def pulses() -> Job:
    """The Fourier transform on an Ising chain, driven along x and y at each spin by weak, smooth pulses."""
    import torch

    size, step = 2**_SPINS, _DURATION / _STEPS
    drift = torch.tensor(sum(_on(k, _Z) @ _on(k + 1, _Z) for k in range(_SPINS - 1)) / 2)
    drives = torch.tensor(np.array([_on(k, axis) / 2 for k in range(_SPINS) for axis in (_X, _Y)]))
    gate = torch.tensor(np.fft.ifft(np.eye(size), norm="ortho"))

    def loss(amplitudes: Any) -> Any:
        hamiltonians = drift + torch.einsum("ct,cij->tij", amplitudes.to(drives.dtype), drives)
        evolution = torch.linalg.matrix_exp(-1j * step * hamiltonians.contiguous())
        while len(evolution) > 1:  # in pairs, which needs a power of two
            evolution = evolution[1::2] @ evolution[::2]
        fidelity = (gate.conj() * evolution[0]).sum().abs().square() / size**2
        power, slew = amplitudes.square().mean(), (amplitudes.diff() / step).square().mean()
        return 1 - fidelity + 1e-3 * power + 1e-4 * slew

    # Zero pulses are a stationary point, so each starts as a few random harmonics.
    harmonics = np.sin(np.outer(np.arange(1, 6), np.linspace(0, np.pi, _STEPS)))
    start = np.random.RandomState(0).uniform(-0.4, 0.4, (len(drives), 5)) @ harmonics
    fg = differentiated(loss, torch.tensor(start))
    return Job(fg, start.ravel(), {"grid": start.shape}, (-_STRONGEST, _STRONGEST))
