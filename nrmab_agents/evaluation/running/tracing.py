"""Finding out, inside a worker, which code and files a job really used. See `dependencies` for how they are named."""

import contextlib
import importlib.util
import os
import site
import sys
import sysconfig
import time
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from nrmab_agents.evaluation.jobs.agent_source import OWN_FOLDERS, installed_folders
from nrmab_agents.evaluation.jobs.dependencies import (
    ABSENT,
    file_hash,
    import_folders,
    module_file,
    path_from_import_folder,
    version_of,
)

# Compiled libraries open these by themselves, unseen by Python, so they count if an option names their folder.
_READ_NATIVELY = (".safetensors", ".h5", ".hdf5", ".onnx", ".parquet", ".pt", ".pth", ".ckpt", ".bin", ".db", ".sqlite")
_IMPORT_FOLDERS = frozenset(import_folders())  # Before any agent has added its own.
_PACKAGES = tuple(os.path.join(folder, "") for folder in (*site.getsitepackages(), site.getusersitepackages()))  # noqa: PTH118
_STANDARD_LIBRARY = tuple(os.path.join(sysconfig.get_path(kind), "") for kind in ("stdlib", "platstdlib"))  # noqa: PTH118
# Nothing read from here is an agent's input. Any code among it is covered as a module or a library.
_NOT_INPUTS = (*installed_folders(), *OWN_FOLDERS, "/proc/", "/sys/", "/dev/")
_UNKNOWN = "changed while it ran"


class Trace:
    """Watches the rest of this process's life.

    Args:
        paths: text from the agent's options or attributes that may name a file or a folder.
    """

    def __init__(self, paths: Iterable[str]) -> None:
        self._started = time.time()
        self._named = {path: file_hash(path) for given in paths for path in _files_at(given)}
        self._read: dict[str, str] = {}
        self._written: set[str] = set()
        self._watching = True
        sys.addaudithook(self._on_event)

    def finish(self) -> dict[str, str]:
        """The version of each dependency. A file that the job only wrote, such as a log, is none."""
        self._watching = False
        files = {path: found for path, found in self._named.items() if _absolute(path) not in self._written}
        files = {f"file:{path}": found for path, found in (files | self._read).items()}
        return files | loaded_code(self._started)

    def _on_event(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and self._watching and not isinstance(arguments[0], int):
            self._watching = False  # Hashing opens the file too.
            try:
                self._on_open(os.fsdecode(arguments[0]), arguments[2])
            finally:
                self._watching = True

    def _on_open(self, path: str, flags: int) -> None:
        if path.endswith(".pyc"):  # Code that is run from its path never enters `sys.modules`.
            with contextlib.suppress(ValueError):
                path, flags = importlib.util.source_from_cache(path), os.O_RDONLY
        absolute = _absolute(path)
        if absolute.startswith(_NOT_INPUTS) or absolute in self._written or path.endswith((".nbi", ".nbc")):
            return
        if flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL):
            self._written.add(absolute)
        elif path not in self._read:
            self._read[path] = file_hash(path)


def loaded_code(since: float = float("inf")) -> dict[str, str]:
    """The version of Python and of all code that is loaded. A file edited `since` then may not be what was loaded."""
    found = {name: _version(name) for name in ("python", "library:nrmab")}
    for name, module in list(sys.modules.items()):
        if name not in ("__main__", "__mp_main__") and (file := module_file(module)):
            if (name, file) not in _seen:
                _seen[name, file] = _dependency(name, file, since)
            found |= _seen[name, file]
    return found


_seen: dict[tuple[str, str], dict[str, str]] = {}
_version = cache(version_of)


def _dependency(name: str, file: str, since: float) -> dict[str, str]:
    if not file.startswith(_PACKAGES) and file.startswith(_STANDARD_LIBRARY):
        return {}
    library = {}
    if folder := next((folder for folder in _PACKAGES if file.startswith(folder)), None):
        package = file.removeprefix(folder).partition(os.sep)[0].removesuffix(".py")
        if (release := _version(f"library:{package}")) != ABSENT:
            library = {f"library:{package}": release}  # Wherever it came from, so that run.json can name it.
            if _is_from_an_index(package):
                return library
    try:
        version = _UNKNOWN if since <= Path(file).stat().st_mtime <= time.time() else file_hash(file)
    except OSError:
        return library
    relative = path_from_import_folder(name, file, _IMPORT_FOLDERS)
    return library | {f"module:{relative}" if relative else f"file:{file}": version}


@cache
def _is_from_an_index(package: str) -> bool:
    """Whether its version stands for its code. What came from a folder or a URL may change under one version."""
    distribution = metadata.distribution(package)
    is_plugin = any(entry.group == "nrmab" for entry in distribution.entry_points)
    # conda's packages keep the URL of the folder in which they were built.
    is_from_conda = (distribution.read_text("INSTALLER") or "").strip() == "conda"
    return not is_plugin and (is_from_conda or distribution.read_text("direct_url.json") is None)


def _files_at(path: str) -> list[str]:
    with contextlib.suppress(OSError, ValueError):
        if Path(path).is_dir():
            return [str(file) for file in Path(path).iterdir() if file.suffix in _READ_NATIVELY]
    return [path]


def _absolute(path: str) -> str:
    return os.path.abspath(path)  # noqa: PTH100
