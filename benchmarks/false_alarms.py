"""How often `estimate` claims spill-over, and warns of faulty records, on logs whose truth is known.

These checks need no sampler, so hundreds of logs take seconds. The logs come from a simulator of this script's own,
which can add what the model lacks: shared shocks, contacts who are alike, and staff who choose whom to treat.

    python benchmarks/false_alarms.py [--logs 200]
"""

import argparse
import dataclasses
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import expit, logit

from nrmab_agents.analysis.estimate.checks.coverage import check_blanks
from nrmab_agents.analysis.estimate.checks.effect import check_timing, find_confounding
from nrmab_agents.analysis.estimate.checks.other_state import check_other_state
from nrmab_agents.analysis.estimate.checks.spill_over import find_spill_over
from nrmab_agents.analysis.records.timeline import Moves
from nrmab_envs import Instance, make_instance
from nrmab_envs.reading import Log
from nrmab_envs.simulation.spread import Spread

# Each gives the priority for treatment from the states, the degrees and the last round's treatments.
TARGETS: dict[str, Callable[..., Any]] = {
    "anyone": lambda states, degrees, last: 0,
    "the inactive": lambda states, degrees, last: 1 - states,
    "the active": lambda states, degrees, last: states,
    "inactive hubs": lambda states, degrees, last: (1 - states) * np.log1p(degrees),
    "the same people": lambda states, degrees, last: 0.5 * last,
}

WORLDS: dict[str, dict[str, Any]] = {
    "plain": {},
    "shared shocks": {"shock": 1.0},
    "seasons": {"shock": 1.0, "memory": 0.9},
    "contacts alike": {"likeness": 1.0},
    "contacts alike, seasons": {"likeness": 1.0, "shock": 1.0, "memory": 0.9},
    "hubs targeted, shocks, gaps": {"target": "inactive hubs", "shock": 1.0, "missing": 0.3},
    "local shocks": {"shock": 1.0, "local": True},
    "local seasons": {"shock": 1.0, "memory": 0.9, "local": True},
}


def play(
    truth: Instance,
    rounds: int,
    seed: int,
    target: str = "anyone",
    missing: float = 0,
    shock: float = 0,
    memory: float = 0,
    likeness: float = 0,
    local: bool = False,
) -> Log:
    """A log of `truth`, less a share of its rows.

    `shock` is the deviation of a term in everyone's log odds, which is correlated from round to round by `memory`.
    `likeness` is that of a lasting term, which is similar among contacts and higher for those who have many. With
    `local`, the shock too differs between neighbourhoods.
    """
    rng, n = np.random.default_rng(seed), truth.n
    contacts = sparse.csr_array((np.ones(len(truth.edges)), truth.edges.T), shape=(n, n))
    contacts, degrees = contacts + contacts.T, np.bincount(truth.edges.ravel(), minlength=n)

    def alike_among_contacts() -> Any:
        field = rng.normal(size=n)
        for _ in range(4):
            field = (field + contacts @ field) / (1 + degrees)
        return field / field.std()

    traits, draw_shock = alike_among_contacts() + 0.5 * np.log1p(degrees), alike_among_contacts if local else rng.normal
    log_odds, season = logit(truth.transitions) + likeness * (traits - traits.mean())[:, None, None], draw_shock()

    active, treated = np.zeros((2, rounds, n), np.int8)
    states = (rng.random(n) < 0.2).astype(np.int8)
    for t in range(rounds):
        active[t] = states
        treated[t, np.argsort(-TARGETS[target](states, degrees, treated[t - 1]) - rng.random(n))[: truth.budget]] = 1
        season = memory * season + np.sqrt(1 - memory**2) * draw_shock()
        states = (rng.random(n) < expit(log_odds[np.arange(n), states, treated[t]] + shock * season)).astype(np.int8)
        if len(live := truth.edges[rng.random(len(truth.edges)) < truth.cascade_probs]):
            _, components = connected_components(sparse.csr_array((np.ones(len(live)), live.T), shape=(n, n)), False)
            states = (np.bincount(components, states) > 0)[components].astype(np.int8)
    lost = rng.random(active.shape) < missing
    active[lost] = treated[lost] = -1
    return Log(range(rounds), active, treated)


