import json
import resource
import subprocess
import sys

import numpy as np
import pytest

from spanwatch.records.tables import RecordTable
from spanwatch_edge.sources.microstrain import aspp
from spanwatch_edge.sources.microstrain.beacon import BeaconClock
from spanwatch_edge.sources.microstrain.packets import BeaconEcho, Decoder, Diagnostics, Discovery, Sweeps
from spanwatch_workbench.emulators import microstrain as emulator
from support.instruments import ZERO, WirelessRig, collect, moment, ramp, timing_errors
from support.sites import shared

INPUTS = {"a": (101, 2), "b": (102, 1)}
SAMPLING = {"low-duty-cycle": 0, "buffered": 1, "synchronized": 2, "burst": 3}


def as_mscl(packet):
    """In the form of the vectors, which give what the vendor's library returned."""
    status = {"t_ns": "host clock", "cal_applied": True, "node_rssi": 999}
    if isinstance(packet, Sweeps):
        return [
            {
                "node": packet.node,
                "tick": (packet.tick + i) % 65_536,
                "t_ns": "host clock" if packet.time is None else packet.time + offset,
                "sampling_type": SAMPLING[packet.sampling],
                "rate_hz": pytest.approx(float(packet.rate)),
                "cal_applied": packet.calibrated,
                "node_rssi": 999 if packet.node_rssi is None else packet.node_rssi,
                "base_rssi": packet.base_rssi,
                "values": [[f"ch{number}", value] for number, value in zip(packet.channels, row, strict=True)],
            }
            for i, (offset, row) in enumerate(zip(packet.offsets(), packet.values.tolist(), strict=True))
        ]
    if isinstance(packet, Diagnostics):
        values = [[f"diagnostic_{name}", value] for name, value in packet.items]
        return [status | {"node": packet.node, "tick": packet.tick, "rate_hz": 1 / packet.interval, "values": values}]
    if isinstance(packet, BeaconEcho):
        return [status | {"values": [["beaconEcho", packet.seconds * 10**9]]}]
    assert isinstance(packet, Discovery)
    fields = {key: value for key, value in vars(packet).items() if value is not None}
    return [fields | {"firmware": "{}.{}.0".format(*packet.firmware)}]


@pytest.mark.parametrize("piece", [1, 7, 10_000])
def test_every_vector_matches_the_vendors_library(piece):
    cases = [
        c for c in json.loads(shared("devices/mscl_vectors.json").read_text())["cases"] if not c.get("do_not_imitate")
    ]
    assert len(cases) > 150
    for case in cases:
        decoder, data = Decoder(), bytes.fromhex(case["hex"])
        found = [
            each
            for i in range(0, len(data), piece)
            for packet in decoder.feed(data[i : i + piece])
            for each in as_mscl(packet)
        ]
        expected = case["sweeps"] + case["discoveries"]
        assert len(found) == len(expected), case["name"]
        assert found == [{key: each[key] for key in own} for own, each in zip(found, expected, strict=True)], case[
            "name"
        ]


def test_commands_are_framed_as_the_vendors_library_frames_them():
    exchanges = json.loads(shared("devices/mscl_vectors.json").read_text())["commands"]
    sent = {data for exchange in exchanges for side, data in exchange["wire"] if side == "host"}
    for version in (1, 3):
        for payload in (b"\xbe\xad", b"\xbe\xac" + (1_700_000_000).to_bytes(4)):
            assert aspp.base_command(version, payload).hex() in sent


MSCL = """
import json, sys, time, mscl
for _ in range(600):
    try:
        base = mscl.BaseStation(mscl.Connection.TcpIp("127.0.0.1", int(sys.argv[1])))
        break
    except mscl.Error:
        time.sleep(0.1)
base.timeout(5000)
answered, sweeps = base.ping(), []
while len(sweeps) < 600:
    sweeps += [s for s in base.getData(100) if s.samplingType() == 2]
print(json.dumps([answered, [[s.nodeAddress(), s.tick(), s.timestamp().nanoseconds(), [p.as_float() for p in s.data()]]
for s in sweeps]]))
"""


