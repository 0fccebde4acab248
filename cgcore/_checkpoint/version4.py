"""The records of format version 4, other than the machine's own. src/library/ has the same for C.

An option is named as C sets it. What only Python can use is under `python.`.
"""

from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._checkpoint.options import PYTHON, SIDES, VECTOR, describe_options
from cgcore._checkpoint.records import Arrays, add_group, take_group
from cgcore._core.engine import FORMAT_VERSION, Grid, Records
from cgcore._core.engine import VERSION as RELEASE
from cgcore._devices.libraries import Library
from cgcore._methods import METHODS, SEARCHES
from cgcore._result import TRACE_COLUMNS
from cgcore._solve.solve import Solve
from cgcore._support.names import resolve

FORMAT = "cgcore checkpoint"

_CHOICES = {"method": METHODS, "line_search": SEARCHES}
_HELPERS = ("sparse", "guess", "l_curve", "own_metric")
_MAY_BE_NONE = ("line_search", "restart", "precond", "gtol", "gtol_rel", "gtol_fun", "norm", "ftol")
_BUDGETS = ("maxiter", "maxfev", "maxtime", "max_step")


def records_of(solve: Solve) -> Records:
    machine, records, arrays = solve.machine, Records(), Arrays()
    if isinstance(machine.for_metric, np.ndarray):
        arrays["weights"] = machine.for_metric
    own: dict[str, Any] = {
        name: helper.state()
        for name, helper in zip(
            _HELPERS, (solve.sparse, solve.learner, solve.curve, solve.own_metric), strict=True
        )
        if helper
    }
    if machine.trace is not None:
        own["trace"] = np.array(machine.trace).reshape(-1, len(TRACE_COLUMNS))
    if solve.placement and solve.placement.library.name != Library.name:
        own["library"] = solve.placement.library.name
    opening = {
        "format": FORMAT,
        "written_by": RELEASE,
        "rank": solve.layout.rank,
        "ranks": solve.layout.ranks,
        "shape": np.array(machine.shape, "q"),
        "is_complex": machine.dtype.kind == "c",
        "has_filter": isinstance(machine.for_metric, Grid),
        "pairs": machine.pairs,
    }
    add_group(records, opening | {"options": dict(_flat_options(describe_options(solve, arrays), arrays))})
    records.visit(machine, False)
    add_group(records, own, "python.")
    return records


def _flat_options(options: dict[str, Any], arrays: Arrays) -> Iterator[tuple[str, Any]]:
    for name, value in options.items():
        if name == "bounds":
            yield from ((side, arrays.get(side, bound)) for side, bound in zip(SIDES, value, strict=True))
        elif name == "grid":
            for index, field in enumerate(value if value and not isinstance(value[0], int) else [value]):
                mask = arrays[field] if isinstance(field, str) else None
                yield f"field{index}.lengths", np.array(field if mask is None else mask.shape, "q")
                if mask is not None:
                    yield f"field{index}.mask", mask.reshape(-1)
        elif isinstance(value, dict):
            yield name, resolve(value["name"], _CHOICES[name], name) if name in _CHOICES else value["name"]
            given = value.get("parameters") or {"axis": value.get("axis")}
            yield from ((f"{name}.{key}", each) for key, each in given.items() if each is not None)
        elif name == "restart" and isinstance(value, int):
            yield name, float(min(value, 10**18))  # as the core does
        elif value is not None and name != "trace":
            yield name, value.strip().lower() if isinstance(value, str) else value
    if "weights" in arrays:
        yield "weights", arrays["weights"]


class RecordReader:
    """Gives the records, less the machine's own, in the form that the older archives have."""

    def __init__(self, records: Records) -> None:
        self._records, self._arrays = records, Arrays()

    def read(self, name: str) -> NDArray[Any]:
        return self._arrays[name]

    def header(self) -> dict[str, Any]:
        take = self._records.take
        header = {name: take(name) for name in ("format", "written_by", "rank", "ranks", "has_filter")}
        if header["format"] != FORMAT:
            return header
        x = take("x")
        if not isinstance(x, np.ndarray):
            raise ValueError("its array x is missing")
        self._arrays["x"] = (x.view(x.dtype.char.upper()) if take("is_complex") else x).reshape(take("shape"))
        header |= {"version": FORMAT_VERSION, "options": self._options(), "state": {"pairs": take("pairs")}}
        for name in _HELPERS:
            state = take_group(self._records, f"python.{name}.")
            vectors = [key for key, value in state.items() if isinstance(value, np.ndarray)]
            self._arrays |= {f"{name}_{key}": state.pop(key) for key in vectors}
            if state or vectors:
                header[name] = {"state": state, "arrays": vectors}
        if trace := take_group(self._records, "python.trace"):
            self._arrays["trace"] = trace[""]
        header["library"] = take("python.library")
        header["options"]["trace"] = bool(trace)
        return header

    def _options(self) -> dict[str, Any]:
        flat = take_group(self._records, "options.")
        for name in (*_CHOICES, "manifold"):
            if flat.get(name, PYTHON) == PYTHON:
                continue
            keys = [key for key in flat if key.startswith(f"{name}.")]
            given = {key.partition(".")[2]: flat.pop(key) for key in keys}
            if name in _CHOICES:
                given = {"parameters": given}
            flat[name] = {"name": flat[name]} | ({"axis": None} if flat[name] == "sphere" else {}) | given
        if isinstance(flat.get("restart"), float) and flat["restart"].is_integer():
            flat["restart"] = int(flat["restart"])
        self._arrays |= {
            name: flat.pop(name) for name in (*SIDES, "weights") if isinstance(flat.get(name), np.ndarray)
        }
        if SIDES[0] in flat or SIDES[0] in self._arrays:
            flat["bounds"] = [VECTOR if side in self._arrays else flat.pop(side) for side in SIDES]
        if fields := list(self._fields(flat)):
            flat["grid"] = fields[0] if len(fields) == 1 and isinstance(fields[0], list) else fields
        return dict.fromkeys(_MAY_BE_NONE + _BUDGETS) | flat

    def _fields(self, flat: dict[str, Any]) -> Iterator[Any]:
        for index in count():
            if (shape := flat.pop(f"field{index}.lengths", None)) is None:
                return
            if (mask := flat.pop(f"field{index}.mask", None)) is not None:
                self._arrays[f"mask{index}"] = mask.reshape(shape)
            yield shape.tolist() if mask is None else f"mask{index}"
