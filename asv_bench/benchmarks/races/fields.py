"""PDEs, imaging and inverse problems on a grid: the default with its filter, beside its pairs alone."""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
from scipy import fft

from cgcore import problems
from cgcore.bench import Row
from cgcore.problems import Problem

from .solvers import entrant
from .timing import fastest_runs

ENTRANTS = ("auto", "pairs alone", "L-BFGS-B", "CG_DESCENT m=0")
Shape = tuple[int, ...]


def _places(shape: Shape) -> Any:
    return np.meshgrid(*[(np.arange(length) + 0.5) / length for length in shape], indexing="ij", sparse=True)


def _pull(u: Any, paddings: tuple[str, ...]) -> Any:
    """Minus the Laplacian, with NumPy's padding along each axis."""
    return -sum(
        np.diff(np.pad(u, [(int(k == axis),) * 2 for k in range(u.ndim)], padding), 2, axis)
        for axis, padding in enumerate(paddings)
    )


def _problem(fg: Callable[[Any], tuple[Any, Any]], shape: Shape) -> Problem:
    def flat(x: Any) -> tuple[Any, Any]:
        f, g = fg(x.reshape(shape))
        return f, g.reshape(-1)

    return Problem("field", flat, np.zeros(shape).reshape(-1))


def heated_body(shape: Shape) -> Problem:
    """It radiates. Its ends are cooled along the first axis, joined along the second, and else insulated."""
    source = np.exp(-40 * sum((place - 0.3 - 0.15 * k) ** 2 for k, place in enumerate(_places(shape))))
    paddings, area = ("constant", "wrap", "edge")[: len(shape)], 1 / shape[0] ** 2

    def fg(u: Any) -> tuple[Any, Any]:
        pull, cube = _pull(u, paddings) / area, u * u * u
        return np.vdot(u, pull / 2 + cube / 4 - 300 * source), pull + cube - 300 * source

    return _problem(lambda u: tuple(part / 300 for part in fg(u)), shape)


def terrain(shape: Shape) -> Problem:
    """The smoothest surface through scattered heights."""
    s, t = _places(shape)
    is_known, heights = np.random.RandomState(0).rand(*shape) < 0.02, np.sin(5 * s + 3 * t * t) * (1 + s)

    def fg(u: Any) -> tuple[Any, Any]:
        bend, miss = _pull(u, ("edge", "edge")), is_known * (u - heights)
        return 10 * np.vdot(bend, bend) + np.vdot(miss, miss) / 2, 20 * _pull(bend, ("edge", "edge")) + miss

    return _problem(fg, shape)


def aquifer(shape: Shape) -> Problem:
    """The head in an L-shaped basin, whose conductivity varies a hundredfold."""
    s, t = _places((shape[0] + 1, shape[1] + 1))
    conductivity, is_inside = 10 ** (np.sin(7 * s) * np.cos(5 * t)), ((s < 0.6) | (t < 0.5))[1:, 1:]

    def fg(u: Any) -> tuple[Any, Any]:
        framed = np.pad(is_inside * u, 1)
        down, right = (
            np.diff(framed, axis=0)[:, :-1] * conductivity,
            np.diff(framed, axis=1)[:-1] * conductivity,
        )
        pull = np.where(is_inside, -np.diff(down, axis=0)[:, 1:] - np.diff(right, axis=1)[1:], u)
        return np.vdot(u, pull / 2 - 0.01 * is_inside), pull - 0.01 * is_inside

    return _problem(fg, shape)


def migration(shape: Shape) -> Problem:
    """Reflectors from band-limited waves, which fade with depth. The Hessian is full."""
    (s, t), k = _places(shape), np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1]))
    wavelet, light = 10 * k * np.exp(-(((k - 0.15) / 0.08) ** 2)), np.exp(-2 * s)

    def record(u: Any) -> Any:
        return fft.irfft2(wavelet * fft.rfft2(u), shape)

    traces = record(light * np.sign(np.sin(14 * s + 3 * np.sin(4 * t))))

    def fg(u: Any) -> tuple[Any, Any]:
        miss = record(light * u) - traces
        return np.vdot(miss, miss) / 2 + 5e-5 * np.vdot(u, u), light * record(miss) + 1e-4 * u

    return _problem(fg, shape)


def _bundled(name: str) -> Callable[[Shape], Problem]:
    return lambda shape: problems.get(name, prod(shape))


_BUNDLED = ("diffusion", "poisson-boltzmann", "minimal-surface", "allen-cahn", "denoising", "deblurring")
CASES: dict[str, tuple[Callable[[Shape], Problem], Shape]] = {
    **{name: (_bundled(name), (128, 128)) for name in _BUNDLED},
    "heated body": (heated_body, (40, 36, 30)),
    "terrain": (terrain, (60, 80)),
    "aquifer": (aquifer, (90, 100)),
    "migration": (migration, (64, 96)),
    "obstacle": (_bundled("obstacle"), (100, 100)),
    "photon-counts": (_bundled("photon-counts"), (4096,)),
}
GROWTH = [(32, 32), (128, 128), (512, 512), (1024, 1024), (216, 216, 216)]


def race(case: str, rounds: int = 2) -> dict[str, Row]:
    """Each entrant's fastest run. The referee's x is flat, so the default is told its shape."""
    build, shape = CASES[case]
    problem = build(shape)
    field = [entrant("auto", grid=shape), entrant("auto", precond="pairs"), *map(entrant, ENTRANTS[2:])]
    field = field[:3] if problem.bounds else field
    return dict(zip(ENTRANTS, fastest_runs(field, problem, rounds), strict=False))
