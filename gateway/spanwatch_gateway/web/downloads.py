"""Send files, under names that say what they hold."""

import asyncio
import re
import unicodedata
from datetime import UTC, datetime, timedelta
from typing import NamedTuple
from urllib.parse import quote

from aiohttp import web

from spanwatch.grid import LATEST, SECOND

_TYPES = {"csv": "text/csv; charset=utf-8", "html": "text/html; charset=utf-8"}
_PIECE = 2**16  # bytes that are sent at once
_PIECE_TIMEOUT = 30.0  # s, after which a client that has not taken a piece is dropped
_LONGEST_PART = 60  # bytes of each subject in a name, so that the whole stays within what file systems allow
_1970 = datetime(1970, 1, 1, tzinfo=UTC)


class Download(NamedTuple):
    """A download is a file that is whole in memory."""

    name: str  # from `file_name`
    body: bytes


def file_name(subjects: list[str], start: int, end: int, extension: str) -> str:
    """Name a file by its subjects, such as a site and a point, and by its period (ns), whose ends may be open."""
    cut = [subject.encode()[:_LONGEST_PART].decode(errors="ignore") for subject in subjects]
    parts = [re.sub(r"\W+", "-", subject).strip("-") for subject in cut]
    if start > -LATEST and end < LATEST:
        parts += [_stamp(start), _stamp(end)]
    elif start > -LATEST:
        parts.append(f"from-{_stamp(start)}")
    elif end < LATEST:
        parts.append(f"until-{_stamp(end)}")
    return f"{'_'.join(filter(None, parts))}.{extension}"


def _stamp(time: int) -> str:
    return f"{_1970 + timedelta(seconds=time // SECOND):%Y%m%dT%H%M%SZ}"


def disposition(name: str) -> str:
    """Give the Content-Disposition of a file. A name beyond ASCII is given twice, as RFC 6266 has it."""
    unaccented = "".join(each for each in unicodedata.normalize("NFKD", name) if not unicodedata.combining(each))
    plain = re.sub(r"[^A-Za-z0-9_.-]+", "_", unaccented)
    header = f'attachment; filename="{plain}"'
    return header if plain == name else f"{header}; filename*=UTF-8''{quote(name, safe='')}"


async def send(request: web.Request, download: Download) -> web.StreamResponse:
    """Send a file as fast as the client takes it, and drop the client if that stops."""
    name, body = download
    headers = {"Content-Type": _TYPES[name.rpartition(".")[2]], "Content-Disposition": disposition(name)}
    response = web.StreamResponse(headers=headers)
    response.content_length = len(body)
    try:
        await response.prepare(request)
        if request.method != "HEAD":
            for start in range(0, len(body), _PIECE):
                async with asyncio.timeout(_PIECE_TIMEOUT):
                    await response.write(body[start : start + _PIECE])
    except (ConnectionError, TimeoutError):
        if request.transport:
            request.transport.abort()
    return response
