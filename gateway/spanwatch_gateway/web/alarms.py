"""List the alarms and the annotations, and take what people write on them. docs/http.md describes the routes."""

import asyncio
import secrets
import time
from collections.abc import Callable, Mapping
from typing import TypeVar

from aiohttp import web

from spanwatch.errors import InputError, suggest
from spanwatch.results.events import event_kind
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.shared_state import LiveSites, SharedState
from spanwatch_gateway.store.acknowledgements import (
    MOST_AT_ONCE,
    Acknowledgement,
    acknowledge,
    acknowledgements_of,
    alike_alarms,
)
from spanwatch_gateway.store.alarms import TEST, StoredAlarm, find_alarms, last_number, stored_alarms
from spanwatch_gateway.store.annotations import Annotation, add_annotation, find_annotations, remove_annotation
from spanwatch_gateway.store.opening import Connection, reading
from spanwatch_gateway.store.raising import raise_test
from spanwatch_gateway.store.reader import site_names
from spanwatch_gateway.store.writes import WriteError
from spanwatch_gateway.views import View
from spanwatch_gateway.web.bodies import Body
from spanwatch_gateway.web.parameters import NotFoundError, Parameters
from spanwatch_gateway.web.workers import Workers

_Result = TypeVar("_Result")
_LONGEST_NOTE = 2000  # characters: a few paragraphs
_LONGEST_AUTHOR = 100  # characters
_MOST_WRITES = 50  # that may be open, which is more than people make
_PATIENCE = 10.0  # s for which a write waits for the run loop, after which /healthz calls that stalled too


def alarm_view(db: Connection, stored: StoredAlarm, sites: LiveSites) -> View:
    """Give an alarm with today's limit and with what people have written on it."""
    alarm = stored.alarm
    history = [each._asdict() for each in acknowledgements_of(db, alarm.id)]
    is_lasting_test = alarm.kind == TEST and (alarm.end or 0) > time.time_ns()
    return {
        "id": alarm.id,
        "site": alarm.site,
        "kind": alarm.kind,
        "subject": alarm.subject,
        "level": alarm.level,
        "start": alarm.start,
        "end": None if is_lasting_test else alarm.end,
        "text": alarm.text,
        "event": alarm.event,
        "peak": alarm.peak,
        "unit": event_kind(alarm.kind).unit if alarm.event else None,
        "limit": sites.limits_at(alarm.site).limit(alarm.kind, alarm.subject),
        "acknowledged": None if stored.is_open else history[-1],
        "earlier": history if stored.is_open else history[:-1],
        "alike": stored.alike,
        "withdrawn": bool(alarm.withdrawn),
        "test": alarm.kind == TEST,
    }


class AlarmRoutes:
    """The methods that read take a request's parameters, in a worker thread. Those that write take the request."""

    def __init__(self, setup: GatewaySetup, shared: SharedState) -> None:
        self._setup = setup
        self._shared = shared
        self.workers = Workers("writes", threads=1, at_once=_MOST_WRITES, most=_MOST_WRITES)

    def alarms(self, given: Mapping[str, str]) -> View:
        """Give a page of alarms."""
        query = Parameters(given, "site", "open", "group", "offset", "limit")
        is_open = query.flag("open") if "open" in query.given else None
        if query.flag("group") and not is_open:
            raise InputError("group needs open=1")
        with reading(self._setup.store) as db:
            site = query.given.get("site")
            total, page = find_alarms(db, site, is_open, query.flag("group"), query.offset, query.limit)
            views = [alarm_view(db, each, self._shared.snapshot.sites) for each in page]
            return {"total": total, "through": last_number(db), "alarms": views}

    def annotations(self, given: Mapping[str, str]) -> list[View]:
        """Give a site's annotations in a period."""
        query = Parameters(given, "site", "start", "end")
        with reading(self._setup.store) as db:
            return [each._asdict() for each in find_annotations(db, query.text("site"), *query.period)]

    async def _write(self, write: Callable[[Connection], _Result]) -> _Result:
        """Have the run loop make a write, and wait until it is on the disk or certain never to be."""
        async with self.workers.turn():
            future = self._shared.writes.submit(write)
            result = asyncio.wrap_future(future)
            await asyncio.wait([result], timeout=_PATIENCE)
            if future.cancel():
                raise WriteError("nothing was saved, as the gateway is stalled; try again in a moment")
            return await result

    async def acknowledge(self, request: web.Request) -> web.Response:
        """Acknowledge some alarms, and with `through` also the open ones that are like them."""
        body = await Body.of(request, "ids", "note", "by", "through")
        names = body.ids("ids", MOST_AT_ONCE)
        through = body.whole("through")
        author = body.text("by", _LONGEST_AUTHOR, required=False)
        acknowledgement = Acknowledgement(time.time_ns(), author, body.text("note", _LONGEST_NOTE))

        def write(db: Connection) -> View:
            chosen = names + alike_alarms(db, names, through) if through else names
            taken = chosen[:MOST_AT_ONCE]
            acknowledge(db, taken, acknowledgement)
            return {"count": len(taken), "left": len(chosen) - len(taken)}

        def answer(counts: View) -> web.Response:
            with reading(self._setup.store) as db:
                views = [alarm_view(db, each, self._shared.snapshot.sites) for each in stored_alarms(db, names)]
            return web.json_response({"alarms": views} | counts)

        counts = await self._write(write)
        return await self.workers.run(lambda: answer(counts))

    async def annotate(self, request: web.Request) -> web.Response:
        """Put an annotation on a time."""
        body = await Body.of(request, "site", "time", "text", "by")
        annotation = Annotation(
            id=secrets.token_hex(8),
            site=body.name("site"),
            time=body.time("time"),
            text=body.text("text", _LONGEST_NOTE),
            by=body.text("by", _LONGEST_AUTHOR, required=False),
            written=time.time_ns(),
        )

        def write(db: Connection) -> None:
            known = {*site_names(db), *self._setup.sites, *self._setup.expected.values()}
            if annotation.site not in known:
                raise InputError(f"there is no site {annotation.site!r}; {suggest(annotation.site, sorted(known))}")
            add_annotation(db, annotation)

        await self._write(write)
        return web.json_response(annotation._asdict())

    async def remove_annotation(self, request: web.Request) -> web.Response:
        """Take an annotation off the charts and the report."""
        body = await Body.of(request, "id")
        name = body.id("id")
        if not await self._write(lambda db: remove_annotation(db, name, time.time_ns())):
            raise NotFoundError(f"there is no annotation {name!r}")
        return web.json_response({"id": name})

    async def test_alarm(self, request: web.Request) -> web.Response:
        """Raise an alarm that tests the way to whoever is notified."""
        await Body.of(request)
        return web.json_response({"id": await self._write(lambda db: raise_test(db, time.time_ns()))})
