"""Cut smoothed strain into windows, each of which has the vehicles that were on the deck together."""

from dataclasses import dataclass

import numpy as np

from spanwatch.numerics.arrays import Floats, Mask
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
        self._resumed = 0  # the first row after the last break
        self._goes_on = False  # the next window begins at the first row that is held

    @property
    def oldest_row(self) -> int:
        """The first row that a window can still have."""
        return self._rows.first

    def process(self, first: int, rows: Floats) -> list[Window]:
        """Take the rows from this one on, and give the windows that have ended."""
        ended = []
        if first != self._rows.end:
            ended = self.finish()
            self._resumed = first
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
        moves = np.zeros(len(rows), bool)
        changes = np.abs(rows[self._compared :] - rows[: -self._compared])
        moves[self._compared :] = (changes > _MOVING * self._least).any(axis=1)
        windows = []
        start = 0
        while True:
            moves[start : start + self._compared] = False  # what they are compared with may have been forgotten
            if not self._goes_on:
                moved = start + int(moves[start:].argmax()) if moves[start:].any() else len(rows)
                start = max(start, moved - self._compared - self._lead)
                if moved == len(rows):
                    break
                if held.first + start > self._resumed:  # just after a break, the deck need not be at rest
                    level = np.nan_to_num(rows[start])
                    self._standing = level if np.abs(level).max() > self._least else np.zeros(len(level))
            own = slice(start, start + self._longest)
            window = self._window(held.first + start, rows[own] - self._standing, moves[own], is_last)
            if window is None:
                break
            windows.append(window)
            self._goes_on = window.is_cut
            start += len(window.strain) - 2 * self.margin * window.is_cut
        held.forget_before(held.first + start)
        return windows

    def _window(self, first: int, strain: Floats, moves: Mask, is_last: bool) -> Window | None:
        """Give the window that begins with these rows, or None if it may go on beyond them."""
        numbers = np.arange(len(strain))
        is_loaded = np.nan_to_num(np.abs(strain)).max(axis=1) > self._least
        last_move = np.maximum.accumulate(np.where(moves, numbers, 0))
        # Under a long train the strain changes little, so a load has to be still for longer to count as standing.
        is_busy = moves | (is_loaded & (numbers - last_move <= self.margin))
        is_busy[: 2 * self.margin - self._quiet if self._goes_on else self._compared + self._lead + 1] = True
        last_busy = np.maximum.accumulate(np.where(is_busy, numbers, 0))
        is_over = numbers - last_busy >= self._quiet
        if not is_over.any() and len(strain) == self._longest:
            return Window(first, strain, is_cut=True, has_stop=False)
        if not is_over.any() and not is_last:
            return None
        stop = min(last_busy[is_over.argmax() if is_over.any() else -1] + self._lead + 1, len(strain))
        return Window(first, strain[:stop], is_cut=False, has_stop=bool(is_loaded[stop - 1]))
