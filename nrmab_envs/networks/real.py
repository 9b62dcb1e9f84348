"""The real networks. Their files are pinned by checksum, so the parsing here need not be forgiving."""

import numpy as np

from nrmab_envs.networks.network import Network


def india(rng: np.random.Generator) -> Network:
    """202 people of one village, and their 692 social ties."""
    pairs = _rows("india")
    return Network.from_pairs(range(pairs.max() + 1), pairs)


def workplace(rng: np.random.Generator) -> Network:
    """217 office workers. The longer two were face to face, the likelier their edge is to be live."""
    people, pairs = np.unique(_rows("workplace")[:, 1:], return_inverse=True)
    edges, contacts = np.unique(np.sort(pairs.reshape(-1, 2)), axis=0, return_counts=True)
    seconds = 20 * contacts
    return Network.from_pairs(tuple(people.tolist()), edges, -np.expm1(-seconds / 36_000))


def _rows(name: str) -> np.ndarray:
    from nrmab_envs.networks import downloads  # pooch is slow to import, and synthetic scenarios do without it.

    return np.loadtxt(downloads.fetch(downloads.catalogue()[name]), np.int64)
