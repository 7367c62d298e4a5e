"""The node file."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from spanwatch.records.record import DateOrder
from spanwatch.settings.addresses import Address, AddressSetting
from spanwatch.settings.loading import Document, Name, NotNegative, Positive, RelativePath, Table
from spanwatch.settings.site import Column


def _moment(given: Any) -> datetime:
    try:
        moment = datetime.fromisoformat(given) if isinstance(given, str) else given
        moment = datetime.fromtimestamp(given, UTC) if type(given) in (int, float) else moment
        moment = moment.replace(tzinfo=moment.tzinfo or UTC)
        if 1970 <= moment.year <= 2100 and isinstance(moment, datetime):
            return moment
    except (ValueError, OverflowError, OSError, AttributeError, TypeError):
        pass
    raise ValueError(f"{given!r} is no time; write it as 2030-01-31T12:00:00Z, or as seconds since 1970")


class ReplaySettings(Table):
    type: Literal["replay"]
    path: RelativePath
    speed: NotNegative = 1.0  # 0: as fast as it goes
    start: Annotated[datetime, BeforeValidator(_moment)] | None = None  # of a record with relative times
    rate: Positive | None = None  # Hz, of a record without times
    dates: DateOrder | None = None
    channels: dict[str, Column] | None = None


SourceSettings = ReplaySettings


class NodeSettings(Document):
    node: Name
    site: RelativePath
    gateway: AddressSetting = Address("127.0.0.1", 7450)
    state: RelativePath | None = None
    metrics: AddressSetting | None = None
    wait: Annotated[float, Field(ge=0.1, le=600)] = 2.0  # s, for a late source
    live_interval: Annotated[float, Field(ge=0.01, le=1)] = 0.05  # s between live messages
    insecure: bool = False
    sources: Annotated[list[SourceSettings], Field(min_length=1, max_length=32)]
