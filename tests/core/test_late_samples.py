"""Samples that come late end up giving what they would have given on time."""

import random
from itertools import pairwise

import numpy as np
import pytest

from spanwatch.pipeline.pipeline import Pipeline
from spanwatch.results.events import final_reports
from spanwatch.results.output import Output
from spanwatch.results.quality import Quality
from spanwatch_workbench.simulator.traffic import random_traffic
from support.sites import ONE_SPAN, only, run, simulated, site_of

SITE = site_of(ONE_SPAN.replace("mid = { x = 14.0 }", "mid = { x = 14.0, limit = 3.0 }"))
RATE = 200
DURATION = 200  # s
FEEDS = (("a1", "a2"), ("s1", "s2"), ("s3",))
TURN = 0.5  # s


@pytest.fixture(scope="module")
def record():
    return simulated(SITE, random_traffic(4, 15, DURATION), DURATION, RATE)[0]


def buffered(start, length, pace):
    """Give the record's time that a node has sent by each moment, if it is cut off and then drains at `pace`."""
    return lambda now: min(now, start + max(now - start - length, 0) * pace)


def on_time(now):
    return now


class Node:
    """Feeds a pipeline as a node does, and keeps the last word on each row and event as the gateway does."""

    def __init__(self, record, sent, backfill=900, until=DURATION + 1, lost=None, is_killed=False):
        self.pipeline = Pipeline(SITE, SITE.channels, RATE, backfill=backfill)
        self.live = {}
        self.stored = {}
        self.reports = []
        self.lags = []  # s by which live results are behind, at each turn
        self.revised = []  # rows in each turn
        feeds = [only(record, names) for names in FEEDS]
        given = [0] * len(feeds)
        for now in np.arange(TURN, until, TURN):
            for number, feed in enumerate(feeds):
                count = round(sent[number](now) * RATE)
                samples = feed.rows(given[number], count)
                given[number] = count
                if len(samples) and not (lost and lost(number, now)):
                    self.take(self.pipeline.process(samples), is_live=True)
            self.take(self.pipeline.revise())
            self.lags.append(min(now, DURATION) - next(reversed(self.live), 0) / 100)
        if is_killed:  # its next run reports what the checkpoint holds
            self.reports += self.pipeline.open_events()
            return
        self.take(self.pipeline.finish(), is_live=True)
        self.take(self.pipeline.revise())

    def take(self, output: Output, is_live=False):
        self.reports += output.events
        rows = {
            block.first + row: (block.values[row].tobytes(), block.sigmas[row].tobytes(), block.quality[row, 0])
            for block in output.estimates
            for row in range(len(block))
        }
        self.stored |= rows
        if is_live:
            self.live |= rows
        else:
            self.revised.append(len(rows))

    def assert_equals(self, blocks, events):
        (block,) = blocks
        assert sorted(self.stored) == list(range(block.first, block.first + len(block)))
        for row in range(len(block)):
            expected = block.values[row].tobytes(), block.sigmas[row].tobytes(), block.quality[row, 0]
            assert self.stored[block.first + row] == expected, row
        assert sorted(final_reports(self.reports), key=lambda e: e.key) == sorted(events, key=lambda e: e.key)
        last = {event.key: event for event in self.reports}
        assert all(event.end or event.withdrawn for event in last.values())


def test_exceedances_in_a_radio_outage_are_found_when_its_samples_come(record):
    blocks, events = run(SITE, record)
    sent = [on_time, buffered(40, 60, 3), buffered(40, 60, 2)]
    without = Node(record, sent, backfill=0)
    exceedances = [event for event in events if event.is_exceedance]
    assert sum(event.is_exceedance for event in final_reports(without.reports)) < len(exceedances) - 1

    node = Node(record, sent)
    node.assert_equals(blocks, events)
    assert node.live[7000][2] & Quality.DYNAMIC_ONLY
    assert max(node.lags) < 3
    assert all(node.live[row] == node.stored[row] for row in range(16_500, 19_900))  # the outage leaves no trace
    assert not any(node.revised[-60:])


@pytest.mark.parametrize("seed", range(4))
def test_any_pattern_of_lateness_gives_the_same_in_the_end(record, seed):
    rng = random.Random(seed)
    sent = [buffered(rng.uniform(0, 150), rng.uniform(1, 40), rng.uniform(1.1, 6)) for _ in FEEDS]
    Node(record, sent, until=3 * DURATION).assert_equals(*run(SITE, record))


@pytest.mark.slow
def test_samples_that_are_twelve_minutes_late_are_used_a_few_seconds_at_a_time():
    record = simulated(SITE, random_traffic(5, 15, 800), 800, RATE)[0]
    node = Node(record, [on_time, buffered(20, 720, 1000), buffered(20, 720, 1000)], until=900)
    node.assert_equals(*run(SITE, record))
    assert max(node.revised[:-1]) <= 500


def test_nothing_is_sent_again_when_the_missing_samples_never_come(record):
    node = Node(record, [on_time] * 3, backfill=60, lost=lambda feed, now: feed and now > 40)
    assert not any(node.revised)


def test_a_dead_source_only_delays_the_backfill_of_another(record):
    def is_dead(feed, now):
        return feed == 2 and now > 30

    late = Node(record, [on_time, buffered(40, 20, 3), on_time], backfill=60, lost=is_dead)
    punctual = Node(record, [on_time] * 3, backfill=0, lost=is_dead)
    assert late.stored == punctual.stored
    assert set(final_reports(late.reports)) == set(final_reports(punctual.reports))


def test_a_node_that_stops_in_mid_backlog_keeps_what_has_come_and_leaves_no_event_open(record):
    node = Node(record, [on_time, buffered(40, 60, 2), buffered(40, 60, 2)], until=120)
    assert not any(node.stored[row][2] & Quality.DYNAMIC_ONLY for row in range(4000, 7800))
    assert node.stored[9000][2] & Quality.DYNAMIC_ONLY
    assert all(event.end or event.withdrawn for event in {event.key: event for event in node.reports}.values())


def test_what_is_within_reach_is_used_after_an_outage_that_was_longer(record):
    node = Node(record, [on_time, buffered(40, 70, 1000), buffered(40, 70, 1000)], backfill=30)
    assert node.stored[7500][2] & Quality.DYNAMIC_ONLY
    assert not any(node.stored[row][2] & Quality.DYNAMIC_ONLY for row in range(8200, 19_000))
    assert sum(node.revised) < 7500


def test_a_kill_during_a_second_pass_leaves_each_event_once(record):
    _, events = run(SITE, record)
    exceedance = next(event for event in events if event.is_exceedance and event.start > 20e9)
    for until in exceedance.start / 1e9 + np.arange(1, 7):
        node = Node(
            record, [on_time, on_time, lambda now: max(now - 3 * (now > 5), min(now, 5))], until=until, is_killed=True
        )
        last = [event for event in {event.key: event for event in node.reports}.values() if not event.withdrawn]
        assert all(event.end for event in last)
        for kind in {event.kind for event in last}:
            ordered = sorted((event for event in last if event.kind == kind), key=lambda event: event.start)
            assert all(one.end <= other.start for one, other in pairwise(ordered))
        assert any(event.is_exceedance and abs(event.start - exceedance.start) < 0.2e9 for event in last)
