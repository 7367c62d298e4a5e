"""Gather and draw the report's section on fatigue: the period's stress ranges, and each detail's life."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from spanwatch.fatigue import wording
from spanwatch.fatigue.damage import STEEL_MODULUS, cut_off, miner_damage, stress_per_strain, threshold
from spanwatch.fatigue.histogram import Histogram
from spanwatch.results.units import Units, for_people
from spanwatch.settings.fatigue import Detail
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.store.cycles import stored_histograms
from spanwatch_gateway.store.details import JudgedDetail, detail_cycles, judged_details
from spanwatch_gateway.store.reader import SiteReader
from spanwatch_workbench.plots.figure import BLUE, RED, plain_logs

_MOST_PANELS = 6
_GAUGE_PANELS = 4  # of a site without details
_BARS = 40
_HEADROOM = 1.08  # times the largest range, up to which the axis reaches
_THRESHOLD_IN_VIEW = 0.3  # share of the threshold that the ranges must reach for it to be drawn
_LEAST_COUNT = 0.3  # at the foot of the logarithmic axis, so that half a cycle has a bar
_PALE = "#b8c1ca"  # of the ranges that do not count


@dataclass(frozen=True)
class FatigueFacts:
    """These facts cover fatigue. The template words them through `wording`."""

    gauges: dict[str, Histogram]  # of the period
    details: list[JudgedDetail]  # by all cycles up to the period's end
    in_period: dict[str, Histogram]  # by detail, for those that were observed
    wording = wording

    def period_damage(self, judged: JudgedDetail) -> float:
        """Give the damage that a detail took in the period, as far as it was observed."""
        counted = self.in_period.get(judged.name)
        return miner_damage(judged.detail, counted.ranges, counted.counts) if counted else 0.0

    @property
    def shortest_lived(self) -> JudgedDetail | None:
        """The detail with the fewest years left, if any has a limited life."""
        limited = [each for each in self.details if each.found.years_left is not None]
        return min(limited, key=lambda each: each.found.years_left or 0, default=None)


def draw_stress_ranges(drawn: Figure, facts: FatigueFacts, units: Units) -> None:
    """Draw histograms of stress range, and size the figure: of the details, or else of the most strained gauges."""
    gauges = facts.gauges
    details = [each for each in facts.details if each.name in facts.in_period]
    details.sort(key=lambda each: -facts.period_damage(each))
    panels: list[tuple[str, Histogram, Detail | None]] = [
        (f"{each.name} ({wording.category_text(each.detail)})", facts.in_period[each.name], each.detail)
        for each in details[:_MOST_PANELS]
    ]
    if not panels:
        names = sorted(gauges, key=lambda name: -gauges[name].counts @ gauges[name].ranges ** 3)
        steel = wording.stress_text(STEEL_MODULUS, units)
        panels = [(f"{name}, taken as steel of {steel}", gauges[name], None) for name in names[:_GAUGE_PANELS]]
    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    drawn.set_figheight(0.3 + 2.3 * rows)
    for number, (title, counted, detail) in enumerate(panels, 1):
        axes = drawn.add_subplot(rows, columns, number)
        axes.set_title(title)
        _draw(axes, counted, detail, units)
    if details:
        keys = [Patch(color=BLUE, label="counts as damage"), Patch(color=_PALE, label="too small to count")]
        drawn.legend(handles=keys, loc="outside upper right", ncols=2)


def _draw(axes: Axes, counted: Histogram, detail: Detail | None, units: Units) -> None:
    unit, factor = for_people("Pa", units, "MPa")
    per_strain = factor * (stress_per_strain(detail) if detail else STEEL_MODULUS)
    stresses = per_strain * counted.ranges
    least = factor * cut_off(detail) if detail else 0.0
    top = per_strain * max(counted.largest, counted.gate) or 1.0
    limit = factor * threshold(detail) if detail else np.inf
    if top >= _THRESHOLD_IN_VIEW * limit:
        top = max(top, limit)
        axes.axvline(limit, color=RED, ls=":", lw=1.5)
        axes.text(limit, 0.98, "threshold ", color=RED, ha="right", va="top", transform=axes.get_xaxis_transform())
    width = _HEADROOM * top / _BARS
    if least >= width:
        width = least / round(least / width)  # so that no bar lies across the cut-off
    edges = np.arange(0, _HEADROOM * top + width, width)
    counts, _ = np.histogram(stresses, edges, weights=counted.counts)
    middles = edges[:-1] + width / 2
    axes.bar(middles, counts, 0.88 * width, color=np.where(middles > least, BLUE, _PALE).tolist())
    axes.set(xlim=(0, edges[-1]), xlabel=f"stress range [{unit}]", ylabel="cycles")
    axes.set_ylim(_LEAST_COUNT, max(3 * counts.max(), 10))
    axes.set_yscale("log")
    axes.set_axisbelow(True)
    plain_logs(axes.yaxis)


def fatigue_facts(reader: SiteReader, setup: GatewaySetup, start: int, end: int) -> FatigueFacts:
    """Gather the facts of the reader's site from `start` to `end`, in ns."""
    gauges = stored_histograms(reader.db, reader.site, start, end)
    details = judged_details(reader.db, setup, reader.site, end)
    in_period = {each.name: detail_cycles(reader.db, reader.site, each.detail, start, end) for each in details}
    return FatigueFacts(gauges, details, {name: counted for name, counted in in_period.items() if counted})
