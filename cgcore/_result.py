"""What a solve returns."""

from enum import IntEnum
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cgcore._core.engine import STATUSES

if TYPE_CHECKING:
    from array import array

    from cgcore._core.engine import StatusMembers as Status
else:
    Status = IntEnum("Status", {name.upper(): value for value, name in STATUSES.items()}, module=__name__)
    Status.__doc__ = "Why a solve ended."

__all__ = ["TRACE_COLUMNS", "Result", "Status", "Trace", "trace_from"]


class Record(dict[str, Any]):
    """Fields by attribute or by key."""

    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"no field {name!r}; there are {', '.join(self)}") from None

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def __dir__(self) -> list[str]:
        return [*self, *super().__dir__()]

    def __repr__(self) -> str:
        width = max(map(len, self), default=0)
        indent = " " * (width + 2)
        return "\n".join(
            f"{name:>{width}}: {_show(value, indent)}" for name, value in self.items() if value is not None
        )

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))


def _show(value: object, indent: str) -> str:
    if isinstance(value, np.ndarray):
        return np.array2string(value, max_line_width=100, precision=6, threshold=12, prefix=indent)
    if isinstance(value, Status):
        return f"{value.value} ({value.name})"
    if isinstance(value, Trace):
        return f"{len(value.f)} rows of {', '.join(value)}"

    from textwrap import wrap

    return f"\n{indent}".join(wrap(str(value), 100 - len(indent)))


class Trace(Record):
    """Arrays with a row for the start and one for each iteration; docs/reference.md explains them."""

    __slots__ = ()

    f: NDArray[np.float64]
    gnorm: NDArray[np.float64]
    step: NDArray[np.float64]
    beta: NDArray[np.float64]
    slope: NDArray[np.float64]
    nfev: NDArray[np.int64]
    restart: NDArray[np.bool_]

    def plot(self, axes: Any = None) -> Any:
        """Draw f and the gradient's norm against the calls of the objective. Returns the figure."""
        from cgcore._report.plot import plot_convergence

        return plot_convergence(self.nfev, self.f, self.gnorm, axes)


TRACE_COLUMNS = {
    "f": float,
    "gnorm": float,
    "step": float,
    "beta": float,
    "slope": float,
    "nfev": np.int64,
    "restart": bool,
}


def trace_from(rows: "array[float]") -> Trace:
    columns = np.array(rows).reshape(-1, len(TRACE_COLUMNS)).T
    return Trace(
        (name, column.astype(kind))
        for (name, kind), column in zip(TRACE_COLUMNS.items(), columns, strict=True)
    )


class Result(Record):
    """The point that a solve ended on, and how it got there. `fun` and `jac` are always those of `x`."""

    __slots__ = ()

    message: str
    success: bool
    status: Status
    fun: float
    x: NDArray[Any]
    jac: NDArray[Any]
    nit: int
    nfev: int
    njev: int
    nrestart: int
    metric: str | None
    device: str
    active_mask: NDArray[np.int8] | None
    trace: Trace | None
