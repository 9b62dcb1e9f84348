"""The paper's Algorithm 2: deep Q-learning that hill-climbs, both to act and inside the TD target."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from nrmab_agents.agent import Task
from nrmab_agents.learners.devices import to_device, to_host
from nrmab_agents.learners.experience import GREEDY, REFERENCE, ReplayBuffer, TwinBatch, TwinEpisodes, TwinOptions
from nrmab_agents.learners.graph import RoundGraph, RoundGraphs
from nrmab_agents.learners.head import Head, Singles, States, Terms, Twins
from nrmab_agents.learners.learner import StepReport
from nrmab_agents.learners.networks import QNetwork
from nrmab_agents.learners.streaks import whole_streaks
from nrmab_agents.planners.hill_climbing import Picks
from nrmab_envs import Instance
from nrmab_envs.beliefs import BeliefFilter
from nrmab_envs.checks import Bits, Flags, Floats, Streaks

RUNNERS_UP = 6  # The nodes beyond the budget that stay on the shortlist in `FrozenQ.values`.
LONGEST_STRETCH = 20  # In steps. It bounds the experience that is held beside the replay buffer.


class FrozenQ:
    """A copy of a network that does not learn: the target network, and in the end the policy."""

    def __init__(self, network: QNetwork) -> None:
        self._network = copy.deepcopy(network).requires_grad_(False)
        self._traits: dict[RoundGraph, Singles] = {}

    def refresh(self, network: QNetwork) -> None:
        """Take the present weights of the network that it was copied from."""
        for own, present in zip(self._network.parameters(), network.parameters(), strict=True):
            own.copy_(present.detach())
        self._traits.clear()

    def terms(self, graph: RoundGraph, states: States) -> Terms:
        """Q(s, ·) for each state."""
        if graph not in self._traits:
            (self._traits[graph],) = to_host([self._network.traits(graph)])
        return Head(graph, states, self._traits[graph], *to_host(self._network.corrections(graph, states))).terms

    def climb(
        self,
        graph: RoundGraph,
        states: NDArray[Any],
        budget: int,
        eligible: Flags | None = None,
        streaks: Streaks | None = None,
    ) -> Picks:
        """The picks among the `eligible`, for states or beliefs (batch, n) and their streaks (batch, n[, 2])."""
        return self.terms(graph, States.of(states, streaks)).climb(graph, budget, eligible)

    def values(self, graph: RoundGraph, states: Bits, eligible: Flags, streaks: Streaks | None = None) -> Floats:
        """(groups, size) Q of each state and its hill-climbing mask. The arrays are (groups, size, n).

        A group's first state is climbed in full. The others differ from it in few nodes, so they choose among those
        nodes and the first's picks and runners-up.
        """
        eligible = np.ascontiguousarray(eligible)  # NumPy is slow to compare a broadcast array.
        twins = Twins(states, streaks, eligible)
        terms, firsts = self.terms(graph, twins.states), twins.rows[:, 0]
        ranked = terms.take(firsts).climb(graph, min(graph.budget + RUNNERS_UP, graph.n), eligible[:, 0])
        shortlist = (twins.differs | ranked.masks.view(bool)[:, None]) & eligible
        gains, unknown = np.empty(len(terms.level)), twins.kept.copy()
        if graph.sign > 0:  # Without teams, a shorter climb is the beginning of a longer one.
            gains[firsts], unknown[:, 0] = ranked.gains[:, : graph.budget].sum(axis=1), False
        rows = twins.rows[unknown]
        gains[rows] = terms.take(rows).climb(graph, graph.budget, shortlist[unknown]).gains.sum(axis=1)
        return (terms.level + gains)[twins.rows]


class LiveQ:
    """Q of a batch's states and masks under the network that learns. Only the network's outputs leave its device.

    Attributes:
        values: (episodes, 1 + twins).
    """

    def __init__(self, network: QNetwork, graph: RoundGraph, batch: TwinBatch) -> None:
        twins, self._device = Twins(batch.states, batch.streaks), graph.device
        self._outputs = [network.traits(graph), *network.corrections(graph, twins.states)]
        self._head = Head(graph, twins.states, *to_host(self._outputs))
        self.values = self._head.q(batch.masks.reshape(-1, graph.n), twins.rows.ravel()).reshape(twins.rows.shape)

    def gradients(self, by_values: Floats, parameters: Sequence[nn.Parameter]) -> tuple[Tensor, ...]:
        """A loss's gradient by each parameter, from that by the `values`."""
        by_outputs = to_device(self._head.gradient(by_values.ravel()), self._device)
        return torch.autograd.grad(_Loss.apply(by_outputs, *self._outputs), parameters)


