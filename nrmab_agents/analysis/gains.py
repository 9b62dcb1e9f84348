"""What each treatment on a list adds to the next round's expected reward, and to whom it goes."""

import numpy as np
from numpy.typing import NDArray

from nrmab_envs import Instance
from nrmab_envs.checks import Floats
from nrmab_envs.simulation.components import affordable_samples, sample_components


def split_gains(
    instance: Instance, chances: Floats, order: NDArray[np.int64], rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The direct and spill-over gain, each (k,), of treating each node of `order` as well as those before it.

    The direct gain is the rise in the node's own expected reward, and the spill-over the rise in everybody else's. So
    all of them add up to the gain of the whole list. Treatment matters just when it turns the node's coin and nothing
    else in its live component is active, and then it wins the whole component. `chances` (n,) are today's beliefs.
    """
    components = sample_components(instance, affordable_samples(instance, 1_000_000, 64, 32_768), rng)
    if_inactive, if_active = instance.transitions.transpose(1, 0, 2)
    misses = np.maximum(1 - if_inactive - chances[:, None] * (if_active - if_inactive), 1e-12)
    inactive = components.shares * np.exp(components.members @ np.log(misses[:, 0]))
    totals, of_nodes = components.members @ instance.values, components.of_nodes

    direct, spill_over = np.empty((2, len(order)))
    for place, node in enumerate(order):
        (untreated, treated), value = misses[node], instance.values[node]
        own = of_nodes.indices[of_nodes.indptr[node] : of_nodes.indptr[node + 1]]
        won = inactive[own] * (1 - treated / untreated)
        direct[place] = value * (components.alone[node] * (untreated - treated) + won.sum())
        spill_over[place] = won @ (totals[own] - value)
        inactive[own] -= won
    return direct, spill_over
