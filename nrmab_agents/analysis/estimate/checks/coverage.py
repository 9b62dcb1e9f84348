"""Whether the log holds enough to fit: blank cells, gaps, and situations that it hardly shows."""

from collections.abc import Iterator

import numpy as np

from nrmab_agents.analysis.findings import Finding
from nrmab_agents.analysis.records.timeline import SITUATIONS, Moves, presence
from nrmab_envs import Instance
from nrmab_envs.networks.network import Network
from nrmab_envs.reading import Log
from nrmab_envs.reading.formatting import counted, listed

_FEW = 20  # With fewer examples, a rate near a half is not known to within 0.2.
_FEW_SWITCH = 0.1  # As a share of those who were treated more than once.
_MANY_GAPS = 0.2  # Beyond this share, it matters to the result whether missing rows are like the rest.


def check_blanks(log: Log) -> Iterator[Finding]:
    """Columns in which a blank seems to mean 0."""
    if (unmarked := (log.active < 0) & log.recorded).any() and not (log.active == 0).any():
        yield Finding(
            "blank-states",
            f"The column active has {counted(int(unmarked.sum()), 'blank')} but no 0. A blank is taken as unknown, so "
            "nobody is known to have been inactive. If a blank means inactive, write a 0 in it.",
        )
    treated, blank = log.treated[:-1], ((log.treated < 0) & (log.active >= 0))[:-1]
    if blank.any() and not (treated == 0).any():
        yield Finding(
            "blank-treatments",
            f"The column treated has {counted(int(blank.sum()), 'blank')} but no 0. A blank is taken as unknown, so "
            "nobody is known to have gone untreated, and the effect of treatment is lost. If a blank means untreated, "
            "say so with blank_untreated=True (--blank-untreated).",
        )


def check_examples(moves: Moves) -> Iterator[Finding]:
    """Pairs of state and treatment that the log hardly shows."""
    situations, ever_treated = moves.situations, (moves.treated == 1).any()
    if not ever_treated:
        yield Finding(
            "nobody-treated",
            "Nobody was ever treated before the last round, so the log cannot tell what treatment does: p01 and p11 "
            "are guesses, and so is any plan made from them. Log some rounds in which people are treated.",
        )
    for code, situation in enumerate(SITUATIONS):
        if (count := int((situations == code).sum())) < _FEW and (ever_treated or code % 2 == 0):
            yield Finding(
                "few-examples",
                f"The log shows what followed for someone {situation} {counted(count, 'time')}, so p{code:02b} "
                "is little more than a guess. Log more rounds that have such people.",
            )


def check_arms(moves: Moves) -> Iterator[Finding]:
    """A log in which people were treated either always or never, while a plan starts and stops treatments."""
    treated, untreated = ((moves.treated == each).sum(axis=0) for each in (1, 0))
    switched = np.count_nonzero(treated * untreated)
    if untreated.any() and switched < _FEW_SWITCH * np.count_nonzero(treated > 1):
        yield Finding(
            "fixed-arms",
            f"{'Hardly anybody' if switched else 'Nobody'} in the log was treated in some rounds and not in others. So "
            "it shows neither who responds most nor what starting or stopping does, and the gains of particular people "
            "are extrapolated. Log some rounds in which the treated are drawn afresh.",
        )


def check_network(network: Network | Instance) -> Iterator[Finding]:
    """What a network that was given has, or lacks, for a model with one cascade probability."""
    given = network.cascade_probs if network.schedule is None else network.schedule
    if len(network.labels) and not len(network.edges):
        yield Finding(
            "no-edges",
            "The network has no edges, so the cascade probability means nothing. Check that it is the right network.",
        )
    elif given is not None and given.size and np.ptp(given):
        yield Finding(
            "edge-chances-replaced",
            "The network's edges had unequal cascade probabilities. The estimate puts one in place of them all.",
        )


def check_gaps(log: Log) -> Iterator[Finding]:
    """People and rounds of which the log says nothing."""
    if unseen := [log.labels[node] for node in np.flatnonzero((log.active < 0).all(axis=0)).tolist()]:
        yield Finding(
            "never-seen",
            f"The log never gives the state of {counted(len(unseen), 'node')}: {listed(unseen, 5)}. "
            "Their estimates are mostly the population's.",
        )
    if (share := ((log.active < 0) | (log.treated < 0))[:-1][presence(log)[:-1]].mean()) > _MANY_GAPS:
        yield Finding(
            "many-gaps",
            f"In {share:.0%} of all people's rounds the state or the treatment is unknown. The fit takes those to be "
            "like the rest. If a missing row means inactive or untreated, write it out with a 0.",
        )
