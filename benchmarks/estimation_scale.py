"""Time and memory of `nrmab estimate` on a large log, from the CSV files to the saved model.

The command runs in a new process, after a small run that compiles its code.

    python benchmarks/estimation_scale.py [--people 100000] [--profile paper] [--missing 0.1]
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from machine import describe_machine


def write_files(folder: Path, people: int, rounds: int, profile: str, missing: float) -> None:
    """A scale-free network and its log, in which 1% of the people are treated at random in each round."""
    import numpy as np
    import pandas as pd
    from false_alarms import play

    from nrmab_envs import make_instance

    truth = make_instance("NRMAB-ScaleFree-v0", nodes=people, budget=people // 100, profile=profile)
    log, names = play(truth, rounds, seed=0, missing=missing), np.array([f"p{node}" for node in range(people)], object)
    pd.DataFrame(names[truth.edges], columns=["source", "target"]).to_csv(folder / "contacts.csv", index=False)
    rows = np.nonzero(log.active >= 0)
    columns = {"round": rows[0], "person": names[rows[1]], "active": log.active[rows], "treated": log.treated[rows]}
    pd.DataFrame(columns).to_csv(folder / "log.csv", index=False)


def measure(people: int, rounds: int, profile: str, missing: float, quiet: bool = False) -> str:
    """One run of the command."""
    with tempfile.TemporaryDirectory() as folder:
        # A child's peak memory starts from its parent's, so the files are made in another process.
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            pool.apply(write_files, (Path(folder), people, rounds, profile, missing))
        command = [sys.executable, "-m", "nrmab_agents.cli", "estimate", "--graph", "contacts.csv", "--log", "log.csv"]
        started, output = time.perf_counter(), subprocess.DEVNULL if quiet else None
        _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder, stdout=output, stderr=output).pid, 0)
        seconds = time.perf_counter() - started
    if status:
        sys.exit("nrmab estimate failed.")
    gigabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return f"{seconds:.0f} s ({usage.ru_utime + usage.ru_stime:.0f} CPU s), {gigabytes:.2f} GB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--people", type=int, default=100_000)
    parser.add_argument("--rounds", type=int, default=52)
    parser.add_argument("--profile", default="spillover", help="with paper most people are active, which is slower")
    parser.add_argument("--missing", type=float, default=0, help="the share of the log's rows to drop")
    given = parser.parse_args()

    measure(200, 20, "spillover", 0, quiet=True)
    figures = measure(given.people, given.rounds, given.profile, given.missing)
    print(f"\n{describe_machine()}\n{given.people:,} people, {given.rounds} rounds, {given.profile}: {figures}")


if __name__ == "__main__":
    main()
