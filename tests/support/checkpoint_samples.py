"""Writes and finds the stored checkpoints, one for each solve in checkpoint_kinds.py.

    python tests/support/checkpoint_samples.py && mpiexec -n 2 python tests/support/checkpoint_samples.py

writes those samples of the current format version that are missing. Until a version is released, delete its
files first to write them anew. After that they stay as they are, since every later release has to open them.
"""

import io
import lzma
import sys

import numpy as np
from checkpoint_bytes import header_of
from checkpoint_kinds import SAMPLES
from checkpoint_solves import FEW_PAIRS, ONES, WEIGHTS, Sample, after
from embedding_support import START, TESTS, python_precond, quiet_rosenbrock
from fields import Membrane

import cgcore
from cgcore import Bounds, Solver
from cgcore._checkpoint import contents
from cgcore._core.engine import FORMAT_VERSION as VERSION

FOLDER = TESTS / "data" / "checkpoints"


def content_of(name):
    return lzma.decompress((FOLDER / f"{name}.ckpt.xz").read_bytes())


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
            content = contents.packed(solver._solve).tobytes()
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
    if kept:
        keep(name, kept[0])
    else:
        print(f"{name} never comes to its moment: change it, or move it to FORMER_SAMPLES")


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
