"""The streaks that a learned policy acts on."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrmab_envs import Instance
from nrmab_envs.checks import Streaks
from nrmab_envs.streaks import streak_index


def whole_streaks(instance: Instance, chances: NDArray[Any], streaks: NDArray[Any] | None) -> Streaks | None:
    """(batch, n, 2) a `Belief`'s streaks as whole numbers from 1 to L, or None if the instance has none.

    If they are not known, each state gets the streak at which the chances are nearest to the typical ones.
    """
    if instance.streaks is None:
        return None
    places = np.abs(instance.streaks).sum(axis=2).argmin(axis=0) if streaks is None else streak_index(instance, streaks)
    return np.broadcast_to(places + 1, (*chances.shape, 2)).astype(np.int16)
