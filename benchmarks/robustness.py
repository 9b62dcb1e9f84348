"""The planner's gain as a share of the best rival's, on many kinds of network, and of the optimum's on small ones.

The rivals are whittle, degree, lrie and lookahead, on the same coins.

    python benchmarks/robustness.py [--only infection] [--episodes 50] [--small 60]
"""

import argparse
import multiprocessing
import os
import warnings

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import gymnasium
import networkx as nx
import numpy as np
import pandas as pd
from robustness_settings import SETTINGS, WAYS, Setting, turned
from scipy import stats

import nrmab_agents
from nrmab_agents import Task
from nrmab_agents.planners.exact import ExactModel
from nrmab_envs import Instance, make_instance
from nrmab_envs.checks import Floats

RIVALS = ("whittle", "degree", "lrie", "lookahead")
SEEDS, BLOCKS = (0, 1), 5

warnings.filterwarnings("ignore", "Treatment lowers")


def rewards(name: str, instances: list[Instance], episodes: int) -> Floats:
    """The mean reward a round in each block of episodes of each instance."""
    blocks = []
    for seed, instance in zip(SEEDS, instances, strict=True):
        agent, envs = nrmab_agents.make(name), gymnasium.make_vec("NRMAB-v0", episodes, instance=instance)
        agent.fit(Task(instance, seed))
        (states, _), total = envs.reset(seed=1000 * (seed + 1)), np.zeros(episodes)
        for t in range(30):
            masks = agent.decide(nrmab_agents.View(t, states))
            states, reward, *_ = envs.step(masks)
            total += reward / 30
        blocks += total.reshape(BLOCKS, -1).mean(axis=1).tolist()
    return np.array(blocks)


def compare(setting: Setting, episodes: int) -> dict[str, object]:
    """The planner's share of the best rival's gain, with the half-width of its paired 95% interval."""
    instances = [setting.instance(seed) for seed in SEEDS]
    none = rewards("none", instances, episodes)
    gains = {name: rewards(name, instances, episodes) - none for name in RIVALS}
    best, planner = max(gains, key=lambda name: gains[name].mean()), rewards("planner", instances, episodes) - none
    unit = gains[best].mean()
    return {
        "setting": str(setting),
        "best rival": best,
        "share": planner.mean() / unit,
        "±": stats.t.ppf(0.975, len(none) - 1) * stats.sem(planner - gains[best]) / unit,
    }


def share_of_optimal(way: str, seed: int) -> float:
    """By exact evaluation from the all-inactive state, on a random instance of 3 to 10 nodes."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 11))
    graphs = (
        nx.gnp_random_graph(n, rng.uniform(0.15, 0.8), seed=seed),
        nx.complete_graph(n),
        nx.disjoint_union(nx.complete_graph(n // 2), nx.complete_graph(n - n // 2)),
        nx.star_graph(n - 1),
        nx.path_graph(n),
    )
    instance = make_instance(
        graph=graphs[seed % 5],
        profile="outbreak" if "infection" in way else ("paper", "spillover", "relapse")[seed % 3],
        cascade_prob=rng.choice([0.02, 0.05, 0.12, 0.25, 0.5, 0.8]),
        budget=int(rng.integers(1, min(n, 4))),
        discount=rng.choice([0.8, 0.95]),
        instance_seed=seed,
    )
    instance = turned(instance, way, rng)
    model, values = ExactModel(instance), []
    for name in ("none", "planner", "optimal"):
        agent = nrmab_agents.make(name)
        agent.fit(Task(instance, seed))
        values.append(model.policy_values(agent.act(model.states))[0])
    return (values[1] - values[0]) / (values[2] - values[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="Words in the names of the settings to run.")
    parser.add_argument("--small", type=int, default=60, help="How many small instances of each kind of cascade.")
    parser.add_argument("--episodes", type=int, default=50, help="For each instance: a multiple of 5.")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    with multiprocessing.get_context("spawn").Pool(options.workers) as pool:
        chosen = [setting for setting in SETTINGS if options.only in str(setting)]
        table = pd.DataFrame(pool.starmap(compare, [(each, options.episodes) for each in chosen], 1)).sort_values(
            "share"
        )
        print(table.to_string(index=False, float_format="{:.3f}".format))
        print(f"\n{len(table)} settings: worst {table['share'].min():.1%}, mean {table['share'].mean():.1%}.")
        print(f"{(table['share'] + table['±'] < 0.98).sum()} are significantly below 98%.", flush=True)
        for way in WAYS if options.small else ():
            shares = np.array(pool.starmap(share_of_optimal, [(way, seed) for seed in range(options.small)], 1))
            print(f"Small instances, {way}: {shares.mean():.2%} of the optimal gain, and {shares.min():.2%} at worst.")


if __name__ == "__main__":
    main()
