"""Seismic inversions with the linear operators of PyLops."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from .job import Job, Tally, with_noise
from .models import layered_earth

_SAMPLE = 0.004  # seconds


def _least_squares(operator: Any, data: Any, start: Any, truth: Any) -> Job:
    from pylops.optimization.cls_basic import CGLS

    def fg(x: Any) -> tuple[float, Any]:
        residual = operator.matvec(x) - data
        return residual @ residual / 2, operator.rmatvec(residual)

    def cgls(tally: Tally) -> None:
        """A step applies the operator and its adjoint once each, as a call does."""
        solver = CGLS(operator)
        x = solver.setup(data, start.flatten(), tol=0)
        while True:
            tally.count(solver.s @ solver.s / 2)
            x = solver.step(x)

    return Job(fg, start.ravel(), {"grid": start.shape}, own_method=cgls, truth=truth.ravel())


def _regularised(modelling: Any, truth: Any, background: Any, smoothing: float, damping: float) -> Job:
    """The traces lack low frequencies, so the model starts at a smooth background, and is damped to it."""
    import pylops

    bend = pylops.Laplacian(truth.shape, axes=(0, truth.ndim - 1), edge=True)
    operator = pylops.VStack([modelling, smoothing * bend, damping * pylops.Identity(truth.size)])
    traces = with_noise(modelling.matvec(truth.ravel()), 0.1)
    data = np.concatenate([traces, np.zeros(truth.size), damping * background.ravel()])
    return _least_squares(operator, data, background, truth)


def _ricker(hertz: float, half_length: int) -> Any:
    from pylops.utils.wavelets import ricker

    return ricker(_SAMPLE * np.arange(half_length), hertz)[0]


def migration() -> Job:
    """Least-squares Kirchhoff migration, with no regulariser."""
    from pylops.waveeqprocessing import Kirchhoff

    beds = layered_earth((56, 90), layers=6)
    reflectivity = np.diff(beds, axis=0, prepend=beds[:1]).T
    x, z = (8.0 * np.arange(length) for length in reflectivity.shape)
    sources, receivers = (
        np.array([np.linspace(30, x[-1] - 30, count), np.zeros(count)]) for count in (7, 24)
    )
    times, wavelet = _SAMPLE * np.arange(220), _ricker(25, 21)
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        operator = Kirchhoff(
            z,
            x,
            times,
            sources,
            receivers,
            1800.0,
            wavelet,
            wavelet.size // 2,
            mode="analytic",
            engine="numba",
        )
    traces = with_noise(operator.matvec(reflectivity.ravel()), 0.02)
    return _least_squares(operator, traces, np.zeros(reflectivity.shape), reflectivity)


def impedance() -> Job:
    """The log of the acoustic impedance, from a stacked section."""
    from pylops.avo.poststack import PoststackLinearModelling

    truth = np.log(3500 + 6000 * layered_earth((140, 96), layers=18))
    modelling = PoststackLinearModelling(_ricker(18, 25) / 2, nt0=truth.shape[0], spatdims=truth.shape[1])
    return _regularised(modelling, truth, ndimage.gaussian_filter(truth, 12), smoothing=0.15, damping=0.02)


def velocity_and_density() -> Job:
    """Two fields from angle gathers, in m/s and g/cm³.

    The units hold L-BFGS-B back, so its levels are easy. CGLS solves for the logs, and without the bounds.
    """
    import pylops
    from pylops.avo.prestack import PrestackLinearModelling

    shape = samples, traces = 90, 40
    velocity, density = 1900 + 1900 * layered_earth(shape, 12), 2 + 0.55 * layered_earth(shape, 12, seed=1)
    logs = np.log(np.stack([velocity, density], axis=1))  # PyLops has the parameters on the middle axis
    gathers = PrestackLinearModelling(
        _ricker(22, 21),
        np.linspace(0, 40, 9),
        vsvp=0.5,
        nt0=samples,
        spatdims=traces,
        linearization="akirich",
    )
    # Of vp, vs and density, the second is a fixed share of the first.
    tied = pylops.MatrixMult(np.kron(np.eye(samples), [[1.0, 0], [1, 0], [0, 1]]), otherdims=(traces,))
    background = ndimage.gaussian_filter(logs, (8, 0, 8))
    linear = _regularised(gathers @ tied, logs, background, smoothing=0.3, damping=0.05)
    order = np.arange(logs.size).reshape(logs.shape).swapaxes(0, 1).ravel()
    back = np.argsort(order)

    def fg(x: Any) -> tuple[float, Any]:
        f, g = linear.fg(np.log(x)[back])
        return f, g[order] / x

    x0, truth = np.exp(linear.x0[order]), np.exp(linear.truth[order])
    bounds = np.repeat([1400, 1.5], velocity.size), np.repeat([5000, 3.0], velocity.size)
    return replace(linear, fg=fg, x0=x0, told={"grid": [shape, shape]}, bounds=bounds, truth=truth)
