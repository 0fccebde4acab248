"""The sections on PyTorch, JAX and ASE."""

from argparse import Namespace

from benchmarks.races import atoms as relaxations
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
