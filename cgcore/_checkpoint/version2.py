"""Reads format version 2, in which the driver held the metric, and many fields had other names.

The names and the numbers here are those of the files. They owe nothing to today's core, and never change.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._checkpoint.archive import Reader
from cgcore._checkpoint.records import Arrays, Contents

_MEASURES = {
    "chord_slope0": "step_slope0", "chord_slope": "step_slope", "chord_dd": "step_dd",
    "bends": "passes_breakpoint",
}  # fmt: skip
# Of `driver`. In this order, since some new names are old ones too.
_MOVED = {
    "scale": "factor", "best.scale": "best.factor", "metric": "in_metric", "met_wall": "met_non_finite",
    "noise": "noise.value", "gradient_noise": "noise.gradient", "recent_size": "noise.size",
    "radius": "scale.radius", "pace": "scale.scaled_norm", "survey.has_peaks": "scale.has_peaks",
    "last.fall": "last.decrease", "line.reach": "line.largest_step",
    "foreseen_fall": "progress.predicted_decrease", "first_fall": "progress.first_decrease",
    "small_falls": "progress.small_decreases", "noise_rises": "progress.noise_rises",
    "has_stalled": "progress.has_stalled",
}  # fmt: skip
_MOVED |= {f"{of}.{old}": f"{of}.{new}" for of in ("plain", "in_metric") for old, new in _MEASURES.items()}
_WORDS = {
    "stage": {"turn": "next_line", "ask_hessian": "ask_metric"},
    "purpose": {"crossing": "plateau", "survey": "rescaled", "measure": "metric"},
    "cause": {"small_fall": "small_decrease"},
}


def upgrade(old: Contents, reader: Reader) -> Contents:
    """The contents as version 3 has them, but with no `phase` for a measurement, which is to begin again."""
    state, sparse = old.state, old.helper
    driver, gauge = state["driver"], state["driver"].get("gauge")
    _rename(driver)
    prefix = "hessian." if gauge and gauge["is_used"] else ""
    sources: dict[str, Callable[[], NDArray[Any]]] = {
        "projected": lambda: reader.read("free"),
        "metric.z": lambda: reader.read(f"{prefix}z_trial"),
        "metric.z_old": lambda: reader.read(f"{prefix}z"),
        "metric.entries": lambda: _smaller_twins(sparse) if sparse else reader.read("hessian.band"),
    }
    if gauge:
        state["metric"] = {
            "is_used": gauge["is_used"] and driver["purpose"] != "metric",
            "has_no_pattern": gauge["has_no_pattern"],
            "colours": max(2 * gauge["width"] - 1, 0),
            "schedule": {
                "due": gauge["due"], "mean_change": gauge["unrest"], "total_change": gauge["drift"],
                "mark_gnorm": gauge["mark"]["gnorm"],
            },
        }  # fmt: skip
        if gauge["is_used"] and driver["purpose"] == "metric":
            driver["safe_step"] = 0.0  # it was in the metric

    def fill(targets: Arrays) -> None:
        for name in targets.keys() & sources.keys():
            source = sources[name]().reshape(-1)
            if (flat := source.view(source.real.dtype)).shape != targets[name].shape:
                raise ValueError(f"its {name} has {flat.size} numbers, not {targets[name].size}")
            targets[name][:] = flat
        old.fill({name: target for name, target in targets.items() if name not in sources})

    kept: dict[str, Any] = {name: sparse[name] for name in ("remark", "starts", "columns") if name in sparse}
    kept["responses"] = sparse.get("responses", np.empty((0, 2)))
    kept["active"] = np.flatnonzero(sparse.get("held", []))
    return Contents(state, kept, fill)


def _rename(driver: dict[str, Any]) -> None:
    for part in (driver["plain"], driver["metric"]):
        if "path_slope" not in part:  # a file from before there were bounds
            part |= {"path_slope": part["gd"], "chord_dd": part["dd"]}
    for old, new in _MOVED.items():
        group, _, name = old.rpartition(".")
        if name in (source := driver.get(group, {}) if group else driver):
            value, (group, _, name) = source.pop(name), new.rpartition(".")
            (driver.setdefault(group, {}) if group else driver)[name] = value
    for name, words in _WORDS.items():
        driver[name] = words.get(driver[name], driver[name])


def _smaller_twins(sparse: dict[str, Any]) -> NDArray[Any]:
    """Of each entry and its mirror image, the smaller."""
    own = sparse["estimates"]
    twins = own[np.argsort(sparse["columns"], kind="stable")]
    is_smaller = (abs(own) < abs(twins)) | ((abs(own) == abs(twins)) & (own < twins))
    return np.asarray(np.where(is_smaller, own, twins))
