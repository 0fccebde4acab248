"""Performance profiles (Dolan and Moré, 2002)."""

import itertools
import math
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cgcore._support.names import resolve
from cgcore._support.optional import require
from cgcore.bench._read import read
from cgcore.bench._table import Row
from cgcore.problems._problem import Vector

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Table = str | os.PathLike[str] | Iterable[Row]


class _Measure(NamedTuple):
    title: str
    columns: tuple[str, ...]
    cost: Callable[..., float]


# A start that is already a solution takes no iteration; counting it as one keeps the ratios finite.
MEASURES = {
    "iterations": _Measure("Iterations", ("nit",), lambda nit: max(nit, 1)),
    "evaluations": _Measure("Evaluations, nf + 3·ng", ("nfev", "njev"), lambda nf, ng: nf + 3 * ng),
    "time": _Measure("Time", ("seconds",), lambda seconds: seconds),
}

# Okabe and Ito's colours suit colour-blind readers. Their number is coprime to that of the dashes,
# so 35 curves all differ, and neighbours differ in grey print too.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


class Comparison:
    """The rows by method, on the problems that every method has run."""

    def __init__(self, table: Table) -> None:
        rows = read(table) if isinstance(table, str | os.PathLike) else list(table)
        runs: dict[tuple[str, int | None], dict[str, Row]] = {}
        for row in rows:
            if not isinstance(row, Row):
                raise TypeError(f"table must be a path or rows of results, but it holds {row!r}")
            if runs.setdefault((row.problem, row.n), {}).setdefault(row.method, row) is not row:
                raise ValueError(f"the table has two runs of {row.method} on {row.problem}")
        if not rows:
            raise ValueError("the table has no runs")
        methods = list(dict.fromkeys(row.method for row in rows))
        complete = [by_method for by_method in runs.values() if len(by_method) == len(methods)]
        if not complete:
            raise ValueError(f"no problem was run by all the methods ({', '.join(methods)})")
        self.rows = {method: [by_method[method] for by_method in complete] for method in methods}
        self.problems = len(complete)
        self.left_out = [name for (name, _), by_method in runs.items() if len(by_method) < len(methods)]

    def measures(self, chosen: str | Iterable[str] | None) -> list[str]:
        """Those chosen, or else all for which the table has figures."""
        if chosen is not None:
            names = [
                resolve(name, MEASURES, "measure")
                for name in ([chosen] if isinstance(chosen, str) else chosen)
            ]
        else:
            rows = list(itertools.chain(*self.rows.values()))
            names = [
                name
                for name, measure in MEASURES.items()
                if all(any(getattr(row, column) is not None for row in rows) for column in measure.columns)
            ]
        if not names:
            raise ValueError(
                "there is no measure to draw: that takes the column nit, seconds, or nfev and njev"
            )
        return list(dict.fromkeys(names))

    def ratios(self, measure: str) -> dict[str, Vector]:
        costs = np.array([[_cost(row, measure) for row in rows] for rows in self.rows.values()])
        least = costs.min(axis=0)
        return dict(zip(self.rows, costs / np.where(np.isfinite(least), least, 1), strict=True))


def ratios(table: Table, measure: str = "evaluations") -> dict[str, Vector]:
    """Divide each method's cost on each problem by the least cost there.

    Problems that some method has not run are left out. A run of no iterations counts as one.

    Parameters
    ----------
    table : str, path-like or iterable of Row
        The path of a table of results, or its rows.
    measure : {"evaluations", "iterations", "time"}, default "evaluations"
        The cost. "evaluations" is `nfev + 3 * njev`.

    Returns
    -------
    dict of str to ndarray
        For each method, one ratio a problem. It is inf where the method failed.

    Examples
    --------
    >>> from cgcore import bench
    >>> rows = [
    ...     bench.Row(problem="wood", method="quick", solved=True, nit=20),
    ...     bench.Row(problem="wood", method="slow", solved=True, nit=50),
    ... ]
    >>> bench.ratios(rows, "iterations")
    {'quick': array([1.]), 'slow': array([2.5])}
    """
    return Comparison(table).ratios(resolve(measure, MEASURES, "measure"))


