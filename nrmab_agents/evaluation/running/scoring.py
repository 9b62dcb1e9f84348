"""Fitting an agent and playing it on the evaluation episodes. It is shown views and returns masks, and that is all."""

import dataclasses
import time

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.agent import Agent, Task, view_of
from nrmab_agents.contract import decider, task_for
from nrmab_agents.evaluation.jobs.job import FINAL_ROUNDS, LATE_ROUNDS, JobResult, episode_seeds, storable
from nrmab_envs import checks
from nrmab_envs.checks import Floats
from nrmab_envs.instance import group_codes
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator

# A batch's size follows from the instance alone, and not from the memory that happens to be free, because an agent's
# random choices can depend on it. This many cells make a float64 array of 64 MB.
CELLS_IN_A_BATCH = 1 << 23


def score(agent: Agent, task: Task, episodes: int) -> JobResult:
    """Fit the agent to as much of the task as the rules allow, then play `episodes` episodes under them."""
    # All that decides the score is taken from the task before the agent has had it.
    instance, horizon, rules = task.instance, task.horizon, dataclasses.replace(task.rules)
    simulator, n, discounts = Simulator(instance), instance.n, instance.discount ** np.arange(horizon)
    seeds = episode_seeds(task.seed, episodes)
    names, codes = group_codes(instance) if instance.groups is not None else ((), None)
    given = task_for(agent, task)

    started = time.perf_counter()
    agent.fit(given)
    fit_seconds, deciding, decide = time.perf_counter() - started, 0.0, decider(agent)

    rewards, active = np.empty((2, episodes, horizon))
    never_treated = np.empty(episodes)
    times_active, times_treated = np.zeros((2, n), np.int64)
    batch = max(1, CELLS_IN_A_BATCH // n)
    for first in range(0, episodes, batch):
        rows = slice(first, first + batch)
        playing = Episodes(simulator, seeds[rows], rules)
        ever_treated = np.zeros_like(playing.states)
        for round_number in range(horizon):
            view = view_of(playing)
            started = time.perf_counter()
            answer = decide(view)
            deciding += time.perf_counter() - started
            masks = checks.bits("the agent's masks", answer, playing.states.shape)
            rewards[rows, round_number] = playing.step(masks)
            active[rows, round_number] = playing.states.mean(axis=1)
            times_active += playing.states.sum(axis=0)
            times_treated += masks.sum(axis=0)
            ever_treated |= masks
        never_treated[rows] = 1 - ever_treated.mean(axis=1)

    measures = {"fit_seconds": fit_seconds, "decision_seconds": deciding / rewards.size}
    groups = {} if codes is None else _by_group(codes, times_active / rewards.size, times_treated)
    if groups:
        shares = groups["active_fraction"]
        measures |= {"worst_group_active_fraction": float(shares.min()), "group_gini": gini(shares)}
    by_episode = {
        "cumulative_reward": rewards.sum(axis=1),
        "discounted_reward": (rewards * discounts).sum(axis=1),
        "active_fraction": active.mean(axis=1),
        "final_active_fraction": active[:, -FINAL_ROUNDS:].mean(axis=1),
        "late_reward_per_step": rewards[:, -LATE_ROUNDS:].mean(axis=1),
        "never_treated_fraction": never_treated,
    }
    by_round = {
        "active_mean": active.mean(axis=0),
        "active_variance": active.var(axis=0),
        "reward": rewards.mean(axis=0),
    }
    return JobResult(
        measures=measures,
        episodes=_as_lists(by_episode),
        rounds=_as_lists(by_round),
        groups=_as_lists(groups),
        group_names=[storable(name) for name in names],
        informed=rules.hidden_model and given is task,
    )


def gini(shares: Floats) -> float:
    """The Gini coefficient: half the mean difference between two entries, over their mean. 0 if all are equal."""
    count, total = len(shares), shares.sum()
    return float((2 * np.arange(count) + 1 - count) @ np.sort(shares) / (count * total)) if total else 0.0


def whole_policy(agent: Agent, n: int) -> list[int]:
    """The agent's mask for each of the 2^n states, as numbers. It is empty for an agent that needs more than states."""
    from nrmab_agents.planners.exact import bits_of, numbers_of

    try:
        masks = agent.act(bits_of(np.arange(2**n), n))
        return numbers_of(checks.bits("the agent's masks", masks, (2**n, n))).tolist()
    except Exception:
        return []


def _by_group(codes: NDArray[np.int64], active_share: Floats, times_treated: NDArray[np.int64]) -> dict[str, Floats]:
    """(groups,) measures, from each node's (n,) group, share of rounds active and number of treatments."""
    sizes = np.bincount(codes).astype(float)
    return {
        "nodes": sizes,
        "active_fraction": np.bincount(codes, active_share) / sizes,
        "treatment_share": np.bincount(codes, times_treated) / max(1, times_treated.sum()),
    }


def _as_lists(arrays: dict[str, Floats]) -> dict[str, list[float]]:
    return {name: array.tolist() for name, array in arrays.items()}