def frame(log: Log, labels: Sequence[Hashable] | None = None) -> pd.DataFrame:
    """A log as the table that `estimate` takes, with a row wherever anything is known."""
    rounds, nodes = np.nonzero(log.recorded)
    cells = {name: pd.Series(getattr(log, name)[rounds, nodes]).replace(-1, np.nan) for name in ("active", "treated")}
    return pd.DataFrame({"round": rounds, "person": nodes if labels is None else np.array(labels)[nodes], **cells})


def spill_over_rate(truths: list[Instance], rounds: int, **world: Any) -> float:
    """The share of logs, one of each truth, that are said to show spill-over."""
    logs = (play(truth, rounds, seed, **world) for seed, truth in enumerate(truths))
    found = [find_spill_over(Spread.of(truth), Moves.of(log)).shown for truth, log in zip(truths, logs, strict=True)]
    return float(np.mean(found))


def other_state_rate(truths: list[Instance], rounds: int, spreads: str, **world: Any) -> float:
    """The share of logs in which the other state than `spreads` is said to spread. Truly, activity does, if any."""
    logs = (play(truth, rounds, seed, **world) for seed, truth in enumerate(truths))
    ways = (Spread(truth.n, truth.edges, spreads=spreads) for truth in truths)
    return float(np.mean([any(check_other_state(way, Moves.of(log))) for way, log in zip(ways, logs, strict=True)]))


def is_faulty(log: Log) -> bool:
    """Whether a log draws a finding about its columns."""
    return any(check_blanks(log)) or any(check_timing(log))


def warning_rate(truths: list[Instance], rounds: int, late: bool = False, **world: Any) -> float:
    """The share of logs that draw a warning of faulty records or confounding. `late` writes treatments a row late."""
    logs = [play(truth, rounds, seed, **world) for seed, truth in enumerate(truths)]
    if late:
        return float(np.mean([is_faulty(Log(x.rounds[1:], x.active[1:], x.treated[:-1])) for x in logs]))
    return float(np.mean([is_faulty(x) or bool(find_confounding(Moves.of(x))) for x in logs]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--env", default="NRMAB-IndiaSpillover-v0")
    parser.add_argument("--rounds", type=int, default=50)
    parser.add_argument("--logs", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    given = parser.parse_args()

    truths = [make_instance(given.env, instance_seed=given.first_seed + each) for each in range(given.logs)]
    unlinked = [dataclasses.replace(truth, cascade_probs=0 * truth.cascade_probs) for truth in truths]
    print(f"{given.env}, {given.logs} logs of {given.rounds} rounds.\n\nSpill-over shown: no cascade, with the cascade")
    for name, world in WORLDS.items():
        without, with_it = (spill_over_rate(each, given.rounds, **world) for each in (unlinked, truths))
        print(f"  {name:30}{without:7.1%}{with_it:7.1%}", flush=True)
    print("\nThe other state said to spread: no cascade, the cascade as assumed, the opposite assumed")
    for name, world in WORLDS.items():
        setups = (unlinked, "active"), (truths, "active"), (truths, "inactive")
        rates = (other_state_rate(each, given.rounds, spreads, **world) for each, spreads in setups)
        print(f"  {name:30}" + "".join(f"{rate:7.1%}" for rate in rates), flush=True)
    print("\nWarned of faulty records or confounding: sound, sound less 30% of rows, one row late")
    for target in TARGETS:
        cases: list[dict[str, Any]] = [{}, {"missing": 0.3}, {"late": True}]
        rates = (warning_rate(truths, given.rounds, target=target, **case) for case in cases)
        print(f"  treating {target:21}" + "".join(f"{rate:7.1%}" for rate in rates), flush=True)


if __name__ == "__main__":
    main()
