"""Put the stamps of a text record's rows in order: across midnight, past a wild one, and through an overlap."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spanwatch.errors import InputError
from spanwatch.grid import SECOND
from spanwatch.numerics.arrays import Floats, Integers, Mask

_log = logging.getLogger(__name__)

# A first or last row that is further than both of these from the next is left out.
_LONE_TIME = 3600 * SECOND
_LONE_STEPS = 1000
_NEIGHBOURS = 3  # rows to each side by which a stamp is judged
_KEPT_BLOCKS = 2  # the last ones, with which an overlap is compared


@dataclass(frozen=True, eq=False)
class Stamped:
    """These are rows with their line numbers from 1, and their stamps in ns."""

    lines: Integers
    stamps: Integers
    values: Floats  # shape (rows, columns)

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: slice | Mask) -> "Stamped":
        return Stamped(self.lines[rows], self.stamps[rows], self.values[rows])


def joined(blocks: Sequence[Stamped]) -> Stamped:
    lines = np.concatenate([block.lines for block in blocks])
    stamps = np.concatenate([block.stamps for block in blocks])
    return Stamped(lines, stamps, np.concatenate([block.values for block in blocks]))


def not_rising(path: Path, line: int, step: int) -> InputError:
    """Word the fault of a line whose time is `step` ns after the one before."""
    return InputError(
        f"{path}: line {line}: the time does not rise ({step / SECOND:+g} s); "
        "sort the rows, or cut the record in two where its clock was set back"
    )


def unwrapped(blocks: Iterable[Stamped], wrap: int) -> Iterator[Stamped]:
    """Let stamps run on that start again every `wrap` ns, as times of day do."""
    last = None
    for block in blocks:
        steps = np.diff(block.stamps, prepend=block.stamps[0] if last is None else last % wrap)
        turns = np.cumsum(steps < -wrap // 2) + (last or 0) // wrap
        stamps = block.stamps + turns * wrap
        last = int(stamps[-1])
        yield Stamped(block.lines, stamps, block.values)


def without_wild_stamps(blocks: Iterable[Stamped], path: Path) -> Iterator[Stamped]:
    """Time a row by its neighbours if its stamp alone is out of order, and leave out a lone row at either end."""
    held: Stamped | None = None  # the last rows, of which the first `given` have been given
    given = 0
    for block in blocks:
        held = joined([held, block] if held else [block])
        if len(held) <= 2 * _NEIGHBOURS:
            continue
        if not given and _is_lone(held[: _NEIGHBOURS + 1], 0, path):
            held = held[1:]
        ready = len(held) - _NEIGHBOURS
        _mend(held, range(given, ready), path)
        if ready > given:
            yield held[given:ready]
        held = held[ready - _NEIGHBOURS :]
        given = _NEIGHBOURS
    if held:
        if given and _is_lone(held[-_NEIGHBOURS - 1 :], -1, path):
            held = held[:-1]
        _mend(held, range(given, len(held) - 1), path)
        yield held[given:]


def _is_lone(rows: Stamped, end: int, path: Path) -> bool:
    """Tell whether the first (0) or the last (-1) of these rows lies far from the others, and warn if it does."""
    steps = np.diff(rows.stamps).tolist()
    own = abs(steps.pop(end))
    is_lone = own > max(_LONE_TIME, _LONE_STEPS * max(steps)) and min(steps) >= 0
    if is_lone:
        _log.warning(
            "%s: line %d: its time is %g s from the others; it is left out", path, rows.lines[end], own / SECOND
        )
    return bool(is_lone)


def _mend(rows: Stamped, judged: range, path: Path) -> None:
    """Give each wild stamp among the `judged` rows the time between its neighbours, in place.

    Raise InputError if they do not leave room for just that row. Whatever else goes back is left as it is.
    """
    stamps = rows.stamps
    for after in (np.flatnonzero(np.diff(stamps) < 0) + 1).tolist():
        wild = [row for row in (after - 1, after) if row in judged and _stands_alone(stamps, row)]
        if not wild or stamps[after] >= stamps[after - 1] or _repeats_earlier(rows, after):
            continue
        near = np.median(stamps[max(after - _NEIGHBOURS, 0) : after + _NEIGHBOURS])
        row = wild[int(np.abs(stamps[wild] - near).argmax())]
        off = (stamps[row] - stamps[row - 1 if row else 1]) / SECOND
        said = f"{path}: line {rows.lines[row]}: its time is {off:+g} s from those around it"
        around = np.diff(np.delete(stamps, row)[max(row - _NEIGHBOURS, 0) : row + _NEIGHBOURS])
        room = stamps[row + 1] - stamps[row - 1]
        usual = np.median(around) if len(around) else 0
        if not row or (usual and round(room / usual) != 2):
            raise InputError(f"{said}; correct it, or remove the row")
        _log.warning("%s; the row is timed by them", said)
        stamps[row] = stamps[row - 1] + (room // 2 if usual else 0)


def _repeats_earlier(rows: Stamped, row: int) -> bool:
    return next(_keys(rows[row : row + 1])) in set(_keys(rows[max(row - _NEIGHBOURS, 0) : row]))


def _stands_alone(stamps: Integers, row: int) -> bool:
    """Tell whether the stamps around this row are in order without it."""
    around = np.concatenate([stamps[max(row - 1, 0) : row], stamps[row + 1 : row + _NEIGHBOURS]])
    return bool((np.diff(around) >= 0).all())


def without_overlaps(blocks: Iterable[Stamped], path: Path) -> Iterator[Stamped]:
    """Pass over rows that go back and repeat earlier ones, as where two downloads were joined.

    Raise InputError if time goes back to other values.
    """
    recent: deque[Stamped] = deque(maxlen=_KEPT_BLOCKS)
    overlap: _Overlap | None = None
    for block in blocks:
        while block:
            if overlap:
                block = overlap.skip(block)
                if not block:
                    break
                overlap.check()
                overlap = None
            last = recent[-1].stamps[-1] if recent else block.stamps[0]
            steps = np.diff(block.stamps, prepend=last)
            count = int(np.argmax(steps < 0)) if steps.min() < 0 else len(block)
            if count:
                recent.append(block[:count])
                yield block[:count]
            if count < len(block):
                overlap = _Overlap(joined(recent), not_rising(path, int(block.lines[count]), int(steps[count])))
            block = block[count:]
    if overlap:
        overlap.check()


class _Overlap:
    """This follows rows that go back, and raises `fault` unless they repeat the `earlier` ones."""

    def __init__(self, earlier: Stamped, fault: InputError) -> None:
        self._stamps = earlier.stamps
        self._rows = set(_keys(earlier))
        self._fault = fault
        self._has_matched = False

    def skip(self, block: Stamped) -> Stamped:
        """Give the rows of `block` from the first that is new."""
        # Rows with the oldest stamp that is kept may have had others before them.
        is_comparable = np.isin(block.stamps, self._stamps) & (block.stamps > self._stamps[0])
        for row, key in enumerate(_keys(block)):
            if key in self._rows:
                self._has_matched = True
            elif block.stamps[row] >= self._stamps[-1]:
                return block[row:]
            elif is_comparable[row]:
                raise self._fault
        return block[:0]

    def check(self) -> None:
        if not self._has_matched:
            raise self._fault


def _keys(rows: Stamped) -> Iterator[tuple[int, bytes]]:
    return zip(rows.stamps.tolist(), map(np.ndarray.tobytes, rows.values), strict=True)


def is_repeat(rows: Stamped, before: Stamped | None = None) -> Mask:
    """Mark the rows that equal the one before in stamp and values. `before` has the rows that came earlier."""
    both = joined([before[-1:], rows]) if before else rows
    repeats = np.flatnonzero(np.diff(both.stamps) == 0) + 1
    later = both.values[repeats]
    earlier = both.values[repeats - 1]
    marks = np.zeros(len(both), bool)
    marks[repeats] = ((later == earlier) | (np.isnan(later) & np.isnan(earlier))).all(axis=1)
    return marks[len(both) - len(rows) :]
