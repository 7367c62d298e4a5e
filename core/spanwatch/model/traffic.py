"""How the readings on a deck vary together while trucks cross it slowly."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spanwatch.model.deck_elements import Deck
from spanwatch.numerics.arrays import Floats
from spanwatch.settings.channels import Channel
from spanwatch.settings.places import Place
from spanwatch.settings.structures.beam import Beam
from spanwatch.settings.structures.deck_properties import DeckProperties

LANES = 15  # places across the deck where a truck may run, from one edge girder to the other
HALF_TRACK = 0.9  # m from a truck's middle to its wheels
# Each truck lists its axles as (m behind the first axle, share of the weight). Only their rough lengths matter.
_TRUCKS = (
    ((0.0, 0.35), (4.5, 0.65)),
    ((0.0, 0.15), (3.6, 0.3), (10.0, 0.3), (12.6, 0.25)),
    ((0.0, 0.14), (3.6, 0.22), (5.0, 0.22), (13.0, 0.21), (14.5, 0.21)),
)
_STEPS_PER_SPAN = 24  # in which a truck crosses the shortest span
_MOST_STEPS = 20_000  # in which it crosses the whole deck


class Reading(NamedTuple):
    """A reading is the deflection at a place, a derivative of it along x, or the strain 1 m below the neutral axis."""

    place: Place
    derivative: int = 0
    is_strain: bool = False

    @classmethod
    def of(cls, channel: Channel) -> "Reading":
        return cls(channel.place, channel.sensor.space_derivative, channel.sensor.has_depth)


class Traffic:
    """This works out the covariance of the `readings` on the `beam`, for any stiffnesses of its deck."""

    def __init__(self, beam: Beam, readings: Sequence[Reading], lanes: int = LANES) -> None:
        self._beam = beam
        self._readings = readings
        deck = Deck(beam, beam.as_drawn)
        self._loads = _load_covariance(deck, beam)
        edges = deck.girders[[0, -1]]
        middles = np.linspace(edges[0], edges[1], lanes if len(deck.girders) > 1 else 1)
        left, right = (deck.across(np.clip(middles + side * HALF_TRACK, *edges)) for side in (-1, 1))
        self._wheels = (left + right) / 2  # [lane, freedom across]
        self.lanes = len(middles)

    def by_lane(self, properties: DeckProperties) -> Floats:
        """Give the covariance under trucks in each lane, as [lane, reading, reading].

        Its scale is such that a deflection is about 1 at most.
        """
        deck = Deck(self._beam, properties)
        rows = np.empty((len(self._readings), deck.along.size * self._wheels.shape[1]))
        for kind in {reading[1:] for reading in self._readings}:
            derivative, is_strain = kind
            chosen = [i for i, reading in enumerate(self._readings) if reading[1:] == kind]
            places = [self._readings[i].place for i in chosen]
            rows[chosen] = deck.strain_rows(places) if is_strain else deck.rows(places, derivative)
        influence = deck.influence(rows) * 48 / max(self._beam.spans) ** 3
        lines = (influence @ wheels for wheels in self._wheels)
        return np.array([line @ (self._loads @ line.T) for line in lines])


def _load_covariance(deck: Deck, beam: Beam) -> sparse.csr_array:
    """Give the mean square of the forces on the freedoms along the deck, as each truck crosses it each way."""
    step = max(min(beam.spans) / _STEPS_PER_SPAN, beam.length / _MOST_STEPS)
    forces = []
    for axles in _TRUCKS:
        behind, shares = np.array(axles).T
        travelled = np.arange(0, beam.length + behind[-1], step)[:, None] - behind  # [step, axle]
        is_on = (travelled >= 0) & (travelled <= beam.length)
        steps, on_axles = np.nonzero(is_on)
        weights = sparse.csr_array((shares[on_axles], (steps, np.arange(len(steps)))))
        forces += [weights @ deck.along.at(x) for x in (travelled[is_on], beam.length - travelled[is_on])]
    stacked = sparse.vstack(forces)
    return sparse.csr_array(stacked.T @ stacked * step / max(beam.spans) / len(forces))


def regression(covariance: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Regress the later readings of `covariance` on the first ones, each of which is off by its share in `errors`.

    Give the weights as [later reading, first reading], and the variance that they leave unexplained in each. Without
    those errors, readings that nearly repeat each other would get huge weights of opposite signs.
    """
    count = len(errors)
    scale = np.sqrt(np.diag(covariance)[:count])
    scale = np.where(scale > 0, scale, 1.0)
    known = covariance[:count, :count] / np.outer(scale, scale) + np.diag(errors**2)
    shared = covariance[count:, :count]
    weights = np.linalg.solve(known, (shared / scale).T).T / scale
    return weights, np.maximum(np.diag(covariance)[count:] - (weights * shared).sum(axis=1), 0)
