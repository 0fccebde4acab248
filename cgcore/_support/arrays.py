"""Arrays as the core sees them."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]


def reals(x: NDArray[Any]) -> NDArray[Any]:
    """The real numbers of a contiguous array, as a flat view."""
    flat = x.reshape(-1)
    return flat.view(flat.real.dtype)
