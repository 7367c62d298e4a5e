"""Each counted cycle is in the store once, and details are judged from there."""

import random

import numpy as np
import pytest
from prometheus_client import CollectorRegistry, generate_latest
from pydantic import ValidationError

from spanwatch.errors import InputError
from spanwatch.fatigue.histogram import histogram_of
from spanwatch.grid import DAY
from spanwatch.results.cycles import HOUR, HourOfCycles, binned, packed
from spanwatch.results.output import Output
from spanwatch.wire.messages import describe
from spanwatch_gateway.shared_state import SharedState
from spanwatch_gateway.store.cycles import add_cycles, stored_histograms
from spanwatch_gateway.web.fatigue import fatigue_view
from spanwatch_gateway.web.metrics import GatewayCollector
from support.cluster import metric
from support.cycles import assert_same_cycles, counter_of, feed, halves, independent_halves, traffic
from support.network import EPOCH, Network, at
from support.sites import ONE_SPAN, command, site_of, table

VALUES = traffic(120)


def rows_of(values, first=100 * EPOCH - 5000):
    """The rows that a node gives for values in which the hour turns."""
    counter = counter_of()
    return feed(counter, values, first) + counter.finish()


def hour(number, cycles=100, microstrain=200):
    bins = packed(*binned(np.array([1e-6 * microstrain]), np.array([2.0 * cycles])))
    return HourOfCycles(
        channel="s1",
        time=at(0) + number * HOUR,
        end=at(0) + (number + 1) * HOUR,
        observed=3600.0,
        gate=2e-6,
        largest=1e-6 * microstrain,
        closed=bins,
        residue="",
        elapsed=3600.0,
        revision=0,
    )


def test_rows_count_once_through_an_outage_a_lossy_link_and_a_restore(tmp_path):
    network = Network(tmp_path)
    node = network.add("near")
    rng = random.Random(1)
    network.loses = lambda: rng.random() < 0.1
    for number, row in enumerate(rows_of(VALUES)):
        node.linked = not 3 <= number < 8
        node.batcher.add(Output(results=(row,)))
        network.run_until(network.now + 2)
        if number == 1:
            backup = network.back_up()
    network.run_until(60)
    network.restore(backup)
    network.run_until(120)
    stored = tmp_path / "gateway.toml", "--site", "one-span"
    command("export", *stored, "-o", tmp_path / "out.csv", "--cycles", tmp_path / "cycles.csv")
    rows = table(tmp_path / "cycles.csv")
    found = np.repeat([float(row["range [microstrain]"]) for row in rows], [round(2 * float(r["count"])) for r in rows])
    assert_same_cycles(found[::-1], independent_halves(VALUES))
    assert "cycles/one-span/near" in dict(network.published)


def test_the_order_of_arrival_does_not_matter_and_two_nodes_count_once(tmp_path):
    db = Network(tmp_path).db
    patchy = VALUES.copy()
    patchy[[*range(1000, 2000), *range(7000, 9000)]] = np.nan
    revised = [row.model_copy(update={"revision": 1}) for row in rows_of(VALUES)]
    arrivals = [("a", row) for row in rows_of(patchy)] + [("b", row) for row in rows_of(patchy) + revised]
    random.Random(0).shuffle(arrivals)
    for node, row in arrivals:
        add_cycles(db, "one-span", node, row)
    found = stored_histograms(db, "one-span")["s1"]
    assert found.observed == pytest.approx(120)
    assert_same_cycles(halves(found), independent_halves(VALUES))

    for row in rows_of(VALUES, 100 * EPOCH + 20_000):  # a node that has taken over within the hour
        add_cycles(db, "one-span", "c", row)
    assert stored_histograms(db, "one-span")["s1"].observed == pytest.approx(240)


def test_weekly_sums_give_what_the_hours_give_and_follow_a_backfill(tmp_path):
    db = Network(tmp_path).db
    hours = [hour(number, cycles=number + 1, microstrain=20 + number / 3) for number in range(24 * 30)]
    late = hours[200]
    for row in hours:
        if row is not late:
            add_cycles(db, "one-span", "near", row)
    assert db.execute("SELECT count(bins) FROM cycle_weeks").fetchone() == (4,)
    add_cycles(db, "one-span", "near", late)
    for first, last in ((0, 720), (100, 600), (300, 301)):
        found = stored_histograms(db, "one-span", hours[first].time, hours[last - 1].end)["s1"]
        expected = histogram_of(map(dict, hours[first:last]))
        assert (found.observed, found.start, found.end) == (expected.observed, expected.start, expected.end)
        assert found.counts == pytest.approx(expected.counts)
        assert found.ranges == pytest.approx(expected.ranges)


@pytest.mark.parametrize("text", ["not base64", "AAA=", "AH4BAA=="])  # the last holds a NaN
def test_bins_that_cannot_be_read_are_refused_at_intake(text):
    with pytest.raises(ValidationError):
        HourOfCycles(**dict(hour(0)) | {"closed": text})


def test_a_detail_is_served_and_its_category_can_change_without_new_data(tmp_path):
    network = Network(tmp_path)
    node = network.add("near")

    def restart_with(category):
        node.stop()
        details = f'[details]\n"<weld>" = {{ gauge = "s1", category = {category}, past_damage = 0.5 }}'
        node.site = describe(site_of(ONE_SPAN + details))
        node.start()
        network.run_until(network.now + 5)

    def years_metric():
        registry = CollectorRegistry()
        registry.register(GatewayCollector(network.setup, SharedState()))
        return metric(generate_latest(registry).decode(), "spanwatch_detail_life_left_years", past="known")

    restart_with('"E"')
    assert fatigue_view(network.setup, {"site": "one-span"})["details"][0]["life"] == "not known"
    node.batcher.add(Output(results=(hour(0),)))
    network.run_until(10)
    assert years_metric() is None  # after one hour
    node.batcher.add(Output(results=tuple(hour(number) for number in range(1, 240))))
    network.run_until(15)
    answer = fatigue_view(network.setup, {"site": "one-span", "start": str(EPOCH + 9 * DAY // 10**9), "units": "us"})
    (weld,) = answer["details"]
    daily = 2400 * (0.85 * 40) ** 3 / 3.605e11
    assert answer["gauges"][0]["counts"] == [2400]
    assert (weld["period_damage"], weld["damage"]) == pytest.approx((daily, 10 * daily), rel=1e-3)
    assert years_metric() == weld["years_left"] == pytest.approx((0.5 / daily - 10) / 365, rel=1e-3)
    assert "threshold of 4.5 ksi" in " ".join(weld["assumptions"])
    command("report", tmp_path / "gateway.toml", "--site", "one-span", "-o", tmp_path / "report.html")
    assert "that of &lt;weld&gt;: about 5.2 years." in (tmp_path / "report.html").read_text()

    restart_with("160")
    assert years_metric() == np.inf
    restart_with(f"160, since = {EPOCH + 1800}")
    assert fatigue_view(network.setup, {"site": "one-span"})["details"][0]["observed"] == 239 * 3600
    with pytest.raises(InputError, match="there is no site 'one'"):
        fatigue_view(network.setup, {"site": "one"})
