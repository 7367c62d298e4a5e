"""Lines between the rows of a text record: faults, or the header of a file that was joined on."""

from collections.abc import Sequence
from pathlib import Path

from spanwatch.errors import InputError
from spanwatch.records import cells
from spanwatch.records.headers import heading, is_unit_row
from spanwatch.records.layout import Layout, Placement
from spanwatch.records.record import Column
from spanwatch.records.stamps import is_datum

_LONGEST_HEADER = 1000  # lines that may stand between two rows and still turn out to be titles


def cells_by_name(known: dict[int, Column], found: Sequence[Column]) -> dict[int, int]:
    """Return the cell under the headings `found` for each cell of the `known` columns that is among them.

    Raise ValueError if a unit has changed, or if a name stands twice and the columns have moved.
    """
    moved = {}
    has_moved = any(i >= len(found) or found[i].name != column.name for i, column in known.items())
    for i, column in known.items():
        matches = [j for j, other in enumerate(found) if other.name == column.name] if has_moved else [i]
        if has_moved and matches and len(matches) + [c.name for c in known.values()].count(column.name) > 2:
            raise ValueError(f"several columns are called {column.name!r}; cut the record in two here")
        if matches:
            moved[i] = matches[0]
            unit = found[matches[0]].unit
            if unit and column.unit and unit != column.unit:
                raise ValueError(f"{column.name!r} changes from {column.unit} to {unit}; cut the record in two here")
    return moved


class Interruption:
    """An interruption is the lines since the last row. A fault in them stands unless a header explains it."""

    def __init__(self, path: Path, layout: Layout) -> None:
        self._path = path
        self._layout = layout
        self._first_header: set[str] = set()  # the lines above the data, which are skipped if they come again
        self._labels: set[str] = set()  # their first cells, which tell a title or a property with another value
        self._names: list[str] = []  # of a new header, until the first row under it
        self._fault = ""  # the first one
        self._fault_is_row = False  # it begins as a row does, so it is no title
        self._has_damaged_row = False
        self._length = 0  # faulty lines

    @property
    def is_open(self) -> bool:
        """Tell whether there have been lines that matter since the last row."""
        return bool(self._fault or self._names)

    def learn_header(self, lines: Sequence[str]) -> None:
        """Note `lines` as part of the first header."""
        for line in lines:
            self._first_header.add(line.lstrip("\ufeff"))
            self._labels.update(cells.split(line, self._layout.separator)[:1])

    def is_of_first_header(self, line: str) -> bool:
        """Tell whether `line` also stands above the data."""
        return line.lstrip("\ufeff") in self._first_header

    def new_header(self, number: int, line: str) -> Placement | None:
        """Return the placement of the rows under `line` if it names the columns anew, or else None."""
        layout = self._layout
        is_comment = cells.is_comment(line, layout.separator)
        row = cells.split(cells.uncommented(line) if is_comment else line, layout.separator)
        known = {i: column for i, column in enumerate(layout.headings) if column.name}
        found = self._headings(row, [])
        names = {column.name for column in found}
        shared = [i for i in layout.columns if i in known and known[i].name in names]
        has_time = all(known[i].name in names for i in layout.time_cells if i in known)
        is_remark = is_comment and not (has_time and layout.time_cells) and len(shared) < len(layout.columns)
        if layout.segments or is_remark or len(row) < min(layout.width, 2):
            return None
        if not shared:
            if has_time and known.keys() & layout.time_cells and not is_comment and not self.is_of_first_header(line):
                self._forgive()
                self.add_fault(number, row, "a new header has none of the channels; cut the record in two here", False)
            return None
        if is_comment and self.is_of_first_header(line) and len(row) != layout.width:
            return None
        if not has_time:
            raise self._error(number, "a new header lacks the time column of the first; cut the record in two here")
        moved = self._moved(number, found)
        self._forgive()
        self._names = row
        for name in sorted(names - {column.name for column in layout.headings} - {""}):
            layout.warn(f"{self._path}: line {number}", f"a new header adds {name!r}, which is left out")
        is_in_place = all(i < len(found) and found[i].name == column.name for i, column in known.items())
        placed = {i: moved.get(i, i) for i in layout.columns if i in moved or (i not in known and is_in_place)}
        width = max(len(row), layout.width) if is_in_place else len(row)
        return Placement(width, placed, tuple(moved.get(i, i) for i in layout.time_cells), layout.clock)

    def is_of_new_header(self, number: int, row: list[str]) -> bool:
        """Tell whether `row`, which has no number, goes on from a new header's names. Its units must be the old."""
        if not self._names or all(map(cells.is_missing, row)):
            return False
        old_units = {column.unit for column in self._layout.headings} - {""}
        if is_unit_row(row, self._names) or old_units.intersection(row):
            self._moved(number, self._headings(self._names, row))
        return True

    def add_fault(self, number: int, row: list[str], fault: str, is_damaged_row: bool) -> None:
        """Note a line that is no row. Raise InputError once it is clear that no header explains it."""
        is_labelled = bool(row[0]) and row[0] in self._labels and not is_datum(row[0])
        if self._names and is_labelled:
            return
        if not self._fault:
            self._fault = f"line {number}: {fault}"
            self._fault_is_row = is_datum(row[0]) and not is_labelled
        self._has_damaged_row |= is_damaged_row
        self._length += 1
        is_certain = is_damaged_row and (not is_labelled or self._length > _LONGEST_HEADER)
        if is_certain:
            raise InputError(f"{self._path}: {self._fault}")

    def end(self) -> None:
        """Note that a row follows. Raise InputError for a fault before it."""
        if self._fault:
            raise InputError(f"{self._path}: {self._fault}")
        self._names = []

    def end_of_file(self) -> None:
        """Note that no row follows. Text, or a row cut short, is then left out with a warning."""
        if self._has_damaged_row:
            raise InputError(f"{self._path}: {self._fault}")
        if self._fault:
            self._leave_out("at the end")

    def _leave_out(self, where: str) -> None:
        self._layout.warn(str(self._path), f"{self._fault.partition('; ')[0]}; it is {where}, and is left out")

    def _forgive(self) -> None:
        """Take the lines before a new header for its titles, or for the end of the file before."""
        if self._fault and self._fault_is_row:
            self._leave_out("before a new header")
        self._fault = ""
        self._has_damaged_row = False
        self._length = 0

    def _headings(self, names: list[str], units: list[str]) -> list[Column]:
        """Read a header's cells. Brackets are part of a name if they were so in the first header."""
        old_names = {column.name for column in self._layout.headings}
        found = [Column(name) if name in old_names else heading(name) for name in names]
        for i, cell in enumerate(units[: len(found)]):
            if cell not in ("", "-"):
                found[i] = Column(found[i].name, cell.strip("[]()"))
        return found

    def _moved(self, number: int, found: list[Column]) -> dict[int, int]:
        layout = self._layout
        used = [i for i in (*layout.time_cells, *layout.columns) if layout.headings[i].name]
        try:
            return cells_by_name({i: layout.headings[i] for i in used}, found)
        except ValueError as error:
            raise self._error(number, f"under a new header, {error}") from None

    def _error(self, number: int, message: str) -> InputError:
        return InputError(f"{self._path}: line {number}: {message}")
