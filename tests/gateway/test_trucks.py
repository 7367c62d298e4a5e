"""Trucks are stored once, summed up for one node, and alerted on."""

import re
from dataclasses import replace
from itertools import permutations

import pytest

from spanwatch.errors import InputError
from spanwatch.results.derived import Doubt
from spanwatch.results.events import Event
from spanwatch.results.output import Output
from spanwatch.results.vehicles import StrainRange
from spanwatch.settings.weighing import WeighingSettings
from spanwatch_edge.monitoring.truck_metrics import TruckMetrics
from spanwatch_edge.uplink.batching import Batcher
from spanwatch_gateway.web import truck_queries
from spanwatch_workbench.terminal import LiveTables
from support.cluster import metric
from support.cycles import counter_of, feed
from support.network import EPOCH, Network, at
from support.sender import LIMITED, Sender, metrics_page, report
from support.sites import command, table
from support.trucks import SHARED, SHARES, girders, overweight, traffic, truck, withdrawn

DAY = 86_400  # s
MIDNIGHT = -(EPOCH % DAY)  # the last before the network's zero
WEIGHING = f"{LIMITED}[weighing]\nlimit = 440"


@pytest.fixture
def network(tmp_path):
    return Network(tmp_path)


def gives(node, *rows):
    node.say(node.batch(results=rows))


def vehicles(network, **given):
    return truck_queries.vehicles(network.setup, {"site": "one-span", **given})


def weights(network, **given):
    return [row["gross"] and row["gross"] / 1e3 for row in vehicles(network, **given)]


def summary(network, **given):
    return truck_queries.trucks(network.setup, {"site": "one-span", **given})


def trend(found, measure, subject="", lane=1):
    key = measure, subject, lane
    (own,) = [each for each in found["trends"] if (each["measure"], each["subject"], each["lane"]) == key]
    return own["value"]


