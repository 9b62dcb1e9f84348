"""Logs as data-collection tools export them. Each is written from known arrays, and must give them back."""

import io
import re
import zipfile
from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from advice import advice, followed, outcome

from nrmab_envs import InputError
from nrmab_envs.reading import read_log, read_network, read_people

T, N = 16, 12
RNG = np.random.default_rng(0)
ACTIVE, TREATED = RNG.integers(2, size=(2, T, N))
PEOPLE = [f"C{101 + i}" for i in range(N)]
ROUND, WHO = np.divmod(np.arange(T * N), N)
MONDAYS = pd.Timestamp("2025-02-03") + pd.to_timedelta(7 * ROUND, "D")
VISITS = MONDAYS + pd.to_timedelta(RNG.integers(8 * 60, 17 * 60, T * N), "min")
OWN_DAYS = VISITS + pd.to_timedelta(RNG.integers(5, size=T * N), "D")
SERIAL, UUID = 5000 + np.arange(T * N), [f"uuid:{each:x}" for each in RNG.integers(2**60, size=T * N)]
IDS, A, X = np.array(PEOPLE)[WHO], ACTIVE.ravel(), TREATED.ravel()
WORKERS = np.array(["w1", "w2", "w3"])[WHO % 3]
LOG = {"person": IDS, "active": A, "treated": X}


def yes(flags, words=("no", "yes")):
    return np.array(words)[flags]


def utc(stamps, ahead):
    return (stamps - timedelta(hours=ahead)).strftime("%Y-%m-%dT%H:%M:%S.000Z")


def with_first_rows(log, **first):
    """As REDCap writes it: a row for each record's own forms, and then one for each repeat."""
    rows = pd.concat([pd.DataFrame({"record_id": PEOPLE, **first}), pd.DataFrame(log, dtype=object)])
    return rows.sort_values("record_id", kind="stable")


def wide(state, **others):
    return {"id": PEOPLE, **others, **{state.format(t): ACTIVE[t] for t in range(T)}}


CALLS = {f"called{t}": TREATED[t] for t in range(T)}
CLEAN = {
    "KoBo": {
        "start": VISITS.strftime("%Y-%m-%dT%H:%M:%S.000+03:00"),
        "today": MONDAYS.date,
        "intro/client_id": IDS,
        "check/active": yes(A),
        "check/treated": yes(X),
        "_id": SERIAL,
        "_uuid": UUID,
        "_submission_time": utc(OWN_DAYS, 3),
        "_status": "submitted_via_web",
        "_index": SERIAL - 4999,
    },
    "KoBo, by name": {"date": MONDAYS.date, "name": IDS, "engaged": A, "treated": X, "_id": SERIAL, "_status": "ok"},
    "KoBo's status": {"date": MONDAYS.date, "name": IDS, "status": A, "treated": X, "_status": "submitted_via_web"},
    "ODK Central": {
        "SubmissionDate": utc(OWN_DAYS, 3),
        "visit-date": MONDAYS.date,
        "who-participant_id": IDS,
        "now-active": A,
        "now-treated": X,
        "meta-instanceID": UUID,
        "KEY": UUID,
        "SubmitterID": WHO % 3,
        "Status": "",
    },
    "CommCare": {
        "number": np.arange(T * N),
        "formid": UUID,
        "form.visit.visit_date": MONDAYS.date,
        "form.visit.active": yes(A),
        "form.visit.treated": yes(X),
        "form.notes": "---",
        "form.case.@case_id": IDS,
        "completed_time": utc(VISITS, 3),
        "username": WORKERS,
        "userID": WORKERS,
    },
    "a row number called id": {"id": SERIAL, "week": ROUND, "patient_no": IDS, "active": A, "treated": X},
    "REDCap's events": {
        "record_id": IDS,
        "redcap_event_name": [f"week_{t}_arm_{1 + i % 2}" for t, i in zip(ROUND, WHO, strict=True)],
        "active": A,
        "treated": X,
    },
    "REDCap's baseline": {
        "record_id": IDS,
        "redcap_event_name": [f"follow_up_{t}_arm_1" if t else "baseline_arm_1" for t in ROUND],
        "active": A,
        "treated": X,
    },
    "REDCap's labels": {
        "Record ID": IDS,
        "Event Name": [f"Visit {t + 1} (Arm 1: Calls)" for t in ROUND],
        "Active": yes(A, ("No", "Yes")),
        "Treated": yes(X, ("Unchecked", "Checked")),
    },
    "REDCap's enrolment": with_first_rows(
        {"record_id": IDS, "redcap_event_name": [f"month_{t + 1}_arm_1" for t in ROUND], "active": A, "treated": X},
        redcap_event_name="consent_arm_1",
    ),
    "REDCap's repeats": with_first_rows(
        {"record_id": IDS, "redcap_repeat_instance": ROUND + 1, "visit_date": OWN_DAYS.date, "active": A, "treated": X},
        site="North",
    ),
    "UTC in the east": {"date": utc(VISITS, 12), **LOG},
    "UTC in the west": {"date": utc(VISITS, -10), **LOG},
    "UTC, on any weekday": {"date": utc(OWN_DAYS, 11), **LOG},
    "UTC, daily": {"date": utc(VISITS - pd.to_timedelta(6 * ROUND, "D"), 10), **LOG},
    "UTC without a mark": {"timestamp": VISITS - timedelta(hours=12), **LOG},
    "midnight in London": {"date": MONDAYS.tz_localize("Europe/London").tz_convert("UTC"), **LOG},
    "Stata's weeks as text": {"week": [f"{2020 + (t + 44) // 52}w{(t + 44) % 52 + 1}" for t in ROUND], **LOG},
    "rounds with a hyphen": {"round": [f"week-{t}" for t in ROUND], **LOG},
}

