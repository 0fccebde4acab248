"""Where the C interface is."""

from importlib.resources import files
from pathlib import Path


def get_include() -> str:
    """Return the folder that holds `cgcore.h`, for building an extension module against cgcore.

    See docs/library.md.

    Returns
    -------
    str
        A path for the compiler's `-I`.

    Examples
    --------
    >>> from pathlib import Path
    >>> import cgcore
    >>> Path(cgcore.get_include(), "cgcore.h").is_file()
    True
    """
    # Asked of the file, not the folder: an editable install has real paths for files only.
    return str(Path(str(files("cgcore") / "include" / "cgcore.h")).parent)
