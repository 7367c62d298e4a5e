"""One session with a DATAQ instrument over Ethernet, or over USB serial, whose stream a single byte can shift."""

import logging
from collections.abc import Sequence

from spanwatch.samples import Samples
from spanwatch_edge.sources.dataq import protocol
from spanwatch_edge.sources.dataq.base_session import SETTLING, Session
from spanwatch_edge.sources.dataq.framing import MARKER_INPUTS, ContinuityFramer, Framer, MarkerFramer
from spanwatch_edge.sources.dataq.protocol import Code, Command, Data, Reply
from spanwatch_edge.sources.errors import DeviceError

_log = logging.getLogger(__name__)

_KEEP_ALIVE = 1.0  # s; the instrument drops a host that is silent for 8
_STANDALONE = 2  # the role of an instrument that is synchronized with no other
_LONGEST_ECHO = 100  # bytes that are kept of an unfinished line
_QUIET = 0.2  # s without a byte before `start`: many times what an echo takes
_LONGEST_FLUSH = 5.0  # s that the line may take to fall quiet
_OVERFLOW = b"stop 0"
_CLEAR_COUNTER = "reset 1"
_MARKER_TRIES = 3  # sessions in a row that may fail because of the marker, before it is given up
_MARKER_PROVEN = 600.0  # s of a stream with its marker, after which earlier failures are forgotten


class EthernetSession(Session):
    """This session goes over UDP, one packet to a datagram. Call `open` before anything else."""

    def open(self, group: int, host: str, port: int) -> "EthernetSession":
        """Begin the session, and return it.

        `host` and `port` are where the instrument is to send to. `group` is any number but 0.
        """
        self._group = group
        self._kept_alive = 0.0  # s, steady
        self._connect = Command(group, Code.CONNECT, (port, _STANDALONE, 0), host)
        self._script.appendleft("connected")
        return self

    def _frame(self, command: str) -> bytes:
        special = {"connected": self._connect, "start": Command(self._group, Code.START)}
        return special.get(command, Command(self._group, Code.TEXT, text=command)).encode()

    def _may_start(self, now: float) -> bool:
        return True

    def due(self, now: float) -> list[bytes]:
        packets = super().due(now)
        if self.is_streaming and now - self._kept_alive >= _KEEP_ALIVE:
            self._kept_alive = now
            packets.append(Command(self._group, Code.KEEP_ALIVE).encode())
        return packets

    def _read(self, pieces: Sequence[bytes]) -> None:
        for packet in map(protocol.decode_packet, pieces):
            if isinstance(packet, Reply) and packet.group == self._group:
                self._answered(packet.text)
            elif isinstance(packet, Data) and packet.group == self._group and self.is_streaming:
                self._add(packet.count, packet.words)

    def stop_messages(self) -> list[bytes]:
        return [Command(self._group, code).encode() for code in (Code.STOP, Code.DISCONNECT)]


class MarkerTrial:
    """This remembers, from one session to the next, whether the instrument can end its scans in the marker."""

    def __init__(self, is_wanted: bool = True) -> None:
        self._is_wanted = is_wanted
        self.failures = 0  # sessions in a row that could not set it up
        self.counted = 0  # sessions in all that lost it; pulses that are rare would else end sessions for ever

    @property
    def is_given_up(self) -> bool:
        return not self._is_wanted or self.failures + self.counted >= _MARKER_TRIES


class SerialSession(Session):
    """This session goes over USB serial. Call `open` before anything else.

    It gives out no scan from a shift on, and then fails, so that a new session starts the stream afresh.
    """

    def open(self, trial: MarkerTrial | None = None) -> "SerialSession":
        """Begin the session, and return it. `trial` is what earlier sessions have found out."""
        channels = len(self._inputs)
        self._trial = trial or MarkerTrial()
        has_room = self._rate * (channels + len(MARKER_INPUTS)) <= protocol.MOST_SAMPLES
        self.has_marker = has_room and not self._trial.is_given_up
        self._framer: Framer = MarkerFramer(channels, SETTLING) if self.has_marker else ContinuityFramer(channels)
        self._script.appendleft("stop")  # an earlier run may have left it scanning
        self._marker_commands: list[str] = []
        self._unread = b""
        self._words = 0  # analog ones, so far
        self._flush_began: float | None = None  # s, steady
        self._quiet_since: float | None = None  # s, steady; None if bytes have just come
        return self

    @property
    def _received(self) -> int:
        return self._count + self._framer.held

    def _frame(self, command: str) -> bytes:
        return command.encode() + b"\r"

    def _scan_list(self, entries: list[int]) -> list[str]:
        if self.has_marker:
            commands = [*super()._scan_list([*entries, *MARKER_INPUTS]), _CLEAR_COUNTER]
            self._marker_commands = commands[len(entries) :]
            return commands
        _log.warning(
            "%s: its scans carry no marker, so a lost word may go unseen; that needs a counter input with nothing "
            "connected, and room for two more words in a scan at this rate",
            self.name,
        )
        return super()._scan_list(entries)

    def _command_failed(self, reason: str) -> None:
        if self._script[0] in self._marker_commands:
            self._trial.failures += 1
        super()._command_failed(reason)

    def _may_start(self, now: float) -> bool:
        """Wait until the line has been quiet, as any byte that trails the last echo would be taken for a sample's."""
        if self._flush_began is None:
            self._flush_began = now
        if self._quiet_since is None:
            self._quiet_since = now
            if now - self._flush_began > _LONGEST_FLUSH:
                raise DeviceError("it keeps sending, though it was told to stop")
        return now - self._quiet_since >= _QUIET

    def _read(self, pieces: Sequence[bytes]) -> None:
        data = b"".join(pieces)
        if not data:
            return
        self._unread += data
        if self.is_streaming:
            self._read_scans()
        else:
            self._read_echoes()

    def _read_echoes(self) -> None:
        self._quiet_since = None
        *lines, rest = self._unread.split(b"\r")
        self._unread = rest[-_LONGEST_ECHO:]
        for line in lines:
            self._answered(line.replace(b"\0", b"").decode("ascii", "replace").strip())
        if not self._script:
            self._unread = b""

    def _read_scans(self) -> None:
        if _OVERFLOW in self._unread:
            self._answered(_OVERFLOW.decode())
        # The last bytes stay unread if they may be the start of the overflow message.
        held_back = max(n for n in range(len(_OVERFLOW)) if self._unread.endswith(_OVERFLOW[:n]))
        size = len(self._unread) - held_back
        words = self._framer.add(self._unread[:size])
        self._unread = self._unread[size:]
        self._add(self._words, words)
        self._words += len(words) // 2
        if self.has_marker and self._count > _MARKER_PROVEN * self._rate:
            self._trial.failures = 0
        if self._framer.is_shifted and not self._failure:
            raise self._shift_error()

    def _shift_error(self) -> DeviceError:
        if isinstance(self._framer, MarkerFramer) and self._framer.blames_marker:
            self._trial.counted += 1
            return DeviceError("its scans do not end in a counter at zero; is anything wired to the counter input?")
        return DeviceError("its stream has shifted, as by a lost or stray byte; if that recurs, check the USB cable")

    def _rate_checked(self, samples: list[Samples], now: float) -> list[Samples]:
        try:
            return super()._rate_checked(samples, now)
        except DeviceError:
            self._trial.failures += 1  # the marker's words may be what is too much for it
            raise

    def stop_messages(self) -> list[bytes]:
        return [b"stop\r"]
