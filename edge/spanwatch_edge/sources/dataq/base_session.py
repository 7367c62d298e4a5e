"""What every session with a DATAQ instrument does, from set-up to the end of its stream, on whatever line."""

import logging
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Mapping, Sequence

import numpy as np

from spanwatch.samples import Samples
from spanwatch_edge.sources.dataq import protocol
from spanwatch_edge.sources.errors import DeviceError
from spanwatch_edge.timing.device_clock import Now
from spanwatch_edge.timing.stamper import Stamper

_log = logging.getLogger(__name__)

_RETRY = 0.5  # s without an echo, after which a command is sent again
_TRIES = 4  # times that a command is sent
_SILENCE = 2.0  # s without data, beyond the time that the smallest packet takes to fill
_PACKET_TIME = 0.02  # s of samples in a packet at most
_SMALLEST_PACKET = 8  # words; `ps n` asks for 2ⁿ times as many
_LARGEST_PACKET_CODE = 6  # 7 would not fit one Ethernet frame
_RANGE_SHIFT = 8  # bits; an entry of the scan list has its range code above its input
SETTLING = 3  # scans after the start, in which the readings have not reached their level
_LONGEST_GAP = 60  # s of lost words; a larger jump of their count ends the session
_CLOCK_PATIENCE = 10.0  # s for which late scans may catch up, before they are taken for a pause
_RATE_CHECK = 1.0  # s of data before any is given out, beyond the time that two of the smallest packets take
_RATE_TOLERANCE = 0.2  # the share by which the rate may be off
_ASK_FIRMWARE = "info 2"
_ADVISED_FIRMWARE = 1.35  # the maker says that earlier ones may not send binary data properly


