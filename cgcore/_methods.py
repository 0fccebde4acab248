"""Direction rules and line searches, as users name and tune them."""

from collections.abc import Callable, Mapping
from math import inf
from numbers import Real
from typing import Any, ClassVar, NamedTuple, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cgcore._core import engine
from cgcore._core.engine import Options, as_value, update_direction
from cgcore._support.names import resolve


class Entry(NamedTuple):
    name: str
    summary: str
    defaults: dict[str, float]
    ranges: dict[str, str]
    line_search: str | None = None


METHODS = {row["name"]: Entry(**row) for row in engine.RULES}
SEARCHES = {row["name"]: Entry(**row) for row in engine.SEARCHES}


class Products(NamedTuple):
    """What a Python rule is given.

    `g` and `g0` are the new and the old gradient, `y = g - g0`, `d` is the old direction, and `s = alpha * d`
    the step taken along it. So `p.gy` is g·y.
    """

    gg: float
    gy: float
    yy: float
    gd: float
    dy: float
    dd: float
    gg0: float
    g0g0: float
    dg0: float
    alpha: float

    @property
    def gs(self) -> float:
        return self.alpha * self.gd

    @property
    def sy(self) -> float:
        return self.alpha * self.dy

    @property
    def ss(self) -> float:
        return self.alpha * (self.alpha * self.dd)


def as_number(value: object, name: str) -> float:
    if type(value) is float:
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, int | Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    try:
        return float(value)
    except OverflowError:
        return -inf if value < 0 else inf


