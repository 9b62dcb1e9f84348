"""What an estimate attaches to its instance: its warnings, and enough draws to carry its uncertainty into a plan."""

import hashlib
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from nrmab_agents.analysis.posterior import STEPS, Posterior
from nrmab_agents.inference import draw_newcomers
from nrmab_envs import InputError, Instance
from nrmab_envs.checks import Floats
from nrmab_envs.migrations import Migrations

_KEY = "estimate"
_FORMAT: Migrations[dict[str, Any]] = Migrations({})
_FEWEST_WORLDS, _MOST_WORLDS, _MOST_NODE_DRAWS = 40, 200, 4_000_000  # At 8 bytes for each node and draw.


class Interval(NamedTuple):
    """A posterior mean, and the bounds that hold 95% of the posterior."""

    estimate: float
    low: float
    high: float

    @classmethod
    def of(cls, draws: Floats) -> "Interval":
        """The summary of one number's draws."""
        return cls(float(draws.mean()), *np.quantile(draws, (0.025, 0.975)).tolist())


@dataclass(frozen=True, eq=False)
class Evidence:
    """How far a fitted instance can be trusted.

    Attributes:
        warnings: what the log could not tell.
        effect: how much treatment raised the chance of being active next round, for those treated. NaN if nobody was.
        spill_over_shown: whether the log shows that activity spreads between contacts.
        population: (2, 2) the transitions of someone about whom nothing is known.
        posterior: the draws.
    """

    warnings: tuple[str, ...]
    effect: Interval
    spill_over_shown: bool
    population: Floats
    posterior: Posterior = field(repr=False)

    def worlds(self, rng: np.random.Generator, count: int, newcomers: int = 0) -> tuple[Floats, Floats]:
        """Models that may be the true one: transitions (count, n + newcomers, 2, 2) and cascade probabilities (count,).

        Treatment may harm in them. Newcomers come last, and are drawn from each world's population.
        """
        cascade_probs, transitions, populations, directions = self.posterior
        rows = np.resize(rng.permutation(len(cascade_probs)), count)
        added = draw_newcomers(populations[rows], directions[rows], newcomers, rng)
        worlds = np.concatenate([transitions[rows], added * STEPS], axis=1)
        worlds /= STEPS
        return worlds, cascade_probs[rows]

    def attachments_for(self, instance: Instance) -> dict[str, Any]:
        """The attachments with which the fitted `instance` carries this evidence wherever it is saved."""
        notes = {
            "version": _FORMAT.version,
            "digest": _digest(instance),
            "cascade_prob": _cascade_prob(instance),
            "warnings": list(self.warnings),
            "effect": None if math.isnan(self.effect.estimate) else list(self.effect),
            "spill_over_shown": self.spill_over_shown,
            "population": self.population.tolist(),
        }
        draws = self.posterior.thinned(int(np.clip(_MOST_NODE_DRAWS // instance.n, _FEWEST_WORLDS, _MOST_WORLDS)))
        return {_KEY: notes} | {f"{_KEY}.{name}": part for name, part in draws._asdict().items()}


def evidence_of(instance: Instance) -> Evidence | None:
    """The evidence that `estimate` attached. None if there is none, or if the transitions have since been replaced.

    A cascade probability that has since been replaced is taken as known.
    """
    if _KEY not in instance.attachments:
        return None
    try:
        stored = _FORMAT.upgrade(dict(instance.attachments), instance.attachments[_KEY]["version"], "The estimate")
        notes, draws = stored[_KEY], Posterior._make(stored[f"{_KEY}.{name}"] for name in Posterior._fields)
        if notes["digest"] != _digest(instance):
            return None
        count = len(draws.cascade_probs)
        if [part.shape for part in draws] != [(count,), (count, instance.n, 2, 2), (count, 4, 2), (count, 2)]:
            raise ValueError("the draws have the wrong shape")
        if len(instance.edges) and not math.isclose(notes["cascade_prob"], _cascade_prob(instance)):
            draws = draws._replace(cascade_probs=np.full(count, _cascade_prob(instance)))
        return Evidence(
            tuple(map(str, notes["warnings"])),
            Interval(*map(float, notes["effect"] or [math.nan] * 3)),
            bool(notes["spill_over_shown"]),
            np.array(notes["population"], float).reshape(2, 2),
            draws,
        )
    except InputError:
        raise
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"The estimate saved with this instance is damaged ({error}). Run estimate again.") from None


def _cascade_prob(instance: Instance) -> float:
    return float(instance.cascade_probs.mean()) if len(instance.edges) else 0.0


def _digest(instance: Instance) -> str:
    return hashlib.sha256(instance.transitions.astype("<f8").tobytes()).hexdigest()
