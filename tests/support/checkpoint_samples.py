"""A solve of every kind that a checkpoint can hold, each saved at a telling moment.

    python tests/support/checkpoint_samples.py && mpiexec -n 2 python tests/support/checkpoint_samples.py

writes those samples of the current format version that are missing. Once a version is released its samples
stay as they are, since every later release has to open them.
"""

import io
import json
import lzma
import sys
import tempfile
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import stiff
from embedding_support import START, TESTS, gradient, python_precond, python_rule, quiet_rosenbrock, value
from fields import Membrane
from planted import Planted
from scipy import sparse

import cgcore
from cgcore import Bounds, LineSearch, Method, Solver, Status
from cgcore._checkpoint.contents import VERSION
from cgcore.manifolds import Sphere, Stiefel

FOLDER = TESTS / "data" / "checkpoints"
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


def on_a_saddle(x):
    return (x[0] ** 2 - 1) ** 2 + np.sum((x[1:] - 1) ** 2), np.r_[4 * x[0] * (x[0] ** 2 - 1), 2 * (x[1:] - 1)]


def in_a_search(header):
    return at_stage("ask_value")(header) and driver(header)["line"]["trials"] > 0


def in_a_probe(header):
    return driver(header)["purpose"] == "probe" and driver(header)["line"]["trials"] > 1


def in_a_plateau_search(header):
    return driver(header)["purpose"] == "plateau"


def in_a_rescaled_step(kind):
    return lambda header: (
        driver(header)["purpose"] == "rescaled" and driver(header)["rescaling"]["tried"] == kind
    )


def in_a_model(rows):
    return lambda header: driver(header)["purpose"] == "model" and header["state"]["model"]["count"] == rows


def on_newtons_line(header):
    return driver(header)["purpose"] == "newton"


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


def waiting_for_a_guess(header):
    return after(3)(header) and header["state"]["direction"]["guessing"]["wait"] == "guess"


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
    return with_pairs(metric__guess__is_applied=True, **fields)


def membrane(shape, is_ripe, dtype="f8", ends=None, **options):
    return stiff_solve(Membrane(shape, ends, dtype), is_ripe, method=FEW_PAIRS, **options)


def loop(is_ripe):
    """A line whose ends meet, so that no band fits it."""
    return membrane((512,), is_ripe, ends=[("periodic", "periodic")])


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


FIELD = Membrane((24, 25))
GRID, MESH, CURVED = stiff.grid(12), stiff.mesh(8), stiff.band(200, 1)
CURVED.weight = 0.01  # so that its Hessian changes on the way
ROOMY = Bounds(-0.5, np.linspace(2.1, 3, 60))
SHORT, SMALL_MESH = stiff.band(40, 1), stiff.mesh(5)
# Its diagonal is up to 3 times too large, so that the pairs have something to correct.
ROUGH_HESS = SMALL_MESH.matrix + sparse.diags_array(SMALL_MESH.matrix.diagonal() * np.arange(25) / 12)

