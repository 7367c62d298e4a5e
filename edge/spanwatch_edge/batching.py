"""Group the pipeline's output into batches for the spool."""

from collections.abc import Iterator

from spanwatch.results import Estimates, Output, joined
from spanwatch.wire.messages import LONGEST_BLOCK, Block, Content, Outputs, Sighting
from spanwatch.wire.packing import LARGEST_BLOCK

COMMIT_INTERVAL = 1.0  # s; committing more often wears flash out
_MOST_EVENTS = 1000  # in a batch


def pieces(block: Estimates) -> Iterator[Estimates]:
    """`block` in pieces that a message can hold."""
    size = max(min(int(LONGEST_BLOCK * block.rate), LARGEST_BLOCK // len(block.series)), 1)
    return (block.rows(start, start + size) for start in range(0, len(block), size))


class Batcher:
    """Gathers output until a second has passed, or until there is an event, which must not wait."""

    def __init__(self, outputs: Outputs, now: float) -> None:
        self._outputs = outputs
        self._gathered = Output()
        self._committed = now

    def add(self, output: Output) -> None:
        self._gathered += output

    def is_due(self, now: float) -> bool:
        return bool(self._gathered.events) or now - self._committed >= COMMIT_INTERVAL

    def take(self, now: float) -> list[Content]:
        """Waveforms and events go in batches of their own, as a full spool gives up only the former."""
        gathered, self._gathered, self._committed = self._gathered, Output(), now
        blocks = [Block.of(piece) for block in joined(gathered.estimates) for piece in pieces(block)]
        events = tuple(map(Sighting.of, gathered.events))
        return [Content(outputs=self._outputs, blocks=(block,)) for block in blocks] + [
            Content(outputs=self._outputs, events=events[start : start + _MOST_EVENTS])
            for start in range(0, len(events), _MOST_EVENTS)
        ]
