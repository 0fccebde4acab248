"""Minimise smooth functions of very many variables by nonlinear conjugate gradients."""

from importlib import import_module as _import_module
from importlib.util import find_spec as _find_spec
from typing import TYPE_CHECKING as _TYPE_CHECKING

__all__ = [
    "Bounds",
    "Compiled",
    "LineSearch",
    "Method",
    "Result",
    "Solver",
    "Status",
    "Trace",
    "bench",
    "check_gradient",
    "covariance",
    "direction",
    "fmin_cg",
    "fmin_l_bfgs_b",
    "get_include",
    "manifolds",
    "minimize",
    "minimize_many",
    "problems",
    "replace_scipy",
    "scipy_method",
]

# Loaded on first use, so that importing cgcore costs only what `minimize` needs.
_HOMES = {
    "Solver": "_entry.solver",
    "check_gradient": "_derivatives.check_gradient",
    "covariance": "_derivatives.covariance",
    "fmin_cg": "_entry.fmin",
    "fmin_l_bfgs_b": "_entry.fmin",
    "get_include": "_support.include",
    "minimize_many": "_entry.many",
    "replace_scipy": "_entry.replace",
    "scipy_method": "_entry.scipy",
}
# The adapters are not in __all__, since each needs its framework.
_PACKAGES = ("bench", "manifolds", "problems", "ase", "jax", "torch")

if _find_spec("cgcore._core.engine") is None:
    from cgcore._support.installed import take_over as _take_over

    _take_over()
else:
    from cgcore._bounds import Bounds
    from cgcore._core.engine import VERSION as __version__  # noqa: F401
    from cgcore._entry.minimize import minimize
    from cgcore._methods import LineSearch, Method, direction
    from cgcore._result import Result, Status, Trace
    from cgcore._solve.compiled import Compiled
    from cgcore._support.signatures import hide_annotations as _hide_annotations
    from cgcore._support.threadpools import introduce as _introduce

    _hide_annotations(minimize, direction, Bounds.__init__)
    _introduce()

if _TYPE_CHECKING:
    from cgcore import ase as ase
    from cgcore import bench, manifolds, problems
    from cgcore import jax as jax
    from cgcore import torch as torch
    from cgcore._derivatives.check_gradient import check_gradient
    from cgcore._derivatives.covariance import covariance
    from cgcore._entry.fmin import fmin_cg, fmin_l_bfgs_b
    from cgcore._entry.many import minimize_many
    from cgcore._entry.replace import replace_scipy
    from cgcore._entry.scipy import scipy_method
    from cgcore._entry.solver import Solver
    from cgcore._support.include import get_include
else:

    def __getattr__(name: str) -> object:
        if name in _PACKAGES:
            return _import_module(f"cgcore.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'cgcore' has no attribute {name!r}")
        globals()[name] = getattr(_import_module(f"cgcore.{_HOMES[name]}"), name)
        _hide_annotations(globals()[name])
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__all__, "__version__"})
