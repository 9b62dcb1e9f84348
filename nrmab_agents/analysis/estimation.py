"""`estimate`: a model, and how far to trust it, from a network and a log of past rounds."""

import dataclasses
import os
import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nrmab_agents.analysis.caveats import caveats
from nrmab_agents.analysis.doubts import HURTS
from nrmab_agents.analysis.evidence import Evidence, Interval
from nrmab_agents.analysis.fitting import fit_model
from nrmab_agents.analysis.moves import Moves, raw_rates
from nrmab_agents.analysis.posterior import STEPS, Posterior, Progress
from nrmab_agents.analysis.programme import read_content
from nrmab_agents.analysis.spill_over import SpillOver
from nrmab_envs import InputError, Instance, checks
from nrmab_envs.checks import Floats
from nrmab_envs.networks.network import Network
from nrmab_envs.reading import Log, ReadOptions, read_log

if TYPE_CHECKING:
    import networkx as nx

MOST_NODES = 100_000
MOST_CELLS = 20_000_000  # Rounds × (nodes + edges).

_NO_EDGES = "The network has no edges, so the cascade probability means nothing. Check that it is the right network."
_NODES_AT_ONCE = 2_000  # Quantiles copy the draws, so they are taken in parts.


@dataclass(frozen=True, eq=False)
class Estimate:
    """A fitted model. Estimates are posterior means, and intervals hold 95% of the posterior.

    Attributes:
        instance: the network with the estimates as its parameters. It carries the warnings and draws of the posterior,
            which `save` keeps and `plan` uses.
        cascade_prob: the chance that an edge is live in a round, which is the same for all edges.
        cascade_interval: its lower and upper bound. The lower is 0 unless the log shows spill-over.
        people: a row for each node: person; value; p00, p01, p10 and p11, each with its _low and _high; rounds_seen,
            in which the log shows its state, its treatment and what followed; and rounds_treated, among those.
        warnings: what the log could not tell.
        raw_rates: a row for each pair of active and treated: the rounds in which the log shows it, and the rate at
            which people were active next round, with its low and high. No model enters it.
        effect: how much treatment raised the chance of being active next round, for those who were treated and before
            any cascade, as (estimate, low, high). It may be 0 or negative, and is NaN if nobody was treated.
        spill_over: whether the log shows that activity spreads between contacts (`.shown`). None with no network.
        backtest: a row for each model that predicted the last rounds from the earlier ones: its brier score, which is
            the mean squared error of its chances; its accuracy; and the rounds predicted. None for under 6 rounds.
    """

    instance: Instance
    cascade_prob: float
    cascade_interval: tuple[float, float]
    people: pd.DataFrame = field(repr=False)
    warnings: tuple[str, ...]
    raw_rates: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    effect: Interval = Interval(np.nan, np.nan, np.nan)  # noqa: RUF009 - a tuple.
    spill_over: SpillOver | None = None
    backtest: pd.DataFrame | None = field(default=None, repr=False)


