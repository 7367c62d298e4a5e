"""What a node says of its sensors' agreement reaches the samples, the events, the ranking, exports and the report."""

import io
import re
from itertools import product

import numpy as np
import pytest
from rich.console import Console

from spanwatch.grid import DAY, LATEST
from spanwatch.results.derived import Agreement, Doubt
from spanwatch.results.output import Output
from spanwatch.results.quality import CHANNEL_STATES, Quality
from spanwatch.results.series import Estimates, Series
from spanwatch_gateway.failover import ranking
from spanwatch_gateway.store.doubts import Doubts
from spanwatch_gateway.store.overview import overview
from spanwatch_gateway.store.reader import SiteReader
from spanwatch_gateway.web.queries import Queries
from spanwatch_workbench.terminal import LiveTables
from support.network import EPOCH, MID, Network, at
from support.sites import ONE_SPAN, ROOT, command, table

INCONSISTENT = Quality.INCONSISTENT
LIMIT = "displacement-limit"
REASON = '=s2 <b>disagrees</b>, "badly"'


@pytest.fixture
def network(tmp_path):
    (tmp_path / "site.toml").write_text(ONE_SPAN.replace("mid = { x = 14.0", "mid = { x = 14.0, limit = 4"))
    return Network(tmp_path, '[sites.one-span]\nfile = "site.toml"')


def tell(node, *results):
    """Have a node send these results, and wait until they are stored."""
    node.batcher.add(Output(results=results))
    node.network.run_until(node.network.now + 2)


def doubt(start, end, point="mid"):
    return Doubt(point=point, time=at(start), end=at(end), reason=REASON)


def report(network):
    page = network.folder / "report.html"
    command("report", network.folder / "gateway.toml", "--site", "one-span", "-o", page)
    return re.sub(r'src="[^"]*"', "", page.read_text())


def test_a_doubt_flags_exactly_its_samples_and_rewrites_none(network):
    node = network.add("near")
    network.run_until(100)
    blocks = network.db.execute("SELECT * FROM blocks").fetchall()
    tell(node, doubt(10.505, 70.25), doubt(80, 90, point="another"))
    before, during, after = network.stored()
    assert during == (10.51, 70.25, 1, INCONSISTENT)
    assert before[3] == after[3] == 0
    assert network.db.execute("SELECT * FROM blocks").fetchall()[: len(blocks)] == blocks


def test_a_doubt_covers_every_series_of_its_point_but_the_dynamic_one(network):
    tell(network.add("near"), doubt(0, 1))
    kinds = ["mid displacement", "mid moment", "mid dynamic", "other displacement", "jack force"]
    series = tuple(Series(*kind.split(), "m") for kind in kinds)
    values = np.zeros((1, 5), np.float32)
    block = Estimates(series, 1.0, EPOCH, values, values, values.astype(np.uint8))
    doubts = Doubts(network.db, "one-span", 0, LATEST)
    assert doubts.marked("near", block).quality.tolist() == [[128, 128, 0, 0, 128]]
    assert not doubts.marked("far", block).quality.any()


def test_a_shorter_doubt_that_comes_later_takes_nothing_back(network):
    node = network.add("near")
    network.run_until(20)
    tell(node, doubt(5, 15))
    tell(node, doubt(5, 8))
    assert network.stored()[1] == (5, 15, 1, INCONSISTENT)
    tell(node, doubt(5, 18))
    assert network.stored()[1] == (5, 18, 1, INCONSISTENT)


@pytest.mark.parametrize(("reach", "flagged"), [(200, (70, 110)), (3600, (60, 120)), (10**7, (0, 3600))])
def test_overviews_of_every_resolution_have_the_flag(network, reach, flagged):
    node = network.add("near")
    network.run_until(190)
    tell(node, doubt(70, 110))
    found = overview(SiteReader(network.db, "one-span", {}), MID, at(0), at(reach), 4000)
    (bins,) = np.nonzero(found.quality & INCONSISTENT)
    edges = found.start + found.step * np.array([bins[0], bins[-1] + 1])
    assert edges.tolist() == list(map(at, flagged))


