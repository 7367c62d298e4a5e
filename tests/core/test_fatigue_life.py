"""Damage and life match worked values of the codes, and say how far they can be relied on."""

from datetime import UTC, datetime

import numpy as np
import pytest

from spanwatch.errors import InputError
from spanwatch.fatigue import wording
from spanwatch.fatigue.assessment import assess
from spanwatch.fatigue.damage import KSI, cut_off, miner_damage, threshold
from spanwatch.fatigue.histogram import Histogram
from spanwatch.grid import DAY
from spanwatch.settings.site import Site
from spanwatch.wire.messages import describe
from support.cycles import ASTM_COUNTS
from support.sites import ONE_SPAN, site_of

MODULUS = 200e9
START = round(datetime(2030, 1, 1, tzinfo=UTC).timestamp()) * 10**9


def site_with(keys, gauge="s1"):
    return site_of(f'{ONE_SPAN}[details]\nweld = {{ gauge = "{gauge}", {keys} }}')


def detail(keys):
    return site_with(f'modulus = "200 GPa", {keys}').details["weld"]


def days_of(cycles_a_day, days=10.0, share_observed=1.0, gate=2e-6):
    """`cycles_a_day` has the count of each stress range in Pa."""
    ranges = np.array(list(cycles_a_day)) / MODULUS
    observed = days * share_observed
    counts = observed * np.array(list(cycles_a_day.values()))
    return Histogram(ranges, counts, 86_400 * observed, START, START + round(days * DAY), ranges.max(), gate)


def test_the_eurocodes_curve():
    weld = detail("category = 71")
    assert (threshold(weld), cut_off(weld)) == pytest.approx((52.31e6, 28.73e6), abs=0.005e6)
    assert 1 / miner_damage(weld, 100e6 / MODULUS) == pytest.approx(715_822)
    assert 1 / miner_damage(weld, 40e6 / MODULUS) == pytest.approx(19_130_593)
    assert miner_damage(weld, 28e6 / MODULUS) == 0
    ranges = 10e6 * np.array(list(ASTM_COUNTS)) / MODULUS
    assert miner_damage(weld, ranges, list(ASTM_COUNTS.values())) == pytest.approx(1.45995e-6, rel=1e-5)
    scaled = detail("category = 71, partial_factor = 1.35, factor = 2.0")
    assert miner_damage(scaled, 100e6 / MODULUS) == pytest.approx(2.7**3 / 715_822)


@pytest.mark.parametrize(
    ("category", "constant", "limit"),
    [
        ("A", 81.9, 165),
        ("B", 39.3, 110),
        ("B′", 20.0, 82.7),
        ("c", 14.4, 68.9),
        ("C'", 14.4, 82.7),
        ("D", 7.21, 48.3),
        ("E", 3.61, 31.0),
        ("E’", 1.28, 17.9),
    ],
)
def test_aashtos_curves_in_si(category, constant, limit):
    weld = detail(f'category = "{category}", rs = 1.0')
    assert 1 / miner_damage(weld, 200e6 / MODULUS) == pytest.approx(1e11 * constant / 200**3, rel=4e-3)
    assert threshold(weld) == pytest.approx(1e6 * limit, rel=4e-3)


def test_the_years_left_of_a_worked_example():
    used = 19_242_012 * 2.4**3 / 11e8
    weld = detail(f'category = "E", rs = 1.0, growth = 0.02, past_damage = {used}')
    found = assess(weld, days_of({1 * KSI: 50_000, 2.4 * KSI: 1500}, days=0.1))
    assert found.years_left == pytest.approx(58.11, abs=0.005)
    assert (found.effective_range, found.cycles_a_day) == pytest.approx((2.4 * KSI, 1500))


