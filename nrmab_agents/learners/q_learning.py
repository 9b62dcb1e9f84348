"""The paper's Algorithm 2: deep Q-learning that hill-climbs, both to act and inside the TD target."""

import copy
from collections.abc import Iterable, Sequence
from typing import Any, Protocol

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from nrmab_agents.agent import Task
from nrmab_agents.learners.experience import GREEDY, REFERENCE, ReplayBuffer, TwinBatch, TwinEpisodes, TwinOptions
from nrmab_agents.learners.graph import RoundGraph, RoundGraphs
from nrmab_agents.learners.head import Terms
from nrmab_agents.learners.learner import StepReport
from nrmab_agents.learners.networks import QNetwork
from nrmab_agents.learners.streaks import whole_streaks
from nrmab_agents.planners.hill_climbing import Picks
from nrmab_envs import Instance
from nrmab_envs.beliefs import BeliefFilter
from nrmab_envs.checks import Bits, Flags, Streaks

RUNNERS_UP = 6  # The nodes beyond the budget that stay on the shortlist in `FrozenQ.values`.


class FrozenQ:
    """A copy of a network that learns nothing more: the target network, and in the end the policy."""

    def __init__(self, network: QNetwork) -> None:
        self._network = copy.deepcopy(network).requires_grad_(False)
        self._traits: dict[RoundGraph, Tensor] = {}

    def terms(self, graph: RoundGraph, states: NDArray[Any], streaks: Streaks | None = None) -> Terms:
        """Q(s, ·) for states or beliefs (groups, size, n) and their streaks (groups, size, n[, 2]), as one batch."""
        if graph not in self._traits:
            self._traits[graph] = self._network.traits(graph)
        return self._network(graph, self._traits[graph], states.astype(np.float32, order="C"), streaks)

    def climb(
        self,
        graph: RoundGraph,
        states: NDArray[Any],
        budget: int,
        eligible: Flags | None = None,
        streaks: Streaks | None = None,
    ) -> Picks:
        """The picks among the `eligible`, for states or beliefs (batch, n) and their streaks (batch, n[, 2])."""
        terms = self.terms(graph, states[:, None], None if streaks is None else streaks[:, None])
        return terms.climb(graph, budget, eligible)

    def values(self, graph: RoundGraph, states: Bits, eligible: Flags, streaks: Streaks | None = None) -> Tensor:
        """(groups, size) Q of each state and its hill-climbing mask. The arrays are (groups, size, n).

        A group's first state is climbed in full. The others differ from it in few nodes, so they choose among those
        nodes and the first's picks and runners-up.
        """
        (groups, size, n), terms = states.shape, self.terms(graph, states, streaks)
        firsts = Terms(*(term[::size] for term in terms))
        ranked = firsts.climb(graph, min(graph.budget + RUNNERS_UP, n), eligible[:, 0])
        differs = (states != states[:, :1]) | (eligible != eligible[:, :1])
        if streaks is not None:
            differs |= streaks != streaks[:, :1]
        shortlist = (differs | ranked.masks.view(bool)[:, None]) & eligible
        gains = terms.climb(graph, graph.budget, shortlist.reshape(-1, n)).gains.sum(axis=1)
        return (terms.level + graph.floats(gains)).view(groups, size)


class QPolicy:
    """Hill-climbs a trained network's Q on one instance.

    Attributes:
        beliefs: follows the episodes that the policy is playing.
    """

    def __init__(self, network: QNetwork, instance: Instance) -> None:
        self._q, self._graphs = FrozenQ(network), RoundGraphs(instance, network.device)
        self._instance, self._knows_streaks = instance, network.by_streak is not None
        self.beliefs = BeliefFilter(instance)

    def __call__(
        self,
        chances: NDArray[Any],
        streaks: NDArray[Any] | None = None,
        eligible: Flags | None = None,
        round: int | None = None,
    ) -> Bits:
        """The masks (batch, n) for a `Belief`'s two arrays. With no `round`, edges have their mean chances."""
        graph = self._graphs[round]
        streaks = whole_streaks(self._instance, chances, streaks) if self._knows_streaks else None
        return self._q.climb(graph, chances, graph.budget, eligible, streaks).masks


BETAS = 0.9, 0.999
MOST_GRADIENT_NORM = 10.0


class Adam:
    """Adam with gradient clipping. The parameters become views of one vector, so an update is a few operations.

    `torch.optim` takes over a second to load, and then spends longer on bookkeeping than on these few weights.
    """

    def __init__(self, parameters: Iterable[nn.Parameter]) -> None:
        self._parameters = list(parameters)
        self._vector = nn.utils.parameters_to_vector(self._parameters).detach()
        nn.utils.vector_to_parameters(self._vector, self._parameters)
        self._mean, self._mean_square = torch.zeros_like(self._vector), torch.zeros_like(self._vector)
        self._updates = 0

    def descend(self, loss: Tensor, learning_rate: float) -> None:
        """Make one update that lowers `loss`."""
        gradient = torch.cat([each.reshape(-1) for each in torch.autograd.grad(loss, self._parameters)])
        gradient *= (MOST_GRADIENT_NORM / gradient.norm()).clamp(max=1)
        self._updates += 1
        self._mean.lerp_(gradient, 1 - BETAS[0])
        self._mean_square.lerp_(gradient.square_(), 1 - BETAS[1])
        mean_bias, square_bias = (1 - beta**self._updates for beta in BETAS)
        scale = (self._mean_square / square_bias).sqrt_().add_(1e-8)
        self._vector.addcdiv_(self._mean, scale, value=-learning_rate / mean_bias)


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
        return self._twins.step(q.climb(graph, episodes.states, contenders, episodes.eligible, episodes.streaks).order)

    def loss(self, batch: TwinBatch, network: QNetwork, target: FrozenQ) -> Tensor:
        """The TD loss of `network` on a batch that was played here."""
        graph, next_graph = self._graphs[batch.round], self._graphs[batch.round + 1]
        rewards, luck = (graph.floats(each / graph.unit) for each in (batch.rewards, batch.luck))
        next_values = target.values(next_graph, batch.next_states, batch.next_eligible, batch.next_streaks)
        targets = rewards + self._discount * next_values
        terms = network(graph, network.traits(graph), batch.states.astype(np.float32), batch.streaks)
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
