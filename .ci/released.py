"""The steps of .ci/released. `store` runs on a release, and the others on this code."""

import json
import os
import re
import shlex
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import nrmab_agents
import nrmab_envs

LEARNERS = ("dqn", "gnn", "ppo", "tabular")
STATES = np.random.default_rng(0).integers(2, size=(200, 10))


def store() -> None:
    assert "installed" in Path(nrmab_envs.__file__).parts
    instance = nrmab_envs.make_instance("NRMAB-Tiny-v0")
    instance.save("tiny.nrmab")
    for name in LEARNERS:
        learner = nrmab_agents.make(name, steps=10)
        learner.fit(nrmab_agents.Task(instance))
        learner.save(f"{name}.safetensors")
        np.save(name, learner.act(STATES))
    nrmab_agents.evaluate("NRMAB-Tiny-v0", ["degree", "planner"], 2, 3, out="results", workers=1)
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"round": np.arange(200) // 10, "person": np.arange(200) % 10})
    fitted = nrmab_agents.estimate(instance, log.assign(active=rng.integers(2, size=200), treated=0))
    fitted.instance.save("estimate.nrmab")
    np.save("estimate", fitted.instance.transitions)
    Path("warnings.json").write_text(
        json.dumps(list(fitted.warnings) if getattr(fitted.instance, "attachments", None) else [])
    )


def open_stored() -> None:
    assert nrmab_envs.Instance.load("tiny.nrmab") == nrmab_envs.make_instance("NRMAB-Tiny-v0")
    for name in LEARNERS:
        np.testing.assert_array_equal(nrmab_agents.load(f"{name}.safetensors").act(STATES), np.load(f"{name}.npy"))
    nrmab_agents.Results.load("results").save("again")
    for table in ("summary.csv", "episodes.csv"):
        then = pd.read_csv(f"results/{table}")
        pd.testing.assert_frame_equal(pd.read_csv(f"again/{table}")[then.columns], then)
    np.testing.assert_array_equal(nrmab_envs.Instance.load("estimate.nrmab").transitions, np.load("estimate.npy"))
    with warnings.catch_warnings(action="ignore"):
        plan = nrmab_agents.plan(graph="estimate.nrmab", horizon=1)
    assert set(json.loads(Path("warnings.json").read_text())) <= set(plan.warnings)
    print("Its instance, estimate, checkpoints and results open whole.")


def run_manual(root: Path) -> None:
    """Run every Python block and the tutorial's commands, and check that all other commands still parse."""
    from nrmab_agents.cli import main

    os.chdir(root := root.resolve())
    contacts = pd.DataFrame({"giver": ["A1", "A2"], "taker": ["A2", "A3"], "weight": [0.1, 0.2]})
    contacts.to_csv("contacts.csv", index=False)
    contacts.to_excel("contacts.xlsx", sheet_name="June", index=False)
    for page in [Path("README.md"), *sorted(Path("docs").glob("*.md"))]:
        namespace, text = {"__name__": "__main__"}, page.read_text("utf-8")
        for language, block in re.findall(r"^```(python|sh|bash)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
            if language == "python":
                try:
                    exec(compile(block, page.name, "exec"), namespace)
                except nrmab_envs.NetworkUnavailableError as error:
                    print(f"Skipped a block of {page}: {error}")
                continue
            is_tutorial = page.name == "your-own-data.md"
            for line in filter(str.strip, block.replace("\\\n", "").splitlines()):
                if line.startswith("nrmab "):
                    try:
                        main([*shlex.split(line, comments=True)[1:], *([] if is_tutorial else ["--help"])])
                    except SystemExit as stop:
                        assert not stop.code, line
                elif is_tutorial and line.startswith("cd "):
                    os.chdir(line.removeprefix("cd "))
                elif is_tutorial:
                    subprocess.run(line, shell=True, check=True)
        os.chdir(root)
    print("Its manual's code runs.")


if __name__ == "__main__":
    {"store": store, "open": open_stored, "manual": lambda: run_manual(Path(sys.argv[2]))}[sys.argv[1]]()
