"""The parameters of users' functions, and how those of cgcore's own are shown."""

import inspect
import sys
from collections.abc import Callable
from types import FunctionType
from typing import Any


def signature(function: Callable[..., Any]) -> inspect.Signature:
    if sys.version_info >= (3, 14):  # which evaluates annotations, whose names only a type checker may know
        from annotationlib import Format

        return inspect.signature(function, annotation_format=Format.FORWARDREF)
    return inspect.signature(function)


def hide_annotations(*public: Any) -> None:
    """Have `help` show these functions, or these classes' methods, with names and defaults alone.

    It would spell out each alias, and one `ArrayLike` fills a paragraph. The docstrings give the types, and
    type checkers read the source. A `__signature__` would keep the annotations, but slow the import.
    """
    for each in public:
        for member in vars(each).values() if isinstance(each, type) else [each]:
            function: Any = getattr(member, "__func__", member)
            if isinstance(function, FunctionType):
                function.__annotations__ = {}
