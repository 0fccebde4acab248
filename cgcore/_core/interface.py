"""Where cgcore.h looks for its functions. Compiled clients have this module's name built in."""

from cgcore._core.engine import TABLE

__all__ = ["TABLE"]
