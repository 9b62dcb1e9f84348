"""A fixture that installs plug-ins for the length of a test."""

import importlib
import sys

import gymnasium
import pytest

from nrmab_agents.registry import registry
from nrmab_envs import plugins
from nrmab_envs.scenarios import SCENARIOS


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lays out a one-module distribution as pip would, on a path that is gone after the test."""
    site, modules = tmp_path / "site", []
    site.mkdir()
    scenarios = set(SCENARIOS)
    monkeypatch.setattr(plugins, "_asked_for_scenarios", set())
    monkeypatch.syspath_prepend(site)

    def lay_out(distribution, source, entry_point=None):
        module = distribution.replace("-", "_")
        info = site / f"{module}-1.2.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {distribution}\nVersion: 1.2\n")
        (info / "entry_points.txt").write_text(f"[nrmab]\n{entry_point or f'agents = {module}'}\n")
        (site / f"{module}.py").write_text(source)
        modules.append(module)
        sys.modules.pop(module, None)
        importlib.invalidate_caches()
        registry.cache_clear()
        return info

    yield lay_out
    registry.cache_clear()
    for added in SCENARIOS.keys() - scenarios:
        del SCENARIOS[added], gymnasium.registry[added]
    for module in modules:
        sys.modules.pop(module, None)
