"""The paper's Algorithm 2: deep Q-learning that hill-climbs, both to act and inside the TD target."""

import copy
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from nrmab_agents.agent import Task
from nrmab_agents.learners.experience import GREEDY, REFERENCE, ReplayBuffer, TwinEpisodes
from nrmab_agents.learners.graph import Graph
from nrmab_agents.learners.head import Terms
from nrmab_agents.learners.learner import Report
from nrmab_agents.learners.networks import QNetwork
from nrmab_envs.checks import Bits

if TYPE_CHECKING:
    from nrmab_agents.learners.agents import QLearner


class FrozenQ:
    """A copy of a network that no longer learns: the target network, and in the end the policy."""

    def __init__(self, network: QNetwork, graph: Graph) -> None:
        self.network, self.graph = copy.deepcopy(network).requires_grad_(False), graph
        self._traits = self.network.traits(graph)

    def __call__(self, states: Bits) -> Bits:
        """The hill-climbing masks (batch, n)."""
        return self.terms(states).climb(self.graph, self.graph.budget).masks

    def terms(self, states: Bits) -> Terms:
        """Q(s, ·) for states (batch, n)."""
        return self.network(self.graph, self._traits, self.graph.floats(states))

    def values(self, states: Bits) -> Tensor:
        """(batch,) Q of each state and its hill-climbing mask."""
        terms = self.terms(states)
        return terms.level + self.graph.floats(terms.climb(self.graph, self.graph.budget).gains.sum(axis=1))


def q_learn(network: QNetwork, graph: Graph, task: Task, options: "QLearner", report: Report) -> None:
    """Train `network` in place."""
    rng = np.random.default_rng(task.seed)
    episodes = TwinEpisodes(task, options, rng)
    buffer = ReplayBuffer(options.buffer_size, rng)
    optimiser = torch.optim.Adam(network.parameters(), options.learning_rate, fused=graph.device.type != "mps")
    contenders = min(3 * graph.budget, graph.n)

    for step in range(options.steps):
        if step % options.target_period == 0:
            target = FrozenQ(network, graph)
        traits = network.traits(graph)

        with torch.no_grad():
            ranking = network(graph, traits, graph.floats(episodes.states)).climb(graph, contenders).order
        played = episodes.step(ranking)
        buffer.add(played)

        batch = buffer.sample(options.batch_size)
        states, masks, next_states = (
            rows.reshape(-1, graph.n) for rows in (batch.states, batch.masks, batch.next_states)
        )
        rewards, luck = (graph.floats(each / graph.unit) for each in (batch.rewards, batch.luck))
        targets = rewards + task.instance.discount * target.values(next_states).view_as(rewards)
        q_values = network(graph, traits, graph.floats(states)).q(graph, masks).view_as(rewards)
        loss = twin_loss(q_values - targets, luck)

        optimiser.param_groups[0]["lr"] = options.learning_rate * (1 - step / options.steps)
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 10.0)
        optimiser.step()
        report(step + 1, {"loss": loss.item(), "reward_per_step": played.rewards[:, GREEDY].mean()})


def twin_loss(errors: Tensor, luck: Tensor) -> Tensor:
    """The mean square of the twins' TD errors (families, 1 + twins), each less its reference's.

    The noise that a family shares cancels. So does a constant in Q, on which no choice depends. Of what is left, the
    part that goes with the reward's luck is taken out by regression: a control variate, since luck averages 0.
    """
    errors, luck = (each[:, GREEDY:] - each[:, REFERENCE, None] for each in (errors, luck))
    slope = (errors.detach() * luck).sum() / (luck.square().sum() + 1e-6)
    return (errors - slope * luck).square().mean()
