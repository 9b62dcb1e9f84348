"""How well `estimate` recovers a known model from a simulated log, and how good a plan from the estimate is.

Each seed draws an instance, logs it under random treatment, and fits the log. A planner that knows only the estimate
and one that knows the truth then play the true instance on the same coins.

    python benchmarks/estimation.py [--missing 0.3]
"""

import argparse
import time
import warnings

import gymnasium
import numpy as np
import pandas as pd

import nrmab_agents
from nrmab_envs import Instance, make_instance

TRANSITIONS = ["p00", "p01", "p10", "p11"]


def simulate_log(truth: Instance, rounds: int, missing: float, seed: int) -> pd.DataFrame:
    """One long episode under random treatment, with a share of its rows lost at random."""
    env, rng = gymnasium.make("NRMAB-v0", instance=truth, horizon=rounds), np.random.default_rng(seed)
    state, _ = env.reset(seed=seed)
    rows = []
    for number in range(rounds):
        mask = (rng.permutation(truth.n) < truth.budget).astype(np.int8)
        rows.append(pd.DataFrame({"round": number, "person": list(truth.labels), "active": state, "treated": mask}))
        state, *_ = env.step(mask)
    return pd.concat(rows).sample(frac=1 - missing, random_state=rng)


def reward(name: str, believed: Instance, truth: Instance, episodes: int, seed: int) -> float:
    """The reward a round on `truth` of an agent that was fitted to `believed`."""
    agent = nrmab_agents.make(name)
    agent.fit(nrmab_agents.Task(believed, seed))
    envs = gymnasium.make_vec("NRMAB-v0", episodes, instance=truth)
    states, _ = envs.reset(seed=10**6 * (seed + 1))
    rewards = []
    for _ in range(agent.task.horizon):
        states, earned, *_ = envs.step(agent.act(states))
        rewards.append(earned)
    return float(np.mean(rewards))


def measure(truth: Instance, rounds: int, missing: float, episodes: int, seed: int) -> dict[str, float]:
    """The figures of one seed. Those named after a parameter are the shares of its intervals that hold the truth."""
    log = simulate_log(truth, rounds, missing, seed)
    blank = Instance(
        truth.edges, 0, np.zeros((truth.n, 2, 2)), truth.values, truth.budget, truth.discount, truth.labels
    )
    started = time.process_time()
    fitted = nrmab_agents.estimate(blank, log, seed=seed)
    seconds = time.process_time() - started

    cascade_prob, (low, high) = truth.cascade_probs.mean(), fitted.cascade_interval
    figures = {"estimate": fitted.cascade_prob, "error": fitted.cascade_prob / cascade_prob - 1}
    if episodes:
        plays = [("none", truth), ("planner", truth), ("planner", fitted.instance)]
        none, best, ours = (reward(*play, truth, episodes, seed) for play in plays)
        figures["gain kept"] = (ours - none) / (best - none)
    figures["cascade"] = float(low <= cascade_prob <= high)
    for name, true in zip(TRANSITIONS, truth.transitions.reshape(-1, 4).T, strict=True):
        figures[name] = ((fitted.people[f"{name}_low"] <= true) & (true <= fitted.people[f"{name}_high"])).mean()
    return figures | {"warnings": len(fitted.warnings), "seconds": seconds}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--env", default="NRMAB-IndiaSpillover-v0")
    parser.add_argument("--rounds", type=int, default=200)
    parser.add_argument("--missing", type=float, default=0, help="the share of the log's rows to drop")
    parser.add_argument("--episodes", type=int, default=100, help="to score each plan on; 0 leaves plans out")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    given = parser.parse_args()

    warnings.filterwarnings("ignore", category=UserWarning)  # The table counts them.
    rows = {
        seed: measure(make_instance(given.env, instance_seed=seed), given.rounds, given.missing, given.episodes, seed)
        for seed in range(given.first_seed, given.first_seed + given.seeds)
    }
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(f"{given.env}, {given.rounds} rounds, {given.missing:.0%} of rows missing. From cascade to p11: coverage.")
    print(pd.concat([table, table.agg(["mean", "min", "max"])]).to_string(float_format="{:.4f}".format))


if __name__ == "__main__":
    main()
