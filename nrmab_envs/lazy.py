"""Names that are imported on first use, which keeps `import nrmab_envs` and `import nrmab_agents` quick."""

import ast
import sys
from collections.abc import Callable
from typing import Any


def lazy_names(module_name: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A module's `__getattr__` and `__dir__`, which serve the names that it imports under `if TYPE_CHECKING:`.

    Those imports are read from its source, so that there is one list, for type checkers and for programs.
    """
    module: Any = sys.modules[module_name]
    source = ast.parse(module.__loader__.get_data(module.__file__))
    imports = [line for block in source.body if isinstance(block, ast.If) for line in block.body]
    homes = {name.name: line.module for line in imports if isinstance(line, ast.ImportFrom) for name in line.names}

    def get(name: str) -> Any:
        if (home := homes.get(name)) is None:
            raise AttributeError(f"module {module_name!r} has no attribute {name!r}")
        return getattr(__import__(home, fromlist=[name]), name)

    return get, lambda: list(vars(module).get("__all__", homes))
