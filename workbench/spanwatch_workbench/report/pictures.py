"""Draw the report's pictures. Each is given as a data URL."""

import base64
import io
import math

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from spanwatch.grid import DAY, SECOND
from spanwatch.results.quality import Quality
from spanwatch.results.units import Units, as_shown, for_people
from spanwatch_gateway.analysis import seasons
from spanwatch_gateway.store.overview import Overview
from spanwatch_gateway.store.summaries import MINUTE
from spanwatch_workbench.plots.figure import BLUE, GREY, ORANGE, RED, figure
from spanwatch_workbench.report.facts import Facts
from spanwatch_workbench.report.fatigue import draw_stress_ranges

_AMBER = "#c99700"  # of a warning level
_VIOLET = "#8e6bb8"  # of values without the slow part, as on the dashboard
_INK = "#44505c"  # of what people have written
_NUMBER_WIDTH = 0.04  # share of a chart that a number of two digits takes, on a chart of half the page
_MOST_PANELS = 8
_LEAST_FITTED = 48  # results that a curve against temperature needs
_MOST_LARGE_DOTS = 300  # results; more are drawn smaller
_LIMIT_IN_VIEW = 0.25  # share of the limit that the deflection must reach for the limit to be drawn


def data_url(drawn: Figure) -> str:
    """Give a figure as the source of an image within the page."""
    data = io.BytesIO()
    drawn.savefig(data, format="png", dpi=130)
    return "data:image/png;base64," + base64.b64encode(data.getvalue()).decode()


def date_axis(axes: Axes, facts: Facts, most_ticks: int = 8) -> None:
    """Make the x axis show the report's period as dates, with the remarks. Times on it are in days since 1970."""
    axes.set_xlim(facts.start / DAY, facts.end / DAY)
    locator = dates.AutoDateLocator(maxticks=most_ticks, minticks=3)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    _mark_remarks(axes, facts)


def _mark_remarks(axes: Axes, facts: Facts) -> None:
    """Draw a line at each remark's time, with its number in the table unless that would cover the one before."""
    shown = [(number, each) for number, each in enumerate(facts.remarks, 1) if facts.start <= each.time <= facts.end]
    across = axes.get_xaxis_transform()
    last_numbered = -math.inf
    for number, remark in shown:
        if remark.time - last_numbered >= _NUMBER_WIDTH * (facts.end - facts.start):
            axes.text(remark.time / DAY, 0.98, f" {number}", transform=across, va="top", size="x-small", color=_INK)
            last_numbered = remark.time
    for is_alarm, style in ((False, "--"), (True, ":")):
        days = [remark.time / DAY for _, remark in shown if bool(remark.alarm) == is_alarm]
        lines = [[(day, 0), (day, 1)] for day in days]
        if lines:
            axes.add_collection(LineCollection(lines, transform=across, color=_INK, lw=0.7, ls=style), autolim=False)


def _envelope(axes: Axes, found: Overview, zero: int, unit: int, units: Units) -> None:
    """Draw an overview's range, against the time after `zero` in steps of `unit`. Both are in ns."""
    name, factor = for_people("m", units)
    time = (found.start - zero + found.step * np.arange(len(found.low))) / unit
    inconsistent = (found.quality & Quality.INCONSISTENT) > 0
    inferred = ((found.quality & Quality.INFERRED) > 0) & ~inconsistent
    dynamic = ((found.quality & Quality.DYNAMIC_ONLY) > 0) & ~inferred & ~inconsistent
    sound = ~(inconsistent | inferred | dynamic)
    for rows, colour in ((sound, BLUE), (dynamic, _VIOLET), (inferred, ORANGE), (inconsistent, RED)):
        low, high = (np.where(rows, factor * edge, np.nan) for edge in (found.low, found.high))
        axes.fill_between(time, low, high, color=colour, lw=0.7)
    axes.fill_between(
        time, 0, 1, where=np.isnan(found.low).tolist(), color="#e4e7ea", lw=0, transform=axes.get_xaxis_transform()
    )
    axes.set_ylabel(name)


def deflection(facts: Facts, units: Units) -> str:
    """Draw each point's range of deflection over the period."""
    points = facts.points[:_MOST_PANELS]
    with figure(9, 0.4 + 1.7 * len(points)) as drawn:
        for axes, point in zip(drawn.subplots(len(points), sharex=True, squeeze=False)[:, 0], points, strict=True):
            _envelope(axes, point.overview, 0, DAY, units)
            for level, colour in ((point.limit, RED), (point.warning, _AMBER)):
                if level and np.fmin.reduce(point.overview.low) < -_LIMIT_IN_VIEW * level:
                    axes.axhline(-as_shown(level, "m", units), color=colour, ls=":")
            axes.set_title(point.name)
            date_axis(axes, facts)
        return data_url(drawn)


