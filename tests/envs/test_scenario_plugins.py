"""A plug-in's scenarios are there after `import nrmab_envs`, whichever import began the chain."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import nrmab_envs

RING = """
import nrmab_agents
from nrmab_agents import Agent
from nrmab_envs import register_scenario
from ring_parts import ring

@nrmab_agents.hookimpl
def nrmab_register_scenarios():
    register_scenario("Ring-v0", ring, about=ABOUT)

ABOUT = "Defined after the hook"
"""
RING_PARTS = """
from nrmab_envs import Instance

def ring(instance_seed):
    return Instance([(0, 1), (1, 2), (2, 0)], 0.1, [[[0.1, 0.5], [0.5, 0.9]]] * 3, [1, 1, 1], 1)
"""
HOOK = "import nrmab_agents, nrmab_envs\n@nrmab_agents.hookimpl\ndef nrmab_register_scenarios():\n    "


@pytest.fixture
def python(tmp_path):
    """Installs one-module plug-ins as pip would, and runs code in a new process that has them."""

    def run(code, **plugins):
        (tmp_path / "ring_parts.py").write_text(RING_PARTS)
        for name, source in plugins.items():
            (info := tmp_path / f"{name}-1.0.dist-info").mkdir()
            (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
            (info / "entry_points.txt").write_text(f"[nrmab]\n{name} = {name}\n")
            (tmp_path / f"{name}.py").write_text(source)
        path = os.pathsep.join([str(tmp_path), str(Path(nrmab_envs.__file__).parents[1])])
        done = subprocess.run(
            [sys.executable, "-c", code], env={**os.environ, "PYTHONPATH": path}, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done

    return run


@pytest.mark.parametrize("first", ["nrmab_envs", "nrmab_agents.registry", "ring_plugin", "ring_parts"])
def test_any_order_of_imports(python, first):
    code = f"import {first}, gymnasium, pettingzoo; print(gymnasium.spec('Ring-v0').id)"
    done = python(code, ring_plugin=RING)
    assert (done.stdout, done.stderr) == ("Ring-v0\n", "")


def test_broken_plugins_warn_and_leave_the_rest(python):
    done = python(
        "import nrmab_envs, gymnasium; print(gymnasium.make('Ring-v0').reset()[0], gymnasium.spec('Dict-v0').id)",
        a_crashes="1 / 0\n" + HOOK + "pass",
        b_exits=HOOK + "raise SystemExit(3)",
        c_steals=HOOK + "nrmab_envs.register_scenario('NRMAB-v0', print)",
        d_returns_a_list=HOOK + "return ['List-v0']",
        e_returns_a_dict=HOOK + "import ring_parts; return {'Dict-v0': ring_parts.ring}",
        ring_plugin=RING,
    )
    assert done.stdout == "[0 0 0] Dict-v0\n"
    assert done.stderr.count("PluginWarning") == 4
    for words in ("a_crashes were left out: ZeroDivisionError", "SystemExit", "'NRMAB-v0' is taken", "must call"):
        assert words in done.stderr


def test_the_import_stays_light(python):
    code = "import sys, nrmab_envs; print({'only_agents', 'numba', 'scipy', 'pandas', 'torch'} & set(sys.modules))"
    assert python(code, only_agents="import nrmab_agents").stdout == "set()\n"
