"""The file behind `Instance.save` and `Instance.load`.

It holds, in order: the line "NRMAB instance VERSION"; a line with the SHA-256 of all that follows; a line of JSON with
the sizes, budget, discount and labels; and four raw little-endian arrays. Nothing in it is executed or unpacked, so
reading takes memory in proportion to the file, whatever its header claims.
"""

import hashlib
import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from nrmab_envs import checks
from nrmab_envs.atomic import write_atomically
from nrmab_envs.errors import InputError

MAGIC = b"NRMAB instance "
VERSION = 1


def write(path: str | os.PathLike[str], arguments: dict[str, Any]) -> None:
    """Save the arguments of a valid `Instance`."""
    n, m, labels = len(arguments["values"]), len(arguments["edges"]), arguments["labels"]
    header = {
        "nodes": n,
        "edges": m,
        "budget": arguments["budget"],
        "discount": arguments["discount"],
        "labels": _encoded(labels if isinstance(labels, range) else tuple(labels)),
    }
    arrays = (np.asarray(arguments[name], dtype).tobytes() for name, (dtype, _) in _layout(n, m).items())
    body = b"".join([json.dumps(header).encode(), b"\n", *arrays])
    write_atomically(path, b"%b%d\n%b\n%b" % (MAGIC, VERSION, _checksum(body), body))


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The arguments that `write` saved."""
    name = repr(os.fspath(path))
    try:
        with Path(path).open("rb") as file:
            start = file.read(len(MAGIC))
            return parse(start + file.read() if start == MAGIC else start, name)
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from None


def parse(content: bytes, name: str) -> dict[str, Any]:
    """The arguments in a file's content. Messages call the file `name`."""
    if not content.startswith(MAGIC):
        raise InputError(f"{name} was not written by Instance.save. If it is a network, open it with read_network.")
    try:
        version, _, rest = content.removeprefix(MAGIC).partition(b"\n")
        if not version.isdigit() or int(version) < 1:
            raise ValueError("it has no version")
        if int(version) <= VERSION:
            checksum, _, body = rest.partition(b"\n")
            if checksum != _checksum(body):
                raise ValueError("its checksum does not match")
            return _arguments(body)
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise InputError(f"{name} is damaged or cut short ({error}). Copy or save it again.") from None
    raise InputError(f"{name} has format version {int(version)}, but this nrmab reads up to {VERSION}. Upgrade nrmab.")


def _layout(n: int, m: int) -> dict[str, tuple[str, tuple[int, ...]]]:
    return {
        "edges": ("<i8", (m, 2)),
        "cascade_probs": ("<f8", (m,)),
        "transitions": ("<f8", (n, 2, 2)),
        "values": ("<f8", (n,)),
    }


def _checksum(body: bytes) -> bytes:
    return hashlib.sha256(body).hexdigest().encode()


def _arguments(body: bytes) -> dict[str, Any]:
    line, _, data = body.partition(b"\n")
    header = json.loads(line)
    n, m = (checks.whole_number(key, header[key]) for key in ("nodes", "edges"))
    arguments = {"budget": header["budget"], "discount": header["discount"], "labels": _decoded(header["labels"])}
    layout = _layout(n, m)
    if 8 * sum(math.prod(shape) for _, shape in layout.values()) != len(data) or len(arguments["labels"]) != n:
        raise ValueError(f"it does not hold the {n:,} nodes and {m:,} edges that it claims")
    offset = 0
    for name, (dtype, shape) in layout.items():
        arguments[name] = np.frombuffer(data, dtype, math.prod(shape), offset).reshape(shape)
        offset += arguments[name].nbytes
    return arguments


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
