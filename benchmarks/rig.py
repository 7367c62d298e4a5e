"""Real gateway and node processes on loopback, and what Linux knows of them."""

import os
import time
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import reference

from spanwatch.settings.addresses import Address
from spanwatch_gateway.settings import load_gateway
from spanwatch_workbench.processes import Child, free_ports
from spanwatch_workbench.subscriber import Subscriber

_PATIENCE = 60.0  # s
_INPUTS = ", ".join(f"{name} = {number}" for number, name in enumerate(reference.SITE.channels, 1))
WINDAQ = f'[[sources]]\ntype = "windaq"\npath = "live*.wdh"\nchannels = {{ {_INPUTS} }}\n'


@dataclass(frozen=True)
class Usage:
    cpu: float  # s, of all threads
    memory: float  # MB, resident
    peak: float  # MB
    threads: int
    files: int
    written: int  # bytes sent to the disk

    @classmethod
    def of(cls, child: Child) -> "Usage":
        if child.process.poll() is not None:
            raise RuntimeError(f"{child.log.stem} has ended: {child.last_words}")
        folder = Path("/proc", str(child.process.pid))
        ticks = (folder / "stat").read_text().rpartition(")")[2].split()[11:13]
        lines = [line.split() for name in ("status", "io") for line in (folder / name).read_text().splitlines()]
        figures = {words[0][:-1]: int(words[1]) for words in lines if len(words) > 1 and words[1].isdigit()}
        return cls(
            sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK"),
            figures["VmRSS"] * 1024 / 1e6,
            figures["VmHWM"] * 1024 / 1e6,
            figures["Threads"],
            len(list((folder / "fd").iterdir())),
            figures["write_bytes"],
        )


def spread(delays: list[float]) -> str:
    median, late, latest = 1e3 * np.percentile(delays, [50, 99, 100])
    return f"median {median:.0f} ms, 99 % {late:.0f} ms, most {latest:.0f} ms"


class Rig(ExitStack):
    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self.listen, self.publish, self.http = free_ports(3)
        reference.write_site(folder)
        (folder / "gateway.toml").write_text(
            f'listen = "tcp://127.0.0.1:{self.listen}"\npublish = "tcp://127.0.0.1:{self.publish}"\n'
            f'http = "127.0.0.1:{self.http}"\n'
        )
        self.setup = load_gateway(folder / "gateway.toml")

    def start(self, name: str, *arguments: str | Path, **environment: str) -> Child:
        return self.enter_context(closing(Child(self.folder / f"{name}.log", *arguments, environment=environment)))

    def gateway(self) -> Child:
        child, deadline = self.start("gateway", "gateway", self.setup.path), time.monotonic() + _PATIENCE
        while child.process.poll() is None and time.monotonic() < deadline:
            try:
                self.get("/healthz")
                return child
            except OSError:
                time.sleep(0.05)
        raise RuntimeError(f"the gateway did not start: {child.last_words}")

    def node_file(self, rest: str, port: int | None = None) -> Path:
        path = self.folder / "node.toml"
        path.write_text(
            f'node = "node"\nsite = "site.toml"\ngateway = "tcp://127.0.0.1:{port or self.listen}"\n'
            f"trust_clock = true\n{rest}"
        )
        return path

    def record_live(self, seconds: int) -> None:
        """Have an emulated WinDaq record the reference load in real time, to the file that `WINDAQ` follows."""
        record, live = reference.write_windaq(self.folder / "record.wdh", seconds), self.folder / "live1.wdh"
        self.start("windaq", "emulate", "windaq", record, "-o", live)
        deadline = time.monotonic() + _PATIENCE
        while not live.exists() and time.monotonic() < deadline:
            time.sleep(0.05)

    def subscribe(self, *topics: str) -> Subscriber:
        return self.enter_context(closing(Subscriber(Address("127.0.0.1", self.publish), topics)))

    def get(self, path: str) -> bytes:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://127.0.0.1:{self.http}{path}", timeout=_PATIENCE) as response:
            return bytes(response.read())


def delays(subscriber: Subscriber, seconds: float) -> Iterator[float]:
    """From each sample's time to its arrival, for the samples that arrive within `seconds`."""
    end = time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        for _, message in subscriber.receive(left):
            first = (time.time_ns() - message["start"]) / 1e9
            yield from (first - row / message["rate"] for row in range(len(message["quality"])))
