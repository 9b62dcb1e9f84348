"""The replay: would the list have worked in the log's own later rounds?

Each round's list is made from the earlier rounds alone. Some of the people on it happened to be treated and some not,
and what followed for them is compared. That measures the next round, for the person treated.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from nrmab_agents.agent import Task
from nrmab_agents.analysis.estimate.posterior import Interval, Posterior
from nrmab_agents.analysis.estimate.propagation import unreached
from nrmab_agents.analysis.estimate.trial import Trial, as_outcomes, lately
from nrmab_agents.analysis.findings import Finding
from nrmab_agents.analysis.records.timeline import Moves
from nrmab_agents.planners.planner import Planner
from nrmab_envs import Instance
from nrmab_envs.beliefs import Belief
from nrmab_envs.checks import Flags, Floats
from nrmab_envs.gym.actions import top_k
from nrmab_envs.instance import derived
from nrmab_envs.reading.formatting import counted
from nrmab_envs.simulation.spread import Spread
from nrmab_envs.streaks import transitions_at

ROWS = PLAN, RECENT, RANDOM = "plan", "recent", "random"

_FEWEST_ROUNDS, _FITS = 6, 4
_EFFORT = 0.05  # The planner's. It samples little, as only the first places of its list count.
_LEAST_BY_CHANCE = 0.5  # The share of a list whose treatment must have been open to chance.
_RIVALS = {RECENT: "whoever was most active lately", RANDOM: "anyone"}
_SCOPE = "That counts only the next round and the person treated. The plan also aims at later rounds and any contacts."
_ASSUMPTION = (
    "Where the log gives no chances of treatment they were estimated, on the assumption that nothing outside the log "
    "decided who was treated."
)


class Replay(NamedTuple):
    """The result.

    Attributes:
        table: as `Estimate.replay`, or None.
        reason: why there is no table, or else empty.
        rounds: how many were replayed.
        budget: the length of each list.
        is_assumed: whether any chances of treatment were estimated, and not given by the log.
        leads: the plan's gain less that of each other rule that the log can tell, with its 95% bounds.
        lacks_chance: whether the reason is that rules decided who was treated, rather than that the log is small.
    """

    table: pd.DataFrame | None
    reason: str = ""
    rounds: int = 0
    budget: int = 0
    is_assumed: bool = False
    leads: Mapping[str, Interval] = {}
    lacks_chance: bool = False


def fits_needed(log_rounds: int) -> list[int]:
    """For each fit, how many of the first rounds it sees. It then makes the lists until the next one."""
    if log_rounds < _FEWEST_ROUNDS:
        return []
    return np.unique(np.linspace((log_rounds + 1) // 2, log_rounds, _FITS, endpoint=False).astype(int)).tolist()


def replay(
    known: Instance, fits: Mapping[int, Posterior], moves: Moves, given: Floats | None, rng: np.random.Generator
) -> Replay:
    """Replay the `moves` of the `known` instance's people, with the fits of `fits_needed` and the `given` chances."""
    if not (moves.treated == 1).any():
        return Replay(None, "nobody was treated")
    if not fits or not known.budget:
        return Replay(None, f"it has fewer than {_FEWEST_ROUNDS} rounds" if known.budget else "the budget is 0")
    is_replayed = (moves.treated == 1).any(axis=1) & (np.arange(len(moves.treated)) >= min(fits) - 1)
    if not is_replayed.any():
        return Replay(None, "nobody was treated in its later half")
    # A round's list is among those whose state is known, less any whom the log gives no chance.
    pool = is_replayed[:, None] & (moves.before >= 0) & (True if given is None else given != 0)
    listed, promised = _plans(known, fits, moves, pool, rng)
    recent = top_k(lately(moves.before) + 1e-9 * rng.random(pool.shape), known.budget, pool) == 1
    trial = Trial.of(moves, given, _log_contacts(known), listed, pool, promised)

    usable = np.isfinite(trial.chances) & (moves.after >= 0)
    logged = usable & trial.is_given[:, None]
    if not _is_open(trial, listed & usable) and (listed & logged).any():
        usable = logged  # A lottery may have begun after a long time without one.

    outcomes, found, rows = as_outcomes(moves.after), {}, {}
    for rule, chosen in zip(ROWS, (listed, recent, pool), strict=True):
        cells = chosen & usable
        is_open = _is_open(trial, cells)
        if is_open and (comparison := trial.compare(outcomes, cells)):
            found[rule] = comparison
            rows[rule] = [*np.clip(comparison.interval(), -1, 1), promised[cells & trial.by_chance].mean()]
        elif rule == PLAN:
            return Replay(None, _reason(moves.treated[cells] == 1, is_open), lacks_chance=not is_open)
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["gain", "low", "high", "promised"]).reindex(ROWS)
    used = (listed & usable & trial.by_chance).any(axis=1)
    leads = {rule: found[PLAN].less(other).interval() for rule, other in found.items() if rule != PLAN}
    return Replay(table, "", int(used.sum()), known.budget, not trial.is_given[used].all(), leads)


