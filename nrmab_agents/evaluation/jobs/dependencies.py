"""What a score depends on besides its job: the code and files that were used while it ran.

Each dependency has a name, from which its present version can be looked up without importing anything:

    "python"                    the interpreter's version, and the system
    "library:numpy"             an installed distribution's version
    "module:my_agent/util.py"   a hash of that file, wherever `sys.path` finds it first
    "file:weights.npy"          a hash of that file

A stored result is reused only while all of its dependencies have the versions that it recorded.
"""

import hashlib
import os
import platform
import sys
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from types import ModuleType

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
