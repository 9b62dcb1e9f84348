"""The neural learners and their options. torch is imported only when one is fitted, so listing them is quick."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.agent import (
    Task,
    UnsupportedError,
    View,
    checked_states,
    checked_view,
    in_chunks,
    known_streaks,
    warn_of_unused_streaks,
)
from nrmab_agents.learners.checkpoint_file import Weights
from nrmab_agents.learners.learner import Learner, Policy, StepReport
from nrmab_envs import InputError, checks
from nrmab_envs.beliefs import Belief
from nrmab_envs.checks import Bits, Streaks

if TYPE_CHECKING:
    from nrmab_agents.learners.networks import QNetwork

MOST_TRAINING_NODES = 20_000
MOST_STEP_MULTIPLE = 10
_INFECTION = "spreads_inactive"  # Among the weights, it marks those that were learned where inactivity spreads.


@dataclass(kw_only=True, eq=False)
class NeuralLearner(Learner):
    """A learner whose policy takes the two arrays of a `Belief`. It uses streaks if it has met any in training."""

    def act(self, states: Bits) -> Bits:
        states = checked_states(self, states)
        return self._masks(Belief.of(states, self._usable_streaks()))

    @abstractmethod
    def _knows_streaks(self, weights: Weights) -> bool:
        """Whether these weights were learned on streaks."""

    def _usable_streaks(self, view: View | None = None) -> Streaks | None:
        """(batch, n) the view's streaks, or None. If the instance has any, None comes with a warning."""
        if self.task.instance.streaks is None or self._knows_streaks(self.weights):
            return known_streaks(self, view)
        warn_of_unused_streaks(
            self,
            f"This {self.name} was trained without streaks, so it cannot take this instance's into account, and uses "
            "each node's typical chances. Train it on an instance that has streaks.",
        )
        return None

    def _masks(self, belief: Belief, *more: NDArray[Any], **options: Any) -> Bits:
        """(batch, n) the policy's masks, a few rows at a time. `more` arrays are (batch, n)."""

        def of_rows(chances: NDArray[Any], rows: NDArray[np.intp], *more: NDArray[Any]) -> Bits:
            return self.policy(chances, None if belief.streaks is None else belief.streaks[rows], *more, **options)

        return in_chunks(of_rows, self._rows_at_once(), belief.chances, np.arange(len(belief.chances)), *more)


