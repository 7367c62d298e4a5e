"""The answers to HTTP queries that read the store. Each is bounded; they run in worker threads."""

import io
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any

import numpy as np

from spanwatch.database import open_for_reading, transaction
from spanwatch.errors import InputError, suggest
from spanwatch.grid import SECOND
from spanwatch.records.stamps import parse_period
from spanwatch.records.tables import EstimateTable, RecordTable, for_people
from spanwatch.results import Series, quality_text
from spanwatch_gateway.outages import outages
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.store.events import FOREVER, revisions
from spanwatch_gateway.store.gaps import gaps
from spanwatch_gateway.store.modes import stored_modes
from spanwatch_gateway.store.notes import notes
from spanwatch_gateway.store.overview import Overview, overview
from spanwatch_gateway.store.reader import SiteReader, last_hellos, reading_site
from spanwatch_gateway.store.schema import SCHEMA
from spanwatch_gateway.views import View, event_view, numbers, site_view

MOST_ROWS, MOST_BINS = 5000, 20_000
LONGEST_CSV = 3600 * SECOND  # of single samples; a longer time is given in bins
_DEFAULT_PERIOD = 60 * SECOND


class Query:
    """A request's parameters. One that is not `known` is refused, as it would silently filter nothing."""

    def __init__(self, given: Mapping[str, str], *known: str) -> None:
        if unknown := [name for name in given if name not in known]:
            raise InputError(f"unknown parameter {unknown[0][:50]!r}; {suggest(unknown[0], known)}")
        self.given = given

    def text(self, name: str) -> str:
        if not self.given.get(name):
            raise InputError(f"{name} is required")
        return self.given[name]

    def whole(self, name: str, default: int, least: int = 0, most: int = FOREVER) -> int:
        text = self.given.get(name) or str(default)
        if not (text.isascii() and text.isdigit() and len(text) < 20 and least <= int(text) <= most):
            raise InputError(f"{name} must be a whole number from {least} to {most}")
        return int(text)

    @property
    def limit(self) -> int:
        return self.whole("limit", 1000, 1, MOST_ROWS)

    @property
    def period(self) -> tuple[int, int]:
        return parse_period(self.given.get("start"), self.given.get("end"))

    def filters(self, *names: str) -> tuple[str, list[str]]:
        """SQL for those of the parameters `names`, which are columns, that are given; and their values."""
        used = [name for name in names if name in self.given]
        return "".join(f"{name} = ? AND " for name in used), [self.given[name] for name in used]


