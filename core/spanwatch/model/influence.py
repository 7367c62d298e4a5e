"""Influence surfaces: the strain at each gauge under one axle, wherever that stands on the deck."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from spanwatch.model.deck_elements import Deck
from spanwatch.model.traffic import HALF_TRACK
from spanwatch.numerics.arrays import Floats, Mask
from spanwatch.numerics.immutable import Immutable
from spanwatch.settings.places import Place
from spanwatch.settings.structures.beam import Beam
from spanwatch.settings.structures.deck_properties import DeckProperties

_STEPS_ALONG = 60  # in the shortest span
_STEP_ACROSS = 0.5  # m, at most


@dataclass(frozen=True, eq=False)
class Influence(Immutable):
    """This is a table on an even grid, which is read by linear interpolation, and is zero beyond its ends in x."""

    values: Floats  # [y, x, gauge]: strain for each unit of downward load
    x: Floats  # m, along the line that the axle's middle follows
    y: Floats  # m; a single girder has one

    @property
    def step(self) -> float:
        """The metres from one x to the next."""
        return float(self.x[1] - self.x[0])

    @property
    def peaks(self) -> Floats:
        """The largest strain of each gauge under a unit axle, as a magnitude."""
        return np.asarray(np.abs(self.values).max(axis=(0, 1)))

    def with_values(self, values: Floats) -> "Influence":
        """Give a table of these values on the same grid."""
        return replace(self, values=np.ascontiguousarray(values))

    def only(self, gauges: Mask) -> "Influence":
        """Give the table of the marked gauges."""
        return self.with_values(self.values[:, :, gauges])

    def spread(self, reach: float) -> "Influence":
        """Give the table for a load that is spread as a triangle, which reaches so many metres to each side."""
        steps = math.ceil(reach / self.step)
        triangle = np.maximum(1 - np.abs(np.arange(-steps, steps + 1)) * self.step / reach, 0)
        padded = np.pad(self.values, ((0, 0), (steps, steps), (0, 0)))
        values = ndimage.convolve1d(padded, triangle / triangle.sum(), axis=1, mode="constant")
        x = self.x[0] + self.step * np.arange(-steps, len(self.x) + steps)
        return Influence(np.ascontiguousarray(values), x, self.y)


def deck_influence(beam: Beam, properties: DeckProperties, gauges: Sequence[Place], spans: range) -> Influence:
    """Give the table for gauges 1 m below the neutral axis and a girder EI of 1, with the axle on these `spans`."""
    deck = Deck(beam, properties)
    start, end = deck.supports[[spans.start, spans.stop]]
    shortest = min(beam.spans[spans.start : spans.stop])
    x = np.linspace(start, end, round(_STEPS_ALONG * (end - start) / shortest) + 1)
    edges = deck.girders[[0, -1]]
    y = np.linspace(edges[0], edges[1], math.ceil(np.ptp(edges) / _STEP_ACROSS) + 1)
    under_forces = -deck.influence(deck.strain_rows(gauges))  # [gauge, freedom along, freedom across]
    by_freedom = under_forces.transpose(1, 0, 2).reshape(deck.along.size, -1)
    values = np.zeros((len(y), len(x), len(gauges)))
    for side in (-HALF_TRACK, HALF_TRACK):
        wheel = x - side * math.tan(math.radians(beam.skew))
        along = (deck.along.at(wheel) @ by_freedom).reshape(len(x), len(gauges), -1)
        along[(wheel < 0) | (wheel > beam.length)] = 0
        values += (along @ deck.across(np.clip(y + side, *edges)).T).transpose(2, 0, 1) / 2
    return Influence(values, x, y)
