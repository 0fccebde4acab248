"""Reads format version 2, in which the driver held the metric, and many fields had other names.

The names and the numbers here are those of the files. They owe nothing to today's core, and never change.
"""

from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._bounds import Box
from cgcore._checkpoint.archive import Reader
from cgcore._checkpoint.records import Arrays, Contents

_MEASURES = {
    "chord_slope0": "step_slope0", "chord_slope": "step_slope", "chord_dd": "step_dd",
    "bends": "passes_breakpoint",
}  # fmt: skip
# In this order, since some new names are old ones too. A field is in `driver` unless it begins with a dot.
_MOVED = {
    "scale": "factor", "best.scale": "best.factor", "metric": "in_metric", "met_wall": "met_non_finite",
    "noise": "noise.value", "gradient_noise": "noise.gradient", "recent_size": "noise.size",
    ".direction.noise.asymmetry": "noise.asymmetry", ".direction.noise.frequency": "noise.frequency",
    ".direction.noise.size": "noise.excess",
    "radius": "scale.radius", "pace": "scale.scaled_norm", "survey.has_peaks": "scale.has_peaks",
    "survey.ending": "verdict.ending", "survey.fall": "survey.decrease", "survey": "rescaling",
    "last.fall": "last.decrease", "line.reach": "line.largest_step",
    "foreseen_fall": "progress.predicted_decrease", "first_fall": "progress.first_decrease",
    "small_falls": "progress.small_decreases", "noise_rises": "progress.noise_rises",
    "has_stalled": "progress.has_stalled",
}  # fmt: skip
_MOVED |= {f"{of}.{old}": f"{of}.{new}" for of in ("plain", "in_metric") for old, new in _MEASURES.items()}
_SCHEDULE = {
    "is_rough": "is_rough", "failures": "failures", "due": "due", "calls": "calls", "unrest": "mean_change",
    "drift": "total_change", "mark_calls": "mark_calls", "rate": "rate",
}  # fmt: skip
_WORDS = {
    "stage": {"turn": "next_line", "ask_hessian": "ask_metric"},
    "purpose": {"crossing": "plateau", "survey": "rescaled", "measure": "metric"},
    "cause": {"small_fall": "small_decrease"},
}


def upgrade(
    old: Contents, reader: Reader, header: dict[str, Any], x: NDArray[Any], box: Box | None
) -> Contents:
    """The contents as version 3 has them."""
    state = deepcopy(old.state)
    driver = state["driver"]
    _rename(state)
    gauge = driver.pop("gauge", None)
    state.pop("hessian", None)
    sources: dict[str, Callable[[], NDArray[Any]]] = {}
    prefix, sparse = "", None
    if old.sparse is not None:
        state["metric"], sparse = _sparse(gauge, driver, dict(old.sparse), reader, sources)
    elif gauge and _may_have_a_band(header, x):
        state["metric"] = _band(gauge, driver, x)
        sources["metric.steps"] = lambda: reader.read("hessian.z_trial")
        sources["metric.entries"] = lambda: reader.read("hessian.band")
    if "metric" in state:
        prefix = "hessian."
    elif gauge and gauge["is_used"]:
        raise ValueError("its measured Hessian does not fit its options")
    sources["metric.z"] = lambda: reader.read(f"{prefix}z_trial")
    sources["metric.z_old"] = lambda: reader.read(f"{prefix}z")
    # A measurement used the place of the projected gradient for its points.
    is_measuring = box is not None and driver["purpose"] == "metric"
    sources["projected"] = lambda: (
        _projected(x, reader.read("g"), box) if box and is_measuring else reader.read("free")
    )

    def fill(targets: Arrays) -> None:
        for name in targets.keys() & sources.keys():
            source = sources[name]().reshape(-1)
            if (flat := source.view(source.real.dtype)).shape != targets[name].shape:
                raise ValueError(f"its {name} has {flat.size} numbers, not {targets[name].size}")
            targets[name][:] = flat
        old.fill({name: target for name, target in targets.items() if name not in sources})

    return Contents(state, sparse, fill)


def _may_have_a_band(header: dict[str, Any], x: NDArray[Any]) -> bool:
    is_default = header["options"]["precond"] is None and header["state"]["pairs"] > 0
    return is_default and header["ranks"] == 1 and x.nbytes // x.real.itemsize > 32


