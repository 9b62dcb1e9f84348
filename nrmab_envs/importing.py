"""Putting off work until an import that is under way has finished.

Python has no hook for that. But it holds the flag `_initializing` up on a module's spec while the module runs, and its
own messages about circular imports depend on that flag.
"""

import sys
from collections.abc import Callable
from typing import Any


def unfinished_imports() -> list[str]:
    """The modules whose code is still running, outermost first."""
    # `object.__getattribute__` does not wake a module that is loaded lazily.
    modules = ((name, module) for name, module in list(sys.modules.items()) if isinstance(module, type(sys)))
    specs = ((name, object.__getattribute__(module, "__dict__").get("__spec__")) for name, module in modules)
    return [name for name, spec in specs if getattr(spec, "_initializing", False)]


def after_import(module: str, action: Callable[[], None]) -> None:
    """Call `action` as soon as one of the `unfinished_imports` has succeeded, before its `import` statement returns."""
    spec: Any = sys.modules[module].__spec__
    plain: Any = type(spec)

    class Watched(plain):
        def __setattr__(self, name: str, value: Any) -> None:
            finished = name == "_initializing" and not value
            if finished:
                self.__class__ = plain
            plain.__setattr__(self, name, value)
            if finished and module in sys.modules:
                action()

    spec.__class__ = Watched
