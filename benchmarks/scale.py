"""Time and memory at up to a million nodes, with a budget of 1% of the nodes.

Each size runs in a new process, so that its peak memory is its own. Needs the `learn` extra for the gnn's line.
"""

import multiprocessing
import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import gymnasium
import numpy as np
from machine import describe_machine

import nrmab_agents
import nrmab_envs
from nrmab_agents import Task

SCENARIO = "NRMAB-ScaleFree-v0"


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    """The result, and the seconds it took."""
    started = time.perf_counter()
    return function(), time.perf_counter() - started


def peak_memory() -> str:
    """Of this process so far."""
    unit = 1 if sys.platform == "darwin" else 1024
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9:.2f} GB"


def measure(scenario: str, nodes: int) -> str:
    """One row of the table."""
    for name in ("whittle", "planner"):  # Load the compiled code.
        nrmab_agents.make(name).fit(Task(nrmab_envs.make_instance(scenario)))
    env, build = timed(lambda: gymnasium.make(scenario, nodes=nodes, budget=nodes // 100))
    task = Task(env.unwrapped.instance)  # type: ignore[attr-defined]
    whittle, planner = nrmab_agents.make("whittle"), nrmab_agents.make("planner")
    _, whittle_fit = timed(lambda: whittle.fit(task))

    (state, _), steps = env.reset(seed=0), []
    for _ in range(30):
        mask = whittle.act(state[None])[0]
        (state, *_), seconds = timed(lambda mask=mask: env.step(mask))
        steps.append(seconds)
    env_memory = peak_memory()

    _, planner_fit = timed(lambda: planner.fit(task))
    _, decision = timed(lambda: planner.act(state[None]))
    return (
        f"| {scenario.split('-')[1]}, {nodes:,} "
        f"| {build:.2f} s | {1e3 * np.median(steps):.2f} ms | {1e3 * whittle_fit:.1f} ms | {env_memory} "
        f"| {planner_fit:.1f} s | {1e3 * decision:.1f} ms | {peak_memory()} |"
    )


def compare_agents(folder: Path) -> None:
    """Relative gains at 100,000 nodes, for a gnn that has seen only 500."""
    gnn = nrmab_agents.make("gnn")
    gnn.fit(Task(nrmab_envs.make_instance(SCENARIO)))
    gnn.save(folder / "gnn.safetensors")  # type: ignore[attr-defined]
    agents = {"planner": "planner", "gnn trained at 500": folder / "gnn.safetensors", "whittle": "whittle"}
    nrmab_agents.evaluate(f"{SCENARIO}:nodes=100000:budget=1000", agents, seeds=3, episodes=3).show()


def time_reading(folder: Path) -> None:
    """A CSV of a million edges between named people."""
    edges = nrmab_envs.make_instance(SCENARIO, nodes=500_002).edges
    path = folder / "edges.csv"
    np.savetxt(path, edges, "p%d,p%d", header="source,target", comments="")
    graph, seconds = timed(lambda: nrmab_envs.read_network(path))
    print(f"\nread_network: {graph.number_of_edges():,} edges of CSV in {seconds:.1f} s")


if __name__ == "__main__":
    print(describe_machine())
    print("\n| nodes | build | step | whittle fit | peak memory | planner fit | planner decision | with planner |")
    print("|--:" * 8 + "|")
    others = ("NRMAB-Followers-v0", 1_000_000), ("NRMAB-Households-v0", 100_000)
    for case in [*((SCENARIO, 10**power) for power in (4, 5, 6)), *others]:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            print(pool.apply(measure, case), flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        time_reading(Path(scratch))
        compare_agents(Path(scratch))
