"""Answer the HTTP queries that search the events of all sites. docs/http.md describes them."""

import csv
import io
from collections.abc import Mapping
from typing import get_args

from spanwatch.errors import InputError, suggest
from spanwatch.records.tables import escape_formula, seconds_text
from spanwatch.results.events import EVENT_KINDS
from spanwatch.results.quality import quality_text
from spanwatch.results.units import Units, for_people
from spanwatch_gateway.revision import Revision
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.shared_state import SharedState
from spanwatch_gateway.store.alarms import stored_alarms
from spanwatch_gateway.store.event_list import EventChoice, Sort, list_events
from spanwatch_gateway.store.events import revision_of
from spanwatch_gateway.store.opening import Connection, reading
from spanwatch_gateway.store.reader import site_names
from spanwatch_gateway.views import View, ratio_view
from spanwatch_gateway.web.alarms import alarm_view
from spanwatch_gateway.web.downloads import Download, file_name
from spanwatch_gateway.web.parameters import NotFoundError, Parameters
from spanwatch_gateway.web.queries import standing_view

_CHOOSING = ("site", "point", "kind", "start", "end", "least", "sort", "order")
_MOST_IN_FILE = 100_000  # events, as the file is whole in memory
_TITLES = ("site", "point", "kind", "start", "end", "peak", "sigma", "limit", "unit", "ratio", "quality", "node", "id")


class EventList:
    """A method here takes a request's parameters, and gives the body of its answer."""

    def __init__(self, setup: GatewaySetup, shared: SharedState) -> None:
        self._setup = setup
        self._shared = shared

    def _choice(self, db: Connection, query: Parameters) -> EventChoice:
        kinds = tuple(dict.fromkeys(query.given["kind"].split(","))) if "kind" in query.given else ()
        for kind in kinds:
            if kind not in EVENT_KINDS:
                raise InputError(f"there is no kind {kind[:50]!r}; {suggest(kind[:50], EVENT_KINDS)}")
        names = [query.given["site"]] if "site" in query.given else site_names(db)
        sites = self._shared.snapshot.sites
        sorts: tuple[Sort, ...] = get_args(Sort)
        start, end = query.period
        return EventChoice(
            sites={name: sites.limits_at(name) for name in names},
            point=query.given.get("point"),
            kinds=kinds,
            start=start,
            end=end,
            least=query.number("least") if "least" in query.given else 0.0,
            sort=query.choice("sort", sorts),
            descending=query.choice("order", ("desc", "asc")) == "desc",
        )

    def _limit(self, revision: Revision) -> float | None:
        return self._shared.snapshot.sites.limits_at(revision.site).limit(revision.event.kind, revision.event.point)

    def _view(self, db: Connection, revision: Revision) -> View:
        return standing_view(db, revision) | ratio_view(revision.event.peak, self._limit(revision))

    def page(self, given: Mapping[str, str]) -> View:
        """Give the number of the chosen events, and a page of them."""
        query = Parameters(given, *_CHOOSING, "offset", "limit")
        with reading(self._setup.store) as db:
            total, page = list_events(db, self._choice(db, query), query.offset, query.limit)
            return {"total": total, "events": [self._view(db, revision) for revision in page]}

    def one(self, given: Mapping[str, str]) -> View:
        """Give one event as it now is, with its alarm."""
        name = Parameters(given, "id").text("id")
        with reading(self._setup.store) as db:
            revision = revision_of(db, name)
            if revision is None:
                raise NotFoundError(f"there is no event {name[:50]!r}")
            alarms = [alarm_view(db, each, self._shared.snapshot.sites) for each in stored_alarms(db, [name])]
            state = {"withdrawn": revision.change == "withdrawn", "alarm": next(iter(alarms), None)}
            return self._view(db, revision) | state

    def file(self, given: Mapping[str, str]) -> Download:
        """Give all of the chosen events as CSV. Raise InputError rather than leave any out."""
        query = Parameters(given, *_CHOOSING, "units")
        units = query.units
        with reading(self._setup.store) as db:
            choice = self._choice(db, query)
            total, _ = list_events(db, choice, 0, 0)
            if total > _MOST_IN_FILE:
                raise InputError(f"that is {total} events, and a file holds {_MOST_IN_FILE}; choose a shorter period")
            _, revisions = list_events(db, choice, 0, total)
        file = io.StringIO()
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(_TITLES)
        writer.writerows(_cells(revision, self._limit(revision), units) for revision in revisions)
        kind = choice.kinds[0] if len(choice.kinds) == 1 else ""
        subjects = [query.given.get("site", "all-sites"), choice.point or "", kind, "events"]
        return Download(file_name(subjects, choice.start, choice.end, "csv"), file.getvalue().encode())


def _cells(revision: Revision, limit: float | None, units: Units) -> list[str]:
    event = revision.event
    unit, factor = for_people(event.unit, units, "kN" if event.unit == "N" else None)
    sizes = event.peak, event.measures.get("sigma"), limit
    return [
        *map(escape_formula, (revision.site, event.point, event.kind)),
        seconds_text(event.start),
        "" if event.end is None else seconds_text(event.end),
        *("" if size is None else f"{factor * size:.7g}" for size in sizes),
        unit,
        f"{event.peak / limit:.4f}" if limit else "",
        quality_text(event.quality),
        escape_formula(revision.node),
        revision.id,
    ]
