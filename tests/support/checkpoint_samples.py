"""A solve of every kind that a checkpoint can hold, each saved at a telling moment.

    python tests/support/checkpoint_samples.py && mpiexec -n 2 python tests/support/checkpoint_samples.py

writes the samples of the current format version. Once a version is released its samples stay as they are,
since every later release has to open them.
"""

import io
import json
import lzma
import tempfile
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import stiff
from embedding_support import START, TESTS, gradient, python_precond, python_rule, quiet_rosenbrock, value
from fields import Membrane
from planted import Planted

import cgcore
from cgcore import Bounds, Method, Solver
from cgcore._checkpoint.contents import VERSION
from cgcore.manifolds import Sphere, Stiefel

FOLDER = TESTS / "data" / "checkpoints"
WEIGHTS = np.linspace(0.002, 0.01, START.size)
ONES = np.ones(START.size)
UNITS = np.array([1, 1, 1, 1, 1, 1e9])
MANY_UNITS = np.resize(UNITS, 36)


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

    @property
    def code(self):
        """What `load` needs again."""
        return {name: given for name, given in self.options.items() if callable(given)}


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


def on_manifold(manifold):
    """The lowest eigenvector of a diagonal matrix."""
    ranks = np.arange(1.0, 13)[:, None]
    options = {"gtol": 1e-6, "manifold": manifold}
    return Sample(
        lambda x: (np.vdot(x, ranks * x), 2 * ranks * x), True, 1 / ranks, np.eye(12, 1), options, after(4)
    )


FIELD = Membrane((24, 25))
GRID, MESH, CURVED = stiff.grid(12), stiff.mesh(8), stiff.band(200, 1)
CURVED.weight = 0.01  # so that its Hessian changes on the way
ROOMY = Bounds(-0.5, np.linspace(2.1, 3, 60))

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
    return {f"rank-{rank}": plain, f"bounds-rank-{rank}": boxed}


def torch_sample():
    """A parameter, its optimizer and the closure."""
    import torch

    x = torch.tensor(START, requires_grad=True)
    optimizer = cgcore.torch.CG([x], max_iter=9, gtol=1e-6, bounds=Bounds(-2, 2))

    def closure():
        loss, x.grad = map(torch.tensor, map(np.array, quiet_rosenbrock(x.detach().numpy())))
        return loss

    return x, optimizer, closure


def keep(name, version, content):
    (FOLDER / f"v{version}-{name}.ckpt.xz").write_bytes(lzma.compress(content))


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

    code = {key: looking(function) for key, function in sample.code.items()}
    solver = Solver(
        sample.x0, callback=None if sample.is_asked else looking(len), comm=comm, **sample.options | code
    )
    while sample.is_asked and not solver.done:
        solver.tell(*looking(sample.fun)(solver.ask()))
    solver.run(looking(sample.fun), jac=looking(sample.jac) if callable(sample.jac) else sample.jac)
    look()
    assert kept, f"{name} never comes to its moment"
    keep(name, VERSION, kept[0])


def write_state_dict():
    import torch

    x, optimizer, closure = torch_sample()
    optimizer.step(closure)
    torch.save({"x": x.detach(), "optimizer": optimizer.state_dict()}, file := io.BytesIO())
    keep("state-dict", VERSION, file.getvalue())


if __name__ == "__main__":
    from mpi4py.MPI import COMM_WORLD

    if COMM_WORLD.size == 2:
        for name, sample in rank_samples(COMM_WORLD.rank).items():
            write(name, sample, COMM_WORLD)
    else:
        for name, sample in SAMPLES.items():
            write(name, sample)
        write_state_dict()