def check_replay(result: Replay) -> Iterator[Finding]:
    """Whether the list kept its promise and beat the simple rule, or could never be checked."""
    if result.lacks_chance:
        yield Finding(
            "replay-impossible",
            f"{describe(result)} Plan with lottery=0.2 (nrmab plan --lottery 0.2), and log the chances.",
        )
    if result.table is None:
        return
    (gain, low, high, promised), recent = result.table.loc[PLAN], result.table.loc[RECENT, "gain"]
    if not low <= promised <= high:
        yield Finding(
            "promise-missed",
            f"Replayed on the log, the list gained {gain:+.2f} for each treatment (95% interval {low:+.2f} to "
            f"{high:+.2f}), where the model promised {promised:+.2f}. Expect {'less' if promised > high else 'more'} "
            "than the plan's figures say.",
        )
    if RECENT in result.leads and result.leads[RECENT].high < 0:
        yield Finding(
            "simple-rule-better",
            f"Replayed on the log, treating whoever was most active lately gained {recent:+.2f} for each treatment, "
            f"which is clearly more than the list's {gain:+.2f}. That counts only the person's next round. If that is "
            "what matters to you, use the simple rule.",
        )


def describe(result: Replay) -> str:
    """What the replay shows and assumes, in plain words, or why there is none."""
    if result.table is None:
        return f"The list cannot be replayed on this log, because {result.reason}."
    (gain, low, high, promised), gains = 100 * result.table.loc[PLAN], 100 * result.table["gain"]
    sentences = [
        f"Replayed on {counted(result.rounds, 'round')} of the log, lists of {result.budget:,} changed a treated "
        f"person's chance of being active by {gain:+z.0f} points (95% interval {low:+z.0f} to {high:+z.0f}), where the "
        f"model promised {promised:+z.0f}.",
        "So the log does not show that the list gains anything." if low <= 0 else "",
        *(
            f"The list {_verdict(lead)} treating {_RIVALS[rule]} ({gains[rule]:+z.0f})."
            for rule, lead in result.leads.items()
        ),
        _SCOPE,
        _ASSUMPTION if result.is_assumed else "",
    ]
    return " ".join(filter(None, sentences))


def _plans(
    known: Instance, fits: Mapping[int, Posterior], moves: Moves, pool: Flags, rng: np.random.Generator
) -> tuple[Flags, Floats]:
    """(T − 1, n) who is on each round's list, and what the model says that treating each person adds for them."""
    all_states, all_streaks = moves.last_known()
    listed, promised = np.zeros((2, *pool.shape))
    for seen, seen_next in pairwise([*sorted(fits), len(pool) + 1]):
        fit, rounds = fits[seen], slice(seen - 1, seen_next - 1)
        transitions = fit.mean_transitions()
        transitions[..., 1] = transitions.max(axis=-1)
        states, streaks = all_states[rounds], all_streaks[rounds]
        fields = {"transitions": transitions, "streaks": fit.mean_streaks(), "cascade_probs": fit.cascade_probs.mean()}
        model = derived(known, **fields, start=states[0])
        planner = Planner(effort=_EFFORT)
        belief = Belief.of(states, streaks)
        planner.fit(Task(model, int(rng.integers(2**31)), horizon=12))
        listed[rounds] = planner.rank(belief, pool[rounds]).masks
        by_state = np.broadcast_to(transitions_at(model, belief.streaks), (*states.shape, 2, 2))
        untreated, treated = np.moveaxis(np.where(states[..., None], by_state[..., 1, :], by_state[..., 0, :]), -1, 0)
        usual = untreated + (treated - untreated) * (moves.treated[rounds] == 1).mean(axis=1, keepdims=True)
        spared = [unreached(each, Spread.of(model), fit.cascade_probs.mean()) for each in usual]
        promised[rounds] = (treated - untreated) * spared
    return listed == 1, promised


def _log_contacts(instance: Instance) -> Floats:
    return np.log1p(Spread.of(instance).out_degrees())


def _is_open(trial: Trial, cells: Flags) -> bool:
    """Whether chance decided the treatment in enough of these cells."""
    return bool((cells & trial.by_chance).sum() >= _LEAST_BY_CHANCE * cells.sum())


def _verdict(lead: Interval) -> str:
    if lead.low > 0:
        return "did better than"
    return "did worse than" if lead.high < 0 else "cannot be told apart from"


def _reason(is_treated: Flags, is_open: bool) -> str:
    if not len(is_treated):
        return "the model of its earlier rounds would have listed nobody"
    counts = f"{counted(int(is_treated.sum()), 'treatment')} in {counted(len(is_treated), 'place')}"
    if is_open:
        return f"too few on the list happened to be {'un' if is_treated.mean() > 0.5 else ''}treated ({counts})"
    return f"nearly everyone on the list was always treated, or never, rather than by chance ({counts})"
