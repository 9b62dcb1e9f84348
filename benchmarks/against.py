"""This code's speed as a ratio to that of another commit, measured in one run: python benchmarks/against.py COMMIT

Each side is a process with its own checkout, and the two take turns. A ratio is the median over the turns, and is above
1 where this code is quicker. To imitate a processor without AVX-512, set NUMBA_CPU_NAME=haswell and
NUMBA_CPU_FEATURES=+avx2,+bmi2,+fma,+popcnt.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from machine import describe_machine

ROOT = Path(__file__).parents[1]
MILLION = {"id": "nrmab_envs:NRMAB-ScaleFree-v0", "nodes": 10**6, "budget": 10**4}


def stepping(num_envs: int, **arguments: Any) -> Callable[[], object]:
    """An episode in each row, and the step that restarts them."""
    envs: Any = gymnasium.make_vec(num_envs=num_envs, **arguments)
    envs.reset(seed=0)
    masks = [envs.action_space.sample() for _ in range(4)]

    def run() -> None:
        for step in range(31):
            envs.step(masks[step % 4])

    return run


CASES: dict[str, tuple[int, Callable[[], Callable[[], object]]]] = {
    "India, 1,024 rows": (301, lambda: stepping(1024, id="nrmab_envs:NRMAB-India-v0")),
    "Workplace, 1,024 rows": (301, lambda: stepping(1024, id="nrmab_envs:NRMAB-Workplace-v0")),
    "building a million nodes": (11, lambda: lambda: gymnasium.make(**MILLION)),
    "stepping a million nodes": (21, lambda: stepping(1, **MILLION)),
}
"""By name: the number of turns, and what prepares the work that is timed."""


def serve() -> None:
    """Time each case that standard input names."""
    prepared: dict[str, Callable[[], object]] = {}
    for name in map(str.strip, sys.stdin):
        if name not in prepared:
            prepared[name] = CASES[name][1]()
            prepared[name]()
        started = time.perf_counter()
        prepared[name]()
        print(time.perf_counter() - started, flush=True)


def seconds_of(side: Any, name: str) -> float:
    """One turn of a process that `serve`s."""
    print(name, file=side.stdin, flush=True)
    return float(side.stdout.readline())


def first_run(checkout: Path) -> float:
    """The seconds that examples/leaderboard.py takes with no results stored and no code compiled."""
    with tempfile.TemporaryDirectory() as scratch:
        variables = {**os.environ, "PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": scratch}
        command, started = [sys.executable, str(checkout / "examples" / "leaderboard.py")], time.perf_counter()
        subprocess.run(command, cwd=scratch, env=variables, check=True, capture_output=True)
        return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument("--first-run", action="store_true", help="Time examples/leaderboard.py instead, once each.")
    options = parser.parse_args()
    print(describe_machine())
    with tempfile.TemporaryDirectory() as other:
        archive = subprocess.run(["git", "archive", options.commit], cwd=ROOT, check=True, stdout=subprocess.PIPE)
        subprocess.run(["tar", "-x", "-C", other], input=archive.stdout, check=True)
        checkouts = Path(other), ROOT
        if options.first_run:
            then, now = map(first_run, checkouts)
            print(f"The first run takes {now:.0f} s against {then:.0f} s: {then / now:.2f} times as quick.")
            return
        command = [sys.executable, "-c", "import against; against.serve()"]
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        sides = [
            subprocess.Popen(command, cwd=ROOT / "benchmarks", env={**os.environ, "PYTHONPATH": str(each)}, **pipes)
            for each in checkouts
        ]
        for name, (turns, _) in CASES.items():
            then_and_now = np.array([[seconds_of(side, name) for side in sides] for _ in range(turns)])
            print(f"{name}: {np.median(then_and_now[:, 0] / then_and_now[:, 1]):.2f} times as quick", flush=True)
        for side in sides:
            side.communicate()


if __name__ == "__main__":
    main()
