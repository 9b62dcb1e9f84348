"""The Q-network whose weights fit any graph."""

from torch import Tensor, nn
from torch.nn.functional import silu
from torch_geometric.nn import GraphConv

from nrmab_agents.learners.graph import FEATURES, Graph
from nrmab_agents.learners.head import TRAITS
from nrmab_agents.learners.networks import QNetwork


class GraphNetwork(QNetwork):
    """Residual graph convolutions turn node parameters and edge probabilities into each node's traits.

    States enter afterwards, in the head's one-number messages. A state thus costs a few operations a node and an edge,
    rather than a pass through the wide layers.
    """

    def __init__(self, width: int, layers: int) -> None:
        super().__init__()
        self.encode = nn.Sequential(nn.Linear(FEATURES, width), nn.SiLU())
        self.convolutions = nn.ModuleList(GraphConv(width, width) for _ in range(layers))
        self.decode = nn.Linear(width, TRAITS * 2)

    def traits(self, graph: Graph) -> Tensor:
        hidden = self.encode(graph.features)
        for convolution in self.convolutions:
            hidden = hidden + silu(convolution(hidden, graph.edge_index, graph.edge_shares))
        return self.decode(hidden).T.contiguous().view(TRAITS, 2, graph.n)
