"""The forms that programmes' logs take. Each is written from known arrays, and must give them back."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from advice import followed

from nrmab_envs.errors import InputError
from nrmab_envs.reading import ReadingWarning, read_log

pytestmark = pytest.mark.filterwarnings("error")

PEOPLE = [f"P{number}" for number in range(6)]
ACTIVE, TREATED = np.random.default_rng(0).integers(2, size=(2, 8, 6))


def long_log(**rounds):
    """Eight rounds of six people. Each of `rounds` is a column, with a cell for each round or for each row."""
    columns = {name: np.repeat(cells, 48 // len(cells)) for name, cells in rounds.items()}
    return pd.DataFrame({**columns, "person": PEOPLE * 8, "active": ACTIVE.ravel(), "treated": TREATED.ravel()})


def assert_whole(log):
    np.testing.assert_array_equal(log.active, ACTIVE)
    np.testing.assert_array_equal(log.treated, TREATED)


def mondays(year):
    return [date.fromisocalendar(year, 49, 1) + timedelta(weeks=week) for week in range(8)]


@pytest.mark.parametrize("year", [2020, 2024])  # With and without a week 53.
@pytest.mark.parametrize(
    "forms",
    [
        {"week": "%G-W%V"},
        {"week": "%Gw%V"},
        {"round": "W%V %G"},
        {"week": "%G%V"},
        {"period": "%G-%V"},
        {"year": "%G", "week": "%V"},
        {"week": "%V", "year": "%G", "date": "%Y-%m-%d"},
        {"date": "%d%b%Y"},
        {"date": "%d%b%Y:09:30:00"},
        {"date": "%a %d %B %Y"},
    ],
    ids=str,
)
def test_weeks_run_on_across_new_year(forms, year):
    frame = long_log(**{name: [day.strftime(form) for day in mondays(year)] for name, form in forms.items()})
    log = read_log(frame.sample(frac=1, random_state=0), PEOPLE)
    assert_whole(log)
    assert (list(log.rounds), log.next_round) == (mondays(year), mondays(year)[-1] + timedelta(7))


def test_spreadsheet_serials():
    log = read_log(long_log(date=[45663.25 + 7 * week for week in range(8)]), PEOPLE)
    assert_whole(log)
    assert log.rounds[0] == date(2025, 1, 6)


@pytest.mark.parametrize(
    "forms", [{"month": "%Y%m"}, {"round": "%Y%m"}, {"month": "%Ym%m"}, {"year": "%Y", "month": "%m"}], ids=str
)
def test_months_run_on_across_new_year(forms):
    months = pd.date_range("2024-09", periods=8, freq="MS")
    log = read_log(long_log(**{name: months.strftime(form) for name, form in forms.items()}), PEOPLE)
    assert_whole(log)
    assert log.rounds == tuple(months.date)


def test_a_studys_own_week_numbers_need_no_year():
    assert read_log(long_log(year=[2024] * 4 + [2025] * 4, week=range(1, 9)), PEOPLE).rounds == tuple(range(1, 9))


@pytest.mark.parametrize(
    ("years", "weeks", "doubt"),
    [
        ([2024] * 5 + [2025] * 3, [49, 50, 51, 52, 1, 2, 3, 4], "Week 1 of 2024 is taken as week 1 of 2025"),
        ([2020] * 4 + [2021] * 4, [49, 50, 51, 52, 53, 1, 2, 3], "Week 53 of 2021 is taken as week 53 of 2020"),
        ([2025] * 4 + [2026] * 4, [50, 51, 52, 53, 1, 2, 3, 4], "2025 has no ISO week 53"),
    ],
)
def test_other_calendars_are_followed_with_a_warning(years, weeks, doubt):
    with pytest.warns(ReadingWarning, match=doubt):
        assert_whole(read_log(long_log(year=years, week=weeks), PEOPLE))


@pytest.mark.parametrize("options", [{}, {"step": 7}])
@pytest.mark.parametrize("own_weekday", [True, False])
def test_visits_on_any_weekday_fall_into_their_calendar_week(own_weekday, options):
    offsets = np.random.default_rng(1).integers(7, size=(1 if own_weekday else 8, 6))
    days = (np.array(mondays(2024), "datetime64[D]")[:, None] + offsets).ravel()
    log = read_log(long_log(date=days), PEOPLE, **options)
    assert_whole(log)
    assert list(log.rounds) == mondays(2024)
    assert_whole(read_log(long_log(date=days - 1), PEOPLE, week_start="Sunday", **options))


def test_monthly_visits_fall_into_their_month_and_daily_ones_stay_daily():
    months = np.arange("2024-09", "2025-05", dtype="datetime64[M]").astype("datetime64[D]")
    assert_whole(read_log(long_log(date=(months[:, None] + np.arange(6) * 5).ravel()), PEOPLE))
    assert_whole(read_log(long_log(date=pd.date_range("2025-01-01", periods=8)), PEOPLE))


def test_a_second_visit_in_a_week_keeps_the_first_state_and_any_treatment():
    frame = long_log(date=mondays(2024))
    row = frame[frame["treated"] == 0].head(1)
    again = row.assign(date=row["date"] + timedelta(2), active=1 - row["active"], treated=1)
    with pytest.warns(ReadingWarning, match="second visit in one round 1 time"):
        log = read_log(pd.concat([again, frame]), PEOPLE)
    np.testing.assert_array_equal(log.active, ACTIVE)
    assert np.flatnonzero(log.treated != TREATED).tolist() == row.index.tolist()


@pytest.mark.parametrize(
    ("state", "treatment", "options"),
    [
        ("active_{}", "treated_{}", {}),
        ("week{}", "week{}_treated", {}),
        ("2025-01-0{} state", "2025-01-0{} action", {}),
        ("adherent{}", "called{}", {"active_column": "adherent", "treated_column": "called"}),
    ],
)
def test_wide_logs(state, treatment, options):
    columns = {state.format(t + 1): ACTIVE[t] for t in range(8)} | {
        treatment.format(t + 1): TREATED[t] for t in range(8)
    }
    log = read_log(pd.DataFrame({"id": PEOPLE, "age": 40, **columns}), **options)
    assert_whole(log)
    assert (list(log.labels), log.summary.endswith("ignored column 'age'.")) == (PEOPLE, True)


def test_a_wide_log_without_treatments_says_so(file):
    with pytest.warns(ReadingWarning, match="no treatments"):
        log = read_log(file("id,wk1,wk2,wk3\na,1,.,0\n"))
    assert (log.active.T.tolist(), log.treated.T.tolist()) == ([[1, -1, 0]], [[-1, -1, -1]])


def test_a_programmes_own_columns_and_codes():
    frame = long_log(when=range(8), date="x").rename(columns={"person": "mrn", "active": "Pills", "treated": "sms"})
    frame["Pills"], frame["sms"] = frame["Pills"].map({1: "Good", 0: "poor"}), 2 - frame["sms"]
    columns = {"person_column": "mrn", "round_column": "when", "active_column": "pills", "treated_column": "sms"}
    assert_whole(read_log(frame, PEOPLE, **columns, active_codes="good,fair/poor", treated_codes="1/2/9"))


def test_late_and_blank_treatments():
    frame = long_log(week=range(8))
    frame["treated"] = np.where(np.roll(TREATED, 1, axis=0), "1", "").ravel()
    log = read_log(frame, PEOPLE, treated_late=True, blank_untreated=True)
    assert log.treated.tolist() == [*TREATED[:-1].tolist(), [-1] * 6]


def test_newcomers_follow_the_known_people_and_details_are_the_latest():
    log = read_log(long_log(week=range(8), phone=list("abcdefgh"))[::-1], ["P5", "x"], newcomers=True)
    assert list(log.labels) == ["P5", "x", "P4", "P3", "P2", "P1", "P0"]
    assert log.recorded.sum(axis=0).tolist() == [8, 0, 8, 8, 8, 8, 8]
    assert log.details.text("phone") == ["h"] * 6


def test_each_table_has_its_own_sheet(workbook):
    header = ["week", "person", "active", "treated"]
    book = workbook(Old=[header, [1, "a", 0, 0]], New=[header, [1, "a", 1, 0]])
    with pytest.raises(InputError, match="--log-sheet"):
        read_log(book)
    assert read_log(book, log_sheet="New").active.tolist() == [[1]]


@pytest.mark.parametrize(
    ("frame", "options", "cause"),
    [
        (long_log(week=[49, 50, 51, 52, 1, 2, 3, 4]), {}, "across New Year. Add a column headed 'year'"),
        (long_log(week=range(8), date=mondays(2024)[::-1]), {}, "could be 'round': 'week', 'date'.*--round-column"),
        (long_log(week=range(8)), {"round_column": "weak"}, "no column headed 'weak'"),
        (long_log(week=range(8)), {"active_codes": "1/2"}, "'0' is neither.*--active-codes 1/2"),
        (long_log(week=range(8)), {"active_codes": "good"}, "a slash"),
        (long_log(week=range(8)), {"treated_colum": "x"}, "Did you mean 'treated_column'"),
        (long_log(week=[f"2024-W{week}" for week in range(47, 55)]), {}, "'2024-W54' is not a week"),
        (long_log(week=range(8)).replace(PEOPLE, list("abcdef")), {"newcomers": True}, "nobody is in both"),
    ],
)
def test_faults(frame, options, cause):
    with pytest.raises(InputError, match=cause):
        read_log(frame, PEOPLE, **options)


@pytest.mark.parametrize(("heading", "cells"), [("infected", (1, 0)), ("Is sick?", ("yes", "no"))])
def test_advice_on_a_column_of_the_bad_state_ends_with_the_good_one_active(heading, cells):
    table = long_log(round=range(8)).drop(columns="active").assign(**{heading: np.take(cells, ACTIVE.ravel())})
    log, options = followed(read_log, table)
    assert_whole(log)
    assert options == {"active_column": heading, "active_codes": f"{cells[1]}/{cells[0]}"}


@pytest.mark.parametrize("heading", ["uninfected", "infection_free", "case_adherent"])
def test_a_heading_that_only_mentions_an_illness_is_not_doubted(heading):
    assert_whole(read_log(long_log(round=range(8)).rename(columns={"active": heading}), active_column=heading))
