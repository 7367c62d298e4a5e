"""Trucks are weighed on a simulated deck that is built otherwise than it is drawn. One that cannot be is flagged."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from spanwatch.grid import SECOND
from spanwatch.pipeline.pipeline import Pipeline
from spanwatch.pipeline.vehicles.choice import why_not_weighed
from spanwatch.pipeline.vehicles.windows import Windows
from spanwatch.results.declaration import WithdrawableResult
from spanwatch.results.events import final_reports
from spanwatch.results.quality import Quality, VehicleQuality, quality_text
from spanwatch.results.series import joined
from spanwatch.results.vehicles import GirderShare, NeutralAxis, StrainRange
from spanwatch.settings.editing import changed
from spanwatch_workbench.simulator.traffic import truck
from support.sites import only
from support.weighed_deck import LANES, RATE, calibrated, output_of, record_of, rows_of, traffic

pytestmark = pytest.mark.slow

NEAR, FAR = LANES
DOUBTED = VehicleQuality.SHARED | VehicleQuality.POOR_FIT


def weighed(*vehicles, duration=25, site=None):
    return rows_of(output_of(site or calibrated(), record_of(vehicles, duration)))


def paired(found, trucks):
    """Each true truck with the vehicle that is nearest in time and goes its way."""
    for true in trucks:
        same_way = [each for each in found if each.speed * true.speed > 0]
        yield true, min(same_way, key=lambda each: abs(each.time / SECOND - true.time))


def test_ordinary_traffic_is_weighed_within_its_sigmas():
    samples, trucks = traffic(1, 150)
    found = rows_of(output_of(calibrated(), samples))
    assert len(found) == len(trucks) > 8
    for true, vehicle in paired(found, trucks):
        assert quality_text(vehicle.quality) == "ok"
        assert vehicle.time / SECOND == pytest.approx(true.time, abs=0.15)
        assert abs(vehicle.gross - true.gross) < 2.5 * vehicle.sigma < 0.1 * true.gross
        assert vehicle.speed == pytest.approx(true.speed, rel=0.04)
        assert vehicle.y == pytest.approx(true.y, abs=0.3)
        assert vehicle.lane == (1 if true.speed > 0 else 2)


def test_unbroken_traffic_gives_each_truck_once():
    samples, trucks = traffic(2, 120, headway=1.3)
    found = rows_of(output_of(calibrated(), samples))
    pairs = list(paired(found, trucks))
    assert np.mean([not true.is_alone for true in trucks]) > 0.6
    assert len({vehicle.time for _, vehicle in pairs}) == len(trucks)
    assert all(abs(vehicle.time / SECOND - true.time) < 0.5 for true, vehicle in pairs)
    assert len([each for each in found if each.gross > 80e3]) == len(trucks)
    errors = [vehicle.gross / true.gross - 1 for true, vehicle in pairs if not vehicle.quality]
    assert len(errors) > 0.75 * len(trucks)
    assert np.abs(errors).max() < 0.15


@pytest.mark.parametrize("seed", range(2))
def test_the_trucks_do_not_depend_on_how_the_record_is_cut(seed):
    samples, _ = traffic(2, 120, headway=1.3)
    kept = (samples.times < 50.3 * SECOND) | (samples.times > 58 * SECOND)
    samples = replace(samples, times=samples.times[kept], values=samples.values[kept])
    cuts = np.random.default_rng(seed).integers(len(samples), size=20 + 400 * seed)
    whole, cut = (rows_of(output_of(calibrated(), samples, each), WithdrawableResult) for each in ((), cuts))
    assert len(whole) > 40
    assert cut == whole


@pytest.mark.parametrize("seed", range(20))
def test_windows_do_not_depend_on_how_their_rows_are_cut(seed):
    rng = np.random.default_rng(seed)
    steps = rng.normal(size=(3000, 2)) * (rng.random((3000, 1)) < rng.uniform(0.005, 0.15))
    rows = np.column_stack([np.convolve(each, np.ones(rng.integers(5, 200)))[:3000] for each in steps.T])
    rows[rng.integers(3000) :][:40, 0] = np.nan

    def windows(edges):
        cutter = Windows(2, 0.1, 0.5, 30.0)
        found = [each for a, b in pairwise(edges) for each in cutter.process(a, rows[a:b])]
        return [(each.first, each.strain.tobytes(), each.is_cut, each.has_stop) for each in found + cutter.finish()]

    assert windows([0, *sorted(rng.integers(3000, size=rng.integers(1, 900))), 3000]) == windows([0, 3000]) != []


def test_trucks_that_meet_at_midspan_are_separated():
    found = weighed(truck(10, 20, 350e3, y=NEAR), truck(10.01, -20, 120e3, y=FAR))
    assert sorted(each.gross for each in found) == pytest.approx([120e3, 350e3], rel=0.07)


@pytest.mark.parametrize(
    "other",
    [truck(10.01, 20, 300e3, y=FAR), truck(10.01, 20, 120e3, y=FAR), truck(10.9, 20, 300e3, y=NEAR)],
    ids=["beside", "a light one beside", "close behind"],
)
def test_two_trucks_are_never_passed_off_as_one(other):
    found = weighed(truck(10, 20, 300e3, y=NEAR), other)
    assert found
    true = [300e3, sum(load for _, load in other.axles)]
    for each in found:
        assert each.quality & VehicleQuality.SHARED or each.gross == pytest.approx(true[each.y > 4.35], rel=0.1)


def test_trucks_are_weighed_beside_one_that_stands_which_is_not():
    standing = truck(10, 15, 300e3, stops_at=19, stands=40, y=NEAR)
    found = weighed(standing, truck(30, -20, 200e3, y=FAR), duration=65)
    (good,) = [each for each in found if not each.quality & DOUBTED]
    assert good.gross == pytest.approx(200e3, rel=0.05)


@pytest.mark.parametrize("vehicle", [truck(10, 1.5, 300e3, y=NEAR), truck(48.5, 20, 300e3, y=NEAR)])
def test_a_truck_that_creeps_or_is_cut_off_is_flagged(vehicle):
    found = weighed(vehicle, duration=50)
    assert found
    assert all(each.quality & VehicleQuality.POOR_FIT for each in found)


def test_a_lost_gauge_is_done_without_and_said():
    samples = record_of([truck(10, 20, 300e3, y=NEAR), truck(20, 22, 250e3, y=NEAR)], 28)
    samples.values[21 * RATE :, samples.channels.index("s2")] = np.nan
    before, during = rows_of(output_of(calibrated(), samples))
    assert (before.quality, during.quality) == (0, Quality.DEGRADED)
    assert during.gross == pytest.approx(250e3, rel=0.06)


def test_a_node_with_gauges_at_one_x_gives_no_speed_and_a_wide_sigma():
    samples = only(record_of([truck(10, 12, 300e3, y=NEAR)], 25), ["a1", "a2", "s1", "s2", "s3", "s4"])
    output = output_of(calibrated(), samples)
    (found,) = rows_of(output)
    assert found.speed is None
    assert found.quality & VehicleQuality.NO_SPEED
    assert abs(found.gross - 300e3) < found.sigma
    assert len(rows_of(output, GirderShare)) == 4


def test_a_truck_is_tied_to_its_deflection_and_gives_what_a_load_test_would():
    samples = record_of([truck(10, 20, 300e3, y=NEAR), truck(25, -20, 300e3, y=FAR)], 40)
    output = output_of(calibrated(), samples)
    (estimates,) = joined(output.estimates)
    first, second = rows_of(output)
    events = [each for each in final_reports(output.events) if each.point == first.point == "mid"]
    assert any(each.start <= first.peak_time < each.end for each in events)
    assert first.deflection == np.abs(estimates.values[: 20 * RATE, 0]).max()

    strain = samples.values[:, [samples.channels.index(f"s{i}") for i in range(1, 5)]]
    strain = strain[9 * RATE : 14 * RATE] - strain[7 * RATE : 9 * RATE].mean(axis=0)
    peak = strain[strain.sum(axis=1).argmax()]
    shares = {
        time: [each for each in rows_of(output, GirderShare) if each.time == time] for time in (first.time, second.time)
    }
    assert [each.share for each in shares[first.time]] == pytest.approx(peak / peak.sum(), abs=0.015)
    assert [each.y for each in shares[first.time]] == [0.0, 2.9, 5.8, 8.7]
    assert [each.share for each in shares[second.time]] == pytest.approx((peak / peak.sum())[::-1], abs=0.03)
    assert [(each.channel, each.height) for each in rows_of(output, NeutralAxis)] == [
        ("s2", pytest.approx(0.9, abs=0.03))
    ] * 2
    assert 1e6 * rows_of(output, StrainRange)[0].range == pytest.approx(np.ptp(strain[:, 1]), rel=0.03)


def test_only_a_truck_over_the_weight_limit_raises_its_event():
    site = changed(calibrated(), {("weighing", "limit"): "44 t"})
    output = output_of(site, record_of([truck(10, 20, 400e3, y=NEAR), truck(20, -20, 470e3, y=FAR)], 28))
    (event,) = [each for each in output.events if each.kind == "weight-limit"]
    heavy = rows_of(output)[1]
    assert (event.start, event.end, event.peak, event.point) == (heavy.enters, heavy.leaves, heavy.gross, "mid")


def test_late_gauges_leave_each_truck_once():
    samples, _ = traffic(1, 150)
    samples = samples.rows(0, 70 * RATE)
    late = ["s5", "s6"]
    feeds = only(samples, [name for name in samples.channels if name not in late]), only(samples, late)

    def standing(sent):
        pipeline = Pipeline(calibrated(), samples.channels, RATE, backfill=100)
        outputs = []
        for now in range(1, 71):
            blocks = [
                feeds[0].rows((now - 1) * RATE, now * RATE),
                feeds[1].rows(sent(now - 1) * RATE, sent(now) * RATE),
            ]
            outputs += [*(pipeline.process(block) for block in blocks if len(block)), pipeline.revise()]
        reports = [row for output in [*outputs, pipeline.finish(), pipeline.revise()] for row in rows_of(output)]
        return [row for _, row in sorted({row.time: row for row in reports}.items()) if not row.withdrawn], reports

    rows, reports = standing(lambda now: now if now < 8 or now > 50 else 8)
    assert any(row.quality & Quality.DEGRADED for row in reports)
    assert rows == standing(lambda now: now)[0] != []


@pytest.mark.parametrize(("key", "value"), [("x", 9.0), ("scale", 1.25)])
def test_a_changed_gauge_stops_the_weighing_and_says_why(key, value):
    site = changed(calibrated(), {("strain_maps",): None, ("channels", "s5", key): value})
    assert weighed(truck(10, 20, 300e3, y=NEAR), site=site) == []
    assert "channels.s5" in why_not_weighed(site, site.channels)


@pytest.mark.parametrize("gap", [10.2, 10.9, 11.5, 12.6])
def test_a_gap_in_all_gauges_costs_no_truck(gap):
    samples = record_of([truck(10, 20, 300e3, y=NEAR), truck(14, -20, 200e3, y=FAR)], 25)
    samples.values[round(gap * RATE) :][:30] = np.nan
    first, second = rows_of(output_of(calibrated(), samples))
    assert first.quality & DOUBTED or first.gross == pytest.approx(300e3, rel=0.05)
    assert not second.quality & DOUBTED
    assert second.gross == pytest.approx(200e3, rel=0.05)


def test_trucks_are_not_joined_where_long_vehicles_are_allowed():
    site = changed(calibrated(), {("weighing", "longest"): 400.0})
    found = weighed(truck(10, 20, 250e3, y=NEAR), truck(12, 20, 180e3, y=NEAR), site=site)
    assert [each.gross for each in found] == pytest.approx([250e3, 180e3], rel=0.05)


def test_two_gauges_on_several_girders_are_too_few_to_be_trusted():
    samples = only(record_of([truck(10, 20, 300e3, y=NEAR)], 25), ["a1", "a2", "s2", "s8"])
    (found,) = rows_of(output_of(calibrated(), samples))
    assert found.quality & VehicleQuality.UNCERTAIN
