"""A site's history stays right through new names, stray stamps, and stretches that are sent again."""

import re
from itertools import permutations

import pytest

from spanwatch.errors import InputError
from spanwatch.results.derived import Doubt
from spanwatch.results.quality import Quality
from spanwatch_gateway.web.queries import Queries
from support.network import EPOCH, Network, at
from support.sender import LIMITED, Sender, exceedance, report
from support.sites import ONE_SPAN, site_of

SITE = {"site": "one-span"}


@pytest.fixture
def network(tmp_path):
    return Network(tmp_path)


def levels(network, point, end):
    """Give the distinct values in mm that a chart from time zero shows."""
    query = SITE | {"point": point, "start": str(EPOCH), "end": str(EPOCH + end)}
    return {round(1e3 * value) for value in Queries(network.setup).displacement(query)["high"] if value}


def coverage(page):
    """Give each point's share of the period with results."""
    rows = re.findall(r"<tr><td>(\w+)</td>.*?([\d.]+) %", page.partition("<h2>Deflection")[2].split("<img")[0], re.S)
    return {point: float(share) for point, share in rows}


@pytest.mark.parametrize("point", ["centre = { x = 14.0", 'centre = { formerly = ["mid"], x = 14.1'])
def test_a_renamed_point_keeps_its_history_and_its_old_name_still_answers(network, point):
    before = Sender(network)
    before.measures(0, 90)
    before.say(before.batch(results=(Doubt(point="mid", time=at(10), end=at(20), reason=""),)))
    Sender(network, text=LIMITED.replace("mid = { x = 14.0", point), run="2").measures(90, 120, level=2)
    assert levels(network, "centre", 120) == levels(network, "centre", 7200) == {1, 2}
    assert levels(network, "mid", 120) == {1}
    (limit,) = Queries(network.setup).limits(SITE)
    assert (limit["point"], limit["unjudged"]) == ("centre", {"inconsistent": 10})


def test_the_report_joins_a_renamed_point_and_gives_one_that_moved_only_its_own_time(network):
    Sender(network, text=LIMITED.replace("[points]", "[points]\nwest = { x = 5.0 }")).measures(0, 90)
    later = LIMITED.replace("mid =", "centre =").replace("[points]", "[points]\neast = { x = 20.0 }")
    Sender(network, text=later, run="2").measures(90, 120)
    assert coverage(report(network)) == {"west": 75, "centre": 100, "east": 25}


def test_a_former_name_that_is_in_use_is_refused():
    with pytest.raises(InputError, match=r"points\.east\.formerly"):
        site_of(ONE_SPAN.replace("[points]", '[points]\neast = { x = 20.0, formerly = ["mid"] }'))


def test_a_point_that_only_one_node_knows_is_listed_with_its_limit(network):
    Sender(network, "east", LIMITED.replace("[points]", "[points]\neast = { x = 20.0, limit = 3 }"))
    Sender(network, "west")
    (site,) = Queries(network.setup).sites({})
    assert {point["name"]: point["limits"]["displacement"] for point in site["points"]} == {"east": 3e-3, "mid": 4e-3}


def test_no_stray_block_moves_a_default_period_but_results_after_a_pause_do(network):
    def default_end():
        found = Queries(network.setup).displacement(SITE | {"point": "mid"})
        return found["start"] + found["step"] * len(found["low"])

    node = Sender(network)
    node.measures(0, 60)
    node.measures(200_000, 200_000.1)
    Sender(network, "other").measures(-200_000, -199_990)
    assert default_end() == at(60)
    assert "2027-01-15 08:00:00 to 2027-01-15 08:01:00" in report(network)
    node.measures(5000, 5020)
    assert default_end() == at(5020)


def stored_after(folder, order):
    """Give all that a store says once these of a node's batches have come, one commit for each."""
    folder.mkdir()
    network = Network(folder)
    near = Sender(network)
    far = Sender(network, "far", variance=5)
    near.measures(3500, 3590)
    near.measures(3630, 3700)
    far.measures(3500, 3700)
    far.sees(exceedance(3620, 3622))  # which the point's own node will prove wrong
    late = [near.rows(start, start + 1, level=9, quality=Quality.DYNAMIC_ONLY) for start in range(3590, 3630)]
    batches = {
        "original": near.batch(*late, events=(exceedance(3591, 3592),)),
        "blocks": near.batch(near.rows(3590, 3605, level=5), near.rows(3605, 3630, level=2), revised=True),
        "events": near.batch(events=(exceedance(3591, 3592, withdrawn=True), exceedance(3590, 3605)), revised=True),
    }
    for name in order:
        near.say(batches[name])
    summaries = network.db.execute("SELECT * FROM summaries").fetchall()
    events = [(each.node, each.event) for each in network.events()]
    return network, ([value for row in summaries for value in row], events, Queries(network.setup).unjudged(SITE))


def test_a_stretch_that_is_sent_again_comes_out_as_if_only_that_had_come_in_any_order(tmp_path):
    _, (summaries, events, unjudged) = stored_after(tmp_path / "only", ["blocks", "events"])
    assert (events, unjudged) == ([("near", exceedance(3590, 3605))], [])
    for order in permutations(["original", "blocks", "events"]):
        network, found = stored_after(tmp_path / "-".join(order), order)
        assert found == (pytest.approx(summaries), events, unjudged), order
        assert network.db.execute("SELECT sum(count) FROM blocks WHERE backfill").fetchone() == (400,)


def test_a_revision_loses_no_summary_whose_waveforms_are_gone(network):
    node = Sender(network)
    node.measures(0, 60, level=3)
    network.db.execute("DELETE FROM blocks")
    node.say(node.batch(node.rows(10, 20, level=-2), revised=True))
    summaries = network.db.execute("SELECT count, low, high FROM summaries").fetchall()
    assert summaries == [pytest.approx((600, -2e-3, 3e-3), rel=1e-4)] * 2
