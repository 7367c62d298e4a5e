"""The steps of tuning that put a weighing section into the site."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from spanwatch.errors import InputError
from spanwatch.model.sections import tell_speed, tell_y
from spanwatch.numerics.arrays import Floats
from spanwatch.pipeline.vehicles.choice import unjudged_limit_warning, why_no_section
from spanwatch.records.trucks import KnownTruck
from spanwatch.settings.editing import short
from spanwatch.settings.site import Site
from spanwatch.settings.structures.deck_properties import DeckProperties
from spanwatch.settings.weighing import WeighingSection, scales_of
from spanwatch.tuning.records import Records
from spanwatch.tuning.tuning import Tuning, WeighingFindings
from spanwatch.tuning.weighing.calibration import calibrate
from spanwatch.tuning.weighing.learning import Learnt, learn_section
from spanwatch.tuning.weighing.strain import read_strain

_LONGEST_SECTION = 120.0  # m of neighbouring spans, over which a truck's speed is taken as steady
_TRAIN = 400.0  # m, as long as most passenger trains
_MOSTLY = 0.6
_CAR_STRAIN = 6e-6  # which a truck passes on any but the stiffest deck
_CLOSE_TOGETHER = 0.2  # of their span
_FEW_TRUCKS = 10
_HIGH_MISFIT = 0.12
_LIKELY_TRUCKS = (50.0, 1000.0)  # kN, of the median truck on a road
_ROAD_VEHICLES = 60.0  # m; with a longer `weighing.longest`, the traffic is trains


def tune_weighing(tuning: Tuning, records: Records, known: Sequence[KnownTruck]) -> None:
    """Learn the section of the recorded gauges. A calibrated one is kept, unless there are `known` trucks anew."""
    site = tuning.site
    plan = tuning.plan()
    reason = why_no_section(site, plan.main.channels)
    if reason:
        _do_without(tuning, known, reason, is_expected=site.beam is None or not site.weighing.enabled)
        return
    recorded = set(tuning.recording.channels)
    own = [each for each in site.weighing_sections if not recorded.isdisjoint(each.gauges)]
    others = [each for each in site.weighing_sections if each not in own]
    calibrated = [each for each in own if each.truck and not each.what_has_changed(tuning.given, site.structure)]
    if calibrated and not known:
        _write(tuning, [*others, *(_recalibrated(tuning, each) for each in calibrated)])
        tuning.notes.append("the calibrated influence lines are kept; give --trucks to learn them anew")
        return

    gauges = _best_section(site, [name for name, channel in plan.main.channels.items() if channel.sensor.has_depth])
    strain = read_strain(tuning, plan, records, gauges, [truck.time for truck in known])
    learnt = learn_section(site, strain, *_first_guess(site, gauges))
    if learnt and _are_trains(site, learnt):
        tuning.set({("weighing", "longest"): _TRAIN})
        tuning.warnings.append(
            f"the vehicles follow each other so closely that they are taken for trains of up to {_TRAIN:g} m; if this "
            "is a road, set weighing.longest = 22 and tune on traffic that flows"
        )
        site = tuning.site
        learnt = learn_section(site, strain, *_first_guess(site, gauges))
    if learnt is None:
        _do_without(tuning, known, "the record shows none", is_expected=False)
        return
    section = learnt.section
    tuning.weighing = WeighingFindings(section, len(learnt.trucks))
    if known:
        calibration = calibrate(site, section, strain, known)
        section = calibration.section
        tuning.weighing = WeighingFindings(section, len(learnt.trucks), calibration.used, calibration.scatter)
        tuning.warnings += calibration.warnings
    elif any(each.truck for each in own):
        tuning.warnings.append("the weights' calibration is lost, as gauges or spans have changed; give --trucks again")
    _write(tuning, [*others, section])
    _say_what_it_can_tell(tuning, section, learnt)


def _are_trains(site: Site, learnt: Learnt) -> bool:
    """Tell whether most of the trucks are parts of longer vehicles, unless the site says how long those are.

    In several lanes, they are more likely to be queues.
    """
    if "longest" in site.weighing.model_fields_set or len(learnt.section.lane_lines) > 1:
        return False
    return sum(truck.is_coupled for truck in learnt.trucks) > _MOSTLY * len(learnt.trucks)


def _do_without(tuning: Tuning, known: Sequence[KnownTruck], reason: str, is_expected: bool) -> None:
    """Say why no truck is weighed, as loudly as the user has asked for weights."""
    message = f"no trucks are weighed, as {reason}"
    if known:
        raise InputError(message)
    if tuning.site.weighing.limit:
        tuning.warnings.append(message)
    elif not is_expected and any(channel.sensor.has_depth for channel in tuning.site.channels.values()):
        tuning.notes.append(message)


def _write(tuning: Tuning, sections: Sequence[WeighingSection]) -> None:
    tuning.set({("weighing_sections",): [each.model_dump(exclude_defaults=True) for each in sections]})


def _recalibrated(tuning: Tuning, section: WeighingSection) -> WeighingSection:
    """Give the section that weighs as this one did, now that tuning may have changed its gauges' calibration."""
    factors = dict.fromkeys(section.gauges, 1.0)
    for name, channel in tuning.site.with_channels(section.gauges).items():
        factors[name] = channel.calibration / tuning.given.channels[name].calibration
    gains = [gain * factors[name] for name, gain in zip(section.gauges, section.gains, strict=True)]
    lines = {name: (factors.get(name, 1.0) * np.array(rows)).tolist() for name, rows in section.corrections.items()}
    scales = section.scales | scales_of(tuning.site, section.gauges)
    return section.model_copy(update={"gains": short(gains), "corrections": short(lines, 3), "scales": scales})


