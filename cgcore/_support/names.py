"""Looking up the names that users type."""

from collections.abc import Iterable


def resolve(name: object, known: Iterable[str], what: str) -> str:
    """The entry of `known` that `name` spells, in any letter case and with `_` or a space for `-`."""
    if not isinstance(name, str):
        raise TypeError(f"{what} must be a name, not {name!r}")
    spellings = {_plain(entry): entry for entry in known}
    if _plain(name) in spellings:
        return spellings[_plain(name)]

    from difflib import get_close_matches

    nearest = get_close_matches(_plain(name), spellings, n=1, cutoff=0.5)
    if "bfgs" in _plain(name) and "auto" in spellings and "bfgs" not in "".join(nearest):
        nearest = ["auto"]  # in kind, though not in spelling
    hint = f" Did you mean {spellings[nearest[0]]!r}?" if nearest else ""
    choices = f" The choices are: {', '.join(spellings.values())}." if len(spellings) <= 40 else ""
    raise ValueError(f"unknown {what} {name!r}.{hint}{choices}")


def _plain(name: str) -> str:
    return name.strip().lower().replace("_", "-").replace(" ", "-")
