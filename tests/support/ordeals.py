"""Families of solves with a known right outcome, on which each mechanism has to earn its place."""

from functools import partial

import metric_ordeals  # noqa: F401
import numpy as np
import sized_ordeals  # noqa: F401
import stiff
from judging import FAMILIES, Case, anywhere, family, near, stationary, stiff_case  # noqa: F401
from objectives import Valley
from planted import Planted

from cgcore import Bounds, Status, problems
from cgcore.problems._fits import DRAWS
from cgcore.problems._forms import seeded


def valley(n, change=lambda x, f, g: (f, g), **options):
    objective = Valley((n,), **options)
    return lambda x: change(x, objective.f(x), objective.g(x)), objective.x0, objective.centre


def fits(seeds):
    for objective, x0, fmin, _ in (draw(seeded(seed)) for draw in DRAWS.values() for seed in range(seeds)):
        goal = fmin + 1e-4 * max(abs(fmin), 1)
        yield Case(objective.fg, x0, lambda x, fun=objective.fun, goal=goal: fun(x) <= goal, {})


@family("auto", "dk")
def classics():
    for problem in map(problems.get, problems.names("mgh") + problems.names("schittkowski")):
        for distance in 1, 10:
            yield stationary(problem, distance * problem.x0)


@family()
def large():
    for name in problems.names("large"):
        problem = problems.get(name, 150 if name in ("chained-rosenbrock", "lennard-jones") else 1024)
        yield stationary(problem, problem.x0, 1e-5)


@family()
def many_valleys():
    problem = problems.get("rosenbrock", 1000)
    for seed in range(4):
        yield stationary(problem, problem.x0 + 0.01 * np.random.default_rng(seed).normal(size=1000))


@family("auto", "dk")
def quadratics():
    for n in 20, 100, 500:
        yield stiff_case(p := stiff.full(n, 1e3), precond="pairs")
        p.weight = 0


@family("dk")
def long_quadratics():
    for p in (stiff.band(n, 1) for n in (100, 150, 200, 300)):
        p.weight = 0
        yield stiff_case(p)


@family()
def jamming_rules():
    for n in 3, 6, 12:
        fg, x0, centre = valley(n, lambda x, f, g: (np.float32(f), g))
        yield Case(fg, x0, near(centre), {"method": lambda p: 1e3, "gtol": 1e-4})


@family("auto", "dk")
def fragile_models():
    """They are right only if no call was far out."""
    for rate in 1e2, 1e3, 1e4, 1e5:
        points = []

        def fg(x, rate=rate, points=points):
            points.append(x[0])
            return np.exp(x[0]) - rate * x[0], np.exp(x) - rate

        yield Case(fg, [0.5], lambda x, p=points, r=rate: near(np.log(r))(x) and max(p) < 25, {})


@family("auto", "dk")
def bounded():
    for problem in map(problems.get, problems.names("bounded")):
        problem = problems.get(problem.name, min(problem.n, 400))
        yield stationary(problem, problem.x0, 1e-5)


@family("auto", "dk")
def small_boxes():
    for planted in (Planted(seed, n) for seed in range(10) for n in (3, 8, 20)):
        yield Case(planted.fg, planted.x0, near(planted.solution), {"bounds": planted.bounds})


@family("auto", "prp+")
def narrow_boxes():
    """Steps that are far longer than the room that most variables have."""
    for seed in range(10):
        rng = np.random.default_rng(seed)
        widths, upper = 10 ** rng.uniform(-9, -6, 40), np.r_[np.inf, np.ones(39)]
        goal = rng.uniform(-2, 2, 40)
        fg = lambda x, goal=goal: (np.sum((x - goal) ** 2), 2 * (x - goal))  # noqa: E731
        for high in widths, widths * upper:
            right = near(np.clip(goal, -widths, high), 1e-4 * high.clip(max=1))
            yield Case(fg, 0 * widths, right, {"bounds": Bounds(-widths, high)})


@family()
def wide_boxes():
    """The box alone tells the scale."""
    for seed in range(10):
        goal = np.random.default_rng(seed).uniform(0.2, 0.8, 5)
        fg = lambda x, goal=goal: (1e3 + np.sum(np.cosh(x - goal)), np.sinh(x - goal))  # noqa: E731
        yield Case(fg, np.zeros(5), near(goal), {"bounds": Bounds(0, 1)})


