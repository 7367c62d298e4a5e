"""A DATAQ instrument at a configured address or serial port."""

import secrets
import time
from collections.abc import Mapping
from contextlib import closing, suppress

from spanwatch.records.selection import check_unit
from spanwatch.settings.site import Site
from spanwatch_edge.settings import DataqSettings
from spanwatch_edge.sources.dataq.base_session import Session
from spanwatch_edge.sources.dataq.joint_failure import JointFailure
from spanwatch_edge.sources.dataq.session import EthernetSession, MarkerTrial, SerialSession
from spanwatch_edge.sources.device import DeviceSource
from spanwatch_edge.sources.errors import DeviceError
from spanwatch_edge.sources.ports import DatagramPort, SerialPort
from spanwatch_edge.timing.device_clock import Clock, Now
from spanwatch_edge.timing.host_clock import now

_SETUP_POLL_INTERVAL = 0.01  # s between polls for an echo, before the stream starts
_BAUD = 115_200
_LARGEST_GROUP = 2**31 - 1  # each session draws its group number, from 1


class Dataq(DeviceSource):
    """This source gives the analog inputs of one DATAQ instrument, in volts."""

    def __init__(self, settings: DataqSettings, site: Site) -> None:
        super().__init__(f"dataq {settings.address or settings.port}")
        self._settings = settings
        self.channels = tuple(settings.channels)
        self.rate = settings.rate
        for name in self.channels:
            check_unit(name, site.channel(name), "V", "the instrument")
        self._session: Session | None = None
        self._marker_trial = MarkerTrial(settings.marker)
        self._joint_failure = JointFailure()

    @property
    def clock(self) -> Clock | None:
        return self._session.stamper.clock if self._session else None

    def hear_channel_states(self, states: Mapping[str, str], now: Now) -> None:
        """Restart a USB stream whose channels fail together. On Ethernet the words are numbered, and cannot shift."""
        session = self._session
        if not isinstance(session, SerialSession):
            return
        own = [states[name] for name in self.channels if name in states]
        if self._joint_failure.calls_for_restart(own, session.has_marker, now.steady):
            session.fail(DeviceError("most of its channels have failed together, so its stream is started afresh"))

    def _open(self) -> tuple[DatagramPort | SerialPort, Session]:
        settings = self._settings
        wanted = settings.channels, settings.rate, settings.range, self.counts, self.name
        if settings.address is None:
            return SerialPort(str(settings.port), _BAUD), SerialSession(*wanted).open(self._marker_trial)
        port = DatagramPort(settings.address, settings.reply_port)
        group = 1 + secrets.randbelow(_LARGEST_GROUP)
        return port, EthernetSession(*wanted).open(group, *port.socket.getsockname())

    def _fetch(self, port: DatagramPort | SerialPort, session: Session) -> tuple[list[bytes], Now]:
        """Wait a moment, and return what has come and when the last of it did."""
        if isinstance(port, SerialPort):  # its buffer is too small to leave alone
            return [port.read()], now()
        if session.is_streaming:
            self.await_poll()
        else:
            time.sleep(_SETUP_POLL_INTERVAL)
        return port.waiting()

    def run_session(self) -> None:
        port, session = self._open()
        self._session = session
        with closing(port):
            try:
                while not self.stopping.is_set():
                    pieces, arrival = self._fetch(port, session)
                    self.enqueue(session.receive(pieces, arrival))
                    for message in session.due(now().steady):
                        port.write(message)
            finally:
                with suppress(OSError):
                    for message in session.stop_messages():
                        port.write(message)
