"""A stretch is a period of one node's channels that the gateway wants or has: for an alarm, or as someone asked."""

from dataclasses import dataclass
from typing import Literal

from spanwatch.grid import DAY, LATEST, SECOND, Grid
from spanwatch.results.events import Event
from spanwatch.wire.messages import Hello

# `estimate` waits up to two minutes for an empty deck, and the truck is on it for some seconds before the limit.
LEAD = 130 * SECOND
TAIL = 10 * SECOND  # for the truck to leave, and for the longest `lag`
_LONGEST_EVENT = 300 * SECOND  # of a longer event, the beginning shows how it came about
_LONGEST_STRETCH = 1800 * SECOND
MOST_VALUES = 5 * 10**6  # in a stretch, whose record then takes about 60 MB
_LEAD_SHARE = 0.7  # of a stretch at most, where the node has so many channels that it must be short
_FURTHEST = LATEST - DAY  # ns from 1970, within which any row has a time that a message can carry

Progress = Literal["waiting", "budget", "done", "expired"]


@dataclass(frozen=True)
class Stretch:
    """Times are in ns since 1970. The fields are also the columns in the store."""

    site: str
    node: str
    start: int
    end: int
    reached: int  # all before this is stored, or is known to be lacking
    id: int | None = None  # None until it is stored
    event: str | None = None  # the id of the event that it is for
    point: str | None = None  # that event's
    is_cut: bool = False  # the event goes on beyond the stretch
    severity: float = 0.0  # an exceedance's peak over its limit; 0 for all else
    peak: float = 0.0  # the event's, which orders the trucks
    asked: int | None = None  # when a person asked for it, so that the node's budget does not apply
    progress: Progress = "waiting"
    lack: str = ""  # the node's first reason for rows that it could not send
    retry: int | None = None  # when the budget is new, if it has ever held this back


def longest_stretch(hello: Hello) -> int:
    """Give the most ns that a stretch of this node may last."""
    values_a_second = hello.outputs.rate * max(len(hello.channels), 1)
    return min(_LONGEST_STRETCH, round(SECOND * MOST_VALUES / values_a_second))


def period_around(event: Event, hello: Hello) -> tuple[int, int]:
    """Give the start and the end of an event's stretch. While the event lasts, that is only its beginning."""
    longest = longest_stretch(hello)
    start = event.start - min(LEAD, round(_LEAD_SHARE * longest))
    end = min(max(event.end or event.start, event.start), event.start + _LONGEST_EVENT) + TAIL
    return period_of_rows(start, min(end, start + longest), hello)


def _on_grid(time: int, hello: Hello) -> int:
    """Give the time of the node's first row from `time` on, so that no hole between two stretches is without a row."""
    grid = Grid(hello.outputs.rate)
    return grid.time(grid.index_from(min(max(time, -_FURTHEST), _FURTHEST)))


def period_of_rows(start: int, end: int, hello: Hello) -> tuple[int, int]:
    """Give the period of the node's rows from `start` up to `end`."""
    return _on_grid(start, hello), _on_grid(end, hello)
