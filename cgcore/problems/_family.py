"""How a module declares its problems."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from numpy.typing import ArrayLike

from cgcore._bounds import Bounds
from cgcore.problems._forms import Objective
from cgcore.problems._problem import Problem


class Instance(NamedTuple):
    objective: Objective
    x0: ArrayLike
    fmin: float | None
    bounds: Bounds | None = None


@dataclass(frozen=True)
class Sizes:
    default: int
    least: int = 1
    most: int | None = None
    multiple: int = 1

    def __contains__(self, n: int) -> bool:
        return self.least <= n <= (self.most or n) and n % self.multiple == 0

    def near(self, n: int) -> int:
        """`n` rounded down to whole blocks, or the default size if that is out of range."""
        rounded = n - n % self.multiple
        return rounded if rounded in self else self.default

    def __str__(self) -> str:
        if self.least == self.most:
            return f"n = {self.least}"
        if self.multiple > 1:
            return f"n = {self.least}, {self.least + self.multiple}, ..."
        return f"{self.least} <= n <= {self.most}" if self.most else f"n >= {self.least}"


def fixed(n: int) -> Sizes:
    return Sizes(n, least=n, most=n)


@dataclass(frozen=True)
class Family:
    """One problem at all its sizes."""

    name: str
    summary: str
    sizes: Sizes
    build: Callable[[int], Instance]
    mgh: int | None

    def size(self, n: int | None) -> int:
        if n is None:
            return self.sizes.default
        if isinstance(n, bool) or not hasattr(n, "__index__"):
            raise TypeError(f"n must be an integer or None, not {n!r}")
        if operator.index(n) not in self.sizes:
            raise ValueError(f"{self.name} needs {self.sizes}, not n = {n}")
        return operator.index(n)

    def problem(self, n: int | None = None) -> Problem:
        objective, x0, fmin, bounds = self.build(self.size(n))
        problem = Problem(self.name, objective.fg, x0, fun=objective.fun, fmin=fmin, bounds=bounds)
        problem._recipe = _rebuild, (self.name, self.size(n))
        return problem


_DECLARED: dict[str, Family] = {}


def _rebuild(name: str, n: int) -> Problem:
    """Pickles name this function."""
    return _DECLARED[name].problem(n)


class Collection(list[Family]):
    def add(
        self, name: str, sizes: Sizes, summary: str, mgh: int | None = None
    ) -> Callable[[Callable[[int], Instance]], Callable[[int], Instance]]:
        """Decorate a function from n to an `Instance`. The site's catalogue shows its docstring too."""

        def declare(build: Callable[[int], Instance]) -> Callable[[int], Instance]:
            _DECLARED[name] = Family(name, summary, sizes, build, mgh)
            self.append(_DECLARED[name])
            return build

        return declare
