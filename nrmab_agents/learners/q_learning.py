"""The paper's Algorithm 2: deep Q-learning that hill-climbs, both to act and inside the TD target."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from nrmab_agents.agent import Task
from nrmab_agents.learners.experience import GREEDY, REFERENCE, ReplayBuffer, TwinBatch, TwinEpisodes, TwinOptions
from nrmab_agents.learners.graph import RoundGraphs
from nrmab_agents.learners.learner import StepReport
from nrmab_agents.learners.networks import QNetwork
from nrmab_agents.learners.optimiser import Adam
from nrmab_agents.learners.q_policy import FrozenQ


class QOptions(TwinOptions, Protocol):
    """The options of `dqn` and `gnn` that training reads."""

    buffer_size: int
    target_period: int
    learning_rate: float


class Source:
    """One task's supply of experience."""

    def __init__(self, task: Task, options: QOptions, device: torch.device, rng: np.random.Generator) -> None:
        self._twins, self._graphs = TwinEpisodes(task, options, rng), RoundGraphs(task.instance, device)
        self._discount = task.instance.discount

    def play(self, q: FrozenQ) -> TwinBatch:
        """The next round, played greedily by `q`."""
        graph, episodes = self._graphs[self._twins.round], self._twins.episodes
        contenders = min(3 * graph.budget, graph.n)
        return self._twins.step(q.climb(graph, episodes.states, contenders, episodes.eligible).order)

    def loss(self, batch: TwinBatch, network: QNetwork, target: FrozenQ) -> Tensor:
        """The TD loss of `network` on a batch that was played here."""
        graph, next_graph = self._graphs[batch.round], self._graphs[batch.round + 1]
        rewards, luck = (graph.floats(each / graph.unit) for each in (batch.rewards, batch.luck))
        targets = rewards + self._discount * target.values(next_graph, batch.next_states, batch.next_eligible)
        terms = network(graph, network.traits(graph), batch.states.astype(np.float32))
        return twin_loss(terms.q(graph, batch.masks.reshape(-1, graph.n)).view_as(targets) - targets, luck)


def q_learn(network: QNetwork, tasks: Sequence[Task], options: QOptions, steps: int, report: StepReport) -> None:
    """Train `network` in place. The tasks take turns to play, and share one replay buffer."""
    rng = np.random.default_rng(tasks[0].seed)
    sources = [Source(task, options, network.device, rng) for task in tasks]
    buffer = ReplayBuffer[tuple[Source, TwinBatch]](options.buffer_size // options.batch_size, rng)
    optimiser, target = Adam(network.parameters()), FrozenQ(network)
    for source, task in zip(sources[1:], tasks[1:], strict=True):  # Or all would be in the same round at once.
        for _ in range(rng.integers(min(task.horizon, 30))):
            source.play(target)

    for step in range(1, steps + 1):
        source = sources[step % len(sources)]
        played = source.play(target)
        source, batch = buffer.exchange((source, played))
        loss = source.loss(batch, network, target)
        optimiser.descend(loss, options.learning_rate * (1 - (step - 1) / steps))
        if step % options.target_period == 0:
            target = FrozenQ(network)
        report(step, {"loss": loss.item(), "reward_per_step": played.rewards[:, GREEDY].mean()})


def twin_loss(errors: Tensor, luck: Tensor) -> Tensor:
    """The mean square of the twins' TD errors (episodes, 1 + twins), each less its reference's.

    The noise that twins share cancels. So does a constant in Q, on which no choice depends. Of what is left, the part
    that goes with the reward's luck is taken out by regression: a control variate, since luck averages 0.
    """
    errors, luck = (each[:, GREEDY:] - each[:, REFERENCE, None] for each in (errors, luck))
    slope = (errors.detach() * luck).sum() / (luck.square().sum() + 1e-6)
    return (errors - slope * luck).square().mean()
