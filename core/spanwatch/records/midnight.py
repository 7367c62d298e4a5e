"""Files whose times of day have no date, and pass midnight from one file to the next."""

import logging
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from spanwatch.errors import InputError
from spanwatch.records.file_clocks import end_of, moved
from spanwatch.records.layout import detect_layout
from spanwatch.records.many_files import natural_order
from spanwatch.records.neighbours import first_lines
from spanwatch.records.record import ReadOptions, Record

_log = logging.getLogger(__name__)

_HEAD_LINES = 1000  # within which the data begin


def past_midnight(records: Sequence[Record], options: ReadOptions) -> list[Record]:
    """Let times that start again each day, or each hour, run on through the files in order of name."""
    named = sorted(records, key=lambda record: natural_order(record.path))
    steps_back = any(later.start < earlier.start for earlier, later in pairwise(named))
    if not steps_back or any(record.absolute for record in records):
        return list(records)
    wraps = {_wrap_of(record.path, options) for record in named}
    wrap = wraps.pop()
    if not wrap or wraps:
        return list(records)
    placed = [named[0]]
    turns = 0
    for record in named[1:]:
        before = placed[-1]
        turns = max(turns, round((end_of(before) - record.start) / wrap))
        start = record.start + turns * wrap
        if start < before.start:
            raise InputError(
                f"{record.path}: has no dates, and its times lie before those of {before.path}, so their order is "
                "unknown; name the files in order of time, or take them one at a time"
            )
        placed.append(moved(record, start))
    _log.warning(
        "%s to %s: their times have no date and start again, so they are taken to run on in order of name",
        named[0].path,
        named[-1].path,
    )
    return placed


def _wrap_of(path: Path, options: ReadOptions) -> int | None:
    """Give the ns after which the times of a text file start again, if they do."""
    try:
        clock = detect_layout(first_lines(path)[:_HEAD_LINES], options).clock
    except ValueError:
        return None
    return clock.wrap if clock else None
