"""Machine code that numba has stored is never stale, and is reused whenever it can be."""

import os
import re
import subprocess
import sys
from pathlib import Path

import nrmab_envs

ROOT = Path(nrmab_envs.__file__).parents[1]
FILES = {
    "nrmab_leaf": "from nrmab_envs.simulation.jit import inlined\n@inlined\ndef leaf(x): return x + 1\nUNUSED = 0\n",
    "nrmab_middle": (
        "from nrmab_envs.simulation.jit import jit_no_refcount\nfrom nrmab_leaf import leaf\n"
        "@jit_no_refcount\ndef middle(x): return leaf(x)\n"
    ),
    "nrmab_constants": "IMPORTED = 10\nDOTTED = 100\n",
    "nrmab_top": (
        "import nrmab_constants\nfrom nrmab_constants import IMPORTED\nfrom nrmab_middle import middle\n"
        "from nrmab_envs.simulation.jit import jit\n"
        "@jit\ndef top(x): return middle(x) + IMPORTED + nrmab_constants.DOTTED\n"
    ),
}
# Each line of input is an edit, after which the modules are imported afresh, as a new process would.
DRIVER = """
import importlib, pathlib, sys
for line in sys.stdin:
    file, old, new = line.strip().split("|")
    path = pathlib.Path(file + ".py")
    path.write_text(path.read_text().replace(old, new))
    for name in ("nrmab_leaf", "nrmab_middle", "nrmab_constants", "nrmab_top"):
        sys.modules.pop(name, None)
    top = importlib.import_module("nrmab_top").top
    print(top(0), "reused" if top.stats.cache_hits else "compiled")
"""


def run(folder, *edits):
    environment = {**os.environ, "PYTHONPATH": f"{folder}{os.pathsep}{ROOT}", "NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, "-B", "-c", DRIVER]
    done = subprocess.run(command, input="\n".join(edits), cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def test_an_edit_recompiles_exactly_when_it_is_compiled_in(tmp_path):
    for name, source in FILES.items():
        (tmp_path / f"{name}.py").write_text(source)
    assert run(tmp_path, "nrmab_leaf||") == ["111 compiled"]
    assert run(
        tmp_path,
        "nrmab_leaf|UNUSED = 0|UNUSED = 5",
        "nrmab_leaf|x + 1|x + 2",
        "nrmab_constants|IMPORTED = 10|IMPORTED = 20",
        "nrmab_constants|DOTTED = 100|DOTTED = 200",
    ) == ["111 reused", "112 compiled", "122 compiled", "222 compiled"]


def test_nothing_uses_numbas_own_cache():
    sources = [file for package in ("nrmab_envs", "nrmab_agents") for file in (ROOT / package).rglob("*.py")]
    assert len(sources) > 100
    assert [file for file in sources if re.search(r"\bcache\s*=\s*True", file.read_text("utf-8"))] == []
