"""Fatemi and Babaie-Kafaki (2016), who publish profiles and no table."""

from typing import Any

import numpy as np

from cgcore import LineSearch
from cgcore.bench import Row, ratios, run
from cgcore.bench._rules import Rules

MEASURES = ("evaluations", "time")

# What the paper says of its two figures.
_PRINTED = {
    "ttdl1": "worst, above all in time",
    "ttdl2": "best in both",
    "ttdl3": "beats ttdl4 in time",
    "ttdl4": "beats ttdl3 in evaluations",
}
SETTINGS = (
    "ttdl1 to ttdl4 with approximate Wolfe (0.1, 0.9), until |g|_inf <= 1e-6 (1 + |f|). The paper took 64 "
    f"CUTEr problems with n >= 1000, and does not list them. Here a run may take {Rules.maxfev} values."
)


def experiment(problems: list[str] | None, out: str, **options: Any) -> list[Row]:
    search = LineSearch("approximate-wolfe", c1=0.1, c2=0.9)
    methods = {name: {"method": name, "line_search": search} for name in _PRINTED}
    return run(methods, problems or "cutest-large", out, gtol=1e-6, gtol_fun=1e-6, repeat=3, **options)


def standings(rows: list[Row]) -> list[list[str]]:
    """Each method's cost over the least, in geometric mean over the problems that all solve."""
    table = [["method", "solved", *(f"{measure} / best" for measure in MEASURES), "the paper says"]]
    by_measure = [ratios(rows, measure) for measure in MEASURES]
    solved_by_all = np.isfinite(list(by_measure[0].values())).all(axis=0)
    for method, own in by_measure[0].items():
        means = [
            f"{np.exp(np.log(by_method[method][solved_by_all]).mean()):.2f}" if solved_by_all.any() else "-"
            for by_method in by_measure
        ]
        table.append([method, f"{np.isfinite(own).sum()} of {own.size}", *means, _PRINTED.get(method, "")])
    return table
