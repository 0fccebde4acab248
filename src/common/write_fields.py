"""Writes, at build time, the functions that show a struct's fields to a checkpoint; see fields.pxd.

So no field can be forgotten. A checkpoint calls each by its name in the source, and each member of an enum
by its name in lower case: renaming either needs a migration.
"""

import re
import sys
from pathlib import Path

_DECLARATION = re.compile(r"^( *)c(?:type)?def (struct|enum) (\w+).*:.*\n((?:(?:\1 +.*)?\n)+)", re.MULTILINE)
_VISITS = {"double": "visit_real", "bint": "visit_flag", "int": "visit_tally", "int64_t": "visit_count"}

Declarations = dict[str, tuple[str, str, list[str]]]  # the module, "struct" or "enum", and the lines


def declarations_in(source: Path) -> Declarations:
    found = {}
    for path in sorted(source.glob("*/*.pxd")):
        for _, kind, name, body in _DECLARATION.findall(path.read_text(encoding="utf-8")):
            lines = [re.sub(r'#.*|".*"', "", line).strip() for line in body.splitlines()]
            found[name] = f"{path.parent.name}.{path.stem}", kind, list(filter(None, lines))
    return found


def write_type(name: str, declarations: Declarations, written: dict[str, list[str]]) -> None:
    """After the types of its fields."""
    module, kind, lines = declarations[name]
    code = [f"from {module} cimport {name}"]
    if kind == "enum":
        members = ", ".join(
            f'{name}.{each}: "{each.lower()}"' for each in re.findall(r"\w+", " ".join(lines))
        )
        written[name] = [*code, f"cdef dict names_of_{name}():", f"    return {{{members}}}"]
        return
    code.append(f"cdef int visit_{name}(record, {name}* it) except -1:")
    for field_type, *fields in (re.split(r",? +", line) for line in lines):
        if field_type not in _VISITS:
            write_type(field_type, declarations, written)
        for field in fields:
            if field_type in _VISITS:
                code.append(f'    {_VISITS[field_type]}(record, "{field}", &it.{field})')
            elif declarations[field_type][1] == "struct":
                code.append(f'    visit_{field_type}(part(record, "{field}"), &it.{field})')
            else:
                choice = f'visit_choice(record, "{field}", it.{field}, names_of_{field_type}())'
                code.append(f"    it.{field} = <{field_type}>{choice}")
    written[name] = [*code, "    return 0"]


def main(output: str, root: str) -> None:
    written = {"": [f"from common.fields cimport part, visit_choice, {', '.join(_VISITS.values())}"]}
    write_type(root, declarations_in(Path(__file__).parents[1]), written)
    text = "".join(f"{line}\n" for code in written.values() for line in code)
    if not Path(output).exists() or Path(output).read_text() != text:  # or all would be compiled again
        Path(output).write_text(text)


if __name__ == "__main__":
    main(*sys.argv[1:])
