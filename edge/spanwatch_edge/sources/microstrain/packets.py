"""What the frames from a MicroStrain base station hold."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction
from typing import Literal, NamedTuple

import numpy as np

from spanwatch.grid import LATEST, SECOND
from spanwatch.numerics.arrays import Floats
from spanwatch_edge.sources.microstrain.aspp import BASE, SUCCESS, Frame, FrameParser

BEACON = b"\xbe\xac"  # the command that starts the beacon at the second that follows it
BEACON_STATUS = b"\xbe\xad"  # the command that asks whether the beacon is on, and for its time
TICK_WRAP = 2**16  # sweeps, after which a node's tick starts again


class Kind(IntEnum):
    """These are the packet types that are read here. LDC is low duty cycle, in which sweeps carry no time."""

    DISCOVERY_V1 = 0x00
    LDC_V1 = 0x04
    SYNC_V1_ALIAS = 0x09  # the vendor's library reads it as SYNC_V1 if its mode is continuous
    SYNC_V1 = 0x0A
    BUFFERED_LDC_V1 = 0x0D
    BEACON_ECHO = 0x10
    DIAGNOSTIC = 0x11
    LDC_V2 = 0x14
    DISCOVERY_V4 = 0x16
    DISCOVERY_V2 = 0x17
    DISCOVERY_V3 = 0x18
    SYNC_V2 = 0x1A
    DISCOVERY_V5 = 0x1C
    BUFFERED_LDC_V2 = 0x1D


_SYNCHRONIZED = (Kind.SYNC_V1, Kind.SYNC_V1_ALIAS, Kind.SYNC_V2)
_BUFFERED = (Kind.BUFFERED_LDC_V1, Kind.BUFFERED_LDC_V2)
_SWEEPS_V1 = (Kind.SYNC_V1, Kind.SYNC_V1_ALIAS, Kind.LDC_V1, Kind.BUFFERED_LDC_V1)
_SWEEPS_V2 = (Kind.SYNC_V2, Kind.LDC_V2, Kind.BUFFERED_LDC_V2)
_ANY_MODE = (Kind.SYNC_V1, Kind.SYNC_V2, Kind.LDC_V2)  # the others are valid in continuous mode only

# Sampling modes. The legacy one is read as continuous.
_LEGACY = 0
BURST = 1
CONTINUOUS = 2

# What comes before the samples. Each has a channel mask, a rate code, a data type and a tick, in that order.
_HEADER_V1 = struct.Struct(">BBBBH")  # the mode comes first
_HEADER_V2 = struct.Struct(">HBBH")  # the mode is in the upper four bits of the data type
_HEADER_ASPP3 = struct.Struct(">4xHBBH")  # the model comes first, and there is no mode
# A synchronized packet's time follows that.
_TIME = struct.Struct(">II")  # s since 1970, and ns
_TIME_ASPP3 = struct.Struct(">Q")  # ns since 1970

_DISCOVERY_SIZES: dict[int, int] = {  # bytes of the payload
    Kind.DISCOVERY_V2: 15,
    Kind.DISCOVERY_V3: 17,
    Kind.DISCOVERY_V4: 21,
    Kind.DISCOVERY_V5: 27,
}
_FOREIGN_BEACON = 1  # the kind of echo that tells of another base
_MOST_CHANNELS = 16  # of a node: one for each bit of the mask
_MOST_REMEMBERED = 1000  # payloads that are kept to tell repeats by, so that noise cannot fill the memory

RATES: dict[int, Fraction] = {  # Hz, by code
    **{code: Fraction(2 ** (113 - code)) for code in range(100, 114)},
    **{code: Fraction(1, seconds) for code, seconds in enumerate((2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600), 114)},
    **{code: Fraction(hertz) for code, hertz in enumerate((300, 800, 1600, 3200), 46)},
    **{code: Fraction(hertz) for code, hertz in enumerate((12_500, 25_000, 62_500, 78_125), 55)},
    **{code: Fraction(1000 * (code - 61)) for code in range(62, 72)},
    **{code: Fraction(10_000 * (code - 70)) for code in range(72, 81)},
    60: Fraction(104_170),
    98: Fraction(887),
    127: Fraction(1, 86_400),
}

# By data type: the bytes of a value, whether it is unsigned, signed or a float, and its factor. Where the vendor's
# documents and its library disagree (11 and 12), this follows the library.
_TYPES: dict[int, tuple[int, str, float]] = {
    **dict.fromkeys((1, 3, 5, 6, 7), (2, "u", 1)),
    **dict.fromkeys((2, 8), (4, "f", 1)),
    **dict.fromkeys((9, 13), (3, "u", 1)),
    4: (4, "u", 1),
    10: (2, "u", 4),
    11: (3, "i", 1),
    12: (2, "i", 64),
    14: (2, "u", 256),
    15: (2, "i", 1),
}
_DOUBLED = 1  # the data type whose counts are sent shifted up by one bit
CALIBRATED_FLOAT = 2
_CALIBRATED_TENTHS = 15
_CALIBRATED = (CALIBRATED_FLOAT, _CALIBRATED_TENTHS)  # the data types in engineering units

_DIAGNOSTICS: dict[int, tuple[str, tuple[str, ...], float]] = {  # by id: the layout, the names, and a divisor
    0x00: ("B", ("state",), 1),
    0x01: ("4I", ("runtime_idle", "runtime_sleep", "runtime_activeRun", "runtime_inactiveRun"), 1),
    0x02: ("H", ("resetCounter",), 1),
    0x03: ("B", ("lowBatteryFlag",), 1),
    0x04: ("2I", ("sweepIndex", "badSweepCount"), 1),
    0x05: ("3I", ("totalTx", "totalReTx", "totalDroppedPackets"), 1),
    0x06: ("I", ("builtInTestResult",), 1),
    0x07: ("H", ("eventTriggerIndex",), 1),
    0x08: ("B", ("externalPower",), 1),
    0x09: ("b", ("internalTemp",), 1),
    0x0A: ("3I", ("syncAttempts", "syncFailures", "secsSinceLastSync"), 1),
    0x0B: ("h", ("internalTemp",), 100),
    0x0C: ("H", ("memoryFull",), 100),
}

Sampling = Literal["synchronized", "burst", "low-duty-cycle", "buffered"]


@dataclass(frozen=True, eq=False)
class Sweeps:
    """This packet holds consecutive sweeps of one node. A sweep is one sample of each active channel."""

    node: int
    sampling: Sampling
    rate: Fraction  # Hz
    tick: int  # of the first sweep; it counts sweeps, modulo 65536
    time: int | None  # ns by the beacon, of the first sweep; None unless synchronized
    channels: tuple[int, ...]  # from 1
    values: Floats  # shape (sweeps, channels)
    calibrated: bool  # in engineering units, not counts
    node_rssi: int | None  # dBm; None unless synchronized
    base_rssi: int | None  # dBm

    def offsets(self) -> list[int]:
        """Return the nanoseconds from the first sweep to each."""
        return [i * SECOND * self.rate.denominator // self.rate.numerator for i in range(len(self.values))]


@dataclass(frozen=True)
class Diagnostics:
    """A node reports on its own health in this packet."""

    node: int
    interval: int  # s between reports
    tick: int  # counts the reports
    items: tuple[tuple[str, float], ...]  # each a name from `_DIAGNOSTICS`, and its value


@dataclass(frozen=True)
class BeaconEcho:
    """The base tells in this packet of a beacon that it has sent or heard."""

    seconds: int  # since 1970
    foreign: bool  # from another base on the same radio channel


@dataclass(frozen=True)
class BeaconStatus:
    """The base answers the command `BEACON_STATUS` with this packet."""

    on: bool
    time: int  # ns since 1970, by the beacon


@dataclass(frozen=True)
class Discovery:
    """A node announces itself with this packet when it is switched on."""

    node: int
    radio_channel: int
    model: int
    pan_id: int = 0
    serial: int = 0
    firmware: tuple[int, int] = (0, 0)
    default_mode: int | None = None
    self_test: int = 0


Packet = Sweeps | Diagnostics | BeaconEcho | BeaconStatus | Discovery


class Decoder:
    """The decoder turns a base's bytes into packets.

    A frame that repeats its node's last is dropped, and so is any of no use here.
    """

    def __init__(self) -> None:
        self.frames = FrameParser()
        self.repeated = 0  # frames
        self._last: dict[tuple[int, int], bytes] = {}  # the last payload of each address and packet type

    def feed(self, data: bytes) -> list[Packet]:
        """Take the stream's next bytes, and return the packets that are now whole."""
        packets = []
        for frame in self.frames.feed(data):
            key = (frame.address, frame.kind)
            if self._last.get(key) == frame.payload and frame.address != BASE:
                self.repeated += 1
                continue
            packet = decode(frame) if frame.is_for_host else None
            if packet is None:
                continue
            if len(self._last) < _MOST_REMEMBERED:
                self._last[key] = frame.payload
            else:
                self._last = {}
            packets.append(packet)
        return packets


