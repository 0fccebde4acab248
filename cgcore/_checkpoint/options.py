"""A solve's options, as a checkpoint holds them. Code is never stored, so it has to be given again."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cgcore._bounds import Bounds, box_from
from cgcore._checkpoint.archive import Source, joined
from cgcore._checkpoint.records import Arrays, UnknownNameError
from cgcore._core.engine import METRICS
from cgcore._methods import LineSearch, Method, MethodLike, as_number
from cgcore._metrics.fields import fields_of
from cgcore._solve.arguments import (
    NUMBERS,
    Arguments,
    core_options,
    is_function,
    metric_of,
    preconditioner_from,
)
from cgcore._solve.manifold import Part, Product
from cgcore._solve.solve import Solve
from cgcore.manifolds import Sphere, Stiefel

PYTHON, VECTOR, MATRIX = "python", "vector", "matrix"

SIDES = ("lower", "upper")
_STORED_NUMBERS = [name for name in NUMBERS if name != "threads"]


def describe_options(solve: Solve, arrays: Arrays) -> dict[str, Any]:
    """Vectors among them go into `arrays`."""
    machine, arguments, restart = solve.machine, solve.arguments, solve.arguments.restart
    options: dict[str, Any] = {
        "method": PYTHON if callable(arguments.method) else _describe(arguments.method),
        "line_search": arguments.line_search and _describe(arguments.line_search),
        "restart": restart if restart is None or isinstance(restart, str) else int(restart),
        "precond": metric_of(arguments)
        or (None if arguments.precond is None else VECTOR if "weights" in arrays else PYTHON),
        "trace": machine.trace is not None,
    }
    if solve.box:
        options["bounds"] = [side if isinstance(side, float) else VECTOR for side in solve.box[:2]]
        arrays |= {
            name: side for name, side in zip(SIDES, solve.box[:2], strict=True) if not isinstance(side, float)
        }
    for name in _STORED_NUMBERS:
        value = getattr(arguments, name)
        options[name] = value if isinstance(value, str | None) else as_number(value, name)
    if arguments.hess is not None:
        options["hess"] = PYTHON if machine.for_metric.function else MATRIX
    if arguments.manifold is not None:
        options["manifold"] = _describe_manifold(arguments.manifold)
    if arguments.grid is not None:
        options["grid"] = _describe_grid(arguments.grid, arrays)
    if arguments.expensive:
        options["expensive"] = True
    if arguments.ftarget is None:  # ASE's restart files hold a digest of the options
        del options["ftarget"]
    return options


def _describe_grid(grid: list[Any], arrays: Arrays) -> list[Any]:
    """A shape, or a list of shapes and of the names of masks."""
    fields: list[Any] = []
    for index, field in enumerate(grid):
        if isinstance(field, np.ndarray):
            arrays[f"mask{index}"] = field.view(np.uint8)
        fields.append(f"mask{index}" if isinstance(field, np.ndarray) else list(field))
    return fields[0] if len(fields) == 1 and isinstance(fields[0], list) else fields


def _stored_grid(stored: list[Any], reader: Source, x: NDArray[Any], ranks: int) -> list[Any]:
    grid = [reader.read(field) != 0 if isinstance(field, str) else field for field in stored]
    return [field.as_given() for field in fields_of(grid, x, ranks > 1)]


def _describe(choice: Any) -> dict[str, Any]:
    if isinstance(choice, str):
        return {"name": choice, "parameters": {}}
    return {"name": choice.name, "parameters": choice._given}


def _describe_manifold(manifold: Any) -> Any:
    if type(manifold) is Sphere:
        return {"name": "sphere", "axis": None if manifold.axis is None else int(manifold.axis)}
    return {"name": "stiefel"} if type(manifold) is Stiefel else PYTHON


def _manifold(stored: Any, given: Any) -> Any:
    if stored == PYTHON and given is None:
        raise ValueError("this solve used a Python manifold; pass it again: load(path, manifold=...)")
    if stored != PYTHON and given is not None and given != stored:
        raise ValueError(f"manifold cannot change in the middle of a solve: the checkpoint has {stored!r}")
    return given if stored == PYTHON else stored


def stored_arguments(header: dict[str, Any], reader: Source, x: NDArray[Any]) -> Arguments:
    """With PYTHON in the place of a function."""
    options = header["options"]
    method, search, precond = options["method"], options["line_search"], options["precond"]
    for name in options.keys() - Arguments._fields:
        raise UnknownNameError(f"the option {name}")
    if x.dtype.char not in "fdFD" or precond not in (None, PYTHON, VECTOR, *METRICS):
        raise ValueError("its x or its precond is of an unknown kind")
    if not np.isfinite(x).all() or (x.size == 0 and header["ranks"] == 1):
        raise ValueError("its x is empty or not finite")
    arguments = Arguments(
        "auto" if method == PYTHON else Method(method["name"], **method["parameters"]),
        search and LineSearch(search["name"], **search["parameters"]),
        options["restart"],
        precond=reader.read("weights")[:: 2 if np.iscomplexobj(x) else 1] if precond == VECTOR else precond,
        trace=options["trace"],
    )._replace(**{name: options[name] for name in _STORED_NUMBERS if name in options})
    if "hess" in options:
        hess = {PYTHON: PYTHON, MATRIX: None}[options["hess"]]
        arguments = arguments._replace(hess=hess or _stored_hess(header, reader, x))
    if (manifold := options.get("manifold")) not in (None, PYTHON):
        manifold = Stiefel() if manifold == {"name": "stiefel"} else Sphere(manifold["axis"])
        Product([Part(manifold, 0, x.shape)]).place_start(x.copy())
    grid = _stored_grid(options["grid"], reader, x, header["ranks"]) if "grid" in options else None
    arguments = arguments._replace(manifold=manifold, grid=grid, expensive=options.get("expensive"))
    core_options(arguments._replace(precond=np.copy) if precond == PYTHON else arguments)
    if "bounds" in options:
        sides = zip(SIDES, options["bounds"], strict=True)
        arguments = arguments._replace(
            bounds=Bounds(*(reader.read(n) if s == VECTOR else s for n, s in sides))
        )
        if not np.array_equal(box_from(arguments.bounds, x).clip(x), x):
            raise ValueError("its x is outside its bounds")
    if precond == VECTOR:
        preconditioner_from(arguments.precond, x)
    return arguments._replace(method=PYTHON) if method == PYTHON else arguments


def _stored_hess(header: dict[str, Any], reader: Source, x: NDArray[Any]) -> Any:
    from cgcore._metrics.definite import checked_matrix
    from cgcore._metrics.matrix import stored_matrix

    return checked_matrix(stored_matrix(joined(header["guess"], "guess", reader)), x, "its hess")


def _hess(stored: Any, given: Any) -> Any:
    if isinstance(stored, str) and not callable(given):
        raise ValueError("this solve used a Python hess; pass it again: load(path, hess=...)")
    if given is not None and (stored is None or callable(given) != isinstance(stored, str)):
        has = "none" if stored is None else "its own matrix"
        raise ValueError(f"hess cannot change in the middle of a solve: the checkpoint has {has}")
    return given if isinstance(stored, str) else stored


def completed(
    stored: Arguments, method: MethodLike | None, precond: Any, hess: Any, manifold: Any
) -> Arguments:
    stored = stored._replace(hess=_hess(stored.hess, hess), manifold=_manifold(stored.manifold, manifold))
    return _complete(stored, method, precond)


def _complete(stored: Arguments, method: MethodLike | None, precond: Any) -> Arguments:
    if stored.method == PYTHON:
        if not callable(method):
            raise ValueError("this solve used a Python method; pass it again: load(path, method=...)")
        stored = stored._replace(method=method)
    elif method is not None and (Method(method) if isinstance(method, str) else method) != stored.method:
        raise ValueError(
            f"method cannot change in the middle of a solve: the checkpoint has {stored.method!r}"
        )

    if isinstance(stored.precond, str) and stored.precond != PYTHON:
        if precond is not None and not (isinstance(precond, str) and precond.lower() == stored.precond):
            raise ValueError(
                f"precond cannot change in the middle of a solve: the checkpoint has {stored.precond!r}"
            )
        return stored
    if isinstance(stored.precond, str):
        if not is_function(precond):
            raise ValueError("this solve used a Python precond; pass it again: load(path, precond=...)")
        return stored._replace(precond=precond)
    if precond is not None and not _same_weights(precond, stored.precond):
        has = "none" if stored.precond is None else "its own vector"
        raise ValueError(f"precond cannot change in the middle of a solve: the checkpoint has {has}")
    return stored


def _same_weights(given: Any, stored: NDArray[Any] | None) -> bool:
    weights = np.asarray(given)
    if stored is None or weights.dtype.kind not in "iuf":
        return False
    return np.array_equal(weights.astype(stored.dtype).reshape(-1), stored)
