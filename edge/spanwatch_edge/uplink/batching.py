"""Group the pipeline's output into batches for the spool."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from spanwatch.results.alarms import is_alarm
from spanwatch.results.declaration import DerivedResult
from spanwatch.results.events import Event
from spanwatch.results.output import Output
from spanwatch.results.series import Estimates, joined
from spanwatch.wire.messages import LONGEST_BLOCK, Block, Content, Note, Outputs
from spanwatch.wire.packing import LARGEST_BLOCK

COMMIT_INTERVAL = 1.0  # s; committing more often wears flash out
_MOST_ROWS = 1000  # events or derived results in a batch

_Row = TypeVar("_Row")


def pieces(block: Estimates) -> Iterator[Estimates]:
    """Cut `block` into pieces that a message can hold."""
    size = max(min(int(LONGEST_BLOCK * block.rate), LARGEST_BLOCK // len(block.series)), 1)
    return (block.rows(start, start + size) for start in range(0, len(block), size))


def _blocks(estimates: list[Estimates]) -> list[Block]:
    return [Block.of(piece) for block in joined(estimates) for piece in pieces(block)]


def _groups(rows: list[_Row]) -> list[tuple[_Row, ...]]:
    return [tuple(rows[start : start + _MOST_ROWS]) for start in range(0, len(rows), _MOST_ROWS)]


class Batcher:
    """Gathers output until a second has passed, or until there is an event, which must not wait."""

    def __init__(self, outputs: Outputs, now: float) -> None:
        self._outputs = outputs
        self._begin(now)

    def _begin(self, now: float) -> None:
        self._began = now
        self._estimates: list[Estimates] = []
        self._revised: list[Estimates] = []
        self._events: list[Event] = []
        self._results: list[DerivedResult] = []
        self._notes: list[Note] = []

    def add(self, output: Output) -> None:
        self._estimates += output.estimates
        self._events += output.events
        self._results += output.results

    def add_revised(self, output: Output) -> None:
        """Add output whose estimates replace some that were added before."""
        self._revised += output.estimates
        self._events += output.events
        self._results += output.results

    def add_notes(self, notes: Iterable[Note]) -> None:
        self._notes += notes

    def is_due(self, now: float) -> bool:
        return bool(self._events) or now - self._began >= COMMIT_INTERVAL

    def take(self, now: float) -> list[Content]:
        """Give all that has been added, with alarms first and revised waveforms last.

        Waveforms go in batches of their own, which a full spool gives up first.
        """
        outputs = self._outputs
        alarms = [event for event in self._events if is_alarm(event)]
        other_events = [event for event in self._events if not is_alarm(event)]
        contents = [Content(outputs=outputs, events=events) for events in _groups(alarms)]
        contents += [Content(outputs=outputs, blocks=(block,)) for block in _blocks(self._estimates)]
        contents += [Content(outputs=outputs, events=events) for events in _groups(other_events)]
        contents += [Content(outputs=outputs, results=results) for results in _groups(self._results)]
        contents += [Content(outputs=outputs, notes=notes) for notes in _groups(self._notes)]
        contents += [Content(outputs=outputs, blocks=(block,), revised=True) for block in _blocks(self._revised)]
        self._begin(now)
        return contents
