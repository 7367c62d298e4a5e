"""Declare, encode and decode the messages between a node and the gateway. Times are nanoseconds since 1970."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from dataclasses import fields
from functools import cache, cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeVar

import msgpack
from pydantic import (
    BeforeValidator,
    Field,
    InstanceOf,
    SerializerFunctionWrapHandler,
    TypeAdapter,
    ValidationError,
    model_serializer,
    model_validator,
)

from spanwatch.grid import Grid
from spanwatch.results.declaration import DerivedResult
from spanwatch.results.derived import DERIVED_RESULTS
from spanwatch.results.events import Event
from spanwatch.results.fields import Time
from spanwatch.results.series import Estimates, Series
from spanwatch.results.units import SERIES_UNITS
from spanwatch.settings.loading import Name, NotNegative
from spanwatch.settings.places import Place
from spanwatch.settings.site import Site
from spanwatch.wire.channels import Lack, Rows, Traces, Want
from spanwatch.wire.packing import WireError, pack, plain_block, unpack
from spanwatch.wire.part import Count, Part, Text, Token

VERSION = 1
LARGEST_MESSAGE = 2**20  # bytes
LONGEST_BLOCK = 10.0  # s
_MOST_PLAIN_STATIONS = 64  # a gateway of the first release refuses a hello with more under `stations`
_MOST_DECK_STATIONS = 256
MOST_SPANS = 200  # in one message, which keeps it under a second of a slow link
MOST_OPEN_EVENTS = 4096  # four times what a site can have: one of each kind at each point


class VersionError(WireError):
    """A message is of a protocol version that this release does not speak."""


class Outputs(Part):
    """The outputs say what a node estimates, and how well."""

    site: Name
    rate: Annotated[float, Field(ge=0.01, le=10_000)]  # Hz
    names: Annotated[tuple[tuple[Name, Name, str], ...], Field(min_length=1, max_length=2048)]  # name, quantity, unit
    variances: tuple[NotNegative, ...]  # as designed, over what all of the site's channels together would give
    whole: bool  # the node has gauges, and so sees the slow part

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.variances) != len(set(self.names)) or len(self.variances) != len(self.names):
            raise ValueError("each series is named once and has one variance")
        if any(unit not in SERIES_UNITS for _, _, unit in self.names):
            raise ValueError("a unit is not known")
        return self

    @cached_property
    def series(self) -> tuple[Series, ...]:
        return tuple(Series(*name) for name in self.names)


class Block(Part):
    """A block holds `count` consecutive rows of estimates, packed for keeping."""

    first: Time  # grid index
    count: Count
    data: bytes

    @classmethod
    def of(cls, estimates: Estimates) -> "Block":
        return cls(first=estimates.first, count=len(estimates), data=pack(estimates))

    def estimates(self, outputs: Outputs) -> Estimates:
        """Unpack the block into (count, series) arrays. Raise `WireError` if it is not valid."""
        if self.count > max(LONGEST_BLOCK * outputs.rate, 1):
            raise WireError(f"a block lasts {LONGEST_BLOCK:g} s at most")
        return unpack(outputs.series, outputs.rate, self.first, self.count, self.data)


class Note(Part):
    """A note tells of something that happened on a node.

    A later note with the same kind, subject and start replaces it.
    """

    kind: Name  # "gap", "events lost", "restore", "stop", "channel" or "model"
    subject: Text = ""
    reason: Text
    start: Time  # 0 where the node cannot know
    end: Time | None


def _event(given: Any) -> Any:
    """Read a map as an event, whose fields pydantic then checks."""
    if not isinstance(given, dict):
        return given
    try:
        return Event(**{field.name: given[field.name] for field in fields(Event) if field.name in given})
    except TypeError:
        raise ValueError("an event lacks a field") from None


@cache
def _reader(result: Any) -> TypeAdapter[dict[str, tuple[DerivedResult, ...]]]:
    return TypeAdapter(dict[str, tuple[result, ...]])


def _read_results(result: type[DerivedResult], rows: Any) -> tuple[DerivedResult, ...]:
    """Check the rows of one kind of result. That is done under the kind's name, so that an error names it."""
    name = result.kind.name
    return _reader(result).validate_python({name: rows})[name]


def results_by_kind(results: Iterable[DerivedResult]) -> dict[str, list[dict[str, Any]]]:
    """Give each result's fields, listed under the name of its kind."""
    listed: dict[str, list[dict[str, Any]]] = {}
    for result in results:
        listed.setdefault(result.kind.name, []).append(dict(result))
    return listed