class Queries:
    def __init__(self, setup: GatewaySetup) -> None:
        self._setup = setup

    @contextmanager
    def _store(self) -> Iterator[sqlite3.Connection]:
        with closing(open_for_reading(self._setup.store, SCHEMA)) as db, transaction(db):
            yield db

    def sites(self, given: Mapping[str, str]) -> list[View]:
        Query(given)
        with self._store() as db:
            hellos, stored = last_hellos(db).values(), {site for (site,) in db.execute("SELECT site FROM outputs")}
        described = {hello.outputs.site: hello.described_site() for hello in hellos}
        known = {name: site for name, site in described.items() if site} | self._setup.sites
        return [
            site_view(name, known.get(name)) | {"has_results": name in stored}
            for name in sorted({*described, *known, *self._setup.expected.values()})
        ]

    def events(self, given: Mapping[str, str]) -> list[View]:
        """Revisions after a cursor; or with `standing`, the events as they now are, the newest first."""
        query = Query(given, "after", "site", "point", "kind", "start", "end", "limit", "standing")
        where, values = query.filters("site", "point", "kind")
        order = (
            "AND current AND change != 'withdrawn' ORDER BY start DESC"
            if query.whole("standing", 0, 0, 1)
            else "ORDER BY cursor"
        )
        with self._store() as db:
            clause = f"{where} cursor > ? AND start >= ? AND start < ? {order} LIMIT ?"
            return list(
                map(event_view, revisions(db, clause, *values, query.whole("after", 0), *query.period, query.limit))
            )

    def last_cursor(self) -> int:
        with self._store() as db:
            return int(db.execute("SELECT coalesce(max(cursor), 0) FROM events").fetchone()[0])

    def outages(self, given: Mapping[str, str]) -> list[View]:
        query = Query(given, "after", "site", "node", "start", "end", "limit")
        where, values = query.filters("node")
        clause = (
            f"{where} coalesce(?, site) IN (site, iif(site = '', ?, NULL)) AND id > ? AND coalesce(end, "
            f"{FOREVER}) > ? AND start < ?"
        )
        with self._store() as db:
            site = [given.get("site")] * 2  # the gateway's own outages are those of every site
            return list(
                map(
                    vars,
                    outages(
                        db,
                        f"{clause} ORDER BY id LIMIT ?",
                        *values,
                        *site,
                        query.whole("after", 0),
                        *query.period,
                        query.limit,
                    ),
                )
            )

    def notes(self, given: Mapping[str, str]) -> list[View]:
        query = Query(given, "after", "site", "node", "kind", "start", "end", "limit")
        where, values = query.filters("site", "node", "kind")
        clause = f"{where} rowid > ? AND coalesce(end, {FOREVER}) >= ? AND start < ? ORDER BY rowid LIMIT ?"
        with self._store() as db:
            return list(map(vars, notes(db, clause, *values, query.whole("after", 0), *query.period, query.limit)))

    def gaps(self, given: Mapping[str, str]) -> list[View]:
        query = Query(given, "node", "start", "end", "limit")
        with self._store() as db:
            return list(map(vars, islice(gaps(db, query.text("node"), *query.period), query.limit)))

    def modes(self, given: Mapping[str, str]) -> list[View]:
        query = Query(given, "site", "node", "number", "start", "end", "limit", "newest")
        where, values = query.filters("site", "node", "number")
        clause = (
            f"{where} time >= ? AND time < ? ORDER BY time {'DESC' * query.whole('newest', 0, 0, 1)}, node, "
            "number LIMIT ?"
        )
        with self._store() as db:
            return list(map(vars, stored_modes(db, clause, *values, *query.period, query.limit)))

    @contextmanager
    def _series(self, query: Query) -> Iterator[tuple[SiteReader, Series, int, int]]:
        """With no start, the minute before the end; with no end, up to the newest sample."""
        with reading_site(self._setup, query.text("site")) as reader:
            wanted = query.text("point"), query.given.get("quantity", "displacement")
            known = {(series.name, series.quantity): series for series in reader.series}
            if wanted not in known:
                raise InputError(
                    f"there is no {wanted[1]} of {wanted[0]!r}; {suggest(' '.join(wanted), map(' '.join, known))}"
                )
            start, end = query.period
            end = end if query.given.get("end") else max(reader.newest, start + 1)
            start = start if query.given.get("start") else end - _DEFAULT_PERIOD
            yield reader, known[wanted], start, end

    def displacement(self, given: Mapping[str, str]) -> View:
        query = Query(given, "site", "point", "quantity", "start", "end", "bins")
        with self._series(query) as (reader, series, start, end):
            found = overview(reader, series, start, end, query.whole("bins", 6000, 1, MOST_BINS))
        arrays = {name: numbers(getattr(found, name)) for name in ("low", "high", "mean", "sigma")}
        head = {
            "point": series.name,
            "quantity": series.quantity,
            "unit": series.unit,
            "start": found.start,
            "step": found.step,
        }
        return head | arrays | {"quality": list(map(quality_text, found.quality.tolist()))}

    def displacement_csv(self, given: Mapping[str, str]) -> str:
        query, file = Query(given, "site", "point", "quantity", "start", "end"), io.StringIO()
        with self._series(query) as (reader, series, start, end):
            if end - start > LONGEST_CSV or not reader.has_waveforms_before(end):
                _write_bins(file, series, overview(reader, series, start, end, MOST_BINS))
                return file.getvalue()
            shown = (series, Series(series.name, "dynamic", "m")) if series.quantity == "displacement" else (series,)
            table = EstimateTable(file, shown)
            for block in reader.estimates(start, end, shown):
                table.write(block)
        return file.getvalue()


def _write_bins(file: io.StringIO, series: Series, found: Overview) -> None:
    unit, factor = for_people(series.unit)
    parts: Sequence[Any] = ("low", "high", "mean", "sigma")
    table = RecordTable(
        file, [f"{series.name} {part} [{unit}]" for part in parts], digits=7, quality=f"{series.name} quality"
    )
    times = found.start + found.step * np.arange(len(found.low))
    table.write(times, factor * np.column_stack([getattr(found, part) for part in parts]), found.quality)
