"""Where the C interface is."""

from importlib.resources import files
from pathlib import Path


def get_include() -> str:
    """The folder that holds `cgcore.h`."""
    # Asked of the file, not the folder: an editable install has real paths for files only.
    return str(Path(str(files("cgcore") / "include" / "cgcore.h")).parent)
