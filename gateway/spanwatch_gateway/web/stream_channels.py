"""Carry the stream's text to one client: as server-sent events, or in the frames of a WebSocket.

A browser allows six HTTP connections to a host over all of its tabs. WebSockets do not count among those.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from aiohttp import web

Send = Callable[[str], Awaitable[None]]  # raises ConnectionError once the client has gone

_HEADERS = {"Content-Type": "text/event-stream", "Cache-Control": "no-store", "X-Accel-Buffering": "no"}
_LONGEST_FRAME = 1024  # bytes from a client, which has nothing to say
_CLOSING = 1.0  # s for which a client may take to confirm the end


def response_for(request: web.Request) -> web.StreamResponse:
    """Give a WebSocket if the request asks for one, and otherwise a response of server-sent events."""
    socket = web.WebSocketResponse(compress=False, max_msg_size=_LONGEST_FRAME, timeout=_CLOSING)
    if request.headers.get("Upgrade", "").lower() == "websocket" and socket.can_prepare(request):
        return socket
    return web.StreamResponse(headers=_HEADERS)


async def _listen(socket: web.WebSocketResponse) -> None:
    """Read until the client says that it goes, as only reading notices that."""
    async for _ in socket:
        pass


@asynccontextmanager
async def sending(request: web.Request, response: web.StreamResponse) -> AsyncIterator[Send]:
    """Begin the response, and give the function that sends text on it."""
    await response.prepare(request)
    if not isinstance(response, web.WebSocketResponse):
        yield lambda text: response.write(text.encode())
        return
    listening = asyncio.create_task(_listen(response))
    try:
        yield response.send_str
    finally:
        listening.cancel()
        if request.transport:
            request.transport.abort()  # as a client that does not read would never take a closing frame
