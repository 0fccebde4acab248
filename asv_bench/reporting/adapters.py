"""The sections on PyTorch, JAX and ASE."""

from argparse import Namespace

from benchmarks.races import atoms as relaxations
from benchmarks.races import bands as hops
from benchmarks.races import footprint
from benchmarks.races import gpu as on_gpu
from benchmarks.races import networks as training

from .markdown import figure, print_table


def networks(options: Namespace) -> None:
    """Physics-informed networks in PyTorch and JAX."""
    if not training.IS_INSTALLED:
        print("\nNetworks are skipped: they need torch and optax.")
        return
    calls, seeds = (5, 1) if options.tiny else (training.CALLS, training.SEEDS)

    def row(case: str, precision: str) -> list[object]:
        size = sum(part.size for part in training.Network(case, 0, precision).weights)
        return [
            case,
            size,
            precision,
            *(f"{loss:.1e}" for loss in training.race(case, precision, calls, seeds).values()),
        ]

    print_table(
        f"The lowest loss in {calls:,} calls, in geometric mean over {seeds} starts.",
        ("Equation", "Weights", "Precision", *training.ENTRANTS),
        (
            row(case, precision)
            for case in (["poisson"] if options.tiny else training.CASES)
            for precision in training.PRECISIONS
        ),
    )


def atoms(options: Namespace) -> None:
    """Relaxations in ASE."""
    if not relaxations.IS_INSTALLED:
        print("\nAtoms are skipped: they need ase.")
        return
    if not relaxations.HAS_XTB:
        print("\nMolecules are left out: they need tblite.")
    seeds = 1 if options.tiny else relaxations.SEEDS

    def row(case: str) -> list[object]:
        cells = (" / ".join(map(figure, calls)) for calls in relaxations.race(case, seeds).values())
        return [case, len(relaxations.CASES[case](0)), *cells]

    print_table(
        f"Calls to fmax = {' / '.join(map(str, relaxations.FMAX))} eV/Å: geometric means of {seeds} starts.",
        ("System", "Atoms", *relaxations.ENTRANTS),
        map(row, ["stepped slab"] if options.tiny else relaxations.CASES),
    )


def bands(options: Namespace) -> None:
    """Nudged elastic bands in ASE."""
    if not relaxations.IS_INSTALLED:
        print("\nBands are skipped: they need ase.")
        return

    def row(case: str) -> list[object]:
        runs = ([hops.calls(entrant, case, climbs) for climbs in (False, True)] for entrant in hops.ENTRANTS)
        return [case, *(" / ".join(f"{calls:g}" for calls in both) for both in runs)]

    print_table(
        f"Calls for each image to fmax = {hops.FMAX} eV/Å, without / with a climbing image.",
        ("Hop", *hops.ENTRANTS),
        map(row, ["Au on Al(100)"] if options.tiny else hops.CASES),
    )


def model_cost(options: Namespace) -> None:
    """What the ASE optimizer's model Hessian costs on large crystals."""
    if not (relaxations.IS_INSTALLED and footprint.CAN_MEASURE_MEMORY):
        print("\nThe model's cost is skipped: it needs ase, and Linux's /proc.")
        return

    def row(element: str, cells: int) -> list[object]:
        to_build, to_apply, size = footprint.cost_of_model(element, cells)
        return [element, len(relaxations.crystal(element, cells)), to_build, to_apply, size / 1e6]

    print_table(
        "The memory is the rise of the resident size.",
        ("Crystal", "Atoms", "Seconds to build", "Seconds a step", "MB"),
        (row(*crystal) for crystal in ([("Cu", 3)] if options.tiny else relaxations.LARGE_CRYSTALS)),
    )


def gpu(options: Namespace) -> None:
    """With the objective on a GPU, beside PyTorch's LBFGS and optax's."""
    if not (on_gpu.IS_INSTALLED and (options.tiny or on_gpu.has_gpu())):
        print("\nThe GPU is skipped: it needs one, and torch and optax.")
        return

    def row(n: int) -> list[object]:
        problem = on_gpu.ring(n)
        times = [1e3 * on_gpu.own_time(on_gpu.run(entrant, problem, 30)[0]) for entrant in on_gpu.ENTRANTS]
        return [
            n,
            *times,
            1e3 * on_gpu.ROWS * on_gpu.seconds_for_a_row(n),
            on_gpu.run("cgcore", problem, 30)[1],
        ]

    print_table(
        f"Milliseconds a call outside the objective, on {on_gpu.card()}.",
        ("n", *on_gpu.ENTRANTS, "At a copy's rate", "cgcore's vectors"),
        map(row, [1000] if options.tiny else [10**4, 10**6, 10**7, 10**8]),
    )
    cases = {on_gpu.ring: 10**7, on_gpu.inpainting: 2048, on_gpu.completion: 8192}
    print_table(
        "Seconds to a solution.",
        ("Problem", *on_gpu.ENTRANTS),
        (
            [
                make.__name__,
                *on_gpu.times_to_solution(*((make(50), 10) if options.tiny else (make(size), 1000))),
            ]
            for make, size in cases.items()
        ),
    )
