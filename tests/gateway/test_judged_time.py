"""An all-clear rests only on time in which an exceedance would have shown."""

import pytest

from spanwatch.errors import InputError
from spanwatch.results.derived import Doubt
from spanwatch.results.quality import Quality
from spanwatch_gateway.web.queries import Queries
from support.cluster import metric
from support.network import EPOCH, Network, at
from support.sender import LIMITED, Sender, exceedance, metrics_page, report
from support.sites import ROOT

DEAD_GAUGES = Quality.DYNAMIC_ONLY | Quality.DEGRADED


@pytest.fixture
def network(tmp_path):
    return Network(tmp_path)


def unjudged(network, **query):
    rows = Queries(network.setup).unjudged({"site": "one-span"} | {key: str(value) for key, value in query.items()})
    return [((row["start"] - at(0)) / 1e9, (row["end"] - at(0)) / 1e9, row["reason"]) for row in rows]


def test_dead_gauges_give_no_all_clear_in_the_report(network):
    node = Sender(network)
    node.measures(0, 30)
    node.measures(30, 120, quality=DEAD_GAUGES)
    page = report(network)
    assert "No limit was exceeded" not in page
    assert "limit at mid was judged for 25 % of the period; the rest was mostly dynamic-only" in page
    assert 'class="verdict open"' in page


def test_each_flaw_is_found_to_the_second_and_to_the_minute_once_the_waveforms_are_gone(network):
    node = Sender(network)
    node.measures(0, 7.5, quality=Quality.WARMING)
    node.measures(7.5, 70, quality=Quality.DEGRADED | Quality.UNVERIFIED | Quality.UNSYNCHRONIZED)
    node.measures(70, 75, quality=Quality.MISSING)
    node.measures(80, 190)
    node.measures(190, 200, quality=DEAD_GAUGES)
    node.measures(200, 205, quality=Quality.INCONSISTENT)
    node.measures(205, 420)
    node.say(node.batch(results=(Doubt(point="mid", time=at(310), end=at(330), reason=""),)))
    doubted = (310, 330, "inconsistent")
    flaws = [(0, 8, "warming"), (70, 80, "no-data"), (190, 200, "dynamic-only"), (200, 205, "inconsistent"), doubted]
    assert unjudged(network) == flaws
    assert unjudged(network, limit=2) + unjudged(network, start=EPOCH + 80) == flaws
    assert unjudged(network, start=EPOCH + 400, end=EPOCH + 200_000) == [(420, 200_000, "no-data")]
    (limit,) = Queries(network.setup).limits({"site": "one-span"})
    assert limit["judged"] == pytest.approx(1 - 53 / 420)
    network.db.execute("DELETE FROM blocks")
    assert unjudged(network) == [(0, 60, "warming"), (60, 120, "no-data"), (180, 240, "dynamic-only"), doubted]
    with pytest.raises(InputError, match="366 days"):
        unjudged(network, start=0)


def test_a_value_within_its_uncertainty_of_the_limit_is_no_all_clear_unless_an_exceedance_is_on_record(network):
    node = Sender(network)
    node.measures(0, 2000, level=3.9)
    node.measures(2000, 2001, level=-3.9, sigma=0.1)
    node.measures(2001, 2010)
    assert unjudged(network) == [(2000, 2001, "uncertain")]
    assert "values came too near it" in report(network)
    node.measures(2010, 2020, level=5)
    assert unjudged(network)[1:] == [(2010, 2020, "uncertain")]
    node.sees(exceedance(2010, 2020))
    assert unjudged(network)[1:] == []


@pytest.mark.parametrize(("variance", "left"), [(5, []), (50, [(20, 30, "dynamic-only"), (30, 40, "inferred")])])
def test_only_a_neighbour_that_sees_the_point_judges_it_and_never_against_its_own_node(network, variance, left):
    near = Sender(network)
    Sender(network, "far", variance=variance).measures(0, 60)
    near.measures(0, 20)
    near.measures(20, 30, quality=DEAD_GAUGES)
    near.measures(40, 50, level=3.99)
    near.measures(50, 60)
    assert unjudged(network) == [*left, (40, 50, "uncertain")]


BUILDING = (ROOT / "configs" / "examples" / "building" / "site.toml").read_text().replace("depot", "one-span")
NO_GAUGES = LIMITED.partition("s1 =")[0]


@pytest.mark.parametrize(
    ("text", "judged"),
    [(BUILDING, 1), (NO_GAUGES, 0), (NO_GAUGES.replace("limit = 4", "limit = 4, dynamic_limit = true"), 1)],
    ids=["building", "bridge", "footbridge"],
)
def test_accelerometers_alone_judge_only_a_limit_that_is_meant_for_vibration(network, text, judged):
    Sender(network, text=text).measures(0, 60, quality=Quality.DYNAMIC_ONLY)
    assert {limit["judged"] for limit in Queries(network.setup).limits({"site": "one-span"})} == {judged}


def test_the_metrics_and_the_live_samples_say_when_a_limit_is_not_judged(network):
    def now():
        return metric(metrics_page(network), "spanwatch_limit_judged", point="mid"), samples()[-1]["unjudged"]

    def samples():
        return [message for topic, message in network.published if topic.startswith("displacement/")]

    node = Sender(network)
    node.stays_live(10)
    assert now() == (1, None)
    node.stays_live(20, quality=DEAD_GAUGES)
    assert now() == (0, "dynamic-only")
    node.stays_live(2, level=3.99)
    assert now() == (0, "uncertain")
    node.stays_live(2)
    network.run_until(network.now + 10)
    page = metrics_page(network)
    assert metric(page, "spanwatch_limit_judged") == 0
    assert metric(page, "spanwatch_limit_unjudged_seconds_total", reason="dynamic-only") == 20
    assert metric(page, "spanwatch_limit_unjudged_seconds_total", reason="no-data") == 5.5