SAMPLES = {
    "float32-pairs": chain(4096),
    "float32-pairs-ragged": chain(4099, method=Method("auto", memory=3)),
    "float32-pairs-precond": chain(4096, precond=np.resize([0.5, 0.25, 1, 0.5], 4096))._replace(
        is_ripe=lambda header: header["state"]["direction"]["count"] >= 3
    ),
    "batched-pairs": chain(304, iterations=9, method=Method("auto", memory=4)),
    "float32": chain(19, np.float32, gtol=1e-3),
    "complex": chain(19, complex),
    "complex64": chain(19, np.complex64, gtol=1e-3, method="hz"),
    "precond-vector": valley(precond=WEIGHTS),
    "precond-function": valley(at_stage("ask_preconditioner"), precond=python_precond),
    "python-rule": valley(at_stage("plan"), method=python_rule),
    "next-direction": valley(at_stage("plan"), method=python_rule, line_search="grippo-lucidi", gtol=1e-5),
    "separate-gradient": valley(at_stage("ask_gradient"), value, gradient, method="dk"),
    "forward-differences": valley(None, value, None, gtol=1e-4),
    "fitted-differences": valley(at_the_end, value, "3-point", gtol=1e-4),
    "trace": valley(at_stage("check"), trace=True),
    "search": valley(in_a_search, method="prp+"),
    "probe": valley(in_a_probe, rough),
    "plateau": Sample(clipped, True, np.array([2.0]), [5.4], {}, in_a_plateau_search),
    "rescaled-step": Sample(
        in_large_units, True, np.resize(START, 36) * MANY_UNITS, MANY_UNITS, {}, in_a_rescaled_step(1)
    ),
    "rescaled-by-peaks": asked(
        Sample(in_large_units, True, np.zeros(36), MANY_UNITS, {}, in_a_rescaled_step(2))
    ),
    "model": valley(in_a_model(3), gtol=None),
    "model-from-values": valley(at_stage("ask_model"), value, None, gtol=None),
    "newton": asked(Sample(on_a_saddle, True, np.zeros(3), [1, 1, 1], {}, on_newtons_line)),
    "bounds": valley(at_stage("check"), bounds=Bounds(np.linspace(-1, 0.5, 6), 1), ftol=1e-15),
    "bounds-large": planted(270, at_stage("check")),
    "bounds-asked": asked(planted(40, after(4), method="dk")),
    "bounds-differences": planted(4, after(2), gtol=1e-4)._replace(fun=Planted(0, 4).f, jac=None),
    "bounds-precond": planted(40, after(6), precond=np.copy),
    "bounds-out-of-budget": planted(40, at_the_end, maxfev=7),
    "full-matrix": valley(with_a_full_matrix, precond="dense"),
    "full-matrix-by-default": stiff_solve(stiff.full(40), with_a_full_matrix),
    "band": springs(under_a_hessian),
    "band-with-pairs": springs(with_pairs_under_a_hessian, gtol=1e-12),
    "band-being-detected": asked(springs(in_phase("detecting", 0))),
    "band-being-measured": springs(in_phase("measuring", 2)),
    "band-being-tested": asked(springs(in_phase("testing"))),
    "band-measured-again": asked(stiff_solve(CURVED, in_phase("measuring", 1, is_repeat=True))),
    "band-in-a-box": springs(under_a_hessian, bounds=ROOMY),
    "sparse": springs(under_a_hessian, precond="sparse"),
    "sparse-being-detected": asked(stiff_solve(GRID, in_phase("detecting", 2), precond="sparse")),
    "sparse-being-measured": asked(stiff_solve(GRID, in_phase("measuring", 3), precond="sparse")),
    "sparse-being-tested": asked(springs(in_phase("testing"), precond="sparse")),
    "sparse-in-a-box": springs(under_a_hessian, precond="sparse", bounds=ROOMY, method="dk"),
    "sparse-without-a-pattern": stiff_solve(stiff.full(70, 100), after(5), precond="sparse"),
    "sparse-then-a-full-matrix": stiff_solve(stiff.full(70), with_a_full_matrix, precond="sparse"),
    "given-pattern": stiff_solve(MESH, with_pairs_under_a_hessian, hess_sparsity=MESH.matrix, gtol=1e-12),
    "given-pattern-unstarted": stiff_solve(MESH, after(0), hess_sparsity=MESH.matrix),
    "filter": stiff_solve(FIELD, lambda header: header["guess"]["state"].get("pairs", 0) > 10),
    "hess": stiff_solve(MESH, after(2), hess=MESH.matrix, norm="metric"),
    "hess-function": valley(waiting_for_a_guess, hess=lambda x: np.diag(1 / WEIGHTS + x * x)),
    "sphere": on_manifold(Sphere(0)),
    "stiefel": asked(on_manifold(Stiefel())),
    "rescaled": valley(None, lambda x: tuple(1e150 * part for part in quiet_rosenbrock(x)), gtol=1e144),
    "unstarted": valley(after(0)),
    "converged": valley(at_the_end),
    "out-of-budget": valley(at_the_end, maxfev=20),
    # The filter
    "filter-watched": membrane((16, 32), where(guess__state__pairs=True, metric__guess__is_applied=False)),
    "filter-being-watched": inside("watch", membrane((12, 13), after(2), grid=(12, 13))),
    "filter-on-a-line-watched": loop(where(guess__state__pairs=True, metric__guess__is_applied=False)),
    "filter-on-a-line": loop(filtered()),
    "filter-by-grid": flattened(membrane((12, 13), filtered(), grid=(12, 13))),
    "filter-with-weights": membrane((10, 11), filtered(guess__state__pairs=12), precond="spectral"),
    "filter-spectral-on-a-line": membrane((64,), filtered(), precond="spectral"),
    "filter-in-a-box": capped(membrane((10, 11), filtered(iterations=8), precond="spectral")),
    "filter-float32": membrane((10, 11), filtered(), "f4", gtol=1e-5, precond="spectral"),
    "filter-complex": membrane((9, 10), filtered(), "c16", precond="spectral"),
    "filter-on-spheres": spins((9, 10), filtered()),
    "filter-given-up": stiff_solve(
        stiff.full(40), where(guess__state__failures=True), precond="spectral", method=FEW_PAIRS
    ),
    "filter-waiting": inside(
        "apply", membrane((10, 11), filtered(direction__guessing__wait="guess"), precond="spectral")
    ),
    # The caller's metrics
    "precond-in-a-box": planted(12, with_pairs(4, stage="check"), precond=python_precond),
    "precond-in-a-box-waiting": planted(
        12, with_pairs(4, direction__guessing__wait="guess"), precond=python_precond
    ),
    "precond-in-a-box-plain": planted(12, after(4), precond=python_precond, method="dk"),
    "precond-vector-in-a-box": planted(12, with_pairs(4), precond=np.linspace(0.5, 2, 12)),
    "precond-vector-plain": valley(precond=WEIGHTS, method="dk"),
    "precond-vector-complex": chain(10, complex, 4, precond=np.linspace(0.5, 2, 10)),
    "precond-function-with-pairs": valley(with_pairs(8, stage="ask_value"), precond=python_precond),
    "precond-function-plain": valley(at_stage("ask_preconditioner"), precond=python_precond, method="hz"),
    "precond-pairs": valley(precond="pairs"),
    "precond-not-positive": ended(
        Status.NO_PROGRESS, quiet_rosenbrock, START, "bad_preconditioner", precond=lambda g: -g
    ),
    "norm-asked": valley(at_stage("ask_norm"), precond=python_precond, norm="metric"),
    "norm-asked-of-hess": inside(
        "times_inverse", stiff_solve(SMALL_MESH, at_stage("ask_norm"), hess=ROUGH_HESS, norm="metric")
    ),
    "hess-dense": stiff_solve(SMALL_MESH, with_pairs(4), hess=ROUGH_HESS.toarray()),
    "hess-dense-in-a-box": capped(stiff_solve(SMALL_MESH, with_pairs(8), hess=ROUGH_HESS.toarray())),
    "hess-sparse-in-a-box": capped(stiff_solve(SMALL_MESH, with_pairs(8), hess=ROUGH_HESS)),
    "hess-sparse-function": stiff_solve(SMALL_MESH, with_pairs(4, stage="check"), hess=lambda x: ROUGH_HESS),
    "hess-function-unstarted": valley(after(0), hess=lambda x: np.diag(1 / WEIGHTS)),
    "hess-function-first-asked": valley(
        where(direction__guessing__wait="guess"), hess=lambda x: np.diag(1 / WEIGHTS)
    ),
    "hess-complex": chain(6, complex, 3, hess=np.diag(np.arange(1.0, 7))),
    "hess-on-a-sphere": on_manifold(Sphere(0), hess=np.diag(np.arange(1.0, 13))),
    # Measured Hessians
    "band-beside-a-filter": membrane((512,), under_a_hessian, "f4", gtol=1e-6),
    "band-not-found": stiff_solve(
        stiff.ring(40), where(metric__schedule__due=True, metric__is_used=False), method=FEW_PAIRS
    ),
    "sparse-with-pairs": stiff_solve(SHORT, with_pairs(metric__is_used=True), precond="sparse", gtol=1e-12),
    "sparse-being-factored": inside(
        "factor", stiff_solve(SHORT, where(metric__phase="factoring"), precond="sparse")
    ),
    "sparse-being-refactored": inside(
        "factor", capped(stiff_solve(SHORT, where(metric__phase="refactoring"), precond="sparse"))
    ),
    "sparse-at-a-response": inside(
        "note_response", stiff_solve(SHORT, where(stage="ask_metric", metric__taken=2), precond="sparse")
    ),
    "given-pattern-false": stiff_solve(
        SMALL_MESH, where(metric__failures=True), hess_sparsity=np.eye(25), method=FEW_PAIRS
    ),
    "given-pattern-rough": stiff_solve(
        stiff.Stiff(SHORT.matrix + 0.1 * stiff.band(40, 2).matrix),
        where(3, metric__schedule__is_rough=True),
        hess_sparsity=SHORT.matrix,
    ),
    "full-matrix-in-a-box": planted(12, with_a_full_matrix, precond="dense", method=FEW_PAIRS),
    # Domains
    "box-model": planted(12, with_pairs(5, stage="ask_value")),
    "own-manifold": on_a_plane(after(8)),
    "own-manifold-before-projecting": inside("project", on_a_plane(where(4, has_tangent_direction=False))),
    "sphere-of-all": on_manifold(Sphere(None), method="dk"),
    # The verdict
    "model-at-bounds": Sample(
        on_a_saddle,
        True,
        np.zeros(3),
        [1, 1, 1],
        {"bounds": Bounds(0, 2)},
        where(purpose="model", verdict__measuring__is_at_bounds=True),
    ),
    "model-converged": valley(at_the_end, gtol=None),
    "no-tolerance": chain(40, gtol=None),
    "no-tolerance-plain": chain(40, gtol=None, method="dk"),
    "no-tolerance-converged": chain(40, gtol=None, method=FEW_PAIRS)._replace(is_ripe=at_the_end),
    # Differences
    "complex-step": valley(None, analytic, "cs"),
    "central-differences": valley(None, value, "3-point", gtol=1e-4),
    "differences-with-a-fit-due": valley(
        where(differences__state__is_fit_due=True), value, "3-point", gtol=1e-4
    ),
    "differences-drifted": valley(
        where(differences__state__has_drifted=True), lambda x: 1e7 + value(x), None, gtol=1e-4
    ),
    # Searches, and the best point
    "best-on-the-line": valley(where(3, best__place="on_the_line"), method="prp+"),
    "best-in-x-best": valley(where(3, best__place="in_x_best"), rough),
    "best-gradient-asked": valley(
        where(status="maxfev", is_done=False, best__place="on_the_line"),
        value,
        gradient,
        method="prp+",
        maxfev=13,
    ),
    "best-settled": valley(where(best_is_settled=True), value, gradient, method="prp+", maxfev=13),
    "search-promised": valley(where(line__promised="accept"), rough, line_search="exact"),
    "search-cubic": valley(where(3, line__count=True), line_search="cubic", method="prp+"),
    "noise-found": valley(where(noise__value=True), rough, method="prp+"),
    "step-cut-short": valley(where(met_non_finite=True), fenced),
    "three-terms": valley(where(3, direction__theta=True), method="ttdl"),
    "every-option": valley(
        method="prp+",
        line_search=LineSearch("strong-wolfe", c2=0.2),
        restart="powell",
        gtol_rel=1e-9,
        gtol_fun=1e-9,
        norm=2,
        maxiter=1000,
        maxtime=1e6,
        max_step=0.5,
    ),
    # A callback would have had the step added to x.
    "step-unapplied": valley(with_pairs(6, unapplied_step=True), precond=python_precond, callback=None),
    "step-unapplied-under-hess": inside(
        "apply", stiff_solve(SMALL_MESH, with_pairs(4, unapplied_step=True), hess=ROUGH_HESS, callback=None)
    ),
    "restart-due": Sample(
        in_large_units, True, np.zeros(36), MANY_UNITS, {"method": "dk"}, where(must_restart=True)
    ),
    # Endings
    "out-of-iterations": valley(at_the_end, maxiter=5, method="dk", restart=4),
    "out-of-time": valley(at_the_end, maxtime=1e-9),
    "stopped-by-callback": valley(at_the_end, callback=stop_near_the_floor),
    "converged-by-ftol": valley(
        where(is_done=True, cause="small_decrease"), lambda x: (1 + value(x), gradient(x)), gtol=0, ftol=1e-10
    ),
    "wrong-gradient": ended(Status.NO_PROGRESS, wrong, START, "wrong_gradient"),
    "lost-in-noise": ended(Status.NO_PROGRESS, jittery(1e-3, 1e12), START, "noise", gtol=1e-9),
    "kink": ended(Status.NO_PROGRESS, lasso, START, "kink"),
    "stalled": ended(Status.NO_PROGRESS, jittery(1e-12, 1e16, floor=1), START, "stall", gtol=0),
    "idle-variable": ended(Status.NO_PROGRESS, levelling, [3, 2], "idle_variable"),
    "uncertain": ended(Status.NO_PROGRESS, on_a_ridge, [1, 1], "uncertain"),
    "unbounded": ended(Status.UNBOUNDED, lambda x: (x.sum(), np.ones_like(x)), START, "none"),
    "invalid-region": ended(Status.NOT_FINITE, walled, START, "invalid_region"),
    "bad-start": ended(Status.NOT_FINITE, walled, ONES, "bad_start"),
}
# Moments that only earlier releases came to.
FORMER_SAMPLES = {
    "survey": Sample(in_large_units, True, START * UNITS, UNITS, {}, in_a_rescaled_step(1)),
    "survey-by-peaks": asked(Sample(in_large_units, True, 0 * UNITS, UNITS, {}, in_a_rescaled_step(2))),
}


