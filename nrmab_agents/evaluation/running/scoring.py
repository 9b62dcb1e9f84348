"""Fitting an agent and playing it against the evaluation coins. The agent supplies masks, and nothing else."""

import time

import numpy as np

from nrmab_agents.agent import Agent, Task
from nrmab_agents.evaluation.describing.job_result import JobResult
from nrmab_agents.planners.exact import MOST_NODES, bits_of, numbers_of
from nrmab_envs import checks
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator

FINAL_ROUNDS = 10
MOST_SEED = 2**30
MOST_EPISODES = 10**7

# A batch's size follows from the instance alone, and not from the memory that happens to be free, because an agent's
# random choices can depend on it. This many cells make a float64 array of 64 MB.
CELLS_IN_A_BATCH = 1 << 23


def episode_seeds(seed: int, episodes: int) -> range:
    """The `reset` seeds of an instance's evaluation episodes. Agents' own episodes have seeds below 2^63."""
    first = 2**63 + (seed << 32)
    return range(first, first + episodes)


def score(agent: Agent, task: Task, episodes: int) -> JobResult:
    """Fit the agent to the task, then play `episodes` episodes."""
    # All that decides the score is taken from the task before the agent has had it.
    simulator, n, horizon = Simulator(task.instance), task.instance.n, task.horizon
    discounts = task.instance.discount ** np.arange(horizon)
    seeds = episode_seeds(task.seed, episodes)

    started = time.perf_counter()
    agent.fit(task)
    fit_seconds, deciding = time.perf_counter() - started, 0.0

    rewards, active = np.empty((2, episodes, horizon))
    batch = max(1, CELLS_IN_A_BATCH // n)
    for first in range(0, episodes, batch):
        rows = slice(first, first + batch)
        playing = Episodes(simulator, seeds[rows])
        for round_number in range(horizon):
            states = playing.states.copy()
            started = time.perf_counter()
            masks = agent.act(states)
            deciding += time.perf_counter() - started
            rewards[rows, round_number] = playing.step(checks.bits("act's result", masks, playing.states.shape))
            active[rows, round_number] = playing.states.mean(axis=1)

    return JobResult(
        episodes={
            "cumulative_reward": rewards.sum(axis=1).tolist(),
            "discounted_reward": (rewards * discounts).sum(axis=1).tolist(),
            "active_fraction": active.mean(axis=1).tolist(),
            "final_active_fraction": active[:, -FINAL_ROUNDS:].mean(axis=1).tolist(),
        },
        active_mean=active.mean(axis=0).tolist(),
        active_variance=active.var(axis=0).tolist(),
        fit_seconds=fit_seconds,
        decision_seconds=deciding / rewards.size,
        # Only where it takes no more decisions than the episodes did.
        policy=_whole_policy(agent, n) if n <= MOST_NODES and 2**n <= rewards.size else [],
    )


def _whole_policy(agent: Agent, n: int) -> list[int]:
    """The agent's answer to every state, from which its exact value follows. An agent may refuse and keep its score."""
    try:
        masks = agent.act(bits_of(np.arange(2**n), n))
        return numbers_of(checks.bits("act's result", masks, (2**n, n))).tolist()
    except Exception:
        return []