ADVISED = {
    "own headings": {"when": MONDAYS.date, "mrn": IDS, "attended": A, "sms_sent": X},
    "an unknown column of people": {"date": MONDAYS.date, "mother": IDS, "active": A, "treated": X},
    "only a submission's id": {"date": MONDAYS.date, "mother": IDS, "active": A, "treated": X, "_id": SERIAL},
    "the worker's name": {"date": MONDAYS.date, "name": WORKERS, "mother": IDS, "active": A, "treated": X},
    "the date of the export": {"date": "2025-09-01", "seen": MONDAYS.date, **LOG},
    "two dates": {"week": ROUND, "date": MONDAYS[::-1].date, **LOG},
    "every third week": {"week": 3 * ROUND, **LOG},
    "wide, in own words": wide("y{}", **CALLS),
    "wide, with a date of joining": wide("week{}", date=MONDAYS[::T].date, **CALLS),
}


def saved(tmp_path, columns):
    pd.DataFrame(columns).to_csv(tmp_path / "log.csv", index=False)
    return tmp_path / "log.csv"


def assert_whole(log, treated=TREATED):
    assert list(log.labels) == PEOPLE
    np.testing.assert_array_equal(log.active, ACTIVE)
    np.testing.assert_array_equal(log.treated, treated)


def assert_pinned(path, log):
    again, doubts = outcome(read_log, path, **log.pins)
    assert not doubts and again.rounds == log.rounds and again.pins == log.pins
    assert_whole(again, log.treated)


@pytest.mark.parametrize("export", CLEAN)
def test_an_export_opens_without_a_doubt(tmp_path, export):
    log, doubts = outcome(read_log, path := saved(tmp_path, CLEAN[export]))
    assert not doubts and not isinstance(log, InputError), log
    assert_whole(log)
    assert_pinned(path, log)


@pytest.mark.parametrize("export", ADVISED)
def test_advice_leads_to_the_right_reading(tmp_path, export):
    log, options = followed(read_log, path := saved(tmp_path, ADVISED[export]))
    assert options
    assert_whole(log)
    assert_pinned(path, log)


