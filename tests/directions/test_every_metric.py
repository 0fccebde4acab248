"""What holds under any metric: on small and odd shapes, in each domain, and through each front end."""

import ctypes
import subprocess
import sys
import tracemalloc
import zlib
from contextlib import nullcontext
from ctypes import c_char_p, c_double, c_int, c_int64, c_ssize_t, c_void_p

import numpy as np
import pytest
import stiff
from embedding_support import OBJECTIVE, c_library, drive
from fields import Membrane
from scipy import optimize, sparse

from cgcore import Bounds, Compiled, Solver, minimize, minimize_many, scipy_method
from cgcore.manifolds import Sphere, Stiefel

SHAPES = [(n,) for n in range(1, 14)] + [(), (1, 1), (1, 5), (5, 1), (2, 2), (4, 3), (3, 1, 2), (2, 3, 2)]
# The options, for a Hessian and the shape of x.
METRICS = {
    "default": lambda a, shape: {},
    "pairs": lambda a, shape: {"precond": "pairs"},
    "dense": lambda a, shape: {"precond": "dense"},
    "weights": lambda a, shape: {"precond": 1 / a.diagonal()},
    "weights-dk": lambda a, shape: {"precond": 1 / a.diagonal(), "method": "dk"},
    "function": lambda a, shape: {"precond": lambda g: g / a.diagonal().reshape(g.shape)},
    "sparse": lambda a, shape: {"precond": "sparse"},
    "pattern": lambda a, shape: {"hess_sparsity": a},
    "spectral": lambda a, shape: {"precond": "spectral"},
    "grid": lambda a, shape: {"grid": shape},
    "hess": lambda a, shape: {"hess": a.toarray()},
    "hess-function": lambda a, shape: {"hess": lambda x: a},
}
IN_PYTHON = {"function", "sparse", "pattern"}
NOT_IN_A_BATCH = {"spectral", "grid", "hess", "hess-function"}
IN_C = {"default", "pairs", "dense"}


def outcome(result, row=...):
    x, counts = np.asarray(result.x)[row], [np.asarray(result[name])[row] for name in ("nit", "nfev")]
    return x.tobytes(), float(np.asarray(result.fun)[row]), *map(int, counts)


def by_run(fg, x0, **options):
    return outcome(Solver(x0, **options).run(fg, jac=True))


def by_ask_and_tell(fg, x0, **options):
    return outcome(drive(Solver(x0, **options), fg).result)


def by_scipy(fg, x0, bounds=None, **options):
    bounds = bounds and optimize.Bounds(bounds.lb, bounds.ub)
    hess = {"hess": options.pop("hess")} if "hess" in options else {}
    return outcome(optimize.minimize(fg, x0, (), scipy_method, True, bounds=bounds, options=options, **hess))


def in_turn(fg, x0, **options):
    return outcome(minimize_many(fg, [x0, x0], jac=True, **options), 1)


def in_lockstep(fg, x0, **options):
    def rows(x):
        return tuple(np.array(part) for part in zip(*map(fg, x), strict=True))

    return outcome(minimize_many(rows, [x0, x0], jac=True, vectorized=True, **options), 1)


def as_c_function(fg):
    def objective(n, x, g, _):
        f, np.ctypeslib.as_array(g, (n,))[:] = fg(np.ctypeslib.as_array(x, (n,)))
        return f

    return OBJECTIVE(objective)


def compiled(fg, x0, **options):
    return outcome(minimize(Compiled(as_c_function(fg)), x0, **options))


def in_c(fg, x0, bounds=None, **options):
    def call(name, returns, *arguments, kind=ctypes.CFUNCTYPE):
        address = c_void_p.in_dll(c_library("interface"), f"address_of_{name}").value
        return kind(returns, *map(type, arguments))(address)(*arguments)

    def at(array):
        return c_void_p(array.ctypes.data)

    assert call("import", c_int, kind=ctypes.PYFUNCTYPE) == 0
    solver, x, f = c_void_p(call("create", c_void_p, c_ssize_t(x0.size))), x0.copy(), np.zeros(1)
    for name, value in options.items():
        how, given = ("name", c_char_p(value.encode())) if name == "precond" else ("number", c_double(value))
        assert call(f"set_{how}", c_int, solver, c_char_p(name.encode()), given) == 0
    if bounds:
        sides = [np.full(x.size, side, float) for side in (bounds.lb, bounds.ub)]
        assert call("set_bounds", c_int, solver, *map(at, sides)) == 0
    call("minimize", c_int, solver, as_c_function(fg), c_void_p(), at(x))
    call("result", c_int, solver, c_void_p(), at(f), c_void_p())
    counts = [call("count", c_int64, solver, c_char_p(name)) for name in (b"nit", b"nfev")]
    call("destroy", None, solver)
    return x.tobytes(), f[0], *counts


def front_ends(metric, x0, manifold=None):
    """Those that have this metric, for such a start."""
    is_plain = x0.ndim == 1 and x0.dtype == float and manifold is None
    in_batches = metric not in NOT_IN_A_BATCH and x0.ndim > 0
    has_it = {
        by_run: True, by_ask_and_tell: True, by_scipy: is_plain, compiled: is_plain, in_turn: in_batches,
        in_lockstep: in_batches and metric not in IN_PYTHON and not isinstance(manifold, Stiefel),
        in_c: is_plain and metric in IN_C,
    }  # fmt: skip
    return [front_end for front_end, has in has_it.items() if has]


