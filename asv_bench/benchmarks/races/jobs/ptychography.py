"""Blind ptychography, in PyTorch."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .autograd import differentiated
from .job import Job, Tally
from .models import chest, places

_SIDE, _WINDOW, _POSITIONS, _PHOTONS = 80, 32, 90, 1e6


def _probe(width: float, defocus: float, astigmatism: float) -> Any:
    down, across = places((_WINDOW, _WINDOW))
    squared = down**2 + across**2
    wave = np.exp(-((squared / width**2) ** 2) + 1j * (defocus * squared + astigmatism * down * across))
    return wave * np.sqrt(_PHOTONS) / np.linalg.norm(wave)


def _windows() -> Any:
    """The pixels of the sample under the probe, at each point of a Fermat spiral."""
    count, middle = np.arange(_POSITIONS), (_SIDE - _WINDOW) / 2
    spiral = middle * np.sqrt(count / _POSITIONS) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * count)
    rows, columns = np.rint([middle + spiral.real, middle + spiral.imag]).astype(int)
    pixels = np.arange(_SIDE**2).reshape(_SIDE, _SIDE)
    return sliding_window_view(pixels, (_WINDOW, _WINDOW))[rows, columns]


def ptychography() -> Job:
    """A complex sample and then a complex probe, fitted to the square roots of the photon counts."""
    import torch

    down, across = places((_SIDE, _SIDE))
    spokes = np.tanh(3 * np.sin(9 * np.arctan2(down, across))) * np.hypot(down, across)
    sample = np.exp(-0.4 * chest(1.3 * down, 1.3 * across) + 0.8j * spokes).ravel()
    windows = _windows()
    patterns = np.fft.fft2(_probe(0.6, 9, 1.5) * sample[windows], norm="ortho")
    amplitudes = np.sqrt(np.random.RandomState(0).poisson(abs(patterns) ** 2))
    x0 = np.concatenate([np.ones(sample.size), _probe(0.55, 8, 0).ravel()]).view(float)
    scan, measured = torch.tensor(windows), torch.tensor(amplitudes)

    def loss(x: Any) -> Any:
        unknowns = torch.view_as_complex(x.view(-1, 2))
        exit_waves = unknowns[sample.size :].view(_WINDOW, _WINDOW) * unknowns[scan]
        return (torch.fft.fft2(exit_waves, norm="ortho").abs() - measured).square().sum()

    def epie(tally: Tally) -> None:
        """A sweep makes the transforms of one call, and counts as one."""
        x, random = x0.copy(), np.random.RandomState(0)
        unknowns = x.view(complex)
        probe = unknowns[sample.size :].reshape(_WINDOW, _WINDOW)
        while True:
            tally(x)
            for position in random.permutation(_POSITIONS):
                lit = unknowns[windows[position]]
                far = np.fft.fft2(probe * lit, norm="ortho")
                wanted = np.fft.ifft2(amplitudes[position] * np.exp(1j * np.angle(far)), norm="ortho")
                correction = wanted - probe * lit
                unknowns[windows[position]] += correction * probe.conj() / abs(probe).max() ** 2
                probe += correction * lit.conj() / abs(lit).max() ** 2

    grids = [(_SIDE, _SIDE, 2), (_WINDOW, _WINDOW, 2)]
    return Job(differentiated(loss, torch.tensor(x0)), x0, {"grid": grids}, own_method=epie)
