"""How often the replay's 95% intervals hold the truth, on simulated logs in which staff choose in several ways.

    python benchmarks/replay_coverage.py [--logs 50]

The truth is the mean of what treatment really adds, over the very people and rounds that each row compares. Every other
log is of Dropout's people with no contacts, and the rest are of Households, with its cascade.
"""

import argparse
import dataclasses
import multiprocessing
import os
import warnings
from typing import Any
from unittest import mock

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd

import nrmab_agents
from nrmab_agents.analysis.estimate.trial import Trial
from nrmab_agents.analysis.plan.lottery import Lottery
from nrmab_envs import Instance, make_instance
from nrmab_envs.checks import Floats
from nrmab_envs.gym.actions import top_k
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator
from nrmab_envs.streaks import transitions_at

PEOPLE, BUDGET, ROUNDS, REPEATS = 150, 30, 30, 200
DESIGNS = ("at random", "the inactive favoured", "our list, with a lottery", "at random, with no effect")


def world(seed: int, design: str) -> Instance:
    """The truth."""
    scenario, cascade_prob = ("NRMAB-Households-v0", 0.04) if seed % 2 else ("NRMAB-Dropout-v0", 0)
    truth = make_instance(scenario, instance_seed=seed, nodes=PEOPLE, budget=BUDGET, cascade_prob=cascade_prob)
    if "no effect" in design:
        truth = dataclasses.replace(
            truth, transitions=truth.transitions[..., [0, 0]] + [[0.05], [0]] * (truth.transitions[..., :1] < 0.5)
        )
    return dataclasses.replace(truth, values=np.ones(PEOPLE), start=0.5)


def play(truth: Instance, design: str, seed: int) -> tuple[pd.DataFrame, Floats]:
    """A log, and (T − 1, n) what treating each person in each round would really have added for them."""
    rng, episode, nodes = np.random.default_rng(seed), Episodes(Simulator(truth), [seed]), np.arange(truth.n)
    planner, lottery = nrmab_agents.make("planner", effort=0.1), Lottery(0.2, BUDGET, np.zeros(truth.n, int))
    planner.fit(nrmab_agents.Task(truth, seed))
    rows, gains = [], []
    for t in range(ROUNDS):
        states, streaks = episode.states, episode.streaks
        row = {"round": t, "person": nodes, "active": states[0]}
        if "lottery" in design:
            chances = lottery.chances(planner.decide(nrmab_agents.View(0, states, streaks=streaks)), episode.eligible)
            masks, row["chance"] = lottery.draw(chances, rng), chances[0]
        else:
            masks = top_k(rng.gumbel(size=states.shape) - 1.2 * states * ("inactive" in design), BUDGET)
        rows.append(pd.DataFrame(row | {"treated": masks[0]}))

        # Treatment counts unless another's state would have reached the person anyway.
        own = transitions_at(truth, None if streaks is None else streaks[0, :, None].repeat(2, 1))[nodes, states[0]]
        again = [np.repeat(each, REPEATS, axis=0) for each in (states, masks, streaks) if each is not None]
        keys = rng.integers(2**63, size=REPEATS, dtype=np.uint64)
        after, _ = episode.simulator.step(*again[:2], keys, np.zeros(REPEATS, int), *again[2:])
        unreached = (1 - after.mean(axis=0)) / (1 - own[nodes, masks[0]]) if truth.cascade_probs.any() else 1
        gains.append((own[:, 1] - own[:, 0]) * unreached)
        episode.step(masks)
    return pd.concat(rows), np.array(gains[:-1])


def measure(design: str, seed: int) -> dict[str, Any]:
    """What the replay of one log says, against the truth."""
    warnings.simplefilter("ignore")
    log, gains = play(truth := world(seed, design), design, seed)
    compare, truths = Trial.compare, {}

    def noting(trial: Trial, outcomes: Floats, weights: Any) -> Any:
        if found := compare(trial, outcomes, weights):
            truths[found.estimate] = np.average(gains, weights=weights * trial.by_chance)
        return found

    with mock.patch.object(Trial, "compare", noting):
        fitted = nrmab_agents.estimate(truth if truth.cascade_probs.any() else None, log, budget=BUDGET, seed=seed)
    codes = {finding.code for finding in fitted.findings}
    row: dict[str, Any] = {"treating": design, "replayed": fitted.replay is not None}
    if fitted.replay is not None:
        row |= {rule: low <= truths[gain] <= high for rule, (gain, low, high, _) in fitted.replay.dropna().iterrows()}
        row["gain claimed"] = fitted.replay.loc["plan", "low"] > 0
    return row | {code: code in codes for code in ("promise-missed", "lasting-effect-differs")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--logs", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=0)
    given = parser.parse_args()
    cases = [(design, given.first_seed + seed) for design in DESIGNS for seed in range(given.logs)]
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        table = pd.DataFrame(pool.starmap(measure, cases, 1)).set_index("treating").astype(float)
    print(
        f"{given.logs} logs of {PEOPLE} people × {ROUNDS} rounds. From plan to random: intervals that held the truth."
    )
    print(table.groupby("treating", sort=False).mean().to_string(float_format="{:.0%}".format))


if __name__ == "__main__":
    main()
