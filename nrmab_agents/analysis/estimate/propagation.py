"""What a cascade does to people's chances, by belief propagation. It needs no sampling, so checks can call it often."""

import numpy as np

from nrmab_envs.checks import Floats
from nrmab_envs.simulation.spread import Spread

_PASSES = 6  # Cascades of more steps than this add next to nothing.


def after_cascade(chances: Floats, spread: Spread, cascade_prob: float) -> Floats:
    """(n,) the chances of being active after the cascade, from those before it."""
    return np.asarray(spread.carrying(1 - (1 - spread.carrying(chances)) * unreached(chances, spread, cascade_prob)))


def unreached(chances: Floats, spread: Spread, cascade_prob: float) -> Floats:
    """(n,) the chances that no other node reaches each, given everyone's of being active before the cascade.

    They are exact on a shallow tree, and a little low where there are short cycles.
    """
    spared, misses = np.ones(len(chances)), 1 - spread.carrying(chances)
    if not cascade_prob:
        return spared
    # For each arc, the chance that nothing comes along it. A last entry of 1 stands for the way back, if there is none.
    (senders, receivers), way_back = spread.arcs.T, spread.ways_back()
    blocked = np.ones(len(senders) + 1)
    for _ in range(min(_PASSES, spread.most_hops)):
        blocked[:-1] = 1 - cascade_prob * (1 - (misses * spared)[senders] / blocked[way_back])
        spared = np.exp(np.bincount(receivers, np.log(blocked[:-1]), len(chances)))
    return spared
