"""A truck that late samples move in time, or take away, ends up once, as it would have with all samples on time."""

from dataclasses import replace

import numpy as np
import pytest

import spanwatch
from spanwatch.grid import SECOND
from spanwatch.pipeline import pipeline
from spanwatch.pipeline.corrections import Corrections
from spanwatch.pipeline.derived.stage import ResultStage
from spanwatch.pipeline.grid_stages import GridStages
from spanwatch.results.alarms import is_overweight
from spanwatch.results.declaration import WithdrawableResult
from spanwatch.results.events import final_reports
from spanwatch.results.output import Output
from spanwatch.results.vehicles import Vehicle
from spanwatch.samples import GridSamples
from spanwatch_workbench.simulator.traffic import random_traffic
from support.sites import ONE_SPAN, only, simulated, site_of
from support.trucks import girders, overweight, truck, withdrawn

SHORT_EVENTS = "[events]\nwindow = 1.5\nsmoothing = 0.7\nhold = 1.0\nminimum = 0.2\n"
SITE = site_of(f"{ONE_SPAN}{SHORT_EVENTS}[weighing]\nenabled = false")
RATE = 100
DURATION = 160  # s
DELAY = 12  # s after which the stand-in gives a truck


class StandIn(ResultStage):
    """It gives a truck for each movement, well after its end. Without the gauges, movements begin at other times."""

    def __init__(self, site):
        super().__init__(site)
        self.held = []

    def take_output(self, output):
        self.held += [event for event in final_reports(output.events) if event.is_movement and event.point == "mid"]
        return self.release(output.estimates[-1].end - DELAY * SECOND) if output.estimates else []

    def finish(self):
        return self.release(float("inf"))

    def release(self, until):
        due = [event for event in self.held if event.end <= until]
        self.held = [event for event in self.held if event not in due]
        trucks = [truck(each.start / SECOND + 1, 1e5 * each.peak, clock=lambda s: round(s * SECOND)) for each in due]
        return [row for each in trucks for row in (each, *girders(each))]


@pytest.fixture(autouse=True)
def stand_in(monkeypatch):
    """Every truck is over the weight limit."""
    with_results = GridStages._with_results

    def with_events(stages, output):
        output = with_results(stages, output)
        heavy = [overweight(row) for row in output.results if isinstance(row, Vehicle)]
        return replace(output, events=(*output.events, *heavy))

    monkeypatch.setattr(pipeline, "RESULT_STAGES", (StandIn,))
    monkeypatch.setattr(GridStages, "_with_results", with_events)


@pytest.fixture(scope="module")
def record():
    return simulated(SITE, random_traffic(4, 15, DURATION), DURATION, RATE)[0]


def outputs_of(record, gauges_sent):
    """Run as a node does. `gauges_sent` gives the time up to which the gauges' samples have come, at each moment."""
    running = pipeline.Pipeline(SITE, SITE.channels, RATE, backfill=900)
    feeds = [(only(record, ("a1", "a2")), lambda now: now), (only(record, ("s1", "s2", "s3")), gauges_sent)]
    outputs = []
    for now in range(1, DURATION + 1):
        for feed, sent in feeds:
            samples = feed.rows(round(sent(now - 1) * RATE), round(sent(now) * RATE))
            if len(samples):
                outputs.append(running.process(samples))
        outputs.append(running.revise())
    return [*outputs, running.finish(), running.revise()]


def standing(outputs):
    last = {row.key: row for output in outputs for row in output.results if isinstance(row, WithdrawableResult)}
    heavy = filter(is_overweight, final_reports(event for output in outputs for event in output.events))
    return {row for row in last.values() if not row.withdrawn}, set(heavy)


@pytest.mark.parametrize("pace", [2, 1000])
def test_late_samples_leave_the_trucks_and_their_events_as_they_would_have_been(record, pace):
    late = outputs_of(record, lambda now: min(now, 30 + max(now - 80, 0) * pace))
    rows, events = standing(outputs_of(record, lambda now: now))
    assert len(events) > 3
    assert standing(late) == (rows, events)
    assert any(isinstance(row, Vehicle) and row.withdrawn for output in late for row in output.results)
    # The gateway keeps an event's id, and so alerts once, only if its twin comes no later than its withdrawal.
    seen = []
    for output in late:
        reports = list(filter(is_overweight, output.events))
        seen += reports
        for gone in (event for event in reports if event.withdrawn):
            twins = [event for event in events if event.start < gone.end and gone.start < event.end]
            assert all(twin in seen for twin in twins)


def up_to(index, *rows, events=()):
    return Output(channels=(GridSamples(index - 1, np.zeros((1, 1))),), results=rows, events=events)


def test_the_second_pass_has_the_last_word_on_a_truck_that_it_gave_sooner_than_the_first():
    right, wrong = truck(5, 500), truck(5, 600)
    corrections = Corrections([])
    corrections.added_to(up_to(100, right, events=(overweight(right),)))
    corrections.note_first(up_to(200, wrong, events=(overweight(wrong),)))
    corrected = corrections.added_to(up_to(200))
    assert (corrected.results, corrected.events) == ((right,), (overweight(right),))


def test_a_truck_is_withdrawn_with_its_twin_or_else_once_the_second_pass_has_come_as_far():
    moved, false = truck(5), truck(20)
    corrections = Corrections([])
    corrections.note_first(up_to(200, moved, false))
    assert corrections.added_to(up_to(100, truck(5.1))).results == (truck(5.1), withdrawn(moved))
    assert corrections.added_to(up_to(200)).results == (withdrawn(false),)
    assert corrections.finish().results == ()


def test_the_python_api_gives_trucks_in_seconds_and_si(record):
    result = spanwatch.estimate(SITE, dict(zip(record.channels, record.values.T, strict=True)), RATE)
    event = next(event for event in result.events if event.point == "mid")
    first = result.vehicles[0]
    assert isinstance(first, spanwatch.Vehicle)
    assert (first.enters, first.time, first.gross) == pytest.approx((event.start, event.start + 1, 1e8 * event.peak))
    assert (first.quality, first.lane) == ("ok", 1)
    assert result.shares[0] == spanwatch.GirderShare(first.time, "s1", 16.0, 0.0, 1, 0.42)
    assert result.axes[0] == spanwatch.NeutralAxis(first.time, "s2", 1.2)
    assert result.exceedances == []