class _Loss(torch.autograd.Function):
    """Stands for a loss whose gradient by some outputs is known. Given `grad_outputs` instead, torch imports SymPy."""

    @staticmethod
    def forward(ctx: Any, by_outputs: list[Tensor], *outputs: Tensor) -> Tensor:
        ctx.by_outputs = by_outputs
        return outputs[0].new_empty(())

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        return None, *ctx.by_outputs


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
        self.parameters = list(parameters)
        self._vector = nn.utils.parameters_to_vector(self.parameters).detach()
        nn.utils.vector_to_parameters(self._vector, self.parameters)
        self._mean, self._mean_square = torch.zeros_like(self._vector), torch.zeros_like(self._vector)
        self._updates = 0

    def descend(self, gradients: Iterable[Tensor], learning_rate: float) -> None:
        """Make one update, from a loss's gradient by each of the `parameters`."""
        gradient = torch.cat([each.reshape(-1) for each in gradients])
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

    def live_q(self, batch: TwinBatch, network: QNetwork) -> LiveQ:
        """`network`'s Q of a batch that was played here."""
        return LiveQ(network, self._graphs[batch.round], batch)

    def targets(self, batch: TwinBatch, target: FrozenQ) -> tuple[Floats, Floats]:
        """The TD targets of a batch that was played here, and its luck. Both are (episodes, 1 + twins)."""
        graph = self._graphs[batch.round + 1]
        next_values = target.values(graph, batch.next_states, batch.next_eligible, batch.next_streaks)
        return batch.rewards / graph.unit + self._discount * next_values, batch.luck / graph.unit


def update(optimiser: Adam, q: LiveQ, targets: Floats, luck: Floats, learning_rate: float) -> float:
    """Move `q` towards its targets, and return the loss that it had."""
    loss, by_values = twin_loss(q.values - targets, luck)
    optimiser.descend(q.gradients(by_values, optimiser.parameters), learning_rate)
    return loss


def q_learn(network: QNetwork, tasks: Sequence[Task], options: QOptions, steps: int, report: StepReport) -> None:
    """Train `network` in place. The tasks take turns to play, and share one replay buffer."""
    rng = np.random.default_rng(tasks[0].seed)
    sources = [Source(task, options, network.device, rng) for task in tasks]
    buffer = ReplayBuffer[tuple[Source, TwinBatch]](options.buffer_size // options.batch_size, rng)
    optimiser, target = Adam(network.parameters()), FrozenQ(network)
    for source, task in zip(sources[1:], tasks[1:], strict=True):  # Or all would be in the same round at once.
        for _ in range(rng.integers(min(task.horizon, 30))):
            source.play(target)

    for stretch in _stretches(steps, options.target_period):
        drawn, rewards = [], []
        for step in stretch:
            source = sources[step % len(sources)]
            played = source.play(target)
            drawn.append(buffer.exchange((source, played)))
            rewards.append(played.rewards[:, GREEDY].mean())
        targets = [source.targets(batch, target) for source, batch in drawn]
        for step, (source, batch), (target_q, luck), reward in zip(stretch, drawn, targets, rewards, strict=True):
            learning_rate = options.learning_rate * (1 - (step - 1) / steps)
            loss = update(optimiser, source.live_q(batch, network), target_q, luck, learning_rate)
            report(step, {"loss": loss, "reward_per_step": reward})
        if stretch[-1] % options.target_period == 0:
            target.refresh(network)


def _stretches(steps: int, target_period: int) -> Iterator[range]:
    """The steps from 1, in stretches during which the target network stays the same.

    It alone plays and sets the targets, so a stretch can do all its playing first, then all its targets, and then all
    its updates. The result is the same, and each kind of work finds its code still in the processor's caches.
    """
    for first in range(1, steps + 1, target_period):
        end = min(first + target_period, steps + 1)
        for start in range(first, end, LONGEST_STRETCH):
            yield range(start, min(start + LONGEST_STRETCH, end))


def twin_loss(errors: Floats, luck: Floats) -> tuple[float, Floats]:
    """The mean square of the twins' TD errors (episodes, 1 + twins), each less its reference's, and its gradient.

    The noise that twins share cancels. So does a constant in Q, on which no choice depends. Of what is left, the part
    that goes with the reward's luck is taken out by regression: a control variate, since luck averages 0.
    """
    errors, luck = (each[:, GREEDY:] - each[:, REFERENCE, None] for each in (errors, luck))
    slope = np.vdot(errors, luck) / (np.vdot(luck, luck) + 1e-6)
    rest = errors - slope * luck
    by_twins = 2 * rest / rest.size
    return float(np.vdot(rest, rest)) / rest.size, np.column_stack([-by_twins.sum(axis=1), by_twins])