def _best_section(site: Site, gauges: list[str]) -> list[str]:
    """Give the gauges of those neighbouring spans, short enough together, that have most of them."""
    assert site.beam is not None
    supports = [0.0, *accumulate(site.beam.spans)]
    spans = {name: site.beam.span_number(site.channels[name].place) or 0 for name in gauges}
    choices = []
    for first in sorted(set(spans.values())):
        reach = max(supports[first] + _LONGEST_SECTION, supports[first + 1])
        choices.append([name for name, span in spans.items() if first <= span and supports[span + 1] <= reach])
    return max(choices, key=len)


def _first_guess(site: Site, gauges: list[str]) -> tuple[DeckProperties | None, Floats]:
    """Give the deck and the gauges' depths as a strain map has them, or else the depths that the site gives."""
    deck = None
    depths = {name: site.channels[name].depth or 1.0 for name in gauges}
    for strain_map in site.strain_maps:
        if strain_map.deck and not set(gauges).isdisjoint(strain_map.gauges):
            deck = strain_map.deck
            depths |= zip(strain_map.gauges, deck.depths, strict=True)
    return deck, np.array([depths[name] or 1.0 for name in gauges])


def _say_what_it_can_tell(tuning: Tuning, section: WeighingSection, learnt: Learnt) -> None:
    site = tuning.site
    trucks = len(learnt.trucks)
    assert site.beam is not None
    places = [site.channels[name].place for name in section.gauges]
    if not tell_speed(places):
        tuning.notes.append(
            "the gauges lie at one x, so trucks get no speed and only a rough weight; add one a quarter span away"
        )
    apart = float(np.ptp([place.x or 0.0 for place in places]))
    if tell_speed(places) and apart < _CLOSE_TOGETHER * site.beam.spans[site.beam.span_number(places[0]) or 0]:
        tuning.notes.append(
            f"speeds rest on gauges only {apart:.3g} m apart, and are as wrong as that is; check one against a known "
            "speed. On a truss, a chord's x is that of the joint opposite to it"
        )
    if len(site.beam.girders) > 1 and not tell_y(places):
        tuning.notes.append("the gauges lie on one girder, so trucks get no y, and a change of lane reads as weight")
    if learnt.scale.has_few_gauges:
        tuning.notes.append("two gauges cannot weigh well on several girders, so trucks are flagged; add a third")
    if learnt.scale.has_low_rate:
        tuning.notes.append("the rate is too low to weigh well on this span, so trucks are flagged; raise it to 50 Hz")
    if learnt.scale.strength < _CAR_STRAIN and not section.truck:
        tuning.warnings.append(
            f"the median truck strains the gauges by only {1e6 * learnt.scale.strength:.1f} microstrain; if the record "
            "had cars alone, they are now taken for trucks"
        )
    if trucks < _FEW_TRUCKS:
        tuning.notes.append(f"the influence lines rest on few trucks ({trucks}); a longer record would improve them")
    if section.misfit > _HIGH_MISFIT and tell_speed(places):
        tuning.notes.append(f"vehicles explain the strain only to {section.misfit:.0%}; check the gauges' places")
    unjudged = unjudged_limit_warning(site, section.gauges)
    if unjudged:
        tuning.warnings.append(unjudged)
    is_road = site.weighing.longest < _ROAD_VEHICLES
    if is_road and section.truck and not _LIKELY_TRUCKS[0] < section.truck < _LIKELY_TRUCKS[1]:
        tuning.warnings.append(f"the median truck comes out at {section.truck:.0f} kN; check the known weights' unit")