@family()
def valleys_in_boxes():
    """Small and curved, so that variables keep touching their bounds."""
    for name in "wood", "osborne1", "watson", "biggs-exp6", "kowalik-osborne", "mixture-fit":
        problem = problems.get(name)
        for rng in map(np.random.default_rng, range(4)):
            room = (abs(problem.x0) + 1) * 10 ** rng.uniform(-1, 1, (2, problem.n))
            bounds = problem.bounds or Bounds(problem.x0 - room[0], problem.x0 + room[1])
            yield stationary(problems.Problem(name, problem.fg, problem.x0, bounds=bounds), problem.x0)


@family()
def indefinite_boxes():
    """Most variables end on a bound."""
    for rng in map(np.random.default_rng, range(6)):
        curvatures, slopes = np.linspace(-1, 1, 500) ** 3, rng.normal(size=500)
        fg = lambda x, h=curvatures, b=slopes: (x @ (h * x / 2 + b), h * x + b)  # noqa: E731
        yield stationary(problems.Problem("box", fg, x0 := np.ones(500), bounds=Bounds(-100, 100)), x0)


@family()
def well_scaled():
    for problem in map(problems.get, ("poisson-boltzmann", "rotated-quadratic"), (10_000, 2048)):
        yield stationary(problem, problem.x0, precond="pairs")


@family("auto", "dk")
def naive_fits():
    return fits(10)


@family()
def fits_by_differences():
    return [case._replace(options={"jac": None}) for case in fits(4)]


@family("auto", "dk")
def unequal_units():
    for seed, n, start in ((seed, n, start) for seed in range(6) for n in (2, 5, 60) for start in (0, -0.5)):
        rng, (fg, _, centre) = np.random.default_rng(seed), valley(n)
        units = 10 ** rng.uniform(-4 * bool(start), 8, n)
        mixing = (np.eye(n) + rng.normal(size=(n, n)) / (2 * n)) / units

        def in_units(x, fg=fg, mixing=mixing):
            f, g = fg(mixing @ x)
            return f, g @ mixing

        yield Case(in_units, start * units, lambda x, m=mixing, c=centre: near(c, 1e-2)(m @ x), {})


@family()
def long_unequal_units():
    (fg, _, centre), units = valley(20_000), np.resize([1, 1, 1e8], 20_000)
    in_units = lambda x: ((found := fg(x / units))[0], found[1] / units)  # noqa: E731
    yield Case(in_units, -units / 2, near(centre * units, 1e-2 * units), {})


@family("auto", "dk", "hz")
def extreme_units():
    for unit in 1e-200, 1e-30, 1e-7, 1e30, 1e200:
        fg, x0, centre = valley(6, lambda x, f, g, unit=unit: (unit * f, unit * g))
        yield Case(fg, x0, near(centre), {} if unit < 1 else {"gtol_rel": 1e-7})


@family()
def saddles():
    """Two variables start alike, and the gradient keeps them so."""
    for n in 2, 5, 12:
        apart = np.r_[1, -1, np.zeros(n - 2)]

        def fg(x, apart=apart):
            gap = x @ apart
            return (gap**2 - 4) ** 2 + np.sum((x - 1) ** 2), 4 * (gap**2 - 4) * gap * apart + 2 * (x - 1)

        yield Case(fg, np.zeros(n), lambda x, apart=apart: abs(x @ apart) > 1.9, {})


@family()
def maxima_on_faces():
    for lowest in 0.1, 0.5, 2:
        fg = lambda x, c=lowest**2: ((x[0] ** 2 - c) ** 2, 4 * x * (x**2 - c))  # noqa: E731
        yield Case(fg, [0.0], near(lowest), {"bounds": Bounds(0)})


@family()
def saturating_fits():
    """A rate that starts too high runs on to where the model no longer depends on it."""
    t = np.arange(1.0, 7)
    for rate, height in ((rate, height) for rate in (0.3, 0.5, 0.8) for height in (1e2, 1e3, 1e4)):

        def fg(p, y=height * -np.expm1(-rate * t) + np.cos(5 * t)):  # noqa: B008
            miss = y + p[0] * np.expm1(-p[1] * t)
            return miss @ miss, 2 * np.array([np.expm1(-p[1] * t), -p[0] * t * np.exp(-p[1] * t)]) @ miss

        for start in 1, 8, 40:
            yield Case(fg, [1, start], lambda p, rate=rate: abs(p[1] - rate) < 0.05, {})


