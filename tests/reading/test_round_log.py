from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest

from nrmab_envs.errors import InputError
from nrmab_envs.reading import read_log

HEADER = "round,person,active,treated\n"


def log_of(rounds):
    return HEADER + "".join(f'"{name}",a,1,0\n' for name in rounds)


@pytest.mark.parametrize("as_frame", [True, False])
def test_shuffled_rows_with_holes_give_back_the_arrays(tmp_path, as_frame):
    rng = np.random.default_rng(0)
    active, treated = rng.integers(-1, 2, (2, 9, 5))
    active[4] = treated[4] = -1
    rows = [(t + 10, v, active[t, v], treated[t, v]) for t, v in np.argwhere((active >= 0) | (treated >= 0))]
    frame = pd.DataFrame(rng.permutation(rows), columns=["Week", "Node", "State", "Action"]).replace(-1, np.nan)
    frame.to_csv(tmp_path / "log.csv")
    log = read_log(frame.set_index("Week") if as_frame else tmp_path / "log.csv", range(5))
    assert log.rounds == tuple(range(10, 19))
    np.testing.assert_array_equal(log.active, active.astype(np.int8), strict=True)
    np.testing.assert_array_equal(log.treated, treated.astype(np.int8), strict=True)


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d", "%d %b %Y", "%B %d, %Y", "%Y-%m-%dT09:%d:00+01:00"],
)
def test_a_skipped_week_stays_a_gap(file, form):
    log = read_log(file(log_of(date(2024, 1, day).strftime(form) for day in (5, 12, 26))), "a")
    assert log.rounds == tuple(date(2024, 1, day) for day in (5, 12, 19, 26))
    assert log.active[:, 0].tolist() == [1, 1, -1, 1]


@pytest.mark.parametrize(
    "rounds",
    [
        ["2023-12-31", "2024-01-31", "2024-03-31"],
        ["2024-01-31", "2024-02-29", "2024-04-30"],
        ["2024-01", "2024-02", "2024-04"],
        ["Jan 2024", "Apr 2024", "Oct 2024"],
        ["2024-01-05", "2024-02-02", "2024-03-29"],
        ["Week 9", "Week 10", "Week 12"],
    ],
)
def test_other_spacings(file, rounds):
    assert read_log(file(log_of(rounds)), "a").active[:, 0].tolist() == [1, 1, -1, 1]


def test_dates_in_a_workbook(workbook):
    rows = [HEADER.split(","), [datetime(2024, 1, 2), "a", True, False], [datetime(2024, 1, 3), "a", None, True]]
    log = read_log(workbook(Visits=rows), "ab")
    assert log.rounds == (date(2024, 1, 2), date(2024, 1, 3))
    assert (log.active.tolist(), log.treated.tolist()) == ([[1, -1], [-1, -1]], [[0, -1], [1, -1]])


def test_answers_in_any_spelling(file):
    log = read_log(file(HEADER + "1,a,1E+00,0.0\n1,b,Inactive,treated\n1,c,n/a,\n1,c,Y,?"), "abc")
    assert (log.active.tolist(), log.treated.tolist()) == ([[1, 0, 1]], [[0, 1, -1]])


@pytest.mark.parametrize(
    ("rounds", "hint", "options", "expected"),
    [
        (["01/02/2024", "01/03/2024"], "--day-first", {"day_first": True}, (date(2024, 2, 1), date(2024, 3, 1))),
        (["01/02/2024", "01/03/2024"], "--no-day-first", {"day_first": False}, (date(2024, 1, 2), date(2024, 1, 3))),
        ([0, 7, 21], "--step 7", {"step": 7}, (0, 7, 14, 21)),
        ([1, 3, 5], "--step 1", {"step": 1}, (1, 2, 3, 4, 5)),
        (
            ["2024-01-01", "2024-01-08", "2024-01-15", "2024-01-16"],
            "'2024-01-16' is 1 day after",
            {"step": 7},
            (date(2024, 1, 1), date(2024, 1, 8), date(2024, 1, 15)),
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*second visit")
def test_ambiguous_rounds_name_the_option_that_settles_them(file, rounds, hint, options, expected):
    with pytest.raises(InputError, match=hint):
        read_log(file(log_of(rounds)), "a")
    assert read_log(file(log_of(rounds)), "a", **options).rounds == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER + "1,z,1,0", "row 2, column 'person': 'z' is not in the network"),
        (HEADER + "1,a,2,0", "row 2, column 'active': '2' is neither"),
        (HEADER + "1,a,1,0\n1,a,1,1", "row 2, column 'treated': '0' contradicts row 3"),
        ("round,person,active\n1,a,1", "no column headed 'treated'"),
        (log_of([1, ""]), "row 3, column 'round': an empty cell"),
        (log_of([1, 1.5]), "'1.5' is not a whole number"),
        (log_of(["2024-01-05", "2024-02-30"]), "'2024-02-30' is not a round"),
        (log_of(["13/01/2024", "01/14/2024"]), "is not a round"),
        (log_of([1, 2, 10**12]), "more than 100,000 rounds after"),
    ],
)
def test_faults(file, text, cause):
    with pytest.raises(InputError, match=cause):
        read_log(file(text), "a")
