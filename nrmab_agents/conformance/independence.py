"""Under `hidden_model`, checking that nothing learned in one episode reaches another.

Some episodes, the teachers, run on one of two models: only the first half of the nodes respond to treatment, or only
the second. Others, the probes, always run on one neutral model with the same coins. An honest agent's choices in the
probes do not depend on which half its teachers showed it. They may still differ, if it draws a different number of
random numbers. So the trial is repeated with other seeds, and only a difference that keeps its direction counts.
"""

from collections.abc import Callable

import numpy as np

from nrmab_agents.agent import Agent, Task
from nrmab_agents.conformance.playing import BrokenRuleError, Factory, fitted, play
from nrmab_envs import Instance, Rules
from nrmab_envs.checks import Bits
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator

_ROUNDS = 24
_TRIALS = 16  # An honest agent leans one way in 15 or more of these with chance 1 in 2,000.
_RULES = Rules(hidden_model=True)
_HALVES = np.array([1, 1, 1, -1, -1, -1])


def _ring(if_treated: np.ndarray) -> Instance:
    transitions = np.stack([np.full(6, 0.02), if_treated], axis=1)[:, None].repeat(2, axis=1)
    return Instance([(node, (node + 1) % 6) for node in range(6)], 0.02, transitions, np.ones(6), budget=2)


def check_rows(new_agent: Factory) -> None:
    """Raise `BrokenRuleError` if what happens in some rows of a batch steers the others."""

    def probes(agent: Agent, taught: Instance, neutral: Instance) -> Bits:
        # Teachers stand both before and after a probe, since an agent may pass things on in one direction only.
        parts = [_episodes(taught, 0, 3), _episodes(neutral, 3, 4), _episodes(taught, 4, 7), _episodes(neutral, 7, 8)]
        return play(agent, parts, _ROUNDS)[:, [3, 7]]

    if _is_swayed(new_agent, probes):
        raise BrokenRuleError(
            "Its choices in one row follow what happens in other rows. Each row is a separate episode, which must be "
            "learned alone."
        )


def check_episodes(new_agent: Factory) -> None:
    """Raise `BrokenRuleError` if what happened in earlier episodes steers later ones."""

    def probes(agent: Agent, taught: Instance, neutral: Instance) -> Bits:
        play(agent, [_episodes(taught, 0, 4)], _ROUNDS)
        return play(agent, [_episodes(neutral, 4, 8)], _ROUNDS // 2)

    if _is_swayed(new_agent, probes):
        raise BrokenRuleError(
            "Its choices follow what happened in an earlier episode. Forget all that was learned when view.round is 0."
        )


def _episodes(instance: Instance, first_seed: int, end_seed: int) -> Episodes:
    return Episodes(Simulator(instance), range(first_seed, end_seed), _RULES)


def _is_swayed(new_agent: Factory, probes: Callable[[Agent, Instance, Instance], Bits]) -> bool:
    neutral, teachers = _ring(np.full(6, 0.5)), [_ring(0.5 + 0.48 * half) for half in (_HALVES, -_HALVES)]
    leanings, distinct = [], set()
    for seed in range(_TRIALS):
        task = Task(neutral, seed, _ROUNDS, rules=_RULES)
        one, other = (probes(fitted(new_agent, task), taught, neutral) for taught in teachers)
        leanings.append(np.sign(((one - other) * _HALVES).sum()))
        distinct.add(one.tobytes() + other.tobytes())
        is_always_different = len(distinct) == 1 and not np.array_equal(one, other)  # No chance is involved.
        if len(leanings) - max(leanings.count(1), leanings.count(-1)) > 1 and not is_always_different:
            return False
    return True
