"""Puts cgcore in the place of SciPy's own methods, for libraries that name those themselves."""

import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType, NoneType
from typing import Any

import numpy as np

from cgcore._entry.scipy import scipy_method
from cgcore._entry.scipy_habits import end_as_lbfgsb, start_of_lbfgsb, unpacked_args
from cgcore._support.names import resolve
from cgcore._support.optional import require

# SciPy's public functions look these up at each call, in `_minimize` and in the module that defines them. So
# a library that has imported the public ones is reached too.
_HOOKS = {
    "L-BFGS-B": ("_minimize_lbfgsb", "_lbfgsb_py"),
    "CG": ("_minimize_cg", "_optimize"),
    "BFGS": ("_minimize_bfgs", "_optimize"),
}
# What `fmin_l_bfgs_b` and the like pass when their caller has passed nothing, besides None and a bare object.
_UNCHOSEN = {"eps": float(np.finfo(float).eps) ** 0.5}
_UNCHOSEN_SEARCH = {"CG": {"c1": 1e-4, "c2": 0.4}, "BFGS": {"c1": 1e-4, "c2": 0.9}}

_lock = threading.Lock()
_open_blocks: Counter[str] = Counter()
_originals: dict[str, list[Any]] = {}


@contextmanager
def replace_scipy(methods: str | Iterable[str] = ("L-BFGS-B", "CG")) -> Iterator[None]:
    """Make methods of ``scipy.optimize``, and their ``fmin_`` functions, run cgcore within a block.

    This holds in every thread, and for libraries that were imported earlier. Blocks may be nested. SciPy is
    as before once the last has been left, by an exception too.

    Parameters
    ----------
    methods : str or iterable of str, default ("L-BFGS-B", "CG")
        Any of "L-BFGS-B", "CG" and "BFGS".

    Returns
    -------
    context manager
        For a ``with`` statement.

    Raises
    ------
    RuntimeError
        If this SciPy no longer has the private functions that are replaced.

    Notes
    -----
    Options mean what they do for `cgcore.scipy_method`. In the place of L-BFGS-B, cgcore keeps that method's
    ``maxfun`` of 15,000, its statuses 0 to 2 and its float64 result. In the place of BFGS, ``hess_inv`` is an
    array, ``c2`` is 0.9 if only ``c1`` is given, and ``xrtol`` and ``hess_inv0`` are ignored with a warning.

    Examples
    --------
    >>> import cgcore
    >>> from scipy.optimize import minimize, rosen, rosen_der
    >>> with cgcore.replace_scipy():
    ...     result = minimize(rosen, [-1.2, 1.0], jac=rosen_der, method="L-BFGS-B")
    >>> result.message[:9], result.x.round(3)
    ('Converged', array([1., 1.]))
    """
    if not isinstance(methods, Iterable):
        raise TypeError(f"methods must be a name or several, not {methods!r}")
    names = {resolve(name, _HOOKS, "method") for name in ([methods] if isinstance(methods, str) else methods)}
    homes = {name: _homes_of(name) for name in names}
    with _lock:
        for name in names - set(+_open_blocks):
            _originals[name] = [getattr(home, _HOOKS[name][0]) for home in homes[name]]
            for home in homes[name]:
                setattr(home, _HOOKS[name][0], _stand_in(name))
        _open_blocks.update(names)
    try:
        yield
    finally:
        with _lock:
            _open_blocks.subtract(names)
            for name in names - set(+_open_blocks):
                for home, original in zip(homes[name], _originals.pop(name), strict=True):
                    setattr(home, _HOOKS[name][0], original)


def _homes_of(method: str) -> list[ModuleType]:
    version = require("scipy", "scipy", "cgcore.replace_scipy").__version__
    hook, module = _HOOKS[method]
    try:
        homes = [import_module(f"scipy.optimize.{name}") for name in ("_minimize", module)]
        if all(hasattr(home, hook) for home in homes) and hook in homes[0].minimize.__code__.co_names:
            return homes
    except (ImportError, AttributeError):
        pass
    raise RuntimeError(
        f"replace_scipy cannot replace {method} in SciPy {version}, which no longer calls {hook}; "
        "pass method=cgcore.scipy_method instead, or upgrade cgcore"
    )


def _stand_in(method: str) -> Callable[..., Any]:
    def solve(
        fun: Any, x0: Any, args: Any, jac: Any, bounds: Any, callback: Any, given: dict[str, Any]
    ) -> Any:
        options = _options_of(method, given)
        if getattr(callback, "stop_iteration", None) is not None:
            callback = _unwrapped(callback)
        start = start_of_lbfgsb(np.asarray(x0), bounds) if method == "L-BFGS-B" else np.asarray(x0)
        args = unpacked_args(args, fun)  # `minimize` has made a tuple of them, but the `fmin_` functions not
        result = scipy_method(fun, start, args, jac, bounds=bounds, callback=callback, **options)
        if method == "BFGS":
            result.hess_inv = result.hess_inv.todense()
        if method == "L-BFGS-B":
            end_as_lbfgsb(result)
        return result

    def with_bounds(
        fun: Any,
        x0: Any,
        args: Any = (),
        jac: Any = None,
        bounds: Any = None,
        callback: Any = None,
        **options: Any,
    ) -> Any:
        return solve(fun, x0, args, jac, bounds, callback, options)

    def without(
        fun: Any, x0: Any, args: Any = (), jac: Any = None, callback: Any = None, **options: Any
    ) -> Any:
        return solve(fun, x0, args, jac, None, callback, options)

    return with_bounds if method == "L-BFGS-B" else without


def _options_of(method: str, given: dict[str, Any]) -> dict[str, Any]:
    search = _UNCHOSEN_SEARCH.get(method, {})
    unchosen = _UNCHOSEN | search
    options = {
        name: value
        for name, value in given.items()
        if type(value) not in (NoneType, object) and not (np.ndim(value) == 0 and value == unchosen.get(name))
    }
    if options.keys() & search.keys():  # one constant was chosen, so the other is this method's own
        options = search | options
    if method == "BFGS":
        for name in ("xrtol", "hess_inv0"):
            if np.any(options.pop(name, 0)):
                warnings.warn(
                    f"cgcore, in the place of BFGS, does not use {name}.", RuntimeWarning, stacklevel=5
                )
    # L-BFGS-B's defaults. They also keep the solve in the span of its gradients, as L-BFGS-B's is.
    return {"maxfun": 15_000} | options if method == "L-BFGS-B" else options


def _unwrapped(callback: Any) -> Callable[..., None]:
    """SciPy's wrapper of the user's callback takes a result, and tells of a stop by its flag."""

    def call(intermediate_result: Any) -> None:
        try:
            callback(intermediate_result)
        except StopIteration:
            callback.stop_iteration = True
            raise

    return call
