"""The S-N curves of AASHTO LRFD and EN 1993-1-9 for direct stress, and Miner's sum. Stresses are in Pa."""

import numpy as np
from numpy.typing import ArrayLike

from spanwatch.numerics.arrays import Floats
from spanwatch.results.units import for_people
from spanwatch.settings.fatigue import AASHTO_CATEGORIES, Detail

MEGAPASCAL = 1e6
KSI = 1 / for_people("Pa", "us", "MPa")[1]
STEEL_MODULUS = 200e9  # AASHTO's 29,000 ksi
_EUROCODE_MODULUS = 210e9

# The cycles at which the Eurocode's curve passes the category, turns from slope 3 to slope 5, and ends.
_CATEGORY_CYCLES = 2e6
_KNEE_CYCLES = 5e6
_CUT_OFF_CYCLES = 1e8


def modulus(detail: Detail) -> float:
    """Give the detail's modulus of elasticity."""
    if detail.modulus:
        return detail.modulus * MEGAPASCAL
    return STEEL_MODULUS if detail.is_aashto else _EUROCODE_MODULUS


def stress_per_strain(detail: Detail) -> float:
    """Give the factor from the gauge's strain to the detail's stress."""
    return detail.factor * modulus(detail)


def threshold(detail: Detail) -> float:
    """Give the constant-amplitude fatigue limit. While no range passes it, no crack grows."""
    if isinstance(detail.category, str):
        _, limit = AASHTO_CATEGORIES[detail.category]
        return limit * KSI
    strength = detail.category * MEGAPASCAL / detail.partial_factor
    return float(strength * (_CATEGORY_CYCLES / _KNEE_CYCLES) ** (1 / 3))


def cut_off(detail: Detail) -> float:
    """Give the range up to which cycles are left out: AASHTO's truncation, or the Eurocode's cut-off limit."""
    share = detail.truncation if detail.is_aashto else (_KNEE_CYCLES / _CUT_OFF_CYCLES) ** (1 / 5)
    return float(share * threshold(detail))


def cycle_damage(detail: Detail, strain_ranges: ArrayLike) -> Floats:
    """Give the damage, 1/N, that one cycle of each strain range at the detail's gauge does."""
    stresses = stress_per_strain(detail) * np.asarray(strain_ranges, float)
    if isinstance(detail.category, str):
        constant, _ = AASHTO_CATEGORIES[detail.category]
        damages = (detail.rs * stresses / KSI) ** 3 / (detail.resistance_factor * constant)
    else:
        ratios = stresses / threshold(detail)
        damages = np.where(ratios >= 1, ratios**3, ratios**5) / _KNEE_CYCLES
    return np.where(stresses > cut_off(detail), damages, 0.0)


def miner_damage(detail: Detail, strain_ranges: ArrayLike, counts: ArrayLike = 1.0) -> float:
    """Give Miner's sum of `counts` cycles of each strain range at the detail's gauge. Life ends at 1."""
    return float(np.sum(cycle_damage(detail, strain_ranges) * np.asarray(counts, float)))
