"""The routes for a node's channels: stretches of its buffer, and live traces. docs/evidence.md describes them."""

import asyncio
import math
import time
from collections.abc import Mapping

from aiohttp import web

from spanwatch.errors import InputError, suggest
from spanwatch.grid import SECOND
from spanwatch.settings.site import Site
from spanwatch.wire.channels import Rows
from spanwatch.wire.messages import Hello
from spanwatch_gateway.channel_desk import Request
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.shared_state import SharedState
from spanwatch_gateway.store.opening import Connection, reading
from spanwatch_gateway.store.reader import last_hellos
from spanwatch_gateway.store.stretches import event_of, find_stretches, holes, stored_rows
from spanwatch_gateway.stretch import Stretch
from spanwatch_gateway.views import View
from spanwatch_gateway.web.bodies import Body
from spanwatch_gateway.web.downloads import Download, file_name
from spanwatch_gateway.web.live_channels import live_table, live_view
from spanwatch_gateway.web.parameters import NotFoundError, Parameters
from spanwatch_gateway.web.stretch_views import Bins, record_of, record_text, stretch_view
from spanwatch_gateway.web.workers import Workers
from spanwatch_gateway.web.writing import Writing

REQUEST_KEYS = ("event", "node", "start", "end")
_DEFAULT_BINS = 600
_MOST_BINS = 5000
_MOST_CHART_VALUES = 100_000  # bins × channels in one answer, which then takes about 2.5 MB
_DEFAULT_STRETCHES = 50
_MOST_STRETCHES = 500
_FIRST_TRACES = 3.0  # s for which a terminal's first look waits, so that one command shows something
_LOOK_INTERVAL = 0.1  # s


class ChannelRoutes:
    """A method that takes `given` parameters runs in a worker thread, and gives the body of its answer."""

    def __init__(self, setup: GatewaySetup, shared: SharedState, workers: Workers, writing: Writing) -> None:
        self._setup = setup
        self._shared = shared
        self._workers = workers
        self._writing = writing

    def _is_live(self, node: str) -> bool:
        return any(status.node == node and status.state == "live" for status in self._shared.snapshot.nodes)

    def _site(self, name: str, hello: Hello | None) -> Site | None:
        """Give the settings by which a node reads its logger."""
        return (hello.described_site() if hello else None) or self._setup.sites.get(name)

    def _views(self, db: Connection, stretches: list[Stretch]) -> list[View]:
        hellos: dict[str, Hello] = {}
        for site in {stretch.site for stretch in stretches}:
            hellos |= last_hellos(db, site)
        return [
            stretch_view(
                each, holes(db, each.node, each.start, each.end), hellos.get(each.node), self._is_live(each.node)
            )
            for each in stretches
        ]

    def stretches(self, given: Mapping[str, str]) -> list[View]:
        """Give the newest stretches, with their states."""
        query = Parameters(given, "site", "node", "event", "limit")
        equal = {name: text for name, text in query.given.items() if name != "limit"}
        with reading(self._setup.store) as db:
            return self._views(
                db, find_stretches(db, equal, query.whole("limit", _DEFAULT_STRETCHES, 1, _MOST_STRETCHES))
            )

    def _read(self, query: Parameters) -> tuple[Stretch, View, list[Rows], Site | None]:
        """Give the stretch of the query's `id`, with its view, its rows and its site."""
        query.text("id")
        number = query.whole("id", 0)
        with reading(self._setup.store) as db:
            for stretch in find_stretches(db, {"id": number}):
                (view,) = self._views(db, [stretch])
                rows = stored_rows(db, stretch.node, stretch.start, stretch.end) if view["share"] else []
                return stretch, view, rows, self._site(stretch.site, last_hellos(db, stretch.site).get(stretch.node))
        raise NotFoundError(f"there is no stretch {number}; /api/stretches lists them")

    def chart(self, given: Mapping[str, str]) -> View:
        """Give a stretch with the lowest and the highest value of each channel in bins, for all of it or a part."""
        query = Parameters(given, "id", "bins", "start", "end")
        count = query.whole("bins", _DEFAULT_BINS, 1, _MOST_BINS)
        start, end = query.period
        stretch, view, rows, site = self._read(query)
        start = max(start, stretch.start)
        end = min(end, stretch.end)
        bins = None
        for samples in record_of(rows, start, end):
            if bins is None:
                period = SECOND / samples.rate
                most = min(count, _MOST_CHART_VALUES // len(samples.channels))
                step = math.ceil(period * math.ceil((end - start) / most / period))  # whole rows, so no bin is empty
                bins = Bins(samples.channels, start, step, math.ceil((end - start) / step))
            bins.add(samples.channels, samples.times, samples.values, samples.values)
        if bins is None:
            return view | {"first": None, "step": None, "channels": []}
        return view | {"first": bins.start, "step": bins.step, "channels": bins.channel_views(site)}

    def record(self, given: Mapping[str, str]) -> Download:
        """Give a stretch's record, as far as it has come."""
        stretch, view, rows, site = self._read(Parameters(given, "id"))
        if not rows:
            raise InputError(f"stretch {stretch.id} has no rows. {view['reason']}")
        subjects = [stretch.site, stretch.node, stretch.point or "", "channels"]
        name = file_name(subjects, stretch.start, stretch.end, "csv")
        return Download(name, record_text(record_of(rows, stretch.start, stretch.end), site).encode())

    def request_of(self, body: Body) -> Request:
        """Give what a body asks for. An event is looked up here, as the search may be too long for the run loop."""
        if {name for name in REQUEST_KEYS if body.has(name)} not in ({"event"}, {"node", "start", "end"}):
            raise InputError('send JSON with either "event", or "node", "start" and "end"')
        if not body.has("event"):
            return Request(node=body.name("node"), start=body.time("start"), end=body.time("end"))
        with reading(self._setup.store) as db:
            revision = event_of(db, body.id("event"))
        if revision is None:
            raise NotFoundError(f"there is no event {body.id('event')!r}")
        return Request(event=revision)

    async def ask(self, request: web.Request) -> web.Response:
        """Have a node send a stretch."""
        Parameters(request.query)
        body = await Body.of(request, *REQUEST_KEYS)
        asked = await self._workers.run_in_turn(lambda: self.request_of(body))
        stretch = await self._writing.make(lambda _: self._shared.channels.serve(asked, time.time_ns()))

        def answer() -> web.Response:
            with reading(self._setup.store) as db:
                return web.json_response(self._views(db, [stretch])[0])

        return await self._writing.workers.run(answer)

    async def live(self, request: web.Request) -> web.Response:
        """Give a node's latest traces, as JSON or as a table, and have more come."""
        node = Parameters(request.query, "node").text("node")
        sites = {status.node: status.site for status in self._shared.snapshot.nodes}
        if node not in sites:
            raise InputError(f"there is no node {node[:50]!r}; {suggest(node, sites)}")
        watch = self._shared.channels.look(node, time.monotonic())
        is_text = request.path.endswith(".txt")
        deadline = time.monotonic() + _FIRST_TRACES
        while is_text and self._is_live(node) and len(watch.traces) < 2 and time.monotonic() < deadline:
            await asyncio.sleep(_LOOK_INTERVAL)

        def answer() -> web.Response:
            with reading(self._setup.store) as db:
                hello = last_hellos(db, sites[node]).get(node)
            if hello is None:
                raise InputError(f"node {node!r} has never connected")
            site = self._site(sites[node], hello)
            view = live_view(hello, site, watch, self._is_live(node), time.monotonic())
            return web.Response(text=live_table(view, site)) if is_text else web.json_response(view)

        return await self._workers.run_in_turn(answer)
