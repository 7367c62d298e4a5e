"""A DI-4108. Its analog inputs are the record's columns, in volts."""

import numpy as np

from spanwatch_edge.sources.dataq import protocol as dataq
from spanwatch_edge.sources.dataq.protocol import Code, Command, Data, Reply
from spanwatch_workbench.emulators.playback import Faults, FaultyNetwork, Playback

_USB_FAULTS = ("stray-nul", "lose-byte", "extra-byte", "lose-word", "no-counter", "counting")
FAULTS = ("lose", "repeat", "reorder", "wrap", "overflow", "silence", "half-rate", "old-firmware", *_USB_FAULTS)
_MODEL = "4108"
_INFO = {"0": "DATAQ", "1": _MODEL, "2": "87", "9": dataq.DIVIDEND}  # what `info n` answers; hex 87 is firmware 1.35
_OLD_INFO = _INFO | {"2": "86"}
_DIGITAL = 8  # the digital port's number in the scan list
_COUNTER = 10  # and the counter's
_DIGITAL_WORD = 0x7F00  # all seven of its inputs are high
_PULSE_RATE = 2.0  # Hz at the counter's input, with the fault "counting"
_NUL_DELAY = 0.02  # s after its echo at which a stray NUL comes
_HOST_TIMEOUT = 8.0  # s without a command, after which the host is dropped
_DEFAULT_REPLY_PORT = 1234  # for a host that asks for none
_SMALLEST_PACKET = 16  # bytes; `ps n` asks for 2ⁿ times as many
_LARGEST_PACKET_CODE = 7
_RANGE_SHIFT = 8  # bits; an entry of the scan list has its range code above its input
_INPUTS = 16  # that the four lowest bits of an entry can name; those that the record lacks read 0
_WORDS_BEFORE_WRAP = 24_000  # with the fault "wrap", the count of words starts so far before its end
_OVERFLOW = "stop 01"  # what the instrument says when its buffer overflows


class Instrument:
    """This is the part of the instrument that its serial and Ethernet interfaces share.

    Times are seconds of the record; `drift` is how much faster its clock runs.
    """

    def __init__(self, playback: Playback, faults: Faults, drift: float) -> None:
        self.playback = playback
        self._faults = faults
        self._drift = drift
        self._settings = {"srate": 6000, "dec": 10, "deca": 1, "ps": 0}
        self._scan_list = [0]
        self._began: float | None = None  # s, while it scans
        self._scans = 0  # made since then
        self._unsent = b""  # words that do not fill a packet yet
        self._pulses = 0.0  # that the counter has had since it was cleared
        self._time = 0.0  # s, of the last call of `packets`

    def execute(self, text: str, time: float) -> str | None:
        """Carry out the command `text` at `time`, and return its echo, if there is one."""
        word, *arguments = text.split() or [""]
        numbers = [int(argument) for argument in arguments if argument.isdigit()]
        if word == "start":
            self._began = time
            self._scans = 0
            self._unsent = b""
            return None
        if word == "stop":
            self._began = None
        elif word == "info":
            info = _OLD_INFO if self._faults.active("old-firmware", time) else _INFO
            answer = info.get("".join(arguments), 0)
            return f"{text} {answer}"
        elif word == "reset":
            self._pulses = 0.0
        elif word == "slist" and self._is_valid_entry(numbers, time):
            position, entry = numbers
            self._scan_list[position:] = [entry]
        elif self._is_valid_setting(word, numbers):
            self._settings[word] = numbers[0]
        elif word not in ("encode", "filter", "keepalive"):
            return "Invalid Parameter" if word in (*self._settings, "slist") else "Command not found"
        return text if self._began is None else None

    def _is_valid_entry(self, numbers: list[int], time: float) -> bool:
        if len(numbers) != 2:
            return False
        position, entry = numbers
        if entry == _COUNTER and self._faults.active("no-counter", time):
            return False
        range_code = entry >> _RANGE_SHIFT
        return position <= len(self._scan_list) and range_code < len(dataq.RANGES[_MODEL])

    def _is_valid_setting(self, name: str, numbers: list[int]) -> bool:
        if name not in self._settings or len(numbers) != 1:
            return False
        return numbers[0] <= _LARGEST_PACKET_CODE if name == "ps" else numbers[0] > 0

    def packets(self, time: float) -> list[bytes] | None:
        """Return the words of each packet that has filled by `time`, or None once when the buffer overflows."""
        since = self._time
        self._time = time
        if self._began is None:
            self.playback.at(np.array([time]))
            return []
        if self._faults.begun("overflow", since, time):
            self._began = None
            return None
        settings = self._settings
        rate = dataq.DIVIDEND / (settings["srate"] * settings["dec"] * settings["deca"]) * (1 + self._drift)
        if self._faults.active("half-rate", self._began):
            rate /= 2
        due = int((time - self._began) * rate) + 1
        times = self._began + np.arange(self._scans, due) / rate
        volts = np.pad(self.playback.at(times), [(0, 0), (0, _INPUTS)])
        inputs = [entry % _INPUTS for entry in self._scan_list]
        full_scales = np.array([dataq.RANGES[_MODEL][entry >> _RANGE_SHIFT] for entry in self._scan_list])
        words = np.rint(volts[:, inputs] * (dataq.FULL_SCALE_WORD / full_scales))
        words = np.clip(words, -dataq.FULL_SCALE_WORD, dataq.FULL_SCALE_WORD - 1)
        if self._faults.active("counting", time):
            self._pulses += _PULSE_RATE * (time - since)
        words[:, np.equal(inputs, _DIGITAL)] = _DIGITAL_WORD
        words[:, np.equal(inputs, _COUNTER)] = int(self._pulses) % 2**16 - dataq.FULL_SCALE_WORD
        self._scans = due
        data = self._unsent + words.astype("<i2").tobytes()
        size = _SMALLEST_PACKET << settings["ps"]
        whole = len(data) // size * size
        self._unsent = data[whole:]
        return [data[start : start + size] for start in range(0, whole, size)]


