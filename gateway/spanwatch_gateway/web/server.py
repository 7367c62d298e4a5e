"""Run the web application in a thread of its own, so that no request can hold up the intake."""

import asyncio
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from aiohttp import web

from spanwatch.settings.addresses import Address

_SHUTDOWN_TIMEOUT = 0.5  # s for open requests to finish; streams never do


@contextmanager
def serving(application: web.Application, address: Address) -> Iterator[None]:
    """Serve the application at `address` for as long as the block lasts."""
    loop = asyncio.new_event_loop()
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=_SHUTDOWN_TIMEOUT, handler_cancellation=True)
    thread = threading.Thread(target=loop.run_forever, name="http")
    try:
        loop.run_until_complete(runner.setup())
        try:
            loop.run_until_complete(web.TCPSite(runner, address.host, address.port).start())
        except OSError as error:
            raise OSError(f"http: cannot listen on {address}: {error.strerror}; choose another address") from None
        thread.start()
        yield
    finally:
        if thread.is_alive():
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
        loop.run_until_complete(runner.cleanup())
        loop.run_until_complete(loop.shutdown_default_executor())
        loop.close()
