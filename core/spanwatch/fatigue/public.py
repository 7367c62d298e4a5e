"""The forms in which the Python API offers cycles and assessments."""

from collections.abc import Mapping
from dataclasses import dataclass

from spanwatch.fatigue import wording
from spanwatch.fatigue.assessment import Assessment, assess
from spanwatch.fatigue.histogram import Histogram
from spanwatch.numerics.arrays import Floats
from spanwatch.settings.site import Site


@dataclass(frozen=True, eq=False)
class Cycles:
    """These are a gauge's cycles: each strain `range` in m/m, its `count`, and the seconds `observed`."""

    range: Floats
    count: Floats
    observed: float


@dataclass(frozen=True)
class DetailAssessment(Assessment):
    """This says what a record's cycles mean for a detail, with the reasons to doubt it and all that it assumes."""

    cautions: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()


def public_cycles(histograms: Mapping[str, Histogram]) -> dict[str, Cycles]:
    """Give each gauge's cycles."""
    return {gauge: Cycles(each.ranges, each.counts, each.observed) for gauge, each in histograms.items()}


def public_details(site: Site, histograms: Mapping[str, Histogram]) -> dict[str, DetailAssessment]:
    """Judge each of the site's details by its gauge's cycles."""
    details = {}
    for name, detail in site.details.items():
        found = assess(detail, histograms.get(detail.gauge))
        details[name] = DetailAssessment(
            **vars(found),
            cautions=tuple(wording.cautions(detail, found, "metric")),
            assumptions=tuple(wording.assumptions(detail, "metric")),
        )
    return details
