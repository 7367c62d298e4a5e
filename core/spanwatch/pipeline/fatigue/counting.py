"""Count every gauge's cycles into hourly histograms, and carry the count over a restart."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

from spanwatch.grid import Grid
from spanwatch.pipeline.fatigue.rainflow import Rainflow
from spanwatch.pipeline.fatigue.waiting import WaitingRows
from spanwatch.results.cycles import HOUR, MICROSTRAIN, HourOfCycles, binned, packed, unpacked
from spanwatch.samples import GridSamples
from spanwatch.sensors import GAUGE
from spanwatch.settings.processing import LONGEST_LAG
from spanwatch.settings.site import Site

# The open hour is reported each time that the run has grown by half, within these bounds in s.
_SHORTEST_INTERVAL = 5.0
_LONGEST_INTERVAL = 300.0
_REACH = 5.0  # s for which rows wait, which is as far back as the estimation undoes a fault
_BRIEF_BREAK = 1.0  # s that a source which goes on where it stopped loses to the filters' edges, at most
_SAME_LEVEL = 10 * MICROSTRAIN  # within which a gauge has not jumped, as the health checks see it
_LONGEST_REPEAT = LONGEST_LAG + 5.0  # s: such a source goes on from the last estimate, which trails the count


class CycleCounter:
    """This counts the gauges among `channels`, which are the columns of rows on a grid of `rate` Hz.

    A row's key is the start of its hour, or of the count. It never depends on which samples came in time, so a second
    pass replaces the rows of the first.
    """

    def __init__(self, site: Site, channels: Sequence[str], rate: float) -> None:
        self.gauges = [name for name in channels if site.channels[name].sensor is GAUGE]
        self.revision = 0
        self.reports = 0  # how often it has given rows
        self._rate = rate
        self._grid = Grid(rate)
        self._gate = site.fatigue.gate * MICROSTRAIN
        self._scales = {name: site.channels[name].to_si for name in self.gauges}
        self._reach = round(_REACH * rate)
        self._waiting = WaitingRows([channels.index(name) for name in self.gauges], self._reach, rate)
        self._rainflow = self._new_rainflow()
        self._start: int | None = None  # ns: the open histograms' time
        self._end = 0  # ns
        self._elapsed = 0  # rows that they have taken
        self._next: int | None = None  # the grid index after the last counted row
        self._is_resuming = False  # rows before that index may come again
        self._run_rows = 0  # counted in this run
        self._report_at = self._interval()  # of those

    def _new_rainflow(self) -> Rainflow:
        return Rainflow(len(self.gauges), self._gate, round(_BRIEF_BREAK * self._rate), _SAME_LEVEL)

    def _interval(self) -> int:
        seconds = min(max(self._run_rows / self._rate / 2, _SHORTEST_INTERVAL), _LONGEST_INTERVAL)
        return max(round(seconds * self._rate), 1)

    def expect_start(self, first: int) -> None:
        """Take note of the grid index of a source's rows before they are aligned. The first such is the count's key."""
        if self._start is None:
            self._begin(self._grid.time(int(first)))

    def expect_fault(self, channel: str, since: int, seen: int) -> None:
        """Take note that a channel had gone bad at grid index `since`, though that was only seen at `seen`."""
        self.leave_out(channel, max(since, seen - self._reach), seen)

    def leave_out(self, channel: str, first: int, end: int) -> None:
        """Count nothing of a channel from grid index `first` up to `end`."""
        if channel in self._scales:
            self._waiting.leave_out(self.gauges.index(channel), first, end)

    def process(self, blocks: Sequence[GridSamples]) -> list[HourOfCycles]:
        """Take the next rows, and give the histograms that are due."""
        return [row for block in self._waiting.process(blocks) for row in self._count(block)]

    def finish(self) -> list[HourOfCycles]:
        """Count the rows that wait, and give the open histograms. The residue is kept, for `saved`."""
        rows = [row for block in self._waiting.finish() for row in self._count(block)]
        return rows + self._report()

    def _count(self, block: GridSamples) -> list[HourOfCycles]:
        first = self._first_new(block)
        if first >= block.end:
            return []
        self._is_resuming = False
        if self._next is not None and first != self._next:
            self._rainflow.skip(abs(first - self._next))
        rows = []
        while first < block.end:
            rows += self._turn_hour(self._grid.time(first))
            hour_end = ((self._start or 0) // HOUR + 1) * HOUR
            end = min(block.end, self._grid.index_from(hour_end), first + self._report_at - self._run_rows)
            self._rainflow.count(block.values[first - block.first : end - block.first])
            self._elapsed += end - first
            self._run_rows += end - first
            self._end = max(self._end, min(self._grid.time(end), hour_end))
            if self._run_rows == self._report_at:
                self._report_at += self._interval()
                rows += self._report()
            first = end
        self._next = block.end
        return rows

    def _first_new(self, block: GridSamples) -> int:
        """Give the grid index of the block's first row that the last run has not counted already."""
        if self._is_resuming and self._next is not None and self._next - block.first <= _LONGEST_REPEAT * self._rate:
            return max(block.first, self._next)
        return block.first

    def _turn_hour(self, time: int) -> list[HourOfCycles]:
        """Close the open histograms if `time` (ns) belongs to another hour, and give both hours' rows.

        A clock that steps back into the hour before stays with the open ones, as it would replace that hour's.
        """
        hour = time // HOUR
        if self._start is not None and self._start // HOUR in (hour, hour + 1):
            return []
        closed = [row.model_copy(update={"residue": ""}) for row in self._report()]
        self._rainflow.empty_bins()
        self._begin(hour * HOUR)
        return closed + self._report()

    def _begin(self, start: int) -> None:
        self._start = start
        self._end = start
        self._elapsed = 0

    def _report(self) -> list[HourOfCycles]:
        """Give the open histogram of each gauge that has something in it."""
        self.reports += 1
        tracks = self._rainflow.tracks
        residues = self._rainflow.residues()
        rows = []
        for column, name in enumerate(self.gauges):
            row = HourOfCycles(
                channel=name,
                time=self._start or 0,
                end=self._end,
                observed=int(tracks["observed"][column]) / self._rate,
                gate=self._gate,
                largest=float(max(tracks["largest"][column], residues["largest"][column])),
                closed=packed(tracks["halves"][column], tracks["cubes"][column]),
                residue=packed(residues["halves"][column], residues["cubes"][column]),
                elapsed=self._elapsed / self._rate,
                revision=self.revision,
            )
            if row.observed or row.closed or row.residue:
                rows.append(row)
        return rows

    @property
    def _settings(self) -> list[Any]:
        """All that has to be the same for a saved count to be carried on."""
        return [self._rate, self._gate, self._scales]

    def saved(self) -> dict[str, Any]:
        """Give the count as it would be if the samples ended here, in a form for JSON."""
        ended = deepcopy(self)
        rows = {(row.channel, row.time): dict(row) for row in ended.finish()}
        return {
            "settings": self._settings,
            "start": ended._start,
            "reached": None if ended._next is None else self._grid.time(ended._next),
            "rows": list(rows.values()),
            "residues": {name: ended._rainflow.saved(column) for column, name in enumerate(self.gauges)},
        }

    def restore(self, saved: dict[str, Any]) -> list[HourOfCycles]:
        """Go on from what an earlier run `saved`, and give its last rows, which it may not have sent.

        Under other settings the count begins anew, and those rows keep their residue as half cycles. If `saved` cannot
        be read, this changes nothing, and raises ValueError, TypeError or KeyError.
        """
        rows = [HourOfCycles(**row) for row in saved["rows"]]
        if saved["reached"] is None:
            return rows
        following = self._grid.index_from(int(saved["reached"]))
        still_open = [row for row in rows if row.time == saved["start"]]
        if saved["settings"] == self._settings and still_open:
            self._rainflow = self._restored_rainflow(still_open, saved["residues"])
            self._start = still_open[0].time
            self._end = still_open[0].end
            self._elapsed = round(still_open[0].elapsed * self._rate)
            self.revision = still_open[0].revision
        self._next = following
        self._is_resuming = True
        return rows

    def _restored_rainflow(self, rows: list[HourOfCycles], residues: dict[str, Any]) -> Rainflow:
        rainflow = self._new_rainflow()
        for column, name in enumerate(self.gauges):
            rainflow.restore(column, residues[name])
        for row in rows:
            track = rainflow.tracks[self.gauges.index(row.channel)]
            track.halves[:], track.cubes[:] = binned(*unpacked(row.closed))
            track.observed = round(row.observed * self._rate)
            track.largest = row.largest
        return rainflow
