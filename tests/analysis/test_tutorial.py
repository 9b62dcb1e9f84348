import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]
CLINIC = runpy.run_path(str(ROOT / "data" / "clinic" / "generate.py"))
PAGE = (ROOT / "docs" / "your-own-data.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def clinic(nrmab):
    shutil.copytree(ROOT / "data" / "clinic", "data/clinic")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The fit did not settle", "ignore:By this computer's clock")
def test_the_page_runs_and_prints_what_it_shows(nrmab, monkeypatch, request):
    printed, lists = "", []
    for line in "".join(blocks("sh")).replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line)
        if program == "cd":
            monkeypatch.chdir(*arguments)
        elif program != "nrmab":
            subprocess.run(line.replace("python", shlex.quote(sys.executable)), shell=True, check=True)
        else:
            done = nrmab(*arguments)
            assert done.code == 0, done.err
            printed += done.err + done.out
        if arguments[0] == "plan" and not {"--out", "--lottery"} & set(arguments):
            lists.append(set(pd.read_csv("plan/plan.csv")["person"]))
        if "--states" in arguments:
            forecast = pd.read_csv("plan/forecast.csv").set_index(["policy", "round"])["active"]
            assert all(Path("plan", name).read_bytes()[:4] == b"\x89PNG" for name in ("forecast.png", "network.png"))
            request.getfixturevalue("quick")  # The rest is checked for its words and rules alone.
            request.getfixturevalue("short_chains")

    # Sampled figures may move with NumPy's version. The words around them may not.
    for line in "".join(blocks("text")).splitlines():
        if line.startswith(("Read", "Not ", "Planning round", "Left", "The log", "Active today: 11", "Saved")):
            assert line in printed
    low, high = re.search(r"Cascade probability: \S+ \(95% interval (\S+) to (\S+)\)", printed).groups()
    assert float(low) < CLINIC["CASCADE_PROB"] < float(high)
    assert forecast["planner", 0] == pd.read_csv("today.csv", comment="#")["active"].sum()
    assert forecast["planner", 12] > 3 * forecast["none", 12]
    first, second = lists
    assert len(first) == len(second) == CLINIC["BUDGET"]
    assert len(first & set(CLINIC["CALLED"])) >= 3
    assert not second & {*CLINIC["CALLED"], CLINIC["LEAVER"], CLINIC["AWAY"]}

    pasted = pd.read_csv("log.csv", comment="#").dropna(subset="chance").set_index("person")["chance"]
    assert (
        pasted.equals(pd.read_csv("plan/chances.csv").set_index("person")["chance"][pasted.index]) and len(pasted) == 57
    )

    names = {}
    exec("".join(blocks("python")), names)
    assert names["plan"].instance.cascade_probs[0] == pytest.approx(CLINIC["CASCADE_PROB"], rel=0.2)
    assert names["plan"].lead("random").low > 0


def test_the_page_quotes_the_clinics_files():
    files = {path.name: path.read_text() for path in Path("data/clinic/week2").iterdir()}
    assert blocks("toml") == [files["nrmab.toml"]]
    for block, name in zip(blocks("csv"), ("new-rows.csv", "people.csv"), strict=True):
        assert set(block.splitlines()) < set(files[name].splitlines())


def test_the_clinic_is_what_its_script_writes(tmp_path):
    CLINIC["main"](tmp_path)
    for name in ("contacts.csv", "people.csv", "log.csv", "today.csv", "week2/people.csv", "week2/new-rows.csv"):
        assert Path(name).read_text() == Path("data/clinic", name).read_text()
        assert Path(name).read_text().startswith("# SYNTHETIC")
