"""What a log cannot tell, in words."""

from collections.abc import Iterator

import numpy as np

from nrmab_agents.analysis.posterior import Posterior
from nrmab_envs.checks import Bits
from nrmab_envs.networks.network import Network
from nrmab_envs.reading import Log
from nrmab_envs.reading.formatting import counted, listed

FEW = 20
_SITUATIONS = {
    (0, 0): "inactive and untreated",
    (0, 1): "inactive and treated",
    (1, 0): "active and untreated",
    (1, 1): "active and treated",
}


def seen_moves(log: Log) -> Bits:
    """(T − 1, n) 2 × state + action where the log shows both, and the state that followed. Elsewhere -1."""
    known = (log.active[:-1] >= 0) & (log.treated[:-1] >= 0) & (log.active[1:] >= 0)
    return np.where(known, 2 * log.active[:-1] + log.treated[:-1], -1)


def caveats(network: Network, log: Log, posterior: Posterior) -> Iterator[str]:
    """Each reason to trust an estimate less, the gravest first."""
    yield from _about_transitions(log)
    yield from _about_the_cascade(network, posterior)
    yield from _about_gaps(network, log)
    if posterior.settled() < 0.5:
        yield "The fit did not settle, so the intervals may be too narrow. Fit again with another seed, and compare."


def _about_transitions(log: Log) -> Iterator[str]:
    moves, ever_treated = seen_moves(log), (log.treated[:-1] == 1).any()
    if not ever_treated:
        yield (
            "Nobody was ever treated before the last round, so the log cannot tell what treatment does: p01 and p11 "
            "are guesses, and so is any plan made from them. Log some rounds in which people are treated."
        )
    for (state, action), situation in _SITUATIONS.items():
        if (count := int((moves == 2 * state + action).sum())) < FEW and (ever_treated or not action):
            yield (
                f"The log shows what followed for someone {situation} {counted(count, 'time')}, so p{state}{action} "
                "is little more than a guess. Log more rounds that have such people."
            )


def _about_the_cascade(network: Network, posterior: Posterior) -> Iterator[str]:
    low, high = np.quantile(posterior.cascade_probs, [0.025, 0.975])
    if not len(network.edges):
        yield "The network has no edges, so the cascade probability means nothing. Check that it is the right network."
    elif high > 3 * low and high > 0.01:
        yield (
            f"The log can hardly tell cascades from people becoming active unaided: the cascade probability may be "
            f"anywhere from {low:.2g} to {high:.2g}. Log more rounds before you rely on spill-over."
        )
    if network.cascade_probs is not None and len(np.unique(network.cascade_probs)) > 1:
        yield "The network's edges had unequal cascade probabilities. The estimate puts one in place of them all."


def _about_gaps(network: Network, log: Log) -> Iterator[str]:
    if unseen := [network.labels[node] for node in np.flatnonzero((log.active < 0).all(axis=0)).tolist()]:
        yield (
            f"The log never gives the state of {counted(len(unseen), 'node')}: {listed(unseen, 5)}. "
            "Their estimates are mostly the population's."
        )
    if (share := ((log.active < 0) | (log.treated < 0))[:-1].mean()) > 0.2:
        yield (
            f"In {share:.0%} of all people's rounds the state or the treatment is unknown. The fit takes those to be "
            "like the rest. If a missing row means inactive or untreated, write it out with a 0."
        )
