"""How this project compiles functions, and keeps the machine code. Whatever befalls the cache costs only time."""

import hashlib
import logging
import pickle
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import FunctionCache, NullCache
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic

from nrmab_envs.atomic import write_atomically
from nrmab_envs.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])

if numba.config.DISABLE_JIT:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but NRMAB's simulator is written in vector instructions that only run compiled. "
        "Unset it. To step through a numba function of your own, call its .py_func."
    )

# Not a warning, which a filter could turn into an error, or swallow on the one occasion that it is given.
CACHE_LOG = logging.getLogger("nrmab.cache")
cache_trouble = ""  # Why compiled code is not being kept, once that has been said.


def report_cache_trouble(message: str) -> None:
    """Say why compiled code is not being kept, unless this process has said so already."""
    global cache_trouble
    if message and not cache_trouble:
        cache_trouble = message
        CACHE_LOG.warning(message)


def jit(function: F) -> F:
    """Compile on first use, free of the GIL, and keep the machine code if there is anywhere to write it."""
    compiled = numba.njit(function, nogil=True, error_model="numpy")
    try:
        compiled._cache = _Cache(function)
    except (RuntimeError, OSError):  # A read-only install with no home folder.
        compiled._cache = _NoCache()
    return compiled


def jit_no_refcount(function: F) -> F:
    """A compiled function that makes no arrays. It counts no references to its caller's, which takes atomic writes."""
    return numba.njit(function, _nrt=False, error_model="numpy")


def inlined(function: F) -> F:
    """A part of a compiled function. It is pasted into its callers, so its array arguments cost nothing to pass."""
    return numba.njit(function, inline="always", error_model="numpy")


class _Cache(FunctionCache):
    """A file for each signature and processor, in the folder that numba chooses.

    numba's own cache watches only a function's own file. It also keeps an index apart from the code, so a failed write
    or two writers at once can leave an entry that points to other code. Here there is no index. A file is written
    whole, and opens with a checksum of its content and of all that was compiled into it. One that is stale, damaged or
    another function's fails that check, and is replaced.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._source_stamp = self._impl.locator.get_source_stamp()  # Now, as the file may be edited before it is used.

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        path, key = self._path_and_key(signature, context.codegen())
        try:
            checksum, _, code = path.read_bytes().partition(b"\n")
            return self._impl.rebuild(context, pickle.loads(code)) if checksum == _checksum(key, code) else None
        except Exception:  # Even a sound file may name a class that has moved since.
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._impl.check_cachable(compiled):
            return
        path, key = self._path_and_key(signature, compiled.codegen)
        code = serialize.dumps(self._impl.reduce(compiled))
        try:
            write_atomically(path, _checksum(key, code) + b"\n" + code)
        except OSError as error:
            _report_not_kept(f"{path.parent}: {error.strerror}")

    def _path_and_key(self, signature: Any, codegen: Any) -> tuple[Path, str]:
        """The name leaves out what an edit or an upgrade changes, so that new code takes the place of the old."""
        target = repr([list(_type_ingredients(signature)), codegen.magic_tuple()])
        name = f"{self._impl.filename_base}.{hashlib.sha256(target.encode()).hexdigest()[:16]}.nbc"
        ingredients = list(_ingredients([self._py_func, jit], set()))  # `jit` holds the compiler's options.
        key = repr([target, numba.__version__, llvmlite.__version__, self._source_stamp, ingredients])
        return Path(self.cache_path, name), key


class _NoCache(NullCache):
    def save_overload(self, signature: Any, compiled: Any) -> None:
        _report_not_kept("no folder for it is writable")


def _report_not_kept(cause: str) -> None:
    report_cache_trouble(
        f"Compiled code cannot be kept ({cause}), so every process and every leaderboard job compiles it again, which "
        "takes seconds. Set NUMBA_CACHE_DIR to a writable folder that has room."
    )


def _checksum(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).hexdigest().encode()


def _type_ingredients(types: Any) -> Iterator[Any]:
    """What tells these numba types from others. A named tuple's name says nothing of its module or its fields."""
    for each in types:
        yield str(each)
        if isinstance(each, numba.types.BaseNamedTuple):
            yield each.instance_class.__module__, each.fields
        if isinstance(each, numba.types.BaseTuple):
            yield from _type_ingredients(each.types)


def _ingredients(value: Any, visited: set[int]) -> Iterator[Any]:
    """The code and constants that `value` depends on."""
    if isinstance(value, Dispatcher):
        yield sorted(value.targetoptions.items())
        yield from _function_ingredients(value.py_func, visited)
    elif isinstance(value, _Intrinsic):
        # It emits code through classes and operators that no name leads to, so take its modules' whole source.
        modules = {getattr(used, "__module__", "") for used in value._defn.__globals__.values()}
        yield value._name, [_source(module) for module in sorted(filter(_is_ours, modules))]
    elif isinstance(value, FunctionType) and _is_ours(value.__module__):
        yield from _function_ingredients(value, visited)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames
        yield from _ingredients(value.co_consts, visited)
    elif isinstance(value, tuple | list):
        yield len(value)
        for item in value:
            yield from _ingredients(item, visited)
    elif isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, value.tobytes()
    elif isinstance(value, frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype | None):
        yield repr(value)
    else:  # A library's function, a module or a class. The order of a named tuple's fields is compiled in.
        yield getattr(value, "__name__", type(value).__name__), getattr(value, "_fields", None)


def _function_ingredients(function: Any, visited: set[int]) -> Iterator[Any]:
    if id(function) in visited:
        yield function.__qualname__
        return
    visited.add(id(function))
    names = list(dict.fromkeys(_names(function.__code__)))
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    used += [cell.cell_contents for cell in function.__closure__ or ()]
    modules = set()
    for value in used:  # The list grows, so that `package.module.CONSTANT` is followed to its end.
        if isinstance(value, ModuleType) and _is_ours(value.__name__) and value not in modules:
            modules.add(value)
            used += [vars(value)[name] for name in names if name in vars(value)]
    yield from _ingredients([function.__code__, function.__defaults__, *used], visited)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _source(module: Any) -> bytes:
    loaded: Any = sys.modules[module]
    return loaded.__loader__.get_data(loaded.__file__)


def _is_ours(module: Any) -> bool:
    return isinstance(module, str) and module.startswith("nrmab")
