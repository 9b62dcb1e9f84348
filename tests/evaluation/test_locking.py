"""On a file system without locks, a folder still takes one run at a time, and a dead run does not keep it."""

import errno
import fcntl
import os
import socket

import pytest

from nrmab_agents.evaluation import store
from nrmab_agents.evaluation.store import Store
from nrmab_envs import InputError


@pytest.fixture(autouse=True, params=[errno.ENOSYS, errno.ENOLCK], ids=errno.errorcode.get)
def no_locks(request, monkeypatch):
    def flock(*arguments):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)


def test_a_live_run_keeps_its_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "WAIT_SECONDS", 0.1)
    with Store(tmp_path).writing(), pytest.raises(InputError, match="Another run"), Store(tmp_path).writing():
        pass
    assert not (tmp_path / ".lease").exists()


def test_a_run_that_died_on_another_machine_loses_its_folder(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(store, "LEASE_SECONDS", 0.2)
    with Store(tmp_path).writing():
        left_behind = (tmp_path / ".lease").read_text().replace(socket.gethostname(), "another-node")
    assert "another-node" in left_behind
    (tmp_path / ".lease").write_text(left_behind)
    with caplog.at_level("INFO", "nrmab"), Store(tmp_path).writing():
        assert "another-node" not in (tmp_path / ".lease").read_text()
    assert "Waiting up to 45 s" in caplog.text
