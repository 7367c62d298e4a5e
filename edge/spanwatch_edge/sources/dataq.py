"""A DATAQ instrument at a configured address or serial port."""

import secrets
from contextlib import closing, suppress

from spanwatch.records.selection import check_unit
from spanwatch.settings.site import Site
from spanwatch.stages.clock import Clock
from spanwatch_edge.devices.dataq_session import EthernetSession, SerialSession, Session
from spanwatch_edge.settings import DataqSettings
from spanwatch_edge.sources.device import DeviceSource, now
from spanwatch_edge.sources.ports import NetworkPort, Port, SerialPort


class Dataq(DeviceSource):
    def __init__(self, settings: DataqSettings, site: Site) -> None:
        super().__init__(f"dataq {settings.address or settings.port}")
        self._settings = settings
        self.channels, self.rate = tuple(settings.channels), settings.rate
        for name in self.channels:
            check_unit(name, site.channel(name), "V", "the instrument")
        self._session: Session | None = None

    @property
    def clock(self) -> Clock | None:
        return self._session.stamper.clock if self._session else None

    def _open(self) -> tuple[Port, Session]:
        settings = self._settings
        wanted = settings.channels, settings.rate, settings.range, self.counts
        if settings.address is None:
            return SerialPort(str(settings.port), 115_200), SerialSession(*wanted).open()
        port = NetworkPort(settings.address, datagrams=True, own_port=settings.reply_port)
        return port, EthernetSession(*wanted).open(1 + secrets.randbelow(2**31 - 1), *port.socket.getsockname())

    def converse(self) -> None:
        port, session = self._open()
        self._session = session
        with closing(port):
            try:
                while not self.stopping.is_set():
                    if data := port.read():
                        self.give(session.receive(data, now()))
                    for message in session.due(now().steady):
                        port.write(message)
            finally:
                with suppress(OSError):
                    for message in session.farewell():
                        port.write(message)
