"""The gateway's run loop."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace

from spanwatch.errors import naming
from spanwatch.system.state_folder import lock_state_folder
from spanwatch_gateway.ingest.hub import Hub
from spanwatch_gateway.ingest.sockets import Sockets
from spanwatch_gateway.reloading import Reloader
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.shared_state import SharedState
from spanwatch_gateway.store.opening import open_store
from spanwatch_gateway.views import View
from spanwatch_gateway.web.routes import application
from spanwatch_gateway.web.server import serving

_log = logging.getLogger(__name__)

_COMMIT_INTERVAL = 0.2  # s between commits
_STATUS_INTERVAL = 2.0  # s between status messages, so that a new subscriber soon knows every node
_POLL_RESOLUTION = 0.001  # s added to each wait, which would otherwise be rounded down to a busy loop


def run_gateway(setup: GatewaySetup, goes_on: Callable[[], bool], report_command: Sequence[str] = ()) -> None:
    """Run until `goes_on`, which is asked at each turn, says no. `report_command` is as `web/report.py` describes."""
    settings = setup.settings
    shared = SharedState()
    reloader = Reloader(setup)

    def publish(topic: str, view: View) -> None:
        sockets.publish(topic, view)
        shared.offer(view)

    def update_snapshot() -> None:
        snapshot = hub.snapshot(time.monotonic(), sockets.refused_keys)
        shared.set_snapshot(replace(snapshot, settings_problem=reloader.problem))

    with ExitStack() as stack:
        stack.enter_context(lock_state_folder(setup.state))
        db = stack.enter_context(closing(open_store(setup.store)))
        with naming(setup.path):
            sockets = stack.enter_context(closing(Sockets(settings, setup.secret_key())))
            hub = Hub(setup, db, sockets.answer, publish, time.monotonic(), time.time_ns())
            shared.use_shapes(hub.shapes)
            shared.use_channels(hub.evidence.desk)
            update_snapshot()
            stack.enter_context(serving(application(setup, shared, report_command), settings.http))
        stack.enter_context(closing(reloader)).start()
        _log.info(
            "nodes at %s, subscribers at %s, http://%s",
            settings.listen.endpoint,
            settings.publish.endpoint,
            settings.http,
        )

        announced = time.monotonic()
        while goes_on():
            next_tick = time.monotonic() + _COMMIT_INTERVAL
            while (left := next_tick - time.monotonic()) > 0:
                for peer, data in sockets.receive(left + _POLL_RESOLUTION):
                    hub.receive(peer, data, time.monotonic(), time.time_ns())
            changed = reloader.changed()
            if changed:
                reloader.log_taken(setup, changed)
                sockets.admit(changed.settings)
                hub.follow_settings(changed, time.monotonic(), time.time_ns())
            hub.tick(time.monotonic(), time.time_ns())
            shared.writes.carry_out(db)
            update_snapshot()
            if time.monotonic() - announced >= _STATUS_INTERVAL:
                announced = time.monotonic()
                for status in shared.snapshot.nodes:
                    hub.announce(status)
        _log.info("stopped")
