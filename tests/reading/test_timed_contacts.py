import pandas as pd
import pytest

from nrmab_envs.errors import InputError
from nrmab_envs.reading.timed import read_timed_contacts


@pytest.mark.parametrize(
    ("text", "options", "times", "durations"),
    [
        ("0 a b\n20 b c\n20 c c\n", {}, [0, 20], None),
        ("a b 5 60\nb c 9 30\n", {"duration": 4}, [5, 9], [60, 30]),
        ("from,to,day,minutes\na,b,0,1\nb,,0,1\nb,c,3,0\n", {}, [0, 3], [60, 0]),
        ("when,i,j\n2024-12-31 23:00,a,b\n2025-01-01T00:00:30,b,c\n", {}, [82_800, 86_430], None),
        ("time,date,i,j\n12:30 AM,1/2/2024,a,b\n1:00 PM,2/2/2024,b,c\n", {"day_first": True}, [1800, 133_200], None),
        ("date,i,j\n20240229,a,b\n20240301,b,c\n", {}, [0, 86_400], None),
        ("seen,i,j,wave\n7,a,b,1\n8.5,b,c,1\n", {"time": "seen"}, [7, 8.5], None),
    ],
)
def test_times_and_durations(file, text, options, times, durations):
    contacts = read_timed_contacts(file(text), **options)
    assert contacts.labels == ("a", "b", "c")
    assert contacts.pairs.tolist() == [[0, 1], [1, 2]]
    assert contacts.times.tolist() == times
    assert (None if contacts.durations is None else contacts.durations.tolist()) == durations


def test_naming_the_time_settles_a_file_of_small_numbers(file):
    path = file("1 1 2\n1 2 3\n2 1 3\n2 1 2\n")
    with pytest.raises(InputError, match="which two columns"):
        read_timed_contacts(path)
    assert read_timed_contacts(path, time=1).times.tolist() == [1, 1, 2, 2]


def test_a_data_frame():
    frame = pd.DataFrame(
        {"i": [1, 2], "j": [2.0, 3.0], "time": pd.to_datetime(["2024-01-01 01:00", "2024-01-03 00:00"])}
    )
    contacts = read_timed_contacts(frame)
    assert (contacts.labels, contacts.times.tolist()) == (("1", "2", "3"), [3600, 172_800])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("from,to\na,b\n", "three columns"),
        ("from,to,weight\na,b,1\n", "no column named as the time"),
        ("from,to,day,week\na,b,1,1\n", "several columns"),
        ("from,to,date\na,b,01/02/2024\n", "day_first"),
        ("from,to,time\na,b,5\nb,c,soon\n", "row 3, column 'time': 'soon' is not a time"),
    ],
)
def test_faults(file, text, cause):
    with pytest.raises(InputError, match=cause):
        read_timed_contacts(file(text))
