"""Show the live stream as tables in a terminal."""

from collections import deque
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from spanwatch.grid import SECOND
from spanwatch.results.events import MOVEMENT, WEIGHT_LIMIT, event_kind
from spanwatch.results.quality import Quality, quality_text
from spanwatch.results.series import Estimates
from spanwatch.results.units import Units, for_people
from spanwatch_workbench.subscriber import samples_in
from spanwatch_workbench.terminal_trucks import LiveTrucks

_BARS = "█▇▆▅▄▃▂▁"  # a deck that sags is a lower bar
_COLUMNS = 28
_COLUMN_TIME = SECOND // 2
_STALE = 3.0  # s without samples, after which a point shows no value
_STALE_STATUS = 3 * _STALE  # s without a status, after which a node's state is unknown
_LEAST_RANGE = 20  # sigmas that a trace spans at least, so that noise stays flat
_REDRAW_INTERVAL = 0.125  # s, in a terminal
_EVENTS_SHOWN = 6
_DECIMALS = {"metric": 3, "us": 4}  # of a displacement in mm or in inches
_STATE_STYLES = {"live": "green", "late": "yellow", "offline": "bold red"}


def clock_text(time: int) -> str:
    """Give a time in ns as HH:MM:SS in UTC."""
    return f"{datetime.fromtimestamp(time / SECOND, UTC):%H:%M:%S}"


def _peak_text(event: dict[str, Any], units: Units) -> str:
    kind = event_kind(event["kind"])
    unit, factor = for_people(event["unit"], units, "kN" if kind == WEIGHT_LIMIT else None)
    text = f"{factor * event['peak']:.4g} {unit}"
    if kind == WEIGHT_LIMIT:
        return f"{text}, over the weight limit"
    if kind.is_warning:
        return f"{text}, over the warning level"
    return f"{text}, over the limit" if kind.is_exceedance else text


def _quality_style(flags: int) -> str:
    """Give the style in which flags are shown. `unverified` alone is no fault, so it has no colour."""
    if flags & Quality.INCONSISTENT:
        return "bold red"
    if flags == Quality.UNVERIFIED:
        return "default"
    return "yellow" if flags else "green"


def _doubt_text(doubt: dict[str, Any]) -> str:
    period = f"from {clock_text(doubt['time'])} to {clock_text(doubt['end'])}"
    return f"results at {doubt['point']} are in doubt {period}: {doubt['reason']}"


class _Peak(NamedTuple):
    value: float  # m: the farthest from zero in one column of a trace
    quality: int


class _NodeStatus(NamedTuple):
    state: str
    heard: float  # s


@dataclass
class _Point:
    """This holds a point's newest sample, and the peaks of its trace."""

    node: str = ""
    value: float = np.nan  # m
    sigma: float = np.nan  # m
    quality: int = 0
    heard: float = 0.0  # s
    peaks: dict[int, _Peak] = field(default_factory=dict)  # by column, counted from 1970

    def take(self, node: str, block: Estimates, now: float) -> None:
        """Take a block of the point's displacement."""
        self.node = node
        self.heard = now
        self.quality = int(block.quality[-1, 0])
        self.value = float(block.values[-1, 0])
        self.sigma = float(block.sigmas[-1, 0])
        column = block.start // _COLUMN_TIME
        candidates = block.values[np.isfinite(block.values)].tolist()
        if column in self.peaks:
            candidates.append(self.peaks[column].value)
        if candidates:
            self.peaks[column] = _Peak(max(candidates, key=abs), self.quality)
        self.peaks = {key: peak for key, peak in self.peaks.items() if 0 <= column - key < _COLUMNS}

    def cells(self, now: float, units: Units) -> tuple[str, str, str]:
        """Give the value, the sigma and the quality as text. The first two are empty without a value."""
        if now - self.heard > _STALE:
            return "", "", "no data"
        if np.isnan(self.value):
            return "", "", quality_text(self.quality)
        _, factor = for_people("m", units)
        decimals = _DECIMALS[units]
        return f"{factor * self.value:+.{decimals}f}", f"{factor * self.sigma:.{decimals}f}", quality_text(self.quality)

    def trace(self) -> Text:
        """Draw the recent peaks as a row of bars."""
        last = max(self.peaks, default=0)
        shown = [self.peaks.get(column) for column in range(last - _COLUMNS + 1, last + 1)]
        values = [peak.value for peak in shown if peak]
        top = max([0.0, *values])
        floor = -_LEAST_RANGE * self.sigma if self.sigma > 0 else -1e-9
        bottom = min([floor, *values])
        trace = Text(no_wrap=True)
        for peak in shown:
            if peak is None:
                trace.append(" ", "cyan")
                continue
            depth = (top - peak.value) / (top - bottom)
            bar = _BARS[round(depth * (len(_BARS) - 1))]
            colour = "yellow" if peak.quality & Quality.INFERRED else "cyan"
            trace.append(bar, "red" if peak.quality & Quality.INCONSISTENT else colour)
        return trace


