"""Tell the header of delimited text from its rows, and read the names and units in it."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, zip_longest

from spanwatch.errors import InputError
from spanwatch.records import cells
from spanwatch.records.record import Column
from spanwatch.records.stamps import is_datum, time_unit
from spanwatch.records.time_columns import time_words
from spanwatch.settings.units import kind_of

_NAME_AND_UNIT = re.compile(r"(.+?)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\))")
_STAMP_UNIT = re.compile(r"[\[(]?(?:UTC|GMT|yyyy|dd[./]mm|mm/dd|hh:mm|mm:ss)", re.IGNORECASE)
_FORMULA_ESCAPES = ("'=", "'+", "'-", "'@")  # the quote keeps a spreadsheet from running the cell
_LONGEST_HEADING = 400  # characters, which bounds the work on an odd file
_TITLE_REACH = 3  # lines after a padded title within which the header comes
_PROPERTY = re.compile(  # the label of a row that says something about each channel
    r"\b(?:cal|calib\w*|factor|gf|gain|offset|zero|tare|balance|scale|slope|sensitivity|range|excitation|resistance"
    r"|serial|s/n|sensor|gau?ge|type|location|position|description|units?|rate|min\w*|max\w*|mean|average)\b",
    re.IGNORECASE,
)

Rows = Sequence[list[str]]


def is_unit(word: str) -> bool:
    """Tell whether `word` is the unit of a sensor or of a logger's input."""
    return bool(kind_of(word)) or word in ("V", "mV")


def heading(cell: str) -> Column:
    """Read a header's cell as a column. `a1 [g]` and `a1 (g)` give a name and a unit."""
    if cell.startswith(_FORMULA_ESCAPES):
        cell = cell[1:]
    found = _NAME_AND_UNIT.fullmatch(cell[:_LONGEST_HEADING])
    if not found:
        return Column(cell)
    unit = found[2] or found[3] or ""
    return Column(found[1], unit.strip())


def is_row(row: list[str], width: int, lead: int) -> bool:
    """Tell whether `row` is one of data, in a table whose rows have `lead` cells before their first number or time."""
    filled = [cell for cell in row[lead:] if not cells.is_missing(cell)]
    return len(row) == width and bool(filled) and is_datum(filled[0]) and (row[lead] != "" or lead == 0)


def end_of_first_file(rows: Rows) -> int:
    """Return the index of a header that comes after rows and has most of the names above them, or else the end."""
    names: set[str] = set()
    has_rows = False
    for index, row in enumerate(rows):
        filled = [cell for cell in row if not cells.is_missing(cell)]
        if len(filled) > 1 and all(map(cells.is_number, filled[1:])) and is_datum(filled[0]):
            has_rows = bool(names)
        elif len(filled) > 1 and not any(map(is_datum, filled)):
            if has_rows and len(names.intersection(filled)) > max(len(filled) / 2, 1):
                return index
            if not has_rows:
                names.update(filled)
    return len(rows)


def first_row(rows: Rows, width: int, lead: int) -> int:
    """Return the index of the first row of data. One that is damaged counts, so that it is reported."""
    starts = [i for i, row in enumerate(rows) if is_row(row, width, lead) and not _is_padded_title(rows, i)]
    first = _past_other_tables(rows, starts, width) if starts else len(rows) - 1
    while first and len(rows[first - 1]) > 1 and all(map(is_datum, rows[first - 1])):
        first -= 1  # a row of another width is a fault to report, not a title to skip
    top = first
    while top and _label(rows[top - 1], width):
        top -= 1
    if not top or not _is_words(rows[top - 1], width):
        return first
    # Under the header, rows of calibration are passed over. Their label stands where the data has a number.
    while top < len(rows) - 1 and _PROPERTY.search(_label(rows[top], width)):
        cell = rows[top].index(_label(rows[top], width))
        if not any(is_datum(row[cell]) for row in rows[top:] if len(row) == width):
            break
        top += 1
    return top if top >= first or _label(rows[top], width) else first


def first_without_values(rows: Rows, first: int, width: int) -> int:
    """Return the index of the first of the rows just above `first` that say NaN, or the like, for every channel."""
    top = first
    for i in range(first - 1, -1, -1):
        if len(rows[i]) != width or not all(map(cells.is_missing, rows[i])):
            break
        if any(cell.strip("-") for cell in rows[i]):
            top = i
    return top


def _is_words(row: list[str], width: int) -> bool:
    """Tell whether `row` has the table's width, and words for most cells, as names and units do."""
    words = [cell for cell in row if cell]
    return len(row) == width and len(words) > width / 2 and not any(map(is_datum, row))


def _label(row: list[str], width: int) -> str:
    """Return the one word in a row of numbers, if there is one. Beside the time's name, numbers are channels' names."""
    words = [cell for cell in row if not cells.is_number(cell) and not cells.is_missing(cell)]
    is_labelled = len(row) == width and len(words) == 1 and any(map(cells.is_number, row))
    return words[0] if is_labelled and not is_datum(words[0]) and not _names_time(words) else ""


