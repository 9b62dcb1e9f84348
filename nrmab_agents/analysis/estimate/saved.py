"""What travels with a fitted model: its findings, and enough draws to carry its uncertainty into a plan.

Both go in the attachments of its instance. The findings also go in its sheet of people, as JSON.
"""

import dataclasses
import hashlib
import json
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nrmab_agents.analysis.estimate.checks.replay import ROWS
from nrmab_agents.analysis.estimate.posterior import Interval, Posterior
from nrmab_agents.analysis.findings import UNPROVEN, Finding, Stamp
from nrmab_agents.analysis.records.roster import NO_GROUP
from nrmab_envs import InputError, Instance
from nrmab_envs.checks import Floats
from nrmab_envs.instance import ROLES, arguments, derived
from nrmab_envs.migrations import Migrations
from nrmab_envs.networks.network import Network
from nrmab_envs.reading import People

_KEY = "estimate"
_FIRST_WAY = {"directed": False, "hops": None, "spreads": "active"}  # The only one that version 1 knew.
_FEWEST_WORLDS, _MOST_WORLDS, _MOST_NODE_DRAWS = 40, 200, 4_000_000  # At 8 bytes for each node and draw.

# Version 1 kept only messages. These are the words by which each of its kinds is known.
_CODES_OF_VERSION_1 = {
    "The column active has": "blank-states",
    "The column treated has": "blank-treatments",
    "Treatment seems to be recorded": "treated-late",
    "Treatment seems to do harm": "treatment-harms",
    "The log does not show that treatment helps.": "effect-confounded",
    "The log does not show that treatment helps:": "effect-not-shown",
    "Nobody was ever treated": "nobody-treated",
    "The log shows what followed": "few-examples",
    "The log can hardly tell cascades": "cascade-unclear",
    "The cascade probability of": "cascade-too-high",
    "The network's edges had unequal": "edge-chances-replaced",
    "The network has no edges": "no-edges",
    "The log never gives the state": "never-seen",
    "of all people's rounds the state": "many-gaps",
    "The model predicts the last rounds": "backtest-poor",
    "The fit did not settle": "fit-unsettled",
    "The log has people whom the network": "not-in-network",
}


def _with_codes(messages: Iterable[str]) -> list[list[str]]:
    return [
        [next((code for words, code in _CODES_OF_VERSION_1.items() if words in message), "doubtful-file"), message]
        for message in messages
    ]


def _add_codes_streaks_and_rounds(stored: dict[str, Any]) -> dict[str, Any]:
    """In version 1, streaks added nothing and all rounds were alike."""
    notes, count = stored[_KEY], len(stored[f"{_KEY}.cascade_probs"])
    notes = notes | {"findings": _with_codes(notes["warnings"]), "streaks_digest": ""}
    added = {
        "streaks": np.zeros((count, 1, 2, 2)),
        "round_sizes": np.zeros((count, 2)),
        "effects": np.full(count, np.nan),
    }
    return stored | {_KEY: notes} | {f"{_KEY}.{name}": part for name, part in added.items()}


_FORMAT = Migrations({1: _add_codes_streaks_and_rounds})


class TrackRecord(NamedTuple):
    """How the model did on its own log. The fields are as in `Estimate`."""

    forecast_backtest: pd.DataFrame | None = None
    replay: pd.DataFrame | None = None
    replay_note: str = ""
    lasting_effect: pd.DataFrame | None = None

    def stored(self) -> dict[str, Any]:
        """As JSON values, with None for NaN."""
        return {
            name: value.astype(object).where(value.notna(), None).to_dict("list")
            if isinstance(value, pd.DataFrame)
            else value
            for name, value in self._asdict().items()
        }

    @classmethod
    def of(cls, notes: Mapping[str, Any]) -> "TrackRecord":
        """The inverse of `stored`. What the notes lack is left empty."""
        backtest, replay, lasting = (notes.get(name) for name in ("forecast_backtest", "replay", "lasting_effect"))
        replay = replay and pd.DataFrame(replay, index=ROWS, dtype=float)
        return cls(
            backtest and pd.DataFrame(backtest), replay, notes.get("replay_note", ""), lasting and pd.DataFrame(lasting)
        )


