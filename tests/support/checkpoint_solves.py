"""Objectives, and ways to say at which moment of a solve a sample is to be saved."""

from typing import NamedTuple

import numpy as np
import stiff
from embedding_support import START, gradient, quiet_rosenbrock, value
from fields import Membrane
from planted import Planted

from cgcore import Bounds, Method, Status
from cgcore.manifolds import Sphere

WEIGHTS = np.linspace(0.002, 0.01, START.size)
ONES = np.ones(START.size)
UNITS = np.array([1, 1, 1, 1, 1, 1e9])
MANY_UNITS = np.resize(UNITS, 36)
FEW_PAIRS = Method("auto", memory=3)  # which keeps a file small


class Chain:
    """A ring of springs, a quadratic. It repeats every 16 variables, so long checkpoints compress well."""

    def __init__(self, n, dtype=float):
        self.x0 = np.zeros(n, dtype)
        self.stiffness = np.resize(np.geomspace(1, 300, 16), n).astype(self.x0.real.dtype)
        phase = 1 + 2j if self.x0.dtype.kind == "c" else 1
        self.solution = (phase * np.resize(np.cos(np.arange(16)), n)).astype(dtype)

    def times_hessian(self, v):
        pull = self.stiffness * (v - np.roll(v, 1))
        return v + pull - np.roll(pull, -1)

    def __call__(self, x):
        g = self.times_hessian(x - self.solution)
        return np.vdot(x - self.solution, g).real / 2, g


class Sample(NamedTuple):
    fun: object
    jac: object
    x0: object
    solution: object
    options: dict
    is_ripe: object  # given the checkpoint's header, whether this is the moment to keep
    is_asked: bool = False  # saved between an `ask` and its `tell`
    inside: str = ""  # saved as by a signal handler, on entering a Python function of this name
    ending: Status = Status.CONVERGED  # of the solve, from which `run` does not go on

    @property
    def code(self):
        """What `load` needs again."""
        return {
            name: given
            for name, given in self.options.items()
            if (callable(given) and name != "callback") or isinstance(given, Plane)
        }


class Plane:
    """A user's manifold: the variables sum to their number."""

    def project(self, x, v):
        return v - v.mean()

    def retract(self, x, v):
        return x + v + (1 - (x + v).mean())


def driver(header):
    return header["state"]["driver"]


def after(iterations):
    return lambda header: driver(header)["counts"]["nit"] >= iterations


def valley(is_ripe=None, fun=quiet_rosenbrock, jac=True, **options):
    return Sample(fun, jac, START, ONES, {"gtol": 1e-6} | options, is_ripe or after(8))


def chain(n, dtype=float, iterations=13, gtol=1e-6, **options):
    objective = Chain(n, dtype)
    return Sample(
        objective, True, objective.x0, objective.solution, {"gtol": gtol} | options, after(iterations)
    )


def stiff_solve(problem, is_ripe, **options):
    return Sample(problem.fg, True, problem.x0, problem.solution, {"gtol": 1e-8} | options, is_ripe)


def springs(is_ripe, **options):
    return stiff_solve(stiff.band(60, 1), is_ripe, **options)


def planted(n, is_ripe, **options):
    problem = Planted(0, n)
    options = {"gtol": 1e-6, "bounds": problem.bounds} | options
    return Sample(problem.fg, True, problem.x0, problem.solution, options, is_ripe)


def asked(sample):
    return sample._replace(is_asked=True)


def inside(function, sample):
    return sample._replace(inside=function)


def rough(x):
    """Rosenbrock's function with noise in its values, so that a search fails and a probe follows."""
    return value(x) + 1e-3 * np.sin(1e12 * x.sum()), gradient(x)


def clipped(x):
    """A loss that is cut off at 5, with the gradient of the whole."""
    margin = 30 * (x - 5.4)
    return min(np.logaddexp(margin, -margin).sum(), 5.0), 30 * np.tanh(margin)


def in_large_units(x):
    units = MANY_UNITS[: x.size]
    miss = x / units - 1
    return miss @ miss, 2 * miss / units


def raised(fun):
    """No fit is exact then, so the verdict takes its second opinion."""
    return lambda x: (1 + fun(x)[0], fun(x)[1])


def in_mixed_units(x):
    """The other variables take some steps to come to rest, before the large ones have moved."""
    miss, weights = x / MANY_UNITS - 1, np.linspace(1, 3, x.size)
    return 1 + miss @ (weights * miss), 2 * weights * miss / MANY_UNITS


def on_a_saddle(x):
    return (x[0] ** 2 - 1) ** 2 + np.sum((x[1:] - 1) ** 2), np.r_[4 * x[0] * (x[0] ** 2 - 1), 2 * (x[1:] - 1)]


def in_a_search(header):
    return at_stage("ask_value")(header) and driver(header)["line"]["trials"] > 0


def in_a_probe(header):
    return driver(header)["purpose"] == "probe" and driver(header)["line"]["trials"] > 1


