"""Influence maximisation on NetHEPT, the field's usual test: how far do 50 seeds reach in one cascade?

    python benchmarks/influence.py

CyNetDiff scores every set of seeds on the real, directed network. Times are of `fit` and one choice, as the best of
several turns. Then, on Followers, the planner is set against one that is told that the graph is undirected.

Needs the `dev` extra.
"""

import array
import dataclasses
import time
import tomllib
from pathlib import Path

import numpy as np
from cynetdiff.models import IndependentCascadeModel
from machine import describe_machine

import nrmab_agents
from nrmab_agents.planners.planner import Planner
from nrmab_envs import Instance, make_instance
from nrmab_envs.networks.downloads import Download, fetch
from nrmab_envs.simulation.spread import Spread

SEEDS, CASCADES, TURNS = 50, 20_000, 3


def nethept() -> Instance:
    """The network, in which treatment alone makes a node active."""
    entry = tomllib.loads(Path(__file__).with_name("trials.toml").read_text("utf-8"))["nethept"]
    rows = np.loadtxt(fetch(Download(**entry)), skiprows=1)
    rows, n = rows[rows[:, 0] != rows[:, 1]], int(rows[:, :2].max()) + 1
    return Instance(rows[:, :2], rows[:, 2], np.tile([0, 1], (n, 2, 1)), np.ones(n), SEEDS, directed=True)


def choose(name: str, instance: Instance) -> tuple[list[int], float]:
    """An agent's seeds, and the seconds that it took."""
    agent, started = nrmab_agents.make(name), time.perf_counter()
    agent.fit(nrmab_agents.Task(instance, horizon=1))
    mask = agent.act(np.zeros((1, instance.n), np.int8))
    return np.flatnonzero(mask).tolist(), time.perf_counter() - started


def reach(instance: Instance, seeds: list[int]) -> tuple[float, float]:
    """The mean number of nodes that end active, and the half-width of its 95% interval."""
    arcs, sizes = Spread.of(instance).matrix(instance.cascade_probs), []
    starts, targets = array.array("I", arcs.indptr[:-1]), array.array("I", arcs.indices)
    model = IndependentCascadeModel(starts, targets, activation_probs=array.array("f", arcs.data), rng=0)
    model.set_seeds(seeds)
    for _ in range(CASCADES):
        model.reset_model()
        model.advance_until_completion()
        sizes.append(model.get_num_activated_nodes())
    return float(np.mean(sizes)), 1.96 * float(np.std(sizes)) / CASCADES**0.5


class BlindPlanner(Planner):
    """Takes every edge to pass both ways."""

    def fit(self, task: nrmab_agents.Task) -> None:
        super().fit(dataclasses.replace(task, instance=make_instance(instance=task.instance, directed=False)))


def main() -> None:
    """Print a row for each contestant."""
    directed = nethept()
    undirected = make_instance(instance=directed, directed=False)
    contestants = {
        "`lookahead`": ("lookahead", directed),
        "`lookahead`, told that it is undirected": ("lookahead", undirected),
        "the same, with a chance of 0.1 on every edge": (
            "lookahead",
            dataclasses.replace(undirected, cascade_probs=0.1),
        ),
        "`degree`": ("degree", directed),
    }
    turns = [{label: choose(*contestant) for label, contestant in contestants.items()} for _ in range(TURNS)]
    print(f"{describe_machine()}\n\n| agent | nodes reached | seconds |\n|---|--:|--:|")
    for label, (seeds, _) in turns[0].items():
        mean, half_width = reach(directed, seeds)
        print(f"| {label} | {mean:,.0f} ± {half_width:.0f} | {min(turn[label][1] for turn in turns):.2f} |")
    results = nrmab_agents.evaluate("NRMAB-Followers-v0", {"planner": "planner", "blind": BlindPlanner})
    print("", results.summary()[["agent", "relative_gain", "relative_gain_low", "relative_gain_high"]], sep="\n")


if __name__ == "__main__":
    main()
