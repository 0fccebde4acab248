"""The problems of a bench, from names, groups and `Problem`s."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

from cgcore._support.names import resolve
from cgcore.bench._cutest import LARGE, cutest, cutest_name, cutest_names
from cgcore.bench._table import name_key
from cgcore.problems._catalogue import GROUPS, SPELLINGS, UNBOUNDED
from cgcore.problems._family import Family
from cgcore.problems._problem import Problem

_GROUPS = {**GROUPS, "all": UNBOUNDED}
_CUTEST_GROUPS: dict[str, Callable[[], Iterable[str]]] = {
    "cutest-large": lambda: LARGE,
    "cutest": cutest_names,
    "cutest-bounded": lambda: cutest_names("bounded"),
}


class Selected(NamedTuple):
    """A problem that is built only when its turn comes. The size of one from CUTEst is not known before."""

    name: str
    n: int | None
    build: Callable[[], Problem]


def select(problems: Any, n: int | None) -> list[Selected]:
    """Each problem once. `n` is the size of those that can take it and are given no other."""
    is_many = isinstance(problems, Iterable) and not isinstance(problems, str)
    chosen: dict[tuple[str, int | None], tuple[Problem | None, Selected]] = {}
    for item in problems if is_many else [problems]:
        own = item if isinstance(item, Problem) else None
        for selected in _expand(item, n):
            first, _ = chosen.setdefault((name_key(selected.name), selected.n), (own, selected))
            if first is not own:
                raise ValueError(f"two problems have the name {selected.name!r} and n = {selected.n}")
    if not chosen:
        raise ValueError("problems is empty")
    return [selected for _, selected in chosen.values()]


def select_one(text: str, n: int | None) -> Selected:
    """The problem NAME, NAME:N or cutest:NAME, at exactly the size asked for."""
    name, colon, detail = (part.strip() for part in text.partition(":"))
    if colon and name.lower() == "cutest":
        if n is not None:
            raise ValueError(f"{text} has a fixed size, so n cannot be chosen")
        return _from_cutest(cutest_name(detail))
    if colon and (not detail.isdecimal() or n not in (None, int(detail))):
        raise ValueError(f"give the size once, as a whole number, as in {name}:1000; got {text!r}")
    family = SPELLINGS[resolve(name, SPELLINGS, "problem")]
    return _from_family(family, family.size(int(detail) if colon else n))


def _expand(item: Any, n: int | None) -> Iterator[Selected]:
    if isinstance(item, Problem):
        yield Selected(" ".join(item.name.split()), item.n, lambda: item)
    elif not isinstance(item, str):
        raise TypeError(f"problems must hold names or cgcore.problems.Problem objects, not {item!r}")
    elif ":" in item:
        yield select_one(item, None)
    elif (
        name := resolve(item, [*SPELLINGS, *_GROUPS, *_CUTEST_GROUPS], "problem or group")
    ) in _CUTEST_GROUPS:
        cutest_names()  # fails now if sif2jax is missing
        yield from map(_from_cutest, _CUTEST_GROUPS[name]())
    else:
        for family in _GROUPS.get(name) or [SPELLINGS[name]]:
            yield _from_family(family, family.sizes.default if n is None else family.sizes.near(n))


def _from_family(family: Family, n: int) -> Selected:
    return Selected(family.name, n, partial(family.problem, n))


def _from_cutest(name: str) -> Selected:
    return Selected(f"cutest:{name}", None, partial(cutest, name))
