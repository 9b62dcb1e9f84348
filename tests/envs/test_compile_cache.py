"""Machine code that numba has stored is never stale, is reused whenever it can be, and costs at worst time."""

import errno
import os
import re
import subprocess
import sys
from collections import namedtuple
from pathlib import Path

import numba
import pytest

import nrmab_envs
from nrmab_envs.simulation import jit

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


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty cache folder, in a process that has not complained of any."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(jit, "cache_trouble", "")
    return tmp_path / "cache"


def adding(amount):
    """The same function as a new process would find it, after an edit if the amount is another."""

    def nrmab_add(x):
        return x + amount

    nrmab_add.__module__ = "nrmab_probe"
    return jit.jit(nrmab_add)


def outcome(function, argument=0):
    return function(argument), "reused" if function.stats.cache_hits else "compiled"


def complaints(caplog):
    return [record.getMessage() for record in caplog.records if record.name == "nrmab.cache"]


@pytest.mark.filterwarnings("error")
def test_a_full_quota_is_told_once_and_leaves_no_old_code_in_use(cache, monkeypatch, caplog):
    def over_quota(descriptor):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    assert outcome(adding(1)) == (1, "compiled")
    with monkeypatch.context() as full:
        full.setattr(os, "fsync", over_quota)
        assert [outcome(adding(2)) for _ in range(2)] == [(2, "compiled")] * 2
    (complaint,) = complaints(caplog)
    assert all(part in complaint for part in (str(cache), "Disk quota exceeded", "NUMBA_CACHE_DIR"))
    assert [outcome(adding(2)) for _ in range(2)] == [(2, "compiled"), (2, "reused")]
    assert len(list(cache.glob("*/*"))) == 1


@pytest.mark.parametrize(
    "damage",
    [
        lambda old: b"",
        lambda old: old[: len(old) // 2],
        lambda old: old[::-1],
        lambda old: old[:400] + b"?" + old[401:],
    ],
    ids=["empty", "cut short", "garbage", "one byte"],
)
def test_a_damaged_file_is_replaced(damage, cache, caplog):
    adding(1)(0)
    (file,) = cache.glob("*/*")
    file.write_bytes(damage(file.read_bytes()))
    assert [outcome(adding(1)) for _ in range(2)] == [(1, "compiled"), (1, "reused")]
    assert complaints(caplog) == []


def test_writers_keep_each_others_signatures_and_cannot_mix_them_up(cache):
    one, other = adding(1), adding(1)
    assert (one(1), other(0.5)) == (2, 1.5)
    assert [outcome(adding(1), x) for x in (1, 0.5)] == [(2, "reused"), (1.5, "reused")]
    files = list(cache.glob("*/*"))
    for file, content in zip(files, [file.read_bytes() for file in reversed(files)], strict=True):
        file.write_bytes(content)
    assert [outcome(adding(1), x) for x in (1, 0.5)] == [(2, "compiled"), (1.5, "compiled")]


def test_the_order_of_an_arguments_fields_counts(cache):
    def first(pair):
        return pair.a

    assert [jit.jit(first)(namedtuple("Pair", fields)(a=1, b=2)) for fields in ("a b", "b a")] == [1, 1]


def test_having_no_folder_is_told_once_and_only_on_compiling(cache, monkeypatch, caplog):
    def read_only(locator):
        raise PermissionError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr("numba.core.caching._CacheLocator.ensure_cache_path", read_only)
    functions = [adding(1), adding(2)]
    assert complaints(caplog) == []
    assert [function(0) for function in functions] == [1, 2]
    (complaint,) = complaints(caplog)
    assert "NUMBA_CACHE_DIR" in complaint


def test_running_uncompiled_is_refused_in_one_line(tmp_path):
    command = [sys.executable, "-m", "nrmab_agents.cli", "leaderboard", "--env", "NRMAB-Tiny-v0", "--agents", "none"]
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr.startswith("Error: NUMBA_DISABLE_JIT is set") and done.stderr.count("\n") == 1
