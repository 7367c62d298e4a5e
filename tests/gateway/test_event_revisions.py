import pytest

from spanwatch.results.quality import Quality
from support.network import Network, at


@pytest.fixture
def network(tmp_path):
    network = Network(tmp_path)
    network.add("far", level=2, variance=50.0)
    network.add("near")
    network.run_until(10)
    return network


def truck(network, nodes, start):
    for end in (None, start + 6):
        network.run_until((end or start) + 4)
        for node in nodes:
            node.sees(start, end, 1e-3 * node.level)
    network.run_until(network.now + 1)


def changes(network):
    revisions = network.revisions()
    assert [message["cursor"] for message in revisions] == list(range(1, len(revisions) + 1))
    assert len({message["id"] for message in revisions}) <= 1
    return [(message["change"], message["node"]) for message in revisions]


def test_one_truck_makes_one_event_however_many_nodes_saw_it(network):
    truck(network, network.nodes, 12)
    assert changes(network) == [("started", "near"), ("ended", "near")]
    assert [(r.event.start, r.event.end, r.event.peak) for r in network.events()] == [(at(12), at(18), 1e-3)]


def test_what_the_points_own_node_did_not_see_is_no_event(network):
    truck(network, network.nodes[:1], 12)
    assert changes(network) == []


def test_an_inferred_event_is_replaced_by_backfill_under_its_id(network):
    near = network.nodes[1]
    near.linked = False
    truck(network, network.nodes, 20)
    assert network.events()[0].event.quality == Quality.INFERRED
    near.linked = True
    network.run_until(60)
    assert changes(network) == [("started", "far"), ("ended", "far"), ("replaced", "near")]
    assert [revision.event.quality for revision in network.events()] == [0]


def test_an_inferred_event_is_withdrawn_if_backfill_shows_none(network):
    far, near = network.nodes
    near.linked = False
    truck(network, [far], 20)
    near.linked = True
    network.run_until(60)
    assert changes(network)[-1] == ("withdrawn", "far")
    assert network.events() == []


def test_a_neighbour_finishes_the_event_of_a_node_that_died_in_it(network):
    far, near = network.nodes
    network.run_until(16)
    for node in network.nodes:
        node.sees(12, None)
    network.run_until(17)
    near.kill()
    network.run_until(30)
    far.sees(12, 26)
    network.run_until(31)
    assert [(r.node, r.event.end) for r in network.events()] == [("far", at(26))]
    assert changes(network)[0] == ("started", "near")


@pytest.mark.parametrize("flaw", [Quality.WARMING, Quality.DYNAMIC_ONLY | Quality.DEGRADED])
def test_a_node_that_could_not_see_it_does_not_overrule_a_neighbour(network, flaw):
    far, near = network.nodes
    near.quality = flaw
    truck(network, [far], 12)
    assert changes(network) == [("started", "far"), ("ended", "far")]
    near.quality = 0
    truck(network, [far], 40)
    assert [(r.event.start, r.event.quality) for r in network.events()] == [(at(12), Quality.INFERRED)]


@pytest.mark.slow
def test_an_exceedance_is_news_once_when_the_gateway_learns_of_it(network):
    far, near = network.nodes
    far.linked = near.linked = False
    network.run_until(20)
    for node in network.nodes:
        node.sees(12, 18, kind="displacement-limit")
        node.sees(12, 18)
    network.run_until(700)
    assert not network.snapshot.exceedances
    far.linked = near.linked = True
    network.run_until(1200)
    assert network.snapshot.exceedances == {("one-span", "mid"): 1}
    network.run_until(1400)
    assert not network.snapshot.exceedances


def test_an_exceedance_that_is_withdrawn_is_no_longer_news(network):
    far, near = network.nodes
    near.linked = False
    network.run_until(30)
    far.sees(20, 26, kind="displacement-limit")
    network.run_until(32)
    assert network.snapshot.exceedances == {("one-span", "mid"): 1}
    near.linked = True
    network.run_until(60)
    assert not network.snapshot.exceedances


def test_a_time_that_a_node_measures_twice_has_its_exceedance_once(network):
    near = network.nodes[1]
    for start, peak in ((12, 5e-3), (12.01, 4.9e-3)):
        near.sees(start, 13, peak, kind="displacement-limit")
        network.run_until(network.now + 5)
    assert [(revision.event.start, revision.event.peak) for revision in network.events()] == [(at(12), 5e-3)]
