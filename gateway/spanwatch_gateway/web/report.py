"""Have the report made by another process, as the gateway keeps clear of the libraries and the memory that it takes.

The command is handed in. It is run with the site, the start and the end (ns) and the units as further arguments, and
writes the page to its standard output. With the status `REFUSED`, it writes why there is no such report instead.
"""

import asyncio
import logging
import os
from collections.abc import Sequence
from contextlib import suppress

from aiohttp import web

from spanwatch.errors import InputError
from spanwatch.settings.loading import check_name
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.web.downloads import Download, file_name, send
from spanwatch_gateway.web.parameters import Parameters
from spanwatch_gateway.web.workers import Workers

_log = logging.getLogger(__name__)

REFUSED = 3  # a status that neither Python nor a shell gives by itself
_TIMEOUT = 300.0  # s for one report, beyond which few browsers and proxies wait
_MOST_REPORTS = 4  # that may be open, of which one is being made
_NICENESS = 10  # which leaves it a tenth of a core that the gateway wants too
_LOGGED = 2000  # bytes from the end of what a failed process has said


class ReportError(Exception):
    """The report could not be made, through no fault of the request."""


class Reports:
    """This makes one report at a time with `command`. If that is empty, there are none."""

    def __init__(self, setup: GatewaySetup, command: Sequence[str]) -> None:
        self._setup = setup
        self._command = command
        self.workers = Workers("reports", threads=1, at_once=1, most=_MOST_REPORTS)

    async def serve(self, request: web.Request) -> web.StreamResponse:
        """Answer with the report as a file."""
        query = Parameters(request.query, "site", "start", "end", "units")
        try:
            site = check_name(query.text("site"))
        except ValueError as error:
            raise InputError(f"site: {error}") from None
        start, end = query.period
        arguments = site, str(start), str(end), query.units
        async with self.workers.turn():
            page = await self._make(arguments)
            return await send(request, Download(file_name([site, "report"], start, end, "html"), page))

    async def _make(self, arguments: Sequence[str]) -> bytes:
        """Run the command, and end it if it takes too long or its client leaves."""
        process = await self._start(arguments)
        try:
            _give_way(process.pid)
            async with asyncio.timeout(_TIMEOUT):
                page, said = await process.communicate()
        except TimeoutError:
            raise ReportError(
                f"the report took over {_TIMEOUT:g} s; choose a shorter period, or run `spanwatch report`"
            ) from None
        finally:
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    process.kill()
                await process.communicate()
        if process.returncode == REFUSED:
            raise InputError(page.decode(errors="replace"))
        if process.returncode:
            _log.error(
                "the report failed with status %d: %s", process.returncode, said[-_LOGGED:].decode(errors="replace")
            )
            raise ReportError("the report could not be made; see the gateway's log")
        return page

    async def _start(self, arguments: Sequence[str]) -> asyncio.subprocess.Process:
        if not self._command:
            raise ReportError("this gateway was started without a way to make reports; run `spanwatch report`")
        # Under systemd the state folder is the only lasting one that can be written.
        cache = self._setup.state.absolute() / "cache"
        defaults = {"MPLCONFIGDIR": str(cache / "matplotlib"), "OPENBLAS_NUM_THREADS": "1"}
        try:
            return await asyncio.create_subprocess_exec(
                *self._command,
                *arguments,
                stdin=asyncio.subprocess.DEVNULL,
                stdout=asyncio.subprocess.PIPE,
                stderr=asyncio.subprocess.PIPE,
                env=defaults | dict(os.environ),
            )
        except OSError as error:
            raise ReportError(f"the report's process cannot be started: {error.strerror}") from None


def _give_way(pid: int) -> None:
    """Lower a process's priority. The systemd unit's filter refuses the first way, and allows the second."""
    with suppress(OSError):  # as when the process has ended already
        try:
            os.setpriority(os.PRIO_PROCESS, pid, _NICENESS)
        except PermissionError:
            os.sched_setscheduler(pid, os.SCHED_IDLE, os.sched_param(0))
