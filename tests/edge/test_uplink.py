"""A real uplink and a real gateway's sockets, in one process."""

import logging
import socket
import threading
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import numpy as np
import pytest
import zmq

from spanwatch.results.events import DISPLACEMENT_LIMIT, Event
from spanwatch.results.output import Output
from spanwatch.results.series import Estimates, rounded
from spanwatch.settings.addresses import Address
from spanwatch.wire.messages import CONTENT, FROM_NODE, Batch, Heartbeat, Hello, Live, Outputs, decode
from spanwatch_edge.storage.spool import Spool
from spanwatch_edge.uplink import link as link_module
from spanwatch_edge.uplink.link import Link
from spanwatch_edge.uplink.uplink import Uplink
from spanwatch_gateway.ingest.hub import Hub
from spanwatch_gateway.ingest.sockets import Sockets
from spanwatch_gateway.settings import load_gateway
from spanwatch_gateway.store.opening import open_store
from spanwatch_workbench.relay import FAST, Relay, Speed
from support.network import MID, at

OUTPUTS = Outputs(site="s", rate=100.0, names=(("mid", "displacement", "m"),), variances=(1.0,), whole=True)
PATIENCE = 30  # s


def key_pair():
    public, secret = zmq.curve_keypair()
    return SimpleNamespace(public=public.decode(), secret=secret.decode())


NODE, GATEWAY, STRANGER = key_pair(), key_pair(), key_pair()
GOOD_KEYS = (NODE.secret, GATEWAY.public)


class Ends(ExitStack):
    def __init__(self, cluster):
        super().__init__()
        self.folder, self.port, self.heard = cluster.folder, cluster.listen, []
        keys = f'key = "unused"\nnodes.n = {{ site = "s", key = "{NODE.public}" }}'
        setup = load_gateway(cluster.gateway_file(keys))
        setup.state.mkdir(parents=True)
        self.sockets = self.enter_context(closing(Sockets(setup.settings, GATEWAY.secret)))
        db = self.enter_context(closing(open_store(setup.store)))
        self.hub = Hub(setup, db, self.sockets.answer, lambda *_: None, time.monotonic(), time.time_ns())

    def start_node(self, port=None, keys=GOOD_KEYS, host="127.0.0.1"):
        spool = self.enter_context(closing(Spool(self.folder, 10**9, OUTPUTS)))
        link = self.enter_context(closing(Link(Address(host, port or self.port), keys)))
        hello = Hello(node="n", spool=spool.id, run=spool.run, outputs=OUTPUTS, site="{}", settings="0", channels=())
        self.uplink = Uplink(hello, spool, link)
        return self.uplink

    def run_until(self, probe):
        deadline = time.monotonic() + PATIENCE
        while not probe():
            assert time.monotonic() < deadline
            self.uplink.exchange(0.01)
            for peer, data in self.sockets.receive(0):
                self.heard.append(decode(data, FROM_NODE))
                self.hub.receive(peer, data, time.monotonic(), time.time_ns())
            self.hub.tick(time.monotonic(), time.time_ns())


@pytest.fixture
def ends(cluster, caplog):
    caplog.set_level(logging.WARNING)
    with Ends(cluster) as both:
        yield both


@pytest.fixture
def skip_ahead(monkeypatch):
    """Give a function that moves the link's clock on."""
    skipped = []
    clock = SimpleNamespace(monotonic=lambda: time.monotonic() + sum(skipped), sleep=time.sleep)
    monkeypatch.setattr(link_module, "time", clock)
    return skipped.append


