"""What every method of a bench is held to."""

import math
import numbers
from dataclasses import asdict, dataclass

import numpy as np

from cgcore.problems._problem import Vector

NO_LIMIT = 2**31 - 1


@dataclass(frozen=True, kw_only=True)
class Rules:
    gtol: float = 1e-6
    gtol_fun: float = 0
    norm: float = math.inf
    maxiter: int | None = None
    maxfev: int = 20_000
    maxtime: float | None = None
    joint: bool = False

    def __post_init__(self) -> None:
        check_count(self.maxfev, "maxfev")
        if self.maxiter is not None:
            check_count(self.maxiter, "maxiter")
        for name in ("gtol", "gtol_fun", "maxtime"):
            value = getattr(self, name)
            if name == "maxtime" and value is None:
                continue
            if not isinstance(value, numbers.Real):
                raise TypeError(f"{name} must be a number, not {value!r}")
            if not 0 <= float(value) < math.inf or (name == "maxtime" and value == 0):
                raise ValueError(f"{name} must be positive and finite, not {value}")
        if self.norm not in (2, math.inf):
            raise ValueError(f"norm must be 2 or inf, not {self.norm!r}")

    @property
    def needs_own_test(self) -> bool:
        """Whether a peer, which tests max|g| against a number, cannot be told the tolerance."""
        return self.gtol_fun > 0 or self.norm != math.inf

    def gradient_norm(self, gradient: Vector) -> float:
        with np.errstate(all="ignore"):
            return float(np.linalg.norm(gradient, self.norm))

    def accept(self, value: float, gradient: Vector) -> bool:
        return math.isfinite(value) and self.gradient_norm(gradient) <= self.gtol + self.gtol_fun * abs(value)

    def __str__(self) -> str:
        return " ".join(f"{name}={float(value):.15g}" for name, value in asdict(self).items() if value)


def check_count(value: object, name: str) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < 1:
        raise ValueError(f"{name} must be at least 1, not {value}")
