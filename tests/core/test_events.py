import numpy as np
import pytest

from spanwatch.pipeline.derived.events import EventDetector
from spanwatch.settings.processing import EventSettings


def shaking(duration, bursts, floor=1e-6):
    """Noise, and a 4 Hz sine for each (start, seconds, amplitude)."""
    time = np.arange(round(100 * duration)) / 100
    values = floor * np.random.default_rng(0).normal(size=len(time))
    for start, seconds, amplitude in bursts:
        values += amplitude * np.sin(8 * np.pi * time) * ((start <= time) & (time < start + seconds))
    return values


def detect(values, **settings):
    detector = EventDetector("mid", EventSettings(**settings), 100, 0.25)
    return [event for _, event in detector.process(0, values, np.zeros(len(values), np.uint8))] + detector.finish()


def ended(events):
    return [event for event in events if event.end]


def test_an_event_is_announced_and_then_measured():
    started, *_, event = detect(shaking(120, [(50, 30, 1e-3)]))
    assert (started.start, started.end) == (event.start, None)
    assert 46.9e9 < event.start < 50e9
    assert 80e9 < event.end < 83.1e9
    assert event.peak == pytest.approx(1e-3, rel=0.01)
    assert event.peak_rms == pytest.approx(1e-3 / np.sqrt(2), rel=0.01)
    assert event.rms == pytest.approx(event.peak_rms * np.sqrt(30 / 36), rel=0.03)


def test_an_open_event_has_its_peak_so_far_however_the_input_is_cut():
    values = shaking(100, [(50, 50, 1e-5), (70, 3, 2.47e-3)])

    def reports(size):
        detector = EventDetector("mid", EventSettings(), 100, 0.25)
        blocks = [(first, values[first : first + size]) for first in range(0, len(values), size)]
        return [each for first, rows in blocks for each in detector.process(first, rows, np.zeros(len(rows), np.uint8))]

    times, events = zip(*reports(len(values)), strict=True)
    assert {(event.start, event.end) for event in events} == {(events[0].start, None)}
    assert events[0].peak < 2e-5
    assert events[-1].peak == pytest.approx(2.47e-3, rel=0.02)
    assert min(np.diff(times)) >= 100
    assert reports(7) == reports(len(values))


def test_noise_is_no_event():
    assert detect(shaking(3600, [])) == []


def test_the_levels_follow_from_night_to_rush_hour_and_back():
    trucks = [(start, 5, 3e-3) for start in range(1500, 4000, 100)]
    events = ended(detect(shaking(5500, [(300, 5, 2e-5), (600, 3500, 2e-4), *trucks, (5000, 5, 2e-5)])))
    late = [event for event in events if event.start > 1490e9]
    assert max(event.end - event.start for event in events) < 400e9
    assert events[0].peak < 3e-5
    assert [round(event.start / 1e11) for event in late] == [*range(15, 40), 50]
    assert max(event.end - event.start for event in late) < 15e9


def test_fixed_levels_are_an_option():
    events = ended(detect(shaking(200, [(50, 9, 1e-4), (100, 9, 1e-3)]), trigger=0.2))
    assert [round(event.start / 1e10) for event in events] == [10]


def test_a_standing_load_is_no_movement():
    values = shaking(300, [])
    values[10_000:20_000] -= 5e-3
    assert [round(event.end / 1e11) for event in ended(detect(values))] == [1, 2]


def test_a_gap_or_the_end_closes_an_open_event():
    values = shaking(200, [(50, 20, 1e-3), (180, 20, 1e-3)])
    values[6500:7500] = np.nan
    first, second = ended(detect(values))
    assert first.end <= 65e9
    assert second.end <= 200e9
