"""Excel workbooks, through openpyxl. A sheet becomes lines of text, so that its header and times are told alike."""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from openpyxl import load_workbook
from openpyxl.styles.numbers import is_date_format, is_timedelta_format

from spanwatch.errors import InputError
from spanwatch.records import cells

_ROWS_JUDGED = 1000  # of each sheet, to find the one with the record and its columns
_ROWS_AT_ONCE = 2000
_RIVAL_SHARE = 0.5  # of the fullest sheet's rows of numbers; a sheet with as many may be the record too
_DAY = 86_400 * 10**6  # µs
_DATE_ROUNDING = 5  # µs; a date that is stored with 15 digits may be off by this much
_LONGEST_DURATION = 366  # days; a smaller serial number is a time with no date


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with path.open("rb") as file, closing(load_workbook(file, read_only=True, data_only=True)) as opened:
        book: Any = opened
        book._date_formats = set()  # dates then stay numbers; openpyxl would round them to milliseconds
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers state too few rows, and the rest would be lost
        yield book


def _has_number(row: list[str]) -> bool:
    return any(map(cells.is_number, row))


def _sheets(book: Any) -> list[tuple[Any, list[list[str]]]]:
    """Return the sheets that hold numbers, with their first rows. The one with the record comes first."""
    heads = [(sheet, list(islice(_rows(sheet, book.epoch), _ROWS_JUDGED))) for sheet in book.worksheets]
    counts = {sheet.title: sum(map(_has_number, head)) for sheet, head in heads}
    filled = sorted((pair for pair in heads if counts[pair[0].title]), key=lambda pair: -counts[pair[0].title])
    if not filled:
        raise InputError("no sheet holds numbers; if they come from formulas, open it in Excel and save it")
    least = _RIVAL_SHARE * counts[filled[0][0].title]
    rivals = [repr(sheet.title) for sheet, _ in filled if counts[sheet.title] >= least]
    if len(rivals) > 1:
        raise InputError(f"the sheets {', '.join(rivals)} all hold tables; save the one that is wanted as CSV")
    return filled


def sheet_names(path: Path) -> list[str]:
    """Return the names of the sheets that hold numbers. The first is the one that is read."""
    with _opened(path) as book:
        return [sheet.title for sheet, _ in _sheets(book)]


def sheet_lines(path: Path) -> Iterator[list[str]]:
    """Yield the record's sheet as lines with tabs between the cells, one for each row, some thousands at a time."""
    with _opened(path) as book:
        sheet, head = _sheets(book)[0]
        width = max(map(len, head))
        blank = {i for i in range(width) if not any(row[i] for row in head if i < len(row))}
        rows = _rows(sheet, book.epoch)
        while True:
            lines = [_line(row, width, blank) for row in islice(rows, _ROWS_AT_ONCE)]
            if not lines:
                break
            yield lines
    yield [""]


def _line(row: list[str], width: int, blank: set[int]) -> str:
    """Join a row's cells, without the `blank` columns that make a margin or a space between tables."""
    padded = row + [""] * (width - len(row))
    for i in blank:
        if cells.is_number(padded[i]):
            raise InputError(f"column {i + 1} has no name, and numbers only after row {_ROWS_JUDGED}; give it a name")
    return "\t".join(cell for i, cell in enumerate(padded) if i not in blank)


def _rows(sheet: Any, epoch: datetime) -> Iterator[list[str]]:
    """Yield each row's cells as text, without the empty ones at its end."""
    for row in sheet.iter_rows():
        texts = [_text(cell, epoch) for cell in row]
        while texts and not texts[-1]:
            texts.pop()
        yield texts


@lru_cache(256)
def _is_time(number_format: str) -> bool:
    return is_date_format(number_format)


def _text(cell: Any, epoch: datetime) -> str:
    value = cell.value
    if value is None:
        return ""
    if type(value) in (int, float):
        return _time_text(value, cell.number_format, epoch) if _is_time(cell.number_format) else repr(value)
    text = re.sub(r"[\t\r\n]+", " ", str(value)).strip()
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def _time_text(days: float, number_format: str, epoch: datetime) -> str:
    """Write a serial date or time in full, however little of it the cell shows."""
    microseconds = round(days * _DAY)
    if days >= _LONGEST_DURATION and abs(microseconds - round(microseconds, -3)) <= _DATE_ROUNDING:
        microseconds = round(microseconds, -3)
    if days < 0:
        return repr(days)
    moment = epoch + timedelta(microseconds=microseconds)
    if days >= _LONGEST_DURATION:
        is_date = not microseconds % _DAY and not re.search("[hs]", number_format, re.IGNORECASE)
        return moment.date().isoformat() if is_date else moment.isoformat(" ")
    hours = microseconds * 24 // _DAY if is_timedelta_format(number_format) else moment.hour
    return f"{hours:02}{moment.time().isoformat()[2:]}"
