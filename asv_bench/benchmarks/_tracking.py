"""What asv's classes share.

A class measures once, in `setup_cache`, where the solvers take turns; its `track_` methods read the figures.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

Track = TypeVar("Track", bound=Callable[..., Any])


def unit(name: str) -> Callable[[Track], Track]:
    def label(track: Track) -> Track:
        track.unit = name
        return track

    return label


def if_solved(seconds: float) -> float:
    """asv shows NaN as a gap, which is what a solve that failed should leave."""
    return seconds if math.isfinite(seconds) else math.nan


def skip_unless(condition: object, reason: str) -> None:
    """For `setup`, where this is asv's way to skip."""
    if not condition:
        raise NotImplementedError(reason)
