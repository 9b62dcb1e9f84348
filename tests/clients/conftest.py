import re
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[2] / "docs" / "libraries.md"


@pytest.fixture
def quick_start(monkeypatch, tmp_path):
    """Runs the code under a heading of docs/libraries.md, and returns its variables."""
    monkeypatch.chdir(tmp_path)

    def run(heading):
        code = re.search(rf"^## {heading}\n.*?^```py\n(.*?)^```", PAGE.read_text("utf-8"), re.DOTALL | re.MULTILINE)
        variables = {}
        exec(code[1], variables)
        return variables

    return run
