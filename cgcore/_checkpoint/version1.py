"""Reads format version 1, which stored a struct field by field, and the pairs as the bytes of their ring.

The numbers and the layout here are those of the files. They owe nothing to today's core, and never change.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._checkpoint.archive import Reader
from cgcore._checkpoint.records import Arrays, Contents

_STAGES = dict(enumerate((
    "check_budget", "ask_value", "ask_gradient", "judge", "decide", "end_iteration", "check", "prepare",
    "ask_preconditioner", "plan", "plan", "turn",
)))  # fmt: skip
_STATUSES = {99: "callback"} | dict(enumerate(
    ("running", "converged", "maxiter", "no_progress", "not_finite", "maxfev", "maxtime", "unbounded"), -1
))  # fmt: skip
_CAUSES = dict(enumerate(
    ("none", "bad_start", "invalid_region", "wrong_gradient", "noise", "stall", "bad_preconditioner")
))  # fmt: skip
_PURPOSES = {0: "start", 1: "search", 2: "probe"}
_PLACES = {0: "at_x", 1: "on_the_line", 2: "in_x_best"}
_PROMISES = {0: "nothing", 3: "accept", 4: "accept_and_restart"}


def upgrade(old: dict[str, Any], reader: Reader, x: NDArray[Any], is_preconditioned: bool) -> Contents:
    """The contents as version 2 has them, from the header's `state`."""
    state = {name: old[name] for name in ("pairs", "seconds_left", "best_is_settled", "is_asked", "is_done")}
    state["driver"] = _driver(old["driver"])
    if old["pairs"] == 0:
        return Contents(state | {"direction": old["driver"]["coefficients"]}, {}, lambda targets: None)
    ring = _Ring(old, reader, x.nbytes // x.real.itemsize, "syw" if is_preconditioned else "sy")
    return Contents(state | {"direction": ring.fields()}, {}, ring.fill)


def _driver(old: dict[str, Any]) -> dict[str, Any]:
    def named(value: object, names: dict[int, str], field: str) -> str:
        if type(value) is not int or value not in names:
            raise ValueError(f"its {field} is out of range")
        return names[value]

    stage = named(old["stage"], _STAGES, "stage")
    spare = (
        "trial_gradient" if old["trial_has_gradient"] else "previous_gradient" if old["has_moved"] else None
    )
    return old | {
        "stage": stage,
        "purpose": named(old["purpose"], _PURPOSES, "purpose"),
        "status": named(old["status"], _STATUSES, "status"),
        "cause": named(old["cause"], _CAUSES, "cause"),
        "best": old["best"] | {"place": named(old["best"]["place"], _PLACES, "best.place")},
        "line": old["line"] | {"promised": named(old["line"]["promised"], _PROMISES, "line.promised")},
        "spare": spare or "nothing",
        "beta": old["coefficients"]["beta"],
        # The flag was left standing when a solve began again with a sharper gradient.
        "is_planned": old["is_prepared"] and stage in ("decide", "end_iteration", "check", "turn"),
    }


class _Ring:
    """`rows` is a scratch row, the diagonal, and the rows of each slot. `table` has a line for each slot."""

    def __init__(self, state: dict[str, Any], reader: Reader, n: int, kinds: str) -> None:
        self._reader, self._kinds, self._memory = reader, kinds, state["driver"]["memory"]
        self._capacity, count, oldest = state["pairs"], self._memory["count"], self._memory["oldest"]
        if not (0 <= count <= self._capacity <= 128 and 0 <= oldest < self._capacity):
            raise ValueError("its memory is out of range")
        if state["pair_bytes"] not in (4, 8):
            raise ValueError("its pair_bytes is out of range")
        self._slots = [(oldest + age) % self._capacity for age in range(count)]
        self._n, self._type = n, np.dtype(f"f{state['pair_bytes']}")
        padded = -(-n * self._type.itemsize // 32) * 32
        self._row_bytes = padded + 320 * (padded % 4096 == 0)

    def fields(self) -> dict[str, Any]:
        table = np.empty((self._capacity, 3 + self._capacity))
        self._reader.read("table", into=table.reshape(-1).view(np.uint8))
        fields = {name: self._memory[name] for name in ("count", "has_diagonal", "score", "gamma")}
        for age, slot in enumerate(self._slots):
            inverse_sy, length, stretch, *products = table[slot].tolist()
            newer = {str(other): products[at] for other, at in enumerate(self._slots) if other > age}
            fields[f"pair{age}"] = {
                "inverse_sy": inverse_sy, "length": length, "stretch": stretch, "s_with_y": newer,
            }  # fmt: skip
        return fields

    def fill(self, targets: Arrays) -> None:
        names = {1: "direction.diagonal"} | {
            2 + slot * len(self._kinds) + offset: f"direction.pair{age}.{kind}"
            for age, slot in enumerate(self._slots)
            for offset, kind in enumerate(self._kinds)
        }
        count = 2 + self._capacity * len(self._kinds)
        for index, row in enumerate(self._reader.rows_of_bytes("rows", count, self._row_bytes)):
            if (name := names.get(index)) in targets:
                targets[name][:] = np.frombuffer(row, self._type, self._n)
