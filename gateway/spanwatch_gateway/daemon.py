"""The gateway's run loop."""

import logging
import sqlite3
import time
from collections.abc import Callable
from contextlib import ExitStack, closing

from spanwatch.database import open_for_writing, sole_use
from spanwatch.errors import InputError, naming
from spanwatch_gateway.hub import Hub
from spanwatch_gateway.metrics import Board, Snapshot
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.sockets import Sockets
from spanwatch_gateway.store.schema import SCHEMA
from spanwatch_gateway.web.routes import application
from spanwatch_gateway.web.server import serving

_log = logging.getLogger(__name__)

_TICK = 0.2  # s between commits
_ANNOUNCE = 2.0  # s between status messages, so that a new subscriber soon knows every node


def run_gateway(setup: GatewaySetup, should_stop: Callable[[], bool]) -> None:
    settings = setup.settings
    with ExitStack() as stack:
        stack.enter_context(sole_use(setup.state))
        try:
            db = stack.enter_context(closing(open_for_writing(setup.store, SCHEMA)))
        except sqlite3.DatabaseError as error:
            raise InputError(f"{setup.store}: cannot be opened: {error}; restore a backup, or move it away") from None
        with naming(setup.path):
            sockets = stack.enter_context(closing(Sockets(settings, setup.secret_key())))
            hub, board = Hub(setup, db, sockets.answer, sockets.publish, time.monotonic(), time.time_ns()), Board()
            board.snapshot = Snapshot(hub.statuses())
            stack.enter_context(serving(application(board, setup.token()), settings.http))
        _log.info(
            "nodes at %s, subscribers at %s, http://%s",
            settings.listen.endpoint,
            settings.publish.endpoint,
            settings.http,
        )

        announced = time.monotonic()
        while not should_stop():
            tick = time.monotonic() + _TICK
            while (left := tick - time.monotonic()) > 0:
                for peer, data in sockets.receive(left + 0.001):
                    hub.receive(peer, data, time.monotonic(), time.time_ns())
            hub.tick(time.monotonic(), time.time_ns())
            hub.counts["refused_messages_total", "key"] = sockets.refused_keys
            board.snapshot = Snapshot(hub.statuses(), dict(hub.counts))
            if time.monotonic() - announced >= _ANNOUNCE:
                announced = time.monotonic()
                for status in board.snapshot.nodes:
                    hub.announce(status)
        _log.info("stopped")
