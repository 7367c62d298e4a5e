"""List the alarms and the annotations, and take what people write on them. docs/http.md describes the routes."""

import secrets
import time
from collections.abc import Mapping

from aiohttp import web

from spanwatch.errors import InputError, suggest
from spanwatch.grid import LATEST
from spanwatch.results.events import event_kind
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.shared_state import LiveSites, SharedState
from spanwatch_gateway.store.acknowledgements import (
    MOST_AT_ONCE,
    Acknowledgement,
    acknowledge,
    acknowledgements_of,
    alike_alarms,
    unseen_alarms,
)
from spanwatch_gateway.store.alarms import TEST, StoredAlarm, find_alarms, has_alarm, last_number, stored_alarms
from spanwatch_gateway.store.annotations import Annotation, add_annotation, find_annotations, remove_annotation
from spanwatch_gateway.store.opening import Connection, reading
from spanwatch_gateway.store.raising import raise_test
from spanwatch_gateway.store.reader import site_names
from spanwatch_gateway.views import View
from spanwatch_gateway.web.bodies import Body
from spanwatch_gateway.web.parameters import NotFoundError, Parameters
from spanwatch_gateway.web.writing import Writing

_LONGEST_NOTE = 2000  # characters: a few paragraphs
_LONGEST_AUTHOR = 100  # characters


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
        "number": stored.number,
        "withdrawn": bool(alarm.withdrawn),
        "test": alarm.kind == TEST,
    }


class AlarmRoutes:
    """The methods that read take a request's parameters, in a worker thread. Those that write take the request."""

    def __init__(self, setup: GatewaySetup, shared: SharedState, writing: Writing) -> None:
        self._setup = setup
        self._shared = shared
        self._writing = writing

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

    async def acknowledge(self, request: web.Request) -> web.Response:
        """Acknowledge some alarms, and perhaps those like them. What has come or grown since `through` stays open."""
        body = await Body.of(request, "ids", "note", "by", "through", "alike")
        names = body.ids("ids", MOST_AT_ONCE)
        takes_alike = body.flag("alike")
        if takes_alike and not body.has("through"):
            raise InputError("alike needs through")
        through = body.whole("through") if body.has("through") else LATEST
        author = body.text("by", _LONGEST_AUTHOR, required=False)
        acknowledgement = Acknowledgement(time.time_ns(), author, body.text("note", _LONGEST_NOTE))

        def write(db: Connection) -> View:
            for name in names:
                if not has_alarm(db, name):
                    raise NotFoundError(f"there is no alarm {name!r}, so none was acknowledged; list the alarms again")
            wanted = names + alike_alarms(db, names) if takes_alike else names
            unseen = unseen_alarms(db, through)
            chosen = [name for name in wanted if name not in unseen]
            taken = chosen[:MOST_AT_ONCE]
            acknowledge(db, taken, acknowledgement)
            return {"count": len(taken), "left": len(chosen) - len(taken), "unseen": len(wanted) - len(chosen)}

        def answer(counts: View) -> web.Response:
            with reading(self._setup.store) as db:
                views = [alarm_view(db, each, self._shared.snapshot.sites) for each in stored_alarms(db, names)]
            return web.json_response({"alarms": views} | counts)

        counts = await self._writing.make(write)
        return await self._writing.workers.run(lambda: answer(counts))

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

        await self._writing.make(write)
        return web.json_response(annotation._asdict())

    async def remove_annotation(self, request: web.Request) -> web.Response:
        """Take an annotation off the charts and the report."""
        body = await Body.of(request, "id")
        name = body.id("id")
        if not await self._writing.make(lambda db: remove_annotation(db, name, time.time_ns())):
            raise NotFoundError(f"there is no annotation {name!r}")
        return web.json_response({"id": name})

    async def test_alarm(self, request: web.Request) -> web.Response:
        """Raise an alarm that tests the way to whoever is notified."""
        await Body.of(request)
        return web.json_response({"id": await self._writing.make(lambda db: raise_test(db, time.time_ns()))})
