"""Public trials and field studies as NRMAB logs, built from the R files that trials.toml lists.

`TRIALS["voters"]()` gives a log and its contacts. The files are fetched as the real networks are, and reading them
takes the `benchmarks` extra. data/README.md credits those who collected them.
"""

import tomllib
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import rdata

from nrmab_envs.networks.downloads import Download, fetch


class Trial(NamedTuple):
    """A study in NRMAB's layout. People are p1, p2 and so on; `active` and `treated` are 1, 0 or NaN for unknown."""

    log: pd.DataFrame  # round, person, active, treated
    contacts: pd.DataFrame | None  # from, to


def drinkless(outcome: str) -> Trial:
    """Daily notifications, sent at random. Active means that the app was opened, as the column `outcome` has it."""
    days = _read("drinkless")
    days["person"] = _names(days["ID"])
    by_day = days.pivot(index="person", columns="days_since_download")
    # A day's outcome follows its notification, so it is the next round's state. Round 1 has no state, and is left out.
    active = by_day[outcome].rename(columns=lambda day: day + 1)
    return Trial(_log(active, by_day["treatment"].reindex(columns=active.columns)), None)


def heartsteps() -> Trial:
    """Suggestions to walk, sent at random. Active means 100 steps or more in the half hour before the decision."""
    decisions = _read("heartsteps")
    log = pd.DataFrame(
        {
            "round": decisions["decision.index.nogap.new"] + 1,
            "person": _names(decisions["user.index"]),
            "active": decisions["jbsteps30pre"].astype("Float64") >= 100,  # Float64 keeps a missing count unknown.
            "treated": decisions["send"],
        }
    )
    return Trial(_tidy(log[log["round"] <= 210]), None)


def opioid() -> Trial:
    """Methadone (treated throughout) or buprenorphine, in CTN-0027. Active means a negative weekly urine test."""
    patients = (
        _read("opioid_outcomes", "outcomesCTN0094")[["who", "usePatternUDS"]]
        .merge(_read("opioid_projects", "everybody").query("project == '27'"), on="who")
        .merge(_read("opioid_arms", "randomization").query("which == '1'"), on="who")
    )
    patients.index = _names(patients["who"])
    # One character a week, of which the first is skipped. A missed test ("o") or a mixed week ("*") is inactive.
    tests = pd.DataFrame({week: patients["usePatternUDS"].str[week] for week in range(1, 23)})
    active = tests.eq("-").astype("boolean").mask(tests.isna() | tests.eq("_"))
    treated = pd.DataFrame(dict.fromkeys(active.columns, patients["treatment"] == "Methadone"))
    return Trial(_log(active, treated), None)


def voters() -> Trial:
    """Canvassing of households, with a placebo arm. A round is an election, and active means having voted in it."""
    people = _read("voters", "voters")
    one_reached = people.groupby("family")["reached"].transform("sum") == 1  # Every household has two voters.
    people = people[people["treatment"].isin([1, 2]) & one_reached]
    people.index = _names(people["family"].astype(str) + "_" + people.groupby("family").cumcount().astype(str))
    elections = ["voted98", "voted99", "voted00p", "voted00", "voted01", "voted02p"]
    active = people[elections].set_axis(range(1, 7), axis="columns")
    # The canvassers came between the last two elections. Arm 2 is the placebo. Round 6's treatment is unknown.
    canvassed = (people["treatment"] == 1) & (people["reached"] == 1)
    treated = pd.DataFrame({1: 0, 2: 0, 3: 0, 4: 0, 5: canvassed, 6: float("nan")})
    return Trial(_log(active, treated), _contacts(_pairs(people["family"])))


def family_planning() -> Trial:
    """Women in Korean villages, untreated. A round is a year, and active means having taken up family planning."""
    women = _read("family_planning", "kfamily")
    women = women.astype({"village": int, "id": int})
    women.index = _names(women["village"].astype(str) + "_" + women["id"].astype(str))
    active = pd.DataFrame({year: women["toa"] <= year for year in range(11)})  # A `toa` of 11 stands for never.
    # Ids count within a village. One's own, or one that is no respondent's (0 is nobody), gives no contact.
    names = dict(zip(zip(women["village"], women["id"], strict=True), women.index, strict=True))
    nominations = [
        (woman, names[village, named])
        for woman, village, *answers in women[["village", "net11", "net12", "net13", "net14", "net15"]].itertuples()
        for named in answers
        if (village, named) in names and names[village, named] != woman
    ]
    return Trial(_log(active), _contacts(nominations))


def measles() -> Trial:
    """The children who caught measles in Hagelloch, untreated. A round is four days, and active means not yet ill."""
    children = _read("measles", "hagelloch.df")
    children.index = _names(children["PN"])
    onset = children["PRO"] - children["PRO"].min()  # Days from the first child's first symptoms.
    active = pd.DataFrame({step + 1: onset > 4 * step for step in range(13)})
    classes = children.loc[children["CL"] != "preschool", "CL"]
    return Trial(_log(active), _contacts(_pairs(children["HN"]) + _pairs(classes)))


TRIALS: dict[str, Callable[[], Trial]] = {
    "drinkless-hour": partial(drinkless, "primary_outcome"),
    "drinkless-day": partial(drinkless, "outcome_24hour"),
    "heartsteps": heartsteps,
    "opioid": opioid,
    "voters": voters,
    "family-planning": family_planning,
    "measles": measles,
}


def _read(entry: str, table: str | None = None) -> pd.DataFrame:
    """The table in an .rds file of trials.toml, or the one named `table` in an R workspace."""
    catalogue = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
    path = fetch(Download(**catalogue[entry]))
    with warnings.catch_warnings():
        # Tibbles arrive as plain tables and dates as numbers of days, which is all that is needed.
        warnings.filterwarnings("ignore", "Missing constructor for R class")
        if table is None:
            return rdata.read_rds(path, default_encoding="utf-8")
        return rdata.read_rda(path, default_encoding="utf-8")[table]


def _names(ids: pd.Series | pd.Index) -> list[str]:
    """p1, p2 and so on in place of `ids`, in the order that the ids have as text."""
    return [f"p{code + 1}" for code in pd.factorize(ids.astype(str), sort=True)[0]]


def _number(person: str) -> int:
    return int(person[1:])


def _log(active: pd.DataFrame, treated: pd.DataFrame | None = None) -> pd.DataFrame:
    """A log from tables that have a row per person and a column per round. By default nobody is treated."""
    columns = {"active": active.unstack(), "treated": 0 if treated is None else treated.unstack()}
    return _tidy(pd.DataFrame(columns).rename_axis(["round", "person"]).reset_index())


def _tidy(log: pd.DataFrame) -> pd.DataFrame:
    """The log with plain types, in order of round and then of person's number."""
    log = log.astype({"round": int, "person": str, "active": float, "treated": float})
    log["number"] = log["person"].map(_number)
    return log.sort_values(["round", "number"], ignore_index=True).drop(columns="number")


def _pairs(groups: pd.Series) -> list[tuple[str, str]]:
    """Every two people in the index who have the same value, the lower number first."""
    members = groups.groupby(groups, observed=True).groups.values()
    return [pair for group in members for pair in combinations(sorted(group, key=_number), 2)]


def _contacts(pairs: Iterable[tuple[str, str]]) -> pd.DataFrame:
    """Each of the pairs once, in order of the people's numbers."""
    ordered = sorted(set(pairs), key=lambda pair: (_number(pair[0]), _number(pair[1])))
    return pd.DataFrame(ordered, columns=["from", "to"])
