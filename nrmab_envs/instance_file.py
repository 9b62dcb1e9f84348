"""The file behind `Instance.save` and `Instance.load`.

It holds, in order: the line "NRMAB instance VERSION"; a line with the SHA-256 of all that follows; a header of one line
of JSON; and raw little-endian arrays. The header has two sections, "fields" and "attachments". Each holds its plain
"values", and the type and shape of its "arrays", in the order in which they follow. Nothing in the file is executed or
unpacked, so reading takes memory in proportion to the file, whatever its header claims.
"""

import hashlib
import json
import math
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nrmab_envs import checks
from nrmab_envs.errors import InputError
from nrmab_envs.migrations import Migrations, unchanged

MAGIC = b"NRMAB instance "

Header = dict[str, Any]


def _describe_arrays(header: Header) -> Header:
    """Version 1 gave only the numbers of nodes and edges, from which the shapes of its four arrays followed."""
    n, m = header["nodes"], header["edges"]
    arrays = {
        "edges": ["<i8", [m, 2]],
        "cascade_probs": ["<f8", [m]],
        "transitions": ["<f8", [n, 2, 2]],
        "values": ["<f8", [n]],
    }
    values = {name: header[name] for name in ("budget", "discount", "labels")}
    return {"fields": {"values": values, "arrays": arrays}, "attachments": {"values": {}, "arrays": {}}}


MIGRATIONS = Migrations[Header]({1: _describe_arrays, 2: unchanged})


def encode(arguments: Mapping[str, Any]) -> bytes:
    """The content of the file, for an instance's fields by name."""
    fields = dict(arguments)
    attachments = fields.pop("attachments")
    fields = {name: value if isinstance(value, np.ndarray) else _encoded(value) for name, value in fields.items()}
    chunks: list[bytes] = []
    header = {"fields": _pack(fields, chunks), "attachments": _pack(attachments, chunks)}
    body = b"".join([json.dumps(header).encode(), b"\n", *chunks])
    return b"%b%d\n%b\n%b" % (MAGIC, MIGRATIONS.version, _checksum(body), body)


def read(path: str | os.PathLike[str], known: Collection[str]) -> dict[str, Any]:
    """`decode` for the file at `path`."""
    name = repr(os.fspath(path))
    try:
        with Path(path).open("rb") as file:
            start = file.read(len(MAGIC))
            return decode(start + file.read() if start == MAGIC else start, name, known)
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from None


def decode(content: bytes, name: str, known: Collection[str]) -> dict[str, Any]:
    """The fields in a file's content, which must be among those `known`. Messages call the file `name`."""
    if not content.startswith(MAGIC):
        raise InputError(f"{name} was not written by Instance.save. If it is a network, open it with read_network.")
    digits, _, rest = content.removeprefix(MAGIC).partition(b"\n")
    version = MIGRATIONS.check(int(digits) if digits.isdigit() and len(digits) < 10 else None, name)
    try:
        checksum, _, body = rest.partition(b"\n")
        if checksum != _checksum(body):
            raise ValueError("its checksum does not match")
        line, _, data = body.partition(b"\n")
        return _arguments(MIGRATIONS.upgrade(json.loads(line), version, name), memoryview(data), known)
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"{name} is damaged or cut short ({error}). Copy or save it again.") from None


def _arguments(header: Header, data: memoryview, known: Collection[str]) -> dict[str, Any]:
    fields, data = _unpack(header["fields"], data)
    attachments, data = _unpack(header["attachments"], data)
    fields = {name: _decoded(value) for name, value in fields.items()}
    if data or len(fields["labels"]) != len(fields["values"]):
        raise ValueError("it does not hold the nodes and edges that it claims")
    if fields.keys() - known or not {"edges", "cascade_probs", "transitions"} <= fields.keys():
        raise ValueError("its fields are not those of an instance")
    return {**fields, "attachments": attachments}


def _pack(items: Mapping[str, Any], chunks: list[bytes]) -> Header:
    """A section of the header. Its arrays' bytes are added to `chunks`."""
    section: Header = {"values": {}, "arrays": {}}
    for name, value in items.items():
        if isinstance(value, np.ndarray):
            dtype = value.dtype.newbyteorder("<")
            section["arrays"][name] = dtype.str, value.shape
            chunks.append(value.astype(dtype, copy=False).tobytes())
        else:
            section["values"][name] = value
    return section


def _unpack(section: Header, data: memoryview) -> tuple[dict[str, Any], memoryview]:
    """A section's items, and the data that follows its arrays."""
    items = dict(section["values"])
    for name, (dtype, shape) in section["arrays"].items():
        size = math.prod(checks.whole_number(f"the size of {name}", length) for length in shape)
        items[name] = checks.numbers(name, np.frombuffer(data, dtype, size)).reshape(shape)
        data = data[items[name].nbytes :]
    return items, data


def _checksum(body: bytes) -> bytes:
    return hashlib.sha256(body).hexdigest().encode()


def _encoded(label: Any) -> Any:
    if isinstance(label, np.integer | np.floating | np.bool_ | np.str_):
        label = label.item()
    if label is None or type(label) in (str, int, float, bool):
        return label
    if type(label) is tuple:
        return [_encoded(part) for part in label]
    if isinstance(label, range):
        return {"range": [label.start, label.stop, label.step]}
    raise InputError(
        f"The label {label!r} cannot be saved, because it is a {type(label).__name__}. "
        "Use str, int, float, bool, None, or tuples of those."
    )


def _decoded(label: Any) -> Any:
    if isinstance(label, list):
        return tuple(map(_decoded, label))
    return range(*label["range"]) if isinstance(label, dict) else label
