"""Events: intervals in which something happened at a point.

The fields of `Event` are also its keys on the wire and its columns in the store.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from pydantic import ConfigDict, with_config

from spanwatch.results.fields import CHECKED, QualityBits, Time
from spanwatch.settings.loading import Name, NotNegative


@dataclass(frozen=True)
class EventKind:
    """What events of one kind are about."""

    name: str
    measures: tuple[str, ...]  # the fields of `Event` that mean something for it
    quantity: str = "displacement"  # the series that those measure
    unit: str = "m"
    is_exceedance: bool = False  # only these fire the limit alert, and count against a limit in the report
    is_warning: bool = False  # a warning level was passed, which lies below the limit


MOVEMENT = EventKind("movement", ("peak", "rms", "peak_rms"))
DISPLACEMENT_LIMIT = EventKind("displacement-limit", ("peak", "sigma"), is_exceedance=True)
MOMENT_LIMIT = EventKind("moment-limit", ("peak", "sigma"), "moment", "N m", is_exceedance=True)
DISPLACEMENT_WARNING = EventKind("displacement-warning", ("peak", "sigma"), is_warning=True)
# It lasts while a truck over the site's weight limit crosses, and its peak is that truck's gross weight.
WEIGHT_LIMIT = EventKind("weight-limit", ("peak", "sigma"), "weight", "N")

EVENT_KINDS = {
    kind.name: kind for kind in (MOVEMENT, DISPLACEMENT_LIMIT, MOMENT_LIMIT, DISPLACEMENT_WARNING, WEIGHT_LIMIT)
}
LIMIT_KINDS = {kind.quantity: kind for kind in (DISPLACEMENT_LIMIT, MOMENT_LIMIT)}  # those of a point's own limits
WARNING_KINDS = {DISPLACEMENT_WARNING.quantity: DISPLACEMENT_WARNING}  # and of its warning levels
MEASURES = ("peak", "rms", "peak_rms", "sigma")

# An open event is reported again once its peak has grown by this factor. Less is within a model's usual error.
NOTABLE_GROWTH = 1.02
REPORT_INTERVAL = 1.0  # s from one such report to the next at the least, as each costs its node a commit


def event_kind(name: str) -> EventKind:
    """Give the kind of that name. One that only a later release knows is kept and shown, and is no exceedance."""
    return EVENT_KINDS.get(name) or EventKind(name, MEASURES)


@with_config(CHECKED | ConfigDict(revalidate_instances="always"))
@dataclass(frozen=True)
class Event:
    """One report of an event. An event is reported when it starts, as its peak grows, and when it has ended."""

    point: Name
    start: Time
    end: Time | None  # None while it lasts; the measures below are then those so far
    peak: NotNegative  # the largest value up or down, as a magnitude
    rms: NotNegative  # over the event
    peak_rms: NotNegative  # the highest level of the moving RMS
    quality: QualityBits  # every flag that one of its samples had
    kind: Name = MOVEMENT.name
    sigma: NotNegative = 0.0  # at the peak
    withdrawn: bool = False  # it was a sensor's fault

    @property
    def is_movement(self) -> bool:
        return self.kind == MOVEMENT.name

    @property
    def is_exceedance(self) -> bool:
        return event_kind(self.kind).is_exceedance

    @property
    def is_warning(self) -> bool:
        return event_kind(self.kind).is_warning

    @property
    def quantity(self) -> str:
        return event_kind(self.kind).quantity

    @property
    def unit(self) -> str:
        return event_kind(self.kind).unit

    @property
    def measures(self) -> dict[str, float]:
        """The measures that its kind has, by name, in `unit`."""
        return {name: getattr(self, name) for name in event_kind(self.kind).measures}

    @property
    def key(self) -> tuple[str, str, int]:
        """What all reports of one event share."""
        return self.point, self.kind, self.start


def final_reports(reports: Iterable[Event]) -> list[Event]:
    """Give the last report of each event that has ended and has not been withdrawn."""
    last = {event.key: event for event in reports}
    return [event for event in last.values() if event.end is not None and not event.withdrawn]
