"""Fetching real networks, from a server on the loopback interface."""

import hashlib
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import gymnasium
import pytest

from nrmab_envs import NetworkUnavailableError
from nrmab_envs.networks import downloads

CONTENT = b"".join(b"%d %d\n" % (node, node + 1) for node in range(39))


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.paths.append(self.path)
        body = {"/good": CONTENT, "/tampered": b"0 1\n", "/cut": CONTENT[:10]}.get(self.path)
        if body is None:
            self.send_error(404)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(len(CONTENT if self.path == "/cut" else body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server():
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.paths, server.url = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def port():
    """A socket that is ours, and refuses connections until it is told to listen."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield reserved


@pytest.fixture
def cache(tmp_path):
    return tmp_path / "cache"


@pytest.fixture
def india_at(monkeypatch, cache):
    """Makes the India env from a catalogue that holds only the given addresses, with downloads allowed."""
    monkeypatch.setattr(downloads.pooch, "os_cache", lambda name: cache)
    monkeypatch.delenv("NRMAB_DATA_DIR", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(downloads, "catalogue", dict)
    monkeypatch.delenv("NRMAB_OFFLINE")

    def make(*addresses):
        entry = downloads.Download("ties.txt", hashlib.sha256(CONTENT).hexdigest(), list(addresses), "made up")
        monkeypatch.setattr(downloads, "catalogue", lambda: {"india": entry})
        return gymnasium.make("NRMAB-India-v0").unwrapped.instance

    return make


def url(port):
    return f"http://127.0.0.1:{port.getsockname()[1]}/good"


def test_a_network_is_downloaded_once(india_at, server, cache):
    assert india_at(f"{server.url}/good").n == india_at(f"{server.url}/good").n == 40
    assert server.paths == ["/good"]
    assert (cache / "ties.txt").read_bytes() == CONTENT


@pytest.mark.parametrize("first", ["/gone", "/tampered", "/cut"])
def test_the_second_address_stands_in_for_the_first(india_at, server, first):
    assert india_at(server.url + first, f"{server.url}/good").n == 40
    assert server.paths == [first, "/good"]


@pytest.mark.parametrize(("path", "cause"), [("/tampered", "wrong checksum"), ("/gone", "answered 404")])
def test_a_bad_download_is_refused_and_not_kept(india_at, server, cache, path, cause):
    with pytest.raises(NetworkUnavailableError, match=cause):
        india_at(server.url + path)
    assert not list(cache.iterdir())


def test_with_no_connection_the_error_says_what_to_do(india_at, port, cache):
    with pytest.raises(NetworkUnavailableError) as raised:
        india_at(url(port))
    for advice in ("no connection", url(port), str(cache), "NRMAB_DATA_DIR", "NRMAB-v0"):
        assert advice in str(raised.value)


def test_a_silent_server_is_given_up_on(india_at, port, monkeypatch):
    monkeypatch.setattr(downloads, "TIMEOUT_SECONDS", 0.1)
    port.listen()
    with pytest.raises(NetworkUnavailableError, match="no connection"):
        india_at(url(port))


def test_a_damaged_copy_is_fetched_again(india_at, server, cache):
    cache.mkdir()
    (cache / "ties.txt").write_bytes(CONTENT[:20])
    assert india_at(f"{server.url}/good").n == 40


def test_the_data_folder_comes_first(india_at, server, cache, tmp_path, monkeypatch):
    (tmp_path / "ties.txt").write_bytes(CONTENT)
    monkeypatch.setenv("NRMAB_DATA_DIR", str(tmp_path))
    assert india_at(f"{server.url}/good").n == 40
    assert not server.paths and not cache.exists()


def test_offline_forbids_downloads_and_a_wrong_file_is_named(india_at, server, tmp_path, monkeypatch):
    (tmp_path / "ties.txt").write_bytes(b"0 1\n")
    monkeypatch.setenv("NRMAB_DATA_DIR", str(tmp_path))
    monkeypatch.setenv("NRMAB_OFFLINE", "1")
    with pytest.raises(NetworkUnavailableError, match=r"ties\.txt has the wrong checksum; NRMAB_OFFLINE"):
        india_at(f"{server.url}/good")
    assert not server.paths
