"""The source's own loop, on real files, with a clock that the test turns."""

from contextlib import suppress
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

from spanwatch.errors import InputError
from spanwatch.records.record import Column
from spanwatch.samples import Samples
from spanwatch_edge.settings import WindaqSettings
from spanwatch_edge.sources.errors import DeviceError
from spanwatch_edge.sources.source import Start
from spanwatch_edge.sources.windaq.source import Windaq
from spanwatch_workbench.emulators import windaq
from spanwatch_workbench.emulators.playback import Faults
from support.instruments import TURN, ZERO, moment, ramp, ticks, timing_errors
from support.sites import ONE_SPAN, site_of


class Rig:
    def __init__(self, folder, *faults):
        self.folder, self.blocks, self._peeked, self._turn = folder, [], False, 0.0
        layout = windaq.Layout([Column(name, "g") for name in "abcde"], np.full(5, 0.5), 1000.0)
        self.recorder = windaq.WindaqEmulator(
            ramp(5), Faults.parse(faults, windaq.FAULTS), 50e-6, layout, folder / "node4.wdh", ZERO / 1e9
        )
        self.restart(None)

    def restart(self, reached):
        settings = WindaqSettings(type="windaq", path=self.folder / "node*.wdh", channels={"a1": 2, "a2": 5})
        self.source = Windaq(settings, site_of(ONE_SPAN))
        self.source.started = Start(moment(0), self.folder / "place.json", reached)

    def poll(self, time):
        self._peeked = False
        try:
            self.blocks += self.source.poll_file(moment(time))
        except DeviceError:
            assert not list(self.folder.glob("node*"))

    def run(self, start, end, reading=True):
        for time in ticks(start, end, 0.012):
            self.recorder.due(time)
            if reading and (self._peeked or self.source.should_poll_fast(moment(time).steady)):
                self.poll(time)
            elif reading and time >= self._turn:
                self.source.peek(moment(time).steady)
                self._peeked, self._turn = True, time + TURN
        times, values = (
            np.concatenate([getattr(block, part) for block in self.blocks]) for part in ("times", "values")
        )
        return Samples(("a1", "a2"), 1000, times, values)


def jumps(samples):
    """Where the ramp's own time jumps, and by how much, in seconds."""
    steps = np.diff(100 * samples.values[:, 0])
    return [(round(100 * samples.values[i, 0]), round(steps[i])) for i in np.flatnonzero(np.abs(steps) > 0.004)]


@pytest.mark.parametrize("faults", [[], ["target-size"], ["lagging-header"], ["preallocate"], ["vanish@8+6"]], ids=str)
def test_a_growing_file_is_followed_whatever_its_header_says(tmp_path, faults):
    samples = Rig(tmp_path, *faults).run(0, 25)
    assert jumps(samples) == []
    assert len(samples) > 24_500
    assert np.abs(timing_errors(samples)[10_000:]).max() < 0.008


def test_rotation_loses_nothing_and_no_trailer_is_taken_for_samples(tmp_path):
    samples = Rig(tmp_path, "rotate@8", "rotate@16", "rotate@24").run(0, 32)
    assert jumps(samples) == []
    assert np.abs(timing_errors(samples)).max() < 0.04
    assert len(samples) > 31_500


def test_a_recording_that_crashed_is_left_for_the_next(tmp_path):
    samples = Rig(tmp_path, "crash", "rotate@8").run(0, 16)
    assert jumps(samples) == [(8, 0)]
    assert samples.values[-1, 0] > 0.157


def test_a_pause_is_a_jump_in_time(tmp_path):
    samples = Rig(tmp_path, "pause@10+7").run(0, 30)
    assert jumps(samples) == [(10, 7)]
    assert np.mean(np.abs(timing_errors(samples)) > 0.04) < 0.003  # what WinDaq had not yet written when it paused


@pytest.mark.parametrize("faults", [[], ["rotate@20"]], ids=str)
def test_after_a_restart_it_goes_on_where_the_node_had_come_to(tmp_path, faults):
    rig = Rig(tmp_path, *faults)
    reached = int(rig.run(0, 15).times[-1]) + 10**6
    rig.run(15, 30, reading=False)
    rig.restart(reached)
    samples = rig.run(30, 35)
    assert jumps(samples) == []
    assert np.abs(timing_errors(samples)).max() < 0.04
    assert all(block.synchronized for block in rig.blocks)


def test_a_restart_just_after_a_rotation_does_not_give_the_new_file_twice(tmp_path):
    rig = Rig(tmp_path, "rotate@11")
    rig.restart(int(rig.run(0, 15).times[-1]) + 10**6)
    steps = np.diff(100 * rig.run(15, 20).values[:, 0])
    assert np.abs(steps).max() < 0.04  # s, by which a new file's times are still settling


def test_a_pause_while_the_node_was_down_makes_the_backlogs_times_unsure(tmp_path):
    rig = Rig(tmp_path, "pause@20+5")
    reached = int(rig.run(0, 15).times[-1])
    rig.run(15, 30, reading=False)
    rig.restart(reached)
    rig.run(30, 35)
    assert max(np.abs(timing_errors(block)).max() for block in rig.blocks if block.synchronized) < 0.04
    assert rig.blocks[-1].synchronized


@pytest.mark.parametrize(("turns", "sectors"), [(5, 5), (20, 10), (20, 20), (1, 2)])
def test_turns_that_slide_slowly_against_the_writes_do_not_bend_the_clock(tmp_path, turns, sectors):
    sector = 0.0512 / (1 + 50e-6)  # s of scans in one write of the emulator
    rig, written, polled, polls = Rig(tmp_path), 0.0, 0.1, 0
    rig.recorder.due(0)
    for time in np.arange(0, 48, 0.012).tolist():
        if time >= written + 0.001:
            rig.recorder.due(written + 0.001)
            written += sectors * sector
        if (due := time >= polled) or rig.source.should_poll_fast(moment(time).steady):
            rig.poll(time)
            polled, polls = polled + due * 1.002 * turns * sector, polls + 1
    assert np.abs(np.concatenate([timing_errors(block) for block in rig.blocks])[10_000:]).max() < 0.02
    assert polls < 48 / 0.012 / 2


@pytest.mark.parametrize("error", [OSError, DeviceError, InputError])
def test_a_files_last_scans_are_kept_if_the_next_cannot_be_opened_at_once(tmp_path, monkeypatch, error):
    rig = Rig(tmp_path, "rotate@3")
    rig.run(0, 2)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "glob", Mock(side_effect=error("the share is away")))
        for time in ticks(2, 4, 0.05):
            rig.recorder.due(time)
            with suppress(OSError, DeviceError):
                rig.blocks += rig.source.poll_file(moment(time))
    samples = rig.run(4, 6)
    assert jumps(samples) == []
    assert samples.values[-1, 0] > 0.057
