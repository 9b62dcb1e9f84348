"""The docs' code runs, and their commands and links exist."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pandas as pd
import pytest

import nrmab_agents

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("data/**/*.md"))]
MARKS = {"README.md": pytest.mark.real_network, "idea-to-paper.md": pytest.mark.slow}
RUN_ELSEWHERE = {"your-own-data.md"}  # By test_tutorial.py.
SLURM_ON_THIS_MACHINE = """
from dask.distributed import LocalCluster

class SLURMCluster(LocalCluster):
    def __init__(self, **slurm):
        super().__init__(n_workers=2, threads_per_worker=1, processes=False, dashboard_address=None)

    def scale(self, jobs):
        pass
"""


def blocks(page, *languages):
    return re.findall(rf"^```(?:{'|'.join(languages)})\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=MARKS.get(page.name, ()))
        for page in PAGES
        if blocks(page, "python") and page.name not in RUN_ELSEWHERE
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_python_blocks_run(page, monkeypatch, tmp_path, short_chains):
    monkeypatch.chdir(tmp_path)
    contacts = pd.DataFrame({"giver": ["A1", "A2"], "taker": ["A2", "A3"], "weight": [0.1, 0.2]})
    contacts.to_csv("contacts.csv", index=False)
    contacts.to_excel("contacts.xlsx", sheet_name="June", index=False)
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)
    if "results" in namespace:
        assert set(namespace["results"].summary()["status"]) == {"ok"}
    if page.name == "idea-to-paper.md":
        nrmab_agents.check_agent(namespace["Mine"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "py") and page.name != "libraries.md"],  # tests/clients runs those.
    ids=lambda page: page.name,
)
def test_py_blocks_run_in_a_process_of_their_own(page, tmp_path):
    (tmp_path / "dask_jobqueue.py").write_text(SLURM_ON_THIS_MACHINE)
    shutil.copy(ROOT / "data" / "clinic" / "log.csv", tmp_path)
    code = "\n".join(blocks(page, "python", "py"))
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_commands_and_their_flags_exist(nrmab):
    lines = [
        line for page in PAGES for block in blocks(page, "sh", "bash") for line in block.replace("\\\n", "").split("\n")
    ]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("nrmab ")]
    assert len(commands) > 10
    for command in commands:
        assert nrmab(*command, "--help").code == 0, command
    assert nrmab("leaderboard", "--no-such-flag", "--help").code == 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.slow
def test_the_notebook_runs(monkeypatch, tmp_path):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(ROOT / "examples" / "tour.ipynb", 4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    assert (
        sum("image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])) == 2
    )
