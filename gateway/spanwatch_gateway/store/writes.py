"""Hand people's writes from the HTTP thread to the run loop.

The store has one writer. A second would make the intake wait for it, and fail the commits that it overtakes.
"""

import logging
import sqlite3
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from spanwatch.system.database import transaction

_log = logging.getLogger(__name__)

_Result = TypeVar("_Result")
_TURN = 0.05  # s after which no further write is begun until the next turn: a quarter of the time between commits


class WriteError(Exception):
    """A write has not reached the store, and never will."""


class Writes:
    """Any thread may submit a write, and the run loop carries them out in order."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[Callable[[sqlite3.Connection], Any], Future[Any]]] = deque()

    def submit(self, write: Callable[[sqlite3.Connection], _Result]) -> Future[_Result]:
        """Give a future that has the result of `write` once that is on the disk. Cancelled in time, it is not made."""
        future: Future[_Result] = Future()
        self._waiting.append((write, future))
        return future

    def carry_out(self, db: sqlite3.Connection) -> None:
        """Make the writes that wait, each whole or not at all. Call it between the intake's transactions."""
        deadline = time.monotonic() + _TURN
        while self._waiting and time.monotonic() < deadline:
            write, future = self._waiting.popleft()
            if not future.set_running_or_notify_cancel():
                continue
            try:
                with transaction(db):
                    result = write(db)
            except sqlite3.Error as error:
                _log.error("cannot write a note, an alarm or a request to the store: %s", error)
                future.set_exception(WriteError(f"nothing was saved, as the store cannot be written: {error}"))
            except Exception as error:  # it belongs to the request, and the intake goes on
                future.set_exception(error)
            else:
                future.set_result(result)
