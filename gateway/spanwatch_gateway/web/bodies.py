"""Read and check the JSON body of a request that writes."""

import asyncio
import json
import unicodedata

from aiohttp import web

from spanwatch.errors import InputError, naming, suggest
from spanwatch.grid import LATEST
from spanwatch.records.stamps import parse_period
from spanwatch.settings.loading import LONGEST_NAME

_PATIENCE = 30.0  # s for which a body may take to come
_LONGEST_ID = 64  # characters


class Body:
    """This holds the keys of a body. One that is not `known` is refused, and null counts as not given."""

    def __init__(self, data: bytes, *known: str) -> None:
        try:
            given = json.loads(data)
        except (ValueError, RecursionError):
            given = None
        if not isinstance(given, dict):
            raise InputError("the body must be a JSON object, in UTF-8")
        for name in given:
            if name not in known:
                raise InputError(f"unknown key {name[:50]!r}; {suggest(name[:50], known) if known else 'send {}'}")
        self._given: dict[str, object] = {name: value for name, value in given.items() if value is not None}

    @classmethod
    async def of(cls, request: web.Request, *known: str) -> "Body":
        """Read a request's body."""
        try:
            async with asyncio.timeout(_PATIENCE):
                return cls(await request.read(), *known)
        except (TimeoutError, web.RequestPayloadError):
            raise InputError("the body did not come whole") from None

    def has(self, name: str) -> bool:
        """Tell whether a key is given."""
        return name in self._given

    def flag(self, name: str) -> bool:
        """Give true or false, which is the default."""
        given = self._given.get(name, False)
        if not isinstance(given, bool):
            raise InputError(f"{name} must be true or false")
        return given

    def text(self, name: str, longest: int, required: bool = True) -> str:
        """Give a text of up to `longest` characters, without the space around it. It may have several lines."""
        return _checked_text(name, self._given.get(name, ""), longest, required)

    def name(self, key: str) -> str:
        """Give a name, which is required, exactly as it came."""
        self.text(key, LONGEST_NAME)
        return str(self._given[key])

    def id(self, name: str) -> str:
        """Give an id, which is required."""
        return self.text(name, _LONGEST_ID)

    def ids(self, name: str, most: int) -> list[str]:
        """Give a list of 1 to `most` ids, each once."""
        given = self._given.get(name)
        if not (isinstance(given, list) and 0 < len(given) <= most):
            raise InputError(f"{name} must be a list of 1 to {most} ids")
        return list(dict.fromkeys(_checked_text(f"each of {name}", each, _LONGEST_ID, True) for each in given))

    def whole(self, name: str) -> int:
        """Give a whole number, or 0 if it is not given."""
        given = self._given.get(name, 0)
        if type(given) is not int or not 0 <= given <= LATEST:
            raise InputError(f"{name} must be a whole number from 0 to {LATEST}")
        return given

    def time(self, name: str) -> int:
        """Give a time in ns, which is required. It may be written in any way that `start` may in a query."""
        given = self._given.get(name, "")
        if given == "":
            raise InputError(f"{name} is required")
        with naming(name):
            time, _ = parse_period(str(given), None)
        return time


def _checked_text(name: str, given: object, longest: int, required: bool) -> str:
    if not isinstance(given, str):
        raise InputError(f"{name} must be a text")
    text = given.replace("\r\n", "\n").strip()
    if required and not text:
        raise InputError(f"{name} is required")
    if len(text) > longest:
        raise InputError(f"{name} has {len(text)} characters, and may have {longest} at most")
    for character in text:
        if unicodedata.category(character) in ("Cc", "Cs") and character not in "\n\t":
            raise InputError(f"{name} holds U+{ord(character):04X}, which is no printable character")
    return text
