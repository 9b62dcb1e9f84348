"""How the estimator does on public trials, beside plain baselines.

    python benchmarks/real_logs.py [--pilots 60]

It downloads the originals once (see trials.py), and uses only what `estimate` and `plan` give their callers.

Brier          of each of the last fifth of the rounds (at most 10), from the one before, by a fit to the earlier rounds
long inactive  predicted over real returns in those rounds, among people who had been inactive for 4 rounds or more
forecast       from the first 65% of the rounds to the last, under random treatment at the trial's own rate
pilots         whether the effect's interval from a tenth of the people holds the whole trial's effect
replay         with lists of 70, on the log as it is and with its treatments shuffled
"""

import argparse
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from machine import describe_machine
from scipy.special import expit, logit
from trials import TRIALS

import nrmab_agents

FORECAST_LOGS = ("drinkless-hour", "drinkless-day", "opioid")
EFFECT_LOGS = ("drinkless-hour", "drinkless-day", "heartsteps", "voters")
LONG, LISTED = 4, 70


def moves(log: pd.DataFrame) -> pd.DataFrame:
    """The rows that have a state, a treatment and a `next` state, each with its `streak`."""
    log = log.sort_values(["person", "round"])
    states = log.groupby("person")["active"].ffill()
    spell = ((states != states.shift()) | (log["person"] != log["person"].shift())).cumsum()
    following = log.assign(round=log["round"] - 1)[["round", "person", "active"]].rename(columns={"active": "next"})
    return log.assign(streak=log.groupby(spell).cumcount() + 1).merge(following).dropna()


