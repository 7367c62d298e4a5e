"""The site file's [[strain_maps]], in which `tune` writes how the gauges' strain maps to deflection."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from spanwatch.settings.instrumentation import MOST_PLACES, Instrumentation
from spanwatch.settings.loading import Frequency, Name, Table
from spanwatch.settings.structures.deck_properties import DeckProperties
from spanwatch.settings.structures.structure import Structure

_MOST_LANES = 64
# A place counts as the same within these, since a map stores four digits.
_SAME_SHARE = 1e-3
_SAME_LENGTH = 0.05  # m

Number = Annotated[float, Field(ge=-1e9, le=1e9)]
Size = Annotated[float, Field(ge=0, le=1e9)]


class Anchor(Table):
    """An anchor is an accelerometer or a displacement sensor, at which the map was measured.

    The deflection there is the weighted sum of the gauges, plus a slow and a fast remainder.
    """

    weights: dict[Name, Number]  # mm for each microstrain; a gauge that is not listed has no weight
    doubt: Size  # the error that the weights' own uncertainty causes, as a share of the deflection
    band: Frequency  # Hz, up to which vehicles bend the deck
    slow: Size  # mm RMS
    corner: Frequency  # Hz, up to which the slow remainder reaches
    fast: Size = 0.0  # mm RMS, about the first mode


class FittedDeck(DeckProperties):
    """This is the deck that explains the record best. Points away from the anchors are worked out from it."""

    lanes: Annotated[list[Size], Field(min_length=1, max_length=_MOST_LANES)]  # the traffic's share, evenly across
    depths: list[Number]  # m, that each gauge acts as if it had
    loads: list[Size]  # mm: the scale of the traffic's deflection in each span
    gauge_error: Annotated[float, Field(ge=1e-3, le=10)]  # the share of a gauge's strain that the deck does not explain


class StrainMap(Table):
    """A strain map covers the gauges that were recorded together, which are usually those of one node."""

    frequency: Frequency  # Hz: the first mode's, or the strongest vibration's where no mode is known
    gauges: Annotated[list[Name], Field(min_length=1, max_length=MOST_PLACES)]
    traffic: list[list[Number]]  # microstrain: the rows of the Cholesky factor of the gauges' covariance
    anchors: Annotated[dict[Name, Anchor], Field(max_length=MOST_PLACES)] = {}
    deck: FittedDeck | None = None
    layout: dict[str, list[float]] = {}  # the places and spans that it was learnt for; see `layout_of`

    @model_validator(mode="after")
    def _fits_its_gauges(self) -> Self:
        count = len(self.gauges)
        is_triangle = [len(row) for row in self.traffic] == list(range(1, count + 1))
        has_depths = self.deck is None or len(self.deck.depths) == count
        weighted = {name for anchor in self.anchors.values() for name in anchor.weights}
        if not (is_triangle and has_depths and weighted <= set(self.gauges) and all(row[-1] for row in self.traffic)):
            raise ValueError("its numbers do not match its gauges; remove [[strain_maps]], and run tune again")
        return self

    @property
    def channels(self) -> list[str]:
        return [*self.gauges, *self.anchors]


def layout_of(site: Instrumentation, structure: Structure, channels: Collection[str]) -> dict[str, list[float]]:
    """Give the figures of the site that a map of these channels rests on, by their keys in the site file."""
    layout = {
        f"channels.{name}": [each for each in channel.place if each is not None]
        for name, channel in site.with_channels(channels).items()
    }
    layout["beam.spans"] = structure.span_lengths or []
    layout["beam.girders"] = structure.girder_lines
    layout["beam.skew"] = [structure.skew_angle]
    return layout if structure.has_geometry else {}


def what_has_changed(site: Instrumentation, structure: Structure, strain_map: StrainMap) -> str | None:
    """Give the key of what has changed since the map was learnt, if anything has. A removed channel is no change."""
    for name, channel in site.with_channels(strain_map.channels).items():
        if not (channel.sensor.is_gauge if name in strain_map.gauges else channel.sensor.is_anchor):
            return f"channels.{name}.kind"
    if strain_map.deck and len(strain_map.deck.loads) != len(structure.span_lengths or ()):
        return "beam.spans"
    return changed_layout(site, structure, strain_map.channels, strain_map.layout)


def changed_layout(
    site: Instrumentation, structure: Structure, channels: Collection[str], layout: dict[str, list[float]]
) -> str | None:
    """Give the first key whose places or spans are no longer those of `layout`, if there is one."""
    for key, now in layout_of(site, structure, channels).items():
        then = layout.get(key, now)
        if len(now) != len(then) or not np.allclose(now, then, rtol=_SAME_SHARE, atol=_SAME_LENGTH):
            return key
    return None


def check_strain_maps(maps: Sequence[StrainMap]) -> None:
    """Raise a ValueError if a channel is in more than one map."""
    for name, count in Counter(name for each in maps for name in each.channels).items():
        if count > 1:
            raise ValueError(
                f"strain_maps: {name!r} is listed more than once; remove [[strain_maps]], and run tune again"
            )
