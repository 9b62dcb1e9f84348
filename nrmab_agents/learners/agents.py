"""The neural learners and their options. torch is imported only when one is fitted, so listing them is quick."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

from nrmab_agents.agent import Task, UnsupportedError
from nrmab_agents.learners.learner import Learner, Policy, Report, Weights
from nrmab_envs import checks

if TYPE_CHECKING:
    from nrmab_agents.learners.networks import QNetwork

MOST_TRAINING_NODES = 20_000


@dataclass(kw_only=True, eq=False)
class QLearner(Learner):
    """Deep Q-learning with hill-climbing. One set of defaults serves every scenario.

    Attributes:
        steps: the length of training. A step plays one round of `batch_size` episodes, and makes one update.
        batch_size: the rounds in an update, each with its twins.
        twins: how many one-node variations of each round are played on its coins.
        repeats: how many more times each round is played on other coins, to measure its luck. 0 turns that off.
        exploration: the share of variations made at a random node, rather than at a pick or a runner-up.
        buffer_size: the rounds that the replay buffer holds.
        target_period: the steps between copies to the target network.
        learning_rate: Adam's at the start. It falls in a line to 0.
        width: the units in a hidden layer.
    """

    steps: int = 600
    batch_size: int = 16
    twins: int = 7
    repeats: int = 7
    exploration: float = 0.4
    buffer_size: int = 2048
    target_period: int = 20
    learning_rate: float = 0.004
    width: int = 32

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_counts(batch_size=1, twins=2, repeats=0, buffer_size=1, target_period=1, width=1)
        self.exploration = checks.probability("exploration", self.exploration)
        self.learning_rate = checks.probability("learning_rate", self.learning_rate)

    @abstractmethod
    def _network(self, n: int) -> "QNetwork":
        """An untrained network for n nodes."""

    def _train(self, task: Task, report: Report) -> Weights:
        _refuse_if_large(self, task)
        from nrmab_agents.learners import devices, graph, q_learning

        device = devices.find_device(task.device)
        with devices.initialising(task.seed):
            network = self._network(task.instance.n)
        if task.instance.budget:
            q_learning.q_learn(network.to(device), graph.Graph(task.instance, device), task, self, report)
        return devices.weights_of(network)

    def _make_policy(self, task: Task, weights: Weights) -> Policy:
        from nrmab_agents.learners import devices, graph, q_learning

        device = devices.find_device(task.device)
        with devices.initialising(task.seed):
            network = self._network(task.instance.n)
        devices.set_weights(network, weights)
        return q_learning.FrozenQ(network.to(device), graph.Graph(task.instance, device))


@dataclass(kw_only=True, eq=False)
class DQN(QLearner):
    """Hill-climbing deep Q-learning with three fully connected hidden layers."""

    name = "dqn"
    requires = ("torch",)

    def _network(self, n: int) -> "QNetwork":
        from nrmab_agents.learners.networks import DenseNetwork

        return DenseNetwork(n, self.width)


@dataclass(kw_only=True, eq=False)
class GNN(QLearner):
    """Hill-climbing deep Q-learning with a graph network, which can then act on any graph.

    Attributes:
        layers: the graph convolutions. The other options are `QLearner`'s, two with higher defaults.
    """

    name = "gnn"
    requires = ("torch", "torch_geometric")
    fits_any_graph = True

    steps: int = 1000
    learning_rate: float = 0.015
    layers: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_counts(layers=1)

    def _network(self, n: int) -> "QNetwork":
        from nrmab_agents.learners.graph_network import GraphNetwork

        return GraphNetwork(self.width, self.layers)


@dataclass(kw_only=True, eq=False)
class PPO(Learner):
    """Stable-Baselines3's PPO, which scores every node and treats the top ones.

    Attributes:
        steps: the length of training. A step gathers one rollout, and learns from it.
        num_envs: the episodes that run side by side, on the same coins.
        rounds: how many rounds of each are in a rollout.
        epochs: the updates on each rollout.
        learning_rate: Adam's.
        gae_lambda: how far advantages look ahead before they trust the critic, from 0 to 1.
        layers: the actor's hidden layers. With none, the scores are linear in the state.
        width: the units in a hidden layer.
    """

    name = "ppo"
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

    def _train(self, task: Task, report: Report) -> Weights:
        _refuse_if_large(self, task)
        from nrmab_agents.learners import sb3

        return sb3.train(task, self, report)

    def _make_policy(self, task: Task, weights: Weights) -> Policy:
        from nrmab_agents.learners import sb3

        return sb3.TopScores(task, self, weights)


def _refuse_if_large(learner: Learner, task: Task) -> None:
    if task.instance.n > MOST_TRAINING_NODES:
        raise UnsupportedError(
            f"{learner.name} trains on at most {MOST_TRAINING_NODES:,} nodes, not {task.instance.n:,}. "
            "Train gnn on a smaller graph of the same kind: its checkpoint acts on any graph."
        )
