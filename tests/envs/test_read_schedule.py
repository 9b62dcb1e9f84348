"""A schedule from the user's own timed contacts."""

import numpy as np
import pytest

from nrmab_envs import InputError, make_instance, read_schedule
from nrmab_envs.networks import downloads

CONTACTS = """from,to,time,minutes
Ana,Ben,2025-03-14 09:00,30
Ben,Ana,2025-03-14 23:59,30
Ben,Cai,2025-03-17 00:00,120
Cai,Cai,2025-03-15 12:00,10
Ana,Ben,2025-03-17 10:00,15
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "contacts.csv").write_text(CONTACTS)
    return tmp_path / "contacts.csv"


@pytest.mark.parametrize(
    ("keep_empty", "hours"), [(False, [[1, 0], [0.25, 2]]), (True, [[1, 0], [0, 0], [0, 0], [0.25, 2]])]
)
def test_time_together_becomes_a_chance(path, keep_empty, hours):
    instance = make_instance(graph=read_schedule(path, 86_400, keep_empty=keep_empty))
    assert (instance.labels, instance.edges.tolist()) == (("Ana", "Ben", "Cai"), [[0, 1], [1, 2]])
    np.testing.assert_allclose(instance.schedule, 1 - np.exp(-np.array(hours)))


def test_numbered_rounds_without_durations(path):
    path.write_text("week,source,target\n1,x,y\n1,y,x\n2,x,y\n")
    graph = read_schedule(path, 1, contact_length=1, scale=4)
    assert graph.edges["x", "y"]["cascade_schedule"] == pytest.approx(1 - np.exp([-0.5, -0.25]))
    with pytest.warns(UserWarning, match="one round.*from 1 to 2"):
        read_schedule(path, 86_400)


@pytest.mark.real_network
def test_the_workplace_file_gives_the_scenarios_schedule():
    graph = read_schedule(downloads.fetch(downloads.catalogue()["workplace"]), 86_400)
    instance = make_instance("NRMAB-WorkplaceDays-v0")
    named_edges = np.array(instance.labels).astype(str)[instance.edges].tolist()
    assert [graph.edges[edge]["cascade_schedule"] for edge in named_edges] == instance.schedule.T.tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"round_length": 0}, "round_length must be above 0"),
        ({"round_length": "day"}, "round_length must be a number"),
        ({"round_length": 1e-20}, "too short"),
        ({"round_length": 0.001, "keep_empty": True}, "Make the rounds longer"),
        ({"round_length": 1, "scale": np.inf}, "scale"),
    ],
)
def test_bad_arguments(path, options, message):
    with pytest.raises(InputError, match=message):
        read_schedule(path, **options)