def header_of(content):
    with np.load(io.BytesIO(content)) as file:
        return json.loads(file["header.json"])


def content_of(name):
    return lzma.decompress((FOLDER / f"{name}.ckpt.xz").read_bytes())


def rewrite(path, change, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    header = json.loads(parts["header.json"])
    change(header, parts)
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, part in (parts | {"header.json": json.dumps(header)}).items():
            archive.writestr(name, part)


def stored(name):
    """The names of a sample's files, one for each version that has it."""
    return sorted(path.name.removesuffix(".ckpt.xz") for path in FOLDER.glob(f"v?-{name}.ckpt.xz"))


def rank_samples(rank):
    """Two pairs of Rosenbrock's variables are on the first rank, and one on the second."""
    own = slice(4, 6) if rank else slice(0, 4)
    plain = Sample(quiet_rosenbrock, True, START[own], ONES[own], {"gtol": 1e-6}, after(12))
    boxed = plain._replace(options={"gtol": 1e-6, "bounds": Bounds(-1, 1) if rank else None})
    samples = {"rank": plain, "bounds-rank": boxed}
    for name, options in {
        "precond-vector-rank": {"precond": WEIGHTS[own]},
        "precond-function-rank": {"precond": python_precond},
        "precond-plain-rank": {"precond": WEIGHTS[own], "method": "dk"},
        "precond-in-a-box-rank": {"precond": python_precond, "bounds": Bounds(-1, 1)},
        "no-tolerance-rank": {"gtol": None},
    }.items():
        samples[name] = plain._replace(options=plain.options | options)
    return {f"{name}-{rank}": sample for name, sample in samples.items()}


def torch_sample():
    """A parameter, its optimizer, the closure and the solution."""
    import torch

    x = torch.tensor(START, requires_grad=True)
    optimizer = cgcore.torch.CG([x], max_iter=9, gtol=1e-6, bounds=Bounds(-2, 2))

    def closure():
        loss, x.grad = map(torch.tensor, map(np.array, quiet_rosenbrock(x.detach().numpy())))
        return loss

    return x, optimizer, closure, ONES


def torch_field():
    """Likewise, for a parameter that is large enough to get the filter."""
    import torch

    problem = Membrane((16, 32), dtype="f4")
    x = torch.tensor(problem.x0, requires_grad=True)
    optimizer = cgcore.torch.CG([x], max_iter=9, gtol=1e-6, method=FEW_PAIRS)

    def closure():
        loss, x.grad = map(torch.tensor, map(np.array, problem.fg(x.detach().numpy())))
        return loss

    return x, optimizer, closure, problem.solution


STATE_DICTS = {"state-dict": torch_sample, "state-dict-field": torch_field}


def is_missing(name):
    return f"v{VERSION}-{name}" not in stored(name)


def keep(name, content):
    with (FOLDER / f"v{VERSION}-{name}.ckpt.xz").open("xb") as file:
        file.write(lzma.compress(content))


def write(name, sample, comm=None):
    kept = []

    def look():
        if not kept:
            with tempfile.TemporaryDirectory() as folder:
                solver.save(Path(folder) / "sample")
                content = (Path(folder) / "sample").read_bytes()
            if sample.is_ripe(header_of(content)):
                kept.append(content)

    def looking(function):
        return lambda given: (look(), function(given))[1]

    def look_on_entering(frame, event, argument):
        if event == "call" and frame.f_code.co_name == sample.inside:
            look()

    code = {key: looking(function) for key, function in sample.code.items() if callable(function)}
    options = {"callback": None if sample.is_asked else looking(len)} | sample.options | code
    solver = Solver(sample.x0, comm=comm, **options)
    while sample.is_asked and not solver.done:
        solver.tell(*looking(sample.fun)(solver.ask()))
    sys.setprofile(look_on_entering if sample.inside else None)
    try:
        solver.run(looking(sample.fun), jac=looking(sample.jac) if callable(sample.jac) else sample.jac)
    finally:
        sys.setprofile(None)
    look()
    assert kept, f"{name} never comes to its moment"
    keep(name, kept[0])


def write_state_dict(name):
    import torch

    x, optimizer, closure, _ = STATE_DICTS[name]()
    optimizer.step(closure)
    torch.save({"x": x.detach(), "optimizer": optimizer.state_dict()}, file := io.BytesIO())
    keep(name, file.getvalue())


if __name__ == "__main__":
    from mpi4py.MPI import COMM_WORLD

    comm = COMM_WORLD if COMM_WORLD.size == 2 else None
    samples = rank_samples(comm.rank) if comm else SAMPLES
    for name in filter(is_missing, samples):
        write(name, samples[name], comm)
    for name in filter(is_missing, () if comm else STATE_DICTS):
        write_state_dict(name)
