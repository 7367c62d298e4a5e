"""The protocol of current DATAQ instruments: DI-2108, DI-4108, DI-4208, DI-4718B and DI-4730."""

import re
import struct
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from spanwatch.numerics.arrays import Floats
from spanwatch.samples import marked_at_ends
from spanwatch_edge.sources.errors import DeviceError

PORT = 51235
DIVIDEND = 60_000_000  # scans a second are this over srate × dec × deca
MOST_SAMPLES = 160_000  # a second, over all channels
FULL_SCALE_WORD = 32_768  # a word is a signed 16-bit sample, and this one would stand for the full scale

# The first four bytes of an Ethernet packet give its kind, and so the bytes before its text or words.
_COMMAND = 0x31415926
_REPLY = 0x21712818
_DATA = 0x14142135
_COMMAND_HEADER = 24
_REPLY_HEADER = 16
_DATA_HEADER = 20

_LEAST_SRATE = 375  # for each channel, which keeps the converter within `MOST_SAMPLES`
_MOST_SRATE = 65_535
_MOST_DEC = 512  # readings that are averaged into one sample
_WRAP = 2**32  # words, after which a packet's count starts again
_REORDERING = 3  # packets that may overtake one before it is given up

# Full scale in volts, by range code.
RANGES = {
    "2108": (10.0,),
    "4108": (10.0, 5.0, 2.0, 1.0, 0.5, 0.2),
    "4208": (100.0, 50.0, 20.0, 10.0, 5.0, 2.0),
    "4718": (5.0,),
    "4730": (1000.0, 100.0, 10.0, 1.0, 0.1),
}


class Code(IntEnum):
    """These codes say what an Ethernet command does. TEXT carries a command of the serial protocol."""

    START = 1
    STOP = 6
    CONNECT = 10
    DISCONNECT = 11
    KEEP_ALIVE = 12
    TEXT = 13


@dataclass(frozen=True)
class Command:
    """The host sends this packet to the instrument. `group` is the number that it chose for the session."""

    group: int
    code: int
    arguments: tuple[int, int, int] = (0, 0, 0)
    text: str = ""

    def encode(self) -> bytes:
        return struct.pack("<6I", _COMMAND, self.group, self.code, *self.arguments) + self.text.encode()


@dataclass(frozen=True)
class Reply:
    """The instrument sends this packet to echo a command, or to say that it has stopped."""

    group: int
    text: str

    def encode(self) -> bytes:
        text = self.text.encode() + b"\r\0"
        return struct.pack("<4I", _REPLY, self.group, 0, len(text)) + text


@dataclass(frozen=True)
class Data:
    """The instrument sends its samples in this packet, as little-endian 16-bit words, scan after scan."""

    group: int
    count: int  # words sent before this packet, over all channels, modulo 2³²
    words: bytes

    def encode(self) -> bytes:
        return struct.pack("<5I", _DATA, self.group, 0, self.count % _WRAP, len(self.words) // 2) + self.words


def _text(data: bytes) -> str:
    return data.decode("ascii", "replace").strip("\0\r\n ")


def decode_packet(packet: bytes) -> Command | Reply | Data | None:
    """Decode one datagram. Return None for a packet of another kind, or one that is cut short."""
    if len(packet) < _REPLY_HEADER:
        return None
    kind, group, third, fourth = struct.unpack_from("<4I", packet)
    if kind == _REPLY:
        return Reply(group, _text(packet[_REPLY_HEADER : _REPLY_HEADER + fourth]))
    if kind == _COMMAND and len(packet) >= _COMMAND_HEADER:
        arguments = struct.unpack_from("<3I", packet, 12)
        return Command(group, third, arguments, _text(packet[_COMMAND_HEADER:]))
    if kind == _DATA:
        word_count = int.from_bytes(packet[16:_DATA_HEADER], "little")
        end = _DATA_HEADER + 2 * word_count
        if len(packet) >= end:
            return Data(group, fourth, packet[_DATA_HEADER:end])
    return None


def firmware(answer: str) -> float | None:
    """Return the version that `info 2` gives as two hexadecimal digits of hundredths, or None for any other answer."""
    return int(answer, 16) / 100 if re.fullmatch(r"[0-9A-Fa-f]{2}", answer) else None


def divisors(rate: float, channels: int) -> tuple[int, int, int]:
    """Return srate, dec and deca for the rate nearest to `rate` Hz, with that many `channels` in a scan.

    As many readings are averaged as the converter can make.
    """
    product = DIVIDEND / rate
    least = _LEAST_SRATE * channels
    deca = int(product // (_MOST_SRATE * _MOST_DEC)) + 1

    def srate(dec: int) -> int:
        return round(product / dec / deca)

    def error(dec: int) -> int:
        return round(abs(srate(dec) * dec * deca - product))

    possible = [dec for dec in range(_MOST_DEC, 0, -1) if least <= srate(dec) <= _MOST_SRATE]
    dec = min(possible, key=error, default=1)
    return max(srate(dec), least), dec, deca


def volts(words: Floats, full_scale: float) -> Floats:
    """Convert `words` to volts on a range of ±`full_scale` V. A word at an end of the range gives ±infinity."""
    values = words * (full_scale / FULL_SCALE_WORD)
    return marked_at_ends(values, words, -FULL_SCALE_WORD, FULL_SCALE_WORD - 1)


class Scans:
    """This assembles whole scans from numbered runs of words, which may be lost, repeated, overtaken or cut anywhere.

    A scan has `channels` words. A gap of more than `longest_gap` words is a failure of the device.
    """

    def __init__(self, channels: int, longest_gap: int) -> None:
        self.lost = 0  # words
        self.repeated = 0  # packets
        self._channels = channels
        self._longest_gap = longest_gap
        self._next: int | None = None  # the word expected, counted without wrapping
        self._early: dict[int, bytes] = {}  # runs that wait for an earlier one, by their first word
        self._runs: list[np.ndarray] = [np.empty(0)]  # in order, and not yet taken

    def add(self, count: int, words: bytes) -> None:
        """Take a packet's `words`, before which the instrument had sent `count` words, modulo 2³²."""
        if self._next is None:
            self._next = 0 if count <= self._longest_gap else count
            self._runs = [np.full(self._next % self._channels, np.nan)]
        ahead = (count - self._next + _WRAP // 2) % _WRAP - _WRAP // 2
        if ahead > self._longest_gap:
            raise DeviceError(f"its count of words jumped by {ahead}")
        if ahead < 0 or self._next + ahead in self._early:
            self.repeated += 1
        elif words:
            self._early[self._next + ahead] = words
        while self._early:
            first = min(self._early)
            if first > self._next and len(self._early) <= _REORDERING:
                break
            run = np.frombuffer(self._early.pop(first), "<i2")
            missing = max(first - self._next, 0)
            if missing:
                self._runs += [np.full(missing, np.nan), run]
            else:
                self._runs.append(run[self._next - first :])
            self.lost += missing
            self._next = max(first + len(run), self._next)

    def take(self) -> Floats:
        """Remove and return the scans that are now whole, shape (scans, channels), with NaN for each lost word."""
        joined = np.concatenate(self._runs)
        whole = len(joined) // self._channels * self._channels
        self._runs = [joined[whole:]]
        return joined[:whole].reshape(-1, self._channels)