def test_events_that_overlap_a_doubt_are_revised_once_and_keep_their_ids(network):
    node = network.add("near")
    for start, end, kind in ((1, 2, "movement"), (4, 6, "movement"), (7, 8, LIMIT), (10, 11, "movement")):
        node.sees(start, end, kind=kind)
    network.run_until(20)
    ids = [revision.id for revision in network.events()]
    tell(node, doubt(5, 10))
    node.sees(13, 14)
    tell(node, doubt(5, 10))
    assert [revision.id for revision in network.events()][:4] == ids
    assert [revision.event.quality for revision in network.events()] == [0, INCONSISTENT, INCONSISTENT, 0, 0]
    replaced = [revision for revision in network.revisions() if revision["change"] == "replaced"]
    assert [revision["quality"] for revision in replaced] == ["inconsistent"] * 2


def test_an_event_that_comes_after_its_doubt_is_flagged_too(network):
    node = network.add("near")
    network.run_until(20)
    tell(node, doubt(5, 10))
    node.sees(6, 7)
    network.run_until(25)
    assert [revision.event.quality for revision in network.events()] == [INCONSISTENT]


@pytest.mark.slow
def test_a_doubt_of_days_revises_all_their_events_a_part_in_each_commit_and_over_a_restart(network):
    node = network.add("near")
    for hour in range(-48, 0):
        for start in range(3600 * hour, 3600 * (hour + 1), 30):
            node.sees(start, start + 5)
        network.run_until(network.now + 1)
    tell(node, Doubt(point="mid", time=at(0) - 2 * DAY, end=at(0), reason=""))
    assert 0 < sum(revision.event.quality == INCONSISTENT for revision in network.events()) < 1000
    network.restart_gateway()
    network.run_until(network.now + 30)
    assert [revision.event.quality for revision in network.events()] == [INCONSISTENT] * 5760


@pytest.mark.parametrize(("variance", "shown"), [(1.5, (2, 0)), (5, (2, Quality.INFERRED)), (30, (1, INCONSISTENT))])
def test_only_a_neighbour_that_sees_the_point_replaces_inconsistent_results(network, variance, shown):
    near = network.add("near")
    network.add("far", level=2, variance=variance)
    network.run_until(10)
    near.quality = INCONSISTENT
    network.run_until(20)
    tell(near, doubt(5, 10))
    assert network.shown()[-1][2:] == shown
    assert network.stored()[1][0] == 5
    assert [run[2:] for run in network.stored()[:2]] == [(1, 0), shown]


@pytest.mark.parametrize(("variance", "shown"), [(1.2, (2, 0)), (1.8, (1, Quality.UNVERIFIED))])
def test_unverified_results_lose_only_to_a_node_that_is_about_as_good(network, variance, shown):
    network.add("near").quality = Quality.UNVERIFIED
    network.add("far", level=2, variance=variance)
    network.run_until(10)
    assert network.shown()[-1][2:] == network.stored()[0][2:] == shown


def test_no_lesser_flags_and_no_variance_outweigh_a_tier():
    lesser = INCONSISTENT | Quality.UNVERIFIED | Quality.DEGRADED
    for tier, worse in ((0, Quality.WARMING), (Quality.WARMING, Quality.DYNAMIC_ONLY)):
        worst = ranking.PENALTIES[tier | lesser] * ranking._MOST_VARIANCE
        assert worst < ranking.PENALTIES[worse] * ranking._LEAST_VARIANCE


def test_a_doubted_node_no_longer_hides_the_exceedance_that_a_neighbour_saw(network):
    near = network.add("near")
    far = network.add("far", variance=30)
    network.run_until(10)
    far.sees(3, 4)
    far.sees(6, 7, kind=LIMIT)
    network.run_until(15)
    assert network.events() == []
    tell(near, doubt(2, 12))
    assert [(each.node, each.event.kind) for each in network.events()] == [("far", LIMIT)]
    assert network.snapshot.exceedances == {("one-span", "mid"): 1}


