"""Cut smoothed strain into windows, each of which has the vehicles that were on the deck together."""

from dataclasses import dataclass

import numpy as np

from spanwatch.numerics.arrays import Floats, Integers
from spanwatch.pipeline.vehicles.history import History

_COMPARED = 1.0  # s between two rows whose difference shows that something moves
_MOVING = 0.4  # of the least truck's strain, in that difference
_QUIET = 2.0  # s without movement that end a window
_LEAD = 0.5  # s of that quiet that belong to the window, beside the time that is compared
_SLOW = 8.0  # m/s: the windows of unbroken traffic overlap by enough for a vehicle of this speed
_LONGEST_MARGINS = 6  # such a window lasts so many margins, of which the next one repeats two
_LEAST_MARGIN = 5.0  # s


@dataclass(frozen=True, eq=False)
class Window:
    """A window has rows of strain from the row `first` on, less that of any load which stands all the while."""

    first: int
    strain: Floats  # [row, gauge]
    is_cut: bool  # traffic goes on, and the next window will begin two margins before its end
    has_stop: bool  # a load has come to stand in it, or has started off

    @property
    def end(self) -> int:
        return self.first + len(self.strain)


class Windows:
    """This finds the windows in rows that are `seconds` apart, whichever way they are cut into blocks.

    `least` is the strain of the lightest truck. `reach` is how far in metres a vehicle's middle can be from that of
    the instrumented spans while it strains the gauges.
    """

    def __init__(self, gauges: int, seconds: float, least: float, reach: float) -> None:
        self._least = least
        self._compared = max(round(_COMPARED / seconds), 1)
        self._quiet = max(round(_QUIET / seconds), 1)
        self._lead = round(_LEAD / seconds)
        self.margin = max(round(max(reach / _SLOW, _LEAST_MARGIN) / seconds), self._compared + self._quiet)  # rows
        self._longest = _LONGEST_MARGINS * self.margin
        self._rows = History(gauges)
        self._standing = np.zeros(gauges)  # the strain of a load that stands
        self._goes_on = False  # the next window begins at the first row that is held

    @property
    def oldest_row(self) -> int:
        """The first row that a window can still have."""
        return self._rows.first

    def process(self, first: int, rows: Floats) -> list[Window]:
        """Take the rows from this one on, and give the windows that have ended."""
        ended = self.finish() if first != self._rows.end else []
        self._rows.add(first, rows)
        return ended + self._take(is_last=False)

    def finish(self) -> list[Window]:
        """Give what is left, as the rows end or break off here."""
        windows = self._take(is_last=True)
        self._rows.forget_before(self._rows.end)
        self._goes_on = False
        return windows

    def _take(self, is_last: bool) -> list[Window]:
        held = self._rows
        rows = held.between(held.first, held.end)
        changes = np.abs(rows[self._compared :] - rows[: -self._compared])
        moving = np.flatnonzero((changes > _MOVING * self._least).any(axis=1)) + self._compared
        windows = []
        start = 0
        while True:
            ahead = moving[np.searchsorted(moving, start + self._compared) :]
            if not self._goes_on:
                moved = int(ahead[0]) if len(ahead) else len(rows)
                start = max(start, moved - self._compared - self._lead)
                if not len(ahead):
                    break
            last = self._last_movement(start, ahead)
            is_cut = last + self._quiet >= start + self._longest
            if len(rows) <= min(last + self._quiet, start + self._longest):
                if not is_last:
                    break
                is_cut = False
            stop = start + self._longest if is_cut else min(last + self._lead + 1, len(rows))
            windows.append(self._window(held.first + start, rows[start:stop], is_cut))
            self._goes_on = is_cut
            start = stop - 2 * self.margin if is_cut else stop
        held.forget_before(held.first + start)
        return windows

    def _last_movement(self, start: int, moving: Integers) -> int:
        """Give the last of the `moving` rows before the first quiet, among those that the window can have."""
        moving = moving[: np.searchsorted(moving, start + self._longest, "right")]
        settled = start + 2 * self.margin - self._quiet if self._goes_on else int(moving[0])
        moving = np.concatenate([[settled], moving[moving > settled]])
        pauses = np.flatnonzero(np.diff(moving) > self._quiet)
        return int(moving[pauses[0]] if len(pauses) else moving[-1])

    def _window(self, first: int, rows: Floats, is_cut: bool) -> Window:
        if not self._goes_on:
            level = np.nan_to_num(rows[0])
            self._standing = level if np.abs(level).max() > self._least else np.zeros(len(level))
        strain = rows - self._standing
        has_stop = not is_cut and bool((np.abs(strain[-1]) > self._least).any())
        return Window(first, strain, is_cut, has_stop)