@family()
def wandering_peaks():
    """A peak that starts beside the data's may leave the window, where f no longer depends on it."""
    t = np.linspace(100, 120, 60)
    for start in 118.5, 119, 119.5, 120:

        def fg(p):
            peak = 1 / np.cosh(t - p[0])
            miss = peak - 1 / np.cosh(t - 104)
            return miss @ miss, [2 * (miss * peak) @ np.tanh(t - p[0])]

        yield Case(fg, [start], near(104), {})


@family()
def slow_remainders():
    """Too many variables for a model. The gradient falls far with a stiff one, and the rest are slow."""
    for n in 500, 2000:

        def fg(x):
            stretch = np.diff(x[1:] - np.linspace(0, 9, x.size - 1))
            f = 1e-2 * x[0] ** 2 + 1e-4 * stretch @ stretch
            return f, np.r_[2e-2 * x[0], -2e-4 * np.diff(np.pad(stretch, 1))]

        yield Case(fg, np.eye(1, n)[0], lambda x, fg=fg: fg(x)[0] < 1e-8, {"precond": np.ones(n)})


@family()
def close_exponentials():
    """A long curved valley, in which the gradient is small throughout."""
    t = np.linspace(0, 1.2, 25)
    for rates in [1, 3.3, 5], [0.8, 2.5, 6]:

        def fg(p, y=np.exp(-np.outer(t, rates)) @ [0.1, 0.9, 1.5]):  # noqa: B008
            terms = np.exp(-np.outer(t, p[3:]))
            miss = terms @ p[:3] - y
            return miss @ miss, 2 * miss @ np.c_[terms, -t[:, None] * terms * p[:3]]

        yield Case(fg, [0.5, 3, 4, 0.6, 4, 6.5], lambda p, fg=fg: fg(p)[0] < 1e-13, {})


@family()
def starts_in_units():
    t = np.linspace(0, 800, 20)
    for height, rate in np.random.default_rng(0).uniform([100, 2e-4], [900, 2e-3], (10, 2)):

        def fg(p, y=height * -np.expm1(-rate * t) + np.cos(t) / 10):  # noqa: B008
            miss = y + p[0] * np.expm1(-p[1] * t)
            return miss @ miss, 2 * np.array([np.expm1(-p[1] * t), -p[0] * t * np.exp(-p[1] * t)]) @ miss

        yield Case(fg, [500, 1e-4], lambda p, fg=fg: fg(p)[0] < 0.11, {})


@family("auto", "dk")
def far_away():
    for seed in range(6):
        centre = 10 ** np.random.default_rng(seed).uniform(2, 5, 4)

        def fg(x, centre=centre):
            lengths = np.hypot(centre / 10, x - centre)
            return np.sum(np.log(lengths)), (x - centre) / lengths**2

        yield Case(fg, np.r_[1, -1, 1, -1] * 1e-2, near(centre, 1e-2 * centre), {})


@family("auto", "dk")
def noisy_values():
    for seed, level in ((seed, level) for seed in range(5) for level in (1e-6, 1e-3)):
        noise = partial(np.random.default_rng(seed).normal, 0, level)
        fg, x0, centre = valley(30, lambda x, f, g, noise=noise: (f + noise(), g), condition=1e3)
        yield Case(fg, x0, near(centre), {"gtol": 1e-8})


@family()
def few_digits():
    """Noise that falls with f and its gradient, so that no search fails."""
    problem = problems.get("rotated-quadratic", 128)
    for rng in map(np.random.default_rng, range(24)):

        def fg(x, rng=rng):
            f, g = problem.fg(x)
            return f * rng.normal(1, 1e-3), g * rng.normal(1, 0.03, g.size)

        yield Case(fg, problem.x0, anywhere, {"gtol_rel": 3e-5, "precond": "pairs"})


@family("auto", "dk")
def noisy_gradients():
    for seed, n, in_f in ((seed, n, in_f) for seed in range(5) for n in (3, 15) for in_f in (0, 1e-4)):
        noise = np.random.default_rng(seed).normal
        fg, x0, centre = valley(
            n, lambda x, f, g, noise=noise, in_f=in_f: (50 + f + noise(0, in_f), g + noise(0, 3e-4, g.size))
        )
        yield Case(fg, x0, near(centre, 0.03), {"gtol": 1e-8}, (Status.NO_PROGRESS,))


