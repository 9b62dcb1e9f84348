"""From timed contacts to a schedule of edge probabilities."""

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nrmab_envs.errors import InputError
from nrmab_envs.networks.network import Network, merge_pairs

MOST_SCHEDULE_ENTRIES = 20_000_000


def timed_network(
    labels: Sequence[Hashable],
    pairs: NDArray[np.int64],
    rounds: NDArray[np.int64],
    durations: ArrayLike,
    scale: float,
    keep_empty: bool = False,
) -> Network:
    """A network in which an edge is live with chance 1 - exp(-its time in contact that round / scale).

    Args:
        labels: (n,) the nodes' names.
        pairs: (r, 2) each contact's indices into `labels`.
        rounds: (r,) the number of the round that each contact falls in, such as its day.
        durations: (r,) how long each contact lasted, or one number for all.
        scale: the time in contact that makes an edge live with chance 0.63, in the unit of `durations`.
        keep_empty: whether rounds without contacts, between the first and the last, get a row of the schedule.
    """
    edges, kept, edge_of_contact = merge_pairs(pairs, len(labels))
    if not len(edges):
        raise InputError("There is no contact between two different nodes, so there is nothing to make a schedule of.")
    rounds = rounds[kept]
    rows = rounds - rounds.min() if keep_empty else np.unique(rounds, return_inverse=True)[1]
    period = int(rows.max()) + 1
    if period * len(edges) > MOST_SCHEDULE_ENTRIES:
        raise InputError(
            f"A schedule of {period:,} rounds and {len(edges):,} edges would have more than "
            f"{MOST_SCHEDULE_ENTRIES:,} entries. Make the rounds longer."
        )
    weights = np.broadcast_to(durations, kept.shape)[kept]
    time = np.bincount(rows * len(edges) + edge_of_contact, weights, period * len(edges))
    schedule = -np.expm1(-time.reshape(period, -1) / scale)
    return Network(labels, edges, schedule.mean(axis=0), schedule=schedule)
