"""How often the 95% interval of a plan's lead over random treatment holds the true lead.

Each seed draws an instance, logs it, fits the log, and plans from the last states. The planner, which knows only the
estimate, then plays the true instance beside random treatment, on the same coins.

    python benchmarks/lead_coverage.py [--logs 40] [--rounds 30]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from false_alarms import TARGETS, frame, play

import nrmab_agents
from nrmab_envs import Instance, make_instance
from nrmab_envs.checks import Bits
from nrmab_envs.reading import Log
from nrmab_envs.simulation.episodes import Episodes
from nrmab_envs.simulation.simulator import Simulator


def true_lead(believed: Instance, truth: Instance, states: Bits, horizon: int, episodes: int, seed: int) -> float:
    """The reward a round on `truth`, from `states` (n,), of a planner for `believed`, less that of random treatment."""
    planner, rng = nrmab_agents.make("planner"), np.random.default_rng(seed)
    planner.fit(nrmab_agents.Task(believed, seed))
    planned, drawn = (Episodes(Simulator(truth), range(episodes)) for _ in range(2))
    for run in (planned, drawn):
        run.restart(np.ones(episodes, bool), states)
    lots = np.tile(np.arange(truth.n) < truth.budget, (episodes, 1)).astype(np.int8)
    leads = [planned.step(planner.act(planned.states)) - drawn.step(rng.permuted(lots, axis=1)) for _ in range(horizon)]
    return float(np.mean(leads))


def measure(truth: Instance, log: Log, seed: int, horizon: int = 12, episodes: int = 400) -> dict[str, float]:
    """The forecast lead with its interval, and the true lead, for one log."""
    fitted, states = nrmab_agents.estimate(truth, frame(log, truth.labels), seed=seed), np.maximum(log.active[-1], 0)
    today = pd.DataFrame({"person": list(truth.labels), "active": states})
    lead, low, high = nrmab_agents.plan(graph=fitted.instance, states=today, horizon=horizon, seed=seed).lead("random")
    true = true_lead(fitted.instance, truth, states, horizon, episodes, seed)
    return {"forecast": lead, "low": low, "high": high, "true": true, "held": float(low <= true <= high)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--env", default="NRMAB-IndiaSpillover-v0")
    parser.add_argument("--rounds", type=int, default=30)
    parser.add_argument("--target", default="anyone", choices=TARGETS, help="who is treated in the log")
    parser.add_argument("--missing", type=float, default=0, help="the share of the log's rows to drop")
    parser.add_argument("--logs", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=0)
    given = parser.parse_args()

    warnings.filterwarnings("ignore", category=UserWarning)
    rows = {}
    for seed in range(given.first_seed, given.first_seed + given.logs):
        truth = make_instance(given.env, instance_seed=seed)
        rows[seed] = measure(truth, play(truth, given.rounds, seed, given.target, given.missing), seed)
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(pd.concat([table, table.agg(["mean"])]).to_string(float_format="{:.2f}".format))
    print(
        f"{given.env}, {given.rounds} rounds: {table['held'].sum():.0f} of {given.logs} intervals held the true lead."
    )


if __name__ == "__main__":
    main()
