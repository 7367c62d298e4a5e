"""A node on a slow link, in simulated time."""

import random

import pytest

from spanwatch.results.events import DISPLACEMENT_LIMIT
from spanwatch.wire.messages import Batch, Heartbeat, Live
from spanwatch_gateway.store.filters import Filter
from spanwatch_gateway.store.outages import find_outages
from spanwatch_workbench.relay import FAST, SLOW, Speed
from support.network import Network, at

HEAVY_SHAPE = bytes(3000)  # makes live samples of 14 kB a second, as a real node's are
METRICS = tuple(("channel_fault", f"channel {number}", 0.0) for number in range(100))


def node_on(network, speed):
    node = network.add("near")
    node.speed, node.shape, node.figures = speed, HEAVY_SHAPE, METRICS
    node.connect()
    return node


def wait_for_alarm(network, count):
    began = network.now
    while sum(event.event.is_exceedance for event in network.events()) < count:
        network.run_until(network.now + 0.25)
        assert network.now < began + 60
    return network.now - began


def sent(node, kind, since=0):
    return [message for time, message in node.sent if isinstance(message, kind) and time > since]


@pytest.mark.parametrize("seed", [0, 1])
def test_the_worst_link_delivers_everything_with_prompt_alarms_and_is_no_outage(tmp_path, seed):
    network = Network(tmp_path)
    network.rng = random.Random(seed)
    node, waits = node_on(network, SLOW), []
    for count in range(1, 6):
        network.run_until(30 * count)
        node.sees(network.now - 1, network.now, kind=DISPLACEMENT_LIMIT.name)
        waits.append(wait_for_alarm(network, count))
    network.run_until(180)
    ((start, end, _, _),) = network.stored()
    assert start == 0
    assert end > 160
    assert sorted(waits)[2] < 3 * SLOW.round_trip
    assert find_outages(network.db, Filter()) == []
    assert not any(view["problems"] for topic, view in network.published if topic.startswith("status/"))
    assert len(sent(node, Batch)) == len({batch.sequence for batch in sent(node, Batch)})
    assert network.snapshot.nodes[0].metrics == METRICS


def test_alarms_leave_a_long_backlog_first(tmp_path):
    network = Network(tmp_path)
    node = node_on(network, SLOW)
    node.linked = False
    for time in (50, 100, 150):
        network.run_until(time)
        node.sees(time - 9, time - 8)
        node.sees(time - 2, time - 1, kind=DISPLACEMENT_LIMIT.name)
    network.run_until(151)
    node.kill()
    node.linked = True
    node.start()
    wait_for_alarm(network, 3)
    assert [event.event.kind for event in network.events()] == [DISPLACEMENT_LIMIT.name] * 3
    assert sum(end - start for start, end, _, _ in network.stored()) < 50


def test_live_samples_give_way_with_batches_shown_in_their_place_and_come_back(tmp_path):
    network = Network(tmp_path)
    node = node_on(network, FAST)
    network.run_until(10)
    node.speed = Speed(round_trip=0.5, bits_per_second=32_000)
    network.run_until(100)
    assert len(sent(node, Live, since=40)) < 60  # of 240
    assert network.stored()[-1][1] > 95
    assert network.shown()[-1][1] > 95
    node.speed = FAST
    network.run_until(190)
    assert len(sent(node, Live, since=180)) == 40
    assert network.stored() == [(0, 190, 1, 0)]


def test_a_long_but_wide_link_carries_all_live_samples(tmp_path):
    network = Network(tmp_path)
    node = node_on(network, Speed(round_trip=3, bits_per_second=10**6))
    network.run_until(80)
    assert len(sent(node, Live, since=60)) == 80


def test_a_slow_link_that_breaks_is_still_an_outage_and_a_wrong_clock_still_shows(tmp_path):
    network = Network(tmp_path)
    node = node_on(network, Speed(round_trip=3))
    node.clock_error = -30
    network.run_until(20)
    assert network.snapshot.nodes[0].problems == ("wrong clock",)
    assert sent(node, Heartbeat)[-1].round_trip == pytest.approx(3, abs=0.3)
    node.linked = False
    network.run_until(60)
    (outage,) = find_outages(network.db, Filter())
    assert outage.start == pytest.approx(at(21.5), abs=1e9)