def decode(frame: Frame) -> Packet | None:
    """Return the packet in `frame`, or None if it is not valid or of no use here."""
    try:
        if frame.kind == Kind.DIAGNOSTIC:
            return _diagnostics(frame)
        if frame.kind == Kind.BEACON_ECHO:
            kind, seconds = struct.unpack(">HI", frame.payload)
            return BeaconEcho(seconds, kind == _FOREIGN_BEACON)
        if frame.kind == SUCCESS and frame.address == BASE and frame.payload.startswith(BEACON_STATUS):
            on, seconds, nanoseconds = struct.unpack(">2xBII", frame.payload)
            return BeaconStatus(bool(on), seconds * SECOND + nanoseconds)
        return _discovery(frame) or _sweeps(frame)
    except struct.error:  # shorter than its type says
        return None


class _SweepsHeader(NamedTuple):
    size: int  # bytes before the samples
    mode: int
    mask: int  # bit 0 is channel 1
    rate_code: int
    data_type: int
    tick: int
    time: int | None  # ns; None unless synchronized


def _sweeps_header(frame: Frame) -> _SweepsHeader | None:
    """Read what comes before the samples. Return None if this type of packet holds no sweeps."""
    payload = frame.payload
    if frame.version == 3:
        if frame.kind not in (Kind.SYNC_V2, Kind.LDC_V2):
            return None
        mask, rate_code, data_type, tick = _HEADER_ASPP3.unpack_from(payload)
        mode = CONTINUOUS
        size = _HEADER_ASPP3.size
    elif frame.kind in _SWEEPS_V2:
        mask, rate_code, mode_and_type, tick = _HEADER_V2.unpack_from(payload)
        mode, data_type = divmod(mode_and_type, 16)
        size = _HEADER_V2.size
    elif frame.kind in _SWEEPS_V1:
        mode, mask, rate_code, data_type, tick = _HEADER_V1.unpack_from(payload)
        size = _HEADER_V1.size
    else:
        return None

    if frame.kind not in _SYNCHRONIZED:
        time = None
    elif frame.version == 3:
        (time,) = _TIME_ASPP3.unpack_from(payload, size)
        size += _TIME_ASPP3.size
    else:
        seconds, nanoseconds = _TIME.unpack_from(payload, size)
        time = seconds * SECOND + nanoseconds
        size += _TIME.size
    return _SweepsHeader(size, mode, mask, rate_code, data_type, tick, time)


