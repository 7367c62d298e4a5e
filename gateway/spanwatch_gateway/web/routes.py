"""Set up the HTTP routes. docs/http.md describes them."""

import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest

from spanwatch.results.derived import DERIVED_RESULTS
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.shared_state import SharedState
from spanwatch_gateway.views import node_view
from spanwatch_gateway.web import truck_queries
from spanwatch_gateway.web.alarms import AlarmRoutes
from spanwatch_gateway.web.channel_routes import ChannelRoutes
from spanwatch_gateway.web.downloads import Download, send
from spanwatch_gateway.web.event_list import EventList
from spanwatch_gateway.web.fatigue import fatigue_view
from spanwatch_gateway.web.guard import Guard, errors_as_json, host_guard
from spanwatch_gateway.web.metrics import GatewayCollector
from spanwatch_gateway.web.overview import overview
from spanwatch_gateway.web.parameters import Parameters
from spanwatch_gateway.web.queries import Queries
from spanwatch_gateway.web.report import Reports
from spanwatch_gateway.web.stream import MOST_CLIENTS, Stream
from spanwatch_gateway.web.workers import Workers
from spanwatch_gateway.web.writing import Writing

_DASHBOARD = Path(__file__).parents[1] / "dashboard"
MOST_QUERIES = 100  # that may be open: a few for each of some dozens of dashboards
MOST_DOWNLOADS = 32  # that may be open; the last of them waits for a minute or more
_QUERY_THREADS = 2  # so that one long query does not hold up the rest; more would take time from the intake
_DOWNLOADS_AT_ONCE = 4  # that are made or sent, each of which is whole in memory
_MOST_SCRAPES = 20  # that may be open, which is more than any set of Prometheus servers makes
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}


def _file_handler(path: Path) -> Handler:
    async def answer(_: web.Request) -> web.StreamResponse:
        return web.FileResponse(path, headers={"Cache-Control": "no-cache"})

    return answer


def _static_files() -> dict[str, Path]:
    """Give the dashboard's files by route.

    The chart library comes from its Python package, without running any of that package's code.
    """
    spec = find_spec("uplot")
    charts = Path(spec.origin or "").parent / "static" if spec else _DASHBOARD
    files = {
        f"/static/{path.name}": path
        for path in (*_DASHBOARD.iterdir(), charts / "uPlot.iife.js", charts / "uPlot.min.css")
    }
    return files | {"/": _DASHBOARD / "index.html"}


def _json_handler(query: Callable[[Mapping[str, str]], object], workers: Workers) -> Handler:
    """Make a handler that runs `query` in a worker thread, and answers with its result as JSON."""

    async def answer(request: web.Request) -> web.Response:
        return await workers.run_in_turn(lambda: web.json_response(query(request.query)))

    return answer


def _download_handler(query: Callable[[Mapping[str, str]], Download], workers: Workers) -> Handler:
    """Make a handler that sends the result of `query` as a file. A slow client holds no thread, nor the store."""

    async def answer(request: web.Request) -> web.StreamResponse:
        async with workers.turn():
            return await send(request, await workers.run(lambda: query(request.query)))

    return answer


async def _health(shared: SharedState, _: web.Request) -> web.Response:
    status = "ok" if shared.snapshot.is_storing else "cannot store"
    if shared.snapshot.is_stalled(time.monotonic()):
        status = "stalled"
    return web.json_response({"status": status}, status=200 if status == "ok" else 503)