@dataclass(frozen=True, eq=False)
class Evidence:
    """How far a fitted instance can be trusted.

    Attributes:
        findings: what the log could not tell.
        effect: how much treatment raised the chance of being active next round, for those treated. NaN if nobody was.
        record: how it did on its own log.
        posterior: the draws.
        way: the `way_of` the instance that was fitted.
    """

    findings: tuple[Finding, ...]
    effect: Interval
    record: TrackRecord = field(repr=False)
    posterior: Posterior = field(repr=False)
    way: Mapping[str, Any] = field(default_factory=dict)

    def attachments_for(self, instance: Instance) -> dict[str, Any]:
        """The attachments with which the fitted `instance` carries this evidence wherever it is saved."""
        notes = {
            "version": _FORMAT.version,
            "digest": _digest(instance.transitions),
            "streaks_digest": _digest(instance.streaks),
            "cascade_prob": _cascade_prob(instance),
            "way": way_of(instance),
            "findings": list(map(dataclasses.astuple, self.findings)),
            "effect": None if math.isnan(self.effect.estimate) else list(self.effect),
            **self.record.stored(),
        }
        draws = self.posterior.thinned(int(np.clip(_MOST_NODE_DRAWS // instance.n, _FEWEST_WORLDS, _MOST_WORLDS)))
        return {_KEY: notes} | {f"{_KEY}.{name}": part for name, part in draws._asdict().items()}


def evidence_of(instance: Instance) -> Evidence | None:
    """The evidence that `estimate` attached. None if there is none, or if the transitions have since been replaced.

    Streaks or a cascade probability that have since been replaced are taken as known.
    """
    if _KEY not in instance.attachments:
        return None
    try:
        stored = _FORMAT.upgrade(dict(instance.attachments), instance.attachments[_KEY]["version"], "The estimate")
        notes, draws = stored[_KEY], Posterior._make(stored[f"{_KEY}.{name}"] for name in Posterior._fields)
        if notes["digest"] != _digest(instance.transitions):
            return None
        count, longest = draws.streaks.shape[:2]
        shapes = [(count,), (count, instance.n, 2, 2), (count, longest, 2, 2), (count, 2), (count,)]
        if [part.shape for part in draws] != shapes:
            raise ValueError("the draws have the wrong shape")
        if len(instance.edges) and not math.isclose(notes["cascade_prob"], _cascade_prob(instance)):
            draws = draws._replace(cascade_probs=np.full(count, _cascade_prob(instance)))
        if instance.streaks is not None and notes["streaks_digest"] != _digest(instance.streaks):
            draws = draws._replace(streaks=np.broadcast_to(instance.streaks, (count, *instance.streaks.shape)))
        effect = Interval(*map(float, notes["effect"] or [math.nan] * 3))
        way = _FIRST_WAY | notes.get("way", {})
        return Evidence(_findings(notes["findings"]), effect, TrackRecord.of(notes), draws, way)
    except InputError:
        raise
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"The estimate saved with this instance is damaged ({error}). Run estimate again.") from None


def way_of(instance: Instance) -> dict[str, Any]:
    """The fields that say how its cascade runs."""
    return {name: getattr(instance, name) for name in _FIRST_WAY}


def sheet_cell(stamp: Stamp, findings: Sequence[Finding]) -> str:
    """What `read_sheet` takes from the column `findings`."""
    rows = list(map(dataclasses.astuple, findings))
    return json.dumps({"version": _FORMAT.version, "stamp": stamp, "findings": rows})


def read_sheet(people: People) -> tuple[Stamp, tuple[Finding, ...]]:
    """The stamp and the findings in a sheet that `nrmab estimate` wrote. Other sheets have neither."""
    if not people.details.text("rounds_seen"):
        return Stamp.NONE, ()
    try:
        if cell := next(filter(None, people.details.text("findings") or ()), None):
            stored = json.loads(cell)
            _FORMAT.check(stored["version"], people.name)
            return Stamp(stored["stamp"]), _findings(stored["findings"])
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise InputError(f"The column findings of {people.name} is damaged. Run estimate again, or clear it.") from None
    # Version 1 had only the column for readers. Its reminder in each row also outlasts the loss of the first.
    cells = dict.fromkeys(people.details.text("warnings") or ())
    parts = dict.fromkeys(part for cell in cells for part in cell.split(" | ") if part)
    stamp = next((each for each in UNPROVEN if each in parts), Stamp.NONE)
    messages = (part for part in parts if part != stamp and not part.endswith(" in the first row"))
    return stamp, _findings(_with_codes(messages))


def with_newcomers(content: Network | Instance, newcomers: Sequence[Hashable]) -> Network | Instance:
    """`content` with more nodes, which have no edges. In an instance they are typical of its population."""
    if not newcomers:
        return content
    labels = (*content.labels, *newcomers)
    groups = None if content.groups is None else (*content.groups, *[NO_GROUP] * len(newcomers))
    if isinstance(content, Network):
        return dataclasses.replace(content, labels=labels, groups=groups)
    fields = {
        "labels": labels,
        "groups": groups,
        "values": np.r_[content.values, [np.median(content.values)] * len(newcomers)],
    }
    for name, value in arguments(content).items():
        if ROLES[name].per == "node" and value is not None and name not in fields:
            fields[name] = np.concatenate([value, [value.mean(axis=0)] * len(newcomers)])
    return derived(content, **fields, attachments=None)


def _findings(rows: Iterable[Sequence[str]]) -> tuple[Finding, ...]:
    return tuple(Finding(str(code), str(message)) for code, message in rows)


def _cascade_prob(instance: Instance) -> float:
    return float(instance.cascade_probs.mean()) if len(instance.edges) else 0.0


def _digest(array: Floats | None) -> str:
    return "" if array is None else hashlib.sha256(array.astype("<f8").tobytes()).hexdigest()
