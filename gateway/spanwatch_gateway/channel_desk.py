"""The HTTP thread asks for a node's channels here: for a stretch of them, or for their live traces."""

from collections.abc import Callable
from dataclasses import dataclass

from spanwatch.errors import InputError
from spanwatch.wire.channels import Traces
from spanwatch_gateway.revision import Revision
from spanwatch_gateway.stretch import Stretch

WATCH_LEASE = 5.0  # s for which one look keeps a node's traces coming; a page looks every second
MOST_WATCHED = 20  # nodes at once, which bounds the memory that their traces take
_TRACES_KEPT = 60  # messages, or half a minute


@dataclass(frozen=True)
class Request:
    """A person asks for the channels around an `event`, or else for those of a node from `start` up to `end`, in ns."""

    event: Revision | None = None
    node: str = ""
    start: int = 0
    end: int = 0


@dataclass
class Watch:
    """A watch is what has come of one node's traces. Times are in seconds by the clock that is never set."""

    until: float
    heard: float | None = None  # when the last traces came
    traces: tuple[Traces, ...] = ()  # replaced whole, so that it is read without a lock

    def add(self, traces: Traces, now: float) -> None:
        self.traces = (*self.traces, traces)[-_TRACES_KEPT:]
        self.heard = now


def _refuse(_request: Request, _utc: int) -> Stretch:
    raise InputError("no node has ever connected")


class ChannelDesk:
    """The desk holds the nodes that are being watched.

    `serve` stores the stretch that is requested at a time in ns, so call it only within one of the run loop's `Writes`.
    """

    def __init__(self, serve: Callable[[Request, int], Stretch] = _refuse) -> None:
        self.serve = serve
        self._watches: dict[str, Watch] = {}  # by node; only `look` changes it, and replaces it whole

    def look(self, node: str, now: float) -> Watch:
        """Have a node's traces come for a little longer, and give what has come."""
        watches = {name: watch for name, watch in self._watches.items() if watch.until > now}
        if node not in watches and len(watches) >= MOST_WATCHED:
            raise InputError(f"the channels of {MOST_WATCHED} nodes are being watched already; close one of those")
        watch = watches.setdefault(node, Watch(now))
        watch.until = now + WATCH_LEASE
        self._watches = watches
        return watch

    def watch_of(self, node: str, now: float) -> Watch | None:
        """Give the node's watch, if someone is still looking."""
        watch = self._watches.get(node)
        return watch if watch and watch.until > now else None