def second_of(level, start):
    values = np.full((100, 1), 1e-3 * level)
    return Estimates((MID,), 100.0, at(start) // 10**7, *rounded((MID,), values, values), np.zeros((100, 1), np.uint8))


def alarm(end):
    return Event("mid", at(0), end and at(end), 1.0, 0.0, 0.0, 0, DISPLACEMENT_LIMIT.name)


@pytest.mark.slow
def test_with_keys_a_node_connects_over_a_slow_link_and_the_link_can_be_made_fast_again(ends, caplog):
    relay = ends.enter_context(closing(Relay(ends.port)))
    relay.speed = Speed(round_trip=0.9, bits_per_second=64_000)
    uplink = ends.start_node(relay.port)
    uplink.send(Output(events=(alarm(1),)))
    uplink.commit({})
    ends.run_until(lambda: uplink.is_connected)
    assert uplink.backlog == 1
    relay.speed = FAST
    uplink.say(Heartbeat(time=0))
    ends.run_until(lambda: uplink.backlog == 0)
    assert "key" not in caplog.text


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ((STRANGER.secret, GATEWAY.public), "refuses this node's key"),
        ((NODE.secret, STRANGER.public), "gateway_key is not its key"),
        (None, "keys"),
    ],
)
def test_the_log_names_what_is_wrong_with_the_keys(ends, caplog, keys, cause):
    ends.start_node(keys=keys)
    ends.run_until(lambda: any(record.name == link_module.__name__ for record in caplog.records))
    assert cause in next(record.message for record in caplog.records if record.name == link_module.__name__)


def test_a_closed_port_is_not_blamed_on_the_key(ends, cluster, caplog):
    ends.start_node(cluster.reserve_port())
    ends.run_until(lambda: "refuses TCP" in caplog.text)
    assert "key" not in caplog.messages[-1]


def test_a_handshake_that_stalls_has_its_own_timer(ends, caplog, skip_ahead):
    listener = ends.enter_context(socket.create_server(("127.0.0.1", 0)))
    uplink = ends.start_node(listener.getsockname()[1])
    uplink.exchange(0)
    far, _ = listener.accept()
    ends.enter_context(far).recv(1)
    uplink.exchange(0.1)
    skip_ahead(30)
    uplink.exchange(0)
    assert caplog.messages == []
    skip_ahead(11)
    uplink.exchange(0)
    assert "the handshake is not done within 40 s" in caplog.text


def test_a_name_lookup_may_fail_or_take_its_time_while_the_node_goes_on(ends, caplog, skip_ahead, monkeypatch):
    answer, asked = threading.Event(), []

    def name_server(host, port, *_):
        asked.append(host)
        if len(asked) == 1:
            raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution")
        assert answer.wait(PATIENCE)
        return [(socket.AF_INET, socket.SOCK_STREAM, 0, "", ("127.0.0.1", port))]

    monkeypatch.setattr(socket, "getaddrinfo", name_server)
    uplink = ends.start_node(host="gateway.invalid")
    ends.run_until(lambda: "gateway.invalid cannot be looked up" in caplog.text)
    skip_ahead(2)
    ends.run_until(lambda: len(asked) == 2)
    skip_ahead(31)
    ends.run_until(lambda: "has had no answer for 30 s" in caplog.text)
    answer.set()
    ends.run_until(lambda: uplink.is_connected)


def test_revised_estimates_go_as_backfill_after_their_originals_and_never_live(ends):
    uplink = ends.start_node()
    ends.run_until(lambda: uplink.is_connected)
    uplink.send(Output((second_of(1, 0),), (alarm(None),)))
    uplink.send_revised(Output((second_of(2, 0),), (alarm(1),)))
    uplink.send(Output((second_of(1, 1),), (alarm(2),)))
    uplink.commit({})
    ends.run_until(lambda: uplink.backlog == 0)
    assert sum(isinstance(message, Live) for message in ends.heard) == 2
    batches = [message for message in ends.heard if isinstance(message, Batch)]
    alarms, originals, revised = (decode(batch.content, CONTENT) for batch in batches)
    assert [(batch.sequence, batch.backfill) for batch in batches] == [(1, False), (2, False), (3, True)]
    assert alarms.events == (alarm(None), alarm(1), alarm(2))
    assert (originals.revised, originals.period) == (False, (at(0), at(2)))
    assert (revised.revised, revised.period) == (True, (at(0), at(1)))


def test_new_results_go_at_once_however_much_is_revised(ends):
    uplink = ends.start_node()
    ends.run_until(lambda: uplink.is_connected)
    uplink.send_revised(Output(tuple(second_of(2, start) for start in range(600))))
    uplink.commit({})
    uplink.exchange(0)
    uplink.send(Output((second_of(1, 600),)))
    uplink.commit({})
    ends.run_until(lambda: uplink.backlog == 0)
    backfill = [message.backfill for message in ends.heard if isinstance(message, Batch)]
    assert backfill.count(False) == 1
    assert backfill[-1]
