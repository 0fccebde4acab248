"""Checks the arguments of a solve, once and before anything is evaluated."""

from collections.abc import Callable, Container
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cgcore._core.engine import METRICS, Options, as_start, on_host
from cgcore._methods import LineSearch, MethodLike, apply_line_search, apply_method, as_number
from cgcore._support.names import resolve


class Arguments(NamedTuple):
    """The options of `minimize` as they were given."""

    method: MethodLike = "auto"
    line_search: str | LineSearch | None = None
    restart: str | int | None = None
    gtol: float | None = None
    gtol_rel: float | None = 0
    gtol_fun: float | None = 0
    norm: float | str = np.inf
    maxiter: float | None = None
    maxfev: float | None = None
    maxtime: float | None = None
    max_step: float | None = None
    threads: int | None = None
    precond: Any = None
    callback: Callable[..., object] | None = None
    trace: bool = False
    progress: bool = False
    comm: Any = None
    bounds: Any = None
    ftol: float | None = None
    hess_sparsity: Any = None
    hess: Any = None
    grid: Any = None
    manifold: Any = None
    expensive: bool | None = None  # None leaves it to an adapter
    ftarget: float | None = None
    device: str | None = None


NUMBERS = (
    "gtol",
    "gtol_rel",
    "gtol_fun",
    "norm",
    "maxiter",
    "maxfev",
    "maxtime",
    "max_step",
    "threads",
    "ftol",
    "ftarget",
)
_NUMBER_FIELDS = [
    (name.encode(), Arguments._fields.index(name), Arguments._field_defaults[name]) for name in NUMBERS
]


def arguments_from(options: dict[str, Any], caller: str) -> Arguments:
    for name in options.keys() - Arguments._fields:
        try:
            hint = f" Did you mean {resolve(name, Arguments._fields, 'option')!r}?"
        except ValueError as error:
            raise TypeError(f"{caller}: {error}") from None
        raise TypeError(f"{caller}: unknown option {name!r}.{hint}")
    return Arguments(**options)


def core_options(arguments: Arguments) -> tuple[Options, Callable[[dict[str, float]], object] | None]:
    """The options for the core, and the function that it is to call for beta if the rule is in Python."""
    options = Options()
    choose_beta = apply_method(options, arguments.method)
    if arguments.line_search is not None:
        apply_line_search(options, arguments.line_search)
    if isinstance(arguments.restart, str):
        options.set_name("restart", resolve(arguments.restart, ("powell", "never"), "restart"))
    elif arguments.restart is not None:
        _set_number(options, "restart", arguments.restart)
    if isinstance(arguments.norm, str) and arguments.norm.strip().lower() == "metric":
        _use_metric_norm(options, arguments)
        arguments = arguments._replace(norm=np.inf)
    if not options.set_plain_numbers(arguments, _NUMBER_FIELDS):
        for name in NUMBERS:
            if (value := getattr(arguments, name)) is not None:
                _set_number(options, name, value)

    if arguments.hess is not None or arguments.grid is not None:
        _use_first_guess(options, arguments)
    elif metric := metric_of(arguments):
        _use_metric(options, arguments, metric, f"precond={metric!r}", METRICS[metric])
    elif arguments.precond is not None:
        options.use_metric("function" if is_function(arguments.precond) else "weights")

    if arguments.callback is not None and not callable(arguments.callback):
        raise TypeError(f"callback must be callable, not {arguments.callback!r}")
    if arguments.trace is not False or arguments.progress is not False:
        _check_flag("trace", arguments.trace)
        _check_flag("progress", arguments.progress)
    if arguments.expensive is not False and arguments.expensive is not None:
        _check_flag("expensive", arguments.expensive)
        options.set_number("expensive", bool(arguments.expensive))
    return options, choose_beta


def _check_flag(name: str, flag: object) -> None:
    if not (isinstance(flag, int | np.integer | np.bool_) and flag in (0, 1)):
        raise TypeError(f"{name} must be True or False, not {flag!r}")


def _use_metric(
    options: Options, arguments: Arguments, metric: str, asked: str, needs: Container[str]
) -> None:
    options.use_metric(metric)
    if "auto" in needs and options.conflict():
        raise ValueError(f"{asked} gives the direction itself, so it needs the method 'auto'")
    if "one process" in needs and arguments.comm is not None and arguments.comm.Get_size() > 1:
        raise ValueError(f"{asked} needs all of x on one process, so it cannot be used with comm")


