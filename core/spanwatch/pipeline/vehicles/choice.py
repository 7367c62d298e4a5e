"""Choose the section that a node weighs on, or say why it has none."""

from collections.abc import Collection
from dataclasses import dataclass

from spanwatch.model.sections import ends_of, instrumented_spans
from spanwatch.settings.site import Site
from spanwatch.settings.weighing import WeighingSection


@dataclass(frozen=True)
class Choice:
    """A choice is a section with those of its gauges that are at hand, and the point that its trucks belong to."""

    section: WeighingSection
    gauges: list[str]
    point: str


def why_no_section(site: Site, channels: Collection[str]) -> str | None:
    """Say why no section can be learnt from these channels, whatever they record. None means that one can."""
    if not site.weighing.enabled:
        return "weighing.enabled is false"
    if not any(channel.sensor.has_depth for channel in site.with_channels(channels).values()):
        return "no strain gauge is in use"
    if site.beam is None:
        return "the site does not say where its gauges are; add [beam], give each gauge its x, and tune again"
    return None


def why_not_weighed(site: Site, channels: Collection[str]) -> str | None:
    """Say why no truck is weighed with these channels. None means that they are."""
    if choose_section(site, channels):
        return None
    for section in site.weighing_sections:
        key = section.what_has_changed(site, site.structure)
        if key and not set(section.gauges).isdisjoint(channels):
            return f"{key} has changed since the site was tuned; tune it again"
    return (
        why_no_section(site, channels) or "no influence lines have been learnt; tune the site on a record with trucks"
    )


def unjudged_limit_warning(site: Site, channels: Collection[str]) -> str | None:
    """Warn if the site has a weight limit that these channels cannot judge."""
    choice = choose_section(site, channels)
    if not site.weighing.limit or (choice and choice.section.truck):
        return None
    reason = why_not_weighed(site, channels) or "the weights are relative; tune with --trucks"
    return f"weighing.limit is not judged, as {reason}"


def choose_section(site: Site, channels: Collection[str]) -> Choice | None:
    """Give the section of which most gauges are among `channels`, if any is of use."""
    usable = [each for each in site.weighing_sections if not each.what_has_changed(site, site.structure)]
    at_hand = [[name for name in each.gauges if name in channels] for each in usable]
    if not site.weighing.enabled or not any(at_hand):
        return None
    gauges = max(at_hand, key=len)
    return Choice(usable[at_hand.index(gauges)], gauges, _nearest_point(site, gauges))


def _nearest_point(site: Site, gauges: list[str]) -> str:
    """Give the point on the instrumented spans that is nearest to the middle of its own span, and then of them all."""
    beam = site.beam
    assert beam is not None
    start, end = ends_of(beam, instrumented_spans(beam, [site.channels[name].place for name in gauges]))
    centre_line = (min(beam.girders, default=0.0) + max(beam.girders, default=0.0)) / 2

    def remoteness(point: str) -> tuple[bool, bool, float, float]:
        place = site.place_of(point)
        x = place.x or 0.0
        number = beam.span_number(place) or 0
        from_midspan = abs(x - sum(ends_of(beam, range(number, number + 1))) / 2) / beam.spans[number]
        return (
            not start <= x <= end,
            from_midspan > 1 / 6,
            abs(x - (start + end) / 2),
            abs((place.y or 0) - centre_line),
        )

    return min((name for name, point in site.points.items() if not point.between), key=remoteness)
