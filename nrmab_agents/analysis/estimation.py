"""`estimate`."""

import os
import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nrmab_agents.analysis.caveats import caveats, seen_moves
from nrmab_agents.analysis.posterior import Posterior, sample_posterior
from nrmab_envs import InputError, Instance, checks
from nrmab_envs.checks import Floats
from nrmab_envs.networks.network import Network
from nrmab_envs.reading import Log, read_graph, read_log

if TYPE_CHECKING:
    import networkx as nx

MOST_NODES = 100_000
MOST_CELLS = 20_000_000  # Rounds × (nodes + edges).

_INTERVAL = (0.025, 0.975)


@dataclass(frozen=True, eq=False)
class Estimate:
    """A fitted model. Estimates are posterior means, and intervals hold 95% of the posterior.

    Attributes:
        instance: the network with the estimates as its parameters.
        cascade_prob: the chance that an edge is live in a round, which is the same for all edges.
        cascade_interval: its lower and upper bound.
        people: a row for each node: person; value; p00, p01, p10 and p11, each with its _low and _high; rounds_seen,
            in which the log shows its state, its treatment and what followed; and rounds_treated, among those.
        warnings: what the log could not tell.
    """

    instance: Instance
    cascade_prob: float
    cascade_interval: tuple[float, float]
    people: pd.DataFrame = field(repr=False)
    warnings: tuple[str, ...]


def estimate(
    network: "str | os.PathLike[str] | nx.Graph | Instance",
    log: str | os.PathLike[str] | pd.DataFrame,
    *,
    budget: int | None = None,
    seed: int = 0,
    day_first: bool | None = None,
    step: int | None = None,
) -> Estimate:
    """Fit each node's transitions, and one cascade probability, to a log of past rounds.

    Args:
        network: a file, a networkx graph or an `Instance`. An instance keeps its values, budget and discount, and its
            probabilities are not looked at. Otherwise every value is 1.
        log: a file or DataFrame with the columns round, person, active and treated. A row gives the state at the start
            of a round, and whether the person was then treated. Rows and cells may be missing.
        budget: of the fitted instance. By default the given instance's, or else the most treated in a logged round.
        seed: of the sampler.
        day_first: whether 01/02/2024 is in February, if no date in the log shows it.
        step: how far apart rounds are, in days if they are dates, if they are not evenly spaced.
    """
    content = _content(network)
    if not isinstance(log, str | os.PathLike | pd.DataFrame):
        raise InputError(f"log must be a path or a DataFrame, not {type(log).__name__}.")
    return fit(content, read_log(log, content.labels, day_first=day_first, step=step), budget=budget, seed=seed)


def fit(
    content: Network | Instance, log: Log, values: Floats | None = None, budget: int | None = None, seed: int = 0
) -> Estimate:
    """`estimate`, for files that have been read. `values` (n,) take the place of the default ones."""
    network, n = Network(content.labels, content.edges, content.cascade_probs), len(content.labels)
    _check(network, log)
    if isinstance(content, Instance):
        own_values, own_budget, discount = content.values, content.budget, content.discount
    else:
        own_values, own_budget, discount = np.ones(n), max(1, (log.treated == 1).sum(axis=1).max()), 0.95
    values = own_values if values is None else values
    budget = checks.whole_number(f"budget (for {n:,} nodes)", own_budget if budget is None else budget, 0, n)
    rng = np.random.default_rng(checks.whole_number("seed", seed))

    posterior = sample_posterior(network.edges, log.active, log.treated, rng)
    cascade_prob = float(posterior.cascade_probs.mean())
    low, high = np.quantile(posterior.cascade_probs, _INTERVAL).tolist()
    transitions = posterior.transitions.mean(axis=0, dtype=np.float64)
    instance = Instance(network.edges, cascade_prob, transitions, values, budget, discount, network.labels)
    doubts = tuple(caveats(network, log, posterior))
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=3)
    return Estimate(instance, cascade_prob, (low, high), _people(instance, log, posterior), doubts)


def _content(network: object) -> Network | Instance:
    if isinstance(network, Instance):
        return network
    if isinstance(network, str | os.PathLike):
        return read_graph(network).content

    import networkx as nx

    if not isinstance(network, nx.Graph):
        raise InputError(f"network must be a path, a networkx graph or an Instance, not {type(network).__name__}.")
    return Network.from_networkx(network)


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


def _people(instance: Instance, log: Log, posterior: Posterior) -> pd.DataFrame:
    table = pd.DataFrame({"person": list(instance.labels), "value": instance.values})
    for state, action in np.ndindex(2, 2):
        name = f"p{state}{action}"
        table[name] = instance.transitions[:, state, action]
        draws = posterior.transitions[:, :, state, action].astype(np.float64)
        table[f"{name}_low"], table[f"{name}_high"] = np.quantile(draws, _INTERVAL, axis=0)
    seen = seen_moves(log) >= 0
    return table.assign(rounds_seen=seen.sum(axis=0), rounds_treated=(seen & (log.treated[:-1] == 1)).sum(axis=0))
