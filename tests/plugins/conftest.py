import importlib
import sys

import pytest

from nrmab_agents.registry import registry


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lays out a one-module distribution as pip would, on a path that is gone after the test."""
    site, modules = tmp_path / "site", []
    site.mkdir()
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
    for module in modules:
        sys.modules.pop(module, None)
