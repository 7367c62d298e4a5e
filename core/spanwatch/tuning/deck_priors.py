"""What a deck's stiffnesses are likely to be. A fit counts each in standard deviations from that."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from spanwatch.numerics.arrays import Floats
from spanwatch.settings.structures.beam import Beam
from spanwatch.settings.structures.deck_properties import DeckProperties

# The priors are log-normal. Each has what is usual on a bridge that is drawn without it, and the logarithm's spread.
_USUAL = {
    "torsion": (0.03, 1.0),
    "cross_frames": (0.005, 1.3),
    "edge": (1.16, 0.15),
    "haunch": (0.3, 1.0),
    "bearing_give": (0.02, 1.5),
    "arching": (0.05, 1.0),
}
STIFFNESSES = len(_USUAL) + 2  # with the fixity and the transverse stiffness, which the drawings give
_FIXITY_RANGE = (0.1, 0.9)  # of the prior's centre, as no real end is wholly pinned or clamped
_FIXITY_SPREAD = 1.5  # of its log-odds
WIDEST = 3.0  # standard deviations that a stiffness may lie from its prior


def properties_of(beam: Beam, unknowns: Sequence[float]) -> DeckProperties:
    """Give the deck whose stiffnesses lie so many standard deviations from their priors."""
    fixity, transverse, *others = unknowns
    usual = {
        name: size * np.exp(spread * each) for (name, (size, spread)), each in zip(_USUAL.items(), others, strict=True)
    }
    odds = special.logit(np.clip(beam.fixity, *_FIXITY_RANGE)) + _FIXITY_SPREAD * fixity
    return DeckProperties(
        fixity=float(special.expit(odds)),
        transverse=float(np.clip(beam.transverse * np.exp(transverse), 1e-5, 1e3)),
        **{name: float(value) for name, value in usual.items()},
    )


def unknowns_of(beam: Beam, properties: DeckProperties) -> Floats:
    """Give what `properties_of` would turn into this deck, or into the nearest one that is likely enough."""
    usual = properties_of(beam, [0.0] * STIFFNESSES)
    with np.errstate(divide="ignore"):
        fixity = (special.logit(properties.fixity) - special.logit(usual.fixity)) / _FIXITY_SPREAD
        transverse = np.log(properties.transverse / usual.transverse)
        others = [np.log(getattr(properties, name) / size) / spread for name, (size, spread) in _USUAL.items()]
    return np.clip([fixity, transverse, *others], -WIDEST, WIDEST)