def application(setup: GatewaySetup, shared: SharedState, report_command: Sequence[str] = ()) -> web.Application:
    """Make the web application, which reads the store and the shared state. `report.py` describes the command."""
    guard = Guard(setup)
    writing = Writing(shared.writes)
    alarms = AlarmRoutes(setup, shared, writing)
    events = EventList(setup, shared)
    reports = Reports(setup, report_command)
    queries = Queries(setup)
    registry = CollectorRegistry()
    registry.register(GatewayCollector(setup, shared))
    ProcessCollector(registry=registry)
    query_workers = Workers("queries", threads=_QUERY_THREADS, at_once=_QUERY_THREADS, most=MOST_QUERIES)
    download_workers = Workers("downloads", threads=1, at_once=_DOWNLOADS_AT_ONCE, most=MOST_DOWNLOADS)
    scrape_workers = Workers("scrapes", threads=1, at_once=1, most=_MOST_SCRAPES)
    stream_workers = Workers("streams", threads=1, at_once=1, most=MOST_CLIENTS)
    overview_workers = Workers("overviews", threads=1, at_once=1, most=MOST_QUERIES)  # no search holds up the verdict

    async def close_workers(_: web.Application) -> None:
        for workers in (query_workers, download_workers, scrape_workers, stream_workers):
            workers.close()
        for workers in (overview_workers, writing.workers, reports.workers):
            workers.close()

    async def nodes(request: web.Request) -> web.Response:
        site = Parameters(request.query, "site").given.get("site")
        return web.json_response([node_view(status) for status in shared.snapshot.nodes if site in (None, status.site)])

    async def metrics(_: web.Request) -> web.Response:
        body = await scrape_workers.run_in_turn(partial(generate_latest, registry))
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)
        response.headers["Spanwatch-Epoch"] = shared.snapshot.epoch

    routes: dict[str, Handler] = {
        "/api/nodes": nodes,
        "/api/displacement.csv": _download_handler(queries.displacement_csv, download_workers),
        "/api/overview": _json_handler(partial(overview, setup, shared), overview_workers),
        "/api/alarms": _json_handler(alarms.alarms, overview_workers),
        "/api/annotations": _json_handler(alarms.annotations, query_workers),
        "/api/event": _json_handler(events.one, query_workers),
        "/api/event-list": _json_handler(events.page, query_workers),
        "/api/event-list.csv": _download_handler(events.file, download_workers),
        "/api/access": guard.access,
        "/metrics": metrics,
        "/healthz": partial(_health, shared),
    }
    for name in ("sites", "events", "outages", "gaps", "notes", "displacement", "limits", "unjudged"):
        routes[f"/api/{name}"] = _json_handler(getattr(queries, name), query_workers)
    for result in DERIVED_RESULTS:
        routes[f"/api/{result.kind.name}"] = _json_handler(partial(queries.results, result), query_workers)
    for query in (truck_queries.vehicles, truck_queries.trucks):  # the first takes the place of the declared route
        routes[f"/api/{query.__name__}"] = _json_handler(partial(query, setup), query_workers)
    routes["/api/fatigue"] = _json_handler(partial(fatigue_view, setup), query_workers)
    channels = ChannelRoutes(setup, shared, query_workers, writing)
    routes["/api/stretches"] = _json_handler(channels.stretches, query_workers)
    routes["/api/stretch"] = _json_handler(channels.chart, query_workers)
    routes["/api/channels"] = channels.live
    routes["/api/channels.txt"] = channels.live
    routes["/api/stretch.csv"] = _download_handler(channels.record, download_workers)
    routes |= {route: _file_handler(path) for route, path in _static_files().items()}
    writes: dict[str, Handler] = {
        "/api/acknowledge": alarms.acknowledge,
        "/api/annotations": alarms.annotate,
        "/api/annotations/remove": alarms.remove_annotation,
        "/api/test-alarm": alarms.test_alarm,
        "/api/stretches": channels.ask,
    }
    app = web.Application(middlewares=[guard.check, errors_as_json])
    if setup.settings.http.is_loopback and not guard.has_token:
        app.middlewares.insert(0, host_guard(setup.settings.http_hosts))
    app.add_routes(web.get(route, handler) for route, handler in routes.items())
    app.add_routes(web.post(route, handler) for route, handler in writes.items())
    app.router.add_get("/api/report", reports.serve, allow_head=False)  # it would be made for nothing
    stream = Stream(setup, shared, queries, stream_workers)
    app.router.add_get("/api/stream", stream.serve, allow_head=False)  # its answer never ends
    app.on_response_prepare.append(add_headers)
    app.on_cleanup.append(close_workers)
    return app
