"""Draw the report's pictures of trucks. Each is given as a data URL."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from spanwatch.grid import DAY
from spanwatch.results.units import Units, for_people
from spanwatch_gateway.analysis.trucks import STANDARD_WEIGHT
from spanwatch_gateway.store.trucks import Trend, TruckSummary
from spanwatch_workbench.plots.figure import BLUE, GREEN, GREY, ORANGE, RED, figure
from spanwatch_workbench.report.facts import Facts
from spanwatch_workbench.report.pictures import data_url, date_axis

_FLAGGED = "#b8c1ca"
_COLOURS = (BLUE, ORANGE, GREEN, "#8e6bb8", RED, GREY, "#17a2b8", "#8c564b")  # as on the dashboard
_MOST_LANES = 3  # that fit side by side
_LEAST_RANGE = 0.1  # of a trend's size, to each side, so that noise does not look like a change
_MOST_DOTTED = 60  # steps; a longer trend has smaller dots


class _Look(NamedTuple):
    title: str
    unit: str
    factor: float  # from SI


def _weight_unit(summary: TruckSummary, units: Units) -> tuple[str, float]:
    return ("× median", 1.0) if summary.relative else for_people("N", units, "kN")


def weights(summary: TruckSummary, units: Units) -> str:
    """Draw the histogram of weights, with the flagged trucks stacked on the others."""
    unit, factor = _weight_unit(summary, units)
    histogram = summary.histogram
    width = factor * histogram.width
    middles = width * (np.arange(len(histogram.ok)) + 0.5)
    with figure(9, 2.6) as drawn:
        axes = drawn.subplots()
        axes.bar(middles, histogram.ok, 0.9 * width, color=BLUE, label="ok")
        axes.bar(middles, histogram.flagged, 0.9 * width, histogram.ok, color=_FLAGGED, label="flagged")
        if summary.limit and not summary.relative:
            axes.axvline(factor * summary.limit, color=RED, ls=":", lw=1.5, label="weight limit")
        tallest = max(np.add(histogram.ok, histogram.flagged))
        axes.set(xlabel=f"Gross weight [{unit}]", ylabel="trucks", xlim=(0, None), ylim=(0, 1.08 * tallest))
        axes.set_axisbelow(True)
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        drawn.legend(loc="outside upper right", ncols=3)
        return data_url(drawn)


def _looks(summary: TruckSummary, units: Units) -> dict[str, _Look]:
    unit, factor = _weight_unit(summary, units)
    standard = "the median truck" if summary.relative else f"{factor * STANDARD_WEIGHT:.3g} {unit}"
    return {
        "deflection": _Look(f"Deflection for {standard}", *for_people("m", units)),
        "weight": _Look("Weight of the median truck", unit, factor),
        "share": _Look("Each girder's share", "%", 100.0),
        "axis": _Look("Neutral axis, above the gauge", *for_people("m", units, "m")),
    }


def _busiest_lanes(summary: TruckSummary) -> list[int]:
    """Give the lanes to draw. Trucks between the lanes went anywhere, so they are drawn only if there are no others."""
    with_trends = {trend.lane for trend in summary.trends}
    lanes = [lane for lane in summary.lanes if lane.lane in with_trends]
    lanes = [lane for lane in lanes if lane.lane] or lanes
    lanes.sort(key=lambda lane: lane.flagged - lane.trucks)
    return sorted(lane.lane for lane in lanes[:_MOST_LANES])


def trends(facts: Facts, summary: TruckSummary, units: Units) -> str:
    """Draw a row for each measure, and a column for each of the busiest lanes."""
    lanes = _busiest_lanes(summary)
    shown = [trend for trend in summary.trends if trend.lane in lanes]
    shown.sort(key=lambda trend: (trend.x or 0, trend.y or 0))
    measures = {trend.measure for trend in shown}
    looks = {measure: look for measure, look in _looks(summary, units).items() if measure in measures}
    with figure(9, 0.4 + 1.7 * len(looks)) as drawn:
        panels = drawn.subplots(len(looks), len(lanes), sharex=True, sharey="row", squeeze=False)
        for row, (measure, look) in zip(panels, looks.items(), strict=True):
            own = [trend for trend in shown if trend.measure == measure]
            _draw_measure(dict(zip(lanes, row, strict=True)), own, look, summary)
        for lane, column in zip(lanes, panels.T, strict=True):
            if lane:
                column[0].annotate(f"Lane {lane}", (0.5, 1.25), xycoords="axes fraction", ha="center", weight="bold")
            date_axis(column[-1], facts, most_ticks=8 if len(lanes) == 1 else 6)
        return data_url(drawn)


def _draw_measure(panels: dict[int, Axes], own: list[Trend], look: _Look, summary: TruckSummary) -> None:
    """Draw one measure's trends into the panels of their lanes, each subject in one colour throughout."""
    subjects = list(dict.fromkeys(trend.subject for trend in own))
    lines = {}
    for trend in own:
        time = np.clip(np.array(trend.time) + summary.step / 2, summary.first, summary.last) / DAY
        gaps = np.flatnonzero(np.diff(trend.time) > summary.step) + 1
        values = np.insert(look.factor * np.array(trend.value), gaps, np.nan)
        colour = _COLOURS[subjects.index(trend.subject) % len(_COLOURS)]
        size = 1.5 if len(time) > _MOST_DOTTED else 5
        (lines[trend.subject],) = panels[trend.lane].plot(
            np.insert(time, gaps, np.nan), values, ".-", c=colour, ms=size, clip_on=False
        )
    everything = look.factor * np.concatenate([trend.value for trend in own])
    middle = (everything.min() + everything.max()) / 2
    half = max(0.6 * np.ptp(everything), _LEAST_RANGE * abs(middle)) or 1.0
    row = list(panels.values())
    row[0].set(title=look.title, ylabel=look.unit, ylim=(middle - half, middle + half))
    if any(subjects):
        handles = [lines[subject] for subject in subjects]
        row[-1].legend(handles, subjects, loc="center left", bbox_to_anchor=(1, 0.5), ncols=1 + len(subjects) // 8)
