"""Describe stretches of channels: how far each has come, its charts, and its record."""

import io
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from spanwatch.numerics.arrays import Floats, Integers
from spanwatch.records.selection import column_titles
from spanwatch.records.tables import RecordTable
from spanwatch.samples import Samples
from spanwatch.settings.site import Site
from spanwatch.wire.channels import NO_BUFFER, NOT_MEASURED, OVERWRITTEN, UNREADABLE, Rows
from spanwatch.wire.messages import Hello
from spanwatch_gateway.stretch import Stretch
from spanwatch_gateway.views import View

_DIGITS = 9  # significant ones, which give a float32 back exactly
_CHART_DIGITS = 6
_SI_UNITS = {"acceleration": "m/s2", "strain": "m/m", "displacement": "m", "temperature": "degC"}
_LACKS = {
    OVERWRITTEN: "the node's buffer had been overwritten; a larger `buffer` in its file keeps more",
    NOT_MEASURED: "the node's buffer has nothing of that time, as it was not measuring or lost it in a power cut",
    NO_BUFFER: "the node keeps no buffer, as its file says `buffer = 0`",
    UNREADABLE: "what the node has of that time cannot be read",
}


def stretch_view(stretch: Stretch, holes: list[tuple[int, int]], hello: Hello | None, is_live: bool) -> View:
    """Describe a stretch with these `holes`, whose node said this `hello` last."""
    length = stretch.end - stretch.start
    if stretch.progress == "expired":
        holes = [(stretch.start, stretch.end)]
    share = 1 - sum(end - start for start, end in holes) / length if length else 0.0
    state, reason = _state(stretch, share, hello, is_live)
    names = "id", "site", "node", "start", "end", "event", "asked"
    return {name: getattr(stretch, name) for name in names} | {
        "state": state,
        "reason": reason,
        "share": share,
        "cut": stretch.is_cut,
    }


def _state(stretch: Stretch, share: float, hello: Hello | None, is_live: bool) -> tuple[str, str]:
    """Give a stretch's state, and a sentence on why not all of it is there."""
    if share == 1:
        return "complete", ""
    if stretch.progress == "expired":
        return "expired", "The gateway has given up these channels to make room for newer ones."
    if stretch.progress == "done":
        cause = _LACKS.get(stretch.lack, f"the node says {stretch.lack!r}")
        if stretch.retry and stretch.lack == OVERWRITTEN:
            cause = f"the daily budget held it back until {cause}"
        return ("partial", f"A part is missing: {cause}.") if share else ("lacking", f"Nothing has come: {cause}.")
    if hello and hello.evidence_budget is None:
        return "old node", f"Node {stretch.node} runs a release that cannot send channels. They come if it is upgraded."
    if stretch.progress == "budget" and hello and hello.evidence_budget is not None:
        return "budget", (
            f"Node {stretch.node} may send {hello.evidence_budget / 1e6:g} MB of evidence a day, and what is left "
            "today is too little, or is kept for worse alarms. It is asked again each day, for the worst first."
        )
    if not is_live:
        return "node away", f"Node {stretch.node} is away. It is asked when it returns."
    return "coming", f"The channels are still to come from node {stretch.node}."


def record_of(rows: Sequence[Rows], start: int, end: int) -> Iterator[Samples]:
    """Unpack the rows from `start` up to `end`. If the node's channels or rate changed, the most common are given."""
    counts: Counter[tuple[tuple[str, ...], float]] = Counter()
    for each in rows:
        counts[each.channels, each.rate] += each.count
    for layout, _ in counts.most_common(1):
        for each in rows:
            if (each.channels, each.rate) == layout:
                samples = each.samples()
                first, stop = np.searchsorted(samples.times, [start, end]).tolist()
                if stop > first:
                    yield samples.rows(first, stop)


class Bins:
    """These are the lowest and the highest value of some channels in `count` bins of `step` ns, from `start` on."""

    def __init__(self, channels: Sequence[str], start: int, step: int, count: int) -> None:
        self.start = start
        self.step = step
        self._columns = {name: column for column, name in enumerate(channels)}
        self._lows = np.full((count, len(channels)), np.nan)
        self._highs = self._lows.copy()

    def add(self, channels: Sequence[str], times: Integers, lows: Floats, highs: Floats) -> None:
        """Take values of shape (times, channels), in the logger's units. Those outside the bins are passed over."""
        bins = (times - self.start) // self.step
        rows = np.flatnonzero((bins >= 0) & (bins < len(self._lows)))
        known = np.flatnonzero([name in self._columns for name in channels])
        columns = np.array([self._columns[name] for name in channels if name in self._columns], np.intp)
        places = np.ix_(bins[rows], columns)
        np.fmin.at(self._lows, places, lows[np.ix_(rows, known)])
        np.fmax.at(self._highs, places, highs[np.ix_(rows, known)])

    def channel_views(self, site: Site | None) -> list[View]:
        """Give each channel in SI. One that the site does not describe has no kind, and stays as the logger gave it."""
        views = []
        for name, column in self._columns.items():
            channel = site.channels.get(name) if site else None
            extremes = np.array([self._lows[:, column], self._highs[:, column]])
            if channel:
                extremes = np.sort(extremes * channel.to_si + channel.offset_in_si, axis=0)  # a scale may be negative
            low, high = map(_chart_numbers, extremes)
            kind = channel.kind if channel else None
            views.append({"name": name, "kind": kind, "unit": _SI_UNITS.get(kind or ""), "low": low, "high": high})
        return views


def _chart_numbers(values: Floats) -> list[float | None]:
    texts = [f"{value:.{_CHART_DIGITS}g}" for value in values.tolist()]
    return [None if text.endswith(("nan", "inf")) else float(text) for text in texts]


def record_text(blocks: Iterator[Samples], site: Site | None) -> str:
    """Write a record as `spanwatch record` does: in the logger's units, and with any `delay` still in it."""
    file = io.StringIO()
    table = None
    columns: list[int] = []
    for samples in blocks:
        if table is None:
            titles = column_titles(samples.channels, site)
            columns = [samples.channels.index(name) for name in titles]
            table = RecordTable(file, list(titles.values()), _DIGITS)
        table.write(samples.times, samples.values[:, columns])
    return file.getvalue()
