"""A second reader and writer of the bytes in docs/checkpoint-format.md, for tests to edit files."""

import io
import json
import resource
import struct
import zipfile
import zlib
from contextlib import contextmanager, suppress

import numpy as np

from cgcore._checkpoint.version4 import RecordReader
from cgcore._core.engine import Records

MAGIC, ORDER_MARK = b"\x89CGCORE\n", 0x01020304
OPENING = struct.Struct("=8sIIqII")
NOT_OF_THE_STATE = ("format", "written_by", "rank", "is_complex", "has_filter", "options.", "python.")


@contextmanager
def full_disk(room):
    """No file can grow beyond so many bytes. Python ignores the signal that comes with the error."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def records_in(content):
    *_, index_bytes, _ = OPENING.unpack_from(content)
    at, records = OPENING.size, {}
    end = offset = at + index_bytes
    while at < end:
        kind, name = chr(content[at]), content[at + 1 : (at := content.index(0, at))].decode()
        if kind == "t":
            records[name] = content[at + 1 : (at := content.index(0, at + 1))].decode()
            at += 1
            continue
        (value,), at = struct.unpack_from("d" if kind == "r" else "q", content, at + 1), at + 9
        if kind in "fdqB":
            value = np.frombuffer(content, kind, value, offset).copy()
            offset += value.nbytes + 4
        records[name] = bool(value) if kind == "?" else value
    return records


def content_from(records, version=4):
    """A value that the format has no kind for is left out."""
    index = arrays = b""
    for name, value in records.items():
        if isinstance(value, np.ndarray):
            kind, spelled = value.dtype.char.replace("l", "q"), struct.pack("q", value.size)
            arrays += value.tobytes() + struct.pack("I", zlib.crc32(value.tobytes()))
        elif isinstance(value, str):
            kind, spelled = "t", value.encode() + b"\0"
        elif isinstance(value, int) and abs(value) < 2**63:
            kind, spelled = "?" if isinstance(value, bool) else "n", struct.pack("q", value)
        elif isinstance(value, int | float):
            kind, spelled = "r", struct.pack("d", value)
        else:
            continue
        index += f"{kind}{name}\0".encode() + spelled
    size = OPENING.size + len(index) + len(arrays)
    opening = OPENING.pack(MAGIC, ORDER_MARK, version, size, len(index), 0)[:-4]
    return opening + struct.pack("I", zlib.crc32(opening + index)) + index + arrays


def edit(path, **changes):
    """`a__b` is the record a.b, and None removes it."""
    changed = {name.replace("__", "."): value for name, value in changes.items()}
    path.write_bytes(content_from(records_in(path.read_bytes()) | changed))


def arrays_of(content):
    if content.startswith(MAGIC):
        return {name: value for name, value in records_in(content).items() if isinstance(value, np.ndarray)}
    with np.load(io.BytesIO(content)) as file:
        return {name: file[name] for name in file.files[1:]}


def nested(flat):
    tree = {}
    for name, value in flat.items():
        *route, last = name.split(".")
        node = tree
        for key in route:
            node = node.setdefault(key, {})
        node[last] = value
    return tree


def header_of(content):
    """Of any version, with its scalars nested as the archives have them."""
    if not content.startswith(MAGIC):
        return json.loads(parts_of(content)["header.json"])
    (records := Records()).read(np.frombuffer(content, np.uint8), "")
    state = {
        name: value
        for name, value in records_in(content).items()
        if not (isinstance(value, np.ndarray) or name.startswith(NOT_OF_THE_STATE))
    }
    return RecordReader(records).header() | {"state": nested(state)}


def parts_of(content):
    """Those of an archive. Records come in the same form, with each scalar under its whole name."""
    if not content.startswith(MAGIC):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return {name: archive.read(name) for name in archive.namelist()}
    arrays, parts = arrays_of(content), {}
    for name, array in arrays.items():
        np.save(file := io.BytesIO(), array)
        parts[f"{name}.npy"] = file.getvalue()
    scalars = {name: value for name, value in records_in(content).items() if name not in arrays}
    return {"header.json": json.dumps({"records": scalars})} | parts


def content_of_parts(parts, compression=zipfile.ZIP_STORED):
    with suppress(KeyError, TypeError):
        scalars = json.loads(parts["header.json"])["records"]
        names = [name for name in parts if name.endswith(".npy")]
        return content_from(scalars | {name[:-4]: np.load(io.BytesIO(parts[name])) for name in names})
    with zipfile.ZipFile(file := io.BytesIO(), "w", compression) as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return file.getvalue()


def rewrite(path, change, compression=zipfile.ZIP_STORED):
    """Of an archive."""
    parts = parts_of(path.read_bytes())
    header = json.loads(parts["header.json"])
    change(header, parts)
    path.write_bytes(content_of_parts(parts | {"header.json": json.dumps(header)}, compression))
