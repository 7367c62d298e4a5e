"""Give each kind of request threads of its own, so that it never waits behind another kind."""

import asyncio
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from typing import TypeVar

_Result = TypeVar("_Result")


class BusyError(Exception):
    """Too many requests of one kind are waiting already."""


class Workers:
    """These `threads` serve one kind of request, which `name` gives in the plural.

    `at_once` requests may have their turn together, and `most` may be open, counting those that wait for a turn.
    """

    def __init__(self, name: str, threads: int, at_once: int, most: int) -> None:
        self._name = name
        self._executor = ThreadPoolExecutor(threads, name)
        self._turns = asyncio.Semaphore(at_once)
        self._most = most
        self._open = 0

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """Wait for a turn, and keep it while the block lasts. Raise BusyError if too many are waiting."""
        if self._open >= self._most:
            raise BusyError(f"{self._most} {self._name} are open already; try again in a moment")
        self._open += 1
        try:
            async with self._turns:
                yield
        finally:
            self._open -= 1

    async def run(self, work: Callable[[], _Result]) -> _Result:
        """Do `work` in one of the threads, for a request that has been let in already."""
        return await asyncio.get_running_loop().run_in_executor(self._executor, work)

    async def run_in_turn(self, work: Callable[[], _Result]) -> _Result:
        """Wait for a turn, and do `work` in one of the threads."""
        async with self.turn():
            return await self.run(work)

    def close(self) -> None:
        """Drop the work that has not begun, and wait for the rest."""
        self._executor.shutdown(cancel_futures=True)