def _names_time(row: list[str]) -> bool:
    """Tell whether a cell of `row` is the name of a time column, and not its unit."""
    return any(time_words(heading(cell).name) and not time_unit(cell) for cell in row)


def _past_other_tables(rows: Rows, starts: Sequence[int], width: int) -> int:
    """Return the first of the `starts` that is not in a table above the header, such as one of events.

    Such a table has words where the last rows have numbers, or it lacks the time that the header below it names.
    """
    last_rows = [rows[i] for i in starts[len(starts) // 2 :]]
    counts = Counter(i for row in last_rows for i, cell in enumerate(row) if is_datum(cell))
    numeric = [i for i, count in counts.items() if count > len(last_rows) / 2]
    first = starts[0]
    for before, after in pairwise(starts):
        names = [row for row in rows[before + 1 : after] if _is_words(row, width)]
        if not names:
            continue
        table = [rows[i] for i in starts if first <= i <= before]
        has_words = all(any(row[i] and not _is_value(row[i]) for i in numeric) for row in table)
        own_names = next((row for row in reversed(rows[:first]) if _is_words(row, width)), [])
        is_other = own_names and not set(own_names) & set(names[-1]) and not any(map(_names_time, rows[:first]))
        if not has_words and not (is_other and any(map(_names_time, names))):
            break
        first = after
    return first


def _is_value(cell: str) -> bool:
    return is_datum(cell) or cells.is_missing(cell)


def _is_padded_title(rows: Rows, index: int) -> bool:
    """Tell whether this row is a title, such as a date, that a spreadsheet has padded. The header then follows it."""
    is_padded = len(rows[index]) > 1 and not any(rows[index][1:])
    following = next((row for row in rows[index + 1 : index + 1 + _TITLE_REACH] if any(row)), [])
    words_follow = bool(following) and following[0] != "" and not is_datum(following[0])
    return is_padded and words_follow


def find_headings(lines: Sequence[str], separator: str | None, width: int, data: Rows) -> list[Column]:
    """Return the names and units in the `lines` above the data, or none if there is no header."""
    used = max((i + 1 for row in data for i, cell in enumerate(row) if cell), default=width)
    candidates = []
    for commented in (False, True):  # numpy, for one, writes its header as a comment
        for line in lines:
            row = cells.split(cells.uncommented(line) if commented else line, separator)
            is_ruler = re.fullmatch(r"[-=_+|:\s,;]+", line)
            if cells.is_comment(line, separator) == commented and any(row) and not is_ruler:
                candidates.append(row)
        if not commented and candidates and 1 < len(candidates[-1]) < used and separator:
            raise InputError(
                f"the header has {len(candidates[-1])} names and the rows have {used} cells; "
                "name every column, and do not use the separator as a decimal mark"
            )
        candidates = [row for row in candidates if len(row) >= used and (separator or len(row) == width)]
        if candidates:
            break
    else:
        return []
    index = _names_row(candidates, used)
    names = candidates[index]
    units = next((row for row in candidates[index + 1 :] if is_unit_row(row, names)), None)
    if units is None:
        return [heading(cell) for cell in names]
    return [_with_unit(name, cell) for name, cell in zip_longest(names, units, fillvalue="")]


def _names_row(candidates: Rows, used: int) -> int:
    """Return the index of the names among the rows of a header: the last that gives no units or other properties."""
    for index in range(len(candidates) - 1, 0, -1):
        row = candidates[index]
        above = [names for names in candidates[:index] if _is_words(names[:used], used)]
        is_under_time = any(_names_time(names) and all(names[:used]) for names in above)
        is_calibration = above and _PROPERTY.search(_label(row, len(row)))
        is_property = is_calibration or (is_under_time and _PROPERTY.search(row[0]))
        has_repeats = len(set(row[:used])) < used
        is_under_units = any(is_unit_row(units, names) for names, units in pairwise(candidates[:index]))
        is_note = is_under_time and (has_repeats or is_under_units or any(map(is_datum, row)))
        gives_units = any(is_unit_row(row, names) for names in (candidates[index - 1], *above[-1:]))
        if not gives_units and (_names_time(row) or not (is_property or is_note)):
            return index
    return 0


def is_unit_row(row: list[str], names: list[str]) -> bool:
    """Tell whether `row` gives units for the `names` above it.

    Most of its cells are then known units or in brackets, or it says so, or it has a unit of time under the time.
    """
    filled = [cell for cell in row if cell]
    named = [name for name in names if name]
    units = [cell for cell in filled if cell != cell.strip("[]()") and cell[0] in "[("]
    units += [cell for cell in filled if cell == "-" or is_unit(cell) or time_unit(cell)]
    is_under_time = any(
        (time_unit(cell) or _STAMP_UNIT.match(cell)) and _names_time([name])
        for cell, name in zip(row, names, strict=False)
    )
    says_so = row[0].lower().rstrip(":") in ("unit", "units")
    return len(named) >= len(filled) and (len(units) > len(filled) / 2 or is_under_time or says_so)


def _with_unit(name: str, cell: str) -> Column:
    column = heading(name)
    unit = cell.strip("[]()")
    return column if unit in ("", "-", column.unit) else Column(name, unit)
