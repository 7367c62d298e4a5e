"""Places on the structure, and the site file's tables for points and forces."""

import re
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, PlainValidator, model_validator

from spanwatch.settings.loading import Name, Positive, Table
from spanwatch.settings.quantities import MILLIMETRES, InKilonewtonMetres, InMetres, InNewtonSquareMetres, Metres


class Place(NamedTuple):
    """Where something is on the structure, as far as the site says."""

    x: float | None  # m along it, from the first support
    y: float | None = None  # m across it


class Placed(Table):
    """A table that may give a place."""

    x: Metres | None = None
    y: Metres | None = None

    @property
    def place(self) -> Place:
        return Place(self.x, self.y)

    @model_validator(mode="after")
    def _y_needs_x(self) -> Self:
        if self.y is not None and self.x is None:
            raise ValueError("y alone is no place; add x, or remove y")
        return self


class Location(Placed):
    """Where a force acts, or where a point is."""

    at: str | None = None  # a channel, whose place it shares


def _limit(limit: Any) -> float | str:
    if isinstance(limit, str) and re.fullmatch(r"[LH] ?/ ?[1-9]\d{0,5}", limit):
        return limit
    forms = 'a number of millimetres, a length such as "1.2 in", or a ratio such as "L/800"'
    fault = f"a limit is {forms}, not {limit!r}"
    try:
        millimetres = MILLIMETRES.read(limit)
    except ValueError:
        raise ValueError(fault) from None
    if type(millimetres) in (int, float) and 0 < millimetres < 1e6:
        return float(millimetres)
    raise ValueError(fault)


Level = Annotated[float | str, PlainValidator(_limit)]  # mm, or a ratio such as "L/800"


class Point(Location):
    """A place for which results are wanted."""

    between: Annotated[list[str], Field(min_length=2, max_length=2)] | None = None  # the first point less the second
    velocity: bool = False
    moment: bool = False
    stiffness: Annotated[Positive, InNewtonSquareMetres] | None = None  # EI here, N m²
    limit: Level | None = None
    warning: Level | None = None  # below the limit
    span: Annotated[Positive, InMetres] | None = None  # m: the L of a ratio, where it is not a beam's
    moment_limit: Annotated[Positive, InKilonewtonMetres] | None = None  # kN m
    dynamic_limit: bool = False  # its limits are meant for vibration alone, so judging them needs no gauge
    formerly: list[Name] = []  # its earlier names, whose history it takes over

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.between and (self.at or self.x is not None or self.moment):
            raise ValueError("a difference of two points has no x, at or moment of its own")
        return self