def _use_first_guess(options: Options, arguments: Arguments) -> None:
    has_precond = arguments.precond is not None or arguments.hess_sparsity is not None
    if arguments.hess is not None and (has_precond or arguments.grid is not None):
        raise ValueError("hess is a metric of its own, so it goes with no precond, hess_sparsity or grid")
    if has_precond and metric_of(arguments) != "spectral":
        raise ValueError(
            "grid is for the filter, so it goes with no hess_sparsity, and no precond but 'spectral'"
        )
    metric, asked = ("spectral", "grid") if arguments.hess is None else ("hess", "hess")
    _use_metric(options, arguments, metric, asked, {"auto", "one process"} if metric == "hess" else {"auto"})


def _use_metric_norm(options: Options, arguments: Arguments) -> None:
    if arguments.hess is None and (arguments.precond is None or isinstance(arguments.precond, str)):
        raise ValueError(
            "norm='metric' needs a metric of your own: hess, or a vector or a function as precond"
        )
    options.use_metric_norm()


def device_of(arguments: Arguments) -> str:
    """The one that is asked for. A GPU is never the default, since its path has not yet run on one."""
    device: Any = arguments.device
    if isinstance(getattr(device, "type", None), str):  # PyTorch's. It is x0 that says which GPU.
        device = device.type
    if not isinstance(device, str | None):
        raise TypeError(f"device must be 'cpu', 'cuda', 'emulated' or None, not {device!r}")
    return "cpu" if device is None else resolve(device, ("cpu", "cuda", "emulated"), "device")


def is_function(precond: Any) -> bool:
    return callable(precond) or hasattr(precond, "matvec")


def metric_of(arguments: Arguments) -> str | None:
    """The name of the one that is asked for, if any."""
    precond = arguments.precond
    metric = resolve(precond, METRICS, "precond") if isinstance(precond, str) else None
    if arguments.hess_sparsity is None:
        return metric
    if precond is not None and metric != "sparse":
        raise ValueError("hess_sparsity means precond='sparse', so it goes with no other precond")
    return "sparse"


def _set_number(options: Options, name: str, value: object) -> None:
    if complaint := options.set_number(name, as_number(value, name)):
        raise ValueError(f"{name} {complaint}, not {value!r}")


def start_from(x0: object, may_be_empty: bool = False) -> NDArray[Any]:
    """A private, contiguous copy of `x0` in the type that the solve will use."""
    x, is_finite = as_start(x0, "x0")
    if x.size == 0 and not may_be_empty:
        raise ValueError(f"x0 is empty: its shape is {x.shape}")
    if not is_finite:
        where = tuple(np.argwhere(~np.isfinite(x))[0].tolist())
        raise ValueError(f"x0 must be finite, but x0{list(where) if where else ''} is {x[where]}")
    return x


def preconditioner_from(
    precond: Any, x: NDArray[Any]
) -> Callable[[NDArray[Any]], object] | NDArray[Any] | None:
    """A function of an array like `x`, or a weight for each real number in `x`, if the caller gives one."""
    if precond is None or isinstance(precond, str):
        return None
    if hasattr(precond, "matvec"):
        shape = tuple(getattr(precond, "shape", (x.size, x.size)))
        if shape != (x.size, x.size):
            raise ValueError(f"precond has shape {shape}, but x0 has {x.size} elements")
        return lambda g: precond.matvec(g.reshape(-1))
    if callable(precond):
        return precond  # type: ignore[no-any-return]

    weights = np.asarray(on_host(precond))
    if weights.dtype.kind not in "iuf":
        raise TypeError(
            f"precond must be {', '.join(map(repr, METRICS))}, a vector of positive numbers, a callable or "
            f"an object with matvec, not {type(precond).__name__}; for a matrix M, pass lambda g: M @ g"
        )
    if weights.shape not in (x.shape, (x.size,)):
        hint = "; for a matrix M, pass lambda g: M @ g" if weights.shape == (x.size, x.size) else ""
        raise ValueError(f"precond has shape {weights.shape}, but x0 has shape {x.shape}{hint}")
    with np.errstate(all="ignore"):
        flat = weights.astype(x.real.dtype).reshape(-1)
    if (bad := np.flatnonzero(~((flat > 0) & np.isfinite(flat)))).size:
        raise ValueError(
            f"precond must be positive and finite in {flat.dtype}, but its element {bad[0]} is {flat[bad[0]]}"
        )
    return np.repeat(flat, 2) if np.iscomplexobj(x) else flat