@pytest.mark.parametrize("framing", [1, 2, 3])
@pytest.mark.slow
def test_the_vendors_library_reads_our_emulator(cluster, tmp_path, framing):
    pytest.importorskip("mscl", reason="pymscl has wheels for a few platforms only")
    values = np.random.default_rng(0).normal(size=(128 * 120, 4)).astype(np.float32).astype(float)
    with (tmp_path / "record.csv").open("w") as file:
        RecordTable(file, list("abcd")).write(np.arange(len(values)) * 7_812_500, values)
    port = cluster.reserve_port()
    options = ["--listen", f"127.0.0.1:{port}", "--device-rate", "128", "--framing", str(framing)]
    cluster.start("base", "emulate", "microstrain", tmp_path / "record.csv", *options)

    def limit():  # it can grow without end on a packet that it misreads
        resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))

    done = subprocess.run(
        [sys.executable, "-c", MSCL, str(port)], capture_output=True, timeout=100, preexec_fn=limit, check=True
    )
    answered, sweeps = json.loads(done.stdout)
    assert answered
    for node, tick, time, found in sweeps:
        assert found == values[tick, slice(3) if node == 101 else slice(3, 4)].tolist()
        assert time - sweeps[0][2] == (tick - sweeps[0][1]) * 7_812_500


@pytest.mark.parametrize("framing", [1, 2, 3])
def test_late_repeated_and_overtaken_packets_among_noise_give_every_sample_once(framing):
    rig = WirelessRig(ramp(4), INPUTS, ["late", "repeat", "reorder@1+30", "noise", "low-battery"], framing=framing)
    samples = collect(rig, 0, 20)
    np.testing.assert_allclose(np.diff(100 * samples.values[:, 0]), 1 / 128, atol=1e-5)
    assert np.abs(timing_errors(samples)).max() < 0.001
    assert rig.counts["bad_bytes"] > 0 < rig.counts["repeated_packets"]
    assert rig.session.nodes[102].status == {"rssi": -52, "state": 2, "lowBatteryFlag": 1, "internalTemp": 12}


def test_a_lost_packet_is_a_gap_that_is_counted():
    rig = WirelessRig(ramp(1), {"a": (101, 1)}, ["lose@2+10"])
    steps = np.rint(np.diff(collect(rig, 0, 20).times) * 128e-9)
    assert (steps - 1).sum() == rig.counts["lost_samples"] > 0


def test_a_base_whose_clock_is_wrong_and_drifts_is_put_right():
    samples = collect(WirelessRig(ramp(4), INPUTS, ["late"], drift=200e-6, zero=ZERO - 77 * 10**9), 0, 90)
    assert np.abs(timing_errors(samples)[4000:]).max() < 0.001
    assert samples.synchronized


@pytest.mark.parametrize(("error", "trusted"), [(0, True), (5000, False), (-(10**9), False)])
def test_a_base_that_answers_nothing_is_believed_unless_it_cannot_be_right(error, trusted):
    samples = collect(WirelessRig(ramp(4), INPUTS, ["mute"], zero=ZERO + error * 10**9), 0, 40)
    assert samples.synchronized == trusted
    assert np.abs(timing_errors(samples)[-500:]).max() < 0.02


def test_the_beacon_is_started_only_on_request():
    with pytest.raises(IndexError):
        collect(WirelessRig(ramp(4), INPUTS, ["beacon-off"]), 0, 5)
    assert (
        np.abs(timing_errors(collect(WirelessRig(ramp(4), INPUTS, ["beacon-off"], beacon=True), 0, 9))[-500:]).max()
        < 0.002
    )