class _Parameters(dict[str, Any]):
    """Read-only, like a mapping proxy, which cannot be pickled."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("parameters cannot be changed; make a new Method or LineSearch")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


class _Choice:
    """An entry of a table, with some of its parameters set."""

    __slots__ = ("_given", "_name")
    _option: ClassVar[str]
    _table: ClassVar[dict[str, Entry]]

    def __init__(self, name: str, /, **parameters: Any) -> None:
        self._name = resolve(name, self._table, self._option)
        self._given = {key: self._convert(key, value) for key, value in parameters.items()}
        self._apply(Options())

    @property
    def name(self) -> str:
        """The name, in its standard spelling."""
        return self._name

    @property
    def parameters(self) -> Mapping[str, Any]:
        """A read-only mapping of the parameters: those that were given, and the defaults of the rest."""
        return _Parameters(self._table[self._name].defaults | self._given)

    def _convert(self, key: str, value: object) -> float | str:
        defaults = self._table[self._name].defaults
        if key not in defaults:
            known = f"its parameters are {', '.join(defaults)}" if defaults else "it takes no numbers"
            raise TypeError(f"{self._option} {self._name!r} has no parameter {key!r}; {known}")
        number = as_number(value, f"{key} of {self._name!r}")
        return int(number) if isinstance(defaults[key], int) and number.is_integer() else number

    def _apply(self, options: Options) -> None:
        entry = self._table[self._name]
        options.set_name(self._option, self._name)
        for key, value in self._given.items():
            if isinstance(value, str):
                options.set_name(f"{self._option}.{key}", value)
            elif options.set_number(f"{self._option}.{key}", value):
                kind = "a whole number in" if isinstance(entry.defaults[key], int) else "in"
                raise ValueError(f"{key} of {self._name!r} must be {kind} {entry.ranges[key]}, not {value}")
        if conflict := options.conflict():
            values = ", ".join(f"{key}={value}" for key, value in self.parameters.items())
            raise ValueError(f"{conflict}, but {self._name!r} has {values}")

    def __repr__(self) -> str:
        given = "".join(f", {key}={value!r}" for key, value in self._given.items())
        return f"{type(self).__name__}({self._name!r}{given})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and (self._name, self._given) == (other._name, other._given)

    def __hash__(self) -> int:
        return hash((self._name, frozenset(self._given.items())))


class Method(_Choice):
    """A rule for the search direction with its parameters, to pass as `method`.

    The parameters are checked at once. The command `cgcore list methods` lists the rules, as does
    docs/methods.md.

    Parameters
    ----------
    name : str
        The rule, such as "auto", "dk", "hz" or "prp+".
    **parameters : float or int
        The rule's own, such as `memory` for "auto", which is the number of pairs that it keeps.

    Examples
    --------
    >>> import cgcore
    >>> problem = cgcore.problems.get("rosenbrock")
    >>> method = cgcore.Method("auto", memory=5)
    >>> method.name, method.parameters
    ('auto', {'memory': 5})
    >>> cgcore.minimize(problem.fg, problem.x0, jac=True, method=method).success
    True
    """

    __slots__ = ()
    _option, _table = "method", METHODS


class LineSearch(_Choice):
    """A line search with its parameters, to pass as `line_search`.

    The parameters are checked at once. The command `cgcore list searches` lists the searches, as does
    docs/methods.md.

    Parameters
    ----------
    name : str
        The search, such as "approximate-wolfe", "strong-wolfe" or "armijo".
    **parameters : float, int or str
        The search's own, such as `c1` and `c2`. Most also take `first_step`, which names the way to choose
        the first trial.

    Examples
    --------
    >>> import cgcore
    >>> problem = cgcore.problems.get("rosenbrock")
    >>> search = cgcore.LineSearch("strong-wolfe", c2=0.4, first_step="quadratic")
    >>> search.parameters["c1"], search.parameters["c2"]
    (0.0001, 0.4)
    >>> cgcore.minimize(problem.fg, problem.x0, jac=True, method="prp+", line_search=search).success
    True
    """

    __slots__ = ()
    _option, _table = "line_search", SEARCHES

    def _convert(self, key: str, value: object) -> float | str:
        if key != "first_step":
            return super()._convert(key, value)
        if self._name in engine.WITH_OWN_FIRST_STEP:
            raise TypeError(f"line_search {self._name!r} has its own first step, and takes no first_step")
        return resolve(value, engine.FIRST_STEPS, "first_step")


Rule: TypeAlias = Callable[[Products], float]
MethodLike: TypeAlias = str | Method | Rule


def apply_method(options: Options, method: MethodLike) -> Callable[[dict[str, float]], object] | None:
    """Set the rule. For a Python rule, return the function that the core is to call."""
    if isinstance(method, str):
        options.set_name("method", method if method in METHODS else resolve(method, METHODS, "method"))
    elif isinstance(method, Method):
        method._apply(options)
    elif callable(method):
        options.use_external_rule()
        return lambda products: _beta_or_restart(method, Products(**products))
    else:
        raise TypeError(f"method must be a name, a cgcore.Method or a function, not {method!r}")
    return None


def _beta_or_restart(rule: Rule, products: Products) -> object:
    try:
        return rule(products)
    except ZeroDivisionError:
        # A compiled rule gives NaN here, and the solver restarts. A one-line rule deserves the same.
        if all(products):
            raise
        return np.nan


def apply_line_search(options: Options, line_search: str | LineSearch) -> None:
    if isinstance(line_search, str):
        options.set_name("line_search", resolve(line_search, SEARCHES, "line_search"))
    elif isinstance(line_search, LineSearch):
        line_search._apply(options)
    else:
        raise TypeError(f"line_search must be a name or a cgcore.LineSearch, not {line_search!r}")


def direction(
    method: MethodLike, g_old: ArrayLike, g_new: ArrayLike, d_old: ArrayLike, alpha: float
) -> NDArray[Any]:
    """Make one update of the search direction, with the solver's own kernels and no restart.

    Use it to check a rule against a paper, as in docs/papers.md.

    Parameters
    ----------
    method : str, Method or callable
        Any method of `minimize` except "auto".
    g_old, g_new : array_like
        The gradients before and after the step.
    d_old : array_like
        The direction of that step.
    alpha : float
        Its length, which is positive: the step was `alpha * d_old`.

    Returns
    -------
    ndarray
        The next direction.

    Examples
    --------
    Fletcher and Reeves's β is 1/4 here, and the direction is `-g_new + β * d_old`:

    >>> import cgcore
    >>> cgcore.direction("fr", g_old=[2, 0], g_new=[0, 1], d_old=[-2, 0], alpha=0.5)
    array([-0.5, -1. ])
    """
    options = Options()
    choose_beta = apply_method(options, method)
    if choose_beta is None and resolve(getattr(method, "name", method), METHODS, "method") == "auto":
        raise ValueError("method 'auto' has no single update: its direction depends on all it has learned")
    if not 0 < (alpha := as_number(alpha, "alpha")) < inf:
        raise ValueError(f"alpha must be positive and finite, not {alpha}")

    given = {"g_old": g_old, "g_new": g_new, "d_old": d_old}
    kind = complex if any(np.iscomplexobj(vector) for vector in given.values()) else float
    vectors = {name: np.array(vector, kind, order="C") for name, vector in given.items()}
    for name, vector in vectors.items():
        if vector.shape != vectors["g_old"].shape:
            raise ValueError(f"{name} has shape {vector.shape}, but g_old has {vectors['g_old'].shape}")
        if vector.size == 0 or not np.isfinite(vector).all():
            raise ValueError(f"{name} must be finite, and not empty")

    def beta(products: dict[str, float]) -> float:
        assert choose_beta is not None
        return as_value(choose_beta(products), "what method returned")

    old, new, d = (vector.reshape(-1).view(float) for vector in vectors.values())
    update_direction(options, beta, old, new, d, alpha)
    return vectors["d_old"]