def _sampling(kind: int, mode: int) -> Sampling:
    if kind in _SYNCHRONIZED:
        return "burst" if mode == BURST else "synchronized"
    return "buffered" if kind in _BUFFERED else "low-duty-cycle"


def _sweeps(frame: Frame) -> Sweeps | None:
    header = _sweeps_header(frame)
    if header is None:
        return None
    channels = tuple(bit + 1 for bit in range(_MOST_CHANNELS) if (header.mask >> bit) & 1)
    valid_modes = (_LEGACY, BURST, CONTINUOUS) if frame.kind in _ANY_MODE else (CONTINUOUS,)
    if header.mode not in valid_modes or not channels:
        return None
    if header.rate_code not in RATES or header.data_type not in _TYPES:
        return None
    if header.time is not None and header.time >= LATEST:
        return None
    samples = frame.payload[header.size :]
    value_bytes, _, _ = _TYPES[header.data_type]
    sweep_bytes = len(channels) * value_bytes
    if not samples or len(samples) % sweep_bytes:
        return None
    return Sweeps(
        node=frame.address,
        sampling=_sampling(frame.kind, header.mode),
        rate=RATES[header.rate_code],
        tick=header.tick,
        time=header.time,
        channels=channels,
        values=_values(samples, header.data_type).reshape(-1, len(channels)),
        calibrated=header.data_type in _CALIBRATED,
        node_rssi=frame.node_rssi if header.time is not None else None,
        base_rssi=frame.base_rssi,
    )


