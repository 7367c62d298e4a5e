"""The web server in this process, on the store of a gateway in memory."""

import http.client
import json
import select
import socket
import threading
import time
from contextlib import ExitStack, closing

import pytest

from spanwatch.errors import InputError
from spanwatch.settings.addresses import Address
from spanwatch_gateway.settings import load_gateway
from spanwatch_gateway.shared_state import SharedState
from spanwatch_gateway.web import downloads, routes
from spanwatch_gateway.web.queries import Queries
from spanwatch_gateway.web.server import serving
from spanwatch_workbench.processes import reserved_port
from support.cluster import eventually, metric
from support.network import Network
from support.sites import command

PATIENCE = 20  # s, after which an answer counts as never coming
CSV = "/api/displacement.csv?site=one-span&point=mid"


class Served(ExitStack):
    def __init__(self, folder, settings=""):
        super().__init__()
        self.network = Network(folder, settings)
        self.node = self.network.add("near")
        self.shared = SharedState()
        self.port = self.enter_context(reserved_port())
        self.run_until(3)
        application = routes.application(self.network.setup, self.shared)
        self.enter_context(serving(application, Address("127.0.0.1", self.port)))

    def run_until(self, end):
        self.network.run_until(end)
        self.shared.set_snapshot(self.network.hub.snapshot(time.monotonic()))

    def ask(self, path, method="GET", **headers):
        connection = self.enter_context(closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)))
        connection.request(method, path, headers=headers)
        return connection

    def get(self, path, **headers):
        return self.enter_context(self.ask(path, **headers).getresponse())


def hold(monkeypatch, *names):
    """Make these queries wait until the event that is returned is set."""
    release = threading.Event()
    for name in names:
        query = getattr(Queries, name)
        monkeypatch.setattr(Queries, name, lambda *given, query=query: release.wait() and query(*given))
    return release


def test_metrics_health_the_stream_and_the_page_answer_while_no_query_or_download_ends(tmp_path, monkeypatch):
    release = hold(monkeypatch, "displacement", "displacement_csv")
    with Served(tmp_path) as served:
        served.callback(release.set)
        held = [served.ask(path) for path in [CSV, CSV.replace(".csv", "")] * 12]
        assert served.get("/healthz").status == 200
        stream = served.get("/api/stream")
        served.node.sees(4, 5)
        served.run_until(8)
        assert b"event: event\n" in (stream.readline() for _ in range(30))
        assert metric(served.get("/metrics").read().decode(), "spanwatch_stored_batches_total") >= 7
        assert served.get("/").status == 200
        release.set()
        assert {connection.getresponse().status for connection in held} == {200}


def test_queries_answer_while_no_download_ends(tmp_path, monkeypatch):
    release = hold(monkeypatch, "displacement_csv")
    with Served(tmp_path) as served:
        served.callback(release.set)
        for _ in range(12):
            served.ask(CSV)
        assert served.get("/healthz").status == 200
        assert json.load(served.get("/api/sites"))


@pytest.mark.parametrize(("path", "most"), [(CSV, "MOST_DOWNLOADS"), ("/api/sites", "MOST_QUERIES")])
def test_one_request_too_many_is_told_to_come_again_and_those_that_leave_free_their_places(
    tmp_path, monkeypatch, path, most
):
    release = hold(monkeypatch, "displacement_csv", "sites")
    with Served(tmp_path) as served:
        served.callback(release.set)
        held = {each.sock: each for each in (served.ask(path) for _ in range(getattr(routes, most) + 1))}
        (answered,), _, _ = select.select(held, [], [], PATIENCE)
        refusal = held[answered].getresponse()
        assert (refusal.status, refusal.headers["Retry-After"]) == (503, "5")
        assert "are open already" in json.load(refusal)["error"]
        for connection in held.values():
            connection.close()
        assert served.get("/healthz").status == 200
        release.set()
        eventually(lambda: served.get(path).status == 200, PATIENCE)


def test_clients_that_stop_reading_their_downloads_are_dropped_for_the_next(tmp_path, monkeypatch):
    size = 2**23  # bytes, more than the sockets hold
    monkeypatch.setattr(Queries, "displacement_csv", lambda *_: downloads.Download("large.csv", b"1" * size))
    monkeypatch.setattr(downloads, "_PIECE_TIMEOUT", 0.2)
    with Served(tmp_path) as served:
        for _ in range(5):
            connection = served.ask(CSV)
            connection.sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**16)
            assert served.enter_context(connection.getresponse()).status == 200
        head = served.ask(CSV, "HEAD")
        assert head.getresponse().headers["Content-Length"] == str(size)


def test_on_loopback_with_no_token_only_loopback_names_are_answered(tmp_path):
    own = ["localhost", "LOCALHOST.:9000", "127.0.0.1:7452", "127.0.0.2", "[::1]", "[::1]:7452"]
    foreign = ["other.example", "localhost.other.example", "127.0.0.1.other.example:7452", "192.0.2.1", "0.0.0.0"]
    malformed = ["localhost:80@other.example", "[::1", "localhost other.example", "é", ":80"]
    with Served(tmp_path) as served:
        assert {served.get("/api/sites", Host=host).status for host in own} == {200}
        assert {served.get("/api/sites", Host=host).status for host in foreign + malformed} == {403}
        for path in ("/", "/metrics", "/healthz", "/api/stream", CSV, "/nowhere"):
            assert served.get(path, Host="other.example", **{"X-Forwarded-Host": "localhost"}).status == 403


def test_the_line_that_a_refusal_gives_lists_the_name(tmp_path):
    (tmp_path / "listed").mkdir()
    with Served(tmp_path) as served:
        refusal = json.load(served.get("/", Host="Bridge.example:8443"))["error"]
    line = refusal[refusal.index("http_hosts") : refusal.index("]") + 1]
    with Served(tmp_path / "listed", line) as served:
        assert served.get("/", Host="Bridge.example:8443").status == 200
        assert served.get("/", Host="other.bridge.example").status == 403


@pytest.mark.parametrize("settings", ['token = "gateway.token"', 'http = "192.0.2.1:7452"\ninsecure = true'])
def test_any_name_is_answered_with_a_token_or_beyond_loopback(tmp_path, settings):
    command("keygen", tmp_path / "gateway", "--token")
    with Served(tmp_path, settings) as served:  # which listens on loopback, whatever the file says
        assert served.get("/healthz", Host="bridge.example").status == 200


@pytest.mark.parametrize("name", ["*", "bridge.example:80", "https://bridge.example", ""])
def test_a_listed_host_that_could_never_match_is_named(tmp_path, name):
    (tmp_path / "gateway.toml").write_text(f'http_hosts = ["{name}"]')
    with pytest.raises(InputError, match=r"http_hosts.*no host name"):
        load_gateway(tmp_path / "gateway.toml")
