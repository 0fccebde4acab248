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


def enum_code(name: str, members: list[str]) -> list[str]:
    names = ", ".join(f'{name}.{each}: "{each.lower()}"' for each in members)
    return [
        f"cdef inline dict names_of_{name}():",
        f"    return {{{names}}}",
        f"cdef {name} visit_{name}(Record* record, const char* name, {name} value) noexcept nogil:",
        f"    cdef int[{len(members)}] values = [{', '.join(f'{name}.{each}' for each in members)}]",
        "    cdef int index = 0",
        "    while values[index] != value:",
        "        index += 1",
        f'    return <{name}>values[visit_choice(record, name, index, "{" ".join(members).lower()}")]',
    ]


def write_type(name: str, declarations: Declarations, written: dict[str, list[str]]) -> None:
    """After the types of its fields."""
    module, kind, lines = declarations[name]
    code = [f"from {module} cimport {name}"]
    if kind == "enum":
        written[name] = code + enum_code(name, re.findall(r"\w+", " ".join(lines)))
        return
    code.append(f"cdef void visit_{name}(Record* record, {name}* it) noexcept nogil:")
    for field_type, *fields in (re.split(r",? +", line) for line in lines):
        if field_type not in _VISITS:
            write_type(field_type, declarations, written)
        for field in fields:
            if field_type in _VISITS:
                code.append(f'    {_VISITS[field_type]}(record, "{field}", &it.{field})')
            elif declarations[field_type][1] == "struct":
                code.append(f'    visit_{field_type}(part(record, "{field}"), &it.{field})')
            else:
                code.append(f'    it.{field} = visit_{field_type}(record, "{field}", it.{field})')
    written[name] = code


def main(output: str, root: str) -> None:
    written = {"": [f"from common.fields cimport Record, part, visit_choice, {', '.join(_VISITS.values())}"]}
    write_type(root, declarations_in(Path(__file__).parents[1]), written)
    text = "".join(f"{line}\n" for code in written.values() for line in code)
    if not Path(output).exists() or Path(output).read_text() != text:  # or all would be compiled again
        Path(output).write_text(text)


if __name__ == "__main__":
    main(*sys.argv[1:])
