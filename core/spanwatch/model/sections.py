"""The influence surface of a weighing section, from what the site file holds of it."""

from collections.abc import Sequence

import numpy as np

from spanwatch.model.influence import Influence, deck_influence
from spanwatch.numerics.arrays import Floats
from spanwatch.settings.places import Place
from spanwatch.settings.structures.beam import Beam
from spanwatch.settings.structures.deck_properties import DeckProperties
from spanwatch.settings.weighing import WeighingSection

MICROSTRAIN = 1e-6
_LEAST_APART_ALONG = 2.0  # m between two gauges, for them to tell a speed
_LEAST_APART_ACROSS = 1.0  # m, for them to tell a place across the deck


def instrumented_spans(beam: Beam, gauges: Sequence[Place]) -> range:
    """Give the spans from the first that has one of the gauges to the last."""
    numbers = [beam.span_number(place) or 0 for place in gauges]
    return range(min(numbers), max(numbers) + 1)


def straining_spans(beam: Beam, gauges: Sequence[Place]) -> range:
    """Give the spans on which a load strains the gauges. Beyond a continuous neighbour, a twentieth of that is left."""
    own = instrumented_spans(beam, gauges)
    return range(max(own.start - 1, 0), min(own.stop + 1, len(beam.spans))) if beam.continuous else own


def ends_of(beam: Beam, spans: range) -> tuple[float, float]:
    """Give the x of the first and of the last support of these spans."""
    return sum(beam.spans[: spans.start]), sum(beam.spans[: spans.stop])


def tell_speed(gauges: Sequence[Place]) -> bool:
    """Tell whether the gauges lie far enough apart along the deck to show a vehicle's speed."""
    return bool(np.ptp([place.x or 0.0 for place in gauges]) >= _LEAST_APART_ALONG)


def tell_y(gauges: Sequence[Place]) -> bool:
    """Tell whether the gauges lie far enough apart across the deck to show a vehicle's lane."""
    return bool(np.ptp([place.y or 0.0 for place in gauges]) >= _LEAST_APART_ACROSS)


def modelled_influence(beam: Beam, deck: DeckProperties, gauges: Sequence[Place], by_y: bool) -> Influence:
    """Give the deck's surface for gains of 1. Without `by_y` it has one line, for a truck over the first gauge."""
    influence = deck_influence(beam, deck, gauges, straining_spans(beam, gauges))
    if by_y:
        return influence
    line = int(np.abs(influence.y - (gauges[0].y or 0.0)).argmin())
    return Influence(influence.values[line : line + 1], influence.x, influence.y[line : line + 1])


def hats(knots: Sequence[float] | Floats, at: Floats) -> Floats:
    """Give each knot's share in a linear interpolation, as [place, knot]. Beyond the knots, the nearest has all."""
    return np.column_stack([np.interp(at, knots, own) for own in np.eye(len(knots))])


def section_influence(beam: Beam, section: WeighingSection, gauges: dict[str, Place]) -> Influence:
    """Give the strain of these of the section's gauges under an axle of its unit of load."""
    influence = modelled_influence(beam, section.deck, list(gauges.values()), bool(section.lane_lines))
    values = influence.values * [section.gains[section.gauges.index(name)] for name in gauges]
    across = hats(section.lane_lines or [0.0], influence.y)
    for column, name in enumerate(gauges):
        if name in section.corrections:
            lines = np.array(section.corrections[name])
            knots = np.linspace(section.corrected[0], section.corrected[1], lines.shape[1])
            values[:, :, column] += across @ lines @ hats(knots, influence.x).T
    return influence.with_values(MICROSTRAIN * values)
