"""Writes the synthetic clinic beside this file, or into the folder that is named. Nobody in it is real."""

import sys
from datetime import date, timedelta
from pathlib import Path

import gymnasium
import networkx as nx
import numpy as np
import pandas as pd

import nrmab_envs

GROUPS, BUDGET, CASCADE_PROB, WEEKS, MISSING = [10, 10, 8, 32], 5, 0.08, 52, 0.05
FIRST_WEEK = date(2025, 1, 6)
GROUP_NAMES = ["Support A", "Support B", "Support C", "Other"]

# What happens between the tutorial's first list and its second.
CALLED = ["C41", "C44", "C24", "C06", "C14"]
LEAVER, AWAY, JOINER, UNSEEN = "C54", "C34", "C61", ["C04", "C19", "C47"]


NOTICE = "# SYNTHETIC: made up by generate.py. Nobody here is real.\n"


def draw_clinic() -> tuple[nrmab_envs.Instance, nx.Graph, np.ndarray, np.random.Generator]:
    """The true model, its contacts, each person's group number, and the generator as those draws leave it."""
    rng = np.random.default_rng(1)
    n, group = sum(GROUPS), np.repeat(range(len(GROUPS)), GROUPS)
    codes = np.array([f"C{number:02}" for number in rng.permutation(n) + 1])
    # Three close support groups, and the rest, who know few others.
    chances = np.where(group[:, None] == group, np.where(group < 3, 0.6, 0.05), 0.02)
    pairs = np.argwhere(np.triu(rng.random((n, n)) < chances, 1))
    graph = nx.empty_graph(sorted(codes.tolist()))
    graph.add_edges_from(codes[pairs].tolist())
    truth = nrmab_envs.make_instance(graph=graph, profile="relapse", budget=BUDGET, cascade_prob=CASCADE_PROB)
    return truth, graph, group[np.argsort(codes)], rng


def main(folder: Path) -> None:
    def write(name: str, table: pd.DataFrame) -> None:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(NOTICE + table.to_csv(index=False, lineterminator="\n"), newline="\n")

    truth, graph, groups, rng = draw_clinic()
    n, people = truth.n, list(graph)
    env = gymnasium.make("NRMAB-v0", instance=truth, horizon=WEEKS + 1)
    state, _ = env.reset(seed=1)
    weeks = []
    for week in range(WEEKS):
        called = (rng.permutation(n) < BUDGET).astype(np.int8)
        day = FIRST_WEEK + timedelta(weeks=week)
        weeks.append(pd.DataFrame({"date": day, "person": people, "active": state, "treated": called}))
        state, *_ = env.step(called)
    log = pd.concat(weeks)

    write("contacts.csv", pd.DataFrame(graph.edges, columns=["from", "to"]))
    sheet = pd.DataFrame({"person": people, "value": np.where(rng.random(n) < 0.25, 2, 1)})
    sheet["group"] = [GROUP_NAMES[number] for number in groups]
    sheet["phone"] = "555-01" + sheet["person"].str[1:]  # Numbers that are kept for fiction.
    write("people.csv", sheet)
    write("log.csv", log[rng.random(len(log)) >= MISSING])
    write("today.csv", pd.DataFrame({"person": people, "active": state}))

    day, called = FIRST_WEEK + timedelta(weeks=WEEKS), np.isin(people, CALLED).astype(np.int8)
    past = pd.DataFrame({"date": day, "person": people, "active": state, "treated": called})
    state, *_ = env.step(called)
    now = pd.DataFrame({"date": day + timedelta(7), "person": [*people, JOINER], "active": [*state, 0], "treated": ""})
    write("week2/new-rows.csv", pd.concat([past, now[~now["person"].isin([LEAVER, *UNSEEN])]]))
    sheet.loc[n] = JOINER, 1, GROUP_NAMES[-1], "555-0161"
    sheet["eligible"] = np.where(sheet["person"] == AWAY, "no", "yes")
    sheet["left"] = np.where(sheet["person"] == LEAVER, str(day + timedelta(3)), "")
    write("week2/people.csv", sheet)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent)
