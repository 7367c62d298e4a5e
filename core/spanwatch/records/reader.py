"""The one way in for record files."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from itertools import chain
from pathlib import Path

from spanwatch.errors import InputError
from spanwatch.records import signatures
from spanwatch.records.binary.waveforms import waveform_record
from spanwatch.records.file_clocks import continued
from spanwatch.records.files import WORKBOOK, is_workbook, open_bytes
from spanwatch.records.libraries import library_errors
from spanwatch.records.many_files import folder_files, folder_records, joined
from spanwatch.records.midnight import past_midnight
from spanwatch.records.neighbours import open_all
from spanwatch.records.record import RateNeededError, ReadOptions, Record
from spanwatch.records.repeated_hour import with_passes
from spanwatch.records.repeated_warnings import UnevenOnce
from spanwatch.records.text import open_text
from spanwatch.records.windaq import LARGEST_HEADER, is_windaq
from spanwatch.records.windaq_file import windaq_record

_log = logging.getLogger(__name__)

_TEXT_BYTES = 512  # at a file's start, which must be text; a logger may leave rubbish after its last row
_MODULES = {
    signatures.TDMS: "tdms",
    signatures.MINISEED: "miniseed",
    signatures.MATLAB: "matlab",
    signatures.UFF: "uff",
}


def open_record(paths: Path | Sequence[Path], options: ReadOptions | None = None) -> Record:
    """Open a file, a folder or several of either as one record, and read as much as it takes to describe it."""
    options = options or ReadOptions()
    given = [paths] if isinstance(paths, Path) else list(paths)
    if not given:
        raise InputError("give one record file or more")
    name = given[0] if len(given) == 1 else Path(f"{given[0]} and {len(given) - 1} more")
    once = UnevenOnce()
    with once.applied():
        records = past_midnight(_records(given, options), options)
        records = continued(records, partial(_needs_rate, options=options))
        record = joined(records, name, options.rate)
    return record if len(records) == 1 else replace(record, read=partial(once.read, record))


def _records(given: Sequence[Path], options: ReadOptions) -> list[Record]:
    """Give the record of each file that is `given`, or lies in a folder that is, once."""
    files = {path: folder_files(path) if path.is_dir() else [path] for path in given}
    opened = open_all(list(dict.fromkeys(chain(*files.values()))), _open_file, options)
    opened = with_passes(opened, _open_file, options)
    records: dict[Path, Record] = {}
    for path, members in files.items():
        own = {member: opened[member] for member in members if member in opened}
        for outcome in folder_records(path, own) if path.is_dir() else list(own.values()):
            if isinstance(outcome, InputError):
                raise outcome
            records.setdefault(outcome.path.resolve(), outcome)
    return list(records.values())


def _needs_rate(record: Record, options: ReadOptions) -> bool:
    """Tell whether the file of `record` cannot be opened unless its rate is given."""
    try:
        _open_file(record.path, replace(options, rate=None))
    except InputError as error:
        return isinstance(error, RateNeededError)
    return False


def _open_file(path: Path, options: ReadOptions) -> Record:
    """Tell a file's format from its content, and describe it."""
    if is_workbook(path):
        return _workbook_record(path, options)
    with open_bytes(path) as file:
        head = file.read(LARGEST_HEADER)
    advice = signatures.export_advice(head)
    if advice:
        raise InputError(f"{path}: {advice}")
    format_ = signatures.readable_format(head)
    if format_:
        with library_errors(path, format_):
            module = import_module(f"spanwatch.records.binary.{_MODULES[format_]}")
        return waveform_record(path, format_, module.open_contents, options)
    if is_windaq(head):
        return windaq_record(path, options.rate)
    advice = signatures.binary_advice(head[:_TEXT_BYTES])
    if advice:
        raise InputError(f"{path}: {advice}")
    try:
        return open_text(path, options)
    except InputError:
        advice = signatures.binary_advice(head)  # it may be binary after a header of text
        if advice:
            raise InputError(f"{path}: {advice}") from None
        raise


def _workbook_record(path: Path, options: ReadOptions) -> Record:
    with library_errors(path, WORKBOOK):
        from spanwatch.records.binary.workbook import sheet_names

        name, *others = sheet_names(path)
    if others:
        _log.warning("%s: the sheet %r is read, and not %s", path, name, ", ".join(map(repr, others)))
    return replace(open_text(path, options), format=f"{WORKBOOK} workbook")
