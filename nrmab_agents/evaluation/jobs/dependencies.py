"""What a score depends on besides its job: the code and files that were used while it ran.

Each dependency has a name, from which its present version can be looked up without importing anything:

    "python"                    the interpreter's version, and the system
    "library:numpy"             an installed distribution's version
    "module:my_agent/util.py"   a hash of that file, wherever `sys.path` finds it first
    "file:weights.npy"          a hash of that file

A stored result is reused only while all of its dependencies have the versions that it recorded.
"""

import contextlib
import hashlib
import io
import os
import platform
import re
import sys
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import cloudpickle

from nrmab_envs import Instance
from nrmab_envs.instance import fingerprint

ABSENT = "absent"


def versions_of(names: Iterable[str]) -> dict[str, str]:
    """The present version of each dependency, on this machine."""
    return {name: version_of(name) for name in names}


def version_of(name: str) -> str:
    """The present version of one dependency, or `ABSENT`."""
    kind, _, what = name.partition(":")
    if kind == "python":
        return f"{platform.python_version()} on {platform.system()} {platform.machine()}"
    if kind == "library":
        try:
            return str(metadata.version(what))
        except (metadata.PackageNotFoundError, ValueError):
            return ABSENT
    folders = import_folders() if kind == "module" else [""]
    return next((found for folder in folders if (found := file_hash(Path(folder, what))) != ABSENT), ABSENT)


def file_hash(path: str | os.PathLike[str]) -> str:
    """A short hash of a regular file's content, or `ABSENT`."""
    try:
        if not Path(path).is_file():  # Reading a pipe or a device might never end.
            return ABSENT
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except (OSError, ValueError):
        return ABSENT


def import_folders() -> list[str]:
    """`sys.path` as absolute paths, without the entries that `import` ignores."""
    return [os.path.abspath(entry) for entry in sys.path if isinstance(entry, str)]  # noqa: PTH100


def module_file(module: object) -> str | None:
    """The file that a module came from. Its attributes are not touched, as a lazy module would load on that."""
    file = object.__getattribute__(module, "__dict__").get("__file__") if isinstance(module, ModuleType) else None
    return file if isinstance(file, str) and os.path.isabs(file) else None  # noqa: PTH117


def path_from_import_folder(name: str, file: str, folders: Iterable[str]) -> str | None:
    """Such as "package/module.py", if `import name` finds the file by way of one of these folders."""
    parts = Path(os.path.normpath(file)).parts
    depth = name.count(".") + 1 + parts[-1].startswith("__init__.")
    return "/".join(parts[-depth:]) if str(Path(*parts[:-depth])) in folders else None


@contextlib.contextmanager
def by_value(modules: Iterable[ModuleType]) -> Iterator[None]:
    """In here, the classes and functions of these modules are pickled with their code, and not by name."""
    with contextlib.ExitStack() as stack:
        for module in modules:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def content_hash(value: object, strings: set[str] | None = None) -> str:
    """A hash of all that a pickle of `value` holds. Every string and path in it is added to `strings`."""
    file = io.BytesIO()
    _StablePickler(file, set() if strings is None else strings).dump(value)
    return hashlib.sha256(file.getbuffer()).hexdigest()[:16]


def instance_hash(instance: Instance) -> str:
    """A hash of an instance with its labels and attachments, which an agent may read."""
    attached = content_hash(dict(instance.attachments))
    return hashlib.sha256(ascii((fingerprint(instance), instance.labels, attached)).encode()).hexdigest()


class _StablePickler(cloudpickle.Pickler):
    """Leaves out what differs from one process to the next: class ids, the order of sets, and tensors' addresses."""

    def __init__(self, file: io.BytesIO, strings: set[str]) -> None:
        super().__init__(file)
        self._strings = strings
        self._torch: Any = sys.modules.get("torch")

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, str | os.PathLike):
            self._strings.add(os.fsdecode(value))
            # Pickle writes a string that it has met as a reference, which would tell equal from identical.
            return ascii(value) if type(value) is str else None
        if type(value) in (set, frozenset) and all(isinstance(item, str | bytes | int | tuple) for item in value):
            return ("set", sorted(value, key=repr))
        if isinstance(value, TypeVar):
            return ("TypeVar", value.__name__)
        if isinstance(value, Instance):
            return ("Instance", instance_hash(value))
        if (torch := self._torch) and type(value) in (torch.Tensor, torch.nn.Parameter):
            with contextlib.suppress(RuntimeError, TypeError):  # Sparse or quantised.
                content = value.detach().cpu().contiguous().reshape(-1).view(torch.uint8).numpy().tobytes()
                return ("Tensor", str((value.dtype, value.shape, value.device, value.requires_grad)), content)
        return None

    def reducer_override(self, value: Any) -> Any:
        reduced = super().reducer_override(value)
        if isinstance(value, type) and isinstance(reduced, tuple):  # cloudpickle gives each copied class a random id.
            make, arguments, *rest = reduced
            return (
                make,
                tuple(a for a in arguments if not (isinstance(a, str) and re.fullmatch("[0-9a-f]{32}", a))),
                *rest,
            )
        return reduced
