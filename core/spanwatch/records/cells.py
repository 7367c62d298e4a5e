"""Cells of delimited text: splitting a line, and reading numbers."""

import csv
import math
import re
from collections.abc import Iterable, Iterator

_MISSING = frozenset(
    {"", "nan", "+nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-", "--", "inf", "+inf", "-inf"}
)
_NUMBER = {  # by the decimal marks that it may have
    marks: re.compile(rf"[+−-]?(?:\d+(?:[{marks}]\d*)?|[{marks}]\d+)(?:[eE][+−-]?\d+)?", re.ASCII)
    for marks in (".", ",", ".,")
}
_SPACED = re.compile(r'"[^"]*"|\S+(?:\s+(?:\[[^\]]*\]|\([^)]*\)))?')  # a unit in brackets stays with its name
QUOTED_LENGTH = 40  # characters of a cell that a message shows
_INVISIBLE = " \t\u00a0\u200b\ufeff\x00\x1a"
_COMMENT_MARKS = ("#", "%", "//")
_SPREADSHEET_ERROR = re.compile(r"#(?:N|[A-Z/0]+!)")  # #N/A, #DIV/0!
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*$')
_LIKE_A_ROW = re.compile(r'"?[+-]?\d[\d.,:/ TZ+-]{0,40}"?[,;\t|] *"?[+-]?\.?\d')
_LONGEST_QUOTE = 50  # lines that a quoted cell may go on for; beyond them its quote is taken for a stray one


def split(line: str, separator: str | None) -> list[str]:
    """Return the cells of `line`, trimmed and unquoted. With no separator, any run of white space separates."""
    if separator is None:
        cells = [cell.strip('"') for cell in _SPACED.findall(line)]
    elif '"' in line:
        cells = next(csv.reader([line.replace("\0", "")], delimiter=separator, skipinitialspace=True), [])
    else:
        cells = line.split(separator)
    return [cell.strip(_INVISIBLE) for cell in cells]


def is_missing(cell: str) -> bool:
    """Tell whether `cell` is empty, or holds one of the words that stand for no value."""
    return cell.lower() in _MISSING


def is_number(cell: str, decimal: str = ".,") -> bool:
    """Tell whether `cell` is a number with one of the given decimal marks."""
    return _NUMBER[decimal].fullmatch(cell) is not None


def plain(cell: str, decimal: str) -> str:
    """Return the number in `cell`, spelt as Python reads it. Raise ValueError if it is none."""
    if not is_number(cell, decimal):
        hint = f" with {decimal!r} as its only mark" if re.fullmatch(r"[\d.,' \u00a0\u202f+-]+", cell) else ""
        raise ValueError(f"{cell[:QUOTED_LENGTH]!r} is not a number{hint}; correct it, or leave the cell empty")
    return cell.replace("−", "-").replace(",", ".")


def number(cell: str, decimal: str) -> float:
    """Return the value of `cell`, or NaN if it is missing. Raise ValueError if it is no number."""
    return math.nan if is_missing(cell) else float(plain(cell, decimal))


def is_comment(line: str, separator: str | None) -> bool:
    """Tell whether `line` begins with a comment mark.

    A spreadsheet's error, such as #N/A, is no comment. Nor is a row that begins with an empty cell and a semicolon.
    """
    if line.startswith(";"):
        text = line[1:].strip()
        is_remark = line.startswith("; ") and ";" not in text and text[:1].isalpha() and not is_missing(text)
        return separator != ";" or is_remark
    line = line.lstrip(' "')
    return line.startswith(_COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(line)


def uncommented(line: str) -> str:
    """Return a comment line without its mark."""
    return line.lstrip("#%/; ")


def join_quoted(chunks: Iterable[list[str]]) -> Iterator[list[str]]:
    """Yield the `chunks` of lines, with each quoted cell that holds line breaks put on its first line.

    Its other lines become blank, so that all keep their numbers.
    """
    held: list[str] = []
    for chunk in chunks:
        lines = held + chunk
        held = []
        for start in [i for i, line in enumerate(lines) if '"' in line and line.count('"') % 2]:
            if lines[start].count('"') % 2 == 0 or not _OPEN_QUOTE.search(lines[start]):
                continue
            following = lines[start + 1 : start + 1 + _LONGEST_QUOTE]
            count = next((i for i, line in enumerate(following, 1) if line.count('"') % 2), 0)
            if not count and len(following) < _LONGEST_QUOTE:
                held = lines[start:]
                lines = lines[:start]
                break
            if not any(map(_LIKE_A_ROW.match, following[:count])):  # two stray quotes must not swallow rows
                lines[start : start + 1 + count] = [" ".join(lines[start : start + 1 + count]), *[""] * count]
        yield lines
    yield held