def test_export_and_the_routes_give_doubts_and_agreements_and_the_flags(network, tmp_path):
    node = network.add("near")
    node.sees(6, 7)
    node.sees(6, 7, kind=LIMIT)
    network.run_until(20)
    tell(node, doubt(1, 2), doubt(3, 8.5), Agreement(name="mid", time=at(9), mismatch=0.04, allowed=0.12))
    files = {name: tmp_path / f"{name}.csv" for name in ("output", "events", "exceedances", "doubts", "agreements")}
    flags = [f"--{name}={path}" for name, path in files.items()]
    command("export", tmp_path / "gateway.toml", "--site", "one-span", "--start", EPOCH + 5, *flags)

    flagged = [row["time"] for row in table(files["output"]) if row["mid quality"] == "inconsistent"]
    assert (flagged[0], flagged[-1]) == (f"{EPOCH + 5}.00", f"{EPOCH + 8}.49")
    assert [row["quality"] for row in table(files["events"]) + table(files["exceedances"])] == ["inconsistent"] * 2
    assert table(files["doubts"]) == [
        {"time": f"{EPOCH + 3}.00", "node": "near", "point": "mid", "end": f"{EPOCH + 8}.50", "reason": f"'{REASON}"}
    ]
    assert table(files["agreements"]) == [
        {"time": f"{EPOCH + 9}.00", "node": "near", "name": "mid", "mismatch": "0.04", "allowed": "0.12"}
    ]
    queries = Queries(network.setup)
    assert queries.displacement_csv({"site": "one-span", "point": "mid"}).body.count(b"inconsistent") == 650
    assert [row["end"] for row in queries.results(Doubt, {"point": "mid"})] == [at(2), at(8.5)]


def test_the_report_gives_an_all_clear_only_while_nothing_is_flagged(network):
    node = network.add("near")
    network.run_until(98)
    page = report(network)
    assert "No limit was exceeded" in page
    assert "It was not measured" in page

    mismatches = {20: 0.03, 50: 0.9, 80: 0.04}
    rows = product(("mid", "a1"), mismatches.items())
    tell(node, doubt(30, 55), *(Agreement(name=name, time=at(t), mismatch=m, allowed=0.12) for name, (t, m) in rows))
    page = report(network)
    assert "No limit was exceeded" not in page
    assert "one may have been missed" in page
    assert 'class="verdict bad"' in page
    assert re.search(r"inconsistent at mid for 25 s, or 25(\.\d)? % of the period", page)
    cells = re.findall(r"<td[^>]*>([^<]*)</td>", page.partition("<h2>Agreement")[2])
    assert cells[:7] == ["mid", "near", "2027-01-15 08:01:20", "4 %", "12 %", "90 %", "a1"]
    assert "<td>2027-01-15 08:00:30</td><td>2027-01-15 08:00:55</td>" in page
    assert "&lt;b&gt;disagrees" in page


def test_the_report_says_that_a_scale_is_unverified_without_an_alarm(network):
    network.add("near").quality = Quality.UNVERIFIED
    network.run_until(60)
    page = report(network)
    assert "No limit was exceeded" not in page
    assert "a scale that nothing has confirmed" in page
    assert re.search(r"unverified at mid for \d+ s, or 100 % of the period", page)
    assert 'class="verdict unsure"' in page


def test_watch_shows_every_flag_in_a_narrow_terminal_and_tells_of_doubts(network):
    node = network.add("near")
    node.quality = Quality.DEGRADED | Quality.UNVERIFIED | INCONSISTENT
    network.run_until(5)
    tell(node, doubt(1, 3))
    tables = LiveTables()
    news = [tables.take(topic, message, 0) for topic, message in network.published]
    assert f"results at mid are in doubt from 08:00:01 to 08:00:03: {REASON}" in news
    assert "(degraded+unverified+inconsistent)" in tables.summary(0)
    screen = io.StringIO()
    Console(file=screen, width=80).print(tables.render(0))
    assert "degraded+unverified+inconsistent" in "".join(screen.getvalue().split())


def test_the_channel_alert_knows_the_code_of_disagrees():
    rules = (ROOT / "configs" / "monitoring" / "alerts.yml").read_text()
    assert f"eq $value {CHANNEL_STATES.index('disagrees')}.0" in rules