def next_round_scores(log: pd.DataFrame) -> dict[str, dict[str, float]]:
    """The Brier score and the ratio for the long inactive, of the estimator and of three baselines."""
    rounds = np.unique(log["round"])
    last = rounds[-1 - min(len(rounds) // 5, 10)]
    instance, table = nrmab_agents.estimate(log=log[log["round"] <= last]).instance, moves(log)
    seen, held_out = table[table["round"] < last], table[table["round"] >= last]
    state, action, streak = (held_out[name].to_numpy(int) for name in ("active", "treated", "streak"))
    log_odds = logit(instance.transitions[pd.Index(instance.labels).get_indexer(held_out["person"]), state, action])
    if instance.streaks is not None:
        log_odds += instance.streaks[np.minimum(streak, len(instance.streaks)) - 1, state, action]

    def rates(*keys: str) -> pd.DataFrame:
        return held_out.join(seen.groupby(list(keys))["next"].agg(["sum", "size"]), on=list(keys)).fillna(0)

    pooled, own = rates("active", "treated"), rates("person", "active", "treated")
    shared = pooled["sum"] / pooled["size"]
    predictions = {
        "nrmab": expit(log_odds),
        "own rates, shrunk": (own["sum"] + 2 * shared) / (own["size"] + 2),
        "everyone's rates": shared,
        "same as last round": held_out["active"],
    }
    real, long = held_out["next"].to_numpy(), (state == 0) & (streak >= LONG)
    return {
        name: {"Brier": np.mean((chances - real) ** 2), "long inactive": chances[long].sum() / real[long].sum()}
        for name, chances in predictions.items()
    }


def forecast_scores(log: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """The forecast's mean error and its range, beside carrying the last total forward."""
    rounds = np.unique(log["round"])
    last, people = rounds[round(0.65 * len(rounds)) - 1], log["person"].nunique()
    early = log[log["round"] <= last].copy()
    early.loc[early["round"] == last, "treated"] = np.nan  # It is the round that is being planned.
    shares = log.groupby("round")["active"].mean()
    real = people * shares[shares.index > last].to_numpy()
    made = nrmab_agents.plan(early, budget=round(people * early["treated"].mean()), horizon=len(real))
    rows = made.forecast.table().query("policy == 'random' and round > 0")
    low, high = rows["active_low"].to_numpy(), rows["active_high"].to_numpy()
    return {
        "nrmab": {
            "forecast's error": f"{rows['active'].mean() / real.mean() - 1:+.0%}",
            "in its range": f"{((low <= real) & (real <= high)).sum()} of {len(real)}",
            "width / truth": (high - low).mean() / real.mean(),
        },
        "same as last round": {"forecast's error": f"{people * shares[last] / real.mean() - 1:+.0%}"},
    }


def reference_effect(log: pd.DataFrame) -> tuple[float, float, float]:
    """A linear regression on treatment, state and round, with errors clustered by person."""
    table = moves(log)
    clusters = {"groups": pd.factorize(table["person"])[0]}
    fit = smf.ols("next ~ treated + active + C(round)", table).fit(cov_type="cluster", cov_kwds=clusters)
    return fit.params["treated"], *fit.conf_int().loc["treated"]


def pilots(log: pd.DataFrame, count: int) -> dict[str, str]:
    """How many pilots' intervals hold the whole trial's effect, and their mean width. Each ten split the people."""
    people, truth, rng, intervals = log["person"].unique(), reference_effect(log)[0], np.random.default_rng(0), []
    parts = [part for _ in range(-(-count // 10)) for part in np.array_split(rng.permutation(people), 10)]
    for part in parts[:count]:
        pilot = log[log["person"].isin(part)]
        intervals.append([nrmab_agents.estimate(log=pilot).effect[1:], reference_effect(pilot)[1:]])
    low, high = np.transpose(intervals)
    held, widths = ((low <= truth) & (truth <= high)).sum(axis=1), (high - low).mean(axis=1)
    return {name: f"{held[i]} of {count}, {widths[i]:.3f} wide" for i, name in enumerate(("nrmab", "regression"))}


def replays(name: str, log: pd.DataFrame) -> dict[str, dict[str, str]]:
    """Each rule's real gain, what the list promised, and what a treatment adds over the four rounds after the first."""
    shuffled, rows = log.assign(treated=np.random.default_rng(0).permutation(log["treated"])), {}
    for label, each in {name: log, f"{name}, shuffled": shuffled}.items():
        fitted = nrmab_agents.estimate(log=each, budget=LISTED)
        assert fitted.replay is not None and fitted.lasting_effect is not None
        gains = {rule: f"{gain:+.2f} ±{high - gain:.2f}" for rule, (gain, _, high, _) in fitted.replay.iterrows()}
        later = "{:+.3f}, {:+.3f}".format(*fitted.lasting_effect[["effect", "implied"]][1:].sum())
        rows[label] = {"promised": f"{fitted.replay.loc['plan', 'promised']:+.2f}", **gains, "later: log, model": later}
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--pilots", type=int, default=60)
    given = parser.parse_args()
    warnings.filterwarnings("ignore", category=UserWarning)  # The last table lists them.
    trials = {name: make() for name, make in TRIALS.items()}
    print(describe_machine())

    rows = {}
    for name in FORECAST_LOGS:
        # The arms of opioid never change, so they belong to the person, and no list could have chosen them.
        log = trials[name].log.assign(treated=0) if name == "opioid" else trials[name].log
        forecasts = forecast_scores(log)
        rows |= {(name, model): scores | forecasts.get(model, {}) for model, scores in next_round_scores(log).items()}
    show(pd.DataFrame.from_dict(rows, orient="index"))

    fits, seconds = {}, {}
    for name, (log, contacts) in trials.items():
        started = time.perf_counter()
        fits[name], seconds[name] = nrmab_agents.estimate(contacts, log), time.perf_counter() - started
    interval = "{:+.3f} ({:+.3f} to {:+.3f})".format
    effects = {
        name: {"nrmab": interval(*fits[name].effect), "regression": interval(*reference_effect(trials[name].log))}
        for name in EFFECT_LOGS
    }
    show(pd.DataFrame.from_dict(effects, orient="index"))
    for name, fitted in fits.items():
        codes = ", ".join(dict.fromkeys(finding.code for finding in fitted.findings)) or "no findings"
        streaks = "no streaks" if fitted.instance.streaks is None else "streaks"
        print(f"{name} ({seconds[name]:.0f} s): {streaks}; {codes}. {fitted.spill_over or ''}", flush=True)
    for way in {}, {"spreads": "inactive", "hops": 1}:
        fitted = nrmab_agents.estimate(trials["measles"].contacts, trials["measles"].log, **way)
        print(f"measles, {way}: cascade {fitted.cascade_prob:.3f};", ", ".join(each.code for each in fitted.findings))
    show(pd.concat(pd.DataFrame(replays(name, trials[name].log)).T for name in EFFECT_LOGS[:2]))
    if given.pilots:
        show(pd.DataFrame({name: pilots(trials[name].log, given.pilots) for name in EFFECT_LOGS[:2]}).T)


def show(table: pd.DataFrame) -> None:
    print("", table.to_string(na_rep="", float_format="{:.4f}".format), "", sep="\n", flush=True)


if __name__ == "__main__":
    main()