def events_by_day(facts: Facts, units: Units) -> str:
    """Draw the number of events and the largest peak of each day."""
    name, factor = for_people("m", units)
    with figure(9, 3.6) as drawn:
        counts, peaks = drawn.subplots(2, sharex=True)
        for point in facts.points[:_MOST_PANELS]:
            days = [day for day in facts.days if day.point == point.name]
            time = [day.day / DAY + 0.5 for day in days]
            counts.plot(time, [day.count for day in days], ".", label=point.name)
            peaks.plot(time, [factor * day.peak.maximum for day in days], ".")
        counts.set(title="Events a day", ylim=(0, 1.15 * max(day.count for day in facts.days)))
        largest = max(day.peak.maximum for day in facts.days)
        peaks.set(title="Largest peak of the day", ylabel=name, ylim=(0, 1.15 * factor * largest))
        drawn.legend(loc="outside upper right", ncols=4)
        date_axis(peaks, facts)
        return data_url(drawn)


def waveforms(facts: Facts, units: Units) -> str:
    """Draw the waveform of each of the largest events."""
    rows = math.ceil(len(facts.largest) / 2)
    with figure(9, 1.9 * rows) as drawn:
        for number, (event, found) in enumerate(facts.largest, 1):
            axes = drawn.add_subplot(rows, 2, number)
            _envelope(axes, found, event.start, SECOND, units)
            kept = "" if found.step < MINUTE * SECOND else " (only the summary is kept)"
            axes.set(title=f"{number}. {event.point}{kept}", xlabel="s from its start", xmargin=0)
        return data_url(drawn)


def agreement(facts: Facts) -> str:
    """Draw each point's mismatch over the period, and what is allowed."""
    trends = list(facts.agreement.trends.items())[:_MOST_PANELS]
    with figure(9, 0.4 + 1.3 * len(trends)) as drawn:
        panels = drawn.subplots(len(trends), sharex=True, squeeze=False)[:, 0]
        for axes, (point, rows) in zip(panels, trends, strict=True):
            for node in sorted({row.node for row in rows}):
                own = [row for row in rows if row.node == node]
                time = [row.time / DAY for row in own]
                colours = [RED if row.is_too_large else BLUE for row in own]
                axes.scatter(time, [100 * row.mismatch for row in own], s=8, c=colours, clip_on=False)
                axes.plot(time, [100 * row.allowed for row in own], ":_" if len(own) == 1 else ":", color=RED)
            largest = max(max(row.mismatch, row.allowed) for row in rows)
            axes.set(title=point, ylabel="%", ylim=(0, 115 * largest or 1))
            date_axis(axes, facts)
        return data_url(drawn)


def frequencies(facts: Facts, units: Units) -> str:
    """Draw each mode's frequency against time and against temperature."""
    numbers = sorted({mode.number for mode in facts.modes})[:_MOST_PANELS]
    with figure(9, 0.3 + 1.8 * len(numbers)) as drawn:
        panels = drawn.subplots(len(numbers), 2, sharex="col", sharey="row", squeeze=False, width_ratios=[3, 2])
        for (by_time, by_temperature), number in zip(panels, numbers, strict=True):
            _draw_mode(by_time, by_temperature, facts, number, units)
        panels[-1, 1].set_xlabel(for_people("°C", units)[0])
        return data_url(drawn)


def _draw_mode(by_time: Axes, by_temperature: Axes, facts: Facts, number: int, units: Units) -> None:
    """Draw one mode's results, in red during its alerts, with a curve through the others."""
    results = [(mode.time / DAY, mode.frequency, mode.temperature) for mode in facts.modes if mode.number == number]
    time, hertz, celsius = np.array(results, float).T
    degrees = np.vectorize(lambda each: as_shown(each, "°C", units), otypes=[float])
    changed = np.zeros(len(time), bool)
    for alert in facts.alerts:
        if alert.subject == str(number):
            changed |= (time >= alert.start / DAY) & (time <= (alert.end or facts.end) / DAY)
    size = 2 if len(time) > _MOST_LARGE_DOTS else 5
    for rows, colour in ((~changed, BLUE), (changed, RED)):
        by_time.plot(time[rows], hertz[rows], ".", color=colour, ms=size)
        by_temperature.plot(degrees(celsius[rows]), hertz[rows], ".", color=colour, ms=size, alpha=0.5)
    known = np.isfinite(celsius) & ~changed
    curve = seasons.fit_curve(celsius[known], hertz[known]) if known.sum() >= _LEAST_FITTED else None
    if curve:
        temperatures = np.linspace(*curve.known, 50)
        by_temperature.plot(degrees(temperatures), curve.at(temperatures), color="black")
    elif not known.any():
        by_temperature.text(
            0.5, 0.5, "no temperature was measured", color=GREY, ha="center", transform=by_temperature.transAxes
        )
    lowest = min(hertz.min(), 0.99 * hertz.mean())
    highest = max(hertz.max(), 1.01 * hertz.mean())
    by_time.set(title=f"Mode {number}", ylabel="Hz", ylim=(0.998 * lowest, 1.002 * highest))
    by_temperature.locator_params(axis="x", nbins=4)
    date_axis(by_time, facts)


def stress_ranges(facts: Facts, units: Units) -> str:
    with figure(9, 3) as drawn:
        draw_stress_ranges(drawn, facts.fatigue, units)
        return data_url(drawn)
