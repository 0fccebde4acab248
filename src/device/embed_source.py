"""Writes kernels.cu, with the headers that it includes, as a string in C: NVRTC compiles it at run time."""

import hashlib
import re
import sys
from pathlib import Path

HERE = Path(__file__).parent
# NVRTC has no standard headers, and the functions of math.h are built in.
PREAMBLE = """\
typedef int int32_t;
typedef unsigned uint32_t;
typedef long long int64_t;
typedef unsigned long long uint64_t;
"""


def expanded(name: str, seen: set[str]) -> str:
    if name in seen:
        return ""
    seen.add(name)
    path = HERE / name if (HERE / name).exists() else HERE.parent / "vectors" / name
    text = re.sub(r"^#include <.*", "", path.read_text(encoding="ascii"), flags=re.MULTILINE)
    return re.sub(r'^#include "(.*)"', lambda found: expanded(found[1], seen), text, flags=re.MULTILINE)


def main(output: str) -> None:
    source = (PREAMBLE + expanded("kernels.cu", set())).encode()
    text = (
        f'const char cg_kernel_digest[] = "{hashlib.sha256(source).hexdigest()[:16]}";\n'
        f"const char cg_kernel_source[] = {{{','.join(map(str, source))},0}};\n"
    )
    if not Path(output).exists() or Path(output).read_text() != text:  # or all would be linked again
        Path(output).write_text(text)


if __name__ == "__main__":
    main(sys.argv[1])
