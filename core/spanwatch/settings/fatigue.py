"""The site file's [fatigue], which says how cycles are counted, and its [details], by which they are judged."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from spanwatch.errors import suggest
from spanwatch.sensors import GAUGE
from spanwatch.settings.channels import Channel
from spanwatch.settings.loading import Moment, Name, NotNegative, Table
from spanwatch.settings.quantities import MEGAPASCALS

# AASHTO LRFD: each category's constant A in ksi³, and its constant-amplitude threshold in ksi.
AASHTO_CATEGORIES = {
    "A": (250e8, 24.0),
    "B": (120e8, 16.0),
    "B'": (61e8, 12.0),
    "C": (44e8, 10.0),
    "C'": (44e8, 12.0),
    "D": (22e8, 7.0),
    "E": (11e8, 4.5),
    "E'": (3.9e8, 2.6),
}
# EN 1993-1-9: a category is the range in MPa that is endured two million times.
EUROCODE_CATEGORIES = (160, 140, 125, 112, 100, 90, 80, 71, 63, 56, 50, 45, 40, 36)

_PRIMES = str.maketrans(dict.fromkeys("′’‘´`ʹ", "'"))
_AASHTO_KEYS = ("truncation", "rs", "resistance_factor", "peak_ratio")
_EUROCODE_KEYS = ("partial_factor",)
_MODULI = (10_000, 500_000)  # MPa: from timber to beyond any metal of a bridge
_FASTEST_GROWTH = 0.2  # a year; more is taken for a percentage


def _category(given: Any) -> str | int:
    """Read a category, with any of the marks that people type for a prime."""
    text = str(given).strip().upper().translate(_PRIMES)
    if text in AASHTO_CATEGORIES:
        return text
    if text in map(str, EUROCODE_CATEGORIES):
        return int(text)
    raise ValueError(
        f"{repr(given)[:60]} is no category; give AASHTO's in quotes ({', '.join(AASHTO_CATEGORIES)}), "
        f"or the Eurocode's as a number ({', '.join(map(str, EUROCODE_CATEGORIES))})"
    )


class FatigueSettings(Table):
    """These settings say how every gauge's cycles are counted."""

    enabled: bool = True
    # Microstrain; a range has to be larger to count. It is 0.4 MPa in steel, a thirtieth of the lowest cut-off.
    gate: Annotated[float, Field(ge=0, le=1000)] = 2.0


class Detail(Table):
    """A detail is a weld, a rivet hole or the like, whose nominal stress follows a gauge."""

    gauge: Name
    category: Annotated[str | int, PlainValidator(_category)]
    factor: Annotated[float, Field(ge=0.01, le=100)] = 1.0  # the stress at the detail over that at the gauge
    modulus: Annotated[float, BeforeValidator(MEGAPASCALS.read)] | None = None  # MPa; by default the code's, of steel
    partial_factor: Annotated[float, Field(ge=1, le=3)] = 1.0  # γMf, by which the category is divided
    truncation: Annotated[float, Field(ge=0, le=1)] = 0.45  # of the threshold; only larger ranges count
    rs: Annotated[float, Field(ge=0.5, le=2)] = 0.85  # the partial load factor on the effective range
    resistance_factor: Annotated[float, Field(ge=0.5, le=5)] = 1.0  # on the cycles that are endured
    peak_ratio: Annotated[float, Field(ge=1, le=5)] = 2.2  # the greatest range to expect, over the effective one
    opened: Annotated[int, Field(ge=1800, le=2100)] | None = None  # the year in which it first bore traffic
    past_damage: NotNegative | None = None  # Miner's sum when the counting began
    since: Moment | None = None  # stored cycles before it are left out, as when the gauge was wrong
    growth: NotNegative = 0.0  # of the traffic in a year, as a share

    @property
    def is_aashto(self) -> bool:
        return isinstance(self.category, str)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in _EUROCODE_KEYS if self.is_aashto else _AASHTO_KEYS:
            if getattr(self, key) != Detail.model_fields[key].default:
                own, other = ("AASHTO", "the Eurocode") if self.is_aashto else ("the Eurocode", "AASHTO")
                raise ValueError(f"`{key}` belongs to {other}, and category {self.category} to {own}; remove it")
        if self.opened is not None and self.past_damage is not None:
            raise ValueError("give either `opened` or `past_damage`, not both")
        if self.modulus is not None and not _MODULI[0] <= self.modulus <= _MODULI[1]:
            raise ValueError(f'a modulus of {self.modulus:g} MPa is not likely; write it as "200 GPa" or "29000 ksi"')
        if self.growth > _FASTEST_GROWTH:
            raise ValueError(f"a growth of {self.growth:g} is not likely; write 2 % a year as 0.02")
        return self


def check_details(details: Mapping[str, Detail], channels: Mapping[str, Channel], settings: FatigueSettings) -> None:
    """Raise ValueError if a detail has no gauge whose cycles are counted."""
    gauges = [name for name, channel in channels.items() if channel.sensor is GAUGE]
    for name, detail in details.items():
        if not settings.enabled:
            raise ValueError(f"details.{name}: no cycles are counted for it; remove fatigue.enabled = false")
        if detail.gauge not in gauges:
            channel = channels.get(detail.gauge)
            fault = f"measures {channel.kind}, not strain" if channel else "is no channel"
            fix = suggest(detail.gauge, gauges) if gauges else "the site has no strain gauge"
            raise ValueError(f"details.{name}.gauge: {detail.gauge!r} {fault}; {fix}")
