"""An alert begins for what the owner has not been told, and for nothing else."""

import re

import pytest

from spanwatch.wire.messages import Batch, Span
from spanwatch_edge.storage.spool import Spool
from support.network import Network, at
from support.sender import LIMIT, Sender, exceedance, metrics_page


@pytest.fixture
def network(tmp_path):
    return Network(tmp_path)


def alerts(network):
    """Give the percent of the limit that each alert names."""
    found = re.findall(r'^spanwatch_largest_exceedance_ratio.*percent="(\d+)"', metrics_page(network), re.M)
    assert bool(found) == bool(network.snapshot.exceedances)
    return list(map(int, found))


def wait(network, seconds):
    for _ in range(seconds // 2):
        network.now += 2
        network.hub.tick(network.now, at(network.now))


def refills(node, *events):
    node.say(node.batch(events=events).model_copy(update={"refill": True}))


@pytest.mark.parametrize("first", ["near", "far"])
def test_a_larger_peak_is_news_however_late_and_the_same_peak_is_not(network, first):
    nodes = {"near": Sender(network), "far": Sender(network, "far", variance=5)}
    nodes[first].sees(exceedance(1, 3, 4.1))
    wait(network, 620)
    nodes[first].sees(exceedance(1, 4, 4.1))
    assert alerts(network) == []
    nodes["near"].sees(exceedance(1, 4, 8))
    assert alerts(network) == [200]


def test_backfilled_news_outlasts_a_long_stop_of_the_gateway_and_still_ends(network):
    node = Sender(network)
    node.sees(exceedance(-3600, -3598))
    node.sees(exceedance(-3600, -3597))  # which is no news
    wait(network, 300)
    network.now += 86_400
    network.restart_gateway()
    assert alerts(network) == [120]
    wait(network, 320)
    assert alerts(network) == []
    network.restart_gateway()
    assert alerts(network) == []


def test_a_smaller_exceedance_is_named_only_if_it_is_news_after_the_larger_has_aged_out(network):
    node = Sender(network)
    node.sees(exceedance(0, 1, 8))
    wait(network, 300)
    node.sees(exceedance(290, 291, 6.1))
    wait(network, 320)
    assert alerts(network) == [200]
    network.restart_gateway()
    assert alerts(network) == [200]
    node.say(node.hello)
    node.sees(exceedance(615, 616, 5))
    assert alerts(network) == [120]
    node.sees(exceedance(615, 616, 5, withdrawn=True))
    assert alerts(network) == [150]


def test_a_refill_alerts_only_for_what_is_recent(network):
    node = Sender(network)
    refills(node, exceedance(-5000, None, 9))
    node.stays_live(4)
    assert alerts(network) == []
    refills(node, exceedance(-5000, -4990, 9))
    network.restart_gateway()
    assert alerts(network) == []
    node.say(node.hello)
    refills(node, exceedance(-100, -90, 5))
    assert alerts(network) == [120]


def test_a_refilled_exceedance_that_goes_on_alerts(network):
    node = Sender(network)
    refills(node, exceedance(-5000, None, 9))
    node.stays_live(14, level=9)
    assert alerts(network) == [220]


def test_a_node_marks_what_it_refills_so_that_an_old_exceedance_masks_no_new_one(network):
    node = network.add("near")
    network.run_until(2)
    backup = network.back_up()
    node.sees(-2000, -1999, 8e-3, LIMIT)
    network.run_until(5)
    network.restore(backup)
    node.connect()
    network.run_until(10)
    assert len(network.events()) == 1
    assert not network.snapshot.exceedances
    node.sees(-1000, -999, 6e-3, LIMIT)
    network.run_until(12)
    assert list(network.snapshot.exceedances.values()) == [1]
    assert not any(message.refill for time, message in node.sent if isinstance(message, Batch) and time <= 5)


def test_the_mark_of_a_refill_outlasts_a_restart_of_the_node(network):
    node = network.add("near")
    network.run_until(4)
    node.spool.commit([], (), {})
    node.spool.refill([Span(node.spool.run, 1, 2)])
    node.spool.commit([], (), {})
    node.kill()
    spool = Spool(node.folder, node.cap, node.outputs)
    assert [each.sequence for each in spool.after(0) if each.is_refill] == [1]
    spool.close()
