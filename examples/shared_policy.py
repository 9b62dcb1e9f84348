"""Train one policy for all nodes on the PettingZoo env, and compare it with the agent `random`.

A node asks for treatment when a weighted sum of what it sees is above zero. The cross-entropy method learns the
weights from the team's reward, so nodes learn to hold back when others would make better use of the budget.
"""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from numpy.typing import NDArray

import nrmab_agents
import nrmab_envs

GENERATIONS, CANDIDATES, ELITE = 12, 40, 6
TEST_SEEDS = range(1000, 1030)

Array = NDArray[np.floating]

env = nrmab_envs.parallel_env("NRMAB-Relapse-v0", nodes=100, budget=3, reward="team")


def shared_policy(weights: Array, observations: Array) -> Array:
    """Who asks. Each node's answer depends on its own row of `observations` alone."""
    return (observations - 0.5) @ weights[1:] + weights[0] > 0


def reward_per_step(policy: Callable[[Array], Array], seeds: Iterable[int]) -> float:
    """The team's mean reward over one episode for each seed."""
    earned = []
    for seed in seeds:
        observations, _ = env.reset(seed=seed)
        while env.agents:
            requests = policy(np.array([observations[agent] for agent in env.agents])).astype(int).tolist()
            observations, rewards, *_ = env.step(dict(zip(env.agents, requests, strict=True)))
            earned.append(rewards["node_0"])
    return float(np.mean(earned))


def train(rng: np.random.Generator) -> Array:
    """The bias, then a weight for each feature."""
    mean, spread = np.zeros(1 + len(env.features)), np.ones(1 + len(env.features))
    for generation in range(GENERATIONS):
        candidates = rng.normal(mean, spread, (CANDIDATES, len(mean)))
        # Candidates that share a seed meet the same coins, so one episode is enough to rank them.
        scores = [reward_per_step(partial(shared_policy, weights), [generation]) for weights in candidates]
        elite = candidates[np.argsort(scores)[-ELITE:]]
        mean, spread = elite.mean(axis=0), elite.std(axis=0) + 0.3  # The extra spread keeps the search from stalling.
    return mean


if __name__ == "__main__":
    trained = partial(shared_policy, train(np.random.default_rng(0)))
    random = nrmab_agents.make("random")
    random.fit(nrmab_agents.Task(env.instance))
    print(f"Reward per step over {len(TEST_SEEDS)} new episodes")
    print(f"shared policy: {reward_per_step(trained, TEST_SEEDS):.1f}")
    print(f"random: {reward_per_step(lambda _: random.act(env.state()[None])[0], TEST_SEEDS):.1f}")
