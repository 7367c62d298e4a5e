"""Why a sample deserves less trust, and why a channel is left out."""

from enum import IntFlag
from functools import cache

import numpy as np

# A state's position is its code in metrics.
CHANNEL_STATES = ("ok", "flat", "clipped", "out-of-range", "spiking", "lost-gravity", "jump", "silent", "disagrees")


class Quality(IntFlag):
    """Reasons to trust a sample less. The bit values are part of the wire and store formats."""

    WARMING = 1
    DEGRADED = 2
    DYNAMIC_ONLY = 4
    INFERRED = 8
    UNSYNCHRONIZED = 16
    MISSING = 32
    UNVERIFIED = 64
    INCONSISTENT = 128


class VehicleQuality(IntFlag):
    """Further reasons to trust a vehicle less. They go on from the bits of `Quality`, which its samples give it."""

    RELATIVE = 256  # no known truck has calibrated the weights
    SHARED = 512  # another vehicle was on the deck, and the two could not be told apart well
    POOR_FIT = 1024  # the strain is not that of vehicles at a steady speed
    NO_SPEED = 2048  # the gauges cannot tell its speed, so its weight rests on a usual truck's length
    UNCERTAIN = 4096  # its weight's sigma is large for another reason


@cache
def quality_text(flags: int) -> str:
    """Give flags as people read them: `warming+dynamic-only`, or `ok`."""
    known = {**Quality.__members__, **VehicleQuality.__members__}
    names = [name.lower().replace("_", "-") for name, flag in known.items() if flags & flag]
    return "+".join(names) or "ok"


QUALITY_TEXTS = np.array([quality_text(flags) for flags in range(256)], object)  # to be indexed by an array of flags
