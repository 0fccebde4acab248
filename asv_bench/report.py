"""Race cgcore against its peers, print Markdown tables, and draw performance profiles."""

import argparse
from pathlib import Path

from benchmarks.races.jobs.race import CASES as JOBS
from benchmarks.races.solvers import OURS, PEERS, SOLVERS
from reporting import adapters, jobs, measured, recorded, structure

HERE = Path(__file__).resolve().parent
SECTIONS = {
    section.__name__: section
    for section in (
        measured.machine, measured.iteration, measured.memory, measured.solution, measured.separate,
        measured.threads, measured.batch, measured.imports, measured.kernels, measured.fits,
        measured.conditioning, measured.growth, structure.fields, structure.field_growth,
        structure.manifolds, adapters.networks, adapters.atoms, adapters.bands, adapters.model_cost,
        adapters.gpu, jobs.jobs, recorded.large, recorded.cutest, recorded.bounded, recorded.losses,
    )
}  # fmt: skip
TEAMS = {"cgcore": OURS, "peers": PEERS} | {solver: (solver,) for solver in SOLVERS}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="sections:\n" + "\n".join(f"  {name:13}{run.__doc__}" for name, run in SECTIONS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("sections", nargs="+", choices=[*SECTIONS, "all"], metavar="SECTION", help="or all")
    parser.add_argument("--tiny", action="store_true", help="only check that the sections run")
    suites = parser.add_argument_group("for large, cutest, bounded and losses")
    suites.add_argument(
        "--solver", action="append", choices=TEAMS, metavar="NAME",
        help=f"run only this one; may be repeated: {', '.join(TEAMS)}",
    )  # fmt: skip
    suites.add_argument("--fresh", action="store_true", help="discard the recorded runs of those solvers")
    suites.add_argument("--records", type=Path, metavar="FOLDER", help="default: asv_bench/.asv/records")
    suites.add_argument("--images", type=Path, metavar="FOLDER", help="default: docs/images")
    parser.add_argument_group("for jobs, which also heeds --fresh and --records").add_argument(
        "--job", action="append", choices=JOBS, metavar="NAME",
        help=f"run only this one; may be repeated: {', '.join(JOBS)}",
    )  # fmt: skip
    options = parser.parse_args()

    chosen = {solver for team in options.solver or TEAMS for solver in TEAMS[team]}
    options.solvers = [solver for solver in SOLVERS if solver in chosen]
    # A check must leave the real records and pictures alone.
    options.records = options.records or HERE / ".asv" / ("tiny" if options.tiny else "records")
    options.images = options.images or (options.records if options.tiny else HERE.parent / "docs" / "images")
    return options


def main() -> None:
    options = parse_arguments()
    for name in SECTIONS if "all" in options.sections else options.sections:
        SECTIONS[name](options)


if __name__ == "__main__":
    main()