class SerialEmulator:
    """This is the instrument on USB serial: lines of text come in, and echoes and bare words go out."""

    def __init__(self, playback: Playback, faults: Faults, drift: float) -> None:
        self._instrument = Instrument(playback, faults, drift)
        self._faults = faults
        self._unread = b""
        self._nul_due: float | None = None  # s: when the NUL that trails the last echo comes
        self._last_sent = 0.0  # s, of the last words

    def receive(self, data: bytes, time: float) -> list[bytes]:
        """Take the host's bytes at `time`, and return the echoes."""
        *lines, self._unread = (self._unread + data).split(b"\r")
        echoes = [self._instrument.execute(line.decode("ascii", "replace"), time) for line in lines]
        if any(echoes) and self._faults.active("stray-nul", time):
            self._nul_due = time + _NUL_DELAY
        return [f"{echo}\r".encode() for echo in echoes if echo and not self._faults.active("silence", time)]

    def due(self, time: float) -> list[bytes]:
        """Return what the instrument sends unasked by `time`."""
        packets = self._instrument.packets(time)
        if self._faults.active("silence", time):
            return []
        if packets is None:
            return [_OVERFLOW.encode()]
        if packets:
            packets[0] = self._damaged(packets[0], time)
        if self._nul_due is not None and (packets or time >= self._nul_due):
            self._nul_due = None
            return [b"\0", *packets]
        return packets

    def _damaged(self, packet: bytes, time: float) -> bytes:
        """Return the packet with the damage of each fault that has begun since the last words were sent."""
        since = self._last_sent
        self._last_sent = time
        if self._faults.begun("lose-byte", since, time):
            packet = packet[1:]
        if self._faults.begun("lose-word", since, time):
            packet = packet[2:]
        if self._faults.begun("extra-byte", since, time):
            packet = b"\0" + packet
        return packet


class EthernetEmulator:
    """This is the instrument on Ethernet.

    It sends to the address that a command came from, at the port that the host asked for.
    """

    def __init__(self, playback: Playback, faults: Faults, drift: float) -> None:
        self.reply_port = _DEFAULT_REPLY_PORT
        self._instrument = Instrument(playback, faults, drift)
        self._faults = faults
        self._network = FaultyNetwork(faults)
        self._group = 0  # of the host that is connected; 0 for none
        self._heard = 0.0  # s, of that host's last command
        self._count = 0  # words sent

    def receive(self, data: bytes, time: float) -> list[bytes]:
        """Take one datagram of the host's at `time`, and return the replies."""
        command = dataq.decode_packet(data)
        if not isinstance(command, Command) or self._faults.active("silence", time):
            return []
        if command.code == Code.CONNECT and self._group in (0, command.group):
            self._group = command.group
            self.reply_port = command.arguments[0] % 65_536 or _DEFAULT_REPLY_PORT
        if command.group != self._group:
            return []
        self._heard = time
        reply = None
        if command.code == Code.CONNECT:
            reply = "connected"
        elif command.code == Code.TEXT and command.text != "start":
            reply = self._instrument.execute(command.text, time)
        elif command.code == Code.START:
            self._instrument.execute("start", time)
            self._count = -_WORDS_BEFORE_WRAP if self._faults.active("wrap", time) else 0
        elif command.code in (Code.STOP, Code.DISCONNECT):
            self._instrument.execute("stop", time)
        if command.code == Code.DISCONNECT:
            self._group = 0
            reply = "disconnected"
        return [Reply(self._group, reply).encode()] if reply else []

    def due(self, time: float) -> list[bytes]:
        """Return the datagrams that the instrument sends unasked by `time`."""
        if self._group and time - self._heard > _HOST_TIMEOUT:
            self._group = 0
            self._instrument.execute("stop", time)
        packets = self._instrument.packets(time)
        if packets is None:
            return [Reply(self._group, _OVERFLOW).encode()]
        sent = []
        for words in packets:
            sent += self._network.transmit(Data(self._group, self._count, words).encode(), time)
            self._count += len(words) // 2
        return sent
