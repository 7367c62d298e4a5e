"""The HTTP routes."""

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest

from spanwatch_gateway.metrics import Board
from spanwatch_gateway.views import node_view
from spanwatch_gateway.web.guard import guard


def application(board: Board, token: str | None) -> web.Application:
    registry = CollectorRegistry()
    registry.register(board)
    ProcessCollector(registry=registry)

    async def nodes(_: web.Request) -> web.Response:
        return web.json_response([node_view(status) for status in board.snapshot.nodes])

    async def metrics(_: web.Request) -> web.Response:
        return web.Response(body=generate_latest(registry), headers={"Content-Type": CONTENT_TYPE_LATEST})

    async def health(_: web.Request) -> web.Response:
        return web.json_response({"status": "ok"})

    app = web.Application(middlewares=[guard(token)])
    app.add_routes([web.get("/api/nodes", nodes), web.get("/metrics", metrics), web.get("/healthz", health)])
    return app
