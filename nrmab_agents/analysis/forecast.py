"""The coming rounds under several policies, simulated on the same coins."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from nrmab_agents.agent import Agent
from nrmab_envs import Instance
from nrmab_envs.checks import Bits, Floats
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator


@dataclass(frozen=True)
class Forecast:
    """For each policy, (episodes, 1 + horizon) arrays whose first column is today.

    Attributes:
        active: how many nodes are active.
        rewards: their total value.
    """

    active: dict[str, Floats]
    rewards: dict[str, Floats]

    def table(self) -> pd.DataFrame:
        """A row for each policy and round: the means, and the ranges that hold 90% of the episodes."""
        tables = []
        for policy in self.active:
            table = pd.DataFrame({"policy": policy, "round": range(self.active[policy].shape[1])})
            for name, outcomes in (("active", self.active[policy]), ("reward", self.rewards[policy])):
                table[name] = outcomes.mean(axis=0)
                table[f"{name}_low"], table[f"{name}_high"] = np.quantile(outcomes, [0.05, 0.95], axis=0)
            tables.append(table)
        return pd.concat(tables, ignore_index=True)

    def lead(self, policy: str, other: str) -> tuple[float, float, float]:
        """How much more `policy` earns a round than `other` on average, and the 95% interval of that mean."""
        leads = (self.rewards[policy] - self.rewards[other])[:, 1:].mean(axis=1)
        reach = stdtrit(len(leads) - 1, 0.975) * leads.std(ddof=1) / np.sqrt(len(leads))
        return leads.mean(), leads.mean() - reach, leads.mean() + reach


def forecast(
    instance: Instance, state: Bits, agents: Mapping[str, Agent], horizon: int, rng: np.random.Generator
) -> Forecast:
    """Play fitted `agents` from `state` (n,). Each chooses afresh in every round."""
    episodes = int(np.clip(2_000_000 // (instance.n + len(instance.edges)), 40, 400))
    simulator, seeds = Simulator(instance), rng.integers(2**63, size=episodes).tolist()
    outcomes = Forecast({}, {})
    for policy, agent in agents.items():
        playing = Episodes(simulator, seeds)
        playing.restart(np.ones(episodes, bool), state)
        active, rewards = [playing.states.sum(axis=1)], [playing.states @ instance.values]
        for _ in range(horizon):
            rewards.append(playing.step(np.ascontiguousarray(agent.act(playing.states), np.int8)))
            active.append(playing.states.sum(axis=1))
        outcomes.active[policy], outcomes.rewards[policy] = np.column_stack(active), np.column_stack(rewards)
    return outcomes