def test_rates_are_per_time_observed_and_the_rest_is_taken_as_alike():
    weld = detail('category = "E"')
    whole, half = (assess(weld, days_of({40e6: 1000}, 100, share)) for share in (1.0, 0.5))
    assert half.damage == pytest.approx(whole.damage / 2)
    assert (half.cycles_a_day, half.years_left) == pytest.approx((1000, whole.years_left))
    assert whole.effective_range == pytest.approx(0.85 * 40e6)


def test_the_past_is_reckoned_from_the_opening_or_else_the_life_is_an_upper_bound():
    counted = days_of({40e6: 300})
    new, old, grown = (
        assess(detail(f'category = "E"{keys}'), counted)
        for keys in ("", ", opened = 1990", ", opened = 1990, growth = 0.03")
    )
    assert new.years_left - old.years_left == pytest.approx(40, abs=0.05)
    assert grown.past_damage / new.yearly_damage == pytest.approx(sum(1.03 ** -(np.arange(40) + 0.5)), rel=2e-3)
    assert (wording.life_text(new), wording.life_text(old)) == ("at most 84 years", "about 44 years")
    assert "not known" in wording.cautions(detail('category = "E"'), new, "metric")[0]
    assert wording.life_text(assess(detail('category = "E", opened = 1900'), counted)) == "used up"


@pytest.mark.parametrize(
    ("keys", "stress", "is_unlimited"),
    [
        ("category = 71", 52e6, True),
        ("category = 71", 53e6, False),
        ('category = "E"', 16e6, True),
        ('category = "E"', 17e6, False),  # 2.2 times the effective range passes the threshold
        ("category = 71, past_damage = 1.2", 10e6, False),
    ],
)
def test_life_is_unlimited_within_the_threshold(keys, stress, is_unlimited):
    found = assess(detail(keys), days_of({stress: 1000}))
    assert (found.is_unlimited, found.years_left is None) == (is_unlimited, is_unlimited)


def test_too_little_time_or_too_wide_a_gate_is_said():
    weld = detail("category = 36, past_damage = 0.0")
    found = assess(weld, days_of({20e6: 1000}, days=30, share_observed=0.1, gate=90e-6))
    assert wording.life_text(found) == "unlimited so far (provisional)"
    short, gate = wording.cautions(weld, found, "metric")
    assert "Only 3 days observed" in short
    assert "hides ranges up to 18 MPa" in gate
    assert wording.life_text(assess(weld, None)) == "not known"
    assert "would yield steel" in wording.cautions(weld, assess(weld, days_of({900e6: 1})), "metric")[0]


@pytest.mark.parametrize(
    ("keys", "gauge", "message"),
    [
        ('category = "F"', "s1", "details.weld.category: 'F' is no category; give AASHTO's in quotes"),
        ("category = 70", "s1", "70 is no category"),
        ("category = 71", "s11", "details.weld.gauge: 's11' is no channel; did you mean 's1'"),
        ("category = 71", "a1", "'a1' measures acceleration, not strain"),
        ("category = 71, truncation = 0.5", "s1", "`truncation` belongs to AASHTO"),
        ('category = "E", partial_factor = 1.35', "s1", "`partial_factor` belongs to the Eurocode"),
        ("category = 71, modulus = 200", "s1", "200 MPa is not likely"),
        ('category = 71, modulus = "200 kg"', "s1", "is no modulus"),
        ("category = 71, growth = 2", "s1", "write 2 % a year as 0.02"),
        ("category = 71, opened = 1980, past_damage = 0.1", "s1", "not both"),
    ],
)
def test_a_mistaken_detail_is_refused_with_its_fix(keys, gauge, message):
    with pytest.raises(InputError, match=message):
        site_with(keys, gauge)


def test_details_reach_the_gateway_as_they_were_read():
    site = site_with('category = "E′", modulus = "29000 ksi", since = 2030-01-01T00:00:00Z')
    assert site.details["weld"].modulus == pytest.approx(199_948, abs=1)
    assert Site.model_validate_json(describe(site)).details == site.details
