import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spanwatch.errors import InputError
from spanwatch.pipeline.derived.limits import LimitWatch
from spanwatch.pipeline.derived.temperatures import TemperatureMeans
from spanwatch.pipeline.estimation import Estimation
from spanwatch.pipeline.pipeline import Pipeline
from spanwatch.pipeline.rewind import Rewinder, Step
from spanwatch.results.output import Output
from spanwatch.results.quality import Quality
from spanwatch_edge.monitoring.metrics import NodeMetrics
from spanwatch_workbench.simulator.traffic import random_traffic
from support.sites import ONE_SPAN, THREE_SPANS, run, samples_of, simulated, site_of

INTERVALS = np.zeros(1500)
INTERVALS[[100, 101, 250, 900]] = -2, -3, 2.5, 1.5
RAMP = np.concatenate([np.linspace(1.1, 3, 450), np.full(300, 2), np.zeros(300)])


def reports(values, cuts=(), flags=0, sigma=0.1):
    watch, found, first = LimitWatch("mid", "displacement-limit", 1.0, 100.0), [], 0
    for part in np.split(values, sorted(cuts)):
        found += watch.process(first, part, np.full(len(part), sigma), np.full(len(part), flags, np.uint8))
        first += len(part)
    return found


def test_an_exceedance_is_reported_at_its_first_sample_and_ends_with_its_peak():
    (when, opened), _, (_, ended), _, (_, second) = reports(INTERVALS, flags=int(Quality.UNSYNCHRONIZED))
    assert (when, opened.start, opened.end, opened.peak) == (100, 10**9, None, 2)
    assert (ended.end, ended.peak, ended.sigma, ended.quality) == (2_510_000_000, 3, 0.1, Quality.UNSYNCHRONIZED)
    assert (second.start, second.peak) == (9 * 10**9, 1.5)


@given(st.lists(st.integers(0, len(INTERVALS)), max_size=8))
def test_exceedances_do_not_depend_on_the_blocks(cuts):
    assert reports(INTERVALS, cuts) == reports(INTERVALS)


def test_an_open_exceedance_is_reported_as_its_peak_grows_and_once_a_second_at_most():
    found = reports(RAMP)
    *opens, (_, ended) = found
    assert [when for when, _ in opens] == list(range(0, 600, 100))
    assert [event.peak for _, event in opens] == [RAMP[: when + 1].max() for when, _ in opens]
    assert {(event.start, event.end) for _, event in opens} == {(0, None)}
    assert ended.peak == opens[-1][1].peak == 3
    assert len(reports(np.linspace(1.5, 1.52, 1000))) == 1


@given(st.integers(0, 1000), st.lists(st.integers(0, 1500), max_size=8))
def test_reports_of_growth_do_not_depend_on_the_blocks(seed, cuts):
    values = np.random.default_rng(seed).normal(size=1500) * np.linspace(0.2, 1, 1500)
    assert reports(values, cuts) == reports(values)


def test_a_node_counts_an_exceedance_once_however_often_it_is_reported():
    metrics = NodeMetrics("site", "node", ["mid"])
    events = [event for _, event in reports(RAMP)]
    assert len(events) > 2
    for event in events:
        metrics.observe(Output(events=(event,)))
    assert ("exceedances_total", "mid", 1) in metrics.snapshot([], 0)


def test_a_fault_that_raised_an_open_exceedance_takes_back_the_peak_and_not_the_exceedance():
    site = site_of(ONE_SPAN.replace("mid = { x = 14.0", "mid = { x = 14.0, limit = 1"))
    rewinder = Rewinder(Estimation(site, Pipeline(site, list(site.channels), 100.0).plan), 100.0)
    values = np.random.default_rng(0).normal(size=(5000, 5)) * [1e-4, 1e-4, 1e-7, 1e-7, 1e-7]
    values[:, 2:] += np.interp(np.arange(5000), [3000, 3200], [0, 1e-4])[:, None] * [0.7, 1, 0.7]
    values[4800:, 3] += 3e-4
    steps = [Step(first, values[first : first + 5]) for first in range(0, 5000, 5)]
    given = [event for step in steps for out in rewinder.process(step) for event in out.events if event.is_exceedance]
    (restated,) = [event for event in rewinder.leave_out(3, 4800).events if event.is_exceedance]
    assert (restated.key, restated.end, restated.withdrawn) == (given[0].key, None, False)
    assert restated.peak < 0.7 * given[-1].peak


def test_missing_samples_and_a_filter_that_is_warming_up_exceed_nothing():
    assert reports(np.full(500, np.nan)) == []
    assert reports(INTERVALS, flags=int(Quality.WARMING), sigma=2) == []


def test_a_ratio_is_of_the_span_that_the_point_is_in():
    site = site_of(THREE_SPANS.replace("[points]", '[points]\nend = { x = 10.0, limit = "L/800" }'))
    assert site.limits_at("end") == {"displacement": pytest.approx(30 / 800)}
    with pytest.raises(InputError, match="a limit is a number of millimetres"):
        site_of(ONE_SPAN.replace("mid = { x = 14.0", 'mid = { x = 14.0, limit = "L/0"'))


def test_only_the_heaviest_truck_exceeds_a_limit_just_below_its_deflection():
    samples, truth = simulated(site_of(ONE_SPAN), random_traffic(1, 10, 90, 20, trucks=1), 90, rate=200.0)
    peak, when = np.abs(truth).max(), samples.times[np.abs(truth).argmax()]
    site = site_of(ONE_SPAN.replace("mid = { x = 14.0", f"mid = {{ x = 14.0, limit = {950 * peak}"))
    site = site.with_estimator(vouched=True)
    (exceedance,) = [event for event in run(site, samples)[1] if event.kind == "displacement-limit"]
    assert exceedance.start <= when <= exceedance.end
    assert abs(exceedance.peak - peak) < 2 * exceedance.sigma < 0.2 * peak


@pytest.mark.parametrize("rate", [10, 1, 1 / 600])
def test_temperatures_of_any_rate_become_means_and_an_open_thermocouple_gives_none(rate):
    thermometer = TemperatureMeans(site_of(f'{ONE_SPAN}t1 = {{ kind = "temperature", unit = "degC" }}'))
    values = np.repeat([12.5, 9999, -3], round(600 * rate))
    readings = thermometer.take_samples(samples_of(["t1"], rate, values)) + thermometer.finish()
    minutes = range(10 if rate >= 1 else 1)
    expected = [(minute, 12.5) for minute in minutes] + [(20 + minute, -3) for minute in minutes]
    assert [(each.time // (60 * 10**9), each.celsius) for each in readings] == expected