def plot_profiles(
    table: Table, out: str | os.PathLike[str] | None = None, *, measures: str | Iterable[str] | None = None
) -> "Figure":
    """Draw a performance profile for each measure, side by side. It needs the extra `plot`.

    A curve is the share of problems that a method solves within τ times the cost of the best method on each.
    Problems that some method has not run are left out.

    Parameters
    ----------
    table : str, path-like or iterable of Row
        The path of a table of results, or its rows.
    out : str or path-like, optional
        A file for the picture, whose ending gives its format, such as .png, .pdf or .svg.
    measures : str or list of str, optional
        Any of "iterations", "evaluations" and "time", as in `ratios`. By default, all that the table has.

    Returns
    -------
    matplotlib.figure.Figure
        A figure with one panel a measure.

    Examples
    --------
    >>> from cgcore import bench
    >>> rows = bench.run(["auto", "prp+"], "schittkowski")
    >>> figure = bench.plot_profiles(rows, "profiles.svg", measures="evaluations")
    """
    comparison = Comparison(table)
    chosen = comparison.measures(measures)
    if out is not None:
        check_picture_path(out)
    size = (max(4.0 * len(chosen), 5.5), 4.0)
    figure: Figure = _matplotlib("figure").Figure(figsize=size, layout="constrained")
    panels = figure.subplots(1, len(chosen), sharey=True, squeeze=False)[0]
    for panel, measure in zip(panels, chosen, strict=True):
        _draw(panel, MEASURES[measure].title, comparison.ratios(measure))
    panels[0].set_ylabel(f"Share of {comparison.problems} problems solved within τ")
    _add_legend(figure, panels[0].lines, list(comparison.rows))
    if out is not None:
        figure.savefig(out, dpi=150)
    return figure


def check_picture_path(out: str | os.PathLike[str]) -> None:
    formats = _matplotlib("backend_bases").FigureCanvasBase.get_supported_filetypes()
    if Path(out).suffix[1:].lower() not in formats:
        raise ValueError(f"the picture's name must end in a format such as .png, .pdf or .svg, not {out}")


def _matplotlib(module: str) -> Any:
    return require(f"matplotlib.{module}", "plot", "Drawing profiles")


def _cost(row: Row, name: str) -> float:
    if not row.solved:
        return math.inf
    measure = MEASURES[name]
    figures = [getattr(row, column) for column in measure.columns]
    if None in figures or not 0 < measure.cost(*figures) < math.inf:
        stated = ", ".join(
            f"{column} is {'empty' if figure is None else figure}"
            for column, figure in zip(measure.columns, figures, strict=True)
        )
        raise ValueError(
            f"{row.method} solved {row.problem}, but {stated}, which gives no ratio: restore the figure "
            f"(was it rounded?), or choose measures other than {name}"
        )
    return float(measure.cost(*figures))


def _draw(panel: Any, title: str, by_method: dict[str, Vector]) -> None:
    worst = max(values[np.isfinite(values)].max(initial=1) for values in by_method.values())
    right = max(worst, 2) ** 1.05
    styles = zip(itertools.cycle(_COLOURS), itertools.cycle(_DASHES))
    for values, (colour, dashes) in zip(by_method.values(), styles, strict=False):
        factors = np.unique([1, *values[np.isfinite(values)], right])
        shares = np.searchsorted(np.sort(values), factors, side="right") / values.size
        panel.step(factors, shares, where="post", color=colour, linestyle=dashes, linewidth=1.6)
    panel.set_xscale("log", base=2)
    if right < 8:  # powers of two would be too few
        panel.set_xticks([tick for tick in (1, 1.2, 1.5, 2, 3, 4, 6) if tick <= right])
    panel.xaxis.set_major_formatter("{x:g}")
    panel.set(title=title, xlabel="τ, a factor of the best method's cost", xlim=(1, right), ylim=(0, 1.02))
    panel.grid(alpha=0.3)


def _add_legend(figure: "Figure", lines: Any, methods: list[str]) -> None:
    # Matplotlib would read dollars as mathematics.
    labels = [method.replace("$", r"\$") for method in methods]
    width, height = figure.get_size_inches()
    label_width = 0.8 + 0.08 * max(map(len, methods))  # inches, with the sample of the line
    rows = math.ceil(len(labels) / max(1, int(width / label_width)))
    columns = math.ceil(len(labels) / rows)
    figure.set_size_inches(max(width, label_width), height + 0.22 * (rows - 1))
    figure.legend(lines, labels, loc="outside lower center", ncols=columns, frameon=False, handlelength=3)
