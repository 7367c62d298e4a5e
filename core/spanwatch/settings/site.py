"""The site file: the structure, its sensors and the places where results are wanted."""

from collections.abc import Collection
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, ValidationInfo, field_validator, model_validator

from spanwatch.errors import suggest
from spanwatch.settings.loading import Document, Name, Positive, Table
from spanwatch.settings.processing import BaselineSettings, EstimatorSettings, EventSettings
from spanwatch.settings.units import GRAVITY, Kind, explain_unknown, si_factor

DEFAULT_RATE = 100.0  # Hz
MODES_PER_SPAN = 6
MOST_MODES = 300
MOST_PLACES = 256  # channels, and likewise points

# SI per √Hz: a good MEMS accelerometer, a foil gauge on a 16-bit logger, a draw-wire sensor.
_TYPICAL_NOISE = {"acceleration": 50e-6 * GRAVITY, "strain": 0.1e-6, "displacement": 2e-6, "temperature": 0.1}

Damping = Annotated[float, Field(gt=0, lt=0.5)]
Frequency = Annotated[float, Field(ge=0.01, le=1e5)]


def _column(column: Any) -> str | int:
    if isinstance(column, str) or (type(column) is int and column >= 1):
        return column
    raise ValueError(f"a column is a name in quotes or a number from 1, not {column!r}")


Column = Annotated[str | int, PlainValidator(_column)]


class Beam(Table):
    """A uniform girder, continuous over pinned supports."""

    spans: Annotated[list[Annotated[float, Field(ge=0.1, le=1e4)]], Field(min_length=1, max_length=MOST_MODES)]  # m
    frequency: Frequency  # Hz, first vertical mode
    damping: Damping = 0.02
    modes: Annotated[int, Field(ge=1, le=MOST_MODES)] | None = None

    @property
    def length(self) -> float:
        return sum(self.spans)

    @property
    def mode_count(self) -> int:
        return self.modes or min(MODES_PER_SPAN * len(self.spans), MOST_MODES)


class Mode(Table):
    frequency: Frequency  # Hz
    damping: Damping = 0.02
    mass: Positive | None = None  # kg
    shape: dict[str, float]  # for a gauge: strain per metre of modal displacement


class Channel(Table):
    kind: Kind
    unit: str
    x: float | None = None  # m from the first support
    column: Column | None = None
    scale: float = 1.0  # from what the logger gives to `unit`
    depth: float | None = None  # m below the neutral axis
    noise: Positive | None = None  # `unit` per √Hz

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str, info: ValidationInfo) -> str:
        if "kind" in info.data and si_factor(info.data["kind"], unit) is None:
            raise ValueError(explain_unknown(info.data["kind"], unit))
        return unit

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.scale == 0:
            raise ValueError("a scale of 0 would silence the channel; remove the channel instead")
        if self.depth is not None and self.kind != "strain":
            raise ValueError("only a strain gauge has a depth; remove it")
        if self.depth == 0:
            raise ValueError("a gauge on the neutral axis (depth 0) reads no bending; leave out a depth not known")
        return self

    @property
    def unit_in_si(self) -> float:
        factor = si_factor(self.kind, self.unit)
        assert factor is not None
        return factor

    @property
    def noise_in_si(self) -> float:
        return self.noise * self.unit_in_si if self.noise else _TYPICAL_NOISE[self.kind]


class Point(Table):
    x: float | None = None
    at: str | None = None  # a channel, whose place it shares


class Site(Document):
    name: Name
    rate: Annotated[float, Field(ge=1, le=10_000)] | None = None  # Hz
    cutoff: Positive | None = None  # Hz, of the resampling filter
    beam: Beam | None = None
    modes: Annotated[list[Mode], Field(max_length=MOST_MODES)] = []
    channels: Annotated[dict[Name, Channel], Field(min_length=1, max_length=MOST_PLACES)]
    points: Annotated[dict[Name, Point], Field(min_length=1, max_length=MOST_PLACES)]
    estimator: EstimatorSettings = EstimatorSettings()
    baseline: BaselineSettings = BaselineSettings()
    events: EventSettings = EventSettings()

    def output_rate(self, input_rate: float) -> float:
        return self.rate or min(DEFAULT_RATE, round(input_rate, 3))

    def channels_of(self, kind: Kind) -> list[str]:
        return [name for name, channel in self.channels.items() if channel.kind == kind]

    def with_channels(self, names: Collection[str]) -> dict[str, Channel]:
        """Those of the site's channels, in the site's order."""
        return {name: channel for name, channel in self.channels.items() if name in names}

    def place_of(self, point: str) -> float | None:
        """Its distance from the first support, if the site gives one."""
        own = self.points[point]
        return self.channels[own.at].x if own.at and own.x is None else own.x

    def with_estimator(self, **settings: Any) -> "Site":
        return self.model_copy(update={"estimator": self.estimator.model_copy(update=settings)})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.beam and self.modes:
            raise ValueError("give either [beam] or [[modes]], not both")
        if shared := self.channels.keys() & self.points.keys():
            raise ValueError(f"{min(shared)!r} names both a channel and a point; rename one")
        for name, point in self.points.items():
            self._check_anchor(f"points.{name}", point)
        if self.beam:
            self._check_places_on(self.beam)
        for number, mode in enumerate(self.modes, 1):
            self._check_shape(f"modes[{number}].shape", mode)
        return self

    def _check_anchor(self, place: str, point: Point) -> None:
        if point.at is None:
            return
        if point.at not in self.channels:
            raise ValueError(f"{place}.at: there is no channel {point.at!r}; {suggest(point.at, self.channels)}")
        if self.beam and point.x is not None:
            raise ValueError(f"{place}: give either x or at, not both")
        if not self.beam and self.channels[point.at].kind not in ("acceleration", "displacement"):
            raise ValueError(f"{place}.at: {point.at!r} has no displacement in the mode shapes; name an accelerometer")

    def _check_places_on(self, beam: Beam) -> None:
        places = {f"channels.{name}": c.x for name, c in self.channels.items() if c.kind != "temperature"}
        places |= {f"points.{name}": self.place_of(name) for name in self.points}
        for place, x in places.items():
            if x is None:
                raise ValueError(f"{place}: add x, its distance in metres from the beam's first support")
            if not 0 <= x <= beam.length * (1 + 1e-9):
                raise ValueError(f"{place}.x: {x:g} m is off the beam, which runs from 0 to {beam.length:g} m")

    def _check_shape(self, place: str, mode: Mode) -> None:
        known = [*self.channels, *self.points]
        if unknown := sorted(mode.shape.keys() - set(known)):
            raise ValueError(f"{place}: {unknown[0]!r} is no channel or point; {suggest(unknown[0], known)}")
        needed = self.channels_of("acceleration") + self.channels_of("strain")
        needed += [name for name, point in self.points.items() if point.at is None]
        if absent := [name for name in needed if name not in mode.shape]:
            raise ValueError(f"{place}: add a value for {absent[0]!r} (0 if this mode does not move it)")
        if not any(mode.shape.values()):
            raise ValueError(f"{place}: every value is 0; remove the mode")
