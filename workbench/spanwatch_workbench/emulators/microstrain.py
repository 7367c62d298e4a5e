"""A MicroStrain base station with synchronized nodes. Node 101 has the record's first three columns, and so on."""

import heapq
import struct
from collections import deque
from typing import NamedTuple

import numpy as np

from spanwatch.errors import InputError
from spanwatch.grid import SECOND
from spanwatch.numerics.arrays import Floats
from spanwatch_edge.sources.microstrain import aspp
from spanwatch_edge.sources.microstrain import packets as microstrain
from spanwatch_edge.sources.microstrain.aspp import Frame
from spanwatch_workbench.emulators.playback import Faults, FaultyNetwork, Playback

FAULTS = (
    "lose",
    "repeat",
    "reorder",
    "late",
    "noise",
    "silence",
    "mute",
    "beacon-off",
    "low-battery",
    "outage",
    "wild-stamp",
    "counts",
    "bursts",
)
FIRST_NODE = 101
CHANNELS_PER_NODE = 3
_SAMPLE_BYTES = 96  # in a packet
_VALUE_BYTES = 4  # a float32
_FEWEST_PACKETS = 4  # a second, from each node whose rate allows it
_MODEL = 63_083_300  # SG-Link-200
_SLOTS = 7  # in a second, among which late nodes are spread
_DIAGNOSTIC_INTERVAL = 5  # s
_TEMPERATURE = 12  # °C
_SAMPLING = 2  # a node's state
_NODE_RSSI = -45  # dBm
_BASE_RSSI = -50  # dBm, less the last digit of the node's address, so that nodes differ
_FOR_HOST_ASPP1 = 0x07  # the delivery flag
_FOR_HOST = 0x08  # the same in ASPP 2 and 3
_NOISE = np.array([0xAA, 0xAB, 0xAC, 0, 7, 255], np.uint8)  # bytes that look like the start of a frame
_NOISE_BYTES = 5  # after each packet
_DRAINING = (3.0, 2.25, 1.5)  # times as fast as they sample, at which nodes in turn empty their buffers
_WILD = 7200 * SECOND  # by which a wild stamp is ahead
_UNCALIBRATED_FLOAT = 8  # the data type of counts, which are the record's values as they stand
_BURST_EVERY = 4.0  # s, of which a node in bursts samples the first half

# The ids of diagnostic items.
_STATE = 0x00
_LOW_BATTERY = 0x03
_INTERNAL_TEMPERATURE = 0x09

# Commands to the base, beside those for its beacon.
_PING = b"\x00\x01"
_READ_EEPROM = b"\x00\x73"
_WRITE_EEPROM = b"\x00\x78"
_BEACON_OFF = 0xFFFFFFFF  # in place of the second at which to start it

_EEPROM = {  # by location: what the vendor's library reads of a base
    108: 0x0600,  # the firmware's version, in two words
    110: 0xA000,
    124: 0x0108,  # ASPP 1.8, for LXRS
    126: 0x0300,  # ASPP 3.0, for LXRS+
    46: 6307,  # the model and its option: a WSDA-200-USB
    48: 2040,
    90: 15,  # the radio channel
}
_PROTOCOL_LOCATION = 1024  # holds 0 for LXRS, and 1 for LXRS+
_UNSET = 0xFFFF  # what any other location holds


class _Packet(NamedTuple):
    sweep: int  # the number of its first
    node: int
    frame: bytes


