"""Read and check the parameters of a request."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TypeVar, get_args

from spanwatch.errors import InputError, naming, suggest
from spanwatch.grid import LATEST
from spanwatch.records.stamps import parse_period
from spanwatch.results.units import Units
from spanwatch_gateway.store.filters import Filter

DEFAULT_ROWS = 1000
MOST_ROWS = 5000
_LARGEST_OFFSET = 100_000  # rows, all of which are sorted in memory
_MOST_DIGITS = 19  # as many as 64 bits hold; a longer text is not converted


_Choice = TypeVar("_Choice", bound=str)


class NotFoundError(InputError):
    """A request names something by an id that nothing has."""


class Parameters:
    """This holds a request's parameters. One that is not `known` is refused, as it would silently filter nothing.

    An empty one counts as not given, as a form sends it.
    """

    def __init__(self, given: Mapping[str, str], *known: str) -> None:
        for name in given:
            if name not in known:
                raise InputError(f"unknown parameter {name[:50]!r}; {suggest(name, known)}")
        for name, count in Counter(name for name, _ in given.items()).items():
            if count > 1:
                raise InputError(f"{name} is given more than once")
        self.given = {name: value for name, value in given.items() if value}

    def text(self, name: str) -> str:
        """Give a parameter that is required."""
        if not self.given.get(name):
            raise InputError(f"{name} is required")
        return self.given[name]

    def whole(self, name: str, default: int, least: int = 0, most: int = LATEST) -> int:
        """Give a whole number from `least` to `most`, both included, or `default` if it is not given."""
        text = self.given.get(name) or str(default)
        is_number = text.isascii() and text.isdigit() and len(text) <= _MOST_DIGITS
        if not (is_number and least <= int(text) <= most):
            raise InputError(f"{name} must be a whole number from {least} to {most}")
        return int(text)

    def number(self, name: str) -> float:
        """Give a parameter that is required, and is a finite number."""
        try:
            value = float(self.text(name))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise InputError(f"{name} must be a number")
        return value

    def flag(self, name: str) -> bool:
        """Tell whether a parameter that may be 0 or 1 is 1."""
        return bool(self.whole(name, 0, 0, 1))

    def choice(self, name: str, choices: Sequence[_Choice]) -> _Choice:
        """Give a parameter that is one of `choices`, and by default the first."""
        for choice in choices:
            if self.given.get(name, choice) == choice:
                return choice
        raise InputError(f"{name} must be one of {', '.join(choices)}")

    @property
    def units(self) -> Units:
        choices: tuple[Units, ...] = get_args(Units)
        return self.choice("units", choices)

    @property
    def offset(self) -> int:
        return self.whole("offset", 0, 0, _LARGEST_OFFSET)

    @property
    def limit(self) -> int:
        return self.whole("limit", DEFAULT_ROWS, 1, MOST_ROWS)

    @property
    def period(self) -> tuple[int, int]:
        """Give the start and the end in nanoseconds; one that is not given is as far out as any time can be."""
        start = self.given.get("start")
        end = self.given.get("end")
        with naming("start"):
            parse_period(start, None)
        with naming("end"):
            parse_period(None, end)
        return parse_period(start, end)

    def filter(self, *columns: str) -> Filter:
        """Give the store's filter for the period, the paging, and those of `columns` that are given."""
        equal = {name: self.given[name] for name in columns if name in self.given}
        after = self.whole("after", 0)
        start, end = self.period
        return Filter(equal=equal, start=start, end=end, after=after, limit=self.limit)
