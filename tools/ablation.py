"""Turn each mechanism off in turn, and show what it earns on the project's own problems.

python tools/ablation.py [-v] [MECHANISM ...]

Names joined by + are turned off together. It takes a few minutes, and needs the extra `test`.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "support"))

from judging import Outcome, loss, mechanisms, outcomes
from ordeals import FAMILIES


def measure(without: str) -> dict[str, list[Outcome]]:
    return {name: outcomes(family, without.split("+")) for name, family in FAMILIES.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=mechanisms())
    parser.add_argument("-v", "--verbose", action="store_true", help="name every family that changes")
    given = parser.parse_args()
    if unknown := set("+".join(given.names).split("+")) - set(mechanisms()):
        parser.error(f"there is no mechanism {', '.join(unknown)}")

    with ProcessPoolExecutor() as pool:
        runs = pool.map(measure, ["", *given.names])
        whole = next(runs)
        everything = [outcome for found in whole.values() for outcome in found]
        solved, true, calls = np.sum(everything, axis=0)
        print(f"With all: {solved} of {len(everything)} solved, {true} true verdicts, {calls} calls\n")
        print("| Without | Solved | True verdicts | Calls | It matters most on |\n|---|--:|--:|--:|---|")
        for name, run in zip(given.names, runs, strict=True):
            losses = {family: loss(whole[family], run[family]) for family in FAMILIES}
            order = sorted(losses, key=lambda f: (losses[f][0] + losses[f][1]) / 5 - np.log(losses[f][2]))
            changed = [f for f in order if any(losses[f][:2]) or abs(np.log(losses[f][2])) > 0.05]
            where = ", ".join(
                "{} ({:+d}, {:+d}, {:.2f}x)".format(family, *losses[family])
                for family in (changed if given.verbose else changed[:1])
            )
            total = loss(everything, [outcome for found in run.values() for outcome in found])
            print("| `{}` | {:+d} | {:+d} | {:.3f}x | {} |".format(name, *total, where), flush=True)


if __name__ == "__main__":
    main()
