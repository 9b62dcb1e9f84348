"""How this project compiles functions, and keeps the machine code from going stale."""

import contextlib
import hashlib
import sys
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic

F = TypeVar("F", bound=Callable[..., Any])


def jit(function: F) -> F:
    """Compile on first use, free of the GIL, and keep the machine code if there is anywhere to write it."""
    compiled = numba.njit(function, nogil=True, error_model="numpy")
    with contextlib.suppress(RuntimeError):  # A read-only install with no home folder.
        compiled._cache = _Cache(function)
    return compiled


def jit_no_refcount(function: F) -> F:
    """A compiled function that makes no arrays. It counts no references to its caller's, which takes atomic writes."""
    return numba.njit(function, _nrt=False, error_model="numpy")


def inlined(function: F) -> F:
    """A part of a compiled function. It is pasted into its callers, so its array arguments cost nothing to pass."""
    return numba.njit(function, inline="always", error_model="numpy")


class _Cache(FunctionCache):
    """numba's cache watches only a function's own file. This one also covers all that is compiled into the function."""

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        ingredients = repr(list(_ingredients([self._py_func, jit], set())))  # `jit` holds the compiler's options.
        return *super()._index_key(signature, codegen), hashlib.sha256(ingredients.encode()).hexdigest()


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
