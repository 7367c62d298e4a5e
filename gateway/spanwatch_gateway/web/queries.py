"""Answer the HTTP queries that read the store. Each answer is bounded, and is made in a worker thread."""

import io
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice

import numpy as np

from spanwatch.errors import InputError, suggest
from spanwatch.grid import DAY, SECOND
from spanwatch.records.tables import EstimateTable, RecordTable
from spanwatch.results.declaration import DerivedResult, fields_of
from spanwatch.results.quality import quality_text
from spanwatch.results.series import Series
from spanwatch.results.units import Units, for_people
from spanwatch_gateway.analysis.judging import Limit
from spanwatch_gateway.revision import Revision
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.store.events import find_current_events, find_revisions, known_until, last_cursor
from spanwatch_gateway.store.gaps import gaps
from spanwatch_gateway.store.history import (
    descriptions,
    live_names,
    span_of_results,
    span_to_judge,
    under_present_names,
)
from spanwatch_gateway.store.judged import Unjudged, site_limits, time_by_reason, unjudged
from spanwatch_gateway.store.notes import find_notes
from spanwatch_gateway.store.opening import Connection, reading
from spanwatch_gateway.store.outages import find_outages
from spanwatch_gateway.store.overview import Overview, overview
from spanwatch_gateway.store.reader import SiteReader, last_hellos, reading_site, sites_with_results
from spanwatch_gateway.store.renames import present_names
from spanwatch_gateway.store.results import find_results
from spanwatch_gateway.views import View, event_view, limit_view, numbers, result_view, site_view
from spanwatch_gateway.web.downloads import Download, file_name
from spanwatch_gateway.web.parameters import Parameters

MOST_BINS = 20_000
_DEFAULT_BINS = 6000
LONGEST_CSV = 3600 * SECOND  # of single samples; a longer time is given in bins
_DEFAULT_PERIOD = 60 * SECOND
_MOST_YEARS = 100  # so that the edges of whole bins stay within 64 bits
_DEFAULT_JUDGED_PERIOD = 3600 * SECOND
_MOST_JUDGED_DAYS = 366  # which bounds the work of one answer


