"""The zone of local times, as a user names it."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from spanwatch.errors import InputError

_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])(\d{1,2})(?::?([0-5]\d))?", re.ASCII | re.IGNORECASE)
_LARGEST_OFFSET = timedelta(hours=14)  # of any zone in use


def parse_zone(text: str) -> tzinfo:
    """Return the zone with this IANA name, or this offset from UTC. Raise InputError if it is neither."""
    name = text.strip().replace("−", "-")
    if name.upper() in ("Z", "UTC", "GMT"):
        return UTC
    fault = InputError(f"{text[:60]!r} is no zone; give an IANA name such as Europe/Oslo, or an offset such as -05:00")
    found = _OFFSET.fullmatch(name)
    if found:
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        if offset > _LARGEST_OFFSET:
            raise fault
        return timezone(-offset if found[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise fault from None
