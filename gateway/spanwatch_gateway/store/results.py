"""Write and read derived results. Each kind has a table of its name, which is made from its declaration.

A table for a new kind is no change of format: an older release passes it over, and a store that lacks it has no
such results.
"""

import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from spanwatch.results.declaration import DerivedResult, WithdrawableResult, fields_of
from spanwatch.results.derived import DERIVED_RESULTS
from spanwatch_gateway.store.filters import Condition, Filter, whole_page

_SQL_TYPES: dict[object, str] = {int: "INTEGER", float: "REAL", str: "TEXT"}
BATCH_COLUMNS = ("_run", "_sequence")  # of a withdrawable result, and never shown; see withdrawals.py
_PAGE = 5000  # rows of a long period that are read at once


@dataclass(frozen=True)
class ResultSummary:
    """A summary describes the results of one subject over a period."""

    subject: tuple[object, ...]  # the values of the kind's `identity`
    count: int
    flagged: int  # how many of them are not `ok`
    measures: Mapping[
        str, tuple[float | None, ...]
    ]  # the lowest, the mean and the highest in SI; None if none is known


def _quoted(columns: Iterable[str]) -> str:
    return ", ".join(f'"{column}"' for column in columns)


def create_result_tables(db: sqlite3.Connection) -> None:
    """Create the table of each kind of result that has none yet."""
    for result in DERIVED_RESULTS:
        kind = result.kind
        types = dict.fromkeys(("site", "node") if kind.by_node else ("site",), "TEXT NOT NULL")
        for field in fields_of(result):
            types[field.name] = _SQL_TYPES[field.type] + ("" if field.may_be_none else " NOT NULL")
        if issubclass(result, WithdrawableResult):
            types |= dict.fromkeys(BATCH_COLUMNS, "INTEGER NOT NULL")
        columns = ", ".join(f'"{name}" {sql_type}' for name, sql_type in types.items())
        key = _quoted(("site", "time", *kind.identity))
        db.execute(f'CREATE TABLE IF NOT EXISTS "{kind.name}" ({columns}, PRIMARY KEY ({key})) WITHOUT ROWID')


def add_result(
    db: sqlite3.Connection, site: str, node: str, result: DerivedResult, batch: tuple[int, ...] = ()
) -> None:
    """Store a node's result, which replaces any with the same key. A withdrawable one needs its `BATCH_COLUMNS`."""
    origin = {"site": site, "node": node} if result.kind.by_node else {"site": site}
    fields = {field.name: getattr(result, field.name) for field in fields_of(type(result))}
    row = origin | fields | dict(zip(BATCH_COLUMNS, batch, strict=False))
    places = ", ".join("?" * len(row))
    db.execute(f'REPLACE INTO "{result.kind.name}" ({_quoted(row)}) VALUES ({places})', tuple(row.values()))


def has_table(db: sqlite3.Connection, name: str) -> bool:
    """Tell whether the store has this table. That of an older release may lack a result's."""
    return bool(db.execute("SELECT 1 FROM sqlite_master WHERE type = 'table' AND name = ?", (name,)).fetchone())


def find_results(
    db: sqlite3.Connection, result: type[DerivedResult], wanted: Filter, newest_first: bool = False
) -> Iterator[dict[str, Any]]:
    """Give the rows in order of time, each with every column that the store has for it."""
    name = result.kind.name
    if not has_table(db, name):
        return iter(())
    page = whole_page(db, f'"{name}"', "time", wanted.condition, wanted, newest_first)
    return _rows(db, result, page, newest_first)


def _rows(
    db: sqlite3.Connection, result: type[DerivedResult], condition: Condition, newest_first: bool
) -> Iterator[dict[str, Any]]:
    kind = result.kind
    sql, values = condition
    order = ", ".join(filter(None, ["time DESC" if newest_first else "time", _quoted(kind.identity)]))
    rows = db.execute(f'SELECT * FROM "{kind.name}" WHERE {sql} ORDER BY {order}', values)
    columns = [name for name, *_ in rows.description]
    for row in rows.fetchall():  # an open statement would hold the write-ahead log while the caller works
        yield {name: value for name, value in zip(columns, row, strict=True) if name not in BATCH_COLUMNS}


def results_during(
    db: sqlite3.Connection, result: type[DerivedResult], site: str, start: int, end: int
) -> Iterator[dict[str, Any]]:
    """Give a site's rows of a period (ns) in order of time. A result that has an `end` counts if it overlaps that."""
    if "end" not in result.model_fields or not has_table(db, result.kind.name):
        return _in_pages(db, result, site, start, end)
    condition = Condition('site = ? AND time < ? AND "end" > ?', (site, end, start))
    return _rows(db, result, condition, newest_first=False)


def _in_pages(
    db: sqlite3.Connection, result: type[DerivedResult], site: str, start: int, end: int
) -> Iterator[dict[str, Any]]:
    """Give a site's rows that lie in a period (ns), reading a page of them at a time."""
    while True:
        page = list(find_results(db, result, Filter({"site": site}, start, end, limit=_PAGE)))
        yield from page
        if len(page) < _PAGE:
            return
        start = page[-1]["time"] + 1


def summarise_results(db: sqlite3.Connection, result: type[DerivedResult], wanted: Filter) -> list[ResultSummary]:
    """Give a summary for each subject that has results in the period."""
    kind = result.kind
    if not has_table(db, kind.name):
        return []
    measures = [field.name for field in fields_of(result) if field.unit is not None]
    flagged = "sum(quality != 0)" if "quality" in result.model_fields else "0"
    statistics = [f'{function}("{name}")' for name in measures for function in ("min", "avg", "max")]
    subject = _quoted(("site", *kind.identity))
    sql, values = wanted.condition.also("time >= ? AND time < ?", wanted.start, wanted.end)
    columns = ", ".join(["count(*)", flagged, *statistics, subject])
    query = f'SELECT {columns} FROM "{kind.name}" WHERE {sql} GROUP BY {subject} ORDER BY {subject}'
    summaries = []
    for count, flagged_count, *rest in db.execute(query, values):
        cells = iter(rest)
        found = {name: (next(cells), next(cells), next(cells)) for name in measures}
        _site, *identity = cells
        summaries.append(ResultSummary(tuple(identity), count, flagged_count, found))
    return summaries
