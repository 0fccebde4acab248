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

from cgcore import Bounds, Method, Solver

FOLDER = TESTS / "data" / "checkpoints"
WEIGHTS = np.linspace(0.002, 0.01, START.size)
ONES = np.ones(START.size)
UNITS = np.array([1, 1, 1, 1, 1, 1e9])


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
    is_ripe: object  # given the checkpoint's `state`, whether this is the moment to keep

    @property
    def code(self):
        """What `load` needs again."""
        return {name: given for name, given in self.options.items() if callable(given)}


def after(iterations):
    return lambda state: state["driver"]["counts"]["nit"] >= iterations


def valley(is_ripe=None, fun=quiet_rosenbrock, jac=True, **options):
    return Sample(fun, jac, START, ONES, {"gtol": 1e-6} | options, is_ripe or after(8))


def chain(n, dtype=float, iterations=13, gtol=1e-6, **options):
    objective = Chain(n, dtype)
    return Sample(
        objective, True, objective.x0, objective.solution, {"gtol": gtol} | options, after(iterations)
    )


def springs(is_ripe, **options):
    band = stiff.band(60, 1)
    return Sample(band.fg, True, band.x0, band.solution, {"gtol": 1e-8} | options, is_ripe)


def rough(x):
    """Rosenbrock's function with noise in its values, so that a search fails and a probe follows."""
    return value(x) + 1e-3 * np.sin(1e12 * x.sum()), gradient(x)


def in_a_search(state):
    return at_stage("ask_value")(state) and state["driver"]["line"]["trials"] > 0


def in_a_probe(state):
    return state["driver"]["purpose"] == "probe" and state["driver"]["line"]["trials"] > 1


def in_a_survey(state):
    return state["driver"]["purpose"] == "survey"


def in_large_units(x):
    miss = x / UNITS - 1
    return miss @ miss, 2 * miss / UNITS


def at_stage(stage):
    return lambda state: after(6)(state) and state["driver"]["stage"] == stage


def at_the_end(state):
    return state["is_done"]


SAMPLES = {
    "float32-pairs": chain(4096),
    "float32-pairs-ragged": chain(4099, method=Method("auto", memory=3)),
    "float32-pairs-precond": chain(4096, precond=np.resize([0.5, 0.25, 1, 0.5], 4096))._replace(
        is_ripe=lambda state: state["direction"]["count"] >= 3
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
    "survey": Sample(in_large_units, True, START * UNITS, UNITS, {}, in_a_survey),
    "bounds": valley(at_stage("check"), bounds=Bounds(np.linspace(-1, 0.5, 6), 1), ftol=1e-15),
    "full-matrix": valley(lambda state: state["direction"]["dense"]["is_used"], precond="dense"),
    "band": springs(lambda state: state["driver"]["gauge"]["is_used"]),
    "band-being-measured": springs(lambda state: state["driver"]["gauge"]["colour"] == 2),
    "sparse": springs(lambda state: state["driver"]["gauge"]["is_used"], precond="sparse"),
    "rescaled": valley(None, lambda x: tuple(1e150 * part for part in quiet_rosenbrock(x)), gtol=1e144),
    "unstarted": valley(after(0)),
    "converged": valley(at_the_end),
    "out-of-budget": valley(at_the_end, maxfev=20),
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


def rank_sample(rank):
    """Two pairs of Rosenbrock's variables are on the first rank, and one on the second."""
    own = slice(4, 6) if rank else slice(0, 4)
    return Sample(quiet_rosenbrock, True, START[own], ONES[own], {"gtol": 1e-6}, after(12))


def write(name, sample, comm=None):
    kept = []

    def look():
        if not kept:
            with tempfile.TemporaryDirectory() as folder:
                solver.save(Path(folder) / "sample")
                content = (Path(folder) / "sample").read_bytes()
            if sample.is_ripe(header_of(content)["state"]):
                kept.append(content)

    def looking(function):
        return lambda given: (look(), function(given))[1]

    code = {key: looking(function) for key, function in sample.code.items()}
    solver = Solver(sample.x0, callback=looking(len), comm=comm, **sample.options | code)
    solver.run(looking(sample.fun), jac=looking(sample.jac) if callable(sample.jac) else sample.jac)
    look()
    (content,) = kept
    (FOLDER / f"v{header_of(content)['version']}-{name}.ckpt.xz").write_bytes(lzma.compress(content))


if __name__ == "__main__":
    from mpi4py.MPI import COMM_WORLD

    if COMM_WORLD.size == 2:
        write(f"rank-{COMM_WORLD.rank}", rank_sample(COMM_WORLD.rank), COMM_WORLD)
    else:
        for name, sample in SAMPLES.items():
            write(name, sample)
