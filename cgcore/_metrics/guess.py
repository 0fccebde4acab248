"""What the core asks of a metric that `auto` applies as its first guess. src/frontends/guess.pxi asks it.

The core may repeat any call. So no call changes what is `known`: it returns that, and the core sets it.
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray


class Pair(NamedTuple):
    """A step and the change of the gradient, as flat read-only rows of about unit length."""

    s: NDArray[Any]
    y: NDArray[Any]
    sy: float
    length: float  # by which s is to be multiplied


class Watched(NamedTuple):
    """The answer of one that is not applied, and was only shown a pair."""

    known: Any
    is_applied: bool  # from now on
    due: int  # the iteration at which it wants to see the next


class Applied(NamedTuple):
    known: Any
    product: NDArray[Any] | None  # P v. None means that the pairs are stale: it is asked again, with none.
    gamma: float = 1.0  # by which P is to be multiplied; negative if it has turned out not to be positive
    due: int = 0  # unless this is 0, it is no longer applied, and is next shown a pair then
