"""Families of solves with no tolerance, at sizes on both sides of the largest that gets a measured model."""

import numpy as np
from judging import Case, anywhere, family, near
from objectives import Valley
from scipy import linalg
from scipy.special import expit, softmax

from cgcore import Bounds, Status
from cgcore.manifolds import Sphere

SIZES = 8, 33, 120


def draws(seeds=2):
    return ((np.random.default_rng([seed, n]), n) for n in SIZES for seed in range(seeds))


def squares(matrix, data, x0, **options):
    """It is right within a millionth of the least f, or of the rounding of the first."""

    def fg(x):
        miss = matrix @ x - data
        return miss @ miss, 2 * miss @ matrix

    lengths = linalg.norm(matrix, axis=0)
    least = fg(linalg.lstsq(matrix / lengths, data)[0] / lengths)[0]
    return Case(fg, x0, lambda x: fg(x)[0] <= least * (1 + 1e-6) + 1e-16 * fg(x0)[0], options)


def regression(rng, n):
    features = rng.normal(size=(4 * n, n)) + rng.normal(size=(4 * n, 1))
    return features, features @ rng.normal(size=n) + rng.normal(size=4 * n)


@family("auto", "dk")
def tiny_gradients():
    """They start below any usual threshold."""
    for rng, n in draws():
        features, data = regression(rng, n)
        yield squares(1e-9 * features, 1e-4 * data, np.zeros(n))


@family("auto", "dk")
def tiny_units():
    """A start at 0 says nothing of them."""
    for (rng, n), unit in ((draw, unit) for draw in draws(1) for unit in (1e-12, 1e-18)):
        features, data = regression(rng, n)
        yield squares(features / unit, data, np.zeros(n))


@family()
def entropies():
    """The slope has a pole at the bound, and the answer spans many decades above it."""
    for (rng, n), lowest in ((draw, lowest) for draw in draws(1) for lowest in (1e-16, 1e-300)):
        goal = softmax(3 * rng.normal(size=n))
        fg = lambda x, p=goal: (np.sum(x * np.log(x / p) - x + p), np.log(x / p))  # noqa: E731
        yield Case(fg, np.full(n, 1 / n), lambda x, fg=fg: fg(x)[0] < 1e-10, {"bounds": Bounds(lowest)})


@family()
def hidden_variables():
    """A few have units so large that their slopes are lost among the others'."""
    for rng, n in draws(4):
        features, data = regression(rng, n)
        units = np.where(np.arange(n) < rng.integers(1, 4), 10 ** rng.uniform(5, 10), 1)
        yield squares(features / units, data, rng.integers(2) * 0.3 * units)


@family("auto", "dk")
def one_stiff_variable():
    """The first steps take nearly all of f and of the gradient away."""
    for rng, n in draws():
        features, data = regression(rng, n)
        matrix = np.vstack([features, 1e5 * np.eye(1, n)])
        yield squares(matrix, np.r_[data, 1e5], np.zeros(n))


