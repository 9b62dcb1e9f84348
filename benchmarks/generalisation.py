"""Does one gnn serve instances and networks that it has never seen? Its gain, as a share of the planner's.

It is trained once, by `nrmab train`, and scored on the leaderboard's instances. The last rows need the real networks.

    python benchmarks/generalisation.py [--seeds 10] [--episodes 50]
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from machine import describe_machine

import nrmab_agents

TRAINING = ("NRMAB-Relapse-v0", "NRMAB-Communities-v0", "NRMAB-Households-v0")
REAL = ("NRMAB-India-v0", "NRMAB-IndiaSpillover-v0", "NRMAB-Workplace-v0")
INSTANCES = 10


def main() -> None:
    """Train, score, and print a table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--episodes", type=int, default=50)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    envs = [*TRAINING, *(f"{name}:profile=relapse" for name in REAL)]

    print(describe_machine(), flush=True)
    with tempfile.TemporaryDirectory() as folder:
        checkpoint = Path(folder) / "gnn.safetensors"
        flags = [*(f"--env={name}" for name in TRAINING), f"--instances={INSTANCES}", f"--out={checkpoint}"]
        subprocess.run([sys.executable, "-m", "nrmab_agents.cli", "train", "gnn", *flags], check=True)
        agents = {"planner": "planner", "gnn": checkpoint}
        results = nrmab_agents.evaluate(envs, agents, **vars(options), out=Path(folder) / "results")
        gains = results.summary().pivot(index="env", columns="agent", values="relative_gain")

    print("\n| scenario | planner | gnn | share |\n|---|--:|--:|--:|")
    for env, row in gains.reindex(envs).iterrows():
        print(f"| {env} | {row.planner:.3f} | {row.gnn:.3f} | {row.gnn / row.planner:.1%} |")


if __name__ == "__main__":
    main()
