"""The people who are present, just before the choice: their states, or the chances of those, and who may be treated."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nrmab_agents.analysis.records.timeline import Timeline
from nrmab_agents.inference.coins import signed_streaks
from nrmab_envs import Instance
from nrmab_envs.beliefs import Belief, BeliefFilter
from nrmab_envs.checks import Bits, Flags, Floats, Integers, Streaks
from nrmab_envs.instance_checks import LONGEST_STREAK

_MEMORY = 20  # Rounds, after which a belief has forgotten where it began.


@dataclass(frozen=True)
class Today:
    """The people who are present, just before the choice. Arrays are (n,).

    Attributes:
        state: 1, 0, or -1 where today's state is not known.
        belief: one row, of the chances of being active and the streaks.
        last_state, last_streak, age: the latest known state, its streak as the log shows it, and how many rounds old
            it is, or -1 for all three.
        eligible: who may be treated, rest aside.
        wait: for how many more rounds each must rest.
        treated: (T, n) who was treated in each logged round.
        report_prob: the share of people whose state is recorded in a round.
        is_late: whether states become known only after the choice, because rounds are logged when they are over.
    """

    state: Bits
    belief: Belief
    last_state: Bits
    last_streak: Streaks
    age: NDArray[np.int64]
    eligible: Flags
    wait: NDArray[np.int64]
    treated: Flags
    report_prob: float = 1
    is_late: bool = False

    @property
    def chances(self) -> Floats:
        """Of being active, which is the state where that is known."""
        return self.belief.chances[0]


def find_today(timeline: Timeline, instance: Instance, present: Flags, eligible: Flags, wait: Integers) -> Today:
    """Today for the `present` people, of whom `instance` is the model. The arrays (n,) cover everyone."""
    active, treated = timeline.active[:, present], timeline.treated[:, present] == 1
    known = active >= 0
    age = np.where(known.any(axis=0), known[::-1].argmax(axis=0), -1)
    streaks = np.where(known, np.abs(signed_streaks(active, LONGEST_STREAK)), np.int16(-1))
    latest = -1 - np.maximum(age, 0), np.arange(instance.n)
    is_late = len(active) > 1 and not known[-1].any()
    return Today(
        state=active[-1],
        belief=_belief(instance, active[-_MEMORY:], treated[1 - _MEMORY :], streaks[-_MEMORY:]),
        last_state=active[latest],
        last_streak=streaks[latest],
        age=age,
        eligible=eligible[present],
        wait=wait[present],
        treated=treated,
        report_prob=float(known[-2:].mean(axis=1).max()),
        is_late=is_late,
    )


def _belief(instance: Instance, active: Bits, treated: Flags, streaks: Streaks) -> Belief:
    """One row, for the last of some rounds (T, n). The first is taken to have lasted, with nobody treated."""
    beliefs, nothing = BeliefFilter(instance), np.full((1, instance.n), -1, np.int8)
    if (active[-1] >= 0).all():
        return beliefs.update(0, active[-1:], nothing, nothing, streaks[-1:])
    lead_in = _MEMORY + 1 - len(active)
    rounds = np.r_[[0] * lead_in, : len(active)].astype(int)
    masks = np.vstack([np.zeros((lead_in + 1, instance.n), bool), treated]).astype(np.int8)
    for number, t in enumerate(rounds):
        belief = beliefs.update(number, active[t, None], masks[number, None], nothing, streaks[t, None])
    return belief