def estimate(
    network: "str | os.PathLike[str] | pd.DataFrame | nx.Graph | Instance | None" = None,
    log: str | os.PathLike[str] | pd.DataFrame | None = None,
    *,
    budget: int | None = None,
    seed: int = 0,
    day_first: bool | None = None,
    step: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Estimate:
    """Fit each node's transitions, and one cascade probability, to a log of past rounds.

    Args:
        network: a file, a DataFrame, a networkx graph or an `Instance`; or None, for the log's people with no
            contacts. An instance keeps its values, budget, discount and groups, and its probabilities are not looked
            at. Otherwise every value is 1.
        log: a file or DataFrame with the columns round, person, active and treated. A row gives the state at the start
            of a round, and whether the person was then treated. Rows and cells may be missing.
        budget: of the fitted instance. By default the given instance's, or else the most treated in a logged round.
        seed: the seed of the sampler's random numbers.
        day_first: whether 01/02/2024 is in February, if no date in the log shows it.
        step: how far apart rounds are, in days if they are dates, if they are not evenly spaced.
        progress: called with the sampler's sweeps so far and those expected in all, which grow if it is slow to settle.
        **options: how to read the log, such as `treated_late=True` or `blank_untreated=True`.
    """
    if not isinstance(log, str | os.PathLike | pd.DataFrame):
        hint = " With no network, call estimate(log=...)." if log is None else ""
        raise InputError(f"log must be a path or a DataFrame, not {type(log).__name__}.{hint}")
    content = None if network is None else read_content("network", network, ReadOptions(), lambda line: None)
    records = read_log(log, None if content is None else content.labels, day_first=day_first, step=step, **options)
    if content is None:
        content = Network(records.labels, np.zeros((0, 2), np.int64))
    elif not len(content.edges):
        warnings.warn(_NO_EDGES, stacklevel=2)
        records = dataclasses.replace(records, warnings=(*records.warnings, _NO_EDGES))
    return fit(content, records, budget=budget, seed=seed, progress=progress)


def fit(
    content: Network | Instance,
    log: Log,
    values: Floats | None = None,
    budget: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Estimate:
    """`estimate`, for files that have been read. `values` (n,) take the place of the default ones."""
    network = Network(content.labels, content.edges, content.cascade_probs, content.groups, content.schedule)
    n, moves = len(network.labels), Moves.of(log)
    _check(network, log)
    if isinstance(content, Instance):
        own_values, own_budget, discount = content.values, content.budget, content.discount
    else:
        own_values, own_budget, discount = np.ones(n), max(1, (log.treated == 1).sum(axis=1).max()), 0.95
    values = own_values if values is None else values
    budget = checks.whole_number(f"budget (for {n:,} nodes)", own_budget if budget is None else budget, 0, n)
    if not (progress is None or callable(progress)):
        raise InputError(f"progress must be a function of the sweeps done and their total, not {progress!r}.")

    found = fit_model(network.edges, log, np.random.default_rng(checks.whole_number("seed", seed)), progress)
    doubts = tuple(caveats(network, log, found))
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=3)
    shown = found.spill_over is not None and found.spill_over.shown
    evidence = Evidence((*doubts, *log.warnings), found.effect, shown, found.population, found.posterior)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", HURTS)  # A caveat has said so, with the log's figures.
        model = network.edges, found.cascade.estimate, found.transitions, values, budget, discount, network.labels
        instance = Instance(*model, groups=network.groups)
        instance = dataclasses.replace(instance, attachments=evidence.attachments_for(instance))
    return Estimate(
        instance=instance,
        cascade_prob=found.cascade.estimate,
        cascade_interval=(found.cascade.low, found.cascade.high),
        people=_people(instance, moves, found.posterior),
        warnings=evidence.warnings,
        raw_rates=raw_rates(moves),
        effect=found.effect,
        spill_over=found.spill_over,
        backtest=found.backtest,
    )


def _check(network: Network, log: Log) -> None:
    rounds, n = log.active.shape
    if n > MOST_NODES or rounds * (n + len(network.edges)) > MOST_CELLS:
        raise InputError(
            f"{rounds:,} rounds of {n:,} nodes and {len(network.edges):,} edges are too much to fit. The limits are "
            f"{MOST_NODES:,} nodes, and {MOST_CELLS:,} for rounds × (nodes + edges). Use the latest rounds, or a part "
            "of the network."
        )
    if not ((log.active[:-1] >= 0) & (log.active[1:] >= 0)).any():
        raise InputError(
            "The log gives nobody's state in two rounds running, so it shows no transition. Log more rounds, or say "
            "how far apart they are with step= (--step)."
        )


def _people(instance: Instance, moves: Moves, posterior: Posterior) -> pd.DataFrame:
    parts = np.array_split(posterior.transitions, instance.n // _NODES_AT_ONCE + 1, axis=1)
    low, high = np.hstack([np.quantile(part, (0.025, 0.975), axis=0) for part in parts]) / STEPS
    columns = {"": instance.transitions, "_low": low, "_high": high}
    table = pd.DataFrame({"person": list(instance.labels), "value": instance.values})
    for state, action in np.ndindex(2, 2):
        for end, chances in columns.items():
            table[f"p{state}{action}{end}"] = chances[:, state, action]
    seen = moves.situations >= 0
    return table.assign(rounds_seen=seen.sum(axis=0), rounds_treated=(seen & (moves.treated == 1)).sum(axis=0))