@family("auto", "dk")
def exact_fits():
    """Every other one has too few data to determine x."""
    for index, (rng, n) in enumerate(draws()):
        features = rng.normal(size=(n // 2 if index % 2 else 2 * n, n))
        yield squares(features, features @ rng.normal(size=n), np.ones(n))


@family()
def separable_classes():
    """The loss has no minimum, and is all cancellation long before it reaches 0."""
    for (rng, n), dtype in ((draw, dtype) for draw in draws() for dtype in ("f8", "f4")):
        features = rng.normal(size=(6 * n, n)).astype(dtype)

        def fg(x, a=features, y=features @ rng.normal(size=n) > 0):  # noqa: B008
            return np.mean(np.logaddexp(0, a @ x) - y * (a @ x)), (expit(a @ x) - y) @ a / len(a)

        yield Case(fg, np.zeros(n, dtype), lambda x, fg=fg: fg(x)[0] < 1e-6, {})


@family()
def needless_parameters():
    """The data need no second term, so its rate ceases to matter."""
    t = np.linspace(0, 4, 30)
    for rng in map(np.random.default_rng, range(8)):

        def fg(p, data=rng.uniform(1, 3) * t):  # noqa: B008
            wave = np.exp(-p[2] * t)
            miss = p[0] * t + p[1] * wave - data
            return miss @ miss, 2 * np.array([t, wave, -p[1] * t * wave]) @ miss

        yield Case(fg, rng.uniform(0.5, 2, 3), lambda p, fg=fg: fg(p)[0] < 1e-12, {})


@family("auto", "dk")
def large_constants():
    for constant, n in ((constant, n) for constant in (1e3, 1e6, 1e9) for n in SIZES):
        valley = Valley((n,), 300.0)
        fg = lambda x, v=valley, c=constant: (c + v.f(x), v.g(x))  # noqa: E731
        yield Case(fg, valley.x0, near(valley.centre, 1e-2), {})


@family()
def single_precision():
    """Logistic regression, whose gradient never gets small."""
    for rng, n in draws(3):
        features = (rng.normal(size=(20 * n, n)) * rng.uniform(1, 10, n)).astype("f4")
        labels = (rng.random(20 * n) < expit(features[:, 0] / 5)).astype("f4")

        def fg(x, a=features, y=labels):
            return (np.logaddexp(0, a @ x) - y * (a @ x)).sum(), (expit(a @ x) - y) @ a

        best = np.zeros(n)
        for _ in range(10):
            p = expit(features @ best)
            best -= linalg.solve(features.T * p * (1 - p) @ features, (p - labels) @ features)
        goal = fg(best)[0] * (1 + 1e-5)
        yield Case(fg, np.zeros(n, "f4"), lambda x, fg=fg, goal=goal: fg(x.astype(float))[0] < goal, {})


@family("auto", "dk")
def warm_starts():
    """From the answer for other data, which differ by ever less."""
    for change, (rng, n) in zip([1e-1, 1e-3] * len(SIZES), draws(), strict=True):
        features, data = regression(rng, n)
        yield squares(features, data + change * rng.normal(size=4 * n), linalg.lstsq(features, data)[0])


@family()
def alike_factors():
    """The two columns of each factor start alike, and the gradient keeps them so."""
    for (rng, n), start in ((draw, start) for draw in draws(1) for start in (0, 0.5)):
        target = rng.normal(size=(n // 4 + 1, n // 4 + 1)) + 3

        def fg(x, target=target):
            miss = x[0] @ x[1].T - target
            return np.sum(miss**2), 2 * np.array([miss @ x[1], miss.T @ x[0]])

        goal = np.sum(linalg.svdvals(target)[2:] ** 2) * 1.001
        yield Case(fg, np.full((2, len(target), 2), start), lambda x, fg=fg, goal=goal: fg(x)[0] < goal, {})


@family()
def one_hump():
    """Of all the variables, one starts at a maximum."""
    for n, bounds in ((n, bounds) for n in (*SIZES, 20_000) for bounds in (None, Bounds(0))):
        weights = np.linspace(1, 10, n - 1)

        def fg(x, w=weights):
            rest = x[1:] - 1
            return w @ rest**2 + (x[0] ** 2 - 1) ** 2, np.r_[4 * x[0] * (x[0] ** 2 - 1), 2 * w * rest]

        yield Case(fg, np.zeros(n), lambda x, fg=fg: fg(x)[0] < 1e-6, {"bounds": bounds})


@family()
def higher_eigenvectors():
    for rng, n in draws():
        root = rng.normal(size=(n, n))
        values, vectors = linalg.eigh(matrix := root + root.T)
        fg = lambda x, a=matrix: (x @ a @ x, 2 * a @ x)  # noqa: E731
        is_lowest = lambda x, fg=fg, least=values[0]: fg(x)[0] < least + 1e-4  # noqa: E731
        yield Case(fg, vectors[:, rng.choice([1, n // 2])], is_lowest, {"manifold": Sphere()})


@family()
def absolute_values():
    for (rng, n), weight in ((draw, weight) for draw in draws(1) for weight in (30, 300)):
        features, data = regression(rng, n)

        def fg(x, a=features, y=data, weight=weight):
            miss = a @ x - y
            return miss @ miss + weight * abs(x).sum(), 2 * miss @ a + weight * np.sign(x)

        # A weak penalty may leave no variable at its kink.
        if abs(linalg.lstsq(features, data)[0]).min() < weight / (16 * n):
            yield Case(fg, np.zeros(n), anywhere, {}, (Status.NO_PROGRESS,))


@family("auto", "dk")
def low_penalties():
    """f falls until x[0] meets a wall that is hardly higher than the start."""
    for rng, n in draws():
        centre = np.r_[3, rng.normal(size=n - 1)]

        def fg(x, centre=centre):
            return np.sum((x - centre) ** 2) + 3 * (centre @ centre) * (x[0] > 1), 2 * (x - centre)

        yield Case(fg, np.zeros(n), lambda x: x[0] <= 1, {}, (Status.NO_PROGRESS,))
