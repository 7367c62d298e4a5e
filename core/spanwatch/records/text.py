"""The one way in for records that are text."""

import logging
import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

from spanwatch.errors import InputError
from spanwatch.records import cells
from spanwatch.records.clocks import merged, split_by_clock, with_slow_columns
from spanwatch.records.delimited import text_record
from spanwatch.records.files import line_chunks
from spanwatch.records.layout import Layout, detect_layout
from spanwatch.records.makers import makers_layouts
from spanwatch.records.peer import peer_record
from spanwatch.records.record import RATE_TOLERANCE, ReadOptions, Record, RepeatedHourError
from spanwatch.records.rows import RowParser
from spanwatch.records.zones import offsets_around

_log = logging.getLogger(__name__)

_HEAD_LINES = 1000  # within which the data must begin
_HEAD_CHARACTERS = 2**20  # after which no more lines are read to tell the layout
_GARBLED = re.compile(r"[À-ÿ]{4}|\ufffd")  # another code page, read as Windows-1252


def open_text(path: Path, options: ReadOptions) -> Record:
    """Tell the kind of text at `path` from its first lines, and read as much as it takes to describe the record."""
    head = _head(path)
    record = peer_record(path, head, options.rate)
    if record:
        return record
    try:
        layouts = makers_layouts(head, options)
        if not layouts:
            layout = detect_layout(head, options)
            layouts = split_by_clock(layout, _first_rows(head, layout), options)
    except ValueError as error:
        kind = type(error) if isinstance(error, InputError) else InputError
        raise kind(f"{path}: {error}") from None
    garbled = [column.name for layout in layouts for column in layout.columns.values() if _GARBLED.search(column.name)]
    if garbled:
        _log.warning("%s: the name %r seems to be in another encoding; save the file as UTF-8", path, garbled[0])
    layouts = [_with_pass(path, layout, layout.zone) if layout.zone else layout for layout in layouts]
    if len(layouts) == 1:
        return with_slow_columns(text_record(path, layouts[0], options.rate), layouts[0], _first_rows(head, layouts[0]))
    record = merged([text_record(path, own, None) for own in layouts], [list(own.columns) for own in layouts])
    if options.rate and abs(options.rate / record.rate - 1) > RATE_TOLERANCE:
        raise InputError(
            f"{path}: its fastest times give {record.rate:g} Hz, not {options.rate:g} Hz; leave out --rate"
        )
    return record


def _head(path: Path) -> list[str]:
    head: list[str] = []
    with closing(line_chunks(path)) as chunks:
        for lines in cells.join_quoted(chunks):
            head = head + lines[:_HEAD_LINES]
            if len(head) >= _HEAD_LINES or sum(map(len, head)) > _HEAD_CHARACTERS:
                break
    head = head[:_HEAD_LINES]
    while head and not head[-1].strip(" \t,;\0"):
        head.pop()
    return head


def _first_rows(head: Sequence[str], layout: Layout) -> list[list[str]]:
    lines = head[layout.first_line :]
    return [cells.split(line, layout.separator) for line in lines if not cells.is_comment(line, layout.separator)]


def _with_pass(path: Path, layout: Layout, zone: tzinfo) -> Layout:
    """Settle which pass is meant, if the record starts in the hour that comes twice when summer time ends.

    It is the first if the times step back within that hour, and the second if they run on out of it.
    """
    last = None
    for _, walls, _ in RowParser(path, replace(layout, zone=None), []):
        for wall in walls.tolist():
            before, after = offsets_around(wall, zone)
            if before <= after:
                return replace(layout, starts_in_second_pass=last is not None)
            if last is not None and last - wall >= (before - after) / 2:
                return layout
            last = wall
    if last is None:
        return layout
    raise RepeatedHourError(
        f"{path}: all its times lie in an hour that comes twice in {zone}; give their offset as --zone"
    )
