"""Say what a site's events are measured against."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from spanwatch.results.events import EVENT_KINDS, WEIGHT_LIMIT
from spanwatch.settings.site import Site
from spanwatch_gateway.analysis.judging import limits_of


@dataclass(frozen=True)
class SiteLimits:
    """These are today's points and limits of one site, in SI. It never changes, so any thread may read it."""

    points: tuple[str, ...] = ()
    sizes: Mapping[tuple[str, str], float] = field(default_factory=dict)  # by point and quantity
    weight: float | None = None  # N
    present: Mapping[str, str] = field(default_factory=dict)  # the points' present names, by former name

    @classmethod
    def of(cls, descriptions: Sequence[Site], present: Mapping[str, str]) -> "SiteLimits":
        """Gather them from a site's descriptions. Where those differ, the first holds."""
        weights = (site.weighing.limit for site in descriptions)
        return cls(
            points=tuple(dict.fromkeys(point for site in descriptions for point in site.points)),
            sizes={(limit.point, limit.quantity): limit.size for limit in limits_of(descriptions)},
            weight=next((1e3 * kilonewtons for kilonewtons in weights if kilonewtons), None),
            present=present,
        )

    def limit(self, kind: str, point: str) -> float | None:
        """Give the limit for an event of this kind. A warning's is its point's limit too, so that ratios compare."""
        if kind == WEIGHT_LIMIT.name:
            return self.weight
        if kind not in EVENT_KINDS:
            return None
        quantity = EVENT_KINDS[kind].quantity
        return self.sizes.get((point, quantity)) or self.sizes.get((self.present.get(point, point), quantity))

    def by_point(self, quantity: str) -> dict[str, float]:
        """Give the limits of one quantity, under every name that their points have had."""
        sizes = {point: size for (point, its_quantity), size in self.sizes.items() if its_quantity == quantity}
        return {former: sizes[name] for former, name in self.present.items() if name in sizes} | sizes

    def names_of(self, point: str) -> list[str]:
        """Give a point's name, and those that it had before."""
        return [point, *(former for former, name in self.present.items() if name == point)]
