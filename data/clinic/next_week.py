"""Plays the synthetic clinic's staff in the current folder: it enters this week's calls, and sees the patients."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from generate import NOTICE, draw_clinic

import nrmab_agents

log = pd.read_csv("log.csv", comment="#", dtype=str).query("date != 'date'")
today = log["date"].max()
rows = log["date"] == today
people = log.loc[rows, "person"]

# The staff tick off the calls, and paste the column of chances beside this week's rows. It is in their order.
log.loc[rows, "treated"] = np.where(people.isin(pd.read_csv("plan/plan.csv")["person"]), "1", "0")
log.loc[rows, "chance"] = pd.read_csv("plan/chances.csv", dtype=str)["chance"][: len(people)].to_numpy()

truth, *_ = draw_clinic()
week = log[rows].set_index("person").reindex(truth.labels, fill_value="0")
next_day = date.fromisoformat(today) + timedelta(7)
simulator = nrmab_agents.Simulator(truth, next_day.toordinal())
(states,), _ = simulator.step(*(week[name].to_numpy(int)[None] for name in ("active", "treated")))
seen = pd.Series(states, truth.labels).reindex(people, fill_value=0)
log = pd.concat([log, pd.DataFrame({"date": str(next_day), "person": people, "active": seen.to_numpy()})])
Path("log.csv").write_text(NOTICE + log.to_csv(index=False, lineterminator="\n"))