@family("auto", "dk", "sd")
def below_rounding():
    for seed, dtype in ((seed, dtype) for seed in range(5) for dtype in ("f4", "f8")):
        matrix = np.random.default_rng(seed).normal(size=(40, 6)).astype(dtype)
        fg = lambda x, a=matrix: (np.sum((a @ x - 1) ** 2), 2 * (a @ x - 1) @ a)  # noqa: E731
        solution = np.linalg.lstsq(matrix, np.ones(40))[0]
        yield Case(fg, np.ones(6, dtype), near(solution), {"gtol": 0}, (Status.NO_PROGRESS,))


@family("auto", "dk")
def down_to_zero():
    for seed in range(5):
        root = np.random.default_rng(seed).normal(size=(8, 5))
        fg = lambda x, a=root.T @ root: (x @ a @ x / 2, a @ x)  # noqa: E731
        yield Case(fg, np.ones(5), near(0, 1e-100), {"gtol": 0}, (Status.NO_PROGRESS, Status.CONVERGED))


@family("auto", "dk")
def kinks():
    for seed in range(5):
        a = np.random.default_rng(seed).normal(size=(30, 5))
        fg = lambda x, a=a: (abs(a @ x - 1).sum(), np.sign(a @ x - 1) @ a)  # noqa: E731
        yield Case(fg, np.zeros(5), anywhere, {}, (Status.NO_PROGRESS,))


@family("auto", "dk")
def lassos():
    for seed in range(3):
        a = np.random.default_rng(seed).normal(size=(60, 20))

        def fg(x, a=a):
            miss = a @ x - a[:, :3].sum(1)
            return miss @ miss / 2 + 5 * abs(x).sum(), miss @ a + 5 * np.sign(x)

        yield Case(fg, np.zeros(20), anywhere, {}, (Status.NO_PROGRESS,))


@family("auto", "dk", "prp+")
def no_lower_bound():
    walls, axis = np.arange(6), np.eye(6)[0]
    for fg in (
        lambda x: (x.sum(), np.ones_like(x)),
        lambda x: (1e-20 * x.sum(), np.full_like(x, 1e-20)),
        lambda x: (-x @ x, -2 * x),
        lambda x: (-np.exp(x).sum(), -np.exp(x)),
        lambda x: (x[1:] @ x[1:] - x[0] ** 2, 2 * x * (1 - 2 * axis)),
        lambda x: (x[0] + walls @ (x - 1) ** 2, axis + 2 * walls * (x - 1)),
        lambda x: (x[0] ** 3 + walls @ x**4, 3 * axis * x**2 + 4 * walls * x**3),
    ):
        for dtype in "f4", "f8":
            yield Case(fg, np.full(6, -0.5, dtype), anywhere, {}, (Status.UNBOUNDED,))


@family("auto", "dk")
def wrong_gradients():
    for slip in np.negative, lambda g: g + 30, lambda g: g * [1, 1, 1, 1, 1, -1]:
        fg, x0, _ = valley(6, lambda x, f, g, slip=slip: (f, slip(g)))
        yield Case(fg, x0, anywhere, {}, (Status.NO_PROGRESS,))


@family("auto", "dk", "prp+")
def near_an_edge():
    for n in 5, 20, 50:
        costs = np.linspace(8, -2, n)
        entropy = lambda x, costs=costs: (x @ (np.log(x) + costs), np.log(x) + 1 + costs)  # noqa: E731
        yield Case(entropy, np.full(n, 0.5), near(np.exp(-1 - costs), 1e-2 * np.exp(-1 - costs)), {})


@family()
def clipped_losses():
    """Logistic regression on raw features. Each sample's loss is cut off, and its slope is not."""
    for rng in map(np.random.default_rng, range(30)):
        features = rng.normal(5, 1, size=(40, 2)) * [100, 1000]
        signed = features * np.where(rng.random(40) < 0.6, 1, -1)[:, None]

        def fg(w, signed=signed):
            margins = signed @ w
            return np.logaddexp(0, -margins).clip(max=36).mean(), (np.tanh(margins / 2) - 1) @ signed / 80

        yield Case(fg, rng.normal(size=2), lambda w, fg=fg: fg(w)[0] < 0.7, {"gtol": 1e-4})


@family()
def clipped_wells():
    for centre in 4.4, 5.4, 9:

        def fg(x, centre=centre):
            margin = 30 * (x - centre)
            return min(np.logaddexp(margin, -margin).sum(), 5.0), 30 * np.tanh(margin)

        yield Case(fg, [2.0], near(centre), {})
