"""Train a small PyTorch Geometric policy on graph observations: python examples/graph_policy.py [updates]

The network gives each node a score, and the k highest are treated. It trains by REINFORCE on a new instance at each
update, and is tested on instances that it has never met.
"""

import sys
from collections.abc import Sequence

import gymnasium
import numpy as np
import torch
from gymnasium.spaces import GraphInstance
from torch_geometric.data import Batch, Data
from torch_geometric.nn import GraphConv

SCENARIO = "nrmab_envs:NRMAB-Relapse-v0"
BUDGET, ROWS, DISCOUNT = 3, 16, 0.8
OPTIONS = {"nodes": 60, "budget": BUDGET, "observations": "graph", "actions": "scores", "ties": "lottery"}
TRAINING_INSTANCES, TEST_INSTANCES = range(100, 1100), range(10)


class Policy(torch.nn.Module):
    """Scores each node from its own features and, weighted by the edges' probabilities, those of whom it reaches."""

    def __init__(self, features: int, width: int = 32) -> None:
        super().__init__()
        self.convolution = GraphConv(features, width)
        self.head = torch.nn.Linear(width, 1)
        torch.nn.init.zeros_(self.head.weight)  # All scores start equal, so the lottery picks at random.

    def forward(self, graphs: Sequence[GraphInstance]) -> torch.Tensor:
        """(rows, n) scores."""
        batch = Batch.from_data_list([as_data(graph) for graph in graphs])
        # Messages run against the edges, since a node is worth treating for those that it can pass its state to.
        hidden = self.convolution(batch.x - 0.5, batch.edge_index.flip(0), batch.edge_attr[:, 0]).relu()
        return self.head(hidden).view(len(graphs), -1)


def as_data(graph: GraphInstance) -> Data:
    """An observation in PyTorch Geometric's form."""
    nodes, edges, links = map(torch.from_numpy, graph)
    return Data(x=nodes, edge_index=links.T, edge_attr=edges)


def train(policy: Policy, updates: int) -> None:
    """Each update plays one short episode in every row, and makes the picks of the better rows more likely."""
    envs = gymnasium.make_vec(SCENARIO, ROWS, instance_seed=TRAINING_INSTANCES, horizon=6, **OPTIONS)
    optimizer = torch.optim.Adam(policy.parameters(), lr=0.03)
    for update in range(updates):
        # Rows with equal seeds share their instance and their luck, so their rewards differ by their picks alone.
        graphs, _ = envs.reset(seed=[update] * ROWS)
        loss, credit, truncated = torch.zeros(()), torch.zeros(ROWS), [False]
        while not truncated[0]:
            log_chances = policy(graphs).log_softmax(dim=1)
            # With Gumbel noise, the k highest scores are k draws from the softmax.
            scores = log_chances.detach() - torch.empty_like(log_chances).exponential_().log()
            graphs, rewards, _, truncated, infos = envs.step(scores.numpy())
            credit = DISCOUNT * credit + (log_chances * torch.from_numpy(infos["treated"])).sum(dim=1)
            loss -= (credit * torch.from_numpy(rewards - rewards.mean())).mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()


def reward_per_round(policy: Policy) -> float:
    """The mean over the test instances."""
    env, rewards = gymnasium.make(SCENARIO, **OPTIONS), []
    for seed in TEST_INSTANCES:
        (graph, _), truncated = env.reset(seed=seed, options={"instance_seed": seed}), False
        while not truncated:
            graph, reward, _, truncated, _ = env.step(policy([graph])[0].detach().numpy())
            rewards.append(reward)
    return float(np.mean(rewards))


if __name__ == "__main__":
    torch.manual_seed(0)
    torch.set_num_threads(1)
    policy = Policy(gymnasium.make(SCENARIO, **OPTIONS).observation_space.node_space.shape[0])
    print(f"Reward per round on {len(TEST_INSTANCES)} new instances")
    print(f"untrained: {reward_per_round(policy):.1f}")
    train(policy, int(sys.argv[1]) if len(sys.argv) > 1 else 100)
    print(f"trained: {reward_per_round(policy):.1f}")
