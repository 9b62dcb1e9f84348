"""A plan's tables: the people on the list, each with a reason, and the results by group."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from nrmab_agents.analysis.findings import UNPROVEN
from nrmab_agents.analysis.plan.forecast import Forecast
from nrmab_agents.analysis.plan.model import Model
from nrmab_agents.analysis.plan.today import Today
from nrmab_agents.analysis.words import worded
from nrmab_envs import Instance
from nrmab_envs.beliefs import Belief
from nrmab_envs.checks import Floats, Integers
from nrmab_envs.instance import group_codes
from nrmab_envs.reading.formatting import counted
from nrmab_envs.simulation.reach import affordable_samples
from nrmab_envs.simulation.spread import Spread
from nrmab_envs.streaks import transitions_at

FIGURES = ("direct_gain", "spill_over_gain", "long_run_score")
OWN_COLUMNS = ("rank", "person", "active", *FIGURES, "chance_active", "streak", "reason", "date", "round", "warnings")
"""The columns that every list has or may have. Any other is its group or is carried."""

FOR_QUOTA, BY_LOT = "Here for their group's quota.", "Here by the lottery."

_NOTABLE_SPILL_OVER = 0.15  # As a share of the direct gain.
_NOTABLE_VALUE = 1.5  # As a multiple of the median.


def list_table(
    model: Model,
    today: Today,
    nodes: Integers,
    scores: Floats,
    remarks: Sequence[str],
    carried: Mapping[str, Sequence[str]],
    rng: np.random.Generator,
) -> pd.DataFrame:
    """A row for each of `nodes`, whose gains are on top of those before it. Each reason ends with a remark."""
    instance = model.instance
    direct, spill_over = split_gains(instance, today.belief, nodes, rng)
    table = pd.DataFrame(
        {
            "rank": range(1, len(nodes) + 1),
            "person": [instance.labels[node] for node in nodes],
            "active": pd.Series(today.state[nodes], dtype="Int64").mask(today.state[nodes] < 0),
            **dict(zip(FIGURES, (direct, spill_over, scores), strict=True)),
            "chance_active": today.chances[nodes],
        }
    )
    if instance.streaks is not None:
        table["streak"] = pd.Series(today.last_streak[nodes], dtype="Int64").mask(today.state[nodes] < 0)
    for heading, cells in carried.items():
        table[f"own_{heading}" if heading in OWN_COLUMNS else heading] = [cells[node] for node in nodes]
    if instance.groups is not None:
        table["group"] = [instance.groups[node] for node in nodes]
    return table.assign(reason=list(_reasons(model, today, nodes, direct, spill_over, remarks)))


def group_table(instance: Instance, today: Today, chosen: Integers, futures: Forecast) -> pd.DataFrame | None:
    """A row for each group: its size, today's figures, and its shares of the forecast's treatments and activity."""
    if instance.groups is None:
        return None
    names, groups = group_codes(instance)
    sizes, treatments = np.bincount(groups), np.bincount(groups, futures.outcomes["planner"].treatments)
    return pd.DataFrame(
        {
            "group": names,
            "people": sizes,
            "on_list": np.bincount(groups[chosen], minlength=len(names)),
            "share_of_treatments": treatments / (treatments.sum() or 1),
            "active_today": np.bincount(groups, today.chances) / sizes,
            **{f"active_{name}": np.bincount(groups, each.shares) / sizes for name, each in futures.outcomes.items()},
        }
    )


def split_gains(instance: Instance, belief: Belief, order: Integers, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The direct and spill-over gain, each (k,), of treating each node of `order` as well as those before it.

    The direct gain is the rise in the node's own expected reward, and the spill-over the rise in everybody else's. So
    all of them add up to the gain of the whole list. Treatment matters just when it turns the node's coin and no
    other in a set of sources is a carrier, and then it wins the set's targets. `belief` is today's, as one row.
    """
    spread, (chances, streaks) = Spread.of(instance), belief.of_rows(0)
    reach = spread.sample(instance.cascade_probs, affordable_samples(instance, 1_000_000, 64, 32_768), rng)
    if_inactive, if_active = transitions_at(instance, streaks).transpose(1, 0, 2)
    misses = np.maximum(spread.carrying(1 - if_inactive - chances[:, None] * (if_active - if_inactive)), 1e-12)
    all_miss, totals = reach.shares * np.exp(reach.members @ np.log(misses[:, 0])), reach.targets @ instance.values

    direct, spill_over = np.empty((2, len(order)))
    for place, node in enumerate(order):
        (untreated, treated), value = misses[node], instance.values[node]
        joined, own = (x.indices[x.indptr[node] : x.indptr[node + 1]] for x in (reach.of_nodes, reach.of_targets))
        change = 1 - treated / untreated
        for_itself = value * all_miss[own].sum() * change
        direct[place] = value * reach.alone[node] * (untreated - treated) + for_itself
        spill_over[place] = all_miss[joined] @ totals[joined] * change - for_itself
        all_miss[joined] *= 1 - change
    return spread.sign * direct + 0.0, spread.sign * spill_over + 0.0  # Or a file would show -0.0.


def _reasons(
    model: Model, today: Today, nodes: Integers, direct: Floats, spill_over: Floats, remarks: Sequence[str]
) -> Iterator[str]:
    instance, usual_value = model.instance, np.median(model.instance.values)
    contacts = (spread := Spread.of(instance)).out_degrees()
    for node, own, others, remark in zip(nodes, direct, spill_over, remarks, strict=True):
        parts, value = [_state_in_words(today, node, instance.streaks is not None)], instance.values[node]
        if model.stamp not in UNPROVEN and (points := round(100 * own / (value or 1))) > 0:
            parts.append(f"Treatment adds {counted(points, 'point')} to their chance of being active next round.")
        if model.stamp not in UNPROVEN and others > _NOTABLE_SPILL_OVER * abs(own):
            how = "keep others from catching it" if spread.is_mirrored else "bring others along"
            parts.append(f"May {how} ({counted(contacts[node], 'contact')}).")
        if value >= _NOTABLE_VALUE * usual_value > 0:
            parts.append("Counts double." if value == 2 * usual_value else f"Counts {value / usual_value:,.1f} times.")
        yield worded(instance, " ".join(filter(None, [*parts, remark])))


def _state_in_words(today: Today, node: int, streaks_count: bool) -> str:
    state, age = "Active" if today.last_state[node] == 1 else "Inactive", int(today.age[node])
    if streaks_count and age >= 0:
        state += f" for {counted(int(today.last_streak[node]), 'round')}" + (", as of" if age else "")
    if age == 0:
        return f"{state}."
    seen = f"{state} {counted(age, 'round')} ago" if age > 0 else "State not recorded"
    return f"{seen}; {today.chances[node]:.0%} likely to be active now."
