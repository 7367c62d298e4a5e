"""Several files, or a folder of them, as one record."""

import itertools
import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from spanwatch.errors import InputError
from spanwatch.grid import SECOND
from spanwatch.records.file_clocks import end_of, moved
from spanwatch.records.merging import Stream, overlaid
from spanwatch.records.neighbours import Opened
from spanwatch.records.record import RATE_TOLERANCE, Column, Record, Rows
from spanwatch.records.signatures import MINISEED

_log = logging.getLogger(__name__)

_NO_RECORDS = frozenset(
    [
        ".bak",
        ".db",
        ".docx",
        ".html",
        ".ini",
        ".jpeg",
        ".jpg",
        ".json",
        ".md",
        ".part",
        ".pdf",
        ".png",
        ".py",
        ".svg",
        ".tdms_index",
        ".tmp",
        ".toml",
        ".xml",
        ".yaml",
    ]
)

_SHORTEST_SLOW_STEP = 0.75  # of a slow channel's interval; its steps are rounded to whole rows

_Key = tuple[str, int]  # a column's name, and how many columns before it in its file have that name


def natural_order(path: Path) -> list[str]:
    """Return a key by which `run2` comes before `run10`."""
    return [part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", str(path))]


def folder_files(folder: Path) -> list[Path]:
    """Return the files in `folder` that may be records, in order of name. Folders within it are not searched."""
    try:
        files = [path for path in folder.iterdir() if path.is_file()]
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None
    shown = [path for path in files if not path.name.startswith((".", "~$"))]
    return sorted((path for path in shown if path.suffix.lower() not in _NO_RECORDS), key=natural_order)


def folder_records(folder: Path, opened: Opened) -> list[Record]:
    """Give the records among the `opened` files of `folder`.

    A file that cannot be read is passed over with a warning, unless its suffix shows that it belongs with the records.
    """
    records = []
    faults: dict[Path, str] = {}
    for path, outcome in opened.items():
        if isinstance(outcome, Record):
            records.append(outcome)
        elif path.is_file() and path.stat().st_size:
            faults[path] = str(outcome)
        else:
            _log.warning("%s: is empty, and is passed over", path)
    suffixes = {record.path.suffix.lower() for record in records}
    failed = Counter(path.suffix.lower() for path in faults)
    for path, fault in faults.items():
        if path.suffix.lower() in suffixes or failed[path.suffix.lower()] > len(records):
            raise InputError(fault)
    for fault in faults.values():
        _log.warning("%s; it is passed over", fault.partition("; ")[0])
    if not records:
        raise InputError(f"{folder}: holds no record; folders within it are not searched")
    return records


def joined(records: Sequence[Record], path: Path, given_rate: float | None) -> Record:
    """Make one record of several, which messages call `path`. `given_rate` is the user's, in Hz."""
    if len(records) == 1:
        return records[0]
    ordered = _in_order(records, given_rate)
    columns = _all_columns(ordered)
    keys = list(columns)
    rate = max(column.rate or 0 for column in columns.values())

    def read(wanted: Sequence[int]) -> Iterator[Rows]:
        wanted_keys = [keys[i] for i in wanted]
        streams = [
            Stream(str(record.path), record.start, partial(_read_by_name, record, wanted_keys))
            for record in ordered
            if not wanted_keys or not set(wanted_keys).isdisjoint(_keys(record))
        ]
        return overlaid(streams, round(SECOND / rate / 2))

    described = tuple(
        replace(column, rate=None) if _is_same_rate(column.rate or rate, rate) else column
        for column in columns.values()
    )
    formats = " and ".join(dict.fromkeys(record.format for record in ordered))
    first = ordered[0]
    return Record(path, f"{formats}, {len(ordered)} files", described, rate, first.start, first.absolute, read)


def _is_same_rate(one: float, other: float) -> bool:
    return abs(one / other - 1) <= RATE_TOLERANCE


def _in_order(records: Sequence[Record], given_rate: float | None) -> list[Record]:
    """Put `records` in order of time. Those that each count from their own start keep the order that they have."""
    dated = [record for record in records if record.absolute]
    undated = [record for record in records if not record.absolute]
    if dated and undated:
        raise InputError(f"{undated[0].path}: has no dates, unlike {dated[0].path}, so they cannot be put in order")
    ordered = sorted(records, key=lambda record: record.start)
    if dated:
        return ordered
    for earlier, later in itertools.pairwise(ordered):
        if later.start - earlier.start < SECOND / earlier.rate / 2:
            if not given_rate:
                raise InputError(
                    f"{later.path}: its times begin where those of {earlier.path} do, so the time between the files "
                    "is unknown; take them one at a time, or give --rate HZ if each follows the last without a pause"
                )
            return _end_to_end(records)
    if [record.path for record in ordered] not in (
        [record.path for record in records],
        sorted((record.path for record in records), key=natural_order),
    ):
        _log.warning("%s: is taken first, as the files have no dates and its times are the lowest", ordered[0].path)
    return ordered


def _end_to_end(records: Sequence[Record]) -> list[Record]:
    """Move each record's times so that it follows the one before. That takes a pass through each."""
    _log.warning(
        "%s to %s: nothing says when these files begin, so they are joined in this order, as if without a pause",
        records[0].path,
        records[-1].path,
    )
    placed = [records[0]]
    for record in records[1:]:
        placed.append(moved(record, end_of(placed[-1])))
    return placed


def _keys(record: Record) -> list[_Key]:
    seen: Counter[str] = Counter()
    keys = []
    for column in record.columns:
        keys.append((column.name, seen[column.name]))
        seen[column.name] += 1
    return keys


def _all_columns(records: Sequence[Record]) -> dict[_Key, Column]:
    """Return every channel of `records`, with its rate filled in. Raise InputError if they do not belong together."""
    columns: dict[_Key, Column] = {}
    origins: dict[_Key, Path] = {}
    slow: dict[_Key, Column] = {}
    for record in records:
        for key, own in zip(_keys(record), record.columns, strict=True):
            if own.rate and not _is_same_rate(own.rate, record.rate):
                slow.setdefault(key, own)
    for record in records:
        for index, key in enumerate(_keys(record)):
            own = record.columns[index]
            if not own.rate and key in slow and _is_as_sparse(record, index, slow[key].rate or record.rate):
                own = replace(slow[key], unit=own.unit)
            rate = own.rate or record.rate
            known = columns.setdefault(key, replace(own, rate=rate))
            origin = origins.setdefault(key, record.path)
            if own.unit != known.unit:
                raise InputError(
                    f"{record.path}: has {own.title!r} where {origin} has {known.title!r}; "
                    "files of one record must have the same units"
                )
            if not _is_same_rate(rate, known.rate or rate):
                raise InputError(
                    f"{record.path}: has {own.name!r} at {rate:g} Hz where {origin} has it at {known.rate:g} Hz; "
                    "files of one record must have the same rates"
                )
    if not all(record.format.startswith(MINISEED) for record in records):  # which often has a file for each channel
        _check_same_channels(records, list(columns))
    return columns


def _is_as_sparse(record: Record, column: int, rate: float) -> bool:
    """Tell whether the values in this column, which may be few or none, come no faster than at `rate` Hz."""
    sampled = np.empty(0, np.int64)
    for times, values in record.read([column]):
        sampled = np.concatenate([sampled[-1:], times[~np.isnan(values[:, 0])]])
        if (np.diff(sampled) < _SHORTEST_SLOW_STEP * SECOND / rate).any():
            return False
    return True


def _check_same_channels(records: Sequence[Record], keys: Sequence[_Key]) -> None:
    """Refuse a file that shares no channel with the first, and warn of the first that lacks one."""
    first_keys = set(_keys(records[0]))
    for record in records:
        if first_keys.isdisjoint(_keys(record)):
            raise InputError(
                f"{record.path}: has no channel in common with {records[0].path}; leave out the one that is a stray"
            )
    lacking = [record for record in records if len(record.columns) < len(keys)]
    if lacking:
        own = _keys(lacking[0])
        names = ", ".join(repr(key[0]) for key in keys if key not in own)
        count = f"{len(lacking)} of {len(records)} files"
        _log.warning("%s: lacks %s; a channel is missing where a file lacks it (%s)", lacking[0].path, names, count)


def _read_by_name(record: Record, wanted: Sequence[_Key]) -> Iterator[Rows]:
    """Yield the `wanted` channels of `record`, with NaN for those that it lacks."""
    own = {key: index for index, key in enumerate(_keys(record))}
    present = [position for position, key in enumerate(wanted) if key in own]
    for times, values in record.read([own[wanted[position]] for position in present]):
        placed = np.full((len(times), len(wanted)), np.nan)
        placed[:, present] = values
        yield times, placed
