"""The real networks. Their files are pinned by checksum, so the parsing here need not be forgiving."""

import dataclasses
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrmab_envs.networks.network import Network
from nrmab_envs.networks.timed import timed_network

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
