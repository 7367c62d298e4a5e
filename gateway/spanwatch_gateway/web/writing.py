"""Every route that writes has the run loop do that, and waits here for the outcome."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

from spanwatch_gateway.store.opening import Connection
from spanwatch_gateway.store.writes import WriteError, Writes
from spanwatch_gateway.web.workers import Workers

_Result = TypeVar("_Result")
_MOST_WRITES = 50  # that may be open, which is more than people make
_PATIENCE = 10.0  # s for which a write waits for the run loop, after which /healthz calls that stalled too


class Writing:
    """This bounds the writes that are open. Its `workers` read the answer to one that has been made."""

    def __init__(self, writes: Writes) -> None:
        self._writes = writes
        self.workers = Workers("writes", threads=1, at_once=_MOST_WRITES, most=_MOST_WRITES)

    async def make(self, write: Callable[[Connection], _Result]) -> _Result:
        """Have the run loop make a write, and wait until it is on the disk or certain never to be."""
        async with self.workers.turn():
            future = self._writes.submit(write)
            result = asyncio.wrap_future(future)
            await asyncio.wait([result], timeout=_PATIENCE)
            if future.cancel():
                raise WriteError("nothing was saved, as the gateway is stalled; try again in a moment")
            return await result
