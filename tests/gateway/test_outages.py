import pytest

from spanwatch.grid import LATEST
from spanwatch.wire.messages import Goodbye, encode
from spanwatch_gateway.store.filters import Filter
from spanwatch_gateway.store.gaps import gaps
from spanwatch_gateway.store.outages import find_outages
from support.network import Network, at


@pytest.fixture
def network(tmp_path):
    network = Network(tmp_path)
    network.add("near")
    network.run_until(10)
    return network


def log(network):
    return [
        (o.node, o.cause, round((o.start - at(0)) / 1e9), o.end and round((o.end - at(0)) / 1e9))
        for o in find_outages(network.db, Filter())
    ]


def problems(network):
    return {status.node: status.problems for status in network.snapshot.nodes if status.problems}


def test_a_lost_link_is_told_once_the_node_is_back(network):
    network.nodes[0].linked = False
    network.run_until(40)
    assert log(network) == [("near", "unknown", 10, None)]
    network.nodes[0].linked = True
    network.run_until(60)
    assert log(network) == [("near", "lost link", 10, pytest.approx(40, abs=1))]
    assert list(gaps(network.db, "near", 0, LATEST)) == []


@pytest.mark.parametrize("cause", ["dead node", "planned stop"])
def test_a_node_that_did_not_measure_leaves_a_gap_with_the_cause(network, cause):
    (node,) = network.nodes
    if cause == "planned stop":
        network.hub.receive(node.peer, encode(Goodbye()), 10, at(10))
    node.kill()
    network.run_until(40)
    node.start()
    network.run_until(60)
    assert log(network) == [("near", cause, 10, 40)]
    assert [(gap.start, gap.end, gap.reason) for gap in gaps(network.db, "near", 0, LATEST)] == [
        (at(10), at(40), cause)
    ]


def test_a_silent_source_is_an_outage_of_a_live_node(network):
    network.nodes[0].silent_for = 6.0
    network.run_until(20)
    assert (network.states(), problems(network)) == ({"near": "live"}, {"near": ("silent source",)})
    network.nodes[0].silent_for = 0.0
    network.run_until(30)
    assert log(network) == [("near", "silent source", 4, 20)]


def test_nodes_that_fall_together_are_grouped(network):
    others = [network.add(name, variance=9.0) for name in ("b", "c")]
    for time, node in zip((20, 22, 60), (*others, network.nodes[0]), strict=True):
        network.run_until(time)
        node.kill()
    network.run_until(70)
    assert {outage.node: outage.group for outage in find_outages(network.db, Filter())} == {"b": 1, "c": 1, "near": 3}


def test_a_link_that_comes_and_goes_does_not_flap(network):
    for start in range(10, 310, 10):
        network.nodes[0].linked = False
        network.run_until(start + 6)
        network.nodes[0].linked = True
        network.run_until(start + 10)
    network.run_until(400)
    assert len([topic for topic, _ in network.published if topic.startswith("status/")]) <= 7
    assert len(log(network)) <= 2
    assert network.stored() == [(0, 400, 1, 0)]


def test_the_gateways_own_absence_is_not_blamed_on_the_nodes(network):
    network.now += 100
    network.run_until(130)
    assert log(network) == [("", "gateway down", 10, 110)]


def test_a_second_node_with_the_same_name_is_refused_and_reported(network):
    twin = network.add("near", level=2)
    network.run_until(30)
    assert problems(network) == {"near": ("duplicate name",)}
    assert network.stored() == [(0, 30, 1, 0)]
    assert twin.delivery.unacknowledged == 20


def test_differing_settings_and_a_wrong_clock_are_reported(network):
    other = network.add("other")
    other.settings, other.clock_error = "f", -90
    other.kill()
    other.start()
    network.run_until(20)
    assert problems(network) == {"near": ("settings differ",), "other": ("settings differ", "wrong clock")}


@pytest.mark.parametrize(
    ("endings", "cause"),
    [(["stop"], "planned stop"), (["stop", "stop"], "planned stop"), (["stop", "kill"], "dead node")],
)
def test_a_clean_stop_that_the_gateway_missed_is_no_death(network, endings, cause):
    (node,) = network.nodes
    node.linked = False
    for number, ending in enumerate(endings):
        network.run_until(12 + 12 * number)
        getattr(node, ending)()
        network.run_until(20 + 12 * number)
        network.restart_gateway()
        node.start()
    node.linked = True
    network.run_until(45)
    assert [entry[1] for entry in log(network) if entry[0] == "near"] == [cause]
    reasons = [gap.reason for gap in gaps(network.db, "near", 0, LATEST)]
    assert reasons == [{"stop": "planned stop", "kill": "dead node"}[ending] for ending in endings]
