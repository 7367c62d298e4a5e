"""Judge a detail by its gauge's cycles: its effective stress range, its damage, and the years that it has left."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from spanwatch.fatigue.damage import cut_off, miner_damage, stress_per_strain, threshold
from spanwatch.fatigue.histogram import Histogram
from spanwatch.grid import DAY, SECOND
from spanwatch.settings.fatigue import Detail

_DAY = DAY / SECOND  # s
_YEAR = 365 * _DAY  # s, as the codes reckon
_TYPICAL_TIME = 7 * _DAY  # s: traffic differs by the hour and by the day, so less than a week is not typical
_EARLIEST_DATE = datetime(2000, 1, 1, tzinfo=UTC).timestamp()  # s; an earlier time is that of a record with no dates


@dataclass(frozen=True)
class Assessment:
    """An assessment says what the counted cycles mean for a detail. Stresses are in Pa.

    Rates are per time observed. What cannot be told is None.
    """

    observed: float  # s
    cut_off: float  # only larger ranges count
    threshold: float  # the constant-amplitude fatigue limit
    gate: float = 0.0  # the counting passed over ranges up to this
    largest_range: float | None = None
    effective_range: float | None = None  # the cubic mean of the ranges that count, times AASHTO's Rs
    cycles: float = 0.0  # that count
    cycles_a_day: float | None = None
    damage: float = 0.0  # Miner's sum of those cycles
    yearly_damage: float | None = None  # by the present traffic
    past_damage: float | None = None  # before the counting began
    life_used: float | None = None  # the past damage if it is known, and that since, observed or not
    years_left: float | None = None  # from the last counted cycle; None also where life is unlimited
    is_unlimited: bool = False  # the ranges so far stay within the threshold
    is_short: bool = True  # too little has been observed for the rates to be relied on


def years_left(life_used: float, yearly_damage: float, growth: float) -> float:
    """Give the years until Miner's sum reaches 1, if the traffic grows by the share `growth` in each."""
    steady = max(1 - life_used, 0.0) / yearly_damage
    return math.log1p(growth / (1 + growth) * steady) / math.log1p(growth) if growth else steady


def _past_years(years: float, growth: float) -> float:
    """Give the years of present traffic that the last `years` amount to, if it has grown by `growth` in each."""
    rate = math.log1p(growth)
    return -math.expm1(-rate * years) / rate if rate else years


def _past_damage(detail: Detail, counted: Histogram, yearly_damage: float) -> float | None:
    """Give the damage before the counting began: as stated, or by today's traffic since the opening."""
    if detail.opened is None or counted.start / SECOND < _EARLIEST_DATE:
        return detail.past_damage
    opening = datetime(detail.opened, 1, 1, tzinfo=UTC).timestamp()
    age = _past_years((counted.end / SECOND - opening) / _YEAR, detail.growth)
    since = _past_years((counted.end - counted.start) / SECOND / _YEAR, detail.growth)
    return yearly_damage * max(age - since, 0.0)


def assess(detail: Detail, counted: Histogram | None) -> Assessment:
    """Judge a detail by all that has been `counted` on its gauge, which may be nothing."""
    if counted is None or not counted.observed:
        return Assessment(0.0, cut_off(detail), threshold(detail), past_damage=detail.past_damage)
    stresses = stress_per_strain(detail) * counted.ranges
    counts = np.where(stresses > cut_off(detail), counted.counts, 0.0)
    cycles = float(counts.sum())
    effective = float(np.cbrt(counts @ stresses**3 / cycles)) if cycles else 0.0
    largest = stress_per_strain(detail) * counted.largest
    greatest = largest
    if detail.is_aashto:
        effective *= detail.rs
        greatest = max(largest, detail.peak_ratio * effective)

    damage = miner_damage(detail, counted.ranges, counted.counts)
    elapsed = max((counted.end - counted.start) / SECOND, counted.observed)
    damage_since = damage * elapsed / counted.observed
    yearly = damage_since / _past_years(elapsed / _YEAR, detail.growth)
    past = _past_damage(detail, counted, yearly)
    used = (past or 0.0) + damage_since
    is_spent = (detail.past_damage or 0) >= 1
    is_unlimited = (greatest <= threshold(detail) or not damage) and not is_spent
    years = 0.0 if is_spent else None
    if not is_spent and not is_unlimited:
        years = years_left(used, yearly, detail.growth)
    return Assessment(
        observed=counted.observed,
        cut_off=cut_off(detail),
        threshold=threshold(detail),
        gate=stress_per_strain(detail) * counted.gate,
        largest_range=largest,
        effective_range=effective or None,
        cycles=cycles,
        cycles_a_day=cycles * _DAY / counted.observed,
        damage=damage,
        yearly_damage=yearly,
        past_damage=past,
        life_used=used,
        years_left=years,
        is_unlimited=is_unlimited,
        is_short=counted.observed < _TYPICAL_TIME,
    )
