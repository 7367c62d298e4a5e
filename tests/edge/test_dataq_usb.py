"""A USB stream that is shifted, and the real signals that must not be taken for one."""

import logging
import threading
from collections import Counter
from contextlib import closing

import numpy as np
import pytest

from spanwatch_edge.settings import DataqSettings
from spanwatch_edge.sources.dataq.framing import ContinuityFramer, MarkerFramer
from spanwatch_edge.sources.dataq.joint_failure import JointFailure
from spanwatch_edge.sources.dataq.session import MarkerTrial, SerialSession
from spanwatch_edge.sources.dataq.source import Dataq
from spanwatch_edge.sources.errors import DeviceError
from spanwatch_edge.sources.source import Start
from spanwatch_edge.timing.host_clock import now
from spanwatch_workbench.emulators import dataq, serving
from spanwatch_workbench.emulators.playback import Faults, Playback
from support.cluster import eventually
from support.instruments import DataqRig, collect, moment, ramp, ticks, timing_errors
from support.sites import ONE_SPAN, site_of

INPUTS = {"a": 1, "b": 2, "c": 3}
LEVELS = np.array([0.5, -0.2, 0.05])  # V
NOISE = 0.001  # V at most


def steady_inputs():
    times = np.arange(60_000) * 10**6
    values = LEVELS + np.random.default_rng(0).uniform(-NOISE, NOISE, (len(times), 3))
    return Playback([(times, values)], 1000, 1000)


def run(*faults, seconds=7):
    """Run session after session, as the source does. Return the values that came, and each session's failure."""
    emulator = dataq.SerialEmulator(steady_inputs(), Faults.parse(faults, dataq.FAULTS), 0.0)
    trial = MarkerTrial()
    session = None
    blocks = []
    failures = []
    for time in ticks(0, seconds, 0.01):
        session = session or SerialSession(INPUTS, 1000.0, 1.0, Counter()).open(trial)
        try:
            answers = [answer for sent in session.due(moment(time).steady) for answer in emulator.receive(sent, time)]
            blocks += session.receive(answers + emulator.due(time), moment(time))
        except DeviceError as error:
            failures.append(str(error))
            session = None
    return np.concatenate([block.values for block in blocks]), failures


def are_right(values):
    return np.nanmax(np.abs(values - LEVELS)) < 1.1 * NOISE


@pytest.mark.parametrize("instrument", [[], ["no-counter"]], ids=["marker", "no marker"])
@pytest.mark.parametrize("fault", ["stray-nul", "lose-byte@4", "extra-byte@4", "lose-word@4"])
def test_no_shifted_sample_is_given_out_and_the_stream_goes_on(instrument, fault):
    values, failures = run(fault, *instrument)
    assert are_right(values)
    assert len(values) > 5000
    assert sum("has shifted" in failure for failure in failures) == (fault != "stray-nul")


@pytest.mark.parametrize("fault", ["no-counter", "counting"])
def test_an_instrument_that_cannot_give_the_marker_is_read_without_it(fault, caplog):
    values, failures = run(fault, seconds=9)
    assert are_right(values)
    assert len(values) > 5000
    assert len(failures) == 3
    assert "carry no marker" in caplog.text


def through(framer, data, piece=37):
    given = b"".join(framer.add(data[start : start + piece]) for start in range(0, len(data), piece))
    return np.frombuffer(given, "<i2")


def with_marker(words):
    return np.column_stack([words, np.tile([0x7F00, -32_768], (len(words), 1))]).astype("<i2").tobytes()


@pytest.mark.parametrize("levels", [[0], [0, 0, 0], [-32_768, 0, -32_768], [-32_768, -32_768]], ids=str)
@pytest.mark.parametrize(("lost", "extra"), [(1, b""), (2, b""), (0, b"\0"), (0, b"\0\0"), (0, b"\x55")])
def test_the_marker_shows_a_shift_in_the_scan_that_it_hits_whatever_the_inputs_read(levels, lost, extra):
    words = levels + np.random.default_rng(1).integers(0, 3, (40, len(levels))) * np.equal(levels, 0)
    data = with_marker(words)
    scan = len(data) // len(words)
    for place in range(20 * scan, 21 * scan):
        framer = MarkerFramer(len(levels), 3)
        given = through(framer, data[:place] + extra + data[place + lost :])
        assert framer.is_shifted
        assert 20 * len(levels) <= len(given) <= 21 * len(levels)
        assert np.array_equal(given, words.ravel()[: len(given)])


def test_a_nul_that_comes_only_with_the_first_scan_is_dropped():
    words = np.arange(90).reshape(30, 3)
    assert np.array_equal(through(MarkerFramer(3, 3), b"\0" + with_marker(words)), words.ravel())


def test_without_a_marker_a_stream_that_is_shifted_from_its_first_byte_gives_nothing():
    words = np.random.default_rng(2).normal([9000, -300, 40], 5, (100, 3)).astype("<i2")
    framer = ContinuityFramer(3)
    assert not len(through(framer, b"\0" + words.tobytes()))
    assert framer.is_shifted


