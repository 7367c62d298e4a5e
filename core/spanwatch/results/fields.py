"""The types of results' fields. The gateway checks their bounds in all that a node sends."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import ConfigDict, Field

from spanwatch.grid import LATEST

# Unknown keys are passed over, so that a later release can add some without a new version.
CHECKED = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)


@dataclass(frozen=True)
class Instant:
    """Marks a field as a time, which files give in seconds."""


Time = Annotated[int, Field(gt=-LATEST, lt=LATEST), Instant()]  # ns since 1970
QualityBits = Annotated[int, Field(ge=0, le=255)]


@dataclass(frozen=True)
class Measured:
    """Marks a field as a measurement, which the report sums up. `unit` is its SI unit, or empty for a ratio."""

    unit: str = ""
    shown_as: str | None = None  # the metric unit for people, where it is not the usual one for `unit`
