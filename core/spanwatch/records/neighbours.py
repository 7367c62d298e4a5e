"""Open the files of one record, so that one which says too little for itself can go by its neighbours."""

import logging
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from spanwatch.errors import InputError
from spanwatch.records.files import line_chunks
from spanwatch.records.record import NoRowsError, RateNeededError, ReadOptions, Record

_log = logging.getLogger(__name__)

Opener = Callable[[Path, ReadOptions], Record]
Opened = dict[Path, Record | InputError]


def open_all(paths: Sequence[Path], open_file: Opener, options: ReadOptions) -> Opened:
    """Give the record of each file, or its fault. A file that has only the others' header is left out."""
    opened: Opened = {}
    for path in paths:
        try:
            opened[path] = open_file(path, options)
        except InputError as error:
            opened[path] = error
    records = {place: own for place, own in enumerate(opened.values()) if isinstance(own, Record)}
    for place, (path, fault) in enumerate(list(opened.items())):
        if isinstance(fault, Record) or not records:
            continue
        neighbour = records[min((abs(other - place), other) for other in records)[1]]
        if isinstance(fault, NoRowsError) and _ends_in_header_of(path, neighbour.path):
            _log.warning("%s: has a header but no rows, and is passed over", path)
            del opened[path]
        elif isinstance(fault, RateNeededError) and not options.rate:
            with suppress(InputError):
                record = open_file(path, replace(options, rate=neighbour.rate))
                if record.start:  # a rate alone does not place a file that has no times
                    opened[path] = record
    return opened


def first_lines(path: Path) -> list[str]:
    """Give the lines of the first chunk of a text file, or none if it cannot be read."""
    with suppress(InputError), closing(line_chunks(path)) as chunks:
        return next(chunks, [])
    return []


def _ends_in_header_of(path: Path, other: Path) -> bool:
    lines = [line for line in first_lines(path) if line.strip()]
    return bool(lines) and lines[-1] in first_lines(other)