def _rename(state: dict[str, Any]) -> None:
    driver = state["driver"]
    for part in (driver["plain"], driver["metric"]):
        if "path_slope" not in part:  # a file from before there were bounds
            part |= {"path_slope": part["gd"], "chord_dd": part["dd"]}
    for old, new in _MOVED.items():
        *route, name = old.split(".")
        source = driver
        for part in route:
            source = source.get(part, {}) if part else state
        if name in source:
            value, target = source.pop(name), driver
            *route, name = new.split(".")
            for part in route:
                target = target.setdefault(part, {})
            target[name] = value
    state["direction"].pop("noise", None)
    for name in ("setbacks", "milestone"):  # of a test for a stall that is no longer made
        driver["progress"].pop(name)
    if "excess" in driver["noise"] and driver["factor"] > 0:
        driver["noise"]["excess"] /= driver["factor"]
    for name, words in _WORDS.items():
        driver[name] = words.get(driver[name], driver[name])


def _hessian(gauge: dict[str, Any], driver: dict[str, Any], share: float) -> dict[str, Any]:
    """What a band and any other pattern have in common."""
    schedule = {new: gauge[old] for old, new in _SCHEDULE.items()}
    return {
        "is_used": gauge["is_used"],
        "has_no_pattern": gauge["has_no_pattern"],
        "schedule": schedule | {"mark_f": gauge["mark"]["f"], "mark_gnorm": gauge["mark"]["gnorm"]},
        "share": share,
        "size": 1.0,  # so that the steps are not lengthened again
    }


def _band(gauge: dict[str, Any], driver: dict[str, Any], x: NDArray[Any]) -> dict[str, Any]:
    is_single, colours = x.real.dtype == np.float32, max(2 * gauge["width"] - 1, 0)
    fields = _hessian(gauge, driver, 1e-3 if is_single else 1e-7) | {"colours": colours}
    if driver["purpose"] != "metric":
        return fields
    return fields | {
        "phase": "detecting" if not colours else "measuring" if gauge["colour"] < colours else "testing",
        "taken": gauge["colour"],
        "test_step": driver["line"]["step"] * (0.5 if is_single else 0.01),
    }


def _sparse(
    gauge: dict[str, Any],
    driver: dict[str, Any],
    old: dict[str, Any],
    reader: Reader,
    sources: dict[str, Callable[[], NDArray[Any]]],
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The core's fields, and Python's."""
    g = reader.read("g").reshape(-1)
    with np.errstate(all="ignore"):
        is_single = np.array_equal(g, g.astype(np.complex64))
    is_measuring = driver["purpose"] == "metric"
    is_counted = gauge["is_used"] or (is_measuring and "estimates" in old)  # the try in hand
    fields = _hessian(gauge, driver, 1e-3 if is_single else 1e-7) | {
        "failures": max(old["tries"] - is_counted, 0),
        "taken": old["taken"],
    }
    if is_measuring and gauge["finding"] == "begin":  # it begins with the next line instead
        driver |= {"purpose": "search", "stage": "check_budget"}
    elif is_measuring and gauge["finding"] == "new_face":
        fields["phase"] = "refactoring"
    elif is_measuring:
        is_whole = "estimates" in old and np.isfinite(old["estimates"]).all()
        fields["phase"] = "detecting" if "starts" not in old else "testing" if is_whole else "measuring"
        if gauge["finding"] == "nudged":
            driver |= {"stage": "judge", "spare": "trial_gradient"}
    if is_measuring and "steps" in old:
        d = reader.read("d").reshape(-1)
        length = abs(old.get("direction", 100 * old["steps"])).max()
        fields["test_step"] = float(length / abs(d.view(d.real.dtype)).max())

    def entries() -> NDArray[Any]:
        """Of each entry and its twin, the smaller."""
        own = old["estimates"]
        twins = own[np.argsort(old["columns"], kind="stable")]
        is_smaller = (abs(own) < abs(twins)) | ((abs(own) == abs(twins)) & (own < twins))
        return np.asarray(np.where(is_smaller, own, twins))

    sources |= {"metric.steps": lambda: old["steps"], "metric.entries": entries}
    kept = {name: old[name] for name in ("remark", "starts", "columns") if name in old}
    return fields, kept | {
        "responses": old.get("responses", np.empty((0, 2))),
        "active": np.flatnonzero(old.get("held", [])),
    }


def _projected(x: NDArray[Any], g: NDArray[Any], box: Box) -> NDArray[Any]:
    x, g = x.reshape(-1), g.reshape(-1)
    return np.where(((x <= box.lower) & (g >= 0)) | ((x >= box.upper) & (g <= 0)), -0.0, g + 0.0)
