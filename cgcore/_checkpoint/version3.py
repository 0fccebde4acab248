"""Reads format version 3, in which Python had a share in the verdict, the differences and some metrics.

Only what has another name or meaning is dealt with here. A field that the core does not ask for is dropped.
"""

from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._checkpoint.archive import Reader
from cgcore._checkpoint.records import Arrays, Contents
from cgcore._core.engine import Grid, long_axes

_SHORT = 256  # up to here, a solve on one process kept no products of its pairs
_OF_THE_POLICY = ("score", "gamma", "age", "failures")  # in the state of a filter


def upgrade(
    old: Contents, reader: Reader, header: dict[str, Any], x: NDArray[Any], for_metric: Any
) -> Contents:
    """The contents as version 4 has them. `for_metric` is what the solve has given its metric."""
    state, helper = old.state, old.helper
    driver, direction, metric = state["driver"], state["direction"], state.setdefault("metric", {})
    is_auto, scale = "count" in direction, driver.setdefault("scale", {})
    scale |= {"unit_move": inf, "has_peaks": scale.get("has_peaks", False) and "peaks" in reader}
    if driver["line"]["promised"] == "nothing":
        driver["line"]["promised"] = "try"
    _upgrade_ending(state, header, x)
    has_filter = isinstance(for_metric, Grid)
    _upgrade_metric(state, helper if "guess" in header else {}, has_filter or "hess" in header["options"])
    fit = _upgraded_fit(helper, for_metric) if has_filter and "steps" in helper else {}
    if is_auto:
        _upgrade_auto(old, x, header["ranks"])

    # A measurement that cannot go on leaves the solve at its iterate, to open a new line.
    is_abandoned = driver["purpose"] in ("model", "newton", "rescaled") or (
        driver["purpose"] == "metric" and "phase" not in metric
    )
    if is_abandoned:
        driver |= {"stage": "check", "purpose": "search", "spare": "nothing", "is_planned": False}
        driver["must_restart"] = not is_auto
    state.pop("model", None)

    def fill(targets: Arrays) -> None:
        for name in targets.keys() & fit.keys():
            targets[name][:] = fit[name].reshape(targets[name].shape)
        old.fill(
            {
                name: it
                for name, it in targets.items()
                if name not in fit and not name.startswith("differences.")
            }
        )

    helper = {name: value for name, value in helper.items() if name not in _OF_THE_POLICY}
    return Contents(state, helper, fill, is_abandoned)


def _upgraded_fit(known: dict[str, Any], grid: Grid) -> Arrays:
    """Its tables had the components among their axes, and now have them first."""
    (cells,), fit = grid.cells, {"pairs": np.array(float(known["pairs"])), "mismatch": known["mismatch"]}
    axes = long_axes(cells.shape or (1,), cells.component_axis)
    for name in "steps", "changes", "log_weights":
        fit[name] = np.moveaxis(known[name], axes, range(-len(axes), 0))
    return {f"metric.field0.{name}": table for name, table in fit.items()}


def _upgrade_ending(state: dict[str, Any], header: dict[str, Any], x: NDArray[Any]) -> None:
    """Differences keep their error, on which an ending rests, and find their steps again."""
    driver, options = state["driver"], header["options"]
    if driver["status"] == "converged" and driver["cause"] != "small_decrease":
        driver["cause"] = "negligible_gain"  # the result says so if a tolerance is met
    elif driver["cause"] == "none" or driver["status"] == "running":
        driver["cause"] = "no_cause"
    if not header["differences"]:
        return
    scheme, known = header["differences"]["scheme"], header["differences"]["state"]
    state["differences"] = {"scheme": scheme, "error": known["error"], "is_fit_due": known["is_fit_due"]}
    state["differences"]["fits"] = known["fits"] if scheme == "cs" else 0

    # Python used to overrule a success that they did not prove.
    f, gnorm, norm = driver["current"]["f"], driver["current"]["gnorm"], options["norm"]
    goal = (options["gtol"] or 0) + (options.get("gtol_fun") or 0) * abs(f)
    goal = max(goal, (options["gtol_rel"] or 0) * driver["start"]["gnorm"])
    error = known["error"] * (1 if norm == "metric" else (x.nbytes // x.real.itemsize) ** (1 / norm))
    is_proven = error <= max(goal - gnorm, goal / 4) and not known["is_fit_due"]
    if driver["cause"] == "negligible_gain" and goal > 0 and not is_proven:
        if driver["progress"].get("small_decreases"):
            driver["cause"] = "small_decrease"
        else:
            driver |= {"status": "no_progress", "cause": "noise"}


def _upgrade_metric(state: dict[str, Any], known: dict[str, Any], has_learner: bool) -> None:
    """`known` is the state of a first guess. A filter no longer has a band or a full matrix beside it."""
    driver, direction, metric = state["driver"], state["direction"], state["metric"]
    is_guessed = metric.get("guess", {}).get("is_applied", False)
    if has_learner:
        if metric.get("is_used") or direction.pop("dense", {}).get("is_used"):
            driver["safe_step"] = 0.0
        metric.clear()
        metric["is_used"] = is_guessed or "steps" in known  # a filter that was only watched goes on trial
        metric["policy"] = {"score": known.get("score", 0.0), "seen": known.get("pairs", 0), "due": 0}
    elif schedule := metric.get("schedule"):
        metric["policy"] = schedule | {"gnorm": schedule["mark_gnorm"]}
    if is_guessed:
        metric["gamma"] = known["gamma"] / driver["factor"]
    elif direction.get("count") and not has_learner:
        metric["gamma"] = direction["gamma"]


def _upgrade_auto(contents: Contents, x: NDArray[Any], ranks: int) -> None:
    """It now applies every metric between the loops of its recursion, which needs the pairs' products."""
    driver, direction = contents.state["driver"], contents.state["direction"]
    driver["in_metric"] = driver["plain"]
    if driver["stage"] == "ask_preconditioner":
        driver["stage"] = "prepare"
    if direction.get("guessing", {}).get("wait") == "guess":  # the last step is among the pairs already
        driver["spare"] = "nothing"
    n, pairs = x.nbytes // x.real.itemsize, range(min(direction["count"], _SHORT))
    if n > _SHORT or ranks > 1:
        return
    rows = {f"direction.pair{age}.{kind}": np.empty(n, x.real.dtype) for age in pairs for kind in "sy"}
    contents.fill(rows)
    both = np.reshape(list(rows.values()), (-1, 2, n)).astype(float)
    for age, products in enumerate((both[:, 0] @ both[:, 1].T).tolist()):
        direction[f"pair{age}"]["s_with_y"] = {str(newer): products[newer] for newer in pairs[age + 1 :]}
