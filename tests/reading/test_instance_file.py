import dataclasses
import gzip
import hashlib
import pickle
from pathlib import Path

import numpy as np
import pytest

from nrmab_envs import make_instance
from nrmab_envs.errors import InputError
from nrmab_envs.instance import Instance
from nrmab_envs.migrations import Migrations
from nrmab_envs.reading import read_graph, read_network

STORED = Path(__file__).parents[1] / "stored" / "instance-v1.nrmab"
INSTANCE = Instance(
    edges=[[0, 1], [2, 1]],
    cascade_probs=[0.1, 1 / 3],
    transitions=np.arange(12).reshape(3, 2, 2) / 11,
    values=[1, 2.5, 0],
    budget=2,
    discount=0.9,
    labels=["007", 7, ("é", None)],
)
WITH_EVERYTHING = dataclasses.replace(
    INSTANCE,
    groups=["north", 2, "north"],
    schedule=[[0.1, 0], [0.7, 1], [0.25, 0.5]],
    attachments={"notes": {"warnings": ["Few rounds."]}, "draws": np.arange(6, dtype=np.uint16).reshape(2, 3)},
)
WITH_STREAKS = dataclasses.replace(WITH_EVERYTHING, streaks=np.arange(8).reshape(2, 2, 2) / 3 - 1, start=[0, 0.3, 1])


def test_version_3_still_opens():
    assert Instance.load(STORED.with_name("instance-v3.nrmab")) == WITH_STREAKS != WITH_EVERYTHING


def test_version_2_still_opens():
    loaded = Instance.load(STORED.with_name("instance-v2.nrmab"))
    assert loaded == WITH_EVERYTHING
    assert repr(loaded.attachments) == repr(WITH_EVERYTHING.attachments)


def test_every_field_survives_a_file_and_a_pickle(tmp_path):
    WITH_STREAKS.save(tmp_path / "saved")
    for copy in (make_instance(graph=tmp_path / "saved"), pickle.loads(pickle.dumps(WITH_STREAKS))):
        assert repr(dataclasses.asdict(copy)) == repr(dataclasses.asdict(WITH_STREAKS))
        assert not copy.schedule.flags.writeable and not copy.attachments["draws"].flags.writeable


def test_migrations_run_in_order_from_the_stored_version():
    migrations = Migrations({1: lambda text: text + "b", 2: lambda text: text + "c"})
    assert [migrations.upgrade("a", version, "it") for version in (1, 2, 3)] == ["abc", "ac", "a"]
    for version, message in [(4, "it has format version 4.*up to 3"), (0, "damaged"), ("1", "damaged")]:
        with pytest.raises(InputError, match=message):
            migrations.upgrade("a", version, "it")


def test_version_1_still_opens():
    assert Instance.load(STORED) == INSTANCE


@pytest.mark.parametrize(
    "labels",
    [range(3), range(9, 0, -3), (True, None, 2.0), ("1", 10**30, float("inf")), ((), ((1, "\n"), range(2)), "\ud800")],
)
def test_labels_keep_their_types(tmp_path, labels):
    instance = dataclasses.replace(INSTANCE, labels=labels)
    instance.save(tmp_path / "saved")
    loaded = Instance.load(tmp_path / "saved")
    assert loaded == instance
    assert repr(loaded.labels) == repr(labels)


def test_no_edges_and_numpy_labels(tmp_path):
    instance = dataclasses.replace(INSTANCE, edges=[], cascade_probs=0, labels=list(np.arange(3)))
    instance.save(tmp_path / "saved")
    assert Instance.load(tmp_path / "saved") == instance


def test_a_label_that_cannot_be_saved_leaves_the_old_file(file):
    path = file("old")
    with pytest.raises(InputError, match="is a frozenset"):
        dataclasses.replace(INSTANCE, labels=[1, 2, frozenset()]).save(path)
    assert path.read_text() == "old"


def test_it_is_accepted_as_a_graph(file):
    assert read_graph(file(gzip.compress(STORED.read_bytes()))).content == INSTANCE
    assert list(read_network(STORED).edges(data="cascade_prob")) == [("007", 7, 0.1), (7, ("é", None), 1 / 3)]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_every_cut_and_every_changed_byte_is_noticed(file, version):
    content = STORED.with_name(f"instance-v{version}.nrmab").read_bytes()
    for at in range(len(content)):
        for damaged in (content[:at], content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]):
            if damaged.replace(b"instance 3", b"instance 2") == content.replace(b"instance 3", b"instance 2"):
                continue  # The checksum does not cover the version, but these two are read alike.
            with pytest.raises(InputError):
                Instance.load(file(damaged))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b'"nodes": 3', b'"nodes": 1000000000000'),
        (b'"edges": 2', b'"edges": -2'),
        (b'"budget"', b'"other"'),
        (b'"labels": ', b'"labels": ' + b"[" * 100_000),
        (b'"labels": ', b'"labels": {"range": [0, 100000000000000000000]}, "other": '),
    ],
    ids=range(5),
)
def test_a_false_header_is_refused_despite_its_checksum(file, old, new):
    body = STORED.read_bytes().split(b"\n", 2)[2].replace(old, new)
    with pytest.raises(InputError, match="is damaged"):
        Instance.load(file(b"NRMAB instance 1\n" + hashlib.sha256(body).hexdigest().encode() + b"\n" + body))


def test_other_files(file, tmp_path):
    with pytest.raises(InputError, match=r"version 4.*Upgrade"):
        Instance.load(file("NRMAB instance 4\nanything"))
    with pytest.raises(InputError, match="was not written by"):
        Instance.load(file(pickle.dumps(INSTANCE)))
    with pytest.raises(InputError, match="Cannot read"):
        Instance.load(tmp_path / "absent")