def at_stage(stage):
    return lambda header: after(6)(header) and driver(header)["stage"] == stage


def at_the_end(header):
    return header["state"]["is_done"]


def with_a_full_matrix(header):
    return header["state"]["direction"]["dense"]["is_used"]


def under_a_hessian(header):
    return header["state"]["metric"]["is_used"]


def with_pairs_under_a_hessian(header):
    return under_a_hessian(header) and header["state"]["direction"]["count"] >= 2


def in_phase(phase, taken=None, is_repeat=False):
    def is_ripe(header):
        metric = header["state"]["metric"]
        return (metric["phase"], metric["is_used"]) == (phase, is_repeat) and taken in (None, metric["taken"])

    return is_ripe


def on_manifold(manifold, **options):
    """The lowest eigenvector of a diagonal matrix."""
    ranks = np.arange(1.0, 13)[:, None]
    options = {"gtol": 1e-6, "manifold": manifold} | options
    return Sample(
        lambda x: (np.vdot(x, ranks * x), 2 * ranks * x), True, 1 / ranks, np.eye(12, 1), options, after(4)
    )


def field_at(header, route):
    for name in route:
        header = header.get(name) if isinstance(header, dict) else None
    return header


def where(iterations=0, **fields):
    """Each field is in the header, in its state or in its driver; `a__b` is b in a. True means not 0."""

    def holds(header, route, wanted):
        found = [field_at(part, route) for part in (header, header["state"], driver(header))]
        return any(found) if wanted is True else wanted in found

    return lambda header: (
        after(iterations)(header)
        and all(holds(header, name.split("__"), wanted) for name, wanted in fields.items())
    )


def with_pairs(iterations=0, **fields):
    return lambda header: header["state"]["direction"]["count"] >= 2 and where(iterations, **fields)(header)


def filtered(**fields):
    return with_pairs(metric__is_used=True, **fields)


def membrane(shape, is_ripe, dtype="f8", ends=None, **options):
    return stiff_solve(Membrane(shape, ends, dtype), is_ripe, method=FEW_PAIRS, **options)


def from_the_answer(sample, is_ripe):
    return sample._replace(x0=sample.solution, is_ripe=is_ripe)


def on_a_plane(is_ripe):
    return valley(is_ripe, manifold=Plane())._replace(x0=np.linspace(0.5, 1.5, START.size))


def flattened(sample):
    def fun(x):
        f, g = sample.fun(x.reshape(sample.x0.shape))
        return f, g.ravel()

    return sample._replace(fun=fun, x0=sample.x0.ravel(), solution=sample.solution.ravel())


def capped(sample):
    """The upper bound holds the highest quarter of the variables at the solution."""
    is_held = sample.solution > np.quantile(sample.solution, 0.75)

    def fun(x):
        f, g = sample.fun(x)
        return f - 0.01 * np.sum(is_held * (x - sample.solution)), g - 0.01 * is_held

    bounds = Bounds(-0.5, sample.solution + ~is_held)
    return sample._replace(fun=fun, options=sample.options | {"bounds": bounds})


def spins(shape, is_ripe):
    """A field of unit vectors, which are planted."""
    problem = Membrane((*shape, 2))
    problem.solution = np.stack([np.cos(angle := problem.solution[..., 0]), np.sin(angle)], axis=-1)
    problem.x0[..., 0] = 1
    return stiff_solve(problem, is_ripe, manifold=Sphere(), grid=problem.x0.shape, method=FEW_PAIRS)


def ended(status, fun, x0, cause, **options):
    is_ripe = where(is_done=True, status=status.name.lower(), cause=cause)
    return Sample(fun, True, np.array(x0, float), None, options, is_ripe, ending=status)


def stop_near_the_floor(x):
    if value(x) < 4:
        raise StopIteration


def wrong(x):
    return value(x), -gradient(x)


def walled(x):
    return (np.nan, x) if x[0] > 0.5 else quiet_rosenbrock(x)


def lasso(x):
    return value(x) + 3 * abs(x).sum(), gradient(x) + 3 * np.sign(x)


def levelling(x):
    return 1 + 1 / (1 + x @ x), -2 * x / (1 + x @ x) ** 2


def penalised(x):
    return value(x) + 1e6 * (x[0] > 0.5), gradient(x)


def on_a_ridge(x):
    """It is defined on the diagonal alone, so no model can be measured."""
    return (1 + x @ x, 2 * x) if x[0] == x[1] else (np.nan, x)


def jittery(size, frequency, floor=0):
    return lambda x: (floor + value(x), gradient(x) + size * np.sin(frequency * x))


def fenced(x):
    """Not finite beyond the minimum."""
    return (np.nan, x) if x.max() > 1.31 else quiet_rosenbrock(x)


def analytic(x):
    return np.sum(100 * (x[1::2] - x[::2] ** 2) ** 2 + (1 - x[::2]) ** 2)
