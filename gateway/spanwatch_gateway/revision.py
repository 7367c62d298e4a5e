"""The gateway shows one event for all the nodes that saw it, and revises it as their reports come in."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from spanwatch.results.events import Event

Change = Literal["started", "ended", "replaced", "withdrawn"]


@dataclass(frozen=True)
class Revision:
    """A revision is one state of an event. All of an event's share its `id`, and each has a higher `cursor`."""

    cursor: int
    id: str
    change: Change
    site: str
    node: str  # whose report it is
    event: Event


class Revised(NamedTuple):
    """This is a new revision with the one that it supersedes, unless it is its event's first."""

    new: Revision
    old: Revision | None
