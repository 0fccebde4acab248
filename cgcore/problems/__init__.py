"""Test problems with exact gradients, standard starts and known minima."""

from cgcore._support.names import resolve
from cgcore.problems import _catalogue
from cgcore.problems._problem import Problem

__all__ = ["Problem", "get", "names"]


def names(group: str | None = None) -> list[str]:
    """The names of all problems that have no bounds, or of one group.

    The groups are "mgh", "schittkowski", "shareef", "large", "fits" and "bounded".
    """
    if group is None:
        return [family.name for family in _catalogue.UNBOUNDED]
    return [family.name for family in _catalogue.GROUPS[resolve(group, _catalogue.GROUPS, "group")]]


def get(name: str, n: int | None = None) -> Problem:
    """The problem `name` with `n` variables, or at its usual size.

    "mgh1" to "mgh35" name the problems of Moré, Garbow and Hillstrom by their numbers.
    """
    return _catalogue.find(name).problem(n)
