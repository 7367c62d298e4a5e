"""Say when a limit counts as judged: when there is a value that would have shown an exceedance.

This is the one rule behind the report, the dashboard, the API and the metrics. A value that comes within its
uncertainty of the limit is no all-clear, so it counts only while an exceedance is on record.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from spanwatch.numerics.arrays import Flags, Floats, Singles
from spanwatch.results.events import LIMIT_KINDS
from spanwatch.results.quality import Quality
from spanwatch.results.series import Series
from spanwatch.settings.site import Site

_SIGMAS = 3  # by which a value must stay within the limit; normal errors pass that once in 700 times
# A stand-in with more design variance than this, against all of the site's channels, hardly sees the point. Its sigma
# does not show that, as it is small on a node that cannot see the truck. It is a design error three times as large.
_BLIND_VARIANCE = 9.0


class Reason(IntEnum):
    """Why a limit is not judged. Where several apply, the highest is named."""

    NONE = 0  # it is judged
    UNCERTAIN = 1  # the value is sound, but too near the limit to rule out an exceedance
    INFERRED = 2  # by a node that hardly sees the point
    WARMING = 3  # the baseline may be off by a whole vehicle
    INCONSISTENT = 4
    DYNAMIC_ONLY = 5  # the value lacks the slow part, which the limit is about
    NO_DATA = 6

    @property
    def text(self) -> str:
        """Give it as people and programs read it, such as `dynamic-only`."""
        return self.name.lower().replace("_", "-")


def _reasons_by_flags(reasons: dict[Quality, Reason]) -> Flags:
    """Make a table that gives the highest of these reasons for each byte of flags."""
    table = np.zeros(256, np.uint8)
    for flag, reason in reasons.items():
        table = np.maximum(table, np.where(np.arange(256) & flag, reason, Reason.NONE).astype(np.uint8))
    return table


_FLAWS = {
    Quality.INFERRED: Reason.INFERRED,
    Quality.WARMING: Reason.WARMING,
    Quality.INCONSISTENT: Reason.INCONSISTENT,
    Quality.DYNAMIC_ONLY: Reason.DYNAMIC_ONLY,
    Quality.MISSING: Reason.NO_DATA,
}
_REASONS = _reasons_by_flags(_FLAWS)


@dataclass(frozen=True)
class Limit:
    """A limit holds for one series, up and down."""

    point: str
    quantity: str
    size: float  # SI
    is_dynamic: bool = False  # it is meant for vibration alone

    @property
    def series(self) -> Series:
        return Series(self.point, self.quantity, LIMIT_KINDS[self.quantity].unit)

    def reasons(self, values: Floats | Singles, sigmas: Floats | Singles, quality: Flags, variance: float) -> Flags:
        """Give a `Reason` for each of a node's values. The arrays are (n,) and in SI.

        `quality` has the flags with which they are shown, and `variance` is the node's relative design variance.
        """
        harmless = int(Quality.DYNAMIC_ONLY) if self.is_dynamic else 0
        if variance <= _BLIND_VARIANCE:
            harmless |= int(Quality.INFERRED)
        is_uncertain = np.abs(values) + _SIGMAS * sigmas > self.size
        flaws: Flags = _REASONS[quality & (255 - harmless)]
        return np.maximum(flaws, is_uncertain.astype(np.uint8))


def _is_dynamic(site: Site, point: str) -> bool:
    """Tell whether a point's limits are meant for vibration alone, as on a building that has only accelerometers."""
    given = site.points[point]
    has_gauges = any(channel.sensor.is_gauge for channel in site.channels.values())
    is_building = site.estimator.excitation == "base" or str(given.limit).startswith("H")
    return given.dynamic_limit or (is_building and not has_gauges)


def limits_of(sites: Iterable[Site]) -> list[Limit]:
    """Give every limit that any of these descriptions of one site has. Where they differ, the first holds."""
    limits: dict[tuple[str, str], Limit] = {}
    for site in sites:
        for point in site.points:
            for quantity, size in site.limits_at(point).items():
                limits.setdefault((point, quantity), Limit(point, quantity, size, _is_dynamic(site, point)))
    return list(limits.values())
