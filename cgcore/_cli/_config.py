"""`cgcore config`."""

import argparse
import shlex
from pathlib import Path
from typing import Any

from cgcore._cli._common import add_command
from cgcore._support.include import get_include

_QUESTIONS = {
    "cflags": "the flags that compile C or C++ against it",
    "fortran": "the source of the Fortran module, to compile before your own",
    "libs": "the flags that link it, with its run path",
    "cmakedir": "the folder for -Dcgcore_DIR",
    "pkgconfigdir": "the folder for PKG_CONFIG_PATH",
}
_VARIANTS = {
    "fftw": "give every solver the transforms of your FFTW, for the filter",
    "static": "link the static library",
    "mpi": "with --fortran, the module for MPI too",
}


def add_commands(commands: Any) -> None:
    parser = add_command(commands, "config", _config)
    for name, summary in (_QUESTIONS | _VARIANTS).items():
        parser.add_argument(f"--{name}", action="store_true", help=summary)


def _config(options: argparse.Namespace) -> int:
    """Show how to build a program with libcgcore."""
    if not any(getattr(options, name) for name in _QUESTIONS):
        raise ValueError(f"config needs one of {', '.join(f'--{name}' for name in _QUESTIONS)}")
    include = Path(get_include())
    lib = include.parent / "lib"
    if not (lib / "libcgcore.so").exists():
        raise ValueError("this install has no libcgcore, which needs Linux or BSD, and no `pip install -e`")

    words = []
    if options.cflags:
        words += ["-DCGCORE_STANDALONE", f"-I{include}"]
    if options.fortran:
        words += [str(include / name) for name in ("cgcore.f90", "cgcore_mpi.f90")[: 1 + options.mpi]]
    if options.libs:
        words += _link_flags(lib, options.fftw, options.static)
    if words:
        print(shlex.join(words))
    if options.cmakedir:
        print(lib / "cmake" / "cgcore")
    if options.pkgconfigdir:
        print(lib / "pkgconfig")
    return 0


def _link_flags(lib: Path, has_fftw: bool, is_static: bool) -> list[str]:
    if is_static and not (lib / "libcgcore.a").exists():
        raise ValueError("this install has no static library, because it was built without objcopy")
    flags = [f"-L{lib}"]
    if has_fftw:
        flags += ["-Wl,-u,cgcore_use_fftw_", "-lcgcore_fftw", "-lfftw3", "-lfftw3f"]
    flags += ["-l:libcgcore.a", "-ldl"] if is_static else [f"-Wl,-rpath,{lib}", "-lcgcore"]
    return [*flags, "-lm", "-pthread"]
