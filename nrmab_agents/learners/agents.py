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
        exploration: the share of variations made at a random node, rather than at a pick or a runner-up.
        buffer_size: the rounds that the replay buffer holds.
        target_period: the steps between copies to the target network.
        learning_rate: Adam's at the start. It falls in a line to 0.
        width: the units in a hidden layer.
    """

    steps: int = 1000
    batch_size: int = 16
    twins: int = 15
    exploration: float = 0.4
    buffer_size: int = 2048
    target_period: int = 20
    learning_rate: float = 0.005
    width: int = 32

    def __post_init__(self) -> None:
        super().__post_init__()
        for option in ("steps", "batch_size", "buffer_size", "target_period", "width"):
            setattr(self, option, checks.whole_number(option, getattr(self, option), 1))
        self.twins = checks.whole_number("twins", self.twins, 2)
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
        layers: the graph convolutions. The other options are `QLearner`'s.
    """

    name = "gnn"
    requires = ("torch", "torch_geometric")
    fits_any_graph = True

    layers: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        self.layers = checks.whole_number("layers", self.layers, 1)

    def _network(self, n: int) -> "QNetwork":
        from nrmab_agents.learners.graph_network import GraphNetwork

        return GraphNetwork(self.width, self.layers)


def _refuse_if_large(learner: Learner, task: Task) -> None:
    if task.instance.n > MOST_TRAINING_NODES:
        raise UnsupportedError(
            f"{learner.name} trains on at most {MOST_TRAINING_NODES:,} nodes, not {task.instance.n:,}. "
            "Train gnn on a smaller graph of the same kind: its checkpoint acts on any graph."
        )
