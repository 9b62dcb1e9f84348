"""Adam for small networks.

`torch.optim` takes over a second to load, and then spends longer on bookkeeping than on these few weights.
"""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

BETAS = 0.9, 0.999
MOST_GRADIENT_NORM = 10.0


class Adam:
    """Adam with gradient clipping. The parameters become views of one vector, so an update is a few operations."""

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
