import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spanwatch_edge.sources.dataq import protocol as dataq
from spanwatch_edge.sources.dataq.protocol import Command, Data, Reply
from spanwatch_edge.sources.errors import DeviceError
from support.instruments import DataqRig, collect, moment, ramp, timing_errors
from support.sites import shared

INPUTS = {"a": 1, "b": 3, "c": 2}


def taken(scans, count, words):
    scans.add(count, words)
    return scans.take()


@pytest.mark.parametrize(("name", "channels", "rate"), [("capture", 1, 600), ("ethernetpacket", 8, 15)])
def test_real_captures_decode(name, channels, rate):
    lines = [json.loads(line) for line in shared(f"devices/dataq-ethernet/{name}.jsonl").read_text().splitlines()]
    packets = [(line["t"], dataq.decode_packet(bytes.fromhex(line["payload_hex"]))) for line in lines]
    assert [packet.encode().hex() for _, packet in packets if not isinstance(packet, Command)] == [
        line["payload_hex"] for line in lines if line["src_port"] == dataq.PORT
    ]
    texts = [packet.text for _, packet in packets if isinstance(packet, Command) and packet.code == dataq.Code.TEXT]
    assert [packet.text for _, packet in packets if isinstance(packet, Reply)][: len(texts) + 1] == [
        "connected",
        *texts,
    ]
    scans, data = dataq.Scans(channels, 10**6), [(time, packet) for time, packet in packets if isinstance(packet, Data)]
    found = np.concatenate([taken(scans, packet.count, packet.words) for _, packet in data])
    assert np.isfinite(found[-8 * len(data) // channels :]).all()
    assert 8 * (len(data) - 1) / channels / (data[-1][0] - data[0][0]) == pytest.approx(rate, rel=0.01)


@pytest.mark.parametrize("channels", [1, 5, 8])
@pytest.mark.parametrize("rate", [1, 100, 1000, 1024, 20_000])
def test_the_divisors_give_the_rate_within_the_converters_reach(rate, channels):
    srate, dec, deca = dataq.divisors(rate, channels)
    assert dataq.DIVIDEND / (srate * dec * deca) == pytest.approx(rate, rel=1e-4)
    assert 375 * channels <= srate <= 65_535
    assert 1 <= dec <= 512


@given(st.randoms(use_true_random=False), st.integers(1, 8), st.sampled_from([0, 2**32 - 300]))
def test_words_keep_their_place_whatever_befalls_the_packets(rng, channels, start):
    start -= start % channels
    packets = [(start + i, np.arange(i, i + 8, dtype="<i2").tobytes()) for i in range(0, 800, 8)]
    first, *others = packets
    others = [packet for packet in others for _ in range(rng.choice([1, 1, 1, 0, 2]))]
    for i in range(0, len(others) - 1, rng.randint(3, 9)):
        others[i : i + 2] = others[i + 1], others[i]
    scans = dataq.Scans(channels, 10**5)
    words = np.concatenate([taken(scans, count % 2**32, data) for count, data in (first, *others)]).ravel()
    assert np.array_equal(words[~np.isnan(words)], np.flatnonzero(~np.isnan(words)))
    assert np.isfinite(words).sum() >= 8 * len(dict(others)) - 40


@pytest.mark.parametrize("serial", [False, True])
@pytest.mark.slow
def test_a_fast_clock_is_followed(serial):
    rig = DataqRig(ramp(3), INPUTS, drift=300e-6, serial=serial)
    rig.step(0)
    samples = collect(rig, 0, 90)
    assert np.abs(timing_errors(samples)[25_000:]).max() < 0.002  # most of this is the converter's step
    assert rig.session.stamper.clock.drift == pytest.approx(300e-6, abs=20e-6)


def test_lost_repeated_and_overtaken_packets_and_the_counts_wrap_leave_only_the_lost_samples_missing():
    rig = DataqRig(ramp(3), INPUTS, ["lose@5+3", "repeat", "reorder@10+5", "wrap"])
    samples = collect(rig, 0, 20)
    assert np.isnan(samples.values[10:]).sum() == rig.counts["lost_samples"] > 0
    assert rig.counts["repeated_packets"] > 0
    assert np.nanmax(np.abs(timing_errors(samples)[3000:])) < 0.004
    assert samples.times[-1] - samples.times[0] > 19.8e9


@pytest.mark.parametrize("serial", [False, True])
@pytest.mark.parametrize(
    ("fault", "message"), [("overflow@3", "overflow"), ("silence@3+9", "stopped"), ("half-rate@0+5", "lower the rate")]
)
def test_a_failure_is_named_and_a_new_session_recovers(serial, fault, message):
    rig = DataqRig(ramp(3), INPUTS, [fault], serial=serial)
    with pytest.raises(DeviceError, match=message):
        collect(rig, 0, 10)
    rig.connect()
    assert np.abs(timing_errors(collect(rig, 20, 25))[2000:]).max() < 0.004


def test_a_range_that_the_model_lacks_is_named():
    with pytest.raises(DeviceError, match="no range of 50 V"):
        collect(DataqRig(ramp(3), INPUTS, full_scale=50.0), 0, 1)


def test_the_end_of_the_range_is_marked():
    assert np.isposinf(collect(DataqRig(ramp(3), INPUTS, full_scale=0.2), 21, 24).values[10:]).all()


@pytest.mark.parametrize("step", [3600, -3600, 0.2])
def test_a_step_of_the_hosts_clock_is_followed_at_once(step):
    rig = DataqRig(ramp(3), INPUTS)
    collect(rig, 0, 10)
    assert np.abs(timing_errors(collect(rig, 10, 12, step=step)) - step).max() < 0.004


def test_packets_that_waited_through_a_stall_of_the_node_are_no_silence():
    rig = DataqRig(ramp(3), INPUTS)
    collect(rig, 0, 5)
    assert rig.session.receive(rig.waiting + rig.emulator.due(5.5), moment(5.5))
    assert rig.session.due(moment(9).steady)  # its keep-alive
    with pytest.raises(DeviceError, match="stopped"):
        rig.session.due(moment(12).steady)


def test_scans_that_came_with_the_word_of_an_overflow_are_kept():
    rig = DataqRig(ramp(3), INPUTS, ["overflow@5.2"])
    collect(rig, 0, 5)
    (last,) = rig.session.receive(rig.waiting + rig.emulator.due(5.19) + rig.emulator.due(5.21), moment(5.21))
    assert 100 * last.values[-1, 0] > 5.17
    with pytest.raises(DeviceError, match="overflow"):
        rig.session.due(moment(5.21).steady)
