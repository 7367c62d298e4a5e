"""Serve /api/stream. Events come from the store by cursor, so a resuming client misses none."""

import asyncio
import json
import time
from collections import deque
from functools import partial
from typing import Any

from aiohttp import web

from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.shared_state import SharedState
from spanwatch_gateway.store.opening import StoreError
from spanwatch_gateway.views import View, json_samples, node_view, shape_view
from spanwatch_gateway.web.origins import origin_refusal
from spanwatch_gateway.web.parameters import Parameters
from spanwatch_gateway.web.queries import Queries
from spanwatch_gateway.web.stream_channels import Send, response_for, sending
from spanwatch_gateway.web.workers import Workers

MOST_CLIENTS = 100
_POLL_INTERVAL = 0.1  # s between looks for something new to send
_NODES_EVERY = 1.0  # s between messages on the nodes, which also show a client that the stream is alive
_WRITE_TIMEOUT = 20.0  # s after which a client that does not read is dropped
_PAGE = 500  # revisions that are read at once
_RESUME_HEADER = "Last-Event-ID"


def _message(name: str, data: Any, cursor: int | None = None) -> str:
    """Give the text of one server-sent event. A client resumes from the last `cursor` that it got."""
    id_line = "" if cursor is None else f"id: {cursor}\n"
    return f"{id_line}event: {name}\ndata: {json.dumps(data)}\n\n"


class Stream:
    """This streams events, the nodes' states and live samples to `MOST_CLIENTS` clients at most.

    It reads the store in the threads of `workers`, which serve nothing else.
    """

    def __init__(self, setup: GatewaySetup, shared: SharedState, queries: Queries, workers: Workers) -> None:
        self._setup = setup
        self._workers = workers
        self._shared = shared
        self._queries = queries
        self._clients = 0

    async def serve(self, request: web.Request) -> web.StreamResponse:
        """Stream to one client until it goes: from its Last-Event-ID, or else from `after`, or else from now."""
        query = Parameters(request.query, "after", "site", "live")
        last = await self._workers.run_in_turn(self._queries.last_cursor)
        header = Parameters({_RESUME_HEADER: request.headers.get(_RESUME_HEADER, "")}, _RESUME_HEADER)
        cursor = header.whole(_RESUME_HEADER, query.whole("after", last))
        # After a backup is restored, a client may be ahead of the store, and would hear nothing until that caught up.
        cursor = min(cursor, last)
        live = query.text("site") if query.flag("live") else None
        if self._clients >= MOST_CLIENTS:
            return web.json_response({"error": f"{MOST_CLIENTS} streams are open already"}, status=503)
        response = response_for(request)
        # A browser lets any page read a WebSocket, and sends its visitor's cookie along.
        is_socket = isinstance(response, web.WebSocketResponse)
        if is_socket and origin_refusal(request.headers, self._setup.settings.http_hosts):
            return web.json_response({"error": "a page of another origin may not read the stream"}, status=403)
        self._clients += 1
        try:
            async with sending(request, response) as send:
                await send(f"retry: 1000\nid: {cursor}\n\n")
                with self._shared.subscribe(live) as queue:
                    await self._run(send, query.given.get("site"), cursor, queue, live)
        except (ConnectionError, TimeoutError, StoreError):  # it has gone, does not read, or is to come again
            pass
        finally:
            self._clients -= 1
        return response

    async def _run(self, send: Send, site: str | None, cursor: int, queue: deque[View], live: str | None) -> None:
        """Send what is new at each turn. `live` names the site whose samples, shape and vehicles are wanted, if any."""
        nodes_sent = 0.0
        revisions_seen = None  # the snapshot's count when the client had them all; None while there may be more
        while True:
            snapshot = self._shared.snapshot
            messages = []
            if revisions_seen != snapshot.revisions:
                given = {"after": str(cursor), "limit": str(_PAGE)}
                if site:
                    given["site"] = site
                events: list[View] = await self._workers.run(partial(self._queries.events, given))
                revisions_seen = snapshot.revisions if len(events) < _PAGE else None
                if events:
                    cursor = events[-1]["cursor"]
                messages += [_message("event", event, event["cursor"]) for event in events]
            nodes = [node for node in snapshot.nodes if site in (None, node.site)]
            if time.monotonic() - nodes_sent >= _NODES_EVERY:
                nodes_sent = time.monotonic()
                state = {"time": time.time_ns(), "epoch": snapshot.epoch, "nodes": list(map(node_view, nodes))}
                messages.append(_message("nodes", state))
            queued = [queue.popleft() for _ in range(len(queue))]
            messages += [_message("vehicles", each) for each in queued if "vehicles" in each]
            fresh = [json_samples(each) for each in queued if "values" in each]
            if fresh:
                messages.append(_message("samples", fresh))
            if live and fresh:
                shapes = [self._shared.shapes.get(node.node) for node in nodes]
                messages.append(_message("shape", shape_view(shapes, time.monotonic())))
            if messages:
                await asyncio.wait_for(send("".join(messages)), _WRITE_TIMEOUT)
            await asyncio.sleep(_POLL_INTERVAL if revisions_seen is not None else 0)
