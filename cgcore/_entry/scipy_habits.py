"""Where SciPy's own methods treat an argument otherwise than its `minimize` does for a custom one."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cgcore._support.signatures import signature


def unpacked_args(args: Any, function: Callable[..., Any]) -> tuple[Any, ...]:
    """The `fmin_` functions unpack any sequence, and take None for none. What cannot be meant so is one."""
    if isinstance(args, tuple):
        return args
    if not (args is None or np.iterable(args)):
        return (args,)
    parts = () if args is None else tuple(args)
    try:
        parameters = signature(function)
    except (TypeError, ValueError):
        return parts
    try:
        parameters.bind(None, *parts)
    except TypeError:
        return (args,)
    return parts


def start_of_lbfgsb(x0: ArrayLike, bounds: Any) -> NDArray[Any]:
    """L-BFGS-B gives fun an x of the start's type, unless clipping to bounds has made that float64."""
    start = np.asanyarray(x0)
    return start.astype(float) if start.dtype.kind == "f" and bounds is not None else start


def end_as_lbfgsb(result: Any) -> None:
    """It has three statuses, and answers in float64 whatever the start was."""
    result.status = min(result.status, 2)
    for name in ("x", "jac"):
        result[name] = result[name].astype(np.result_type(result[name], float), copy=False)
