"""The convergence plot of a trace."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._support.optional import require


def plot_convergence(nfev: NDArray[Any], f: NDArray[Any], gnorm: NDArray[Any], axes: Any = None) -> Any:
    """Draw on a pair of axes, so that runs can be laid over each other, or on a new figure."""
    if axes is None:
        pyplot = require("matplotlib.pyplot", "plot", "trace.plot()")
        _, axes = pyplot.subplots(1, 2, figsize=(9, 3.4), sharex=True, layout="constrained")
    panels = np.ravel(axes)
    if len(panels) != 2 or not all(hasattr(panel, "plot") for panel in panels):
        raise ValueError(
            "axes must be two matplotlib axes, as from subplots(1, 2): for f and for the gradient"
        )

    curves = {"f − lowest f": f - f.min(initial=np.inf), "gradient norm": gnorm}
    for panel, (label, values) in zip(panels, curves.items(), strict=True):
        shown = np.isfinite(values) & (values > 0)
        panel.plot(nfev[shown], values[shown], marker="." if shown.sum() < 50 else None)
        if shown.any():
            panel.set_yscale("log")
        panel.set(xlabel="calls of the objective", ylabel=label)
        panel.grid(True, alpha=0.3)
    return panels[0].figure
