"""Small fits from naive starts, where a long step finds a plateau or an overflow.

Each draws its true parameters from a seed. The data are exact, so that the truth is the minimiser.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from cgcore.problems._family import Collection, Instance, fixed
from cgcore.problems._forms import Lazy, Objective, general, seeded, small_squares
from cgcore.problems._problem import Vector

FAMILIES = Collection()

Draw = Callable[[np.random.RandomState], Instance]
DRAWS: dict[str, Draw] = {}


def _fit(name: str, n: int, summary: str) -> Callable[[Draw], Draw]:
    def declare(draw: Draw) -> Draw:
        DRAWS[name] = draw
        FAMILIES.add(name, fixed(n), summary)(wraps(draw)(lambda _: draw(seeded(0))))
        return draw

    return declare


def _curve(model: Callable[..., Lazy], truth: list[float], start: list[float]) -> Instance:
    """`model` gives its values and, on demand, their derivatives by each parameter."""
    data = model(*truth)[0]

    def residuals(*parameters: float) -> Lazy:
        values, columns = model(*parameters)
        return values - data, columns

    return Instance(small_squares(residuals), start, 0)


def _likelihood(objective: Objective, truth: Any, start: Any) -> Instance:
    return Instance(objective, start, objective.fun(np.array(truth)))


def _sigmoid(z: Any) -> Any:
    return (1 + np.tanh(z / 2)) / 2


@_fit("decay-fit", 2, "An exponential decay, from a start of ones")
def _decay(random: np.random.RandomState) -> Instance:
    t = np.linspace(0, 8, 20)

    def model(height: float, rate: float) -> Lazy:
        shape = np.exp(-rate * t)
        return height * shape, lambda: (shape, -t * height * shape)

    return _curve(model, [10 ** random.uniform(0, 2.5), random.uniform(0.1, 2.5)], [1, 1])


@_fit("growth-fit", 3, "A logistic curve, from a start of ones")
def _growth(random: np.random.RandomState) -> Instance:
    t = np.linspace(0, 12, 30)

    def model(height: float, rate: float, middle: float) -> Lazy:
        shape = _sigmoid(rate * (t - middle))
        bend = height * shape * (1 - shape)
        return height * shape, lambda: (shape, bend * (t - middle), -bend * rate)

    return _curve(
        model, [10 ** random.uniform(0, 2), random.uniform(0.5, 2), random.uniform(3, 8)], [1, 1, 1]
    )


@_fit("odds-fit", 2, "Two probabilities by their log-odds, from a start near saturation")
def _odds(random: np.random.RandomState) -> Instance:
    """The start is anywhere in ±5."""

    def model(*odds: float) -> Lazy:
        chances = _sigmoid(np.array(odds))
        return chances, lambda: np.diag(chances * (1 - chances))

    return _curve(model, random.uniform(-2.5, 2.5, 2).tolist(), random.uniform(-5, 5, 2).tolist())


@_fit("line-fit", 2, "A narrow spectral line, far from the origin")
def _line(random: np.random.RandomState) -> Instance:
    """The start is within two widths of it."""
    centre = random.uniform(100, 1000)
    t = centre + np.linspace(-6, 6, 40)

    def model(height: float, place: float) -> Lazy:
        shape = np.exp(-((t - place) ** 2) / 2)
        return height * shape, lambda: (shape, height * shape * (t - place))

    return _curve(model, [random.uniform(1, 10), centre], [1, centre + random.uniform(-2, 2)])


@_fit("lifetime-fit", 2, "A decay whose lifetime is in seconds, and lasts for years")
def _lifetime(random: np.random.RandomState) -> Instance:
    """The start is a quarter of the lifetime."""
    seconds = 10 ** random.uniform(6, 9)
    t = np.linspace(0, 3 * seconds, 20)

    def model(height: float, lifetime: float) -> Lazy:
        shape = np.exp(-t / lifetime)
        return height * shape, lambda: (shape, height * shape * t / lifetime**2)

    return _curve(model, [random.uniform(1, 4), seconds], [1, seconds / 4])


@_fit("normal-fit", 2, "The mean and the log of the deviation of a normal sample, from zeros")
def _normal(random: np.random.RandomState) -> Instance:
    deviation = 10 ** random.uniform(-1, 2)
    mean = deviation * random.uniform(1, 5)

    def formula(p: Vector) -> Lazy:
        precision, miss = np.exp(-2 * p[1]), p[0] - mean
        spread = precision * (miss**2 + deviation**2)
        return 40 * (spread / 2 + p[1]), lambda: 40 * np.array([precision * miss, 1 - spread])

    return _likelihood(general(formula), [mean, np.log(deviation)], [0, 0])


@_fit("poisson-fit", 3, "Poisson regression on raw features, from zeros")
def _poisson(random: np.random.RandomState) -> Instance:
    features = np.column_stack([np.ones(50), random.standard_normal(50), random.uniform(0, 10, 50)])
    truth = [random.uniform(0, 6), random.uniform(-1, 1), random.uniform(-0.3, 0.3)]
    counts = np.exp(features @ truth)

    def formula(p: Vector) -> Lazy:
        scores = features @ p
        rates = np.exp(scores)
        return np.mean(rates - counts * scores), lambda: (rates - counts) @ features / 50

    return _likelihood(general(formula), truth, np.zeros(3))


@_fit("kernel-fit", 3, "The logs of a Gaussian process's amplitude, length and noise, from zeros")
def _kernel(random: np.random.RandomState) -> Instance:
    t = np.linspace(0, 8, 25)
    squared_gaps, identity = np.subtract.outer(t, t) ** 2, np.eye(t.size)

    def parts(p: Any) -> tuple[Any, Any, Any]:
        """The kernel is the sum of the first and the last. Each is its derivative by one parameter."""
        decay = squared_gaps * np.exp(-2 * p[1])
        signal = np.exp(p[0] - decay / 2)
        return signal, signal * decay, np.exp(p[2]) * identity

    level = random.uniform(-4, 4)
    truth = [level, random.uniform(-0.3, 1), level - random.uniform(3, 6)]
    covariance = sum(parts(truth)[::2])

    def formula(p: Vector) -> Lazy:
        derivatives = parts(p)
        try:
            root = np.linalg.inv(np.linalg.cholesky(sum(derivatives[::2])))
        except np.linalg.LinAlgError:
            return np.nan, lambda: np.full(3, np.nan)
        inverse = root.T @ root
        weights = (inverse - inverse @ covariance @ inverse) / 2
        value = (inverse * covariance).sum() / 2 - np.log(np.diag(root)).sum()
        return value, lambda: np.array([(weights * derivative).sum() for derivative in derivatives])

    return _likelihood(general(formula), truth, np.zeros(3))
