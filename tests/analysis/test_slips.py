"""The slips of a weekly routine. Each must be named in the plan, and sound records must draw no warning."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from findings import codes, message

import nrmab_agents

pytestmark = [pytest.mark.usefixtures("quick"), pytest.mark.filterwarnings("ignore::UserWarning")]

N, WEEKS = 40, 10
IDS = [f"{person:03}" for person in range(1, N + 1)]
PEOPLE = pd.DataFrame({"person": IDS, "value": range(N, 0, -1), "p00": 0.1, "p01": 0.7, "p10": 0.6, "p11": 0.7})


def records(weeks_ago=0):
    """A log of finished weeks, and the sheet of the week after them. The first person is inactive in that."""
    rng = np.random.default_rng(0)
    days = [date.today() - timedelta(weeks=weeks_ago + WEEKS - week) for week in range(WEEKS + 1)]
    rows = [
        (day, person, int(rng.random() < 0.5 and i > 0), int(i == 10 + week))
        for week, day in enumerate(days)
        for i, person in enumerate(IDS)
    ]
    table = pd.DataFrame(rows, columns=["date", "person", "active", "treated"])
    return table[:-N].copy(), table[-N:].drop(columns="treated")


def plan(log, states, people=PEOPLE):
    return nrmab_agents.plan(log, people=people, states=states, budget=1, rest=2, horizon=1)


@pytest.mark.parametrize("weeks_ago", [0, -1])
def test_sound_records_for_this_week_or_the_next_draw_no_warning(weeks_ago):
    log, today = records(weeks_ago)
    assert not plan(log, today).findings
    assert not plan(log, today.assign(date=today["date"] - timedelta(2))).findings
    assert not plan(log, today, PEOPLE.assign(deceased="no", studied="yes", deadline="2020-01-01")).findings


def test_an_old_log():
    assert codes(plan(*records(weeks_ago=1))) == {"round-past"}


def test_a_mistyped_year():
    log, today = records()
    log.loc[len(log) - 1, "date"] += timedelta(364)
    found = plan(log, today)
    assert f"{log['date'].max()}, in row {len(log) - 1}, has only 1 row, and is 52 rounds after" in message(
        found, "round-stray"
    )
    assert "round-far-ahead" in codes(found)


@pytest.mark.parametrize("weeks", [-1, 2])
def test_a_sheet_that_is_dated_in_another_round(weeks):
    log, today = records()
    day = date.today() + timedelta(weeks=weeks)
    assert f"is of {day}, but its states are taken for round {date.today()}" in message(
        plan(log, today.assign(date=day)), "states-misdated"
    )


@pytest.mark.parametrize("weeks", [1, 2, 5])
def test_an_old_sheet_without_a_date(weeks):
    log, _ = records()
    made = plan(log, log[-weeks * N :][:N][["person", "active"]])
    assert codes(made) == {"states-unchanged"} and f"as {weeks} round" in message(made, "states-unchanged")


def test_a_sheet_that_was_not_filled_in():
    log, today = records()
    assert "0 of 40" in message(plan(log, today.assign(active=None)), "few-states")


def test_treatments_that_were_not_entered():
    log, today = records()
    log.loc[len(log) - N :, "treated"] = 0
    assert f"no treatment in the round before {date.today()}, though a round usually has 1" in message(
        plan(log, today), "treatments-not-entered"
    )


def test_leading_zeros_that_were_lost_this_week():
    log, today = records()
    found = plan(pd.concat([log, today.assign(person=today["person"].str.lstrip("0"))]), None)
    assert "leading zeros" in message(found, "ids-alike") and "few-states" in codes(found)


@pytest.mark.parametrize(
    ("heading", "cell"), [("Date of death", "2024-03-01"), ("do not contact", "yes"), ("status", "Died")]
)
def test_someone_on_the_list_whom_an_unread_column_rules_out(heading, cell):
    def marking(row):
        return PEOPLE.assign(**{heading: [cell * (i == row) for i in range(N)]})

    assert f"Check '001' before you treat them: column {heading!r}" in message(
        plan(*records(), marking(0)), "seems-ruled-out"
    )
    assert not plan(*records(), marking(N - 1)).findings


def test_a_log_that_marks_only_the_active():
    log, _ = records()
    assert "blank-states" in codes(
        nrmab_agents.estimate(log=log.assign(active=log["active"].where(log["active"] == 1)))
    )


def test_a_log_in_place_of_the_sheet_of_people():
    log, today = records()
    with pytest.raises(ValueError, match="as in a log"):
        plan(log, today, people=log)
