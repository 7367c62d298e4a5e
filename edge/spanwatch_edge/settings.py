"""The node file."""

import ipaddress
import re
from datetime import tzinfo
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo, model_validator

from spanwatch.errors import suggest
from spanwatch.records.record import DateOrder
from spanwatch.records.zone_option import parse_zone
from spanwatch.settings.addresses import Address, AddressSetting, parse_address
from spanwatch.settings.channels import ColumnKey
from spanwatch.settings.keys import PublicKey
from spanwatch.settings.loading import Document, Moment, Name, NotNegative, Positive, RelativePath, Size, Table
from spanwatch_edge.sources.dataq import protocol as dataq

_BASE_PORT = 5000  # TCP, on which a MicroStrain base station listens
_WIRELESS_CHANNELS = 16  # the most that a wireless node has

Rate = Annotated[float, Field(ge=1, le=100_000)]  # Hz


def _device_address(port: int) -> PlainValidator:
    """Return a validator for one instrument's address, in which `port` is the default."""

    def parse(text: object) -> Address:
        if isinstance(text, str) and ":" not in text:
            text = f"{text}:{port}"
        address = parse_address(text)
        if re.fullmatch(r"[\d.]+", address.host):
            host = ipaddress.ip_address(address.host)
            if host.is_multicast or host.is_unspecified or host.is_reserved:
                raise ValueError(f"{address.host} is not one instrument's address; spanwatch never broadcasts")
        return address

    return PlainValidator(parse)


def _wireless_input(text: object) -> tuple[int, int]:
    """Parse text such as "29128:ch3" into a wireless node's address and its channel."""
    found = re.fullmatch(r"(\d{1,10}):(?:ch)?(\d{1,2})", text) if isinstance(text, str) else None
    if not found or not 1 <= int(found[2]) <= _WIRELESS_CHANNELS:
        raise ValueError(f'{text!r} is no wireless input; write the node\'s address and its channel, as in "29128:ch3"')
    return int(found[1]), int(found[2])


def _as_list(given: object) -> object:
    return given if isinstance(given, list) else [given]


def _zone(text: object) -> tzinfo:
    if not isinstance(text, str):
        raise ValueError('must be in quotes, as in "Europe/Oslo" or "-05:00"')
    return parse_zone(text)


class ReplaySettings(Table):
    """These settings describe a source that plays a record."""

    type: Literal["replay"]
    path: Annotated[list[RelativePath], BeforeValidator(_as_list), Field(min_length=1)]  # files or folders
    speed: NotNegative = 1.0  # 0: as fast as it goes
    start: Moment | None = None  # of a record with relative times
    rate: Positive | None = None  # Hz, of a record without times
    dates: DateOrder | None = None
    zone: Annotated[tzinfo, PlainValidator(_zone)] | None = None  # of local times
    channels: dict[str, ColumnKey] | None = None


class WindaqSettings(Table):
    """These settings describe a source that follows the files that WinDaq writes."""

    type: Literal["windaq"]
    path: RelativePath  # its last part may hold * and ?
    rate: Rate = 1000.0  # Hz; it matters only if it is below the site's
    channels: dict[str, Annotated[int, Field(ge=1, le=254)]] | None = None


class _Connected(Table):
    """An instrument is reached either at a network address or on a serial port."""

    port: RelativePath | None = None  # a serial port

    @model_validator(mode="after")
    def _check_address_or_port(self) -> Self:
        if (getattr(self, "address", None) is None) == (self.port is None):
            raise ValueError('give either address, for the network, or port, as in "/dev/ttyACM0"')
        return self


class DataqSettings(_Connected):
    """These settings describe a DATAQ instrument. `channels` gives each channel's analog input, from 1."""

    type: Literal["dataq"]
    address: Annotated[Address, _device_address(dataq.PORT)] | None = None
    reply_port: Annotated[int, Field(ge=0, le=65_535)] = 0  # any that is free
    rate: Rate = 1000.0
    range: Positive | None = None  # V, of every input
    marker: bool = True  # on USB, scan the counter input too, by which a shifted stream shows
    channels: Annotated[dict[str, Annotated[int, Field(ge=1, le=8)]], Field(min_length=1)]

    @model_validator(mode="after")
    def _check_inputs_and_rate(self) -> Self:
        if len(set(self.channels.values())) < len(self.channels):
            raise ValueError("channels: an input is used twice")
        if self.rate * len(self.channels) > dataq.MOST_SAMPLES:
            fastest = dataq.MOST_SAMPLES // len(self.channels)
            raise ValueError(f"rate: {len(self.channels)} inputs allow {fastest} Hz at most")
        return self


class MicrostrainSettings(_Connected):
    """These settings describe a MicroStrain base station. `channels` gives each channel's node and input."""

    type: Literal["microstrain"]
    address: Annotated[Address, _device_address(_BASE_PORT)] | None = None
    baud: Annotated[int, Field(ge=1200)] = 921_600
    beacon: bool = False  # start it if it is off
    silence: Annotated[float, Field(ge=1)] = 10.0  # s without a byte, after which the base is connected anew
    rate: Rate = 256.0  # Hz, of the fastest node; it matters only if it is below the site's
    channels: Annotated[dict[str, Annotated[tuple[int, int], PlainValidator(_wireless_input)]], Field(min_length=1)]


SourceSettings = ReplaySettings | WindaqSettings | DataqSettings | MicrostrainSettings
_KINDS: dict[str, type[SourceSettings]] = {
    "replay": ReplaySettings,
    "windaq": WindaqSettings,
    "dataq": DataqSettings,
    "microstrain": MicrostrainSettings,
}


def _source(given: object, info: ValidationInfo) -> SourceSettings:
    kind = str(given.get("type", "")) if isinstance(given, dict) else ""
    if kind not in _KINDS:
        raise ValueError(f"type {kind!r} is not known; {suggest(kind, _KINDS)}")
    return _KINDS[kind].model_validate(given, context=info.context)


class NodeSettings(Document):
    """These are the settings in a node file."""

    node: Name
    site: RelativePath
    gateway: AddressSetting = Address("127.0.0.1", 7450)
    state: RelativePath | None = None
    metrics: AddressSetting | None = None
    wait: Annotated[float, Field(ge=0.1, le=600)] = 2.0  # s, for a late source
    backfill: Annotated[float, Field(ge=0, le=3600)] = 900.0  # s by which samples may be late, and still be stored
    live_interval: Annotated[float, Field(ge=0.01, le=1)] = 0.05  # s between live messages
    trust_clock: bool = False  # whatever the kernel says of it
    buffer: Size = 10**9  # bytes of the node's own channels that are kept; 0 for none
    evidence_budget: Size = 20 * 10**6  # bytes a day of those channels that are sent unasked, for alarms
    spool: Annotated[Size, Field(ge=100_000)] = 8 * 10**9  # bytes
    key: RelativePath | None = None
    gateway_key: PublicKey | None = None
    insecure: bool = False
    sources: Annotated[list[Annotated[SourceSettings, PlainValidator(_source)]], Field(min_length=1, max_length=32)]

    @model_validator(mode="after")
    def _check_security(self) -> Self:
        if (self.key is None) != (self.gateway_key is None):
            raise ValueError("key and gateway_key go together; make the first with `spanwatch keygen`")
        if self.metrics and not self.metrics.is_loopback and not self.insecure:
            raise ValueError(f"metrics: {self.metrics} is open to the network; set insecure = true to allow it")
        return self
