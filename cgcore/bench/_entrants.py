"""The methods of a bench, from the many ways in which users name them."""

import inspect
import re
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from cgcore import LineSearch, Method, minimize
from cgcore._methods import METHODS
from cgcore._support.names import resolve
from cgcore._support.optional import require
from cgcore._support.signatures import signature
from cgcore._support.userfile import UserFile, split_reference
from cgcore.bench._referee import Entrant
from cgcore.bench._runners import run_cgcore, run_scipy
from cgcore.bench._table import name_key

SCIPY = {"scipy-cg": "CG", "scipy-l-bfgs-b": "L-BFGS-B", "scipy-bfgs": "BFGS"}

# All methods run under the same stopping rules, so these are the options that may differ.
_OPTIONS = ("method", "line_search", "restart", "max_step", "precond", "threads")
_WORDS = {"none": None, "true": True, "false": False}


def entrants(methods: Any) -> list[Entrant]:
    """Check every method now, rather than hours into the bench."""
    if isinstance(methods, Mapping):
        labelled = list(methods.items())
    else:
        is_many = isinstance(methods, Iterable) and not isinstance(methods, str)
        labelled = [(_label(method), method) for method in (methods if is_many else [methods])]
    if not labelled:
        raise ValueError("methods is empty")
    seen = set()
    for label, _ in labelled:
        if not isinstance(label, str) or not label.strip():
            raise TypeError(f"the keys of methods must be labels, not {label!r}")
        if name_key(label) in seen:
            raise ValueError(f"two methods have the label {label!r}")
        seen.add(name_key(label))
    return [_entrant(" ".join(label.split()), method) for label, method in labelled]


def parse_method(text: str) -> dict[str, Any]:
    """Options of `minimize` from METHOD[:KEY=VALUE,...][@SEARCH[:KEY=VALUE,...]].

    METHOD may be FILE.py:FUNCTION, and one of its keys may be `restart`.
    """
    reference = split_reference(text)
    rule, at, search = (reference[2] if reference else text).partition("@")
    name, parameters = _name_and_parameters(rule)
    options = {"restart": parameters.pop("restart")} if "restart" in parameters else {}
    if reference is None:
        options["method"] = Method(name, **parameters)
    elif name or parameters:
        raise ValueError(f"a rule from a file takes no parameter but restart, and {text!r} has {rule!r}")
    else:
        options["method"] = UserFile(reference[0]).function(reference[1])
    if at:
        options["line_search"] = parse_line_search(search)
    return options


def parse_line_search(text: str) -> LineSearch:
    name, parameters = _name_and_parameters(text)
    return LineSearch(name, **parameters)


def parse_value(text: str) -> Any:
    """The number or constant that `text` spells, or else the text."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return _WORDS.get(text.strip().lower(), text.strip())


def _name_and_parameters(text: str) -> tuple[str, dict[str, Any]]:
    name, _, listed = text.partition(":")
    parameters = {}
    for pair in filter(None, listed.split(",")):
        found = re.fullmatch(r"\s*(\w+)\s*=(.+)", pair)
        if not found or found[1] in parameters:
            raise ValueError(f"write each parameter once, as KEY=VALUE; {text!r} has {pair!r}")
        parameters[found[1]] = parse_value(found[2])
    return name.strip(), parameters


def _label(method: Any) -> str:
    if isinstance(method, str):
        return method
    if isinstance(method, Method):
        defaults = METHODS[method.name].defaults
        changed = [f"{key}={value}" for key, value in method.parameters.items() if value != defaults.get(key)]
        return f"{method.name}:{','.join(changed)}".rstrip(":")
    if isinstance(method, Mapping):
        raise TypeError(f"options need a label: pass methods={{'label': {method!r}}}")
    return str(getattr(method, "__name__", type(method).__name__)).strip("<>")


def _entrant(label: str, method: Any) -> Entrant:
    if isinstance(method, str) and not split_reference(method):
        written_name = re.split("[:@]", method)[0]
        if (name := resolve(written_name, [*METHODS, *SCIPY], "method")) in SCIPY:
            if written_name != method:
                raise ValueError(f"{name} takes neither parameters nor a line search, but got {method!r}")
            require("scipy.optimize", "bench", f"The method {name}")
            return Entrant(label, partial(run_scipy, SCIPY[name]))
    if isinstance(method, str):
        options = parse_method(method)
    elif isinstance(method, Mapping):
        options = {resolve(key, _OPTIONS, "option of a bench's method"): item for key, item in method.items()}
    else:
        options = {"method": method}
    _check(label, options)
    return Entrant(label, partial(run_cgcore, options))


def _check(label: str, options: dict[str, Any]) -> None:
    # At a stationary point `minimize` checks its options and calls no rule. A preconditioner has a size.
    sizeless = {key: item for key, item in options.items() if key != "precond"}
    minimize(lambda x: (0.0, np.zeros(1)), np.zeros(1), jac=True, **sizeless)
    if inspect.isfunction(rule := options.get("method")):
        try:
            signature(rule).bind(None)
        except TypeError:
            raise TypeError(f"the rule {label} must take one argument, the inner products") from None