class Bowl:
    """A quadratic whose lowest point is in the domain, or in a box partly outside. The start is nearby."""

    def __init__(self, rng, shape, dtype, domain):
        self.dtype, self.domain, n = np.dtype(dtype), domain, int(np.prod(shape))
        units = sparse.diags_array(10 ** rng.uniform(-0.3, 0.3, n))
        chain = sparse.csr_array(2.3 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))
        self.matrix = sparse.csr_array(units @ chain @ units)
        drawn = rng.normal(size=(2, *shape)) + (1j * rng.normal(size=(2, *shape)) if dtype[0] == "c" else 0)
        self.centre = drawn[0]
        if domain == "sphere":
            self.centre = drawn[0] / np.linalg.norm(drawn[0])
        elif domain == "stiefel" and len(shape) > 1 and shape[-2] >= shape[-1]:
            self.centre = np.linalg.qr(drawn[0])[0]
        self.x0 = np.array(self.centre + 0.1 * drawn[1], dtype)
        self.options = {
            "free": {}, "box": {"bounds": Bounds(-0.5, 0.75)}, "sphere": {"manifold": Sphere(None)},
            "stiefel": {"manifold": Stiefel()},
        }[domain]  # fmt: skip

    def fg(self, x):
        miss = np.reshape(x - self.centre, -1)
        pull = self.matrix @ miss
        return 1 + np.vdot(miss, pull).real / 2, pull.reshape(np.shape(x))

    def error(self, x):
        return abs(
            x - (np.clip(x - self.fg(x)[1], -0.5, 0.75) if self.domain == "box" else self.centre)
        ).max()

    def refusal(self, metric):
        """A word of the error that it is to meet, if any."""
        if self.domain == "box" and self.dtype.kind == "c":
            return "real"
        if self.domain in ("sphere", "stiefel") and metric in ("sparse", "pattern"):
            return "[mM]anifold|Stiefel"
        if self.domain == "stiefel" and (self.x0.ndim < 2 or self.x0.shape[-2] < self.x0.shape[-1]):
            return "Stiefel"
        return None


@pytest.mark.parametrize("domain", ["free", "box", "sphere", "stiefel"])
@pytest.mark.parametrize("metric", METRICS)
def test_small_and_odd_shapes_get_the_answer_or_a_clear_error(metric, domain):
    rng = np.random.default_rng(zlib.crc32(f"{metric} {domain}".encode()))
    for shape in SHAPES:
        bowl = Bowl(rng, shape, dtype := str(rng.choice(["f8", "f8", "f4", "c16", "c8"])), domain)
        options = METRICS[metric](bowl.matrix, shape) | bowl.options | {"maxfev": 2000}
        case, word = f"{shape} {dtype}", bowl.refusal(metric)
        with pytest.raises((ValueError, TypeError), match=word) if word else nullcontext():
            result = minimize(bowl.fg, bowl.x0, jac=True, **options)
        if not word:
            assert result.success, f"{case}: {result.message}"
            assert (np.shape(result.x), result.x.dtype) == (shape, dtype)
            assert bowl.error(result.x) < (1e-2 if dtype in ("f4", "c8") else 1e-4), case
            other = rng.choice(front_ends(metric, bowl.x0, options.get("manifold")))
            assert other(bowl.fg, bowl.x0, **options) == outcome(result), f"{case} {other.__name__}"


def flat(problem):
    def fg(x):
        f, g = problem.fg(x.reshape(problem.x0.shape))
        return f, g.ravel()

    return fg


@pytest.mark.parametrize("bounds", [None, Bounds(-1, 1.9)], ids=["free", "box"])
@pytest.mark.parametrize("metric", METRICS)
def test_under_one_metric_every_front_end_gives_the_same_bits(metric, bounds):
    """On problems that are large enough for each metric to be taken up."""
    problem = Membrane((24, 24)) if metric in ("spectral", "grid") else stiff.band(300, 1)
    options = METRICS[metric](getattr(problem, "matrix", None), problem.x0.shape) | {"maxiter": 150}
    options |= {"grid": problem.x0.shape} if metric == "spectral" else {}
    fg, x0 = flat(problem), problem.x0.ravel()
    result = minimize(fg, x0, jac=True, bounds=bounds, **options)
    names = {"default": "band", "pattern": "sparse", "grid": "spectral"}
    assert result.metric == names.get(metric, metric.partition("-")[0])
    for other in front_ends(metric, x0):
        assert other(fg, x0, bounds=bounds, **options) == outcome(result), other.__name__


def test_a_flat_start_takes_no_filter_and_loads_none():
    problem = Membrane((40, 40))
    default, pairs = (minimize(flat(problem), np.zeros(1600), jac=True, precond=p) for p in (None, "pairs"))
    assert (default.metric, default.x.tobytes()) == ("pairs", pairs.x.tobytes())
    code = (
        "import sys, numpy as np, cgcore\n"
        "for shape in 5000, (5000, 1), (2500, 2), (50, 100):\n"
        "    cgcore.minimize(lambda x: (np.sum(x**4), 4 * x**3), np.ones(shape), jac=True, maxiter=5)\n"
        "    assert ('cgcore._report.l_curve' in sys.modules) == (shape == (50, 100))"
    )
    subprocess.run([sys.executable, "-P", "-c", code], check=True, timeout=60)


def test_a_flat_start_holds_no_more_arrays_than_under_pairs():
    fg, peaks = flat(Membrane((100, 100))), []
    for options in {"precond": "pairs"}, {"precond": "pairs"}, {}, {"precond": np.ones(10_000)}:
        tracemalloc.start()
        minimize(fg, np.zeros(10_000), jac=True, maxiter=40, **options)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 80_000 / 2 < peaks[3]