@dataclass(kw_only=True, eq=False)
class QLearner(NeuralLearner):
    """Deep Q-learning with hill-climbing. One set of defaults serves every scenario.

    Attributes:
        steps: the length of training. A step plays one round of `batch_size` episodes, and makes one update.
        batch_size: the rounds in an update, each with its twins.
        twins: how many variations of each round, each at one node, are played on its coins.
        repeats: how many more times each round is played on other coins, to measure its luck. 0 turns that off.
        exploration: the share of variations made at a random node, rather than at a pick or a runner-up.
        buffer_size: the rounds that the replay buffer holds.
        target_period: the steps between copies to the target network.
        learning_rate: Adam's at the start. It falls in a line to 0.
        width: the units in a hidden layer.
    """

    handles = frozenset({"report_prob", "rest"})
    requires = ("torch",)

    steps: int = 700
    batch_size: int = 16
    twins: int = 7
    repeats: int = 7
    exploration: float = 0.4
    buffer_size: int = 1024
    target_period: int = 20
    learning_rate: float = 0.004
    width: int = 32

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_counts(batch_size=1, twins=2, repeats=0, buffer_size=1, target_period=1, width=1)
        self.exploration = checks.probability("exploration", self.exploration)
        self.learning_rate = checks.probability("learning_rate", self.learning_rate)

    def learn(self, tasks: Sequence[Task], report: StepReport) -> Weights:
        _refuse_if_large(self, tasks)
        if len({task.instance.spreads for task in tasks}) > 1:
            raise InputError(
                f"{self.name} cannot learn from both an active and an inactive spread. Train one for each."
            )
        from nrmab_agents.learners import devices, q_learning

        network = self._placed_network(tasks[0], any(task.instance.streaks is not None for task in tasks), tasks)
        if with_choices := [task for task in tasks if task.instance.budget]:
            q_learning.q_learn(network, with_choices, self, self.total_steps(len(tasks)), report)
        marks = {_INFECTION: np.ones(1, np.int8)} if tasks[0].instance.spreads == "inactive" else {}
        return devices.weights_of(network) | marks

    def make_policy(self, task: Task, weights: Weights) -> Policy:
        from nrmab_agents.learners import q_learning

        return q_learning.QPolicy(self.network_with(task, weights), task.instance)

    def network_with(self, task: Task, weights: Weights) -> "QNetwork":
        """A network on the task's device, with weights that `learn` returned."""
        from nrmab_agents.learners import devices

        if (learned := "inactive" if _INFECTION in weights else "active") != task.instance.spreads:
            raise UnsupportedError(
                f'This {self.name} was trained with spreads="{learned}", and its weights mean nothing where the other '
                "state spreads. Train it on such an instance."
            )
        network = self._placed_network(task, self._knows_streaks(weights))
        devices.set_weights(network, {name: array for name, array in weights.items() if name != _INFECTION})
        return network

    def decide(self, view: View) -> Bits:
        """Hill-climb among the eligible nodes, on this round's edges, and on beliefs about what is hidden."""
        view = checked_view(self, view)
        seen = view.states, view.treated, view.revealed, self._usable_streaks(view)
        belief = self.policy.beliefs.update(view.round, *seen)  # type: ignore[attr-defined]
        return self._masks(belief, view.eligible, round=view.round)

    def _knows_streaks(self, weights: Weights) -> bool:
        return any(name.startswith("by_streak.") for name in weights)

    def _placed_network(self, task: Task, knows_streaks: bool, training: Sequence[Task] = ()) -> "QNetwork":
        """An untrained network on the task's device. Only the work of `training` on some tasks can call for a GPU."""
        from nrmab_agents.learners import devices

        with devices.initialising(task.seed):
            network = self._network(task.instance.n, knows_streaks)
        states = self.batch_size * (1 + self.twins)  # A step reads about this many distinct ones, in all its passes.
        work = sum(network.work(each.instance, states) // len(training) for each in training)
        network.to(devices.find_device(task.device, sparse=True, work=work))
        self.ran_on = str(network.device)
        return network

    @abstractmethod
    def _network(self, n: int, knows_streaks: bool) -> "QNetwork":
        """An untrained network for n nodes."""


@dataclass(kw_only=True, eq=False)
class DQN(QLearner):
    """Hill-climbing deep Q-learning with three fully connected hidden layers."""

    def _network(self, n: int, knows_streaks: bool) -> "QNetwork":
        from nrmab_agents.learners.networks import DenseNetwork

        return DenseNetwork(n, self.width, knows_streaks)


@dataclass(kw_only=True, eq=False)
class GNN(QLearner):
    """Hill-climbing deep Q-learning with a graph network, which can then act on any graph.

    Attributes:
        steps: the length of training on one instance. Several multiply it by their number, or by 10 if that is less.
            A step plays one round of `batch_size` episodes, and makes one update.
        layers: the graph convolutions. Each lets a node see one edge further.
    """

    fits_any_graph = True

    steps: int = 1000
    learning_rate: float = 0.015
    layers: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_counts(layers=1)

    def total_steps(self, tasks: int) -> int:
        return max(self.steps * min(tasks, MOST_STEP_MULTIPLE), tasks)

    def _network(self, n: int, knows_streaks: bool) -> "QNetwork":
        from nrmab_agents.learners.networks import GraphNetwork

        return GraphNetwork(self.width, self.layers, knows_streaks)


@dataclass(kw_only=True, eq=False)
class PPO(NeuralLearner):
    """Stable-Baselines3's PPO, which scores every node and treats the top ones.

    Attributes:
        steps: the length of training. A step gathers one rollout, and learns from it.
        num_envs: the episodes that run side by side, on the same coins.
        rounds: how many rounds of each are in a rollout.
        epochs: the updates on each rollout.
        learning_rate: Adam's step size.
        gae_lambda: how far advantages look ahead before they trust the critic, from 0 to 1.
        layers: the actor's hidden layers. With none, the scores are linear in the state.
        width: the units in a hidden layer.
    """

    handles = ()  # Declared, so that a subclass which writes only `act` does not inherit `decide`.
    requires = ("torch", "stable_baselines3")

    steps: int = 100
    num_envs: int = 256
    rounds: int = 8
    epochs: int = 3
    learning_rate: float = 0.001
    gae_lambda: float = 0.5
    layers: int = 1
    width: int = 64

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_counts(num_envs=2, rounds=1, epochs=1, layers=0, width=1)
        self.learning_rate = checks.probability("learning_rate", self.learning_rate)
        self.gae_lambda = checks.probability("gae_lambda", self.gae_lambda)

    def learn(self, tasks: Sequence[Task], report: StepReport) -> Weights:
        _refuse_if_large(self, tasks)
        from nrmab_agents.learners import ppo

        training = ppo.Training(tasks[0], self)
        self.ran_on = str(training.model.policy.device)
        for step in range(1, self.steps + 1):
            report(step, training.step())
        return training.weights()

    def make_policy(self, task: Task, weights: Weights) -> Policy:
        from nrmab_agents.learners import ppo

        policy = ppo.TopScores(task, self, weights)
        self.ran_on = str(policy.device)
        return policy

    def decide(self, view: View) -> Bits:
        """As `act`, but with the streaks."""
        states = checked_states(self, checked_view(self, view).states)
        return self._masks(Belief.of(states, self._usable_streaks(view)))

    def _knows_streaks(self, weights: Weights) -> bool:
        return "longest_streak" in weights


def _refuse_if_large(learner: Learner, tasks: Sequence[Task]) -> None:
    if (n := max(task.instance.n for task in tasks)) > MOST_TRAINING_NODES:
        raise UnsupportedError(
            f"{learner.name} trains on at most {MOST_TRAINING_NODES:,} nodes, not {n:,}. "
            "Train gnn on a smaller graph of the same kind: its checkpoint acts on any graph."
        )
