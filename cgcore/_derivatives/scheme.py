"""What a solve is told of the differences that it is to take. src/differences/ takes them."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from numpy.typing import NDArray

from cgcore._support.arrays import Floats

# Gives fun's return value at each of some points, in order.
Workers = Callable[[Iterable[NDArray[Any]]], Iterable[Any]]


class Scheme(NamedTuple):
    name: str
    steps: Floats | None = None  # for the cheap stage: each variable's step or its share of |x|, and 0
    workers: Workers | None = None
