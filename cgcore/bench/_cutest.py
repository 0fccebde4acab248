"""CUTEst problems, through sif2jax.

Importing sif2jax takes over a minute, so each problem is exported once and kept in the user's cache.
"""

import io
import os
import sys
import uuid
import zipfile
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from cgcore._bounds import Bounds
from cgcore._support.names import resolve
from cgcore._support.optional import require
from cgcore.problems._problem import Problem, Vector

# Unconstrained problems whose size in sif2jax is at least 1000.
LARGE = (
    "10FOLDTRLS", "ARWHEAD", "BDQRTIC", "BOX", "BROYDN3DLS", "BROYDN7D", "CRAGGLVY", "CURLY20", "CURLY30",
    "DIXMAANB", "DIXMAANC", "DIXMAANE1", "DIXMAANF", "DIXMAANH", "DIXMAANI1", "DIXMAANK", "DIXMAANL",
    "DIXMAANN", "DIXMAANO", "DIXON3DQ", "DQRTIC", "EDENSCH", "EIGENALS", "EIGENCLS", "FLETBV3M", "FMINSRF2",
    "FMINSURF", "GENHUMPS", "MSQRTALS", "NONCVXU2", "NONDQUAR", "NONMSQRT", "POWER", "SCURLY10", "SCURLY20",
    "SROSENBR", "WOODS",
)  # fmt: skip


def cutest(name: str) -> Problem:
    """Load a problem of the CUTEst test set, compiled by JAX.

    It needs the extra `cutest`, and turns on JAX's 64-bit mode. The first use of a problem takes over a
    minute, and stores it in your cache folder; see docs/problems.md.

    Parameters
    ----------
    name : str
        Any unconstrained or bounded problem of sif2jax.

    Returns
    -------
    cgcore.problems.Problem
        With its bounds, if it has any, and with `fmin=None`.

    Examples
    --------
    >>> import cgcore
    >>> problem = cgcore.bench.cutest("ROSENBR")  # doctest: +SKIP
    >>> cgcore.minimize(problem.fg, problem.x0, jac=True).x.round(2)  # doctest: +SKIP
    array([1., 1.])
    """
    name = cutest_name(name)
    jax = _require("jax")
    jax.config.update("jax_enable_x64", True)
    path = _cache_folder() / f"{name}.npz"
    try:
        with path.open("rb") as file, np.load(file) as archive:
            stored = {key: archive[key] for key in {"x0", "fun", "fg", *archive}}
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):  # not there yet, or damaged
        stored = _export(name)
        buffer = io.BytesIO()
        np.savez(buffer, **stored)
        _keep(path, buffer.getvalue())

    deserialize = _require("jax.export").deserialize
    value, both = (
        jax.jit(deserialize(bytearray(stored[key])).call).lower(stored["x0"]).compile()
        for key in ("fun", "fg")
    )

    def fg(x: Vector) -> tuple[Any, Vector]:
        f, g = both(x)
        return f, np.array(g)  # JAX's own buffer is read-only

    bounds = Bounds(*stored["bounds"]) if "bounds" in stored else None
    return Problem(name, fg, stored["x0"], fun=value, bounds=bounds)


def cutest_name(typed: str) -> str:
    try:
        return resolve(typed, cutest_names(), "CUTEst problem")
    except ValueError:
        return resolve(typed, [*cutest_names(), *cutest_names("bounded")], "CUTEst problem")


def cutest_names(kind: str = "unconstrained") -> list[str]:
    """The names of sif2jax's "unconstrained" or "bounded" problems."""
    path = _cache_folder() / f"{kind}.txt"
    try:
        names = path.read_text(encoding="ascii").split()
    except (OSError, ValueError):
        names = []
    if not names:
        names = sorted(_collection(kind))
        _keep(path, "\n".join(names).encode())
    return names


def _require(module: str) -> Any:
    return require(module, "cutest", "Running CUTEst problems")


def _collection(kind: str) -> dict[str, Any]:
    _require("jax").config.update("jax_enable_x64", True)  # the problems build their data on import
    problems = getattr(_require("sif2jax"), f"{kind}_minimisation_problems")
    return {problem.name: problem for problem in problems}


def _export(name: str) -> dict[str, Any]:
    jax, export = _require("jax"), _require("jax.export").export
    problem = _collection("unconstrained").get(name) or _collection("bounded")[name]
    x0, args = np.asarray(problem.y0, dtype=np.float64), problem.args

    def value(x: Any) -> Any:
        return problem.objective(x, args)

    def code(function: Any) -> Any:
        exported = export(jax.jit(function))(jax.ShapeDtypeStruct(x0.shape, x0.dtype))
        return np.frombuffer(exported.serialize(), dtype=np.uint8)

    stored = {"x0": x0, "fun": code(value), "fg": code(jax.value_and_grad(value))}
    if getattr(problem, "bounds", None) is not None:
        stored["bounds"] = np.array([np.broadcast_to(side, x0.shape) for side in problem.bounds], np.float64)
    return stored


def _cache_folder() -> Path:
    if chosen := os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA"):
        root = Path(chosen)
    else:
        root = Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
    # Either package may change a problem or its exported form.
    return root / "cgcore" / f"sif2jax-{_version('sif2jax')}-jax-{_version('jax')}"


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        _require(package)
        return "unknown"


def _keep(path: Path, content: bytes) -> None:
    """Store a whole file or none, so that benches can share the cache."""
    draft = path.with_name(f"{path.name}.{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        draft.replace(path)
    except OSError:
        return  # a cache that cannot be written costs only time