class LiveTables:
    """The tables keep the newest state of the points, the nodes, the events and the trucks. `now` is in seconds.

    Names are shown as `Text`, so that nothing in them is taken for markup.
    """

    def __init__(self, units: Units = "metric") -> None:
        self._units = units
        self._length_unit, _ = for_people("m", units)
        self._points: dict[tuple[str, str], _Point] = {}
        self._nodes: dict[tuple[str, str], _NodeStatus] = {}
        self._events: deque[dict[str, Any]] = deque(maxlen=_EVENTS_SHOWN)
        self._trucks = LiveTrucks(units)

    def take(self, topic: str, message: dict[str, Any], now: float) -> str | None:
        """Note a message, and say in a line what is new in it, if that is worth a line."""
        kind = topic.partition("/")[0]
        if kind == "displacement":
            self._take_samples(message, now)
        elif kind == "event":
            kept = [event for event in self._events if event["id"] != message["id"]]
            self._events = deque([*kept, message], maxlen=_EVENTS_SHOWN)
            peak = f"; peak {_peak_text(message, self._units)}" if message["end"] else ""
            title = "event" if message["kind"] == MOVEMENT.name else message["kind"]
            return f"{title} at {message['point']}: {message['change']} ({message['quality']}){peak}"
        elif kind == "doubts":
            return "\n".join(map(_doubt_text, message["doubts"]))
        elif kind == "vehicles":
            return self._trucks.take(message)
        elif kind == "status":
            before = self._nodes.get((message["site"], message["node"]))
            self._nodes[message["site"], message["node"]] = _NodeStatus(message["state"], now)
            if before is None or before.state != message["state"]:
                return f"node {message['node']} is {message['state']}"
        return None

    def _take_samples(self, message: dict[str, Any], now: float) -> None:
        block = samples_in(message)
        if block is None:
            return
        point = self._points.setdefault((message["site"], message["point"]), _Point())
        point.take(message["node"], block, now)

    def summary(self, now: float) -> str:
        """Give the values of all points in one line."""
        parts = []
        for (_, name), point in sorted(self._points.items()):
            value, sigma, quality = point.cells(now, self._units)
            parts.append(f"{name} {value or '-'} ± {sigma or '-'} {self._length_unit} ({quality})")
        return "   ".join(parts)

    def render(self, now: float) -> RenderableType:
        if not self._points and not self._nodes:
            return Text("Waiting for the gateway ...")
        several = len({site for site, _ in (*self._points, *self._nodes)}) > 1
        points = _table(
            "point", self._length_unit, "sigma", f"last {_COLUMNS * _COLUMN_TIME // SECOND} s", "from", "quality"
        )
        for (site, name), point in sorted(self._points.items()):
            value, sigma, quality = point.cells(now, self._units)
            flags = Text(quality, _quality_style(point.quality) if value else "yellow")
            points.add_row(
                Text(f"{site}/{name}" if several else name), value, sigma, point.trace(), Text(point.node), flags
            )
        nodes = Text("nodes ")
        for (_, name), status in sorted(self._nodes.items()):
            state = status.state if now - status.heard < _STALE_STATUS else "unknown"
            nodes.append(f" {name}: ").append(state, _STATE_STYLES.get(state, "red")).append(" ")
        events = _table("event at", "start (UTC)", "peak", "lasted", "quality")
        for event in sorted(self._events, key=lambda event: -event["start"]):
            lasted = f"{(event['end'] - event['start']) / SECOND:.1f} s" if event["end"] else "goes on"
            quality = "withdrawn" if event["change"] == "withdrawn" else event["quality"]
            peak = _peak_text(event, self._units)
            events.add_row(Text(event["point"]), clock_text(event["start"]), peak, lasted, quality)
        return Group(points, Text(), nodes, Text(), events, *self._truck_table())

    def _truck_table(self) -> list[RenderableType]:
        """Give the table of the newest trucks after an empty line, or nothing while there are none."""
        trucks = self._trucks
        table = _table("truck at", "time (UTC)", "weight", "course", "quality")
        for truck in trucks.newest:
            point = Text(truck["point"])
            table.add_row(
                point, clock_text(truck["time"]), trucks.weight(truck), trucks.course(truck), truck["quality"]
            )
        return [Text(), table] if trucks.newest else []


def _table(*titles: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for title in titles:
        if title == "quality":  # many flags go on to another line, as the last of them is the gravest
            table.add_column(title, overflow="fold")
            continue
        table.add_column(title, justify="right" if title in ("mm", "in", "sigma") else "left", no_wrap=True)
    return table


class Screen:
    """A screen redraws the tables in a terminal.

    Anywhere else it prints the news, and a summary every `interval` seconds.
    """

    def __init__(self, title: str, interval: float, units: Units = "metric") -> None:
        self._title = title
        self._interval = interval
        self._tables = LiveTables(units)
        self._console = Console()
        self._live = Live(console=self._console, auto_refresh=False) if self._console.is_terminal else None
        self._drawn = 0.0

    def take(self, topic: str, message: dict[str, Any], now: float) -> None:
        news = self._tables.take(topic, message, now)
        if news and not self._live:
            print(news, flush=True)

    def retitle(self, title: str) -> None:
        if title != self._title and not self._live:
            print(title, flush=True)
        self._title = title

    def draw(self, now: float) -> None:
        """Redraw the tables or print the summary, if that is due."""
        if now - self._drawn < (_REDRAW_INTERVAL if self._live else self._interval):
            return
        self._drawn = now
        if self._live:
            self._live.start()
            self._live.update(Group(Text(self._title, "bold"), Text(), self._tables.render(now)), refresh=True)
            return
        summary = self._tables.summary(now)
        if summary:
            print(summary, flush=True)

    def close(self) -> None:
        if self._live:
            self._live.stop()