def test_nodes_that_are_not_synchronized_are_timed_by_their_arrival():
    session, blocks = WirelessRig(ramp(1), {"a": (101, 1)}).session, []
    for i in (*range(100), *range(103, 200)):
        payload = bytes([2, 1, 108, 2]) + ((65_500 + i) % 65_536).to_bytes(2) + np.array(i / 3200, ">f4").tobytes()
        blocks += session.receive(
            aspp.Frame(1, 7, 0x04, 101, payload, 0, -50).encode(), moment(i / 32 + 0.001 * (i % 4))
        )
    assert len(blocks) == 197
    assert max(abs(timing_errors(block)[0]) for block in blocks) < 0.002


@pytest.mark.parametrize("faults", [[], ["mute"]])
@pytest.mark.parametrize("when", [0.001, 5])
def test_a_packet_stamped_hours_ahead_costs_that_packet_alone(faults, when):
    rig = WirelessRig(ramp(1), {"a": (101, 1)}, [f"wild-stamp@{when}", *faults])
    samples = collect(rig, 0, 12)
    assert np.abs(timing_errors(samples)).max() < 0.01
    assert samples.synchronized
    assert len(samples) > 11.8 * 128 - 8
    assert rig.counts["wild_stamps"] == 1


def test_one_wild_answer_of_the_base_moves_no_sample_and_two_move_all():
    beacon = BeaconClock()
    stamp = np.array([ZERO + 9 * 10**9])
    for second in range(8):
        beacon.observe_answer(ZERO + second * 10**9, moment(second))
    beacon.observe_answer(ZERO + 7208 * 10**9, moment(8))
    assert beacon.utc(stamp) == pytest.approx(stamp, abs=10**6)
    beacon.observe_answer(ZERO + 7209 * 10**9, moment(9))
    assert beacon.utc(stamp + 7200 * 10**9) == pytest.approx(stamp, abs=10**6)


@pytest.mark.parametrize("faults", [[], ["mute"]])
def test_buffered_samples_keep_their_times_however_slowly_they_drain(faults, monkeypatch):
    monkeypatch.setattr(emulator, "_DRAINING", (1.05,))
    rig = WirelessRig(ramp(1), {"a": (101, 1)}, ["outage@12+40", *faults], rate=32.0)
    samples = collect(rig, 0, 90)
    assert len(samples) > 50 * 32
    assert np.abs(timing_errors(samples)).max() < 0.01
    assert samples.synchronized
    assert not rig.counts["lost_samples"]


def test_counts_are_refused_without_a_scale_and_a_scale_on_calibrated_values_is_warned_of(caplog):
    inputs = {"a": (101, 1), "b": (101, 2)}
    rig = WirelessRig(ramp(2), inputs, ["counts"], scaled={"b"})
    assert collect(rig, 0, 2).channels == ("b",)
    assert rig.session.refused == ["a"]
    assert "node 101 sends counts, so a cannot be used" in caplog.text
    assert "calibrated values" not in caplog.text

    rig = WirelessRig(ramp(2), inputs, scaled={"b"})
    assert collect(rig, 0, 2).channels == ("a", "b")
    assert "sends calibrated values, but the site gives a `scale` for b" in caplog.text


@pytest.mark.parametrize(("fault", "framing"), [("bursts", 1), ("bursts", 3), ("lose", 3)])
def test_a_node_that_samples_in_bursts_is_named(fault, framing, caplog):
    rig = WirelessRig(ramp(1), {"a": (101, 1)}, [fault], framing=framing)
    collect(rig, 0, 15)
    assert caplog.text.count("node 101 samples in bursts") == (fault == "bursts")
    assert bool(rig.counts["lost_samples"]) == (fault == "lose")


def test_buffered_samples_from_before_a_step_of_the_hosts_clock_are_not_moved_by_it():
    rig = WirelessRig(ramp(1), {"a": (101, 1)}, ["outage@5+10"])
    collect(rig, 0, 10)
    samples = collect(rig, 10, 25, step=2)
    assert 100 * samples.values[0, 0] == pytest.approx(10, abs=0.05)
    np.testing.assert_allclose(timing_errors(samples), 2, atol=0.01)
