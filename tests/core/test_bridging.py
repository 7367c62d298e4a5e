"""A lost sample costs a sample."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spanwatch.pipeline.conditioning.bridging import Bridging
from spanwatch.pipeline.conditioning.gap_fill import fill_gap
from spanwatch.pipeline.pipeline import Pipeline
from spanwatch.results.quality import Quality
from spanwatch.results.series import joined
from spanwatch_workbench.simulator.traffic import random_traffic
from support.decks import tuning_of
from support.instruments import ZERO, WirelessRig, playback, ticks
from support.sites import ONE_SPAN, Outcome, run, simulated, site_of

SITE = site_of(ONE_SPAN.replace("mid = { x = 14.0 }", "mid = { x = 14.0, limit = 3.0 }"))
RATE = 128


@pytest.fixture(scope="module")
def record():
    return simulated(SITE, random_traffic(4, 15, 200), 200, RATE)


def without(samples, rows, columns=slice(None)):
    values = samples.values.copy()
    values[rows, columns] = np.nan
    return replace(samples, values=values)


def assert_same_events(found, wanted):
    assert [event.kind for event in found] == [event.kind for event in wanted]
    for one, other in zip(found, wanted, strict=True):
        assert one.peak == pytest.approx(other.peak, rel=0.05)
        assert one.start == pytest.approx(other.start, abs=0.3e9)
        assert one.quality == other.quality


@pytest.mark.parametrize("rate", [100, 1000])
def test_a_lost_row_in_a_thousand_costs_no_result_and_is_counted(rate):
    samples, truth = simulated(SITE, random_traffic(4, 15, 80), 80, rate)
    kept = np.arange(len(samples)) % 1000 != 700
    lossy = replace(samples, times=samples.times[kept], values=samples.values[kept])
    whole = Outcome(SITE, samples, truth)
    found = Outcome(SITE, lossy, truth[kept])
    assert np.array_equal(found.quality, whole.quality)
    assert np.abs(found.values - whole.values).max() < 0.03e-3
    assert_same_events(found.events, whole.events)
    pipeline = Pipeline(SITE, SITE.channels, rate)
    list(pipeline.run([lossy]))
    assert pipeline.bridged_samples == dict.fromkeys(SITE.channels, (~kept).sum())


@pytest.mark.parametrize("columns", [[0, 1], [2, 3, 4]])
def test_sigma_covers_what_a_gap_under_a_truck_costs_and_then_returns(record, columns):
    samples, truth = record
    whole = Outcome(SITE, samples, truth)
    peak = int(np.abs(truth[: 100 * RATE, 0]).argmax())
    found = Outcome(SITE, without(samples, slice(peak - 16, peak + 16), columns), truth)
    near = whole.during(peak / RATE, peak / RATE + 0.3)
    assert found.sigmas[near].max() > 1.2 * whole.sigmas[near].max()
    assert (np.abs(found.errors) < 3 * found.sigmas)[whole.during(peak / RATE - 1, peak / RATE + 3)].all()
    later = whole.during(peak / RATE + 10)
    assert np.median(found.sigmas[later] / whole.sigmas[later]) == pytest.approx(1, abs=0.05)


def test_a_long_gap_stays_a_gap(record):
    (block,), _ = run(SITE, without(record[0], slice(30 * RATE, 30 * RATE + 33)))
    assert (block.quality[3000:3025, 0] == Quality.MISSING).all()


def test_a_channel_that_loses_every_other_sample_is_left_out(record):
    (block,), _ = run(SITE, without(record[0], slice(30 * RATE, None, 2), [0]))
    assert (block.quality[3500:, 0] & Quality.DEGRADED).all()


def test_lost_packets_are_not_taken_for_sensors_that_disagree(record):
    lost = np.repeat(np.random.default_rng(0).random(len(record[0]) // 16) < 0.03, 16)
    (block,), _ = run(SITE, without(record[0], np.flatnonzero(lost)[:, None], [0, 1]))
    assert not (block.quality & Quality.INCONSISTENT).any()
    assert np.mean(block.quality[500:, 0] == 0) > 0.98


def test_losing_a_wireless_packet_in_a_hundred_changes_no_event(record):
    def through_radio(share):
        inputs = {"a1": (101, 1), "a2": (101, 2), "s1": (101, 3), "s2": (102, 1), "s3": (102, 2)}
        rig = WirelessRig(playback(record[0], slice(None), RATE), inputs, ["mute"])
        rng = np.random.default_rng(0)
        rig.emulator._network.transmit = lambda packet, time: [] if time > 3 and rng.random() < share else [packet]
        pipeline = Pipeline(SITE, SITE.channels, RATE)
        outputs = list(pipeline.run(block for time in ticks(0, 100, 0.1) for block in rig.step(time)))
        (block,) = joined([block for output in outputs for block in output.estimates])
        assert not block.quality[block.times > ZERO + 5e9, 0].any()
        return [event for output in outputs for event in output.events if event.end], pipeline.bridged_samples

    events, bridged = through_radio(0.01)
    assert min(bridged.values()) > 50
    assert len(events) > 2
    assert_same_events(events, through_radio(0)[0])


def test_the_estimates_do_not_depend_on_how_lossy_samples_are_cut(record):
    rng = np.random.default_rng(1)
    samples = record[0].rows(0, 60 * RATE)
    samples = replace(samples, values=np.where(rng.random(samples.values.shape) < 0.002, np.nan, samples.values))
    samples = without(samples, slice(3000, 3020))
    (whole,), events = run(SITE, samples)
    (cut,), cut_events = run(SITE, samples, rng.integers(0, len(samples), 600).tolist())
    for part in ("values", "sigmas", "quality"):
        assert np.array_equal(getattr(whole, part), getattr(cut, part), equal_nan=True)
    assert events == cut_events


@given(
    lost=st.lists(st.tuples(st.integers(0, 599), st.integers(1, 12), st.integers(0, 2)), max_size=10),
    cuts=st.lists(st.integers(0, 600), max_size=8),
)
def test_bridging_keeps_what_was_measured_however_it_is_cut(lost, cuts):
    measured = np.random.default_rng(0).normal(size=(600, 2))
    is_kept = np.ones(600, bool)
    for row, length, column in lost:
        if column < 2:
            measured[row : row + length, column] = np.nan
        else:
            is_kept[row : row + length] = False

    def bridged(cuts):
        bridging = Bridging(["a", "b"], 25.0)
        parts = (np.split(array[is_kept], sorted(cuts)) for array in (np.arange(600) * 40_000_000, measured))
        runs = [run for part in zip(*parts, strict=True) for run in bridging.process(*part)[0]] + bridging.finish()
        return np.concatenate([np.column_stack([times // 40_000_000, values]) for times, values in runs])

    found = bridged(cuts)
    np.testing.assert_array_equal(found, bridged([]))
    own = found[is_kept[found[:, 0].astype(int)], 1:]
    assert np.array_equal(own[~np.isnan(measured[is_kept])], measured[is_kept][~np.isnan(measured[is_kept])])


def test_a_swing_is_followed_through_a_gap_that_a_straight_line_would_cut():
    swing = np.sin(2 * np.pi * 3.6 * np.arange(500) / RATE) + 0.01 * np.random.default_rng(0).normal(size=500)
    samples = swing.copy()
    samples[-17:-1] = np.nan
    filling = fill_gap(samples, 16)
    error = np.sqrt(np.mean((filling.values - swing[-17:-1]) ** 2))
    assert error < 0.03
    assert 0.5 < filling.error / error < 3


@pytest.mark.slow
def test_tune_warns_of_an_accelerometer_that_loses_many_samples(record):
    lost = np.flatnonzero(np.arange(100 * RATE) % 800 > 791)
    warnings = tuning_of(SITE, without(record[0].rows(0, 100 * RATE), lost, 1)).warnings
    assert any(warning.startswith("a2 lost over 0.5 %") for warning in warnings)
