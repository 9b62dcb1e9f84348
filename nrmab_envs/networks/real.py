"""Real networks: the catalogued ones, and any record of timed contacts as edges that change from round to round."""

import dataclasses
from collections.abc import Hashable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nrmab_envs.errors import InputError
from nrmab_envs.networks.network import Network, merge_pairs

_SECONDS_A_CONTACT = 20


def india(rng: np.random.Generator) -> Network:
    """202 people of one village, and their 692 social ties."""
    pairs = _rows(_path("india"), np.int64)
    return Network.from_pairs(range(pairs.max() + 1), pairs)


def workplace(rng: np.random.Generator) -> Network:
    """217 office workers. The longer two were face to face, the likelier their edge is to be live."""
    people, pairs, times = _office_contacts()
    network = timed_network(people, pairs, np.zeros_like(times), _SECONDS_A_CONTACT, scale=36_000)
    return dataclasses.replace(network, schedule=None)


def workplace_days(rng: np.random.Generator) -> Network:
    """The same office, with a round for each of the ten days that have contacts, and departments as groups."""
    people, pairs, times = _office_contacts()
    network = timed_network(people, pairs, times // 86_400, _SECONDS_A_CONTACT, scale=3_600)
    departments = {int(person): name for person, name in _rows(_path("workplace_departments"), str).tolist()}
    return dataclasses.replace(network, groups=[departments[person] for person in people])


def _office_contacts() -> tuple[tuple[int, ...], NDArray[np.int64], NDArray[np.int64]]:
    """The people's ids, and for each contact its (r, 2) indices into them and its (r,) time in seconds."""
    rows = _rows(_path("workplace"), np.int64)
    people, pairs = np.unique(rows[:, 1:], return_inverse=True)
    return tuple(people.tolist()), pairs.reshape(-1, 2), rows[:, 0]


def _path(name: str) -> Path:
    from nrmab_envs.networks import downloads  # pooch is slow to import, and synthetic scenarios do without it.

    return downloads.fetch(downloads.catalogue()[name])


@cache  # An env may draw a new instance at every reset.
def _rows(path: Path, dtype: type) -> NDArray[Any]:
    return np.loadtxt(path, dtype)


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