def test_ids_within_villages_are_not_taken_for_contradictions(tmp_path):
    columns = {"week": ROUND, "village": np.array(["N", "S"])[WHO // 6], "id": WHO % 6 + 1, "active": A, "treated": X}
    log, options = followed(read_log, saved(tmp_path, columns))
    assert options == {"within": "village"} and log.labels[6] == "S:1"
    np.testing.assert_array_equal(log.active, ACTIVE)
    sheet, options = followed(read_people, pd.DataFrame(columns).head(N)[["village", "id"]])
    assert options == {"within": "village"} and len(sheet.labels) == N


def test_pins_hold_when_the_next_export_could_be_read_another_way(tmp_path):
    first = {"date": MONDAYS.strftime("%d/%m/%Y"), "name": IDS, "status": A, "treated": X}
    pins = read_log(saved(tmp_path, first)).pins
    later = pd.DataFrame({**first, "person": WORKERS, "active": 1 - A})[np.isin(ROUND, (0, 4))]  # 03/02 and 03/03.
    log = read_log(later, **pins)
    assert list(log.labels) == PEOPLE and log.rounds[0] == date(2025, 2, 3) and len(log.rounds) == 5
    np.testing.assert_array_equal(log.active[::4], ACTIVE[[0, 4]])


@pytest.mark.parametrize(("arm", "options"), [("treatment", {}), ("arm", {"treated_column": "arm"})])
def test_a_fixed_arm_is_the_treatment_in_every_round(tmp_path, arm, options):
    log, taken = followed(read_log, path := saved(tmp_path, wide("week{}", **{arm: TREATED[0]})))
    assert taken == options
    assert_whole(log, np.tile(TREATED[0], (T, 1)))
    assert_pinned(path, log)


def test_a_records_first_row_gives_its_details_and_keeps_those_not_yet_seen():
    rows = with_first_rows({"record_id": IDS, "week": ROUND, "active": A, "treated": X}, eligible=yes(WHO[:N] % 2))
    log = read_log(rows[(rows["record_id"] != PEOPLE[-1]) | rows["week"].isna()])
    assert list(log.labels) == PEOPLE and not log.recorded[:, -1].any()
    assert log.details.eligible()[0].tolist() == [False, True] * (N // 2)


def test_local_time_may_be_given():
    evenings = MONDAYS + timedelta(hours=20) + pd.to_timedelta(WHO * 10, "min")
    log = read_log(pd.DataFrame({"date": utc(evenings, -5), **LOG}), utc_offset=-5)
    assert log.rounds[0] == date(2025, 2, 3)
    assert_whole(log)


@pytest.mark.parametrize("order", ["%d/%m/%Y", "%m/%d/%Y"])
def test_dates_of_which_a_spreadsheet_swapped_half(workbook, order):
    days = [day.to_pydatetime() for day in MONDAYS]
    cells = [datetime(day.year, day.day, day.month) if day.day <= 12 else day.strftime(order) for day in days]
    path = workbook(log=[["date", *LOG], *zip(cells, IDS, A.tolist(), X.tolist(), strict=True)])
    assert list(outcome(read_log, path)[1]) == ["dates-mended"]
    log, options = followed(read_log, path)
    assert options == {"day_first": order[1] == "d"} and log.rounds[0] == date(2025, 2, 3)
    assert_whole(log)
    cells = [day if day.day <= 12 else day.strftime(order) for day in days]  # Mixed in that way, but not swapped.
    log, doubts = outcome(
        read_log, workbook(log=[["date", *LOG], *zip(cells, IDS, A.tolist(), X.tolist(), strict=True)])
    )
    assert not doubts
    assert_whole(log)


@pytest.mark.parametrize("year", [2020, 2023, 2024])
def test_statas_weeks_and_float_ids(tmp_path, year):
    weeks = [datetime(year + (t + 44) // 52, 1, 1) + timedelta(weeks=(t + 44) % 52) for t in range(T)]
    frame = pd.DataFrame({**LOG, "week": np.array(weeks)[ROUND], "person": np.float32(10.1) + np.float32(WHO)})
    frame.to_stata(tmp_path / "log.dta", convert_dates={"week": "tw"}, write_index=False)
    log, doubts = outcome(read_log, tmp_path / "log.dta")
    assert not doubts and log.rounds == tuple(week.date() for week in weeks)
    assert list(log.labels) == [f"{10 + i}.1" for i in range(N)]
    np.testing.assert_array_equal(log.active, ACTIVE)


ROUNDED = {
    "shown by a spreadsheet": [f"{254711000000 + 400_000 * i:.5E}" for i in range(N)],
    "saved again": [254711000000 + 10**6 * (i // 2) + 10**8 * (i > 5) * i for i in range(N)],
    "beyond 15 digits": [12345678901234000 + 100 * (i - (i == 1)) for i in range(N)],
    "floats": [int(np.float32(20250103 + i)) if i < 3 else 20250200 + 2 * i for i in range(N)],
}


@pytest.mark.parametrize("kind", ROUNDED)
def test_rounded_ids_are_refused_without_advice_to_drop_a_row(kind):
    error, _ = outcome(read_log, pd.DataFrame({**LOG, "week": ROUND, "person": np.array(ROUNDED[kind])[WHO]}))
    assert "rounded" in str(error) and "Keep one" not in str(error)
    edges = pd.DataFrame({"from": ROUNDED[kind][:-1], "to": ROUNDED[kind][1:]})
    assert "ids-rounded" in outcome(read_network, edges)[1]


def test_long_ids_that_are_whole_draw_no_doubt():
    for ids in (254711000000 + RNG.integers(10**6, size=N), 20250101 + np.arange(N), 10**8 + 1000 * np.arange(N)):
        assert not outcome(read_log, pd.DataFrame({**LOG, "week": ROUND, "person": ids[WHO]}))[1]


def test_a_row_off_the_grid_is_doubted():
    frame = pd.DataFrame({"week": np.where(ROUND == 5, 9, 2 * ROUND), **LOG})
    assert advice(outcome(read_log, frame, step=2)[1]["rows-moved"]) == [{"step": 1}]


def test_a_grid_that_is_mostly_empty_is_doubted():
    frame = pd.DataFrame({"day": 7 * ROUND + (WHO == 3), **LOG})
    assert advice(outcome(read_log, frame)[1]["rounds-sparse"]) == [{"step": 7}, {"step": 1}]
    assert_whole(outcome(read_log, frame, step=7)[0])
    assert not outcome(read_log, frame, step=1)[1]


def test_rounds_in_two_units_are_refused():
    error, _ = outcome(
        read_log, pd.DataFrame({"visit": [f"week {t}" if t < 9 else f"month {t}" for t in ROUND], **LOG})
    )
    assert "'month 9' is not counted as 'week 0' is" in str(error)


def test_percentages_in_a_workbook_are_read_as_shown(workbook):
    path = workbook(edges=[["from", "to", "probability (%)"], ["a", "b", 0.35], ["b", "c", 20], ["c", "d", 7]])
    book = openpyxl.load_workbook(path)
    book["edges"]["C2"].number_format, book["edges"]["C4"].number_format = "0.0%", '0"%"'
    book.save(path)
    assert [p for *_, p in read_network(path).edges(data="cascade_prob")] == pytest.approx([0.35, 0.2, 0.07])


def test_a_formula_that_gives_empty_text_is_a_blank(workbook, tmp_path):
    unsaved = workbook(edges=[["from", "to"], ["a", "b"], ["c", '=IF(TRUE,"","d")']])
    with zipfile.ZipFile(io.BytesIO(unsaved.read_bytes())) as old, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb'<c r="B3"', rb'\g<0> t="str"', old.read(name)))
    graph = read_network(tmp_path / "saved.xlsx")
    assert (list(graph), list(graph.edges)) == (["a", "b", "c"], [("a", "b")])
    with pytest.raises(InputError, match="no saved result"):
        read_network(unsaved)