def _values(data: bytes, data_type: int) -> Floats:
    size, kind, factor = _TYPES[data_type]
    if size == 3:  # as the upper three bytes of four, which keeps the sign
        triples = np.frombuffer(data, np.uint8).reshape(-1, 3)
        padded = np.pad(triples, [(0, 0), (0, 1)])
        numbers = padded.view(f">{kind}4").ravel() >> 8
    else:
        numbers = np.frombuffer(data, f">{kind}{size}")
    if data_type == _DOUBLED:
        numbers = numbers >> 1
    elif data_type == _CALIBRATED_TENTHS:
        numbers = numbers.astype(np.float32) / np.float32(10)
    with np.errstate(invalid="ignore"):  # any four bytes may come as a float
        return np.asarray(numbers.astype(float) * factor)


def _diagnostics(frame: Frame) -> Diagnostics | None:
    interval, tick = struct.unpack_from(">HH", frame.payload)
    items: list[tuple[str, float]] = []
    rest = frame.payload[4:]
    while rest:
        length, number = struct.unpack_from("BB", rest)
        if number in _DIAGNOSTICS:
            layout, names, divisor = _DIAGNOSTICS[number]
            values = struct.unpack(f">{layout}", rest[2 : 1 + length])
            items += [(name, value / divisor) for name, value in zip(names, values, strict=True)]
        rest = rest[1 + max(length, 1) :]
    return Diagnostics(frame.address, interval, tick, tuple(items)) if items else None


def _discovery(frame: Frame) -> Discovery | None:
    payload = frame.payload
    if frame.kind == Kind.DISCOVERY_V1 and frame.flag == 0 and len(payload) == 3:
        return Discovery(frame.address, *struct.unpack(">BH", payload))
    if len(payload) != _DISCOVERY_SIZES.get(frame.kind):
        return None
    if frame.kind == Kind.DISCOVERY_V5:  # less the protocol and its versions, it is the one before
        payload = payload[2:17] + payload[21:]
    channel, pan, model, option, serial, major = struct.unpack_from(">BHHHIB", payload)
    minor_end = 13 if frame.kind == Kind.DISCOVERY_V2 else 15  # the firmware's minor number has one byte or three
    minor = int.from_bytes(payload[12:minor_end])
    mode = int.from_bytes(payload[minor_end : minor_end + 2])
    self_test = int.from_bytes(payload[minor_end + 2 :])
    return Discovery(frame.address, channel, 10_000 * model + option, pan, serial, (major, minor), mode, self_test)