class BaseEmulator:
    """This is the base station, whose nodes sample at `rate` Hz and send in version `framing` of ASPP.

    Times are seconds of the record, whose start the base's clock takes for `zero`, in ns since 1970. `drift` is how
    much faster that clock runs.
    """

    def __init__(self, playback: Playback, faults: Faults, drift: float, rate: float, framing: int, zero: int) -> None:
        codes = {float(hertz): code for code, hertz in microstrain.RATES.items()}
        if rate not in codes:
            raise InputError(f"--device-rate: a wireless node has no rate of {rate:g} Hz; choose a power of two")
        self._playback = playback
        self._faults = faults
        self._pace = 1 + drift
        self._rate = rate
        self._code = codes[rate]
        self._framing = framing
        self._zero = zero
        self._parser = aspp.FrameParser(commands=True)
        self._network = FaultyNetwork(faults)
        self._eeprom = _EEPROM | {_PROTOCOL_LOCATION: int(framing == 3)}
        self._beacon = not faults.active("beacon-off", 0)
        most_sweeps = _SAMPLE_BYTES // (_VALUE_BYTES * CHANNELS_PER_NODE)
        self._per_packet = max(min(most_sweeps, int(rate // _FEWEST_PACKETS)), 1)  # sweeps
        self._sweep: int | None = None  # the next to be sent
        self._reported = -1  # the number of the last diagnostic report
        self._on_the_air: list[tuple[float, int, int, bytes]] = []  # a heap of (arrival in s, sweep, node, packet)
        self._rng = np.random.default_rng(0)
        self._last_arrival: dict[int, float] = {}  # when each node's last packet arrives
        self._buffers: dict[int, deque[_Packet]] = {}  # of the nodes that have a backlog
        self._drained: dict[int, float] = {}  # s, up to which each of those has used its slots
        self._last_packed = 0.0  # s
        self._unsampled = 0  # sweeps that fell between bursts

    def _frame(self, kind: int, address: int, payload: bytes, version: int | None = None) -> bytes:
        version = version or self._framing
        flag = _FOR_HOST_ASPP1 if version == 1 else _FOR_HOST
        strengths = (0, 0) if address == aspp.BASE else (_NODE_RSSI, _BASE_RSSI - address % 10)
        return Frame(version, flag, kind, address, payload, *strengths).encode()

    def receive(self, data: bytes, time: float) -> list[bytes]:
        """Take the host's bytes at `time`, and return the answers to its commands."""
        if self._faults.active("silence", time) or self._faults.active("mute", time):
            return []
        commands = [
            frame for frame in self._parser.feed(data) if (frame.kind, frame.address) == (aspp.COMMAND, aspp.BASE)
        ]
        answers = [(frame.version, self._answer(frame.payload, time)) for frame in commands]
        return [self._frame(aspp.SUCCESS, aspp.BASE, answer, version) for version, answer in answers if answer]

    def _answer(self, command: bytes, time: float) -> bytes | None:
        word = command[:2]
        argument = int.from_bytes(command[2:])
        elapsed = round(time * self._pace * SECOND)  # ns by the base's clock
        if word == _READ_EEPROM:
            return command + self._eeprom.get(argument, _UNSET).to_bytes(2)
        if word == microstrain.BEACON_STATUS:
            seconds, nanoseconds = divmod(self._zero + elapsed, SECOND)
            return command + struct.pack(">BII", self._beacon, seconds, nanoseconds)
        if word == microstrain.BEACON and len(command) == 6:
            on = argument != _BEACON_OFF
            if on and argument:
                self._zero = argument * SECOND - elapsed
            self._beacon = on
        return command if word in (_PING, _WRITE_EEPROM, microstrain.BEACON) else None

    def due(self, time: float) -> list[bytes]:
        """Return the frames that the base passes on from its nodes by `time`."""
        made = int(time * self._pace * self._rate) + 1
        if self._sweep is None:
            self._sweep = max(made - self._per_packet, 0)
        count = (made - self._sweep) // self._per_packet * self._per_packet
        values = self._playback.at((self._sweep + np.arange(count)) / (self._rate * self._pace))
        if self._beacon:
            for row in range(0, len(values), self._per_packet):
                sweeps = values[row : row + self._per_packet]
                if self._faults.active("bursts", time) and time % _BURST_EVERY > _BURST_EVERY / 2:
                    self._unsampled += len(sweeps)
                    continue
                for node, column in enumerate(range(0, values.shape[1], CHANNELS_PER_NODE), FIRST_NODE):
                    self._transmit(node, self._sweep + row, sweeps[:, column : column + CHANNELS_PER_NODE], time)
        self._sweep += count
        self._drain(time)

        sent = self._diagnostics(time)
        while self._on_the_air and self._on_the_air[0][0] <= time:
            *_, packet = heapq.heappop(self._on_the_air)
            sent += self._network.transmit(packet, time)
            if self._faults.active("noise", time):
                sent.append(self._rng.choice(_NOISE, _NOISE_BYTES).tobytes())
        return [] if self._faults.active("silence", time) else sent

    def _transmit(self, node: int, sweep: int, values: Floats, time: float) -> None:
        """Put a packet on the air with `values`, shape (sweeps, channels), from sweep number `sweep` on."""
        stamp = self._zero + round(sweep * SECOND / self._rate)
        if self._faults.begun("wild-stamp", self._last_packed, time):
            stamp += _WILD
        self._last_packed = time
        mask = 2 ** values.shape[1] - 1
        tick = (sweep - self._unsampled) % microstrain.TICK_WRAP
        data_type = _UNCALIBRATED_FLOAT if self._faults.active("counts", time) else microstrain.CALIBRATED_FLOAT
        if self._framing == 3:
            head = struct.pack(">IHBBHQ", _MODEL, mask, self._code, data_type, tick, stamp)
        else:
            mode = microstrain.BURST if self._faults.active("bursts", time) else microstrain.CONTINUOUS
            head = struct.pack(">HBBHII", mask, self._code, 16 * mode + data_type, tick, *divmod(stamp, SECOND))
        packet = _Packet(
            sweep, node, self._frame(microstrain.Kind.SYNC_V2, node, head + values.astype(">f4").tobytes())
        )
        if node in self._buffers or self._faults.active("outage", time):
            self._buffers.setdefault(node, deque()).append(packet)
            self._drained.setdefault(node, time)
        else:
            self._send(packet, time)

    def _drain(self, time: float) -> None:
        """Let each node send from its buffer, oldest first and at its own pace, unless the radio is out."""
        for node, buffer in list(self._buffers.items()):
            if self._faults.active("outage", time):
                self._drained[node] = time
            interval = self._per_packet / self._rate / _DRAINING[(node - FIRST_NODE) % len(_DRAINING)]
            while buffer and self._drained[node] + interval <= time:
                self._drained[node] += interval
                self._send(buffer.popleft(), time)
            if not buffer:
                del self._buffers[node]
                del self._drained[node]

    def _send(self, packet: _Packet, time: float) -> None:
        slot = time
        if self._faults.active("late", time):  # a late node sends all that it has in its slot, once a second
            phase = packet.node % _SLOTS / _SLOTS
            slot = np.ceil(time - phase) + phase
        self._last_arrival[packet.node] = max(self._last_arrival.get(packet.node, 0), slot)
        heapq.heappush(self._on_the_air, (self._last_arrival[packet.node], *packet))

    def _diagnostics(self, time: float) -> list[bytes]:
        number = int(time // _DIAGNOSTIC_INTERVAL)
        if number == self._reported:
            return []
        self._reported = number
        payload = struct.pack(">HH", _DIAGNOSTIC_INTERVAL, number % 65_535 + 1)  # the vendor's library drops a 0
        items = {
            _STATE: _SAMPLING,
            _LOW_BATTERY: int(self._faults.active("low-battery", time)),
            _INTERNAL_TEMPERATURE: _TEMPERATURE,
        }
        for item, value in items.items():
            payload += bytes([2, item, value])  # the length counts the id and the value
        version = 1 if self._framing == 2 else self._framing  # diagnostics come in ASPP 1 or 3
        return [self._frame(microstrain.Kind.DIAGNOSTIC, node, payload, version) for node in self._last_arrival]