class Session(ABC):
    """A session sets the instrument up, starts it, and turns its bytes into samples in volts. It owns no port.

    `inputs` gives each channel's analog input, from 1. `rate` is in Hz and `full_scale` in V; with no `full_scale` the
    model's widest range is used. Losses and faults are added to `counts`. `name` is the instrument's in the log.
    """

    def __init__(
        self,
        inputs: Mapping[str, int],
        rate: float,
        full_scale: float | None,
        counts: Counter[str],
        name: str = "dataq",
    ) -> None:
        self.name = name
        self._inputs = inputs
        self._full_scale = full_scale
        self.counts = counts
        self._divisors = protocol.divisors(rate, len(inputs))
        self._rate = protocol.DIVIDEND / float(np.prod(self._divisors))
        self.stamper = Stamper(tuple(inputs), self._rate, patience=_CLOCK_PATIENCE)
        self._scans = protocol.Scans(len(inputs), round(_LONGEST_GAP * self._rate) * len(inputs))
        self._script = deque(["info 1"])  # commands that have yet to be echoed
        self._sent = -_RETRY  # s, steady, when the first of them was last sent
        self._tries = 0  # times that it has been sent
        self._heard: float | None = None  # s, steady, when new scans were last seen; None until it is told to start
        self._count = 0  # scans so far
        self._count_when_heard = 0
        self._failure: DeviceError | None = None  # for `due` to raise
        self._first_data: tuple[int, float] | None = None  # the count of scans, and the steady time in s
        self._unchecked: list[Samples] | None = []  # held back until the rate is checked, and None from then on

    @property
    def is_streaming(self) -> bool:
        """Tell whether the instrument has been told to start."""
        return self._heard is not None

    @property
    def _received(self) -> int:
        """Count the scans that have come, whether they have been given or are still being checked."""
        return self._count

    def receive(self, pieces: Sequence[bytes], arrival: Now) -> list[Samples]:
        """Take all that had come by `arrival`, and return the samples that are ready.

        A failure in it is raised by `due`, so the scans before it are kept.
        """
        try:
            self._read(pieces)
        except DeviceError as error:
            self._failure = error
        return self._streamed(arrival)

    @abstractmethod
    def _read(self, pieces: Sequence[bytes]) -> None:
        """Pass the replies in `pieces` to `_answered`, and the words to `_add`."""

    @abstractmethod
    def stop_messages(self) -> list[bytes]:
        """Return the messages that stop the instrument and free it for another host."""

    @abstractmethod
    def _frame(self, command: str) -> bytes:
        """Return the bytes that carry `command`."""

    @abstractmethod
    def _may_start(self, now: float) -> bool:
        """Tell whether the instrument, which is set up, may be started at `now`, in steady seconds."""

    def fail(self, error: DeviceError) -> None:
        """Have the next call of `due` raise `error`. Any thread may call this."""
        self._failure = error

    def due(self, now: float) -> list[bytes]:
        """Return what is to be sent at `now`, in steady seconds. Raise DeviceError if the session has failed.

        One command goes at a time, as replies have no numbers.
        """
        if self._failure:
            raise self._failure
        if self._script:
            if now - self._sent < _RETRY:
                return []
            if self._tries == _TRIES:
                self._command_failed(f"no answer to {self._script[0]!r}; is it on, and free of any other host?")
                return []
            self._sent = now
            self._tries += 1
            return [self._frame(self._script[0])]
        if self._heard is None:
            if not self._may_start(now):
                return []
            self._heard = now
            return [self._frame("start")]
        if self._received > self._count_when_heard:  # by now, however long they may have waited in a socket
            self._heard = now
            self._count_when_heard = self._received
        if now - self._heard > _SILENCE + _SMALLEST_PACKET / self._rate:
            raise DeviceError("its data has stopped")
        return []

    def _answered(self, text: str) -> None:
        if self.is_streaming and text.startswith("stop"):
            self.counts["overflows"] += 1
            raise DeviceError(f"it stopped by itself ({text!r}), as after a buffer overflow")
        if not self._script:
            return
        command = self._script[0]
        if "not found" in text.lower() or "invalid" in text.lower():
            self._command_failed(f"it refused {command!r}: {text}")
        elif text.endswith(command) or text.startswith(f"{command} "):
            self._command_done(text.removeprefix(command).strip())

    def _command_done(self, answer: str) -> None:
        """Go on to the next command. `answer` is what followed the echo of this one."""
        command = self._script.popleft()
        if command == "info 1":
            self._script.extend(self._set_up(answer))
        elif command == _ASK_FIRMWARE:
            self._log_firmware(answer)
        self._sent = -_RETRY
        self._tries = 0

    def _command_failed(self, reason: str) -> None:
        """Raise DeviceError, unless the session can do without the command that was refused or not answered."""
        if self._script[0] != _ASK_FIRMWARE:
            raise DeviceError(reason)
        self._command_done("")

    def _set_up(self, model: str) -> list[str]:
        """Return the commands that set up an instrument of this `model`."""
        ranges = protocol.RANGES.get(model[:4])
        if ranges is None:
            raise DeviceError(f"model {model!r} is not supported; these are: {', '.join(protocol.RANGES)}")
        self._full_scale = self._full_scale or ranges[0]
        if self._full_scale not in ranges:
            offered = ", ".join(f"{volts:g}" for volts in ranges)
            raise DeviceError(f"a DI-{model} has no range of {self._full_scale:g} V; it has {offered}")
        range_bits = ranges.index(self._full_scale) << _RANGE_SHIFT
        entries = [range_bits + number - 1 for number in self._inputs.values()]
        packet_words = _PACKET_TIME * self._rate * len(entries)
        packet_code = int(np.clip(np.log2(packet_words / _SMALLEST_PACKET), 0, _LARGEST_PACKET_CODE))
        rates = [f"{name} {value}" for name, value in zip(("srate", "dec", "deca"), self._divisors, strict=True)]
        return [_ASK_FIRMWARE, "encode 0", f"ps {packet_code}", *self._scan_list(entries), "filter * 1", *rates]

    def _scan_list(self, entries: list[int]) -> list[str]:
        """Return the commands that make a scan of the analog inputs with these `entries`."""
        return [f"slist {i} {entry}" for i, entry in enumerate(entries)]

    def _log_firmware(self, answer: str) -> None:
        version = protocol.firmware(answer)
        if version is None:
            _log.warning(
                "%s: its firmware is unknown (%r); it needs %.2f or later", self.name, answer, _ADVISED_FIRMWARE
            )
        elif version < _ADVISED_FIRMWARE:
            advice = "%s: its firmware %.2f may garble the samples; upgrade it to %.2f or later"
            _log.warning(advice, self.name, version, _ADVISED_FIRMWARE)
        else:
            _log.info("%s: firmware %.2f", self.name, version)

    def _add(self, count: int, words: bytes) -> None:
        lost = self._scans.lost
        repeated = self._scans.repeated
        self._scans.add(count, words)
        self.counts["lost_samples"] += self._scans.lost - lost
        self.counts["repeated_packets"] += self._scans.repeated - repeated

    def _streamed(self, now: Now) -> list[Samples]:
        scans = self._scans.take()
        if not len(scans):
            return []
        first = self._count
        self._count += len(scans)
        scans[: max(SETTLING - first, 0)] = np.nan
        volts = protocol.volts(scans, self._full_scale or 0.0)
        stamped = self.stamper.stamp(first, volts, self._received, now)
        return self._rate_checked(stamped, now.steady)

    def _rate_checked(self, samples: list[Samples], now: float) -> list[Samples]:
        """Hold `samples` back until the rate is seen to be right.

        An instrument that is asked for too much echoes every command, and then runs at half the rate.
        """
        if self._first_data is None:
            self._first_data = (self._count, now)
        count, since = self._first_data
        if self._unchecked is None:
            return samples
        self._unchecked += samples
        if now - since < _RATE_CHECK + 2 * _SMALLEST_PACKET / self._rate:
            return []
        delivered = (self._count - count) / (now - since)
        if abs(delivered / self._rate - 1) > _RATE_TOLERANCE:
            raise DeviceError(f"it delivers {delivered:.3g} scans a second, not {self._rate:g}; lower the rate")
        samples = self._unchecked
        self._unchecked = None
        return samples
