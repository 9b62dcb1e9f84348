import re
import runpy
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

from nrmab_agents.analysis import posterior

ROOT = Path(__file__).parents[2]
CLINIC = runpy.run_path(str(ROOT / "data" / "clinic" / "generate.py"))
PAGE = (ROOT / "docs" / "your-own-data.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def clinic(nrmab):
    shutil.copytree(ROOT / "data" / "clinic", "data/clinic")


def test_the_commands_run_and_print_what_the_page_shows(nrmab):
    printed = ""
    for line in "".join(blocks("sh")).replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line)
        done = nrmab(*arguments)
        assert (program, done.code) == ("nrmab", 0), done.err
        printed += done.err + done.out

    # Sampled figures may move with NumPy's version. The words around them may not.
    for line in "".join(blocks("text")).splitlines():
        if line.startswith(("Read", "In ", "Warning", "Active today", "Saved")):
            assert line in printed
    low, high = re.search(r"Cascade probability: \S+ \(95% interval (\S+) to (\S+)\)", printed).groups()
    assert float(low) < CLINIC["CASCADE_PROB"] < float(high)
    assert len(pd.read_csv("plan/plan.csv")) == CLINIC["BUDGET"]
    forecast = pd.read_csv("plan/forecast.csv").set_index(["policy", "round"])["active"]
    assert forecast["planner", 0] == pd.read_csv("data/clinic/today.csv", comment="#")["active"].sum()
    assert forecast["planner", 12] > 3 * forecast["none", 12]
    assert all(Path("plan", name).read_bytes().startswith(b"\x89PNG") for name in ("forecast.png", "network.png"))


@pytest.mark.filterwarnings("ignore:The fit did not settle")
def test_the_python_example_runs(monkeypatch):
    monkeypatch.setattr(posterior, "_MOST_STRIDE", 1)
    names = {}
    exec("".join(blocks("python")), names)
    assert names["fitted"].cascade_prob == pytest.approx(CLINIC["CASCADE_PROB"], rel=0.2)


def test_the_clinic_is_what_its_script_writes(tmp_path):
    CLINIC["main"](tmp_path)
    for name in ("contacts.csv", "people.csv", "log.csv", "today.csv"):
        assert Path(name).read_text() == Path("data/clinic", name).read_text()
        assert Path(name).read_text().startswith("# SYNTHETIC")
