"""Turn a section's smoothed strain into trucks, each given once."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from spanwatch.model.sections import section_influence
from spanwatch.numerics.arrays import Floats, Mask, stretches_where
from spanwatch.numerics.immutable import Immutable
from spanwatch.pipeline.vehicles.rating import Truck, trucks_in
from spanwatch.pipeline.vehicles.scale import Scale
from spanwatch.pipeline.vehicles.search import Search
from spanwatch.pipeline.vehicles.windows import Window, Windows
from spanwatch.results.quality import VehicleQuality
from spanwatch.settings.site import Site
from spanwatch.settings.weighing import WeighingSection

_KEPT_SEARCHES = 8  # each for another set of working gauges
_HANDOVER = 1.0  # s to each side of the middle of two windows' overlap, within which the later one takes over


@dataclass(frozen=True, eq=False)
class Weighed:
    """This is a truck with its place in the stream."""

    truck: Truck
    first: int  # the row from which its own rows are counted
    end: int  # of the window in which it was found
    scale: Scale
    gauges: list[str]  # that were working, which are the columns of its strain

    @property
    def middle(self) -> float:
        """The row in which its middle was at that of the instrumented spans."""
        return self.first + self.truck.crossing.middle

    @property
    def rows(self) -> tuple[float, float]:
        """The rows in which it entered and left those spans."""
        enters, leaves = self.truck.crossing.rows_between(-self.scale.half_length, self.scale.half_length)
        return self.first + enters, self.first + leaves


class _Searches(Immutable):
    """This makes the search for any set of a section's gauges, when that is first needed."""

    def __init__(self, site: Site, section: WeighingSection, seconds: float) -> None:
        self._site = site
        self._section = section
        self._seconds = seconds
        self.of = lru_cache(_KEPT_SEARCHES)(self._make)

    def _make(self, gauges: tuple[str, ...]) -> Search:
        site = self._site
        assert site.beam is not None
        places = {name: site.channels[name].place for name in gauges}
        influence = section_influence(site.beam, self._section, places)
        return Search(Scale(site.beam, list(places.values()), influence, self._section, site.weighing, self._seconds))


def windows_for(scale: Scale) -> Windows:
    """Make what cuts the strain of a scale's gauges into windows."""
    x = scale.influence.x - scale.middle
    reach = float(np.abs(x).max()) + scale.longest / 2
    return Windows(scale.gauge_count, scale.seconds, scale.least * scale.strength, reach)


class Weigher:
    """A weigher takes rows of smoothed strain that are `seconds` apart, with a column for each of `gauges`."""

    def __init__(self, site: Site, section: WeighingSection, gauges: list[str], seconds: float) -> None:
        self._gauges = gauges
        self._searches = _Searches(site, section, seconds)
        self.scale = self._searches.of(tuple(gauges)).fitter.scale  # with all of the gauges
        self._has_rehearsed = False
        self._windows = windows_for(self.scale)
        self._given_until = -math.inf  # the row before which an earlier window has given the trucks

    @property
    def oldest_row(self) -> int:
        """The first row that a truck which is still to come can be in."""
        return self._windows.oldest_row

    def process(self, first: int, rows: Floats) -> list[Weighed]:
        """Take the rows from this one on, and give the trucks that have been found. A gap in all gauges is a break."""
        if not self._has_rehearsed:
            self._searches.of(tuple(self._gauges)).rehearse()
            self._has_rehearsed = True
        is_there = np.isfinite(rows).sum(axis=1) > 0
        windows = self._windows.finish() if len(rows) and not is_there[0] else []
        for start, stop in stretches_where(is_there):
            windows += self._windows.process(first + start, rows[start:stop])
            windows += self._windows.finish() if stop < len(rows) else []
        return [each for window in windows for each in self._weigh(window)]

    def finish(self) -> list[Weighed]:
        """Give the rest, as the rows end here."""
        return [each for window in self._windows.finish() for each in self._weigh(window)]

    def _weigh(self, window: Window) -> list[Weighed]:
        working = np.isfinite(window.strain.sum(axis=0))
        weighed = self._trucks(window, working) if working.any() else []
        start = self._given_until if window.first < self._given_until < window.end else window.first
        if window.is_cut:
            self._given_until = self._handover(window.end - self._windows.margin, weighed)
        else:  # at a break, a truck's middle may lie in the gap
            self._given_until = window.end + _HANDOVER / self.scale.seconds
        return [each for each in weighed if start <= each.middle < self._given_until]

    def _trucks(self, window: Window, working: Mask) -> list[Weighed]:
        gauges = [name for name, works in zip(self._gauges, working, strict=True) if works]
        search = self._searches.of(tuple(gauges))
        scale = search.fitter.scale
        flags = VehicleQuality(0)
        if window.has_stop:
            flags |= VehicleQuality.POOR_FIT
        if scale.section.lane_lines and not scale.tells_y:
            flags |= VehicleQuality.UNCERTAIN
        trucks = trucks_in(search.fitter, search.vehicles(np.ascontiguousarray(window.strain[:, working])))
        return [
            Weighed(replace(each, flags=each.flags | flags), window.first, window.end, scale, gauges) for each in trucks
        ]

    def _handover(self, row: int, weighed: list[Weighed]) -> float:
        """Give a row near this one that is far from any truck's middle, so that both windows agree on each side."""
        reach = _HANDOVER / self.scale.seconds
        marks = [row - reach, *(each.middle for each in weighed if abs(each.middle - row) < reach), row + reach]
        widest = int(np.diff(marks).argmax())
        return (marks[widest] + marks[widest + 1]) / 2
