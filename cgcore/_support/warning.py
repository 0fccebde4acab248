"""Warnings that point at the caller's line, however deep in the package they arise."""

import sys
import warnings
from types import FrameType


def warn_caller(text: str, category: type[Warning]) -> None:
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("cgcore", "scipy", "torch"):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, category, stacklevel=level)