class Content(Part):
    """This is what one batch holds. It describes itself, as it may wait in the spool while the settings change."""

    outputs: Outputs
    blocks: tuple[Block, ...] = ()
    events: tuple[Annotated[Event, BeforeValidator(_event)], ...] = ()
    notes: tuple[Note, ...] = ()
    revised: bool = False  # the blocks were estimated again with late samples, and replace those sent before
    # On the wire, each kind of result is listed under its own name.
    results: tuple[InstanceOf[DerivedResult], ...] = Field(default=(), exclude=True)

    @model_validator(mode="before")
    @classmethod
    def _gather_results(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        kinds = [result for result in DERIVED_RESULTS if result.kind.name in given]
        rows = tuple(row for result in kinds for row in _read_results(result, given[result.kind.name]))
        return given | {"results": rows} if kinds else given

    @model_serializer(mode="wrap")
    def _spread_results(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {**serialize(self), **results_by_kind(self.results)}

    @property
    def period(self) -> tuple[int, int] | None:
        """Give the start and the end of its waveforms, in nanoseconds, or None if it has none."""
        if not self.blocks:
            return None
        grid = Grid(self.outputs.rate)
        last = self.blocks[-1]
        return grid.time(self.blocks[0].first), grid.time(last.first + last.count)


class Station(NamedTuple):
    """A station is a place at which a node gives the deflected shape."""

    place: Place
    error: float  # the variance of the node's error there, as a share of the deflection's own


class Hello(Part):
    """A hello opens a conversation, and declares the node's outputs."""

    type: Literal["hello"] = "hello"
    node: Name
    spool: Token
    run: Token  # new each time that the node starts, and rising within a spool
    outputs: Outputs
    site: str  # the site's settings, as JSON; empty if they are long, and follow as `SitePart`s
    settings: Token  # a hash of them
    channels: Annotated[tuple[Name, ...], Field(max_length=256)]
    replay: bool = False  # its times are not those of its clock
    # Where the deflected shape is given: x in m, and the error's share there.
    stations: Annotated[tuple[tuple[float, NotNegative], ...], Field(max_length=_MOST_PLAIN_STATIONS)] = ()
    # The same as x, y and the error's share, for stations that do not fit above. An older gateway passes over it.
    deck_stations: Annotated[
        tuple[tuple[float, float | None, NotNegative], ...], Field(max_length=_MOST_DECK_STATIONS)
    ] = ()
    clean_since: Token | None = None  # this run of its spool, and each later one until now, was stopped on purpose
    evidence_budget: Count | None = None  # bytes a day; a node without this key cannot send its channels

    @model_serializer(mode="wrap")
    def _omit_unused_keys(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leave out later keys that are empty, so that the hello of a plain beam is that of the first release."""
        keys: dict[str, Any] = serialize(self)
        for name in ("deck_stations", "clean_since"):
            if not getattr(self, name):
                keys.pop(name, None)
        if self.evidence_budget is None:
            keys.pop("evidence_budget", None)
        return keys

    def shape_stations(self) -> list[Station]:
        """Give the stations of the live shape in the order of its values, whichever key they came under."""
        if self.deck_stations:
            return [Station(Place(x, y), error) for x, y, error in self.deck_stations]
        return [Station(Place(x), error) for x, error in self.stations]

    def described_site(self) -> Site | None:
        """Give the site's settings, or None if they cannot be read, as from a node of a later release."""
        try:
            return Site.model_validate_json(self.site)
        except ValidationError:
            return None


def station_keys(stations: Sequence[Station]) -> dict[str, Any]:
    """Give the key of a hello that carries these stations, with its value. It is `stations` if they fit there."""
    is_plain = len(stations) <= _MOST_PLAIN_STATIONS and all(place.y is None for place, _ in stations)
    if is_plain:
        return {"stations": tuple((place.x, error) for place, error in stations)}
    return {"deck_stations": tuple((place.x, place.y, error) for place, error in stations)}


class Live(Part):
    """This carries the newest samples of the hello's series. They are shown at once, and never stored or resent."""

    type: Literal["live"] = "live"
    first: Time  # grid index
    values: bytes  # float32 in SI, (rows, series)
    sigmas: bytes  # float32 in SI, (rows, series)
    quality: bytes  # a byte of flags, (rows, series)
    shape: bytes = b""  # float32: the deflection at each of the hello's `shape_stations`

    @classmethod
    def of(cls, block: Estimates, shape: bytes = b"") -> "Live":
        values = block.values.astype("<f4").tobytes()
        sigmas = block.sigmas.astype("<f4").tobytes()
        return cls(first=block.first, values=values, sigmas=sigmas, quality=block.quality.tobytes(), shape=shape)

    def estimates(self, outputs: Outputs) -> Estimates:
        """Read the samples as (rows, series) arrays. Raise `WireError` if they do not fit `outputs`."""
        return plain_block(outputs.series, outputs.rate, self.first, self.values, self.sigmas, self.quality)


class Batch(Part):
    """A batch carries content from the spool, known by (node, run, sequence). It is sent until it is acknowledged."""

    type: Literal["batch"] = "batch"
    spool: Token
    run: Token
    sequence: Count
    backfill: bool
    content: bytes  # an encoded `Content`
    refill: bool = False  # the gateway had acknowledged it, and lacks it since a restore


class Heartbeat(Part):
    """A heartbeat shows that the node is running. Some also carry its metrics, under the key `figures`."""

    type: Literal["heartbeat"] = "heartbeat"
    time: Time  # by the node's clock
    figures: Annotated[tuple[tuple[Text, Text, float], ...], Field(max_length=8192)] = ()  # name, label, value
    silent_for: NotNegative = 0.0  # s since any source gave a sample
    stalls: Count = 0  # how often the process has stalled
    number: Count = 0  # from 1, for the reply to echo; a node of the first release has none
    round_trip: NotNegative = 0.0  # s, that the last echo took
    live_paused: bool = False  # the link cannot carry live messages


class Goodbye(Part):
    """The node is stopping on purpose."""

    type: Literal["goodbye"] = "goodbye"


class SitePart(Part):
    """A site part is a piece of settings that are too long for a hello. The gateway asks for each."""

    type: Literal["site"] = "site"
    offset: Count  # bytes, within the compressed JSON
    total: Count  # bytes, of all parts
    data: bytes


class Span(NamedTuple):
    """A span names the batches of one run whose sequence numbers go from `start` up to but not including `end`."""

    run: Token
    start: Count
    end: Count


Spans = Annotated[tuple[Span, ...], Field(max_length=MOST_SPANS)]


class Inventory(Part):
    """An inventory asks which of these batches the store lacks, as it may have been restored since it took them."""

    type: Literal["inventory"] = "inventory"
    number: Count  # for the answer to repeat
    spans: Spans
    newest: tuple[Token, Count] | None = None  # the run and sequence of a batch that was acknowledged lately


class Shortfall(Part):
    """A shortfall is the answer to an inventory."""

    number: Count
    lacking: Spans
    unchecked: Spans = ()  # for which the answer had no room


class OpenEvents(Part):
    """The node has delivered all that it has up to `sequence` of this run, and only these events were open then."""

    type: Literal["open"] = "open"
    sequence: Count
    events: Annotated[tuple[tuple[Name, Name, Time], ...], Field(max_length=MOST_OPEN_EVENTS)]  # point, kind, start


class Reply(Part):
    """A reply is the gateway's only message: its heartbeat, and its word that batches are safely stored."""

    type: Literal["reply"] = "reply"
    known: bool  # false asks for a hello
    stored: tuple[tuple[Token, Count], ...] = ()  # run, sequence
    refusal: Text = ""
    epoch: Token | None = None  # the store's; a gateway of the first release has none, nor any key below
    echo: Count = 0  # the number of the heartbeat that this answers
    site_wanted: Count | None = None  # the offset of the next part of the site's settings
    shortfall: Shortfall | None = None
    want: Want | None = None  # the rows of the node's buffer that are to come next
    watched: bool = False  # someone is looking at the node's channels

    @model_serializer(mode="wrap")
    def _omit_unused_keys(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leave out the keys about channels while they are empty, as they nearly always are."""
        return {name: value for name, value in serialize(self).items() if value or name not in ("want", "watched")}


NodeMessage = Hello | Live | Batch | Heartbeat | Goodbye | SitePart | Inventory | OpenEvents | Rows | Lack | Traces
_Decoded = TypeVar("_Decoded")

FROM_NODE: TypeAdapter[NodeMessage] = TypeAdapter(
    Annotated[NodeMessage, Field(discriminator="type")], config={"defer_build": True}
)
FROM_GATEWAY = TypeAdapter(Reply)
CONTENT = TypeAdapter(Content)


def describe(site: Site) -> str:
    """Give the site's settings as JSON, without those that have their default."""
    return site.model_dump_json(exclude_defaults=True)


def fingerprint(site: Site) -> str:
    """Give a hash that is the same for the same settings, however their file is laid out."""
    return hashlib.sha256(json.dumps(json.loads(describe(site)), sort_keys=True).encode()).hexdigest()[:16]


def encode(part: Part) -> bytes:
    """Give a part as msgpack, with the protocol's version."""
    return msgpack.packb({"v": VERSION, **part.model_dump(exclude_defaults=isinstance(part, Content))})


def decode(data: bytes, kind: TypeAdapter[_Decoded]) -> _Decoded:
    """Read and check msgpack as `kind`. Raise `VersionError` for another version, or `WireError` for other faults."""
    try:
        message: Any = msgpack.unpackb(data, use_list=False)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise WireError(f"not msgpack: {error}") from None
    if not isinstance(message, dict) or type(message.get("v")) is not int:
        raise WireError("not a spanwatch message")
    if message["v"] != VERSION:
        raise VersionError(
            f"protocol version {message['v']} is not spoken here, only {VERSION}; upgrade the gateway first"
        )
    try:
        return kind.validate_python(message)
    except ValidationError as error:
        fault = error.errors(include_input=False)[0]
        location = ".".join(map(str, fault["loc"]))
        raise WireError(f"{location}: {fault['msg']}"[:200]) from None
