from datetime import date

import numpy as np
import pandas as pd
import pytest

from nrmab_envs.errors import InputError
from nrmab_envs.instance import Instance
from nrmab_envs.reading import ReadingWarning, read_people


@pytest.mark.parametrize(
    "text",
    [
        "person,value,p00,p01,p10,p11,active\n007,1250.5,0.1,0.2,0.3,0.4,1\nNA,2,0,0.5,0.75,1,0\n",
        "Ward 3\n\nStatus;P_11;P_10;P_01;P_00;Reward;Patient ID\nYes;0,4;0,3;0,2;0,1;1.250,5;007\nno;1;0,75;0,5;0;2;NA",
        '#,id,value,p00 (%),p01,p10,p11,state\n1,007,"1,250.5",10,20%,30%,4e-1,TRUE\n2,NA,2,0,50%,.75,1,inactive',
    ],
)
def test_spellings_of_one_sheet(file, text):
    people = read_people(file(text))
    assert people.labels == ("007", "NA")
    assert people.values.tolist() == [1250.5, 2]
    assert people.transitions.tolist() == [[[0.1, 0.2], [0.3, 0.4]], [[0, 0.5], [0.75, 1]]]
    assert people.active.tolist() == [1, 0]
    assert people.lacking == []


def test_a_workbook_with_the_contacts_beside_it(workbook):
    people = read_people(workbook(Contacts=[["from", "to"], [1, 2]], People=[["id", "active"], [1, True], [2, False]]))
    assert (people.labels, people.active.tolist(), people.values) == (("1", "2"), [1, 0], None)


def test_alignment_follows_the_network_and_appends_people_without_contacts(file):
    people = read_people(file("person,value\nx,9\n1,11\n0,10\n")).aligned(range(2))
    assert people.labels == (0, 1, "x")
    assert people.values.tolist() == [10, 11, 9]


def test_people_who_do_not_match(file):
    people = read_people(file("person,value\n7,1\nb,1\n"))
    with pytest.raises(InputError, match=r"no row for 1 node of the network: '007'.* '7' match nobody"):
        people.aligned(["007", "b"])
    with pytest.raises(InputError, match="both written '7'"):
        people.aligned([7, "7"])
    with pytest.raises(InputError, match="'7', who are not in the instance"):
        people.applied_to(Instance([], 0, np.zeros((1, 2, 2)), [1], 1, labels=["b"]))


def test_a_partial_sheet_replaces_only_its_own_columns(file):
    people = read_people(file("person,p01,age\nb,0.9,40\na,0.8,50\n"))
    instance = people.applied_to(Instance([[0, 1]], 0.1, np.full((2, 2, 2), 0.5), [3, 4], 1, labels="ab"))
    assert instance.transitions.reshape(2, 4).tolist() == [[0.5, 0.8, 0.5, 0.5], [0.5, 0.9, 0.5, 0.5]]
    assert instance.values.tolist() == [3, 4]
    assert people.lacking == ["value", "p00", "p10", "p11"]
    assert people.summary.endswith("ignored column 'age'.")


@pytest.mark.parametrize(("other", "value"), [("0,5", 1.25), ("0.5", 1250)])
def test_other_columns_settle_the_decimal_mark(file, other, value):
    assert read_people(file(f"person;value;p00\na;1,250;{other}")).values.tolist() == [value]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("person,p01\na,0.5\n\nb,50\n", "input', row 4, column 'p01': '50' is not a probability"),
        ("person,value\na,-1\n", "row 2, column 'value': '-1' is not a value"),
        ("person,value\na,1\nb,\n", "row 3, column 'value': an empty cell"),
        ("person,active\na,maybe\n", "row 2, column 'active': 'maybe' is neither yes nor no"),
        ("person,value\na,1\na,2\n", "row 3, column 'person': 'a' is also in row 2"),
        ("person,value\n,1\n", "row 2, column 'person': an empty cell names nobody"),
        ("person;value\na;1,250\n", "decimal or a thousands comma"),
        ("person;value\na;1,5\nb;2,5\nc;3.5\n", "row 4, column 'value': '3.5' does not have the column's decimal mark"),
        ("id,code,value\n1,a,1\n", "several columns that could be 'person': 'id', 'code'.*--person-column"),
        ("person,value\n2,1\n2.0,2\n", "row 3, column 'person': '2.0' is also in row 2"),
        ("a,1\nb,2\n", "no column headed 'person'"),
    ],
)
def test_faults(file, text, cause):
    with pytest.raises(InputError, match=cause):
        read_people(file(text))


@pytest.mark.parametrize(("network", "labels"), [((), ("7", "8")), (["Bo", "Al"], ("Al", "Bo")), (range(9), (7, 8))])
def test_an_id_beside_a_name_follows_the_network(file, network, labels):
    people = read_people(file("name,id,phone\nAl,7.0,0044 1\nBo,8,\n"), network)
    assert people.labels == labels
    assert people.details.text("Phone") == ["0044 1", ""]


def test_near_spellings_are_warned_of(file):
    with pytest.warns(ReadingWarning) as caught:
        assert read_people(file("person\nann\n7\n"), ["Ann", "007"]).labels == ("Ann", "7")
    assert "'ann' is taken as the same person as 'Ann'" in str(caught[0].message)
    assert "'7' is taken as a different person from '007'" in str(caught[1].message)


def test_ids_within_villages(file):
    assert read_people(file("village,id\nN,1\nS,1\n"), within="village").labels == ("N:1", "S:1")
    assert read_people(file("village,house,id\nN,2,1\n"), within="village,house").labels == ("N:2:1",)


def test_a_frames_integer_ids_stay_integers():
    frame = pd.DataFrame({"id": [7, 8], "value": 1})
    assert read_people(frame).labels == read_people(frame.set_index("id")).labels == (7, 8)


def test_a_newcomers_empty_transitions_are_the_mean():
    sheet = pd.DataFrame({"person": list("abc"), "p01": [0.2, 0.4, None], "active": [1, None, 0]})
    with pytest.warns(ReadingWarning, match="lacks transitions for 'c'"):
        people = read_people(sheet)
    assert people.transitions[:, 0, 1] == pytest.approx([0.2, 0.4, 0.3])
    assert people.active.tolist() == [1, -1, 0]


@pytest.mark.parametrize(
    ("cells", "eligible", "doubts"), [("no,,", [0, 1, 1], 0), ("no,yes,", [0, 1, 0], 1), (",,", [1, 1, 1], 0)]
)
def test_an_empty_eligible_cell_is_yes_only_among_exceptions(cells, eligible, doubts):
    found, warnings = read_people(pd.DataFrame({"id": list("abc"), "eligible": cells.split(",")})).details.eligible()
    assert (found.tolist(), len(warnings)) == (eligible, doubts)


def test_leaving_is_a_yes_or_a_date_that_has_come(file):
    people = read_people(file("id,gone\na,yes\nb,\nc,2025-03-03\nd,45720\ne,no"), left_column="gone")
    assert people.details.left(date(2025, 3, 3)).tolist() == [True, False, True, False, False]
    with pytest.raises(InputError, match="row 2, column 'left': 'moved' does not say whether"):
        read_people(file("id,left\na,moved")).details.left(date(2025, 3, 3))
