"""A schedule of edge probabilities from the user's own timed contacts."""

from typing import TYPE_CHECKING, Any

import numpy as np

from nrmab_envs import checks
from nrmab_envs.errors import InputError
from nrmab_envs.networks.real import timed_network
from nrmab_envs.reading.findings import Finding, warn
from nrmab_envs.reading.timed import read_timed_contacts

if TYPE_CHECKING:
    import networkx as nx


def read_schedule(
    path: Any,
    round_length: float,
    *,
    scale: float = 3600,
    contact_length: float = 20,
    keep_empty: bool = False,
    **options: Any,
) -> "nx.Graph":
    """Read timed contacts as a graph whose edges change from round to round, to pass to NRMAB-v0 as `graph=`.

    A contact counts in the round in which it begins, `time // round_length`. In a round, an edge is live with chance
    1 - exp(-the two people's time in contact / scale).

    Args:
        path: a file or DataFrame with a time and two people in each row, and perhaps a duration.
        round_length: in the unit of the times, which for dates is the second: 86_400 makes each day a round.
        scale: the time in contact that makes an edge live with chance 0.63, in the unit of the durations.
        contact_length: the duration of each row, if there is no column of durations.
        keep_empty: whether rounds without any contact, such as weekends, stay in the schedule.
        **options: `time` and `duration` choose those columns, and `day_first` says how dates are written. The rest are
            as in `read_network`.

    Returns:
        An undirected graph. The edge attribute "cascade_schedule" lists the chances, and "cascade_prob" is their mean.
    """
    for name, value in {"round_length": round_length, "scale": scale, "contact_length": contact_length}.items():
        if not checks.number(name, value):
            raise InputError(f"{name} must be above 0.")
    contacts = read_timed_contacts(path, **options)
    if contacts.times.max() / round_length > 2**53:
        raise InputError(f"round_length={round_length} is too short for times of up to {contacts.times.max():g}.")
    rounds = np.floor(contacts.times / round_length + 1e-9).astype(np.int64)  # So that 0.3 is in round 3 of length 0.1.
    if rounds.min() == rounds.max():
        said = (
            f"All contacts fall in one round, since their times run only from {contacts.times.min():g} to "
            f"{contacts.times.max():g}. Check that round_length={round_length} is in the same unit."
        )
        warn([Finding("rounds-sparse", said)])
    durations = contact_length if contacts.durations is None else contacts.durations
    return timed_network(contacts.labels, contacts.pairs, rounds, durations, scale, keep_empty).to_networkx()
