"""Test problems with exact gradients, standard starts and known minima."""

from cgcore._support.names import resolve
from cgcore._support.signatures import hide_annotations
from cgcore.problems import _catalogue
from cgcore.problems._problem import Problem

__all__ = ["Problem", "get", "names"]

hide_annotations(Problem)


def names(group: str | None = None) -> list[str]:
    """List the test problems, which docs/problems.md describes.

    Parameters
    ----------
    group : {"mgh", "schittkowski", "shareef", "large", "fits", "bounded"}, optional
        One group. By default, all the problems that have no bounds.

    Returns
    -------
    list of str
        Names for `get`.

    Examples
    --------
    >>> from cgcore import problems
    >>> problems.names("schittkowski")
    ['s201', 's202', 's205', 's206', 's311', 's314']
    """
    if group is None:
        return [family.name for family in _catalogue.UNBOUNDED]
    return [family.name for family in _catalogue.GROUPS[resolve(group, _catalogue.GROUPS, "group")]]


def get(name: str, n: int | None = None) -> Problem:
    """Build a test problem.

    Parameters
    ----------
    name : str
        One that `names` lists. "mgh1" to "mgh35" name the problems of Moré, Garbow and Hillstrom by number.
    n : int, optional
        The number of variables. By default, the problem's usual size.

    Returns
    -------
    Problem
        It can be pickled, as for a pool of processes.

    Raises
    ------
    ValueError
        If there is no such problem, or it cannot have that size.

    Examples
    --------
    >>> import cgcore
    >>> problem = cgcore.problems.get("wood", n=100)
    >>> result = cgcore.minimize(problem.fg, problem.x0, jac=True, bounds=problem.bounds)
    >>> result.fun - problem.fmin < 1e-6
    True
    """
    return _catalogue.find(name).problem(n)
