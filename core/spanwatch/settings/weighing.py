"""The site file's [weighing], which the user sets, and its [[weighing_sections]], which `tune` writes."""

import math
from collections.abc import Collection
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spanwatch.settings.instrumentation import MOST_PLACES, Instrumentation
from spanwatch.settings.loading import Name, Positive, Table
from spanwatch.settings.quantities import InKilonewtons, InMetres
from spanwatch.settings.strain_maps import Number, Size, changed_layout
from spanwatch.settings.structures.deck_properties import DeckProperties
from spanwatch.settings.structures.structure import Structure

_MOST_LANES = 32
_SAME_SCALE = 1e-4


class WeighingSettings(Table):
    """These settings say which vehicles are reported, and which are too heavy."""

    enabled: bool = True
    limit: Annotated[Positive, InKilonewtons] | None = None  # kN of gross weight
    least: Annotated[float, Field(ge=1, le=1e5), InKilonewtons] = 40.0  # kN: a lighter vehicle is no truck
    longest: Annotated[float, Field(ge=5, le=1000), InMetres] = 22.0  # m from the first axle to the last

    @model_validator(mode="after")
    def _limit_is_for_trucks(self) -> Self:
        if self.limit and self.limit <= self.least:
            raise ValueError(
                f"limit: {self.limit:g} kN is not above the lightest truck of {self.least:g} kN; "
                'a bare number is in kN, and tonnes are written as "44 t"'
            )
        return self


def scales_of(site: Instrumentation, gauges: Collection[str]) -> dict[str, float]:
    """Give the microstrain for each unit of the logger, for those of these gauges that the site has."""
    return {name: float(f"{1e6 * channel.to_si:.6g}") for name, channel in site.with_channels(gauges).items()}


class Lane(Table):
    """A lane has a `y` if the gauges can tell that, or else a `direction` if they can tell that."""

    y: Number | None = None  # m
    direction: Literal[1, -1] | None = None
    factor: Annotated[float, Field(ge=0.01, le=100)] = 1.0  # on its weights, as known trucks have shown
    doubt: Size = 0.0  # the error of their calibration, as a share


class WeighingSection(Table):
    """A section is the gauges of some neighbouring spans, with their influence lines.

    Its unit of load is the median truck of the record that it was learnt from.
    """

    gauges: Annotated[list[Name], Field(min_length=1, max_length=MOST_PLACES)]
    gains: list[Number]  # microstrain: each gauge's factor on the deck's influence surface
    truck: Annotated[float, Field(ge=0.1, le=1e6)] | None = None  # kN in the unit of load, if known trucks have told
    noise: Annotated[float, Field(ge=1e-6, le=1e6)]  # microstrain RMS, in smoothed strain
    misfit: Annotated[float, Field(ge=1e-3, le=1)]  # the share of a lone truck's strain that is left unexplained
    lanes: Annotated[list[Lane], Field(min_length=1, max_length=_MOST_LANES)] = [Lane()]
    deck: DeckProperties
    scales: dict[Name, Number] = {}  # microstrain for each unit of the logger, as it was learnt with
    layout: dict[str, list[float]] = {}  # the places and spans that it was learnt for
    corrected: Annotated[list[Number], Field(min_length=2, max_length=2)] = [0.0, 1.0]  # m, from one x to the other
    # Microstrain that are added to each gauge's influence line, evenly over that stretch, in a row for each lane's y.
    corrections: dict[Name, list[list[Number]]] = {}

    @model_validator(mode="after")
    def _fits_its_gauges(self) -> Self:
        shapes = {(len(rows), len(row)) for rows in self.corrections.values() for row in rows or [[]]}
        is_even = len(shapes) <= 1 and all(rows == max(len(self.lane_lines), 1) and size > 1 for rows, size in shapes)
        has_gains = len(self.gains) == len(set(self.gauges)) == len(self.gauges) and all(self.gains)
        if not (is_even and has_gains and self.lane_lines == sorted(self.lane_lines)):
            raise ValueError("its numbers do not match its gauges; remove [[weighing_sections]], and run tune again")
        return self

    @property
    def lane_lines(self) -> list[float]:
        """The y of each lane that has one."""
        return [lane.y for lane in self.lanes if lane.y is not None]

    def what_has_changed(self, site: Instrumentation, structure: Structure) -> str | None:
        """Name what has changed since it was learnt, if anything has. A removed gauge is no change."""
        for name, channel in site.with_channels(self.gauges).items():
            if not channel.sensor.has_depth:
                return f"channels.{name}.kind"
        for name, scale in scales_of(site, self.gauges).items():
            if not math.isclose(scale, self.scales.get(name, scale), rel_tol=_SAME_SCALE):
                return f"the scale of channels.{name}"
        return changed_layout(site, structure, self.gauges, self.layout) if structure.has_geometry else "beam"
