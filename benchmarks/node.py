"""One node with the reference load: how soon it starts, what it costs live, and whether it grows."""

import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

import reference
from reference import DAY
from rig import WINDAQ, Rig, Usage, delays, spread

from spanwatch_workbench.processes import Child
from spanwatch_workbench.relay import Relay
from spanwatch_workbench.subscriber import Subscriber

_TOPIC = "displacement/reference/mid"
_SETTLING, _WATCHED = 15, 60  # s
_HOURS = 6  # of data in the long run


class _CountingRelay(Relay):
    passed = 0  # bytes of TCP payload, both ways

    def _pass_on(self, source: socket.socket) -> None:
        with suppress(OSError):
            if data := source.recv(65536):
                self.passed += len(data)
                self._partners[source].sendall(data)
                return
        self._drop(source, self._partners[source])


def _await_output(node: Child, subscriber: Subscriber) -> None:
    while not list(subscriber.receive(0.05)):
        Usage.of(node)  # raises if it has ended


def startup(folder: Path) -> Iterator[str]:
    def help_takes() -> float:
        began = time.monotonic()
        subprocess.run([Path(sys.executable).with_name("spanwatch"), "--help"], check=True, capture_output=True)
        return time.monotonic() - began

    yield f"--help, best of 5: {min(help_takes() for _ in range(5)):.2f} s (target 0.3 s)"
    with Rig(folder) as rig:
        rig.gateway()
        rig.record_live(300)
        for cache, target in (("no", 30), ("a warm", 5)):
            subscriber, node_file = rig.subscribe(_TOPIC), rig.node_file(f'state = "state/{target}"\n{WINDAQ}')
            began = time.monotonic()
            with closing(rig.start("node", "edge", node_file, NUMBA_CACHE_DIR=str(folder / "cache"))) as node:
                _await_output(node, subscriber)
                took, used = time.monotonic() - began, Usage.of(node)
            yield (
                f"to the first published sample with {cache} cache: {took:.1f} s (target {target} s), "
                f"{used.cpu:.1f} s of CPU, {used.peak:.0f} MB"
            )
            time.sleep(1)  # for its last samples to pass


def live(folder: Path) -> Iterator[str]:
    with Rig(folder) as rig:
        rig.gateway()
        subscriber, relay = rig.subscribe(_TOPIC), rig.enter_context(closing(_CountingRelay(rig.listen)))
        rig.record_live(300)
        node = rig.start("node", "edge", rig.node_file(WINDAQ, relay.port))
        _await_output(node, subscriber)
        list(delays(subscriber, _SETTLING))
        before, passed = Usage.of(node), relay.passed
        late = list(delays(subscriber, _WATCHED))
        after, passed = Usage.of(node), relay.passed - passed
    yield f"over {_WATCHED} s: {100 * (after.cpu - before.cpu) / _WATCHED:.1f} % of a core (target 3 %)"
    yield f"memory: {after.peak:.0f} MB at most (target 300 MB)"
    yield f"from a sample's time to a subscriber, {len(late)} samples: {spread(late)} (target 200 ms for 99 %)"
    for place, count in (("on the wire", passed), ("written to flash", after.written - before.written)):
        yield f"{place}: {count / _WATCHED / 1e3:.1f} kB/s, which makes {count / _WATCHED * DAY / 1e9:.2f} GB a day"


def endurance(folder: Path) -> Iterator[str]:
    with Rig(folder) as rig:
        reference.write_windaq(folder / "record.wdh", _HOURS * 3600)
        gateway, began = rig.gateway(), time.monotonic()
        source = '[[sources]]\ntype = "replay"\npath = "record.wdh"\nspeed = 0\n'
        node, seen = rig.start("node", "edge", rig.node_file(source)), []
        while node.process.poll() is None:
            with suppress(OSError, KeyError, RuntimeError):  # it has just ended
                seen.append({"node": Usage.of(node), "gateway": Usage.of(gateway)})
            time.sleep(0.5)
        if node.process.returncode:
            raise RuntimeError(node.last_words)
    yield f"{_HOURS} h of data at full speed took {time.monotonic() - began:.0f} s; the most in each quarter of that:"
    quarters = [seen[len(seen) * i // 4 : len(seen) * (i + 1) // 4] for i in range(4)]
    for name in ("node", "gateway"):
        for figure, unit in (("memory", "MB"), ("threads", "threads"), ("files", "open files")):
            most = (max(getattr(each[name], figure) for each in quarter) for quarter in quarters)
            yield f"  {name}: {', '.join(f'{each:.0f}' for each in most)} {unit}"