def wait(network, seconds):
    for _ in range(seconds // 2):
        network.now += 2
        network.hub.tick(network.now, at(network.now))


def test_the_last_word_on_a_truck_stands_in_whatever_order_and_however_often_its_batches_come(network):
    node = Sender(network)
    for number, order in enumerate(permutations(range(3))):
        gone, back, better = (truck(100 * number + offset) for offset in (10, 20, 30))
        batches = [
            node.batch(results=(gone, *girders(gone), back, better)),
            node.batch(results=(*map(withdrawn, (gone, *girders(gone), back)),)),
            node.batch(results=(truck(100 * number + 20, 310), truck(100 * number + 30, 320))),
        ]
        for index in (*order, *order):
            node.say(batches[index])
        network.now += 1
    assert weights(network) == [310, 320] * 6
    assert network.db.execute("SELECT count(*) FROM shares").fetchone() == (0,)
    heard = {row["time"]: row for _, message in network.published for row in message.get("vehicles", [])}
    assert [row["gross"] / 1e3 for _, row in sorted(heard.items()) if not row["withdrawn"]] == [310, 320] * 6


@pytest.mark.parametrize("has_backup", [True, False])
def test_a_refill_brings_no_withdrawn_truck_back(network, has_backup):
    node = network.add("near")
    node.batcher.add(Output(results=(truck(1),)))
    network.run_until(5)
    backup = network.back_up() if has_backup else None
    node.batcher.add(Output(results=(truck(1.2, 310), withdrawn(truck(1)))))
    network.run_until(10)
    network.restore(backup)
    network.run_until(40)
    assert weights(network) == [310]


def test_vehicles_are_tied_to_their_events_and_filtered_though_fields_are_unknown(network):
    node = Sender(network)
    node.sees(*(Event("mid", at(start), at(end), 3e-3, 1e-3, 2e-3, 0) for start, end in [(8, 12), (100, 2000)]))
    unknown = truck(20, 600, is_relative=True, speed=None, y=None, deflection=None)
    gives(node, truck(10, 200), unknown, truck(1900, 500, quality=SHARED, lane=2))
    short, long = (revision.id for revision in network.events())
    rows = vehicles(network)
    assert [row["event"] for row in rows] == [short, None, long]
    assert set(rows[1]) == {"site", "node", "event", *dict(unknown)} - {"withdrawn"}
    assert weights(network, least_gross="2e5") == [200, 500]
    assert weights(network, least_relative="2.1") == [None]
    assert weights(network, ok="1") == [200, None]
    assert weights(network, lane="2") == weights(network, newest="1", limit="1") == [500]
    for name, value in [("least_gross", "nan"), ("least_gross", "heavy"), ("lane", "left")]:
        with pytest.raises(InputError, match=name):
            vehicles(network, **{name: value})

    files = ["-o", network.folder / "out.csv", "--vehicles", network.folder / "trucks.csv", "--units", "us"]
    command("export", network.folder / "gateway.toml", "--site", "one-span", *files)
    exported = table(network.folder / "trucks.csv")
    assert [row["gross [kip]"][:5] for row in exported] == ["44.96", "", "112.4"]


def test_a_summary_is_of_one_node_and_sets_flagged_and_uncalibrated_trucks_apart(network):
    near, far = Sender(network, text=WEIGHING), Sender(network, "far", WEIGHING)
    assert summary(network) is None
    gives(far, truck(1), *(truck(time, quality=SHARED) for time in range(10, 100, 10)))
    gives(near, truck(10, 510, is_relative=True))
    assert summary(network, node="near")["relative"]
    assert trend(summary(network, node="near"), "deflection", "mid") == pytest.approx([2.5e-3])

    gives(
        near, truck(20, 50), truck(30, 70, speed=-30.0), truck(40, 110, quality=SHARED), truck(50, 9e3, quality=SHARED)
    )
    found = summary(network)
    assert (found["node"], found["nodes"], found["limit"]) == ("near", {"far": 1, "near": 3}, 440e3)
    assert (found["trucks"], found["flagged"], found["relative"], found["uncalibrated"]) == (5, 2, False, 1)
    assert found["histogram"] == {"width": 20e3, "ok": [0, 0, 1, 1, 0, 0], "flagged": [0, 0, 0, 0, 0, 1], "beyond": 1}
    assert [row["gross"] for row in found["heaviest"] + found["heaviest_flagged"]] == [70e3, 50e3, 9e6, 110e3]
    assert (found["lanes"][0]["mean_weight"], trend(found, "weight")) == (60e3, [60e3])
    assert trend(found, "deflection", "mid") == pytest.approx([1e-3])
    assert summary(network, node="far")["trucks"] == 10
    with pytest.raises(InputError, match="no node 'naer'"):
        summary(network, node="naer")


def test_trends_leave_out_trucks_that_shared_the_spans_even_across_midnight(network):
    node = Sender(network)
    for day in range(-5, 0):
        lone = truck(MIDNIGHT + day * DAY + 1000)
        gives(node, lone, *girders(lone))
    crowded = truck(MIDNIGHT - 2 * DAY - 0.5, deflection=9e-3)
    gives(node, crowded, *girders(crowded, SHARES[2]))
    wait(network, 40)
    assert trend(summary(network), "deflection", "mid") == pytest.approx([1e-3, 1e-3, 2e-3, 1e-3, 1e-3])
    gives(node, truck(MIDNIGHT - 2 * DAY + 0.5, quality=SHARED))
    found = summary(network)
    assert trend(found, "deflection", "mid") == pytest.approx([1e-3] * 5)
    assert (trend(found, "share", "s1"), trend(found, "axis", "s2")) == ([0.42] * 5, [1.2] * 5)


def test_stored_digests_give_what_the_rows_give_and_spare_reading_them(network):
    node = Sender(network)
    gives(node, *traffic(2, range(MIDNIGHT - 6 * DAY, 0, 7200)))
    period = {"start": str(EPOCH + MIDNIGHT - 5 * DAY - 30_000)}
    from_rows = summary(network, **period)
    wait(network, 60)
    assert summary(network, **period) == from_rows
    network.db.execute("DELETE FROM shares WHERE time BETWEEN ? AND ?", (at(MIDNIGHT - 4 * DAY), at(MIDNIGHT - DAY)))
    assert summary(network, **period) == from_rows

    heaviest = from_rows["heaviest"][0]
    gives(node, withdrawn(truck(0, clock=lambda _: heaviest["time"])))
    assert summary(network, **period)["heaviest"][0] == from_rows["heaviest"][1]


@pytest.mark.parametrize("order", [1, -1])
def test_a_doubt_flags_the_trucks_of_its_time(network, order):
    node = Sender(network)
    doubt = Doubt(point="mid", time=at(15), end=at(25), reason="s1 disagrees")
    for rows in [(truck(10), truck(20), truck(30)), (doubt,)][::order]:
        gives(node, *rows)
    assert [row["quality"] for row in vehicles(network)] == ["ok", "inconsistent", "ok"]
    assert summary(network)["flagged"] == 1


def alerts(network):
    return re.findall(
        r'^spanwatch_heaviest_overweight_truck_newtons{event="(\w+)".* (\S+)', metrics_page(network), re.M
    )


def test_a_better_node_that_weighs_nothing_does_not_overrule_the_weight_limit(network):
    near, far = Sender(network), Sender(network, "far", variance=50)
    near.measures(0, 20)
    far.measures(0, 20)
    far.sees(overweight(truck(10, 500)), overweight(truck(10.5, 460)))
    assert [(each.event.peak, each.event.quality) for each in network.events()] == [(500e3, 0), (460e3, 0)]
    assert metric(metrics_page(network), "spanwatch_recent_overweight_trucks", point="mid") == 2
    assert not network.snapshot.exceedances
    assert not network.snapshot.warnings


def test_a_heavy_truck_from_the_spool_alerts_once_over_a_correction_and_a_restart(network):
    node = Sender(network)
    first = overweight(truck(-7200, 500))
    node.sees(first)
    ((name, weight),) = alerts(network)
    assert float(weight) == 500e3
    node.sees(overweight(truck(-7200.1, 490)), replace(first, withdrawn=True))
    network.restart_gateway()
    assert alerts(network) == [(name, "490000.0")]
    wait(network, 620)
    assert alerts(network) == []

    node = Sender(network, run="2")
    node.say(node.batch(events=(overweight(truck(-5000, 600)),)).model_copy(update={"refill": True}))
    assert alerts(network) == []
    node.sees(overweight(truck(-100, 450)))
    assert alerts(network)
    node.sees(overweight(truck(-100, 450), withdrawn=True))
    assert alerts(network) == []


def test_a_node_counts_its_trucks_and_sends_a_heavy_one_first(network):
    metrics = TruckMetrics(WeighingSettings(limit=440))
    metrics.observe(Output(results=(truck(1, 500), truck(5, 900, quality=SHARED), *girders(truck(1)))))
    assert set(metrics.metrics()) == {
        ("trucks_total", "ok", 1),
        ("trucks_total", "flagged", 1),
        ("weight_limit_newtons", "", 440e3),
        ("truck_weight_newtons", "", 500e3),
        ("truck_weight_ratio", "", 2),
    }
    node = Sender(network)
    batcher = Batcher(node.outputs, 0)
    batcher.add(Output((node.rows(0, 1),), (overweight(truck(1, 500)),)))
    assert batcher.take(1)[0].events


def test_watch_tells_of_trucks(network):
    node = Sender(network)
    gives(node, truck(1, 500, speed=-25.0), truck(5, is_relative=True, speed=None, lane=0))
    node.sees(overweight(truck(1, 500)))
    tables = LiveTables()
    lines = "\n".join(tables.take(topic, message, 0) or "" for topic, message in network.published).splitlines()
    assert "truck at mid: 500 ± 15 kN, -90 km/h, lane 1 (ok)" in lines
    assert "truck at mid: 1.20 ± 0.04 × median (relative)" in lines
    assert "weight-limit at mid: ended (ok); peak 500 kN, over the weight limit" in lines


@pytest.mark.slow
def test_the_report_has_one_section_on_trucks(network):
    node = Sender(network, text=WEIGHING)
    node.measures(0, 60)
    gives(node, truck(5, is_relative=True, speed=None, y=None, deflection=None))
    page = report(network)
    assert "so the weight limit was not judged" in page
    assert "kN]" not in page

    heavy = truck(20, 500)
    gives(node, heavy, *girders(heavy), truck(30), truck(40, 900, quality=SHARED))
    node.sees(overweight(heavy))
    page = report(network, "--units", "us")
    for words in ("weighed 4 trucks", "1 (25 %) is flagged", "112 ± 3.37", "not for enforcement", "passed 1 time."):
        assert words in page
    assert "Limits were exceeded" not in page
    assert not re.search("<h2>(Vehicles|Girders|Neutral)", page)


@pytest.mark.slow
def test_the_report_gives_the_share_of_damage_that_the_heaviest_trucks_did(network):
    """Two of twenty trucks have twice the range, and so eight times the damage. A light one runs beside the first."""
    node = Sender(network, text=f'{WEIGHING}\n[details]\nweld = {{ gauge = "s1", category = "E" }}')
    node.measures(0, 60)
    weights = [400, 400, *[200] * 18]
    trucks = [truck(10 * i + 5, weight) for i, weight in enumerate(weights)]
    ranges = [StrainRange(time=each.time, channel="s1", range=1e-9 * each.gross) for each in trucks]
    beside = truck(5.5, 100)
    gives(node, *trucks, *ranges, beside, ranges[0].model_copy(update={"time": beside.time}))
    counter = counter_of()
    strain = [value for weight in weights for value in (0, weight)] + [0]
    gives(node, *feed(counter, strain, first=100 * EPOCH), *counter.finish())
    row = report(network).partition("Share of the fatigue damage")[2].partition("</table>")[0]
    assert re.findall(r">([^<>]*)</td>", row) == ["weld", "70.6 %", "50 %", "100 %", "21"]


def test_the_table_of_any_result_takes_unknown_values_and_units_of_its_own(network, monkeypatch):
    monkeypatch.setattr("spanwatch_workbench.report.results._WITH_OWN_SECTION", ())
    node = Sender(network)
    node.measures(0, 10)
    gives(node, truck(5, is_relative=True))
    section = report(network).partition("<h2>Vehicles</h2>")[2]
    assert re.findall(r">([^<>]*)</td>", section)[3:9] == ["–"] * 3 + ["72"] * 3
