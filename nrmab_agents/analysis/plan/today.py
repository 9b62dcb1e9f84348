"""The people who are present, just before the choice: their states, or the chances of those, and who may be treated."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.analysis.records.timeline import Timeline
from nrmab_envs import Instance
from nrmab_envs.beliefs import BeliefFilter
from nrmab_envs.checks import Bits, Flags, Floats, Integers

_MEMORY = 20  # Rounds, after which a belief has forgotten where it began.


@dataclass(frozen=True)
class Today:
    """The people who are present, just before the choice. Arrays are (n,).

    Attributes:
        state: 1, 0, or -1 where today's state is not known.
        chances: of being active, which is the state where that is known.
        last_state, age: the latest known state and how many rounds old it is, or -1 for both.
        eligible: who may be treated, rest aside.
        wait: for how many more rounds each must rest.
        treated: (T, n) who was treated in each logged round.
        report_prob: the share of people whose state is recorded in a round.
        is_late: whether states become known only after the choice, because rounds are logged when they are over.
    """

    state: Bits
    chances: Floats
    last_state: Bits
    age: NDArray[np.int64]
    eligible: Flags
    wait: NDArray[np.int64]
    treated: Flags
    report_prob: float = 1
    is_late: bool = False


def find_today(timeline: Timeline, instance: Instance, present: Flags, eligible: Flags, wait: Integers) -> Today:
    """Today for the `present` people, of whom `instance` is the model. The arrays (n,) cover everyone."""
    active, treated = timeline.active[:, present], timeline.treated[:, present] == 1
    known = active >= 0
    age = np.where(known.any(axis=0), known[::-1].argmax(axis=0), -1)
    is_late = len(active) > 1 and not known[-1].any()
    return Today(
        state=active[-1],
        chances=_beliefs(instance, active[-_MEMORY:], treated[1 - _MEMORY :]),
        last_state=active[-1 - np.maximum(age, 0), np.arange(instance.n)],
        age=age,
        eligible=eligible[present],
        wait=wait[present],
        treated=treated,
        report_prob=float(known[-2:].mean(axis=1).max()),
        is_late=is_late,
    )


def _beliefs(instance: Instance, active: Bits, treated: Flags) -> Floats:
    """(n,) the chances of being active in the last round. The first is taken to have lasted, with nobody treated."""
    if (active[-1] >= 0).all():
        return active[-1].astype(float)
    lead_in = _MEMORY + 1 - len(active)
    states = np.vstack([np.tile(active[0], (lead_in, 1)), active])[:, None]
    masks = np.vstack([np.zeros((lead_in + 1, instance.n), bool), treated]).astype(np.int8)[:, None]
    beliefs, nothing = BeliefFilter(instance), np.full((1, instance.n), -1, np.int8)
    for number, (seen, mask) in enumerate(zip(states, masks, strict=True)):
        chances = beliefs.update(number, seen, mask, nothing).chances
    return chances[0]
