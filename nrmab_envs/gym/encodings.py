"""The action encodings: how what a policy sends becomes masks that keep to the budget and the rules."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from nrmab_envs import checks
from nrmab_envs.checks import Bits, Flags, Integers
from nrmab_envs.gym.actions import ENCODINGS, action_space, as_masks, as_picks, as_scores, first_tied, top_k
from nrmab_envs.gym.observations import Info, space_with_picks, with_picks
from nrmab_envs.scenarios import TIES
from nrmab_envs.simulation.episodes import Episodes, IneligibleError
from nrmab_envs.simulation.lottery import lottery, tie_breakers
from nrmab_envs.simulation.simulator import OverBudgetError

REFUSALS = (OverBudgetError, IneligibleError)
"""What `Episodes.step` raises for masks that `MaskEncoding.trim` can mend."""


class Move(NamedTuple):
    """A decoded action.

    Attributes:
        masks: (batch, n) whom to treat.
        waiting: (batch,) the rows whose round needs more actions first. None if there are none.
        dropped: (batch,) how many resting nodes were asked for in vain. None for none.
    """

    masks: Bits
    waiting: Flags | None = None
    dropped: Integers | None = None


class MaskEncoding:
    """A 0 or 1 for each node. The other encodings build on it.

    Args:
        batched: whether actions, observations and infos have an axis for rows. If not, `episodes` has one row.
        over_budget: "trim" or "raise".
        ties: "lottery" or "first". None is `default_ties`, with a warning if that lets a node's index decide.
    """

    steps_a_round = 1

    def __init__(
        self, episodes: Episodes, batched: bool, over_budget: str, ties: str | None, default_ties: str
    ) -> None:
        self._episodes = episodes
        self._budget = episodes.simulator.instance.budget
        self._rows: int | slice = slice(None) if batched else 0
        self._shape = episodes.states[self._rows].shape
        self._refuses = checks.one_of("over_budget", over_budget, ("trim", "raise")) == "raise"
        self._ties = default_ties if ties is None else checks.one_of("ties", ties, TIES)
        self._warnings_due = {"budget", "rest", *(["ties"] if ties is None else [])}

    def observation_space(self, space: spaces.Space[Any]) -> spaces.Space[Any]:
        """One env's observation space, given the observer's."""
        return space

    def decode(self, action: Any, idle: Flags | None = None) -> Move:
        """The move that an action stands for. `idle` (batch,) rows are about to restart. Errors change nothing."""
        return Move(as_masks(action, self._shape).reshape(self._episodes.states.shape))

    def trim(self, masks: Bits, refusal: Exception) -> tuple[Bits, Integers]:
        """For masks (batch, n) that were refused: the masks to play instead, and how many ones each lost."""
        if self._refuses:
            raise refusal
        if isinstance(refusal, IneligibleError):
            self._warn_of_rest()
        else:
            self._warn(
                "budget",
                f"A mask asks for more than the budget of {self._budget} nodes, so a random {self._budget} of them are "
                'treated, and info["dropped"] counts the rest. For a policy that knows nothing of budgets, make the '
                'env with actions="scores" or actions="sequential".',
            )
        kept = granted(masks, self._episodes)
        return kept, masks.sum(axis=1) - kept.sum(axis=1)

    def present(self, observation: Any, info: Info, waiting: Flags | None = None) -> tuple[Any, Info]:
        """The observation and info of the latest round, as a policy in this encoding gets them."""
        return observation, info

    def restart(self, rows: Flags) -> None:
        """Forget what the (batch,) chosen rows have done in this round."""

    def action_masks(self) -> Flags:
        """True for the nodes that can be chosen now."""
        return self._episodes.eligible[self._rows].copy()

    def _warn_of_rest(self) -> None:
        self._warn(
            "rest",
            'An action asks for a node that is resting. It is not treated, and info["dropped"] counts it. Choose among '
            'the nodes in info["action_mask"], or make the env with actions="scores", which skips resting nodes.',
        )

    def _warn(self, topic: str, message: str) -> None:
        if topic in self._warnings_due:
            warnings.warn(message, stacklevel=4)
            self._warnings_due.remove(topic)


class ScoreEncoding(MaskEncoding):
    """A score for each node. The eligible nodes with the highest scores are treated."""

    def decode(self, action: Any, idle: Flags | None = None) -> Move:
        episodes = self._episodes
        eligible = episodes.eligible if episodes.limits_treatment else None
        if idle is not None:  # Their scores are all 0, which is no tie to warn of.
            eligible = episodes.eligible & ~idle[:, None]
        scores = as_scores(action, self._shape).reshape(episodes.states.shape)
        return Move(top_k(scores, self._budget, eligible, self._break_ties))

    def _break_ties(self, tied: Flags, places: Integers) -> Flags:
        if self._ties == "lottery":
            priorities = np.where(tied, tie_breakers(self._episodes), -1)
            best = np.sort(np.partition(priorities, -self._budget)[:, -self._budget :])
            last_winner = np.take_along_axis(best, self._budget - places, axis=1)
            return first_tied(tied & (priorities >= last_winner), places)
        self._warn(
            "ties",
            "Equal scores decide who is treated, and the lower index wins. Node order can then earn reward that the "
            'policy has not: ScaleFree numbers its hubs first. Pass ties="lottery", or ties="first" to keep this.',
        )
        return first_tied(tied, places)


class SequentialEncoding(MaskEncoding):
    """One node a step. A round is played at its last pick."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.steps_a_round = max(self._budget, 1)
        self._picks = np.zeros_like(self._episodes.states)
        self._picks_made = np.zeros(len(self._picks), np.int64)

    def observation_space(self, space: spaces.Space[Any]) -> spaces.Space[Any]:
        return space_with_picks(space)

    def decode(self, action: Any, idle: Flags | None = None) -> Move:
        batch, n = self._picks.shape
        chosen = np.arange(batch), as_picks(action, self._shape[:-1], n).reshape(batch)
        eligible = self._episodes.eligible[chosen]
        dropped = self._resting(chosen[1], eligible, idle) if self._episodes.limits_treatment else None
        self._picks[chosen] = eligible & (self._budget > 0)
        self._picks_made += 1 if idle is None else ~idle
        waiting = self._picks_made < self.steps_a_round
        masks = self._picks.copy()
        self.restart(~waiting)
        return Move(masks, waiting if np.count_nonzero(waiting) else None, dropped)

    def present(self, observation: Any, info: Info, waiting: Flags | None = None) -> tuple[Any, Info]:
        info = {**info, "action_mask": self.action_masks().view(np.int8)}
        if waiting is not None:  # A step that ends no round treats nobody, and shares no array with an earlier one.
            if "streaks" in info:
                info["streaks"] = info["streaks"].copy()
            for name, nothing in (("treated", 0), ("revealed", -1)):
                if name in info:
                    info[name] = np.where(waiting[self._rows, None], np.int8(nothing), info[name])
        return with_picks(observation, self._picks[self._rows]), info

    def restart(self, rows: Flags) -> None:
        self._picks[rows] = self._picks_made[rows] = 0

    def action_masks(self) -> Flags:
        return np.greater(self._episodes.eligible, self._picks)[self._rows]

    def _resting(self, picks: Integers, eligible: Flags, idle: Flags | None) -> Integers:
        """1 for each row that picks a resting node. With no other left to pick, that is no mistake."""
        resting = ~eligible & np.greater(self._episodes.eligible, self._picks).any(axis=1)
        if idle is not None:
            resting &= ~idle
        if resting.any():
            if self._refuses:
                raise IneligibleError(
                    f'action picks node {picks[resting][0]}, which is resting. Choose from info["action_mask"].'
                )
            self._warn_of_rest()
        return resting.astype(np.int64)


def make_encoding(actions: str, episodes: Episodes, *options: Any) -> tuple[MaskEncoding, spaces.Space[Any]]:
    """The encoding of that name, and one env's action space. `options` are `MaskEncoding`'s."""
    space = action_space(episodes.simulator.instance, actions, episodes.rules)
    kinds = dict(zip(ENCODINGS, (MaskEncoding, ScoreEncoding, SequentialEncoding), strict=True))
    return kinds[actions](episodes, *options), space


def granted(requests: Bits, episodes: Episodes) -> Bits:
    """Who is treated, of those asked for in 0/1 `requests` (batch, n): the eligible, by lottery if too many."""
    return lottery(requests & episodes.eligible, episodes.simulator.instance.budget, episodes.keys, episodes.rounds)
