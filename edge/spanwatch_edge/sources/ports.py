"""Sockets and serial ports behind one face."""

import socket
from typing import Protocol

import serial

from spanwatch.settings.addresses import Address

WAIT = 0.02  # s that a read waits at most


class Port(Protocol):
    def read(self) -> bytes:
        """What is there, as soon as there is anything; nothing after `WAIT`."""

    def write(self, data: bytes) -> object: ...

    def close(self) -> None: ...


class NetworkPort:
    """Connected, so that it hears that one address and no other. It cannot broadcast."""

    def __init__(self, address: Address, datagrams: bool, own_port: int = 0) -> None:
        if datagrams:
            self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            try:
                self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**20)
                self.socket.bind(("127.0.0.1" if address.is_loopback else "", own_port))
                self.socket.connect((address.host, address.port))
            except OSError:
                self.socket.close()
                raise
        else:
            self.socket = socket.create_connection((address.host, address.port), timeout=5)
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket.settimeout(WAIT)
        self._datagrams = datagrams

    def read(self) -> bytes:
        try:
            data = self.socket.recv(65_536)
        except TimeoutError:
            return b""
        if not data and not self._datagrams:
            raise ConnectionError("it closed the connection")
        return data

    def write(self, data: bytes) -> None:
        self.socket.sendall(data)

    def close(self) -> None:
        self.socket.close()


class SerialPort:
    def __init__(self, path: str, baud: int) -> None:
        self._port = serial.Serial(path, baud, timeout=WAIT, write_timeout=1, rtscts=baud >= 3_000_000, exclusive=True)

    def read(self) -> bytes:
        first = self._port.read(1)
        return first + self._port.read(self._port.in_waiting)

    def write(self, data: bytes) -> None:
        self._port.write(data)

    def close(self) -> None:
        self._port.close()
