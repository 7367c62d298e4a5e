"""An exceedance counts, alarms and stays one event for as long as it lasts."""

import pytest

from spanwatch_gateway.web.queries import Queries
from support.cluster import metric
from support.network import EPOCH, Network, at
from support.sender import Sender, exceedance, metrics_page, report
from support.sites import command, table

DAYS = 3 * 86_400  # s
ALARM = {("one-span", "mid"): 1}


@pytest.fixture
def network(tmp_path):
    return Network(tmp_path)


def pass_minutes(network, minutes, node=None):
    """Let time pass with a few live samples in each minute, if a node is given."""
    for _ in range(minutes):
        network.now += 54 if node else 60
        if node:
            node.stays_live(6, level=5)
        network.hub.tick(network.now, at(network.now))


def test_an_exceedance_that_began_days_before_a_period_is_in_its_report_export_and_list(network, tmp_path):
    node = Sender(network)
    node.measures(0, 60, level=5)
    node.sees(exceedance(-2 * DAYS, -DAYS - 9), exceedance(-DAYS, None), exceedance(-5, 5, kind="movement"))
    assert "Limits were exceeded 1 time." in report(network, "--start", EPOCH)
    node.sees(exceedance(-DAYS, 50))
    files = "-o", tmp_path / "out.csv", "--exceedances", tmp_path / "over.csv", "--events", tmp_path / "events.csv"
    command("export", tmp_path / "gateway.toml", "--site", "one-span", "--start", EPOCH, *files)
    assert (len(table(tmp_path / "over.csv")), len(table(tmp_path / "events.csv"))) == (1, 0)
    query = {"standing": "1", "exceedance": "1", "start": str(EPOCH)}
    assert Queries(network.setup).events(query) == []
    assert [row["start"] for row in Queries(network.setup).events(query | {"overlap": "1"})] == [at(-DAYS)]


def test_what_a_neighbour_sees_days_into_an_exceedance_is_the_same_event(network):
    near = Sender(network)
    far = Sender(network, "far", variance=5)
    near.sees(exceedance(-DAYS, 10))
    far.sees(exceedance(-20, -10))
    assert [(each.node, each.event.start) for each in network.events()] == [("near", at(-DAYS))]


def test_an_event_whose_end_was_lost_takes_no_later_one_with_it(network):
    node = Sender(network)
    node.sees(exceedance(0, 5))
    node.sees(exceedance(-DAYS, None))
    assert [each.event.start for each in network.events()] == [at(-DAYS), at(0)]
    pass_minutes(network, 11, node)
    assert not network.snapshot.exceedances


def test_the_alarm_lasts_while_the_limit_is_exceeded_also_over_a_restart_but_not_beyond_its_node(network):
    node = Sender(network)
    node.sees(exceedance(1, None))
    pass_minutes(network, 30, node)
    assert network.snapshot.exceedances == ALARM
    node.measures(network.now - 10, network.now, level=5)
    network.restart_gateway()
    assert network.snapshot.exceedances == ALARM
    pass_minutes(network, 11)
    assert not network.snapshot.exceedances
    network.restart_gateway()
    pass_minutes(network, 1, node)
    assert network.snapshot.exceedances == ALARM
    pass_minutes(network, 11, Sender(network, run="2"))  # which knows nothing of that event
    assert not network.snapshot.exceedances


def test_a_growing_event_starts_once_and_the_metrics_follow_its_peak(network):
    node = Sender(network)
    for end, peak, percent in ((None, 4.1, "100"), (None, 4.3, "100"), (None, 6.1, "150"), (9, 6.1, "150")):
        node.sees(exceedance(1, end, peak))
        assert metric(metrics_page(network), "spanwatch_largest_exceedance_ratio", percent=percent) == pytest.approx(
            peak / 4
        )
    assert [each["change"] for each in network.revisions()] == ["started", "replaced", "replaced", "ended"]


def test_a_stray_block_in_the_future_neither_ends_nor_prolongs_an_open_event(network):
    near = Sender(network)
    far = Sender(network, "far", variance=5)
    near.measures(0, 20)
    far.measures(0, 20)
    near.sees(exceedance(10, None))
    near.measures(200_000, 200_000.1)
    far.sees(exceedance(11, 15))
    (event,) = Queries(network.setup).events({"standing": "1"})
    assert (event["node"], event["known_until"]) == ("near", at(20))


def test_a_movement_costs_the_same_however_many_came_during_an_open_warning(network):
    def steps_for_movement(start):
        """Count SQLite's steps, in hundreds."""
        steps = []
        network.db.set_progress_handler(lambda: steps.append(1), 100)
        node.sees(exceedance(start, start + 1, kind="movement"))
        network.db.set_progress_handler(None, 0)
        return len(steps)

    node = Sender(network)
    node.sees(exceedance(-DAYS, None, kind="displacement-warning"))
    at_first = steps_for_movement(0)
    node.sees(*(exceedance(start, start + 1, kind="movement") for start in range(-DAYS, -3600, 300)))
    assert steps_for_movement(2) < 2 * at_first