@pytest.mark.parametrize("channels", [1, 2, 5])
@pytest.mark.parametrize("kind", ["earthquake", "noise", "open input", "steps", "dead"])
def test_no_real_signal_is_taken_for_a_shift(kind, channels):
    random = np.random.default_rng(3)
    time = np.arange(20_000)[:, None] / 1000
    words = random.normal(0, 3, (len(time), channels))
    if kind == "earthquake":
        words += 60_000 * (time > 5) * np.sin(2 * np.pi * random.uniform(1, 200, channels) * time)
    elif kind == "noise":
        words *= 10 ** (time / 4)
    elif kind == "open input":
        words[:, :1] = -30_000 + 9000 * np.sin(2 * np.pi * 50 * time)
    elif kind == "steps":
        words += np.repeat(random.uniform(-30_000, 30_000, (20, channels)), 1000, axis=0)
    else:
        words[:] = -32_768
    words = np.clip(words, -32_768, 32_767).astype("<i2")
    for framer, data in (MarkerFramer(channels, 3), with_marker(words)), (ContinuityFramer(channels), words.tobytes()):
        assert len(through(framer, data, 4001)) >= words.size - 14 * channels
        assert not framer.is_shifted


def restarts(has_marker, *spells):
    """The seconds at which a restart is asked for, if the channels have each spell's states for its seconds."""
    failure = JointFailure()
    states = [each.split() for seconds, each in spells for _ in range(seconds)]
    return [second for second, each in enumerate(states) if failure.calls_for_restart(each, has_marker, second)]


def test_channels_that_fail_together_restart_the_stream_once_for_each_failure():
    well = "ok ok ok"
    assert restarts(False, (9, well), (1, "jump jump ok"), (40, well), (1, "jump spiking jump")) == [9, 50]
    assert restarts(True, (9, well), (9, "jump lost-gravity ok")) == [14]
    assert restarts(False, (9, "flat clipped ok"), (2, "silent silent silent"), (3600, "flat clipped ok")) == [5]
    assert restarts(False, *[(1, "jump jump jump"), (5, well)] * 100) == [0]


def test_a_heavy_vehicle_or_one_bad_channel_restarts_nothing():
    assert restarts(False, *[(3, "clipped out-of-range clipped"), (40, "ok ok ok")] * 9) == []
    assert restarts(False, (3600, "jump ok")) == []


@pytest.mark.slow
def test_the_source_restarts_a_real_port_when_it_hears_that_its_channels_have_failed(tmp_path, caplog):
    emulator = dataq.SerialEmulator(steady_inputs(), Faults.parse(["stray-nul"], dataq.FAULTS), 0.0)
    site = site_of(ONE_SPAN.replace('unit = "g",', 'unit = "g", scale = 0.2,'))
    settings = DataqSettings(type="dataq", port=tmp_path / "usb", range=1.0, channels={"a1": 1, "a2": 2})
    over = threading.Event()
    with closing(serving.Terminal(tmp_path / "usb")) as line, closing(Dataq(settings, site)) as source:
        elapsed = serving.elapsed_since(now().utc / 1e9)
        thread = threading.Thread(target=serving.serve, args=(emulator, line, elapsed, over.is_set))
        thread.start()
        try:
            source.start(Start(now()))
            (samples,) = eventually(lambda: source.poll(now()))
            assert np.nanmax(np.abs(samples.values - LEVELS[:2])) < 1.1 * NOISE
            for second in range(6):
                source.hear_channel_states({"a1": "jump", "a2": "jump", "s1": "ok"}, moment(second))
            eventually(lambda: "failed together" in caplog.text)
        finally:
            over.set()
            thread.join()


@pytest.mark.parametrize("serial", [False, True])
@pytest.mark.parametrize(
    ("faults", "level", "text"), [([], "INFO", "firmware 1.35"), (["old-firmware"], "WARNING", "firmware 1.34")]
)
def test_the_firmware_is_logged_and_an_old_one_is_warned_of(caplog, serial, faults, level, text):
    caplog.set_level(logging.INFO, "spanwatch_edge")
    collect(DataqRig(ramp(3), INPUTS, faults, serial=serial), 0, 2)
    assert [record.levelname for record in caplog.records if text in record.message] == [level]


@pytest.mark.parametrize("answer", [None, "Command not found", "info 2 beta"])
def test_an_instrument_that_does_not_tell_its_firmware_is_read_all_the_same(caplog, monkeypatch, answer):
    execute = dataq.Instrument.execute
    monkeypatch.setattr(
        dataq.Instrument, "execute", lambda own, text, time: answer if text == "info 2" else execute(own, text, time)
    )
    assert len(collect(DataqRig(ramp(3), INPUTS), 0, 4))
    assert "firmware is unknown" in caplog.text


def plain_rig(rate, has_marker):
    rig = DataqRig(ramp(2), {"a": 1, "b": 2}, serial=True, rate=rate)
    rig.session = SerialSession(*rig._wanted).open(MarkerTrial(has_marker))
    return rig


@pytest.mark.parametrize("has_marker", [True, False])
def test_scans_that_are_held_back_keep_their_times(has_marker):
    rig = plain_rig(100.0, has_marker)
    errors = timing_errors(collect(rig, 0, 8))
    assert rig.session.has_marker == has_marker
    assert abs(np.nanmedian(errors)) < 0.005


@pytest.mark.parametrize("has_marker", [True, False])
def test_a_slow_instrument_is_not_given_up_while_its_first_scans_are_checked(has_marker):
    rig = plain_rig(1.0, has_marker)
    assert sum(len(samples) for time in np.arange(0, 70, 0.05) for samples in rig.step(time)) > 40