class Queries:
    """A method here takes a request's parameters, and gives the body of its answer. docs/http.md describes them."""

    def __init__(self, setup: GatewaySetup) -> None:
        self._setup = setup

    def sites(self, given: Mapping[str, str]) -> list[View]:
        """Describe each site by the gateway's file and by its nodes' hellos."""
        Parameters(given)
        with reading(self._setup.store) as db:
            hellos = last_hellos(db).values()
            stored = sites_with_results(db)
            names = {*(hello.outputs.site for hello in hellos), *self._setup.sites, *self._setup.expected.values()}
            renames = {name: present_names(db, name) for name in names}
        views = []
        for name in sorted(names):
            present = live_names(self._setup, name, hellos, renames[name])
            described = descriptions(self._setup, name, hellos, present)
            views.append(site_view(name, described) | {"has_results": name in stored})
        return views

    def events(self, given: Mapping[str, str]) -> list[View]:
        """Give the revisions after a cursor; or with `standing`, the events as they now are, the newest first."""
        flags = "standing", "exceedance", "overlap"
        query = Parameters(given, "after", "site", "point", "kind", "start", "end", "limit", *flags)
        wanted = query.filter("site", "point", "kind")
        if query.flag("overlap") and not query.flag("standing"):
            raise InputError("overlap needs standing=1")
        with reading(self._setup.store) as db:
            if query.flag("standing"):
                found = find_current_events(db, wanted, query.flag("exceedance"), query.flag("overlap"))
                return [standing_view(db, revision) for revision in found]
            return list(map(event_view, find_revisions(db, wanted, query.flag("exceedance"))))

    def unjudged(self, given: Mapping[str, str]) -> list[View]:
        """Give a page of the intervals in which a limit was not judged."""
        query = Parameters(given, "site", "point", "start", "end", "limit")
        most = query.limit
        with self._limits(query) as (reader, limits, start, end):
            intervals = unjudged(reader, limits, start, end)
        return list(map(vars, _first_page(intervals, most)))

    def limits(self, given: Mapping[str, str]) -> list[View]:
        """Give each limit with the share of a period in which it was judged."""
        with self._limits(Parameters(given, "site", "point", "start", "end")) as (reader, limits, start, end):
            intervals = unjudged(reader, limits, start, end)
        return [limit_view(limit, start, end, time_by_reason(intervals, limit)) for limit in limits]

    @contextmanager
    def _limits(self, query: Parameters) -> Iterator[tuple[SiteReader, list[Limit], int, int]]:
        """Give a reader, and the limits, start and end (ns) that are asked for.

        With no start, the period is the hour before the end, or as much of it as lies after the site's first value.
        """
        with reading_site(self._setup, query.text("site")) as reader:
            reader = under_present_names(reader, self._setup.expected)
            limits = site_limits(reader, self._setup)
            if "point" in query.given:
                limits = _limits_at(reader, limits, query.given["point"])
            span = span_to_judge(reader, self._setup)
            start, end = query.period
            if not query.given.get("end"):
                end = max(span.end if span else time.time_ns(), start + 1)
            if not query.given.get("start"):
                start = end - _DEFAULT_JUDGED_PERIOD
                if span and start < span.start < end:
                    start = span.start
            if end - start > _MOST_JUDGED_DAYS * DAY:
                raise InputError(f"start and end may be {_MOST_JUDGED_DAYS} days apart at most")
            yield reader, limits, start, end

    def last_cursor(self) -> int:
        with reading(self._setup.store) as db:
            return last_cursor(db)

    def outages(self, given: Mapping[str, str]) -> list[View]:
        wanted = Parameters(given, "after", "site", "node", "start", "end", "limit").filter("site", "node")
        with reading(self._setup.store) as db:
            return list(map(vars, find_outages(db, wanted)))

    def notes(self, given: Mapping[str, str]) -> list[View]:
        query = Parameters(given, "after", "site", "node", "kind", "start", "end", "limit")
        wanted = query.filter("site", "node", "kind")
        with reading(self._setup.store) as db:
            return list(map(vars, find_notes(db, wanted)))

    def gaps(self, given: Mapping[str, str]) -> list[View]:
        query = Parameters(given, "node", "start", "end", "limit")
        with reading(self._setup.store) as db:
            return list(map(vars, islice(gaps(db, query.text("node"), *query.period), query.limit)))

    def results(self, result: type[DerivedResult], given: Mapping[str, str]) -> list[View]:
        """Give a page of one kind of derived result, filtered by its site and its subject."""
        columns = "site", *result.kind.identity
        query = Parameters(given, *columns, "start", "end", "limit", "newest")
        for field in fields_of(result):
            if field.name in query.given and field.type is int:
                query.whole(field.name, 0, least=int(field.least or 0))
        wanted = query.filter(*columns)
        with reading(self._setup.store) as db:
            return list(map(result_view, find_results(db, result, wanted, query.flag("newest"))))

    @contextmanager
    def _series(self, query: Parameters) -> Iterator[tuple[SiteReader, Series, int, int]]:
        """Give a reader, and the series, start and end (ns) that are asked for.

        With no start, the period is the minute before the end. With no end, it runs up to the newest sample.
        """
        with reading_site(self._setup, query.text("site")) as reader:
            point = query.text("point")
            if point not in present_names(reader.db, reader.site):  # a former name gives what was stored under it
                reader = under_present_names(reader, self._setup.expected)
            quantity = query.given.get("quantity", "displacement")
            known = {(series.name, series.quantity): series for series in reader.series}
            if (point, quantity) not in known:
                fix = suggest(f"{point} {quantity}", map(" ".join, known))
                raise InputError(f"there is no {quantity} of {point!r}; {fix}")
            start, end = query.period
            if not query.given.get("end"):
                end = max(_newest(reader), start + 1)
            if not query.given.get("start"):
                start = end - _DEFAULT_PERIOD
            if end - start > _MOST_YEARS * 365.25 * DAY:
                raise InputError(f"start and end may be {_MOST_YEARS} years apart at most")
            yield reader, known[point, quantity], start, end

    def displacement(self, given: Mapping[str, str]) -> View:
        """Give one series in bins, in SI."""
        query = Parameters(given, "site", "point", "quantity", "start", "end", "bins")
        with self._series(query) as (reader, series, start, end):
            found = overview(reader, series, start, end, query.whole("bins", _DEFAULT_BINS, 1, MOST_BINS))
        arrays = {name: numbers(getattr(found, name)) for name in ("low", "high", "mean", "sigma")}
        head = {
            "point": series.name,
            "quantity": series.quantity,
            "unit": series.unit,
            "start": found.start,
            "step": found.step,
        }
        return head | arrays | {"quality": list(map(quality_text, found.quality.tolist()))}

    def displacement_csv(self, given: Mapping[str, str]) -> Download:
        """Give one series as CSV: single samples, or bins if the time is long or its waveforms are gone."""
        query = Parameters(given, "site", "point", "quantity", "start", "end", "units")
        file = io.StringIO()
        with self._series(query) as (reader, series, start, end):
            if end - start > LONGEST_CSV or not reader.has_waveforms_before(end):
                _write_bins(file, series, overview(reader, series, start, end, MOST_BINS), query.units)
            else:
                dynamic = Series(series.name, "dynamic", "m")
                shown = (series, dynamic) if series.quantity == "displacement" else (series,)
                table = EstimateTable(file, shown, query.units)
                for block in reader.estimates(start, end, shown):
                    table.write(block)
        name = file_name([reader.site, series.name, series.quantity], start, end, "csv")
        return Download(name, file.getvalue().encode())


def standing_view(db: Connection, revision: Revision) -> View:
    """Give an event's view, and for an open one the time until which it is known to have gone on."""
    view = event_view(revision)
    if revision.event.end is None:
        view["known_until"] = known_until(db, revision.site, revision.node, revision.event)
    return view


def _limits_at(reader: SiteReader, limits: list[Limit], point: str) -> list[Limit]:
    """Give the limits of a point, by any name that it has had. Raise InputError if the site has no such point."""
    known = {limit.point for limit in limits} | {series.name for series in reader.series}
    if point not in known:
        point = present_names(reader.db, reader.site).get(point, point)
    if point not in known:
        raise InputError(f"there is no point {point[:100]!r}; {suggest(point, sorted(known))}")
    return [limit for limit in limits if limit.point == point]


def _newest(reader: SiteReader) -> int:
    """Give the time (ns) at which a period ends by default: that of the newest value, or else the present."""
    span = span_of_results(reader)
    return span.end if span else time.time_ns()


def _first_page(intervals: list[Unjudged], most: int) -> list[Unjudged]:
    """Give about `most` intervals, cut off at one time, so that a page which starts then loses and repeats nothing."""
    if len(intervals) <= most:
        return intervals
    cut = intervals[most - 1].end
    later = (each.start for each in intervals[most:] if each.start > intervals[most - 1].start)
    cut = min(cut, next(later, cut))
    return [replace(each, end=min(each.end, cut)) for each in intervals if each.start < cut]


def _write_bins(file: io.StringIO, series: Series, found: Overview, units: Units) -> None:
    unit, factor = for_people(series.unit, units)
    parts = "low", "high", "mean", "sigma"
    titles = [f"{series.name} {part} [{unit}]" for part in parts]
    table = RecordTable(file, titles, digits=7, quality=f"{series.name} quality")
    times = found.start + found.step * np.arange(len(found.low))
    table.write(times, factor * np.column_stack([getattr(found, part) for part in parts]), found.quality)
